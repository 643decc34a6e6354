"""Excel workbooks.

They are read by openpyxl. Calamine is 19 times as fast, but it gives no number formats, so it
loses units, the zeros of 007 and midnight; it also rounds long ids and empties bare formulas.
"""

import itertools
import threading
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits, sheet_cells, sheet_xml
from bayes_irl.reading.files.header import (
    SAMPLE_ROWS,
    NumberedRow,
    Recognise,
    find_header,
    first_value,
)
from bayes_irl.reading.files.stacked import from_rows
from bayes_irl.reading.files.table import Table
from bayes_irl.reading.rules import Rules, option

_FILTERS = threading.Lock()  # warning filters are the process's, so threads must take turns


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return sheet_xml.WORKBOOK in archive.namelist()
    except zipfile.BadZipFile:
        return False


def read(path: Path, name: str, rules: Rules, recognise: Recognise) -> Table:
    """The named sheet, or else the visible one whose header names the most roles."""
    try:
        with _FILTERS, warnings.catch_warnings(), zipfile.ZipFile(path) as archive:
            warnings.filterwarnings("ignore", module=r"openpyxl\.")  # on styles and the like
            size = sum(member.file_size for member in archive.infolist())
            most = limits.unpacked(path.stat().st_size)
            limits.require_within(name, size, most, "bytes unpacked")
            return _read(archive, name, rules, recognise)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Save it again, or as CSV."
        ) from None


def _read(archive: zipfile.ZipFile, name: str, rules: Rules, recognise: Recognise) -> Table:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(sheet_xml.mended(archive), read_only=True, data_only=True)
    reader.read()
    sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
    titles = list(sheets) if rules.sheet else _likeliest(sheets, recognise)
    title = rules.sheet or titles[0]
    if title not in sheets or (len(titles) > 1 and not rules.sheet):
        shown = (repr(t) + ("" if _is_visible(sheets[t]) else " (hidden)") for t in titles)
        raise InputError(
            f"{name} has the sheets {', '.join(shown)}. Choose the one with the usage with "
            f"{option('sheet', 'NAME')}, or save the sheet as a file of its own."
        )
    name = f"{name}, sheet {title!r}" if len(sheets) > 1 else name
    table = from_rows(name, "row", _rows(sheets[title], name), recognise, rules.table)
    members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    merged = sheet_xml.merged_ranges(reader.archive.read(members[title]))
    cells = _finished(table, merged)
    return replace(table, cells=cells, from_sheet=True, from_1904=reader.wb.epoch.year == 1904)


def _is_visible(sheet: Any) -> bool:
    return sheet.sheet_state not in ("hidden", "veryHidden")


def _likeliest(sheets: dict[str, Any], recognise: Recognise) -> list[str]:
    """The best visible sheets. If they hold no table, also the hidden ones that may."""
    ranks = {}
    for title, sheet in sheets.items():
        sample = list(itertools.islice(_rows(sheet, title), SAMPLE_ROWS))
        score = find_header(sample, recognise).score
        ranks[title] = (score.roles, score.width > 0)
    visible = [title for title in sheets if _is_visible(sheets[title])] or list(sheets)
    best = max(ranks[title] for title in visible)
    hidden = [title for title in sheets if best[0] < 2 <= ranks[title][0]]
    return [title for title in visible if ranks[title] == best] + hidden


def _rows(sheet: Any, name: str) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # many exporters state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row) + 1
        limits.require_within(name, cells, limits.WORKBOOK_CELLS, "cells")
        yield NumberedRow(number, [*map(sheet_cells.text_of, row)])


def _finished(table: Table, merged: list[str]) -> pa.Table:
    """The cells, after the rules that need a whole column."""
    from openpyxl.utils import range_boundaries

    columns: list[list[Any]] = []
    for cells in table.cells.columns:
        texts = cells.to_pylist()
        if pc.any(pc.starts_with(cells, sheet_cells.LONG)).as_py():
            texts = sheet_cells.with_long_numbers(texts)
        if pc.any(pc.match_substring_regex(cells, r":\d\d\.\d{6}$")).as_py():
            texts = sheet_cells.without_drift(texts)
        columns.append(texts)
    for column, first_row, _, last_row in map(range_boundaries, merged):
        if column <= len(columns):
            _merge(columns[column - 1], first_row, last_row, table)
    headers = [header.lstrip(sheet_cells.LONG) for header in table.cells.column_names]
    return pa.table([pa.array(texts, pa.string()) for texts in columns], headers)


def _merge(texts: list[Any], first_row: int, last_row: int, table: Table) -> None:
    """Repeat a word down its merged cells. A number may be an amount, and is left to its role."""
    top, end = np.searchsorted(table.origin.numbers, [first_row, last_row + 1])
    if top == end or table.origin.numbers[top] != first_row or not texts[top]:
        return
    is_word = first_value([texts[top]]) is None
    texts[top + 1 : end] = [texts[top] if is_word else None] * (end - top - 1)
