"""Days that are implausibly large for their customer."""

import heapq
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.usage.daily import DailyStates

_TIMES = 20  # the ninth decile of the customer's days with any usage
_NAMED = 5


class Day(NamedTuple):
    times: float
    description: str


class LargeDays(NamedTuple):
    total: int
    largest: list[Day]


def find(usage: DailyStates) -> LargeDays:
    values, bounds = usage.days["usage"].to_numpy(), usage.customer_bounds
    # Quantiles are slow, and a count shows whose largest day is so far above theirs.
    starts, is_used = bounds[:-1], values > 0
    high = np.repeat(np.maximum.reduceat(values, starts) / _TIMES, np.diff(bounds))
    used = np.add.reduceat(is_used, starts, dtype=np.int64)
    below = np.add.reduceat(is_used & (values < high), starts, dtype=np.int64)
    suspects = np.flatnonzero((used > 2) & (below > np.floor(0.9 * (used - 1))))
    found: list[tuple[float, int]] = []  # how many times the decile, and the row
    for customer in suspects:
        own = values[bounds[customer] : bounds[customer + 1]]
        decile = np.sort(own[own > 0])[int(0.9 * (used[customer] - 1))]
        for day in np.flatnonzero(own > _TIMES * decile):
            found.append((own[day] / decile, bounds[customer] + day))
    largest = heapq.nlargest(_NAMED, found)
    return LargeDays(len(found), [Day(times, _describe(usage, row)) for times, row in largest])


def _describe(usage: DailyStates, row: int) -> str:
    day = usage.days.iloc[row]
    when = f"in cycle {day['cycle']}" if pd.isna(day["date"]) else f"on {day['date']:%Y-%m-%d}"
    return f"{day['customer']!r} {when} ({day['usage']:,.6g})"


def warnings_of(parts: Sequence[LargeDays]) -> list[str]:
    """One warning for all the parts of the data, if any has such a day."""
    total = sum(part.total for part in parts)
    if not total:
        return []
    largest = sorted((day for part in parts for day in part.largest), reverse=True)[:_NAMED]
    named = ", ".join(day.description for day in largest)
    if total > _NAMED:
        named += f" and {total - _NAMED:,} more"
    return [
        f"Usage is over {_TIMES} times the customer's usual high days for {named}. It was kept; "
        "if it is a fault of the meter, correct or empty those rows."
    ]


def without_ids(note: str) -> str:
    """For a report, which is passed on. Any other note stays as it is."""
    return re.sub(
        r"(?s)(usual high days) for .*\. It was kept", r"\1 on some days. It was kept", note
    )
