"""The customers that a question is about, read as `read_usage` reads its customers table."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import arrow_types, cells, dates
from bayes_irl.reading.columns.customers import attributes_of
from bayes_irl.reading.columns.matching import match
from bayes_irl.reading.columns.recognition import recogniser
from bayes_irl.reading.columns.roles import NONE, Matched, headers_of
from bayes_irl.reading.columns.tidy import open_tables
from bayes_irl.reading.files.sources import from_frame, is_source, raw_tables
from bayes_irl.reading.files.table import Table
from bayes_irl.reading.rules import Rules

_ONCE = "List at least one customer, and each only once."
_NO_ROLES = dict.fromkeys(("plan", "end", "cycle_day"), NONE)  # these only shape the daily states


def as_label(given: object) -> str:
    """An id or a segment, spelled as the reader spells it: "1" for 1.0."""
    if not pd.api.types.is_scalar(given):
        raise InputError(f"Give one id or name here, not {type(given).__name__}.")
    return str(_ids([given])[0])


def read_customers(given: Any, attributes: Collection[str]) -> pd.DataFrame:
    """By id, from one id, several, or a table. A header among `attributes` plays no other role."""
    if isinstance(given, Mapping | os.PathLike) or (
        is_source(given) and not isinstance(given, str)
    ):
        table = _from_table(given, attributes)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        table = pd.DataFrame(index=_ids(list(given)))
    else:
        table = pd.DataFrame(index=[as_label(given)])
    if table.index.has_duplicates:
        raise InputError(f"{_ONCE} {table.index[table.index.duplicated()][0]!r} is repeated.")
    return table.rename_axis("customer")


def _ids(values: list[object]) -> pd.Index:
    if not values or not all(map(pd.api.types.is_scalar, values)):
        raise InputError(f"{_ONCE} Give their ids, or a frame with a row for each.")
    frame = pd.DataFrame({"customer": values})
    places, ids = cells.identifiers(from_frame(frame, "the customers").columns[0])
    return ids[places]


def _from_table(given: Any, attributes: Collection[str]) -> pd.DataFrame:
    is_indexed = isinstance(given, pd.DataFrame) and _indexed_by_id(given)
    if is_indexed and given.columns.empty:
        return pd.DataFrame(index=_ids(given.index.tolist()))
    matched = _matched(given, attributes)
    if is_indexed and "customer" not in matched:
        matched = _matched(given.rename_axis("customer"), attributes)
    if "customer" not in matched:
        raise InputError(
            f"{matched.table.name} has no column of ids; it has {headers_of(matched.table)}. Call "
            "that column, or the index, `customer`. Row numbers are not taken for ids."
        )
    places, ids = cells.identifiers(matched["customer"])
    table = attributes_of(matched, ids[places])
    if "start" not in matched or len(ids) == len(places):
        return table
    # A customer has a row for each of their plans, and the latest describes them.
    start = pd.Series(dates.read(matched["start"], Rules()).days)
    if pd.MultiIndex.from_arrays([places, start]).has_duplicates:
        return table
    return table.iloc[start.groupby(places, sort=False).idxmax().to_numpy()]


def _opened(given: Any) -> Table:
    recognise = recogniser("customers", {})
    table, *more = open_tables(given, "customers", recognise, Rules())
    if more:
        raise InputError(f"Give the customers as one table, not {1 + len(more)}.")
    if not table.skipped.keys() & {"total_rows", "heading_rows"} or isinstance(given, os.PathLike):
        return table
    # In a short list, an id or an age is easily the sum of those above it. Every row is a customer.
    (raw,) = raw_tables(given, "customers", recognise, Rules())
    columns = [*map(arrow_types.plain, raw.cells.schema, raw.cells.columns)]
    return replace(raw, cells=pa.table(columns, raw.cells.column_names), decimal=table.decimal)


def _matched(given: Any, attributes: Collection[str]) -> Matched:
    table = _opened(given)
    exact = {role: role for role in ("customer", "segment") if role in table.cells.column_names}
    mapping = _NO_ROLES | exact
    matched = match(table, "customers", mapping)
    taken = {
        role: NONE
        for role, column in matched.roles.items()
        if column.header in attributes and role not in exact
    }
    return match(table, "customers", mapping | taken) if taken else matched


def _indexed_by_id(frame: pd.DataFrame) -> bool:
    """Numbers with no name may be what is left of the row numbers."""
    index = frame.index
    return index.nlevels == 1 and (bool(index.name) or not pd.api.types.is_numeric_dtype(index))
