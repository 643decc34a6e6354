"""Usage in the days around changes of price, beside that of customers whose price stayed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.usage import price_changes
from bayes_irl.usage.daily import DailyStates

REACH = 7  # days on each side
_MOST_EVENTS = 60


class EventStudy(NamedTuple):
    """Mean log usage by day from the change, less that of the days before it."""

    days: Floats
    changed: Floats
    stayed: Floats  # NaN if the change hit everybody
    events: int
    are_rises: bool


def event_study(usage: DailyStates) -> EventStudy | None:
    """Of the largest rises, or of the falls if there is no rise. None if no price changes."""
    if not price_changes.price_changes(usage).dates:
        return None
    any_step = price_changes.steps(usage)
    step = any_step * price_changes.is_paying(usage)
    are_rises = bool((step > 0).any())
    dates, amount = usage.days["date"].to_numpy("datetime64[D]"), usage.days["usage"].to_numpy()
    sizes = pd.Series(step if are_rises else -step).groupby(dates).max()
    events = sizes[sizes >= sizes.max() / 3].nlargest(_MOST_EVENTS).index.to_numpy(dates.dtype)
    days, curves = np.arange(-REACH, REACH + 1), []
    for event in events:
        near = np.flatnonzero((np.abs((dates - event).view(np.int64)) <= REACH) & (amount > 0))
        logs = np.full((len(usage.customers), len(days)), np.nan)
        logs[usage.customer[near], (dates[near] - event).view(np.int64) + REACH] = np.log(
            amount[near]
        )
        table = pd.DataFrame(logs, columns=days)
        table = table.sub(table[days[days < 0]].mean(axis=1), axis=0)
        on_the_day = dates == event
        changed = usage.customer[on_the_day & (step != 0)]
        stayed = usage.customer[on_the_day & (any_step == 0)]
        curves.append(
            pd.DataFrame({"changed": table.loc[changed].mean(), "stayed": table.loc[stayed].mean()})
        )
    mean = pd.concat(curves).groupby(level=0).mean()
    return EventStudy(
        days, mean["changed"].to_numpy(), mean["stayed"].to_numpy(), len(events), are_rises
    )
