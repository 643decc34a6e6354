"""Which coefficients the data cannot pin down, and why."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Mask
from bayes_irl.inference.mode import Mode, Prior, inverse
from bayes_irl.inference.paper.scales import Scales, Totals
from bayes_irl.policy.family import Family
from bayes_irl.policy.terms import FORESIGHT, Term, is_money

_CONSTANTS = ("mu", "beta", "idle", "pack")
_VAGUE_FORESIGHT = 0.8  # the width of its 95% interval


class Unidentified(NamedTuple):
    reasons: dict[str, str]  # by coefficient
    needs_prior: Mask  # by term: maximum likelihood has no answer without one


def unidentified(family: Family, scales: Scales, mode: Mode, default: Prior) -> Unidentified:
    """The coefficients that the data leave open. `mode` is the one under the default prior."""
    terms = family.terms
    reasons = {
        t.name: _why_unseen(t, scales.totals)
        for t, seen in zip(terms, scales.seen, strict=True)
        if not seen
    }
    # A foresight of 0 or 1 has infinite log odds.
    needs_prior = ~scales.seen | np.array([term == FORESIGHT for term in terms])
    # Of two terms that move together, the constant is kept.
    order = sorted(
        np.flatnonzero(scales.seen).tolist(), key=lambda k: terms[k].name not in _CONSTANTS
    )
    for k, partners in _aliases(mode.information, order).items():
        needs_prior[k] = True
        together = [terms[j].name for j in sorted([k, *partners])]
        reason = f"{' and '.join(together)} move together in these data, so only their sum shows"
        if together == ["mu", "eta"]:
            reason = "there is one price and no quota, so only mu - eta × price shows"
        if together == ["eta", "pack"]:
            reason = "all packs cost the same, so their price cannot be told from a taste for them"
        reasons |= dict.fromkeys(together, reason)
    vague = mode.sd > 0.5 * default.scale
    if (place := family.foresight_place) is not None:  # vague log odds can still pin δ near an end
        ends = special.expit(mode.point[place] + 2 * mode.sd[place] * np.array([-1, 1]))
        vague[place] = ends[1] - ends[0] > _VAGUE_FORESIGHT
    for k in np.flatnonzero(vague).tolist():
        reasons.setdefault(terms[k].name, "too few days bear on it")
    in_order = {t.name: reasons[t.name] for t in terms if t.name in reasons}
    return Unidentified(in_order, needs_prior)


def _aliases(information: Floats, order: list[int]) -> dict[int, list[int]]:
    """Terms that earlier ones reproduce exactly, with those earlier ones."""
    root = np.sqrt(np.maximum(np.diag(information), 1e-300))
    correlation = information / np.outer(root, root)
    kept: list[int] = []
    aliases = {}
    for k in order:
        weights = inverse(correlation[np.ix_(kept, kept)]) @ correlation[kept, k]
        if correlation[k, k] - weights @ correlation[kept, k] < 1e-10:
            aliases[k] = [j for j, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-4]
        else:
            kept.append(k)
    return aliases


def _why_unseen(term: Term, days: Totals) -> str:
    if term == FORESIGHT:
        return "every plan is unlimited, so there is nothing to plan for"
    if term.on == "kink":
        if not days.limited:
            return "every plan is unlimited, so nobody faces a price"
        if not days.uncapped:
            return "there are hard caps only, and nobody pays for more"
        if not days.over:
            return "nobody goes over quota"
        if term.name in ("eta", "throttle"):
            return f"nobody {'pays' if is_money(term) else 'is throttled'} for going over quota"
    if term.on == "idle":
        if not days.idle and days.capped:
            return "there is no idle day (other than under a spent hard cap)"
        if not days.idle:
            return "there is no idle day"
        if term.name == "kappa":
            return "no idle day comes with a finite quota left"
    if term.name == "pack":
        return "nobody buys a pack"
    if term.on == "tail":
        return "no day's usage passes its knot"
    return "its term is zero on every day"
