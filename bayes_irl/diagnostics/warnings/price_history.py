"""Which prices a comparison took for each plan, where there is a price history."""

from collections.abc import Sequence

from bayes_irl.errors import listed
from bayes_irl.plans import Plan
from bayes_irl.usage.daily import DailyStates


def about_histories(usage: DailyStates, plans: Sequence[Plan], replays: bool) -> list[str]:
    """`plans` are as they were asked for. Without a replay there are no dates to follow."""
    said = []
    following = [plan for plan in plans if plan in usage.histories]
    names = listed([repr(plan.name) for plan in following])
    if following and replays:
        said.append(
            f"These plans follow their price history, on each customer's own dates: {names}. To "
            "ask about one at a single price, give it another name."
        )
        said += _about_early_days(usage, following)
    elif following:
        said.append(f"These plans have the last price, fee and quota on record: {names}.")
    changing = {plan.name for plan in usage.histories}
    altered = [plan for plan in plans if plan.name in changing and plan not in following]
    if altered:
        said.append(
            "These plans differ from the recorded ones of the same name, so they are at a single "
            f"price, without the history: {listed([repr(plan.name) for plan in altered])}."
        )
    return said


def about_lacking_history(fitted: DailyStates, applied: DailyStates) -> list[str]:
    if fitted.prices is None or applied.prices is not None:
        return []
    return [
        "The fit had a price history, but this usage was read without one, so all its days are "
        "at the listed prices. If prices changed in this period, read it with --prices (prices= "
        "in Python)."
    ]


def _about_early_days(usage: DailyStates, plans: Sequence[Plan]) -> list[str]:
    said = []
    for plan in plans:
        since, _ = usage.histories[plan].changes("price")
        if len(since) and usage.days["date"].min() < since[0]:
            said.append(
                f"Plan {plan.name!r} has no price before {since[0]}, so earlier days are given "
                "its first one."
            )
    return said
