"""Coefficients taken as known: one customer's from draws, and with some of them changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Values
from bayes_irl.errors import InputError, require_choice, require_count, require_number
from bayes_irl.policy.foresight.planner import PlannerFamily
from bayes_irl.policy.interface import Coefficients, KnownPolicy, PolicyFamily
from bayes_irl.policy.paper import PaperFamily
from bayes_irl.policy.real.coefficients import KIND
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.terms import FORESIGHT, IDLE, PAPER, STANDARD, Term
from bayes_irl.policy.utility import Reference, Utility, utility_from

# Of `real`'s coefficients: outside these there is no density, or the memory grows without bound.
_POSITIVE = ("scale", "variation", "tails", "bound", "idle_price")
_SHARES = ("fast_decay", "slow_decay", "spread_decay", "foresight")


class PaperForm(NamedTuple):
    """A policy in the paper's words."""

    utility: Utility
    reference: Reference | None
    terms: tuple[Term, ...]
    quota_cap: float | None
    foresight: float


def paper_form(policy: KnownPolicy) -> PaperForm | None:
    """None for a policy that has no such utility."""
    family, coefficients = policy.family, dict(policy.coefficients)
    if not isinstance(family, PaperFamily):
        return None
    foresight = family.foresight if isinstance(family, PlannerFamily) else 0.0
    if foresight is None:
        foresight = float(special.expit(coefficients.pop(FORESIGHT.name)))
    extra = tuple(t for t in family.terms if t.name in coefficients and t.name not in STANDARD)
    utility = utility_from(coefficients)
    return PaperForm(utility, family.reference, extra, family.quota_cap, foresight)


def central(family: PolicyFamily, draws: Floats, given: Mapping[str, float]) -> KnownPolicy:
    """At the mean of draws shaped (draws, names), but for any coefficients that are `given`.

    A mean of kinds is a customer that nobody is. So the kind is the median in the order: ignores
    the price, reacts, goes by a cue, plans ahead. The mean is then over the draws of that kind.
    """
    kinds = draws[:, [family.names.index(name) for name in _kind_names(family)]]
    median = sorted(kinds.tolist())[len(kinds) // 2]
    means = draws[(kinds == median).all(axis=1)].mean(axis=0)
    named = dict(zip(family.names, means, strict=False)) | dict(given)
    return KnownPolicy(family, {k: float(v) for k, v in _with_derived(family, named).items()})


def kinds(family: PolicyFamily, coefficients: Coefficients) -> list[str]:
    """Each customer's kind, in words; or nothing if the family has no kinds."""
    if not isinstance(family, RealFamily):
        return []
    foresight, heeds, cue = np.atleast_1d(
        *np.broadcast_arrays(*(coefficients[name] for name in KIND))
    )
    words = np.array(["reacts once over the quota", *(own.WORDS for own in family.cues)])
    heeding = np.where(foresight > 0, "plans ahead", words[cue.astype(int)])
    return np.where(heeds, heeding, "ignores the price").tolist()


def with_changes(
    family: PolicyFamily, coefficients: Coefficients, changes: Mapping[str, float]
) -> tuple[PolicyFamily, Coefficients]:
    """With each of these coefficients the same for every customer."""
    if isinstance(family, PaperFamily):  # a term that the model left out is 0, and can be set
        added = [t for t in (*PAPER, IDLE) if t.name in changes and t.name not in family.names]
        family = replace(family, terms=(*added, *family.terms))
    for name, value in changes.items():
        require_choice("A coefficient to set", name, family.names)
        require_number(name, value)
    changed = {**coefficients, **changes}
    if isinstance(family, PaperFamily):
        require_bounded(family, changed["beta"])
    if isinstance(family, RealFamily):
        _require_in_range(changes)
        require_count("cue", changes.get("cue", 0), least=0, most=len(family.cues))
        if changes.get("foresight"):  # a planner needs no cue
            changed["cue"] = 0.0
        if "eta" in changes:
            changed["sensitivity"] = changes["eta"] / _eta_per_sensitivity(family, changed)
            changed["heeds"] = changes.get("heeds", 1.0)
    return family, _with_derived(family, changed)


def require_bounded(family: PaperFamily, beta: Values) -> None:
    if np.any(np.asarray(beta) < family.least_beta):
        raise InputError(
            f"beta must be at least {family.least_beta:g}, or usage grows without bound."
        )


def _require_in_range(changes: Mapping[str, float]) -> None:
    if {"eta", "sensitivity"} <= set(changes):
        raise InputError("eta follows from the sensitivity. Set one of them, not both.")
    for name, value in changes.items():
        if name in _POSITIVE and value <= 0:
            raise InputError(f"{name} must be more than 0; got {value:g}.")
        if name in _SHARES and not 0 <= value <= 1:
            raise InputError(f"{name} must be a number from 0 to 1; got {value:g}.")
        if name == "heeds" and value not in (0, 1):
            raise InputError("heeds must be 1, or 0 for a customer who ignores the price.")


def _kind_names(family: PolicyFamily) -> tuple[str, ...]:
    return KIND if isinstance(family, RealFamily) else ()


def _with_derived(family: PolicyFamily, coefficients: Coefficients) -> Coefficients:
    if not isinstance(family, RealFamily):
        return coefficients
    heeded = np.multiply(coefficients["sensitivity"], coefficients["heeds"])
    return {**coefficients, "eta": heeded * _eta_per_sensitivity(family, coefficients)}


def _eta_per_sensitivity(family: RealFamily, coefficients: Coefficients) -> Floats:
    columns = np.broadcast_arrays(*(coefficients[name] for name in family.fitted))
    return family.eta_per_sensitivity(np.stack(columns, axis=-1))
