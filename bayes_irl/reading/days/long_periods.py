"""Bills, weekly totals and the like, which must not pass for single days."""

import numpy as np

from bayes_irl.arrays import Floats, Places, starts_of_runs
from bayes_irl.reading.columns.roles import naming
from bayes_irl.reading.days.intervals import Intervals
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import DAY
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option
from bayes_irl.tariffs.plan import MAX_CYCLE_DAYS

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
_OF_PERIODS = (
    f"{_REMEDY} To share each among its days, use --readings spread. If it is a fee or a total, "
    "leave it out with --where."
)
_LONG = 26 * 3600  # seconds: a day has 25 hours when the clocks go back


def require_days(records: Records, column: Column) -> None:
    """Refuse records, which are in order, that come a long period apart. `column` has the dates."""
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


def long_rows(records: Records, intervals: Intervals) -> Floats | None:
    """By row of the table, the seconds of those to be spread over their days, and else NaN.

    Long sessions are spread. Whole periods are asked about: they may be bills, fees or totals.
    """
    column, is_asked_for = intervals.table["date"], intervals.rules.readings == "spread"
    if (lengths := intervals.stated_lengths) is None:
        if is_asked_for:
            column.fail(0, f"has no end to spread its row to. Name one with {naming('until')}.")
        return None
    rows, starts = records.row, intervals.moments
    length = lengths[rows]
    long = length > _LONG
    if not long.any():
        return None
    begins = np.zeros(len(rows)) if starts.seconds is None else starts.seconds[rows]
    ends = records.time + (begins + length) / DAY
    has_next = np.append((np.diff(records.customer) == 0) & (np.diff(records.time) > 0), False)
    ends_with_next = np.append(np.abs(np.diff(ends)) < 0.1, False)
    is_mostly_long = long.sum() > 0.5 * np.count_nonzero(~np.isnan(length))
    if not is_asked_for:
        # Rows that all end together give the end of the contract or the bill, not their own.
        followed = long & has_next
        if is_mostly_long and 2 * (followed & ends_with_next).sum() > followed.sum():
            return None
        follows = has_next & (np.append(records.time[1:], 0) <= np.ceil(ends))
        pairs = np.count_nonzero(np.diff(records.customer) == 0)
        is_tiled = not begins.any() and follows.sum() > 0.9 * pairs > 0
        is_whole = (begins == 0) | (np.abs(ends - ends.round()) < 0.001)
        periods = long if is_mostly_long or is_tiled else is_whole & (length >= 7 * DAY)
        if periods.any():
            at = int(periods.argmax())
            column.fail(rows[at], f"starts a period of {length[at] / DAY:.0f} days. {_OF_PERIODS}")
    column.refuse(
        np.isin(np.arange(len(lengths)), rows[length > MAX_CYCLE_DAYS * DAY]),
        "starts a row that lasts over ten years. Correct or empty its end.",
    )
    return np.where(lengths > _LONG, lengths, np.nan)
