"""Rows that repeat another exactly: a doubled export, or two sessions that happen to be alike."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.arrays import Mask, Places, starts_of_runs
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days.ledger import Ledger
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.rules import Rules, option

_CHANCE = 0.02  # of sessions known only by their date may coincide
_SUNDAY = 6


def settle(
    records: Records, matched: Matched, moments: Moments | None, rules: Rules, ledger: Ledger
) -> Records:
    """The records, which are in order, less the repeats that are to be dropped.

    Unless the rules choose, a repeat is dropped if a time of day or a row id gives it away.
    """
    first = starts_of_runs(records.customer, records.time)
    if first.all():
        return records
    repeats = _repeats(records, first, matched)
    timed = moments is not None and moments.seconds is not None
    if moments and moments.seconds is not None and moments.offset is None and not rules.duplicates:
        # Without an offset, the hour in which the clocks go back comes twice.
        rows = records.row[repeats]
        dates = pd.DatetimeIndex(moments.days[rows].view("datetime64[D]"))
        possible_change = (dates.day_of_week == _SUNDAY) & dates.month.isin([4, 10, 11])
        night = possible_change & (moments.seconds[rows] <= 3 * 3600)
        ledger.mark("duplicates_kept", rows[night])
        repeats = repeats[~night]
    if not len(repeats):
        return records

    choice = rules.duplicates
    if choice is None and (timed or _has_row_ids(matched, len(repeats))):
        choice = "drop"
    sessions = len(records) - len(repeats) > 1.5 * first.sum()
    if choice is None and not (sessions and len(repeats) <= _CHANCE * len(records)):
        matched["usage"].fail(
            records.row[repeats[0]],
            f"is in a row that repeats another exactly ({len(repeats):,} do). Say whether such "
            f"rows are real with {option('duplicates', 'keep|drop')}.",
        )
    if choice == "drop":
        ledger.mark("duplicates_dropped", records.row[repeats])
        return records.take(np.delete(np.arange(len(records)), repeats))
    ledger.mark("duplicates_kept", records.row[repeats])
    return records


def _repeats(records: Records, first: Mask, matched: Matched) -> Places:
    """The records whose row equals an earlier one in every cell. `first` marks each day's first."""
    # Only rows with the same day and usage can be equal, and a hash finds those cheaply.
    day = np.cumsum(first).astype(np.uint64)
    mixed = pd.util.hash_array(records.usage) + day * np.uint64(0x9E3779B97F4A7C15)
    alike = np.flatnonzero(pd.Series(mixed).duplicated(keep=False) & (records.usage != 0))
    if not len(alike):
        return alike
    plain = [c.cells for c in matched.table.columns if not pa.types.is_nested(c.cells.type)]
    rows = {k: cells.take(records.row[alike]).to_pandas() for k, cells in enumerate(plain)}
    return alike[pd.DataFrame(rows).duplicated().to_numpy()]


def _has_row_ids(matched: Matched, repeats: int) -> bool:
    ids = [c for c in matched.others if c.header.casefold().endswith("id")]
    return any(len(c.cells.unique()) >= len(c.cells) - 1.5 * repeats for c in ids)
