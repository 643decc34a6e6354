"""Rows that repeat another: a doubled export, or two sessions that happen to be alike."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.arrays import Floats, Mask, Places, starts_of_runs
from bayes_irl.reading.columns import numerals
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days import clocks, events, hashing
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import SAMPLE, Series
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules, option

_CHANCE = 0.02  # of sessions known only by their date may coincide


def settle(
    records: Records, matched: Matched, moments: Moments | None, rules: Rules, audit: Audit
) -> Records:
    """The records, which are in order, less the repeats that are to be dropped."""
    records = events.settle(records, matched, moments, rules, audit)
    days = int(starts_of_runs(records.customer, records.time).sum())
    if days == len(records):
        return records
    if moments is not None and not _has_times(records, days, moments):
        moments = None
    records = _settle_exact(records, days, matched, moments, rules, audit)
    if moments is None or rules.duplicates == "keep":
        return records
    return _settle_intervals(records, matched, moments, rules, audit)


def _has_times(records: Records, days: int, moments: Moments) -> bool:
    """Dates are often written with a time of midnight. If a day's rows differ, it is no time."""
    if moments.seconds is None:
        return False
    if (moments.seconds > 0).any():
        return True
    return int(starts_of_runs(records.customer, records.time, records.usage).sum()) == days


def _settle_exact(
    records: Records,
    days: int,
    matched: Matched,
    times: Moments | None,
    rules: Rules,
    audit: Audit,
) -> Records:
    """Unless the rules choose, a repeat is dropped if a time of day or a row id gives it away."""
    alike = records.alike
    if times is not None and len(alike):  # comparing cells is slow, and few of these share a time
        instants = times.instants(records.row[alike])
        alike = alike[hashing.shared(hashing.of_numbers(records.usage[alike], instants))]
    repeats = alike[_repeat(records, alike, [*matched.roles.values(), *matched.others])]
    if times is not None and not rules.duplicates:
        excused = clocks.excused(records, repeats, times, rules.timezone)
        audit.mark("duplicates_kept", records.row[repeats[excused]])
        repeats = repeats[~excused]
    if not len(repeats):
        return records

    choice = rules.duplicates
    if choice is None and (times is not None or _has_row_ids(matched, len(repeats))):
        choice = "drop"
    sessions = len(records) - len(repeats) > 1.5 * days
    if choice is None and not (sessions and len(repeats) <= _CHANCE * len(records)):
        matched["usage"].fail(
            records.row[repeats[0]],
            f"is in a row that repeats another exactly ({len(repeats):,} do). Say whether such "
            f"rows are real with {option('duplicates', 'keep|drop')}.",
        )
    if choice == "drop":
        return _dropping(records, repeats, audit)
    audit.mark("duplicates_kept", records.row[repeats])
    return records


def _settle_intervals(
    records: Records, matched: Matched, times: Moments, rules: Rules, audit: Audit
) -> Records:
    """In a meter's series, an interval comes once, unless another column tells its rows apart."""
    sample = Series.of_records(records, times, SAMPLE)
    rows = np.diff(np.flatnonzero(sample.opens), append=len(sample.opens))
    # Sessions stamped by the hour may fill every hour too, but in numbers that vary.
    is_even = rows.max() <= 2 or np.bincount(rows).max() >= 0.75 * len(rows)
    if not (sample.is_regular and is_even):
        return records
    series = Series.of_records(records, times, None)
    is_shared = ~series.opens | np.append(~series.opens[1:], False)
    if not is_shared.any():
        return records
    shared = series.order[is_shared]
    when = [column for role, column in matched.roles.items() if role in ("customer", "until")]
    labels = [column for column in matched.others if not _is_measured(column)]
    again = _repeat(records, shared, [*when, *labels], series.instant[is_shared])
    repeats = shared[again & (records.usage[shared] != 0)]
    repeats = repeats[~clocks.excused(records, repeats, times, rules.timezone)]
    if len(repeats) and rules.duplicates is None:
        matched["date"].fail(
            records.row[repeats[0]],
            f"is the time of an earlier row too ({len(repeats):,} such rows), and no change of the "
            "clocks explains it. Say whether to add them up or drop the later ones with "
            f"{option('duplicates', 'keep|drop')}; if the clocks did go back, give --timezone.",
        )
    return _dropping(records, repeats, audit)


def _is_measured(column: Column) -> bool:
    """Whether it holds such as a cost or a temperature, which varies with the usage."""
    if not numerals.is_numeric(column):
        return False
    return bool(np.nansum(np.abs(numerals.numbers(column.head(200))) % 1))


def _dropping(records: Records, repeats: Places, audit: Audit) -> Records:
    if not len(repeats):
        return records
    audit.mark("duplicates_dropped", records.row[repeats])
    return records.take(np.delete(np.arange(len(records)), repeats))


def _repeat(
    records: Records, places: Places, columns: list[Column], instants: Floats | None = None
) -> Mask:
    """Which of these records equal an earlier one of them in these columns, and in any instant."""
    if not len(places):
        return np.zeros(0, bool)
    plain = [c.cells for c in columns if not pa.types.is_nested(c.cells.type)]
    rows = pd.DataFrame({k: c.take(records.row[places]).to_pandas() for k, c in enumerate(plain)})
    if instants is not None:
        rows["instant"] = instants
    return rows.duplicated().to_numpy()


def _has_row_ids(matched: Matched, repeats: int) -> bool:
    ids = [c for c in matched.others if c.header.casefold().endswith("id")]
    return any(len(c.cells.unique()) >= len(c.cells) - 1.5 * repeats for c in ids)
