"""Bringing usage tables to one shape: a row for each amount, and one table for all files."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import amounts, numerals, periods, unit_names
from bayes_irl.reading.columns.arrow_types import stacked
from bayes_irl.reading.columns.dates import is_date
from bayes_irl.reading.columns.headers import SLOT, spelling
from bayes_irl.reading.columns.matching import match
from bayes_irl.reading.columns.roles import FILE, Columns, Matched
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Origin, Table

SLOT_COLUMN = "(time slot)"


class _Headed(NamedTuple):
    """A column that is not yet part of a table."""

    header: str
    cells: pa.Array | pa.ChunkedArray


def long_table(tables: list[Table], mapping: Columns) -> Matched:
    """All the usage tables as one, with a row for each amount and its columns' roles."""
    parts = [_lengthened(match(table, "usage", mapping), mapping) for table in tables]
    parts = [_with_unit_of_title(_with_plain_dates(part)) for part in parts]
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


def _with_roles(matched: Matched, **changed: _Headed) -> Matched:
    roles = {role: _Headed(c.header, c.cells) for role, c in matched.roles.items()}
    others = [_Headed(c.header, c.cells) for c in matched.others]
    return _assembled(matched.table, roles | changed, others)


def _with_file_as_customer(matched: Matched) -> Matched:
    stem = Path(matched.table.name).name.partition(".")[0]
    return _with_roles(matched, customer=_Headed("customer", pa.repeat(stem, len(matched.table))))


def _with_unit_of_title(matched: Matched) -> Matched:
    """A unit given only above the header is put in the usage's header."""
    unit = amounts.unit_in_title(matched.table)
    if not unit or "usage" not in matched or "unit" in matched:
        return matched
    changed = {
        role: _Headed(f"{matched[role].header} ({unit})", matched[role].cells)
        for role in matched.usage_roles
        if not unit_names.in_header(matched[role].header)
    }
    return _with_roles(matched, **changed)


def _with_plain_dates(matched: Matched) -> Matched:
    """A period becomes its start and its end, and a time gets the date that heads it."""
    if "date" not in matched:
        return matched
    header = matched["date"].header
    if period := periods.split(matched["date"]):
        return _with_roles(
            matched, date=_Headed(header, period.start), until=_Headed(header, period.end)
        )
    if "usage" not in matched or not (found := periods.under_headings(matched["date"])):
        return matched
    stamps, is_heading = found
    matched["usage"].refuse(
        is_heading & ~np.isnan(numerals.quantities(matched["usage"]).values),
        "is beside a date that heads rows with times. If it is their total, empty it.",
    )
    dated = _with_roles(matched, date=_Headed(header, stamps))
    skipped = Counter(dated.table.skipped) + Counter(heading_rows=int(is_heading.sum()))
    table = replace(dated.table.take(np.flatnonzero(~is_heading)), skipped=dict(skipped))
    by_role = dict(zip(dated.roles, table.columns, strict=False))
    return Matched(table, by_role, others=table.columns[len(by_role) :])


def _lengthened(matched: Matched, mapping: Columns) -> Matched:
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
        slot_names = pa.array([f"{c.header} #{k}" for k, c in enumerate(wide)])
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
        for role in (set(first.roles) ^ set(part.roles)) - {"time", "until"}:
            lacking, having = (first, part) if role in part else (part, first)
            raise InputError(
                f"{lacking.table.name} has no {role} column, but {having.table.name} has. Give "
                "only usage files, all with the same columns."
            )
        for role in first.usage_roles:
            if _stated_unit(part[role].header) != _stated_unit(first[role].header):
                raise InputError(
                    f"{part.table.name} has {part[role].header!r} and {first.table.name} has "
                    f"{first[role].header!r}. Put them in one unit."
                )
    tables = [part.table for part in parts]
    limits.require_within("The usage", sum(map(len, tables)), limits.ROWS, "rows")
    roles = {
        role: _Headed(c.header, stacked([part[role].cells for part in parts]))
        for role, c in first.roles.items()
        if all(role in part for part in parts)
    }
    marks = {table.decimal for table in tables} - {None}
    if len(marks) > 1:  # each file by its own convention
        for role in first.usage_roles:
            found = [numerals.numbers(part[role]) for part in parts]
            roles[role] = _Headed(first[role].header, pa.array(np.concatenate(found)))
    others = _stacked_others(parts, set(roles))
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


def _stated_unit(header: str) -> str:
    return (unit_names.in_header(header) or unit_names.remark_in(header)).casefold()


def _stacked_others(parts: list[Matched], shared: set[str]) -> list[_Headed]:
    """The columns without a `shared` role, matched by spelling, and empty where files lack them."""
    by_name = []
    for part in parts:
        unshared = [column for role, column in part.roles.items() if role not in shared]
        by_name.append({spelling(c.header): c for c in (*unshared, *part.others)})
    headers = {name: c.header for own in by_name for name, c in own.items()}
    others = []
    for name, header in headers.items():
        pieces = [
            own[name].cells if name in own else pa.chunked_array([pa.nulls(len(part.table))])
            for own, part in zip(by_name, parts, strict=True)
        ]
        others.append(_Headed(header, stacked(pieces)))
    return others
