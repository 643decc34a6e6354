"""Each row's usage in one unit, wherever the table states its own."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bayes_irl.arrays import Floats, Mask
from bayes_irl.reading.columns import (
    cells,
    durations,
    headers,
    numerals,
    overflow,
    unit_names,
    units,
)
from bayes_irl.reading.columns.roles import NONE, Matched, gigawords_role, naming, unit_role
from bayes_irl.reading.columns.selection import choosing
from bayes_irl.reading.columns.unit_names import UNITS, amount_of
from bayes_irl.reading.files.table import Column, Table
from bayes_irl.reading.rules import Rules, option

_MOST_UNITS = 500  # in one column


class Amounts(NamedTuple):
    """A column's values in the usage's unit. Those of a `rate`, such as kW, are per hour."""

    column: Column
    values: Floats
    rate: str | None


class _Written(NamedTuple):
    """The rows whose values are written in one unit. None stands for all."""

    unit: str
    rows: Mask | None
    row: int  # the first of them


def unit_in_title(table: Table) -> str:
    """The one unit that the rows above the header give, beside or below a label such as Unit."""
    found = set()
    for number, row in enumerate(table.title):
        below = table.title[number + 1] if number + 1 < len(table.title) else ()
        for place, cell in enumerate(row):
            label, _, rest = cell.partition(":")
            if headers.names_unit(label):
                near = [rest, *row[place + 1 : place + 2], *below[place : place + 1]]
                found |= {text.strip() for text in near if unit_names.is_unit(text.strip())}
    return found.pop() if len(found) == 1 else ""


def unit_of(table: Matched, rules: Rules) -> str | None:
    """The unit to count in: the user's, else the usage's own. Of a column's, the smallest."""
    if rules.unit:
        return amount_of(rules.unit) if unit_names.is_unit(rules.unit) else rules.unit
    for role in table.usage_roles:
        column = table[role]
        if durations.held_in(column):
            return unit_names.known(unit_names.in_header(column.header)) or "seconds"
        if (in_cells := units.in_cells(column)) is not None:
            return amount_of(in_cells) if unit_names.is_unit(in_cells) else None
        if in_header := unit_names.in_header(column.header):
            return amount_of(in_header)
        if unit_role(role) in table and (listed := _listed_units(table[unit_role(role)])):
            return min(listed, key=_order_of_size)
    return None


def _listed_units(column: Column) -> list[str]:
    texts = cells.distinct(column)[:_MOST_UNITS]
    return [amount_of(unit_names.in_cell(text)) for text in texts if not _is_blank(text)]


def _is_blank(text: str) -> bool:
    return not text or bool(re.fullmatch(numerals.BLANK, text))


def _order_of_size(name: str) -> float:
    unit = UNITS.get(name)
    return unit.size * 1000**unit.kilo_power if unit else np.inf


def read(table: Matched, role: str, converter: units.Converter, rules: Rules) -> Amounts:
    column = table[role]
    found = numerals.quantities(column)
    if gigawords_role(role) in table:
        whole = overflow.whole_counts(found.values, table[gigawords_role(role)])
        found = replace(found, values=whole)
    in_header = unit_names.in_header(column.header)
    given = rules.unit if rules.unit and unit_names.rate(rules.unit) else ""
    groups = list(_by_cell(found))
    if unit_role(role) in table:
        groups = _by_unit_column(table[unit_role(role)], found, groups, in_header, converter, rules)
    values = found.values
    rates: dict[bool, str] = {}
    for group in groups:
        written = group.unit or in_header or given
        factor, is_rate = _factor(column, group.row, written, converter)
        rates[is_rate] = written
        if len(rates) > 1:
            column.fail(
                group.row,
                f"is among both amounts and rates in {rates[True]}. Keep the rows of one kind.",
            )
        if factor != 1:
            values = values * (factor if group.rows is None else np.where(group.rows, factor, 1))
    return Amounts(column, values, rates.get(True))


def _in_use(values: Floats) -> Mask:
    """Nothing and zero are the same in any unit."""
    return np.isfinite(values) & (values != 0)


def _by_cell(found: numerals.Quantities) -> Iterator[_Written]:
    if len(found.units) == 1:
        yield _Written(found.units[0], None, 0)
        return
    in_use = _in_use(found.values)
    for number, unit in enumerate(found.units):
        if (rows := (found.unit == number) & in_use).any():
            yield _Written(units.without_period(unit), rows, int(rows.argmax()))


def _by_unit_column(
    column: Column,
    found: numerals.Quantities,
    by_cell: list[_Written],
    in_header: str,
    converter: units.Converter,
    rules: Rules,
) -> list[_Written]:
    """A cell's own unit stands. Bare numbers have the one in `column`."""
    bare = _in_use(found.values) & (np.array(found.units) == "")[found.unit]
    groups = _by_text(column, bare)
    stated = [group for group in groups if group.unit]
    for group in stated:
        _require_like(column, stated[0], group)
    for group in stated:
        if in_header and _usual(in_header) != _usual(group.unit):
            column.fail(
                group.row,
                f"contradicts the {in_header} in the usage's header. Correct one, or ignore the "
                f"column with {naming('unit', NONE)}.",
            )
        if not rules.unit:
            _require_no_smaller(column, group, converter.unit)
    for group in groups:
        if not group.unit and len({_usual(one.unit) for one in stated}) > 1:
            column.fail(group.row, "must give the unit, as other rows differ in theirs.")
    if len(stated) > 1 and not rules.unit:
        converter.notes.append(
            f"Column {column.header!r} has several units. Usage, and plans that name no unit, are "
            f"in {converter.unit}; to change that, use {option('unit', 'NAME')}."
        )
    only = stated[0].unit if stated else ""
    return [
        *(group for group in by_cell if group.unit),
        *(group._replace(unit=group.unit or only) for group in groups),
    ]


def _by_text(column: Column, bare: Mask) -> list[_Written]:
    """The `bare` rows by the text of their cell, in order of their first."""
    is_constant = pc.all(pc.equal(column.cells, column.cells[0]), skip_nulls=False).as_py()
    places, distinct = cells.names(column.head(1) if is_constant else column)
    column.refuse(
        places >= _MOST_UNITS, f"is one of over {_MOST_UNITS} units. Name the right column."
    )
    groups = []
    for place, text in [*enumerate(distinct), (-1, "")]:
        if (rows := bare & (places == place)).any():
            unit = "" if _is_blank(text) else unit_names.in_cell(text)
            groups.append(_Written(unit, rows, int(rows.argmax())))
    return sorted(groups, key=lambda group: group.row)


def _usual(written: str) -> tuple[float, str]:
    count, word = unit_names.counted(written)
    return count, (unit_names.known(word) or word).casefold()


def _kind(written: str) -> tuple[str, bool]:
    """Units convert to each other if this is the same."""
    amount = amount_of(written)
    is_rate = unit_names.rate(unit_names.counted(written)[1]) is not None
    return unit_names.measures(amount) or amount.casefold(), is_rate


def _require_like(column: Column, first: _Written, other: _Written) -> None:
    is_bits_or_bytes = {first.unit[1:], other.unit[1:]} == {"b", "B"}  # Mb beside MB
    if _kind(first.unit) != _kind(other.unit) or is_bits_or_bytes:
        first_text = str(column.cells[first.row]).strip()
        column.fail(
            other.row,
            f"cannot be added to the {first.unit} of other rows. Choose the rows of one kind, as "
            f"with {choosing(column.header, first_text)}.",
        )


def _require_no_smaller(column: Column, group: _Written, unit: str | None) -> None:
    """Data in partitions have their unit from the first rows, which may lack the smallest."""
    own = amount_of(group.unit)
    alike = unit_names.measures(own) == unit_names.measures(unit)
    if alike and _order_of_size(own) < _order_of_size(unit or ""):
        column.fail(
            group.row,
            f"is not the {unit} of the first rows. Say which unit to count in with "
            f"{option('unit', 'NAME')}.",
        )


def _factor(
    column: Column, row: int, written: str, converter: units.Converter
) -> tuple[float, bool]:
    """What a value must be multiplied by, and whether it is a rate."""
    if not written or written == converter.unit:
        return 1.0, False
    count, word = unit_names.counted(written)
    if rate := unit_names.rate(word):
        return count * converter.size(column, row, rate.amount) * 3600 / rate.seconds, True
    if count != 1:
        converter.notes.append(f"Values in {written!r} were multiplied by {count:g}.")
    return count * converter.size(column, row, word), False
