"""Taking out what spreadsheets leave around the data: empty rows and columns, units, totals."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import Mask
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import arrow_types, numerals, sheets, unit_names
from bayes_irl.reading.columns.dates import is_date
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.header import Recognise, first_value
from bayes_irl.reading.files.sources import Source, raw_tables
from bayes_irl.reading.files.table import UNCALCULATED, Column, Table
from bayes_irl.reading.rules import Rules

_TOTAL = re.compile(
    r"(?i)\W*(grand )?(totals?|sum|summe|gesamt(summe)?|totaal|totale|somme|suma)\b.{0,20}"
)


def open_tables(
    source: Source, what: str, recognise: Recognise, rules: Rules, besides: Iterable[object] = ()
) -> list[Table]:
    """A tidied table for each file or frame that has rows. The arguments are `raw_tables`'s."""
    tables = [tidy(table, rules) for table in raw_tables(source, what, recognise, rules, besides)]
    if not any(map(len, tables)):
        name = tables[0].name if tables else source
        raise InputError(f"{name} has no rows. Check that it is the right {what} table.")
    return [table for table in tables if len(table)]


def tidy(table: Table, rules: Rules) -> Table:
    """Without empty rows, blank columns or a last row of totals, and with its decimal mark."""
    limits.require_within(table.name, len(table), limits.ROWS, "rows")
    if table.from_sheet:
        table = sheets.with_units_of_formats(table)
    arrays = map(arrow_types.plain, table.cells.schema, table.cells.columns)
    headers = (" ".join(header.split()) for header in table.cells.column_names)
    kept = [(h, a) for h, a in zip(headers, arrays, strict=True) if h or not _is_empty(a).all()]
    cells = pa.table([array for _, array in kept], [header for header, _ in kept])
    table = replace(table, cells=cells)
    if not len(table):
        return table
    empty = np.flatnonzero(_is_empty(cells.column(0)))
    for column in cells.columns[1:]:
        if len(empty):
            empty = empty[_is_empty(column.take(empty))]
    if len(empty):
        table = replace(
            table.take(np.delete(np.arange(len(table)), empty)),
            skipped=table.skipped | {"empty_rows": len(empty)},
        )
    if len(table) > 1:
        table = _with_units_in_header(table)
    mark = {"point": ".", "comma": ","}.get(rules.decimal or "")
    table = replace(table, decimal=mark or numerals.mark_in(table))
    if len(table) > 1 and _ends_in_totals(table):
        table = table.noting(
            f"{table.origin(len(table) - 1)} is a row of totals, and was set aside."
        )
        origin = table.origin.take(slice(-1))
        table = replace(
            table, cells=table.cells[:-1], origin=origin, skipped=table.skipped | {"total_rows": 1}
        )
    return table


def _is_empty(cells: pa.ChunkedArray) -> Mask:
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        blank = pc.or_(pc.equal(pc.binary_length(cells), 0), pc.ascii_is_space(cells))
        return np.asarray(blank.fill_null(True))
    return np.asarray(cells.is_null(nan_is_null=True))


def _with_units_in_header(table: Table) -> Table:
    """A first row without values, and with a unit above numbers, is part of the header."""
    if not all(column.is_text for column in table.columns):
        return table
    first = [(column.cells[0].as_py() or "").strip(" ()[]") for column in table.columns]
    if first_value(first) is not None:
        return table
    headers = [
        f"{column.header} ({text})" if _is_unit_of(column, text, not first[0]) else column.header
        for column, text in zip(table.columns, first, strict=True)
    ]
    if headers == table.cells.column_names:
        return table
    return replace(
        table,
        cells=table.cells[1:].rename_columns(headers),
        origin=table.origin.take(slice(1, None)),
        skipped=table.skipped | {"heading_rows": table.skipped.get("heading_rows", 0) + 1},
    )


def _is_unit_of(column: Column, text: str, may_be_unknown: bool) -> bool:
    """Any word may be a unit in a row whose first cell is empty, as no row of data has it so."""
    is_known = unit_names.in_header(f"({text})") or re.search(numerals.CURRENCY, text)
    is_word = text.isalpha() and not re.fullmatch(numerals.BLANK, text)
    if not (is_known or (may_be_unknown and is_word)):
        return False
    return first_value(column.first_texts(20)[1:]) is not None


def _ends_in_totals(table: Table) -> bool:
    """A last row with no date, that is labelled a total or holds its columns' sums, or both.

    A label alone does not do in a full row: a customer may be called Total.
    """
    last = {}
    for column in table.columns:
        value = column.cells[-1].as_py()
        if value not in (None, "", UNCALCULATED):
            last[column] = str(value).strip()
    words = [text for text in last.values() if not re.fullmatch(r"\W*\d[\W\d]*\w{0,4}", text)]
    if any(map(is_date, last.values())):
        return False
    if words and not _TOTAL.fullmatch(words[0]):
        return False
    usual = min(_filled_cells(table, 0), _filled_cells(table, -2))
    sparse = len(last) < usual
    if words and sparse:
        return True
    return (bool(words) or sparse) and len(table) > 2 and any(map(_ends_in_its_sum, last))


def _filled_cells(table: Table, row: int) -> int:
    return sum(column.cells[row].as_py() not in (None, "") for column in table.columns)


def _ends_in_its_sum(column: Column) -> bool:
    try:
        values = numerals.quantities(column).values
    except InputError:
        return False
    return bool(values[-1] != 0 and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3))
