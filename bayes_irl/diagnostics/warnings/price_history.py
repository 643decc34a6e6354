"""Which prices a comparison took for each plan, where there is a price history."""

from collections.abc import Sequence

from bayes_irl.errors import listed
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.price_changes import outdated_listings


def about_histories(usage: DailyStates, plans: Sequence[Plan], past_terms: bool) -> list[str]:
    """`past_terms` is whether the plans were asked for at those."""
    names = [repr(plan.name) for plan in plans if plan.name in usage.price_list.rows]
    if not names:
        return []
    if past_terms:
        return [
            "In recorded cycles, these plans have the past terms of each date, as asked: "
            f"{listed(names)}. A change from them is not a change from today's terms."
        ]
    said = (
        f"These plans are at their listed terms, and only `paid` has their past ones: "
        f"{listed(names)}. For those throughout, use --past-terms (past_terms= in Python)."
    )
    return [said, *outdated_listings(usage)]


def about_lacking_history(fitted: DailyStates, applied: DailyStates) -> list[str]:
    if fitted.prices is None or applied.prices is not None:
        return []
    return [
        "The fit had a price history, but this usage was read without one, so all its days are "
        "at the listed prices. If prices changed in this period, read it with --prices (prices= "
        "in Python)."
    ]
