"""Reasons to doubt a counterfactual."""

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.plans import Plan, charges_alike, unit_prices
from bayes_irl.policy.terms import lacking
from bayes_irl.pricing.audience import Audience
from bayes_irl.usage.habit import SPAN


def about_the_fit(audience: Audience) -> list[str]:
    said = []
    if audience.refusal:
        said.append(
            f"No bill, surplus, ranking or offer is predicted, as {audience.refusal}. They all "
            "rest on how customers trade usage for money, and so does any change in usage."
        )
    if audience.fit and not audience.fit.converged:
        said.append("The fit did not converge, so none of these figures can be relied on.")
    if audience.fit and max(audience.fit.diagnostics["inflation"].values(), default=1) > 1.5:
        said.append("The fit's intervals are too narrow, so these are too. See its warnings.")
    if audience.fit and audience.is_sample:
        said.append(
            f"These are a random {len(audience.customers):,} of the "
            f"{audience.fit.usage.census.customers:,} customers, and the intervals leave out that "
            "sampling. `apply` compares plans for them all."
        )
    if audience.family.reference and not audience.refusal:
        said.append(
            "A spliced reference moves with the plan, so surplus can favour a worse plan. To rank "
            "plans, fit with the flat reference."
        )
    return said


def about_the_record(audience: Audience) -> list[str]:
    if audience.fit is None:
        return []
    said, usage, known = [], audience.fit.usage, audience.rows[audience.rows >= 0]
    lengths = np.array([plan.days for plan in usage.plans])[usage.days["plan"].cat.codes]
    shares = np.diff(usage.cycle_bounds) / lengths[usage.cycle_bounds[:-1]]
    shares = shares[np.isin(usage.customer[usage.cycle_bounds[:-1]], known)]
    short = shares < 0.9
    if (missing := (1 - shares[short]).sum() / max(len(shares), 1)) > 0.01:
        said.append(
            f"{short.sum():,} of {len(shares):,} cycles lack some of their days, {missing:.0%} of "
            "all days. They are billed as recorded, with the whole fee and quota. If there was "
            "usage on those days, whole cycles would bring more."
        )
    if newcomers := len(audience.rows) - len(known):
        said.append(
            f"{newcomers:,} of these customers have no record. They are simulated afresh, and "
            "their re-rated figures are the means of those who have one."
        )
    return said


def why_unknowable(audience: Audience, plan: Plan) -> str | None:
    """If usage on this plan would follow from a prior alone, or from nothing."""
    if audience.fit is None:
        audience.family.require_terms_for([plan])
    if missing := lacking(audience.family.terms, [plan]):
        what = "packs" if "packs" in missing else "throttling"
        return f"usage on it cannot be predicted, as no fitted plan has {what}"
    if any(charges_alike(plan, fitted) for fitted in audience.fitted_plans):
        return None
    unknown = audience.unidentified
    needs = {
        "eta": "mu" in unknown or unit_prices(plan),
        "throttle": plan.throttled,
        "pack": plan.packs,
    }
    lacks = [name for name, needed in needs.items() if needed and name in unknown]
    return f"usage on it cannot be predicted without {lacks[0]}" if lacks else None


def about_a_plan(audience: Audience, plan: Plan) -> list[str]:
    if reason := why_unknowable(audience, plan):
        return [reason]
    said, fitted, cap = [], audience.fitted_plans, audience.family.quota_cap
    for term, own in _terms(plan).items() if fitted else ():
        values = [value for other in fitted for value in _terms(other)[term]] or [0.0]
        if not all(min(values) <= value <= max(values) for value in own):
            seen = " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))
            said.append(f"its {term} is outside the fitted range ({seen})")
    if audience.fit and np.isinf(plan.price) and np.isfinite(plan.quota) and plan not in fitted:
        ending = "covered by packs" if plan.packs else "cut off, so its re-rated bill is the fee"
        said.append(f"usage past its cap is {ending}")
    if plan.block and unit_prices(plan):
        said.append("its blocks count in the bill, but not in how customers behave")
    follows_quota = not audience.replays or "quota_held" not in audience.held
    if follows_quota and "kappa" in audience.family.names and cap is not None and plan.quota > cap:
        said.append(f"kappa sees its quota capped at {cap:g}")
    return said


def has_habit(audience: Audience) -> bool:
    return audience.fit is not None and "recent_usage" in audience.family.columns


def about_habits(audience: Audience, daily: Floats) -> list[list[str]]:
    """For each plan, from the daily usage predicted for each unit on it."""
    if audience.fit is None or not has_habit(audience):
        return [[] for _ in daily.T]
    own = audience.fit.usage.days.groupby("customer")["usage"].agg(["sum", "size"])
    total, days = (
        own.reindex(audience.customers.index, fill_value=0)
        .groupby(audience.unit)
        .sum()
        .T.to_numpy()
    )
    high = (daily * days[:, None] > 2 * total[:, None]) & (days[:, None] >= 4 * SPAN)
    return [
        [
            f"{far.sum():,} customers would use over twice their recorded mean, and so make "
            f"{usage[far].sum() / usage.sum():.0%} of its usage; their habits may be feeding on "
            "themselves, so expect less"
        ]
        if far.any()
        else []
        for far, usage in zip(high[audience.unit].T, daily[audience.unit].T, strict=True)
    ]


def about_plans(flags: dict[str, list[str]]) -> list[str]:
    return [f"Plan {name!r}: {'; '.join(own)}." for name, own in flags.items() if own]


def _terms(plan: Plan) -> dict[str, list[float]]:
    priced = plan.quota < np.inf and not plan.throttled
    return {
        "quota": [plan.quota],
        "days": [plan.days],
        "price": [plan.price, *(price for _, price in plan.tiers)] * priced,
        "pack size": [size for size, _ in plan.packs],
        "pack cost": [cost for _, cost in plan.packs],
    }


def is_better(one: Plan, other: Plan) -> bool:
    """Whether `one` is at least as good in every term, and better in some."""
    return one.days == other.days and _is_as_good(one, other) and not _is_as_good(other, one)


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
