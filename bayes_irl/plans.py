"""Tariffs and bills."""

from collections.abc import Iterable, Sequence
from dataclasses import MISSING, dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_irl.arrays import Floats, Values
from bayes_irl.errors import InputError, require_count, require_number

MAX_CYCLE_DAYS = 3660
MAX_TIERS = MAX_PACKS = 8
ROUNDING = 1e-9  # amounts this close, in relative terms, are the same


@dataclass(frozen=True, repr=False)
class Plan:
    """A `fee` buys a `quota` for a cycle of `days`; each unit beyond it costs `price`.

    `price=inf` is a hard cap, `quota=inf` an unlimited plan and `quota=0` pay-as-you-go.

    tiers: (threshold, price) pairs; a cycle's usage beyond each threshold costs its price.
    packs: (size, cost) pairs of extra quota, of which one may be bought each day.
    block: overage is billed in whole blocks of this size; 0 for no rounding.
    throttled: usage past the quota is free but slow. The price must be 0.
    """

    name: str
    fee: float
    quota: float
    price: float
    days: int = 30
    tiers: Sequence[tuple[float, float]] = ()
    packs: Sequence[tuple[float, float]] = ()
    block: float = 0.0
    throttled: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A plan's name must be some text, not {self.name!r}.")
        of = f"of plan {self.name!r}"
        if self.throttled not in (True, False):
            raise InputError(f"`throttled` {of} must be True or False, not {self.throttled!r}.")
        checked = {
            "fee": require_number(f"The fee {of}", self.fee, least=0),
            "quota": require_number(f"The quota {of}", self.quota, least=0, infinite=True),
            "price": require_number(f"The price {of}", self.price, least=0, infinite=True),
            "days": require_count(f"The days {of}", self.days, most=MAX_CYCLE_DAYS),
            "tiers": _pairs(f"The tiers {of}", self.tiers, "(threshold, price)", MAX_TIERS),
            "packs": _pairs(f"The packs {of}", self.packs, "(size, cost)", MAX_PACKS),
            "block": require_number(f"The block {of}", self.block, least=0),
            "throttled": bool(self.throttled),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)
        if conflict := self._conflict():
            raise InputError(f"Plan {self.name!r} {conflict}.")

    def _conflict(self) -> str | None:
        if np.isinf(self.quota) and (self.tiers or self.packs or self.throttled):
            return "is unlimited, so it has no tiers, packs or throttling. Give it a quota"
        if self.throttled and (self.price or self.tiers):
            return (
                "is throttled, so usage past its quota is free. Give it a price of 0 and no tiers"
            )
        if self.tiers and np.isinf(self.price):
            return "has a hard cap, so no tier is reached. Give it a price"
        lowest = min((threshold for threshold, _ in self.tiers), default=None)
        if lowest is not None and lowest <= self.quota:
            return (
                f"has a tier at {lowest:g}, which is not beyond its quota of "
                f"{self.quota:g}. A threshold counts all of the cycle's usage"
            )
        return None

    def bill(self, usage: ArrayLike, packs: Iterable[float] = ()) -> NDArray[np.float64]:
        """What a cycle with this total usage costs, with packs of these sizes bought in time."""
        bought, costs = list(packs), dict(self.packs)
        if unknown := [size for size in bought if size not in costs]:
            raise InputError(f"Plan {self.name!r} has no pack of size {unknown[0]!r}.")
        overage = np.maximum(np.asarray(usage, dtype=float) - self.quota - sum(bought), 0.0)
        return self.fee + sum(costs[size] for size in bought) + billed(self, overage)

    def __repr__(self) -> str:
        shown = [f.name for f in fields(self) if f.default is MISSING or getattr(self, f.name)]
        return f"Plan({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


def tier_steps(plan: Plan) -> list[tuple[float, float]]:
    """The overage at which each tier starts, and the change in price there."""
    steps, before = [], plan.price
    for threshold, price in plan.tiers:
        steps.append((threshold - plan.quota, price - before))
        before = price
    return steps


def charge(plan: Plan, overage: Values) -> Floats:
    """The cost of a cycle's overage, charged by the unit, in the shape of `overage`."""
    total: Floats = np.where(overage > 0, plan.price, 0.0) * overage
    for start, step in tier_steps(plan):
        total = total + step * np.maximum(overage - start, 0.0)
    return total


def billed(plan: Plan, overage: Values) -> Floats:
    """The cost of a cycle's overage, rounded up to whole blocks if the plan has them."""
    return charge(plan, _in_blocks(plan, overage))


def _in_blocks(plan: Plan, overage: Values) -> Values:
    return np.ceil(overage / plan.block - ROUNDING) * plan.block if plan.block else overage


def price_surcharge(plan: Plan, price: Values, before: Values, overage: Floats) -> Floats:
    """What a day's `overage` costs more at this `price` than at the plan's.

    `before` is the cycle's overage so far. Tiers keep their own prices, and a block costs the price
    of the day on which it is begun.
    """
    if np.isinf(plan.price):
        return np.zeros_like(overage)
    first_tier = min((start for start, _ in tier_steps(plan)), default=np.inf)
    earlier = np.minimum(_in_blocks(plan, before), first_tier)
    now = np.minimum(_in_blocks(plan, before + overage), first_tier)
    return np.asarray((price - plan.price) * (now - earlier))


def block_surcharge(plan: Plan, overage: Values) -> Values:
    """What billing in whole blocks adds to the charge for this overage."""
    if not plan.block or np.isinf(plan.price):
        return 0.0
    return billed(plan, overage) - charge(plan, overage)


def with_quota_and_price(plan: Plan, quota: float, price: float) -> Plan:
    """The plan with this quota and price. Its tiers keep their distance from the quota."""
    tiers = [(threshold - plan.quota + quota, own) for threshold, own in plan.tiers]
    return replace(plan, quota=quota, price=price, tiers=tiers)


def charges_alike(one: Plan, other: Plan) -> bool:
    """Whether usage costs the same on both, so that customers behave the same."""
    return replace(one, name=other.name, fee=other.fee, days=other.days) == other


def other_terms_alike(one: Plan, other: Plan) -> bool:
    """Whether usage would cost the same on both, if they had one quota and price."""

    def terms(plan: Plan) -> tuple[object, ...]:
        tiers = [(threshold - plan.quota, price) for threshold, price in plan.tiers]
        return tiers, plan.packs, plan.block, plan.throttled

    return terms(one) == terms(other)


def has_hard_cap(plan: Plan) -> bool:
    return bool(np.isinf(plan.price) and np.isfinite(plan.quota))


def only_charges(plan: Plan) -> bool:
    """Whether usage can stay the same on it: there is no cap, throttling or pack to buy."""
    return not (has_hard_cap(plan) or plan.throttled or plan.packs)


def unit_prices(plan: Plan) -> list[float]:
    """What a unit past the quota can cost: at the price, in a tier or in a pack."""
    if np.isinf(plan.quota):
        return []
    prices = [plan.price]
    prices += [price for _, price in plan.tiers]
    prices += [cost / size for size, cost in plan.packs]
    return [price for price in prices if 0 < price < np.inf]


def other_terms(plan: Plan) -> str:
    """The plan's terms beyond the fee, quota and price, in words."""
    said = [f"{price:g} a unit beyond {threshold:,.10g}" for threshold, price in plan.tiers]
    said += [f"a pack of {size:,.10g} for {cost:g}" for size, cost in plan.packs]
    if plan.block:
        said.append(f"overage in blocks of {plan.block:,.10g}")
    if plan.throttled:
        said.append("slow past the quota")
    return "; ".join(said)


def _pairs(
    what: str, given: Iterable[tuple[float, float]], form: str, most: int
) -> tuple[tuple[float, float], ...]:
    try:
        listed = [(first, second) for first, second in given]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of {form} pairs, not {given!r}.") from None
    pairs = {
        require_number(what, first, least=0): require_number(what, second, least=0)
        for first, second in listed
    }
    if len(pairs) < len(listed) or len(pairs) > most or 0 in pairs:
        raise InputError(
            f"{what} must be at most {most} {form} pairs, of distinct amounts above 0."
        )
    return tuple(sorted(pairs.items()))


def as_plans(plans: Plan | Iterable[Plan]) -> tuple[Plan, ...]:
    """One or more plans, with distinct names."""
    listed = tuple(plans) if isinstance(plans, Iterable) else (plans,)
    if not listed or not all(isinstance(plan, Plan) for plan in listed):
        raise InputError("Give at least one plan, as Plan(name, fee=, quota=, price=).")
    seen: set[str] = set()
    for plan in listed:
        if plan.name in seen:
            raise InputError(f"Two plans are named {plan.name!r}. Give each its own name.")
        seen.add(plan.name)
    return listed


def largest_quota(plans: Iterable[Plan]) -> float:
    """The largest finite quota, or 0 if every plan is unlimited."""
    return max((plan.quota for plan in plans if np.isfinite(plan.quota)), default=0.0)
