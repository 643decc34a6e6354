"""Excel workbooks."""

import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits, sheet_xml
from bayes_irl.reading.files.header import (
    SAMPLE_ROWS,
    NumberedRow,
    Recognise,
    find_header,
    first_value,
)
from bayes_irl.reading.files.sheet_xml import Cell, Merged
from bayes_irl.reading.files.stacked import from_rows
from bayes_irl.reading.files.table import UNCALCULATED, Table
from bayes_irl.reading.rules import Rules, option

_DIGITS = 15  # that a spreadsheet keeps of a number
_LONG = "\0"  # marks a whole number with more, until its whole column has been seen


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def read(path: Path, rules: Rules, recognise: Recognise) -> Table:
    """The named sheet, or else the one whose header names the most roles."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.require_within(str(path), size, limits.unpacked(path.stat().st_size), "bytes unpacked")
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {worksheet.title: worksheet for worksheet in book.worksheets}
            title = _choose(path, sheets, rules.sheet, recognise)
            name = f"{path}, sheet {title!r}" if len(sheets) > 1 else str(path)
            with zipfile.ZipFile(path) as archive:
                markup = sheet_xml.markup(archive, title)
            rows = _marked(_rows(sheets[title], name), markup.uncalculated)
            table = from_rows(name, "row", rows, recognise, rules.table)
            return _finished(table, markup.merged)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again, or as CSV."
        ) from None


def _choose(path: Path, sheets: dict[str, Any], sheet: str | None, recognise: Recognise) -> str:
    titles = list(sheets)
    if sheet is None:
        scores = {}
        for title, worksheet in sheets.items():
            sample = list(itertools.islice(_rows(worksheet, title), SAMPLE_ROWS))
            scores[title] = find_header(sample, recognise).score
        best = max(scores.values())
        titles = [
            title
            for title, score in scores.items()
            if score.roles == best.roles and (score.width or not best.width)
        ]
        sheet = titles[0] if len(titles) == 1 else None
    if sheet not in sheets:
        raise InputError(
            f"{path} has the sheets {', '.join(map(repr, titles))}. Choose the one with the usage "
            f"with {option('sheet', 'NAME')}, or save the sheet as a file of its own."
        )
    return str(sheet)


def _rows(sheet: Any, name: str) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # many exporters state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row) + 1
        limits.require_within(name, cells, limits.WORKBOOK_CELLS, "cells")
        yield NumberedRow(number, [_text(cell) for cell in row])


def _marked(rows: Iterator[NumberedRow], uncalculated: list[Cell]) -> Iterator[NumberedRow]:
    by_row: dict[int, set[int]] = {}
    for cell in uncalculated:
        by_row.setdefault(cell.row, set()).add(cell.column)
    for row in rows:
        if columns := by_row.get(row.number):
            cells = [UNCALCULATED if k in columns else text for k, text in enumerate(row.cells)]
            row = NumberedRow(row.number, cells)
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, str):
        return value
    if isinstance(value, bool | None):
        return "" if value is None else str(int(value))
    if isinstance(value, datetime.datetime):
        is_date = value.time() == datetime.time() and not _shows_time(cell.number_format)
        return str(value.date() if is_date else value)
    if isinstance(value, int | float) and value == int(value):
        if abs(value) >= 10**_DIGITS:
            return f"{_LONG}{int(value)}"
        padded = set(cell.number_format or "") == {"0"}  # an id shown as 007
        return f"{int(value):0{len(cell.number_format) if padded else 0}}"
    text = str(value)
    # A stored 1.234 must not be taken for the text that can mean 1234.
    if isinstance(value, float) and text[-4:-3] == "." and "e" not in text:
        return text + "0"
    return text


@lru_cache(maxsize=100)
def _shows_time(number_format: str | None) -> bool:
    codes = re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", number_format or "")
    return bool(re.search("[hHsS]", codes))


def _finished(table: Table, merged: list[Merged]) -> Table:
    by_column: dict[int, list[Merged]] = {}
    for span in merged:
        by_column.setdefault(span.top.column, []).append(span)
    columns = []
    for place, cells in enumerate(table.cells.columns):
        if place not in by_column and not pc.any(pc.starts_with(cells, _LONG)).as_py():
            columns.append(cells)
            continue
        texts = _long_numbers(cells.to_pylist())
        for span in by_column.get(place, []):
            _merge(texts, span, table)
        columns.append(pa.array(texts, pa.string()))
    headers = [header.lstrip(_LONG) for header in table.cells.column_names]
    return replace(table, cells=pa.table(columns, headers), from_sheet=True)


def _long_numbers(texts: list[Any]) -> list[Any]:
    """In full if any shows that the writer kept every digit; else as 1.2E+18, which is no id."""
    long = {text: int(text[1:]) for text in texts if text.startswith(_LONG)}
    if not long:
        return texts
    form = "{:.16E}" if all(map(_may_be_rounded, long.values())) else "{}"
    return [form.format(long[text]) if text in long else text for text in texts]


def _may_be_rounded(number: int) -> bool:
    is_cut = not str(abs(number))[_DIGITS:].strip("0")
    return is_cut or (abs(number) >= 2**53 and float(number) == number)


def _merge(texts: list[Any], span: Merged, table: Table) -> None:
    """Repeat a word down its merged cells. A number may be an amount, and is left to its role."""
    top, end = np.searchsorted(table.origin.numbers, [span.top.row, span.last_row + 1])
    if top == end or table.origin.numbers[top] != span.top.row or not texts[top]:
        return
    is_word = first_value([texts[top]]) is None
    texts[top + 1 : end] = [texts[top] if is_word else None] * (end - top - 1)
