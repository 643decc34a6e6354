"""Rows that last several days, shared among those days by the time spent in each."""

from dataclasses import replace

import numpy as np

from bayes_irl.arrays import Floats, Mask
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import DAY
from bayes_irl.usage.daily import PACK, ROUNDED

_TELLING = 20  # rows: if so many are expected and none comes, the export has stopped


def spread(records: Records, starts: Floats, lengths: Floats, audit: Audit) -> Records:
    """By row of the table: seconds into its first day, and its seconds if it is long, else NaN."""
    is_long = ~np.isnan(lengths[records.row])
    if not is_long.any():
        return records
    begins = np.where(is_long, starts[records.row], 0.0)
    length = np.where(is_long, lengths[records.row], DAY)
    days = np.ceil((begins + length) / DAY).astype(np.int64)
    record = np.repeat(np.arange(len(records)), days)
    later = np.arange(len(record)) - np.repeat(np.cumsum(days) - days, days)

    def shares(amounts: Floats) -> Floats:
        def up_to(day: np.ndarray) -> Floats:
            return amounts[record] * np.clip((day * DAY - begins[record]) / length[record], 0, 1)

        return up_to(later + 1) - up_to(later)

    pieces = records.take(record)
    extras = dict(pieces.extras)
    for name in extras:
        if name.startswith(ROUNDED):
            extras[name] = shares(records.extras[name])
        elif name in (PACK, "quota_left"):  # these are of the row's start
            extras[name] = np.where(later == 0, extras[name], 0.0 if name == PACK else np.nan)
    pieces = replace(pieces, time=pieces.time + later, usage=shares(records.usage), extras=extras)
    audit.mark("rows_spread", records.row[is_long])
    audit.counts["days_estimated"] = int(days[is_long].sum())
    is_beyond = _beyond_the_export(records, pieces)
    audit.counts["shares_beyond"] = int(is_beyond.sum())
    return pieces.without(is_beyond).in_order()


def _beyond_the_export(records: Records, pieces: Records) -> Mask:
    """A row may outlast a file that was cut by its rows' starts. The others did not fall idle."""
    last_start = records.time.max()
    is_later = pieces.time > last_start
    of_others = ~np.isin(records.customer, pieces.customer[is_later])
    rows_a_day = of_others.sum() / (last_start - records.time.min() + 1)
    return is_later & (rows_a_day * (pieces.time.max() - last_start) > _TELLING)
