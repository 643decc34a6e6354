"""Reasons to doubt a counterfactual."""

import numpy as np

from bayes_irl.analysis.subjects import Subjects
from bayes_irl.plans import Plan
from bayes_irl.policy.habit import SPAN
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.terms import lacking


def about_the_fit(subjects: Subjects) -> list[str]:
    said = []
    if subjects.refusal:
        said.append(
            f"No bill, surplus, ranking or offer is predicted, as {subjects.refusal}. They all "
            "rest on how customers trade usage for money, and so does any change in usage."
        )
    if subjects.fit and not subjects.fit.converged:
        said.append("The fit did not converge, so none of these figures can be relied on.")
    if subjects.fit and max(subjects.fit.diagnostics["inflation"].values(), default=1) > 1.5:
        said.append("The fit's intervals are too narrow, so these are too. See its warnings.")
    if subjects.fit and subjects.is_sample:
        said.append(
            f"These are a random {len(subjects.customers):,} of the "
            f"{subjects.fit.usage._whole.customers:,} customers, and the intervals leave out that "
            "sampling. `apply` compares plans for them all."
        )
    if subjects.family.reference and not subjects.refusal:
        said.append(
            "A spliced reference moves with the plan, so surplus can favour a worse plan. To rank "
            "plans, fit with the flat reference."
        )
    return said


def about_the_record(subjects: Subjects) -> list[str]:
    if subjects.fit is None:
        return []
    said, usage, known = [], subjects.fit.usage, subjects.rows[subjects.rows >= 0]
    lengths = np.array([plan.days for plan in usage.plans])[usage._days["plan"].cat.codes]
    shares = np.diff(usage._cycle_bounds) / lengths[usage._cycle_bounds[:-1]]
    shares = shares[np.isin(usage._customer[usage._cycle_bounds[:-1]], known)]
    short = shares < 0.9
    if (missing := (1 - shares[short]).sum() / max(len(shares), 1)) > 0.01:
        said.append(
            f"{short.sum():,} of {len(shares):,} cycles lack some of their days, {missing:.0%} of "
            "all days. They are billed as recorded, with the whole fee and quota. If there was "
            "usage on those days, whole cycles would bring more."
        )
    if newcomers := len(subjects.rows) - len(known):
        said.append(
            f"{newcomers:,} of these customers have no record. They are simulated afresh, and "
            "their re-rated figures are the means of those who have one."
        )
    return said


def why_unknowable(subjects: Subjects, plan: Plan) -> str | None:
    """If usage on this plan would follow from a prior alone, or from nothing."""
    if subjects.fit is None:
        subjects.family.require_terms_for([plan])
    if missing := lacking(subjects.family.terms, [plan]):
        what = "packs" if "packs" in missing else "throttling"
        return f"usage on it cannot be predicted, as no fitted plan has {what}"
    if any(plan._charges_like(fitted) for fitted in subjects.fitted_plans):
        return None
    unknown = subjects.unidentified
    needs = {
        "eta": "mu" in unknown or plan._prices,
        "throttle": plan.throttled,
        "pack": plan.packs,
    }
    lacks = [name for name, needed in needs.items() if needed and name in unknown]
    return f"usage on it cannot be predicted without {lacks[0]}" if lacks else None


def about_a_plan(subjects: Subjects, plan: Plan) -> list[str]:
    if reason := why_unknowable(subjects, plan):
        return [reason]
    said, fitted, cap = [], subjects.fitted_plans, subjects.family.quota_cap
    for term, own in _terms(plan).items() if fitted else ():
        values = [value for other in fitted for value in _terms(other)[term]] or [0.0]
        if not all(min(values) <= value <= max(values) for value in own):
            seen = " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))
            said.append(f"its {term} is outside the fitted range ({seen})")
    if subjects.fit and np.isinf(plan.price) and np.isfinite(plan.quota) and plan not in fitted:
        ending = "covered by packs" if plan.packs else "cut off, so its re-rated bill is the fee"
        said.append(f"usage past its cap is {ending}")
    if plan.block and plan._prices:
        said.append("its blocks count in the bill, but not in how customers behave")
    follows_quota = not subjects.replays or "quota_held" not in subjects.held
    if follows_quota and "kappa" in subjects.family.names and cap is not None and plan.quota > cap:
        said.append(f"kappa sees its quota capped at {cap:g}")
    return said


def has_habit(subjects: Subjects) -> bool:
    return subjects.fit is not None and "recent_usage" in subjects.family.columns


def about_habits(subjects: Subjects, daily: Floats) -> list[list[str]]:
    """For each plan, from the daily usage predicted for each unit on it."""
    if subjects.fit is None or not has_habit(subjects):
        return [[] for _ in daily.T]
    own = subjects.fit.usage._days.groupby("customer")["usage"].agg(["sum", "size"])
    total, days = (
        own.reindex(subjects.customers.index, fill_value=0)
        .groupby(subjects.unit)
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
        for far, usage in zip(high[subjects.unit].T, daily[subjects.unit].T, strict=True)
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
