"""Whether one plan beats another on its terms alone, whatever the usage."""

import numpy as np

from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import simplified


def is_better(one: Plan, other: Plan) -> bool:
    """Whether `one` is at least as good in every term, and better in some."""
    rules = ("days", "months", "volume", "rollover", "prorate", "increment", "minimum")
    if (
        one.seasons
        or other.seasons
        or any(getattr(one, rule) != getattr(other, rule) for rule in rules)
    ):
        return False
    if one.volume and (one.quota, one.tiers) != (other.quota, other.tiers):
        return False
    one, other = simplified(one), simplified(other)
    return _is_as_good(one, other) and not _is_as_good(other, one)


def _is_as_good(one: Plan, other: Plan) -> bool:
    def price(plan: Plan, usage: float) -> float:
        steps = [(0.0, 0.0), (plan.quota, plan.price), *plan.tiers]
        return [own for at, own in steps if at <= usage][-1]

    if one.fee > other.fee or one.quota < other.quota:
        return False
    if np.isinf(one.quota):
        return True
    capped, costs = np.isinf(other.price), dict(one.packs)
    edges = [one.quota, other.quota, *(at for at, _ in (*one.tiers, *other.tiers))]
    return (
        all(price(one, at) <= price(other, at) for at in edges)
        and all(costs.get(size, np.inf) <= cost for size, cost in other.packs)
        and (capped or one.throttled <= other.throttled)
        and (capped or not one.price or one.block in (0, other.block))
    )
