"""Bringing usage tables to one shape: a row for each amount, and one table for all files."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, numerals, units
from bayes_irl.reading.columns.arrow_types import stacked
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import is_date
from bayes_irl.reading.columns.roles import FILE, NONE, SLOT, Matched, match, naming, spelling
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Column, Origin, Table

SLOT_COLUMN = "(time slot)"
ONE_CUSTOMER = "customer"  # the id of the only one, where a table names none


class _Headed(NamedTuple):
    """A column that is not yet part of a table."""

    header: str
    cells: pa.Array | pa.ChunkedArray


def long_table(tables: list[Table], mapping: Mapping[str, str]) -> Matched:
    """All the usage tables as one, with a row for each amount and its columns' roles."""
    parts = [_lengthened(match(table, "usage", mapping), mapping) for table in tables]
    if mapping.get("customer") == FILE:
        parts = [_with_file_as_customer(part) for part in parts]
    return parts[0] if len(parts) == 1 else _joined(parts)


def _assembled(table: Table, roles: Mapping[str, _Headed], others: list[_Headed]) -> Matched:
    """`table` with these columns in place of its own."""
    columns = [*roles.values(), *others]
    contents = pa.table([c.cells for c in columns], [c.header for c in columns])
    table = replace(table, cells=contents)
    by_role = dict(zip(roles, table.columns, strict=False))
    return Matched(table, by_role, others=table.columns[len(roles) :])


def _with_file_as_customer(matched: Matched) -> Matched:
    table = matched.table
    stem = Path(table.name).name.partition(".")[0]
    roles = {role: _Headed(c.header, c.cells) for role, c in matched.roles.items()}
    roles["customer"] = _Headed("customer", pa.repeat(stem, len(table)))
    return _assembled(table, roles, [_Headed(c.header, c.cells) for c in matched.others])


def _lengthened(matched: Matched, mapping: Mapping[str, str]) -> Matched:
    """A column for each day, or for each time slot, becomes a row for each."""
    table = matched.table
    days = [] if "date" in matched else [c for c in matched.others if is_date(c.header)]
    slots = [c for c in matched.others if re.fullmatch(SLOT, c.header)]
    wide = days or (slots if len(slots) > 1 else [])
    if not wide or ("usage" in mapping and "usage" in matched):
        return matched
    stray = [c for c in matched.others if re.fullmatch(r"[\d\W]{6,}", c.header) and c not in days]
    if days and stray:
        raise InputError(
            f"{table.name}: the header {stray[0].header!r} is not a date, as the others are. "
            "Correct it."
        )
    limits.require_within(table.name, len(table) * len(wide), limits.ROWS, "values")
    rows = np.tile(np.arange(len(table)), len(wide))
    which = np.repeat(np.arange(len(wide)), len(table))
    word = table.origin.places[0].rpartition(" ")[2]
    origin = Origin(
        tuple(f"{table.name}, column {c.header!r}, {word}" for c in wide),
        which,
        table.origin.numbers[rows],
    )
    headers = pa.array([c.header for c in wide]).take(which)
    roles = {role: _Headed(c.header, c.cells.take(rows)) for role, c in matched.roles.items()}
    roles["usage"] = _Headed("usage", stacked([c.cells for c in wide]))
    others = [_Headed(c.header, c.cells.take(rows)) for c in matched.others if c not in wide]
    if days:
        roles["date"] = _Headed("date", headers)
    else:  # numbered, as a slot comes twice when the clocks go back
        slot_names = pa.array([f"slot {k}" for k in range(len(wide))])
        others.append(_Headed(SLOT_COLUMN, slot_names.take(which)))
    note = (
        f"{table.name} has a column for each of {len(wide)} {'days' if days else 'time slots'}; "
        "each cell counts as a row."
    )
    if "usage" in matched:
        note += f" Its {matched['usage'].header!r} was not used."
    return _assembled(replace(table.noting(note), origin=origin), roles, others)


def _joined(parts: list[Matched]) -> Matched:
    """The files' rows, one file after another. They must agree in roles and unit."""
    first = parts[0]
    for part in parts[1:]:
        for role in set(first.roles) ^ set(part.roles):
            lacking, having = (first, part) if role in part else (part, first)
            raise InputError(
                f"{lacking.table.name} has no {role} column, but {having.table.name} has. Give "
                "only usage files, all with the same columns."
            )
        unit = units.in_header(part["usage"].header)
        if unit.casefold() != units.in_header(first["usage"].header).casefold():
            raise InputError(
                f"{part.table.name} has {part['usage'].header!r} and {first.table.name} has "
                f"{first['usage'].header!r}. Put them in one unit."
            )
    tables = [part.table for part in parts]
    limits.require_within("The usage", sum(map(len, tables)), limits.ROWS, "rows")
    roles = {
        role: _Headed(c.header, stacked([part[role].cells for part in parts]))
        for role, c in first.roles.items()
    }
    marks = {table.decimal for table in tables} - {None}
    if len(marks) > 1:  # each file by its own convention
        found = [numerals.numbers(part["usage"]) for part in parts]
        roles["usage"] = _Headed(first["usage"].header, pa.array(np.concatenate(found)))
    others = _stacked_others(parts)
    skipped = sum((Counter(table.skipped) for table in tables), Counter[str]())
    table = Table(
        name=f"{first.table.name} and {len(parts) - 1} more",
        cells=first.table.cells,
        origin=Origin.joined([table.origin for table in tables]),
        notes=tuple(note for table in tables for note in table.notes),
        decimal=marks.pop() if len(marks) == 1 else None,
        doubtful=any(table.doubtful for table in tables),
        skipped=dict(skipped),
    )
    return _assembled(table, roles, others)


def _stacked_others(parts: list[Matched]) -> list[_Headed]:
    """The columns without a role, matched by spelling, and empty for files that lack them."""
    by_name = [{spelling(c.header): c for c in part.others} for part in parts]
    headers = {name: c.header for own in by_name for name, c in own.items()}
    others = []
    for name, header in headers.items():
        pieces = [
            own[name].cells if name in own else pa.chunked_array([pa.nulls(len(part.table))])
            for own, part in zip(by_name, parts, strict=True)
        ]
        others.append(_Headed(header, stacked(pieces)))
    return others


def customers_of(matched: Matched, mapping: Mapping[str, str]) -> tuple[Integers, pd.Index]:
    """Each row's place among the customers' ids, and those ids."""
    if "customer" in matched:
        return cells.identifiers(matched["customer"])
    if mapping.get("customer") != NONE:
        _require_one_customer(matched)
    return np.zeros(len(matched.table), np.int64), pd.Index([ONE_CUSTOMER])


def _require_one_customer(matched: Matched) -> None:
    """Rows that share a time, and that some column or their files tell apart, may be several."""
    when = [matched[role] for role in ("cycle", "day", "days_left", "date") if role in matched]
    times = pd.DataFrame(
        {k: cells.names(column)[0] for k, column in enumerate(when or [matched["date"]])}
    )
    if times.duplicated().mean() < 0.25:
        return
    origin = matched.table.origin
    sole = f"if it is all one customer's, say so with --column 'customer={NONE}'"
    file_of_place, _ = pd.factorize(np.array([place.partition(", ")[0] for place in origin.places]))
    files = file_of_place[origin.source]
    if len(times.assign(file=files).drop_duplicates()) > 1.25 * len(times.drop_duplicates()):
        raise InputError(
            f"{matched.table.name} cover the same dates and name no customer. If each file is one, "
            f"use --column 'customer={FILE}'; {sole}."
        )
    if suspects := [repr(c.header) for c in matched.others if _may_be_ids(c, times)]:
        raise InputError(
            f"{matched.table.name} has no customer column, but {' or '.join(suspects)} may be one. "
            f"Name it with {naming('customer')}; {sole}."
        )


def _may_be_ids(column: Column, times: pd.DataFrame) -> bool:
    places, distinct = cells.names(column)
    if not 1 < len(distinct) <= len(places) / 2 or column.header == SLOT_COLUMN:
        return False
    if distinct.str.fullmatch(rf"{SLOT}|-?\d*[.,]\d+").any() or is_date(distinct[0]):
        return False
    return len(times.assign(id=places).drop_duplicates()) > 1.25 * len(times.drop_duplicates())
