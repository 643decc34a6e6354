"""The warnings that go with a comparison of plans, or with an offer.

Pricing measures, and passes the facts. These functions decide what is worth saying, and word it.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.checks import LEAST_CYCLES
from bayes_irl.diagnostics.dominance import is_better
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.diagnostics.warnings.assumption import (
    about_a_given_eta,
    about_the_assumption,
    is_assumed,
)
from bayes_irl.diagnostics.warnings.facts import CohortFacts
from bayes_irl.diagnostics.warnings.fit import is_too_narrow
from bayes_irl.inference.new_customers import about_customers
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import (
    approximations,
    forms_of,
    other_terms,
)
from bayes_irl.usage.account import about_the_ledger
from bayes_irl.usage.habit import SPAN
from bayes_irl.usage.price_changes import outdated_listings

_NOTED_SHARE = 0.005  # of the days
_SHORT_LOOK, _YEAR = 31, 358  # days; a week short of a year shows as much
_MISRANKING_ADVICE = {
    "utility": "The paper's utility leaves out the value of choice; go by surplus.",
    "surplus": "Do not rely on that part of the ranking.",
}


def about_assumptions(cohort: CohortFacts) -> list[str]:
    if cohort.fit is None or cohort.rejection or cohort.eta == (0, 0):
        return []
    if cohort.eta:
        return [about_a_given_eta(cohort.fit, *cohort.eta)]
    return [about_the_assumption(cohort.fit)] if is_assumed(cohort.fit) else []


def about_the_fit(cohort: CohortFacts) -> list[str]:
    said = about_assumptions(cohort)
    if cohort.fit and not cohort.is_everyone:
        said += about_customers(cohort.fit, cohort.customers[~cohort.is_idle])
    if cohort.rejection:
        said.append(
            f"No usage, bill, surplus, ranking or offer is predicted, as {cohort.rejection}. The "
            "re-rated and paid figures need no model."
        )
    elif cohort.bills_without_response and "eta" in cohort.unidentified:
        said.append(
            f"No response to price is predicted, and no offer is made, as {cohort.refusal}. At "
            "other prices, only the bill if usage stayed the same is given."
        )
    elif cohort.bills_without_response:
        said.append(
            f"No response to price is predicted, and no offer is made, as {cohort.refusal}. So "
            "bills are as if usage stayed the same, and their intervals allow for any response "
            "that the data leave open."
        )
    elif cohort.refusal == refusals.NO_RESPONSE:
        said.append(f"No surplus, ranking or offer is given, as {cohort.refusal}.")
    elif cohort.refusal:
        said.append(
            f"No bill, surplus, ranking or offer is predicted, as {cohort.refusal}. They all "
            "rest on how customers trade usage for money, and so does any change in usage."
        )
    rests_on_checks = cohort.family.fallback and not cohort.rejection
    if cohort.fit and rests_on_checks and cohort.fit.usage.census.cycles < LEAST_CYCLES:
        said.append(
            "So few cycles cannot show whether this model suits them. If it does not, as when "
            "customers plan ahead, usage on other plans can lie far outside these intervals."
        )
    if cohort.fit and not cohort.fit.converged:
        said.append("The fit did not converge, so none of these figures can be relied on.")
    if cohort.fit and is_too_narrow(cohort.fit):
        said.append("The fit's intervals are too narrow, so these are too. See its warnings.")
    if cohort.fit and cohort.is_sample:
        said.append(
            f"These are a random {len(cohort.customers):,} of the "
            f"{cohort.fit.usage.census.customers:,} customers, and the intervals leave out that "
            "sampling. `apply` compares plans for them all."
        )
    if (caveat := cohort.family.surplus_caveat) and not (cohort.refusal or cohort.rejection):
        said.append(
            f"{caveat.capitalize()}, so surplus can favour a worse plan. To rank plans, fit with "
            "the flat reference."
        )
    return said


def about_the_record(cohort: CohortFacts, unknown_share: float) -> list[str]:
    if cohort.fit is None:
        return []
    ledger = cohort.fit.usage.ledger
    counts = ledger.counts_by_kind(ledger.places(cohort.customers.index[~cohort.is_new]))
    said = about_the_ledger({kind: counts[kind] for kind in ("cut", "presumed_left")})
    if unknown_share > _NOTED_SHARE:
        said.append(
            f"{unknown_share:.0%} of the days in these cycles have no record. Their usage is "
            "estimated, and the intervals allow for that. If customers pace their quota, the "
            "estimate overstates their overage."
        )
    if newcomers := int(cohort.is_new.sum()):
        said.append(
            f"{newcomers:,} of these customers have no record. They are simulated afresh, and "
            "their re-rated figures are the means of those who have one."
        )
    return said


def about_a_plan(cohort: CohortFacts, plan: Plan) -> list[str]:
    """Reasons to doubt the figures for this plan, as clauses."""
    if reason := refusals.why_unknowable(cohort, plan):
        return [reason]
    fitted = cohort.fitted_plans
    said = _outside_fitted_range(plan, fitted) if fitted else []
    if (
        cohort.fit
        and np.isinf(plan.price)
        and np.isfinite(plan.quota)
        and not refusals.was_fitted(cohort, plan)
    ):
        ending = "covered by packs" if plan.packs else "cut off, so its re-rated bill is the fee"
        said.append(f"usage past its cap is {ending}")
    said += approximations(plan)
    if not cohort.replays or "quota_held" not in cohort.held:
        said += cohort.family.quota_caveats(plan)
    return said


def flags(
    cohort: CohortFacts, plans: Sequence[Plan], daily_usage: Floats, unbounded: Collection[str]
) -> dict[str, list[str]]:
    """The doubts about each plan of a comparison, by its name.

    daily_usage: the predicted mean, shaped (units, plans).
    unbounded: the names of the plans on which some draws have no finite usage.
    """
    by_plan = {plan.name: about_a_plan(cohort, plan) for plan in plans}
    if not cohort.replays:
        for doubts, runaway in zip(
            by_plan.values(), _about_habits(cohort, daily_usage), strict=True
        ):
            doubts += runaway
    for name in unbounded:
        by_plan[name].append(
            "some draws have usage growing without bound on it, so it is left empty"
        )
    return by_plan


def _about_habits(cohort: CohortFacts, daily: Floats) -> list[list[str]]:
    """A list for each plan, from the predicted daily usage, shaped (units, plans)."""
    said: list[list[str]] = [[] for _ in daily.T]
    if cohort.fit is None or "recent_usage" not in cohort.family.columns:
        return said
    recorded = cohort.fit.usage.days.groupby("customer")["usage"].agg(["sum", "size"])
    recorded = recorded.reindex(cohort.customers.index, fill_value=0)
    total, days = recorded.groupby(cohort.unit).sum().T.to_numpy()
    high = (daily * days[:, None] > 2 * total[:, None]) & (days[:, None] >= 4 * SPAN)
    for doubts, far, usage in zip(said, high[cohort.unit].T, daily[cohort.unit].T, strict=True):
        if far.any():
            doubts.append(
                f"{far.sum():,} customers would use over twice their recorded mean, and so make "
                f"{usage[far].sum() / usage.sum():.0%} of its usage; their habits may be feeding "
                "on themselves, so expect less"
            )
    return said


def about_plans(flags: dict[str, list[str]]) -> list[str]:
    return [f"Plan {name!r}: {'; '.join(doubts)}." for name, doubts in flags.items() if doubts]


def about_withholding(cohort: CohortFacts, misses: Floats, unpriced: int) -> list[str]:
    """From each group's miss in fresh simulation, and the number of customers with no surplus."""
    said = []
    unrealistic = refusals.is_unrealistic(misses)
    if unrealistic.any():
        whose = f" for {unrealistic.sum():,} of {len(misses):,}" if len(misses) > 1 else ""
        worst = " in the worst case" if len(misses) > 1 else ""
        reason = refusals.describe_miss(misses[np.abs(misses).argmax()])
        said.append(
            f"Bills and surplus are withheld{whose}, as{worst} {reason}. Do not rely on the "
            "simulated usage either."
        )
    if unpriced and not (cohort.refusal or cohort.rejection):
        said.append(
            f"For {unpriced:,} of {len(cohort.unit):,} customers eta is not credibly positive. "
            "They have only a re-rated bill of their own, and surplus is averaged without them."
        )
    return said


def about_the_table(table: pd.DataFrame) -> list[str]:
    """Of rankings that contradict the plans' terms, and of large simulation errors."""
    said = []
    for name, reason in _MISRANKING_ADVICE.items():
        if len(wrong := table.index[table[f"misranked_{name}"]].unique("plan")):
            said.append(
                f"By {name}, {', '.join(map(repr, wrong))} ranks above a plan that is better in "
                f"every term. {reason}"
            )
    sd = (table["usage_upper"] - table["usage_lower"]) / 3.92
    if (table["usage_error"] > np.maximum(0.5 * sd, 0.002 * table["usage"])).mean() > 0.25:
        said.append("The simulation error is not small beside the intervals. Ask for more paths.")
    return said


def about_unpriced(customers: int) -> list[str]:
    """Of an offer, given how many customers have no surplus by which to judge it."""
    if not customers:
        return []
    return [
        f"{customers:,} customers whose eta is not credibly positive are taken to stay as they are."
    ]


def about_offers(cohort: CohortFacts, offers: Sequence[Plan]) -> list[str]:
    """Their further terms, the doubts about each, and any fitted plan that beats one."""
    said = []
    for offer in offers:
        if extras := other_terms(offer):
            said.append(f"{offer.name.capitalize()} also has: {extras}.")
    for offer in offers:
        if doubts := about_a_plan(cohort, offer):
            said.append(f"{offer.name.capitalize()}: {'; '.join(doubts)}.")
    on_sale: list[Plan] = []
    if fit := cohort.fit:
        on_sale = list(fit.usage.used_plans)
        said += outdated_listings(fit.usage)
    for offer in offers:
        for other in on_sale:
            if is_better(other, offer):
                said.append(
                    f"{offer.name.capitalize()} is worse in every term than {other.name!r}. Its "
                    "takers might move there instead."
                )
    return said


def about_a_forecast(
    cohort: CohortFacts,
    plan: Plan | None,
    withheld: str | None,
    is_blank: bool,
) -> list[str]:
    """`withheld` is why it has no bills, and `is_blank` whether it has no figures at all."""
    assert cohort.fit
    said = about_assumptions(cohort)
    if is_blank:
        said.append(f"Nothing is forecast on another plan, as {cohort.rejection}.")
    elif cohort.rejection:
        said.append(f"Treat these figures as rough, as {cohort.rejection}.")
    if withheld and not is_blank:
        said.append(f"Bills are withheld, as {withheld}. Do not rely on the usage either.")
    if fallback := cohort.family.fallback:
        said.append(
            f"This model's level does not move. On measured usage, `{fallback}` forecasts better."
        )
    if not cohort.fit.converged:
        said.append("The fit did not converge, so none of these figures can be relied on.")
    if plan and cohort.refusal and not is_blank:
        said.append(f"No response to this plan's price is predicted, as {cohort.refusal}.")
    if plan:
        said += about_plans({plan.name: about_a_plan(cohort, plan)})
    else:
        said += about_plans(
            {used.name: approximations(used) for used in cohort.fit.usage.used_plans}
        )
        said += outdated_listings(cohort.fit.usage)
    if cohort.is_sample:
        said.append(
            f"These are a random {len(cohort.customers):,} of the "
            f"{cohort.fit.usage.census.customers:,} customers, and the total is theirs."
        )
    return said


def about_the_season(cohort: CohortFacts, days: int) -> list[str]:
    """Of a look so many `days` ahead, unless the season is known or too slow to matter."""
    assert cohort.fit
    ledger = cohort.fit.usage.ledger
    first, last = ledger.covered
    if days <= _SHORT_LOOK:
        return []
    if not cohort.family.has_level:
        return ["This model has no season, and its intervals allow for none."]
    if ledger.is_dated and last - first + 1 >= _YEAR:
        return []
    has = f"{last - first + 1} days, under a year" if ledger.is_dated else "no dates"
    return [f"The record has {has}, so the season is unknown. The intervals allow for one."]


def about_covariates(cohort: CohortFacts, unstated: Collection[str]) -> list[str]:
    """Of those that were given no future values."""
    if not unstated:
        return []
    fate = "follow the season" if cohort.family.has_level else "stay at their last cycle's mean"
    names = ", ".join(sorted(unstated))
    return [f"These covariates {fate}: {names}. To set them, pass columns= (--future)."]


def about_presumed_leavers(cohort: CohortFacts) -> list[str]:
    assert cohort.fit
    ledger = cohort.fit.usage.ledger
    places = ledger.places(cohort.customers.index[cohort.has_left])
    if not (presumed := int(ledger.customers["is_presumed"].to_numpy()[places].sum())):
        return []
    return [
        f"For {presumed:,} of those who have left, that is presumed, as their rows stop early; an "
        "`end` in the customers table settles it."
    ]


def about_leavers(cohort: CohortFacts) -> list[str]:
    """Of those who are left out of a forecast or an offer."""
    if cohort.fit is None or not cohort.has_left.any():
        return []
    count, everyone = int(cohort.has_left.sum()), len(cohort.customers)
    said = f"{count:,} of the {everyone:,} customers have left, and are left out."
    return [" ".join([said, *about_presumed_leavers(cohort)])]


def about_a_top_up(days_left: int) -> str:
    return (
        f"It is offered with {days_left} days left, if less than an even share of the quota "
        "remains. Customers are taken not to count on it beforehand."
    )


def _outside_fitted_range(plan: Plan, fitted: Sequence[Plan]) -> list[str]:
    said = []
    for term, asked in _terms(plan).items():
        values = [value for other in fitted for value in _terms(other)[term]] or [0.0]
        if not all(min(values) <= value <= max(values) for value in asked):
            seen = " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))
            said.append(f"its {term} is outside the fitted range ({seen})")
    return said


def _terms(plan: Plan) -> dict[str, list[float]]:
    """The values that a plan has of each term, by the term's name in messages."""
    prices, forms = [], forms_of(plan)
    if plan.quota < np.inf and not plan.throttled:
        prices = [price for form in forms for price in (form.price, *dict(form.tiers).values())]
    return {
        "quota": [form.quota for form in forms],
        "days": [plan.cycle_days],
        "price": prices,
        "pack size": [size for size, _ in plan.packs],
        "pack cost": [cost for _, cost in plan.packs],
    }
