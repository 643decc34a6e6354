"""What a record cannot tell, and so is not estimated."""

from bayes_irl.policy.real.coefficients import WEEKDAYS
from bayes_irl.usage import variation
from bayes_irl.usage.daily import DailyStates


def untold(usage: DailyStates) -> dict[str, str]:
    """The coefficients that these days cannot tell, with the reasons. They stay at 0."""
    reasons = {}
    if variation.pays(usage).any() and not variation.price_varies(usage):
        reasons["sensitivity"] = (
            "each customer has one price, so their response is part of their level"
        )
    if not variation.cycle_repeats(usage):
        reasons["trend"] = "the record has too few cycles to tell their days from the dates"
    if usage.days["date"].isna().all():
        reasons |= dict.fromkeys(WEEKDAYS, "the record has no dates")
    elif not variation.week_repeats(usage):
        reasons |= dict.fromkeys(WEEKDAYS, "the record has too few weeks")
    return reasons
