"""How often an amount falls due in a cycle, given the period that it is written for."""

from typing import NamedTuple

MONTHLY = 30  # as a plan's `days`, this means calendar months
DAYS_IN = {"day": 1, "week": 7}
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
PERIODS = (*DAYS_IN, *MONTHS_IN)
_MEAN_MONTH = 365.25 / 12  # days
_NEARLY = 0.09  # 28 days are a month, and 84 a quarter


class Recurrence(NamedTuple):
    """An amount is due so many times in a whole cycle, or else so many for each day held."""

    each_cycle: float
    each_day: float


def recurrence(period: str | None, cycle_days: int) -> Recurrence:
    """No period is the cycle itself. A month counts 30 of `cycle_days`."""
    if period is None:
        return Recurrence(1.0, 0.0)
    if period in DAYS_IN:
        return Recurrence(0.0, 1 / DAYS_IN[period])
    months = cycle_days / _MEAN_MONTH
    if cycle_days % MONTHLY == 0:
        months = cycle_days // MONTHLY
    elif abs(round(months) / months - 1) < _NEARLY:
        months = round(months)
    return Recurrence(months / MONTHS_IN[period], 0.0)
