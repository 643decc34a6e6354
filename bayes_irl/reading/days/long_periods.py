"""Bills, weekly totals and the like, which must not pass for single days."""

import numpy as np

from bayes_irl.arrays import Floats, Places, starts_of_runs
from bayes_irl.reading.columns.dates import NO_DATE, Moments
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option

# The days from one row to the next, if each is for such a period.
_PERIODS = {
    "week": (7, 7),
    "fortnight": (14, 14),
    "month": (26, 36),
    "two months": (55, 67),
    "quarter": (84, 98),
    "half year": (175, 190),
    "year": (350, 380),
}
_REMEDY = (
    "These are not daily values. Export the usage by day, or in shorter intervals; if each row "
    f"does count on a single day, say so with {option('readings', 'daily')}."
)


def require_days(records: Records, starts: Moments, ends: Moments | None, column: Column) -> None:
    """Refuse records, which are in order, that each cover a long period. `column` has the dates."""
    if not len(records):
        return
    if ends is not None:
        _require_short(records, starts, ends, column)
    steps = np.diff(records.time)
    is_own = np.diff(records.customer) == 0
    apart = np.flatnonzero((steps >= 7) & is_own)
    if len(apart) < 2:
        return
    every = np.flatnonzero((steps > 0) & is_own)
    for name, (least, most) in _PERIODS.items():
        fitting = apart[(steps[apart] >= least) & (steps[apart] <= most)]
        if len(fitting) < (3 if most < 20 else 2):
            continue
        if len(fitting) < 0.75 * len(every):
            fitting = _of_billed_customers(records, fitting, every)
        if len(fitting):
            problem = f"is one of rows that come once every {name}. {_REMEDY}"
            column.fail(records.row[fitting[0]], problem)


def _of_billed_customers(records: Records, fitting: Places, every: Places) -> Places:
    """Among daily customers, those with only such gaps, and amounts to match."""
    size = records.customer[-1] + 1
    count = np.bincount(records.customer[fitting], minlength=size)
    only = (count >= 3) & (count == np.bincount(records.customer[every], minlength=size))
    if not only.any():
        return fitting[:0]
    days = np.flatnonzero(starts_of_runs(records.customer, records.time))
    daily = np.add.reduceat(records.usage, days)
    least = np.full(size, np.inf)
    np.minimum.at(least, records.customer[days], daily)
    return fitting[(only & (least > 4 * daily.mean()))[records.customer[fitting]]]


def _require_short(records: Records, starts: Moments, ends: Moments, column: Column) -> None:
    """A long session counts on the day that it starts. Periods are whole days, one by one."""
    rows = records.row
    days: Floats = (ends.instants(rows) - starts.instants(rows)) / 86400
    long = (ends.days[rows] != NO_DATE) & (days > 1.5)
    if not long.any():
        return
    # Rows that all end together give the end of the contract or the bill, not their own.
    is_own = np.append(np.diff(records.customer) == 0, False)
    next_start = np.append(records.time[1:], 0)
    has_next = is_own & (next_start > records.time)
    runs_on = has_next & (next_start < ends.days[rows])
    if runs_on[long].sum() > 0.5 * has_next[long].sum():
        return
    is_whole = starts.seconds is None or not starts.seconds[rows[long]].any()
    follows = has_next & (next_start <= ends.days[rows] + 1)
    is_tiled = is_whole and follows.sum() > 0.9 * is_own.sum() > 0
    if long.mean() > 0.5 or is_tiled:
        at = int(long.argmax())
        column.fail(rows[at], f"starts a period that ends {days[at]:.0f} days later. {_REMEDY}")
