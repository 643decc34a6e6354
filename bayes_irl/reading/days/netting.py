"""Negative rows as corrections, taken off the rows that they correct."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, starts_of_runs
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option

_WITHIN = 62  # days: a correction may come with the bill after next


def net(
    records: Records, without_duplicates: Callable[[Records], Records], column: Column, audit: Audit
) -> Records:
    """Records, which are in order, with none negative and each customer's total kept.

    A correction has the id and time of the row that it corrects, and a row may be reversed and then
    written again. So duplicates are looked for after reversals, and among rows of one sign.
    """
    is_reversed, is_negative = _reversed_on_the_day(records), records.usage < 0
    kept = np.zeros(records.row.max() + 1, bool)
    kept[records.row[is_reversed]] = True
    for rows in (~is_reversed & is_negative, ~is_reversed & ~is_negative):
        if rows.any():
            kept[without_duplicates(records.take(rows)).row] = True
    audit.mark("negative_netted", records.row[is_negative & kept[records.row]])
    records = replace(records, usage=np.where(is_reversed, 0.0, records.usage))
    records = records.take(kept[records.row])

    usage, opens = records.usage.copy(), starts_of_runs(records.customer, records.time)
    day = np.cumsum(opens) - 1
    is_overdrawn = np.bincount(day, usage) < -1e-9 * np.bincount(day, np.abs(usage))
    for at in np.flatnonzero(is_overdrawn[day] & (usage < 0)).tolist():
        _take_off_earlier(records, usage, at, column)
        audit.counts["netted_earlier"] += 1
    used = np.bincount(day, np.maximum(usage, 0))
    share_left = np.maximum(np.bincount(day, usage), 0) / np.where(used > 0, used, 1)
    return replace(records, usage=np.maximum(usage, 0) * share_left[day])


def _reversed_on_the_day(records: Records) -> Mask:
    """The rows that cancel in pairs."""
    size = np.abs(records.usage)
    rows = pd.DataFrame({"customer": records.customer, "time": records.time, "size": size})
    rows = rows[np.isin(size, size[records.usage < 0])]
    keys = [rows.customer, rows.time, rows["size"], records.usage[rows.index] < 0]
    in_pairs = rows.assign(turn=rows.groupby(keys).cumcount()).duplicated(keep=False)
    is_reversed = np.zeros(len(records), bool)
    is_reversed[rows.index[in_pairs]] = True
    return is_reversed


def _take_off_earlier(records: Records, usage: Floats, at: int, column: Column) -> None:
    """Off the latest row of its size, else the latest that is larger, else the latest rows."""
    first, stop = np.searchsorted(records.customer, records.customer[at] + np.arange(2))
    today = records.time[at]
    span = np.searchsorted(records.time[first:stop], [today - _WITHIN, today + 1])
    earlier, owed = usage[first:stop][slice(*span)][::-1], -usage[at]
    usage[at] = 0.0
    for fits in (earlier == owed, earlier > owed):
        if fits.any():
            earlier[fits.argmax()] -= owed
            return
    available = np.maximum(earlier, 0)
    if available.sum() < owed * (1 - 1e-9):
        column.fail(
            records.row[at],
            f"takes back more than the customer used in the {_WITHIN} days up to it. Add the rows "
            f"that it corrects, or use {option('negative', 'drop|zero')}.",
        )
    earlier -= np.diff(np.minimum(np.cumsum(available), owed), prepend=0)
