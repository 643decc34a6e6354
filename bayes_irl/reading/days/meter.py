"""Running meter readings: noticing them, and turning them into usage."""

from dataclasses import replace

import numba
import numpy as np

from bayes_irl.arrays import Floats, Places, starts_of_runs
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.records import Records

_SAMPLE = 200_000
_FIRST, _RISE, _RESET, _FAULT, _REPLACED = range(5)


def look_cumulative(records: Records) -> bool:
    """Usage falls about as often as it rises; readings hardly ever do. `records` are in order."""
    sample = replace(records, extras={}).take(slice(_SAMPLE))
    sample = sample.without(~(sample.usage > 0))
    if len(sample) < 8:
        return False
    starts = np.flatnonzero(starts_of_runs(sample.customer, sample.time))
    daily = np.maximum.reduceat(sample.usage, starts)
    return _keep_rising(daily, sample.customer[starts]) or _keep_rising(
        sample.usage, sample.customer
    )


def _keep_rising(values: Floats, customer: Integers) -> bool:
    steps = np.diff(values)[np.diff(customer) == 0]
    rises = steps[steps > 0]
    falls = np.sum(steps < 0)
    if len(rises) < 7 or falls > 0.1 * (len(rises) - 7):
        return False
    # Equal steps are a made-up ramp, which no meter shows.
    return bool(np.ptp(rises) > 1e-6 * rises.max())


@numba.njit(cache=True)
def _steps(customer: Integers, reading: Floats) -> tuple[Floats, Places, Places]:
    """Each reading's rise, its kind, and the reading that it is measured from."""
    size = len(reading)
    rise = np.zeros(size)
    kind = np.full(size, _FAULT)
    since = np.arange(size)
    ahead = np.full(size, np.nan)  # the next reading that is neither zero nor the same
    last = -1  # the latest reading that was believed
    for i in range(size - 2, -1, -1):
        if customer[i] == customer[i + 1]:
            differs = reading[i + 1] > 0 and reading[i + 1] != reading[i]
            ahead[i] = reading[i + 1] if differs else ahead[i + 1]
    for i in range(size):
        if last < 0 or customer[last] != customer[i]:
            kind[i] = _FIRST
        elif reading[i] >= reading[last]:
            if (
                reading[i] > 2 * ahead[i]
                and ahead[i] >= reading[last] > 0
                and ahead[i] < 1.1 * reading[last]
            ):
                continue  # a spike that the next reading takes back
            rise[i], kind[i] = reading[i] - reading[last], _RISE
        elif ahead[i] >= reading[last] or reading[i] > 0.99 * reading[last]:
            continue  # a drop-out or a small correction
        elif reading[i] == 0 and np.isnan(ahead[i]):
            continue
        else:
            rise[i], kind[i] = reading[i], _RESET
        since[i], last = last, i
    return rise, kind, since


def usage_from(records: Records, moments: Moments | None, audit: Audit) -> Records:
    """A rise belongs to the day of the later reading, or the day before if that is at midnight."""
    if moments is not None and moments.seconds is not None:
        seconds = moments.seconds[records.row]
        instant = moments.instants(records.row)
        records = replace(records, time=records.time - (seconds == 0))
        records = records.take(np.lexsort((instant, records.customer)))
    rise, kind, since = _steps(records.customer, records.usage)
    after_zero = (kind == _RISE) & (records.usage[since] == 0) & (kind[since] == _FIRST)
    ordinary = (kind == _RISE) & ~after_zero
    usual = np.zeros(records.customer.max() + 1)
    np.maximum.at(usual, records.customer[ordinary], rise[ordinary])
    # A count from zero that is too large to be usage is a meter that did not start at zero.
    kind[((kind == _RESET) | after_zero) & (rise > 3 * usual[records.customer])] = _REPLACED
    audit.mark("first_readings", records.row[(kind == _FIRST) | (kind == _REPLACED)])
    audit.mark("faulty_readings", records.row[kind == _FAULT])
    audit.mark("meter_resets", records.row[kind == _RESET])

    # A rise over days without a reading is shared evenly among them.
    used = np.flatnonzero(np.isin(kind, [_RISE, _RESET]))
    days = np.maximum(records.time - records.time[since], 1)[used]
    audit.counts["days_estimated"] = int(days[days > 1].sum())
    back = np.repeat(np.cumsum(days), days) - np.arange(days.sum()) - 1
    spread = records.take(used.repeat(days))
    shares = (rise[used] / days).repeat(days)
    return replace(spread, time=spread.time - back, usage=shares).in_order()
