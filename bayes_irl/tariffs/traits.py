"""What kind of plan a plan is, for those who compare one with another."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bayes_irl.tariffs.plan import Plan, usual_terms, with_terms


def by_season(plan: Plan) -> dict[Plan, float]:
    """The plan as it is in each part of the year, and that part's share of the days."""
    if not plan.seasons:
        return {plan: 1.0}
    shares: dict[Plan, float] = {}
    for season in plan.seasons:
        own = plan.in_season(season)
        shares[own] = shares.get(own, 0.0) + float(season.days.mean())
    if (rest := 1 - float(np.sum([season.days for season in plan.seasons], axis=0).mean())) > 0:
        own = replace(plan, seasons=())
        shares[own] = shares.get(own, 0.0) + rest
    return shares


@lru_cache(maxsize=1024)
def simplified(plan: Plan) -> Plan:
    """As a customer meets it in a usual cycle, out of season.

    Its amounts are for the cycle, and what a minimum charge pays for is in its fee and quota.
    """
    if not (plan.fee_per or plan.quota_per or plan.minimum or plan.seasons):
        return plan
    terms = usual_terms([plan]).at_the_margin().take(0)
    starts, prices = terms.tier_starts, terms.tier_prices
    return with_terms(
        plan,
        fee=np.maximum(terms.fee, terms.minimum).item(),
        quota=terms.quota.item(),
        price=[plan.price, *prices[starts == 0]][-1],
        tiers=list(zip(terms.quota + starts[starts > 0], prices[starts > 0], strict=True)),
        minimum=0.0,
        seasons=(),
        fee_per=None,
        quota_per=None,
        minimum_per=None,
    )


def forms_of(plan: Plan) -> list[Plan]:
    """Simplified, in each of its seasons."""
    return [simplified(own) for own in by_season(plan)]


def charges_alike(one: Plan, other: Plan) -> bool:
    """Whether usage costs the same on both, with the same alerts, so customers behave the same.

    A plan that lists no alerts is taken to have the usual ones, whichever those are.
    """
    if one.alerts and other.alerts and one.alerts != other.alerts:
        return False
    return _charges(one) == _charges(other)


@lru_cache(maxsize=1024)
def _charges(plan: Plan) -> tuple[object, ...]:
    return tuple(
        (own.quota, own.price, own.tiers, own.packs, own.block, own.throttled, own.volume)
        for own in forms_of(plan)
    )


def has_hard_cap(plan: Plan) -> bool:
    return bool(np.isinf(plan.price) and np.isfinite(plan.quota))


def has_tiers(plan: Plan) -> bool:
    return bool(plan.tiers or any(season.tiers for season in plan.seasons))


def only_charges(plan: Plan) -> bool:
    """Whether usage can stay the same on it: there is no cap, throttling or pack to buy."""
    return not (has_hard_cap(plan) or plan.throttled or plan.packs)


def unit_prices(plan: Plan) -> list[float]:
    """What a unit past the quota can cost: at the price, in a tier or in a pack."""
    if np.isinf(plan.quota):
        return []
    prices = []
    for own in by_season(plan):
        prices += [own.price, *(price for _, price in own.tiers)]
    prices += [cost / size for size, cost in plan.packs]
    return [price for price in prices if 0 < price < np.inf]


def largest_quota(plans: Iterable[Plan]) -> float:
    """The largest finite quota of a usual cycle, or 0 if every plan is unlimited."""
    quotas = (own.quota for plan in plans for own in forms_of(plan))
    return max((quota for quota in quotas if np.isfinite(quota)), default=0.0)


def other_terms(plan: Plan) -> str:
    """The plan's terms beyond the fee, quota and price, in words."""
    said = _tiers_in_words(plan)
    said += [f"a pack of {size:,.10g} for {cost:g}" for size, cost in plan.packs]
    if plan.block:
        said.append(f"overage in blocks of {plan.block:,.10g}")
    if plan.increment:
        said.append(f"each record rounded up to a multiple of {plan.increment:,.10g}")
    if plan.throttled:
        said.append("slow past the quota")
    if plan.minimum:
        said.append(f"a minimum of {plan.minimum:g} a {plan.minimum_per or 'cycle'}")
    if plan.rollover:
        lasts = {1: "a cycle", np.inf: "ever"}.get(plan.rollover, f"{plan.rollover} cycles")
        said.append(f"unused quota kept for {lasts}")
    if plan.prorate:
        said.append("fee prorated" if plan.prorate == "fee" else "fee and quota prorated")
    if plan.alerts:
        *earlier, last = (f"{100 * share:.4g}%" for share in plan.alerts)
        listed = f"alerts at {', '.join(earlier)} and" if earlier else "an alert at"
        said.append(f"{listed} {last} of the quota")
    for season in plan.seasons:
        own = plan.in_season(season)
        changed = [
            f"{term} {getattr(own, term):,.10g}" for term in season.changes if term != "tiers"
        ]
        if season.tiers is not None:
            changed += _tiers_in_words(own) or ["no tiers"]
        if changed:
            said.append(f"in {season.dates}, {', '.join(changed)}")
    return "; ".join(said)


def _tiers_in_words(plan: Plan) -> list[str]:
    units = "for every unit once" if plan.volume else "a unit"
    return [f"{price:g} {units} beyond {threshold:,.10g}" for threshold, price in plan.tiers]


def approximations(plan: Plan) -> list[str]:
    """The terms that are billed exactly, but to which the response is approximate, as clauses."""
    said = []
    if plan.block and unit_prices(plan):
        said.append("its blocks count in the bill, but not in how customers behave")
    if plan.increment:
        said.append("its rounding of records counts in the bill, but not in how customers behave")
    if plan.volume and has_tiers(plan):
        said.append(
            "its volume tiers are billed exactly, but customers are taken to heed only the price "
            "of the tier that they are in, and not to aim for the next"
        )
    if plan.rollover and 0 < plan.quota < np.inf:
        said.append(
            "its rollover is billed exactly, but customers are taken not to save quota for later"
        )
    if plan.minimum and (plan.packs or plan.volume or plan.block):
        said.append("its minimum is billed exactly, but the response to it is approximate")
    return said
