"""The terms of a line-up that a design may change, by the names that users give them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_irl.errors import InputError, listed
from bayes_irl.tariffs.plan import Plan, with_terms
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.tariffs.seasons import Season
from bayes_irl.tariffs.terms import Pairs

_AMOUNTS = ("fee", "minimum", "quota")
_TERMS = 'fee, minimum, quota, price or a tier, as "tier 2"'
_CHARGES = ("fee", "minimum", "price")  # what a plan's name alone stands for


def term_named(text: object) -> str | None:
    """Tier 1 is the plan's `price`, and tier 2 the first of its `tiers`."""
    word = str(text).strip().casefold()
    if tier := re.fullmatch(r"tier[ _]?([1-9])", word):
        return f"tier {tier[1]}"
    word = word.removesuffix("s")
    return word if word in (*_AMOUNTS, "price") else None


class Lever(NamedTuple):
    """One number of one plan."""

    plan: str
    term: str

    @classmethod
    def named(cls, plan: str, text: object) -> "Lever":
        if (term := term_named(text)) is None:
            raise InputError(f"{text!r} is no term of plan {plan!r}. Give {_TERMS}.")
        return cls(plan, "price" if term == "tier 1" else term)

    def __str__(self) -> str:
        return f"{self.plan}:{self.term}"

    @property
    def is_a_price(self) -> bool:
        return self.term not in _AMOUNTS

    def of(self, plan: Plan) -> float:
        if not self.term.startswith("tier"):
            return float(getattr(plan, self.term))
        if self._tier >= len(plan.tiers):
            raise InputError(f"Plan {plan.name!r} has no {self.term}. Give it one in the line-up.")
        return plan.tiers[self._tier][1]

    def set(self, plan: Plan, value: float) -> Plan:
        if not self.term.startswith("tier"):
            return with_terms(plan, **{self.term: value})
        tiers = list(plan.tiers)
        tiers[self._tier] = tiers[self._tier][0], value
        return replace(plan, tiers=tuple(tiers))

    @property
    def _tier(self) -> int:
        return int(self.term[-1]) - 2


def with_values(line_up: Proposal, levers: Sequence[Lever], values: Sequence[float]) -> Proposal:
    plans = {plan.name: plan for plan in line_up.plans}
    for lever, value in zip(levers, values, strict=True):
        plans[lever.plan] = lever.set(plans[lever.plan], value)
    return Proposal([*plans.values()], start=line_up.start, moves=line_up.moves)


def tidy(value: float, digits: int = 12) -> float:
    """To so many significant digits: by default, just without a product's floating-point dust."""
    return float(f"{value:.{digits}g}")


class Scaling(NamedTuple):
    """A line-up, and by plan the terms that one factor multiplies, in all their seasons.

    Here "price" is every price of usage: of each tier and pack too.
    """

    line_up: Proposal
    terms: dict[str, set[str]]
    words: str

    @classmethod
    def of(cls, line_up: Proposal, vary: object) -> "Scaling":
        is_list = isinstance(vary, list | tuple | set)
        items = [str(item) for item in vary] if is_list else [str(vary)]  # type: ignore[attr-defined]
        terms: dict[str, set[str]] = {plan.name: set() for plan in line_up.plans}
        for item in items:
            names, own = _meaning(item, [*terms])
            alone = cls(line_up, {name: set(own) for name in names}, item)
            if alone.at(2.0) == alone.at(1.0):
                raise InputError(
                    f"There is no {item!r} in this line-up to scale: it is 0, unlimited or absent. "
                    "Give it a value to start from, or vary another term."
                )
            for name in names:
                terms[name].update(own)
        if not items:
            raise InputError(f"Give a term to vary: {_TERMS}.")
        return cls(line_up, terms, " and ".join(map(repr, items)))

    def at(self, factor: float) -> Proposal:
        line_up = self.line_up
        plans = [_scaled(plan, self.terms.get(plan.name, set()), factor) for plan in line_up.plans]
        return Proposal(plans, start=line_up.start, moves=line_up.moves)


def _meaning(item: str, names: list[str]) -> tuple[list[str], Iterable[str]]:
    """The plans and the terms of "TERM", "PLAN:TERM" or "PLAN"."""
    if term := term_named(item):
        return names, [term]
    if item in names:
        return [item], _CHARGES
    name, _, text = item.rpartition(":")
    if name.strip() in names and (term := term_named(text)):
        return [name.strip()], [term]
    raise InputError(
        f"{item!r} cannot be varied. Give {_TERMS}; a plan of the line-up "
        f'({listed([*map(repr, names)])}); or both, as "{names[0]}:fee".'
    )


def _scaled(plan: Plan, terms: set[str], factor: float) -> Plan:
    def times(value: float, *names: str) -> float:
        is_scaled = np.isfinite(value) and not terms.isdisjoint(names)
        return tidy(value * factor) if is_scaled else value

    def tiers(pairs: Pairs, quota: float) -> Pairs:
        """They keep their distance from the quota."""
        shift = times(quota, "quota") - quota
        return tuple(
            (start + shift, times(price, "price", f"tier {number}"))
            for number, (start, price) in enumerate(pairs, 2)
        )

    def changes(given: dict[str, Any], quota: float) -> dict[str, Any]:
        found: dict[str, Any] = {t: times(given[t], t) for t in _AMOUNTS if t in given}
        if "price" in given:
            found["price"] = times(given["price"], "price", "tier 1")
        if "tiers" in given:
            found["tiers"] = tiers(given["tiers"], quota)
        return found

    seasons = [
        Season(own.dates, **changes(own.changes, plan.in_season(own).quota)) for own in plan.seasons
    ]
    packs = [(size, times(cost, "price")) for size, cost in plan.packs]
    return with_terms(plan, **changes(vars(plan), plan.quota), seasons=seasons, packs=packs)
