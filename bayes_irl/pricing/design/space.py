"""The line-ups that a search may try: the user's ranges, near what the data have seen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.errors import InputError, listed, require_count
from bayes_irl.pricing.design.levers import Lever, tidy, with_values
from bayes_irl.pricing.search import Point, Range, as_range
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.tariffs.traits import unit_prices

_BASIC = ("fee", "quota", "price")
_MOST_TERMS = 30
_NEAR = 2.0  # times, or a part, of what was seen
_COARSEST = 0.025  # of a value: the step between those that can be printed


@dataclass(frozen=True)
class Space:
    """`narrowed` are the levers whose range was cut to what is near the record."""

    line_up: Proposal
    levers: tuple[Lever, ...]
    ranges: tuple[Range, ...]
    narrowed: tuple[Lever, ...] = ()

    @classmethod
    def of(cls, line_up: Proposal, given: object, within: float | None) -> "Space":
        """From ranges by plan and term; and a share, `within` which all other terms may move."""
        named = _named_ranges(given)
        plans = {plan.name: plan for plan in line_up.plans}
        ranges: dict[Lever, Range] = {}
        if within is not None:
            for plan in line_up.plans:
                ranges |= _around(plan, within)
        for name in dict.fromkeys(lever.plan for lever in named if lever.plan not in plans):
            plans[name] = _new_plan(name, named, line_up.plans)
        ranges |= named
        for lever in ranges:
            lever.of(plans[lever.plan])
        free = sum(own.lowest < own.highest for own in ranges.values())
        if not free:
            raise InputError(
                'There is nothing to search. Give ranges, as {"small": {"fee": (15, 25)}} (--range '
                "small:fee=15:25), or within=0.2 (--within) for every term."
            )
        require_count("The number of terms to search", free, most=_MOST_TERMS)
        whole = Proposal([*plans.values()], start=line_up.start, moves=line_up.moves)
        return cls(whole, tuple(ranges), tuple(ranges.values()))

    def near(self, seen: Sequence[Plan]) -> "Space":
        """A fixed value is the user's own choice, and stays."""
        ranges, narrowed = [], []
        for lever, asked in zip(self.levers, self.ranges, strict=True):
            near = _near(lever, seen) if asked.lowest < asked.highest else asked
            ranges.append(Range(*map(near.clip, asked)))
            if ranges[-1].lowest == ranges[-1].highest and asked.lowest < asked.highest:
                raise InputError(
                    f"The range of {lever} is far from the terms on record, which reach from "
                    f"{near.lowest:g} to {near.highest:g} when halved and doubled. Move it, or "
                    "pass extrapolate=True (--extrapolate)."
                )
            if ranges[-1] != asked:
                narrowed.append(lever)
        return replace(self, ranges=tuple(ranges), narrowed=tuple(narrowed))

    def at(self, point: Point) -> Proposal:
        return with_values(self.line_up, self.levers, point)

    @property
    def start(self) -> Point:
        """The line-up as it was given, as far as the ranges allow."""
        plans = {plan.name: plan for plan in self.line_up.plans}
        pairs = zip(self.levers, self.ranges, strict=True)
        return tuple(own.clip(lever.of(plans[lever.plan])) for lever, own in pairs)

    def printable(self, place: int, value: float) -> list[float]:
        """The values of one term that could be printed: the nearest, and then those either side.

        The ends of its range and its value in the line-up count as such.
        """
        own = self.ranges[place]
        if own.lowest == own.highest:
            return [own.lowest]
        most = min(_COARSEST * max(value, own.highest / 10), np.ptp(own) / 5)
        power = 10 ** np.floor(np.log10(most))
        step = 5 * power if 5 * power <= most else power
        steps = np.round(value / step) + np.arange(-1, 2)
        values = np.unique([*(own.clip(tidy(n * step)) for n in steps), self.start[place]])
        nearest = int(np.abs(values - value).argmin())
        around = values[max(nearest - 1, 0) : nearest + 2]
        return [*dict.fromkeys([float(values[nearest]), *around.tolist()])]

    def rounded(self, point: Point) -> Point:
        return tuple(self.printable(place, value)[0] for place, value in enumerate(point))

    def at_an_end(self, point: Point) -> Iterator[str]:
        for lever, own, value in zip(self.levers, self.ranges, point, strict=True):
            if own.lowest < own.highest and value in own:
                yield str(lever)


def _named_ranges(given: object) -> dict[Lever, Range]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(x, Mapping) for x in given.values()):
        raise InputError('Give the ranges by plan and term, as {"small": {"fee": (15, 25)}}.')
    ranges = {}
    for name, terms in given.items():
        for term, ends in terms.items():
            lever = Lever.named(name, term)
            ranges[lever] = as_range(str(lever), ends, lever.term in ("quota", "price"))
    return ranges


def _around(plan: Plan, share: float) -> dict[Lever, Range]:
    terms = [*_BASIC, *(f"tier {number + 2}" for number in range(len(plan.tiers)))]
    if np.isinf(plan.quota):
        terms = ["fee"]
    values = {lever: lever.of(plan) for lever in (Lever(plan.name, term) for term in terms)}
    return {
        lever: Range(tidy(value * (1 - share)), tidy(value * (1 + share)))
        for lever, value in values.items()
        if 0 < value < np.inf
    }


def _new_plan(name: str, ranges: Mapping[Lever, Range], others: Sequence[Plan]) -> Plan:
    if any(Lever(name, term) not in ranges for term in _BASIC):
        raise InputError(
            f"The line-up has no plan {name!r}; it has {listed([repr(p.name) for p in others])}. "
            "Correct the name, or give the fee, quota and price of a new plan."
        )
    fee, quota, price = (float(np.mean(ranges[Lever(name, term)])) for term in _BASIC)
    return Plan(name, fee, quota, price, days=others[0].days, months=others[0].months)


def _near(lever: Lever, seen: Sequence[Plan]) -> Range:
    """By the plan's own past, if it had such a term, and else by every plan's."""

    def values(plans: Sequence[Plan]) -> list[float]:
        if lever.is_a_price:
            return [price for plan in plans for price in unit_prices(plan)]
        return [value for value in map(lever.of, plans) if value < np.inf]

    own = values([plan for plan in seen if plan.name == lever.plan])
    found = own if any(own) else values(seen) or [0.0]
    return Range(min(found) / _NEAR, max(found) * _NEAR)
