"""When a pricing answer is withheld, and why.

A function that returns `str | None` gives the reason as a clause, or None if there is no objection.
"""

from collections.abc import Iterable

import numpy as np

from bayes_irl.arrays import Floats, Mask, Values
from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.diagnostics.warnings.evidence import rests_on_a_few_dates
from bayes_irl.diagnostics.warnings.facts import CohortFacts
from bayes_irl.diagnostics.warnings.planning import finds_planning
from bayes_irl.inference.result import Result
from bayes_irl.policy.terms import lacking, require_terms_for
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import charges_alike, forms_of, unit_prices

MOST_MISS = 0.10  # the share by which fresh simulation may miss the recorded mean usage
# One check in a few hundred fails by chance, and then narrowly. So a model is rejected by two, or
# by one whose gap is this many times its limit.
_CLEAR_FAILURE = 1.5
REJECTION = "rejection"  # in the diagnostics of a fit that travels without its days
REFUSALS = {
    "negative": "eta is negative, as if customers liked to pay",
    "unclear": "eta is not credibly positive",
    "confounded": "eta is not credibly positive: quotas that nobody has show effects of its size",
    "unidentified": "the data cannot identify eta (to assume one, pass elasticity= or eta=)",
    "absent": "the model has no eta",
}
NO_RESPONSE = "an eta of 0 puts no value on money"
PLANNING = "customers plan ahead, and this model does not (the `real` model does)"
NO_GAINFUL_PLAN = "none in these ranges both beats a customer's plan and adds to the margin"
NO_GAINFUL_TOP_UP = "no top-up in these ranges both appeals to a customer and adds to the margin"


def of_model(fit: Result) -> str | None:
    """Why the fit can say nothing of usage on other plans, whatever η is taken to be."""
    if finds_planning(fit.diagnostics):
        return PLANNING
    if REJECTION in fit.diagnostics or not (fallback := fit.family.fallback):
        return fit.diagnostics.get(REJECTION)
    failed = cached.checks(fit).failed
    if len(failed) < 2 and (failed["gap"] <= _CLEAR_FAILURE * failed["limit"]).all():
        return None
    return (
        f"the predictive checks reject this model ({', '.join(failed['title']).lower()}); fit the "
        f"`{fallback}` model instead"
    )


def of_eta(fit: Result) -> str | None:
    """Why the fitted η cannot put a value on money."""
    response = fit.diagnostics.get("price_response", "absent")
    if response == "confounded" and rests_on_a_few_dates(fit.diagnostics):
        return "eta rests on a few changes of price that hit everybody at once"
    return None if response in ("positive", ASSUMED) else REFUSALS[response]


def of_known_eta(eta: float) -> str | None:
    """Why a bare policy's η cannot put a value on money."""
    return None if eta > 0 else REFUSALS["unclear"]


def of_given_eta(lower: float, upper: float) -> str | None:
    """Why a range of η with these ends cannot put a value on money."""
    if lower == upper == 0:
        return NO_RESPONSE
    return None if lower > 0 else "the given range of eta reaches zero"


def is_priced(cohort: CohortFacts, least: Floats) -> Mask:
    """Which units credibly value money, from the lower end of each one's interval for that."""
    return (least > 0) & (cohort.refusal is None or cohort.bills_without_response)


def lacks_a_bill(cohort: CohortFacts, has_surplus: Mask) -> Mask:
    """For each group. An η of exactly 0 gives no surplus, but says just what the bill would be."""
    return ~has_surplus & (cohort.refusal != NO_RESPONSE and not cohort.bills_without_response)


def of_offers(cohort: CohortFacts, plans: Iterable[Plan]) -> str | None:
    """Why no offer can be designed that involves these plans."""
    if cohort.rejection:
        return cohort.rejection
    if cohort.refusal:
        return f"{cohort.refusal}, so nothing says what customers would pay"
    if caveat := cohort.family.surplus_caveat:
        return f"{caveat}, so its surplus can favour a worse one; fit with the flat reference"
    for plan in plans:
        if reason := why_unknowable(cohort, plan):
            return f"for {plan.name!r}, {reason}"
    return None


def of_simulation(miss: float) -> str | None:
    """Why fresh simulation cannot be trusted, from its mean usage over the recorded one, less 1."""
    return describe_miss(miss) if is_unrealistic(miss) else None


def is_unrealistic(misses: Values) -> Mask:
    """Where fresh simulation is too far from the record for figures in money."""
    return np.asarray(np.abs(misses) > MOST_MISS)


def describe_miss(miss: float) -> str:
    """Why a miss of this size rules out figures in money, as a clause."""
    size = f"{abs(miss):.0%}" if np.isfinite(miss) else "without bound"
    return (
        f"this takes fresh simulation, and on customers' own plans that is {size} "
        f"{'above' if miss > 0 else 'below'} their recorded mean usage, where {MOST_MISS:.0%} is "
        "the most that is allowed"
    )


def was_fitted(cohort: CohortFacts, plan: Plan) -> bool:
    """Whether somebody in the fit's data met its prices, under whatever name and fee."""
    return all(
        any(charges_alike(form, fitted) for fitted in cohort.fitted_plans)
        for form in forms_of(plan)
    )


def why_unknowable(cohort: CohortFacts, plan: Plan) -> str | None:
    """If usage on this plan would follow from a prior alone, or from nothing."""
    if cohort.fit is None:
        require_terms_for(cohort.family.terms, [plan])
    if missing := lacking(cohort.family.terms, [plan]):
        what = "packs" if "packs" in missing else "throttling"
        return f"usage on it cannot be predicted, as no fitted plan has {what}"
    if was_fitted(cohort, plan):
        return None
    unknown = cohort.unidentified
    needs = {
        "eta": "mu" in unknown or unit_prices(plan),
        "throttle": plan.throttled,
        "pack": plan.packs,
    }
    lacks = [name for name, needed in needs.items() if needed and name in unknown]
    return f"usage on it cannot be predicted without {lacks[0]}" if lacks else None
