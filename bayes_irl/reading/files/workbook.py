"""Excel workbooks."""

import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.delimited import (
    SAMPLE_ROWS,
    NumberedRow,
    Recognise,
    find_header,
    from_rows,
)
from bayes_irl.reading.files.table import Table
from bayes_irl.reading.rules import option


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def read(path: Path, sheet: str | None, recognise: Recognise) -> Table:
    """The named sheet, or else the one whose header names the most roles."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.require_within(str(path), size, limits.unpacked(path.stat().st_size), "bytes unpacked")
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {worksheet.title: worksheet for worksheet in book.worksheets}
            title = _choose(path, sheets, sheet, recognise)
            name = f"{path}, sheet {title!r}" if len(sheets) > 1 else str(path)
            return from_rows(name, "row", _rows(sheets[title], name), recognise)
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


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool | None):
        return "" if value is None else str(int(value))
    if isinstance(value, int | float) and value == int(value) and abs(value) < 1e17:
        padded = set(cell.number_format or "") == {"0"}  # an id shown as 007
        return f"{int(value):0{len(cell.number_format) if padded else 0}}"
    text = str(value)
    # A stored 1.234 must not be taken for the text that can mean 1234.
    if isinstance(value, float) and text[-4:-3] == "." and "e" not in text:
        return text + "0"
    return text
