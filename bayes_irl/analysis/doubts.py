"""Reasons to doubt a counterfactual."""

import numpy as np

from bayes_irl.analysis.subjects import Subjects
from bayes_irl.plans import Plan


def about_the_fit(subjects: Subjects) -> list[str]:
    said = []
    if subjects.refusal:
        said.append(
            f"No bill, surplus, ranking or offer is given, as {subjects.refusal}. They all rest on "
            "how customers trade usage for money, and so does usage beyond the quota."
        )
    if subjects.fit and not subjects.fit.converged:
        said.append("The fit did not converge, so none of these figures can be relied on.")
    if subjects.fit and max(subjects.fit.diagnostics["inflation"].values(), default=1) > 1.5:
        said.append("The fit's intervals are too narrow, so these are too. See its warnings.")
    if subjects.family.reference and not subjects.refusal:
        said.append(
            "A spliced reference moves with the plan, so surplus can favour a worse plan. To rank "
            "plans, fit with the flat reference."
        )
    return said


def is_unknowable(subjects: Subjects, plan: Plan) -> bool:
    """Whether usage on this plan would follow from the prior on η alone."""
    if "eta" not in subjects.unidentified:
        return False
    if any((plan.quota, plan.price) == (p.quota, p.price) for p in subjects.fitted_plans):
        return False
    return "mu" in subjects.unidentified or (plan.quota < np.inf and 0 < plan.price < np.inf)


def about_a_plan(subjects: Subjects, plan: Plan) -> list[str]:
    if is_unknowable(subjects, plan):
        return ["usage on it cannot be predicted without eta"]
    said, fitted, cap = [], subjects.fitted_plans, subjects.family.quota_cap
    ranges: dict[str, list[float]] = {
        "quota": [p.quota for p in fitted],
        "days": [p.days for p in fitted],
    }
    if np.isfinite(plan.quota):
        ranges["price"] = [p.price for p in fitted if np.isfinite(p.quota)] or [0.0]
    for term, values in ranges.items() if fitted else ():
        if not min(values) <= getattr(plan, term) <= max(values):
            seen = " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))
            said.append(f"its {term} is outside the fitted range ({seen})")
    if "kappa" in subjects.family.names and cap is not None and plan.quota > cap:
        said.append(f"kappa sees its quota capped at {cap:g}")
    return said


def is_better(one: Plan, other: Plan) -> bool:
    """Whether `one` is at least as good in every term, and better in some."""
    prices = [0.0 if np.isinf(plan.quota) else plan.price for plan in (one, other)]
    margins = [other.fee >= one.fee, one.quota >= other.quota, prices[1] >= prices[0]]
    same = (one.fee, one.quota, prices[0]) == (other.fee, other.quota, prices[1])
    return one.days == other.days and all(margins) and not same
