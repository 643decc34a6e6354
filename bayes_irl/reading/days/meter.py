"""From running readings to usage."""

from dataclasses import replace

import numba
import numpy as np

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.counters import Runs
from bayes_irl.reading.days.records import Records

_FIRST, _RISE, _RESET, _FAULT, _REPLACED, _RESTART = range(6)


@numba.njit(cache=True)
def _steps(meter: Integers, reading: Floats, is_from_zero: Mask) -> tuple[Floats, Places, Places]:
    """Each reading's rise, its kind, and the reading that it is measured from."""
    size = len(reading)
    rise = np.zeros(size)
    kind = np.full(size, _FAULT)
    since = np.arange(size)
    ahead = np.full(size, np.nan)  # the next reading that is neither zero nor the same
    last = -1  # the latest reading that was believed
    for i in range(size - 2, -1, -1):
        if meter[i] == meter[i + 1] and not is_from_zero[i + 1]:
            differs = reading[i + 1] > 0 and reading[i + 1] != reading[i]
            ahead[i] = reading[i + 1] if differs else ahead[i + 1]
    for i in range(size):
        if is_from_zero[i]:
            rise[i], kind[i], last = reading[i], _RESTART, i
        elif last < 0 or meter[last] != meter[i]:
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


def usage_from(runs: Runs, audit: Audit) -> Records:
    """A rise belongs to the day of the later reading."""
    records = runs.records
    rise, kind, since = _steps(runs.meter, records.usage, runs.is_from_zero)
    after_zero = (kind == _RISE) & (records.usage[since] == 0) & (kind[since] == _FIRST)
    ordinary = (kind == _RISE) & ~after_zero
    usual = np.zeros(records.customer.max() + 1)
    np.maximum.at(usual, records.customer[ordinary], rise[ordinary])
    # A count from zero that is too large to be usage is a meter that did not start at zero.
    kind[((kind == _RESET) | after_zero) & (rise > 3 * usual[records.customer])] = _REPLACED
    audit.mark("first_readings", records.row[(kind == _FIRST) | (kind == _REPLACED)])
    audit.mark("faulty_readings", records.row[kind == _FAULT])
    audit.mark("meter_resets", records.row[kind == _RESET])
    audit.mark("counter_restarts", records.row[kind == _RESTART])

    # A rise over days without a reading is shared evenly among them.
    used = np.flatnonzero(np.isin(kind, [_RISE, _RESET, _RESTART]))
    days = np.maximum(records.time - records.time[since], 1)[used]
    audit.counts["days_estimated"] = int(days[days > 1].sum())
    back = np.repeat(np.cumsum(days), days) - np.arange(days.sum()) - 1
    spread = records.take(used.repeat(days))
    shares = (rise[used] / days).repeat(days)
    return replace(spread, time=spread.time - back, usage=shares).in_order()
