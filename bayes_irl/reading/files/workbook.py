"""Excel workbooks."""

import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.delimited import Recognise, Row, find_header, from_rows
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
            sheets = {
                s.title: s
                for s in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            }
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
        samples = {
            t: [row for _, row in itertools.islice(_rows(s, t), 60)] for t, s in sheets.items()
        }
        scores = {t: find_header(rows, recognise)[1] for t, rows in samples.items()}
        best = max(scores.values())
        titles = [
            t for t, (roles, width) in scores.items() if roles == best[0] and (width or not best[1])
        ]
        sheet = titles[0] if len(titles) == 1 else None
    if sheet not in sheets:
        raise InputError(
            f"{path} has the sheets {', '.join(map(repr, titles))}. Choose the one with the usage "
            f"with {option('sheet', 'NAME')}, or save the sheet as a file of its own."
        )
    return str(sheet)


def _rows(sheet: Any, name: str) -> Iterator[tuple[int, Row]]:
    sheet.reset_dimensions()  # many exporters state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        limits.require_within(name, cells := cells + len(row) + 1, limits.WORKBOOK_CELLS, "cells")
        yield number, [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool | None):
        return "" if value is None else str(int(value))
    if isinstance(value, int | float) and value == int(value) and abs(value) < 1e17:
        padded = set(cell.number_format or "") == {"0"}  # an id shown as 007
        return f"{int(value):0{len(cell.number_format) if padded else 0}}"
    text = str(value)
    # A stored 1.234 must not be taken for the text that can mean 1234.
    return (
        text + "0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text
    )
