"""Rows with the id of an earlier row: an event that was sent twice."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.arrays import Places
from bayes_irl.reading.columns import cells, headers
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days import hashing
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import SAMPLE
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules, option

_ID = "(id|uuid|guid|key)"
_OF_EVENT = rf"(usage|billing)?(event|transaction|txn|record|cdr|idempotency|dedup\w*){_ID}"
# One of these may have several rows, as a long session has.
_OF_SESSION = rf"(acct)?(session|call|request|message|row|reading|usage|unique)?{_ID}"


def settle(
    records: Records, matched: Matched, moments: Moments | None, rules: Rules, audit: Audit
) -> Records:
    """The records less those that repeat an event, unless the rules keep duplicates."""
    for column in matched.others:
        name = headers.spelling(column.header)
        is_plain = column.is_text or pa.types.is_integer(column.cells.type)
        if not is_plain or rules.duplicates == "keep" or not len(records):
            continue
        if re.fullmatch(_OF_EVENT, name):
            repeats = _repeated_events(records, column, rules)
        elif re.fullmatch(_OF_SESSION, name):
            repeats = _repeated_sessions(records, column, moments)
        else:
            continue
        if len(repeats):
            audit.mark("duplicates_dropped", records.row[repeats])
            audit.notes.append(f"Rows that repeat their {column.header!r} count as duplicates.")
            records = records.take(np.delete(np.arange(len(records)), repeats))
    return records


def _with_ids(records: Records, places: Places, column: Column) -> pd.DataFrame:
    """Those of these records that have an id, indexed by their places."""
    own = Column(column.header, column.cells.take(records.row[places]), column.table)
    codes, ids = cells.names(own)
    is_blank = np.append(ids.str.fullmatch(r"(?i)0|-1?|n/?a|null|none|nan|unknown"), True)[codes]
    frame = pd.DataFrame(
        {"customer": records.customer[places], "id": codes, "usage": records.usage[places]}, places
    )
    return frame[~is_blank & ~cells.rounded(own, codes, ids)]


def _repeated_events(records: Records, column: Column, rules: Rules) -> Places:
    shared = hashing.shared(hashing.of_cells(column.cells)[records.row])
    if not len(shared):
        return shared
    rows = _with_ids(records, shared, column)
    again = rows.duplicated(["customer", "id"])
    differs = again & ~rows.duplicated()
    if differs.sum() > 0.25 * (len(records) - again.sum()) + 1:  # it names a type of event
        return shared[:0]
    if differs.any() and rules.duplicates is None:
        column.fail(
            records.row[differs.idxmax()],
            "is the id of an earlier row too, but with other usage. Say whether to keep both or "
            f"drop the later one with {option('duplicates', 'keep|drop')}.",
        )
    return rows.index[again].to_numpy()


def _repeated_sessions(records: Records, column: Column, moments: Moments | None) -> Places:
    """Rows with the same id, time and usage, in a table where an id otherwise has one row."""

    def with_times(places: Places) -> pd.DataFrame:
        rows = _with_ids(records, places, column)
        own = rows.index.to_numpy()
        return rows.assign(
            time=moments.instants(records.row[own]) if moments else records.time[own]
        )

    rows = with_times(records.alike)
    repeats = rows.index[rows.duplicated()].to_numpy()
    if not len(repeats):
        return repeats
    sample = with_times(np.arange(min(len(records), SAMPLE))).drop_duplicates()
    return repeats[:0] if sample.duplicated(["customer", "id"]).mean() > 0.05 else repeats
