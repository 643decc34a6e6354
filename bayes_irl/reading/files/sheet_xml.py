"""What a sheet's XML holds that openpyxl's streaming reader does not tell."""

import re
import zipfile
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

_REFERENCE = rb"([A-Z]{1,3})(\d+)"
_MERGED = re.compile(rb'mergeCell\s+ref=["\']' + _REFERENCE + b":" + _REFERENCE)
_HAS_FORMULA = re.compile(rb"[<:]f[ />]")
_FORMULA_CELL = re.compile(
    rb"<(?:\w+:)?c\s(?P<attributes>[^<>]*)(?<!/)>\s*<(?:\w+:)?f\b[^<>]*"
    rb"(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>(?P<value>[^<]*))?"
)


class Cell(NamedTuple):
    row: int  # from 1
    column: int  # from 0


class Merged(NamedTuple):
    """Cells merged downwards, from `top` to `last_row`."""

    top: Cell
    last_row: int


class Markup(NamedTuple):
    uncalculated: list[Cell]
    merged: list[Merged]


def markup(archive: zipfile.ZipFile, title: str) -> Markup:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    xml = archive.read(_member(archive, book, title))
    merged = [
        Merged(_cell(letters, first), int(last))
        for letters, first, _, last in _MERGED.findall(xml)
        if int(last) > int(first)
    ]
    has_formulas = (b"f>" in xml or b"f " in xml) and _HAS_FORMULA.search(xml)
    return Markup(_uncalculated(xml, book) if has_formulas else [], merged)


def _member(archive: zipfile.ZipFile, book: ElementTree.Element, title: str) -> str:
    sheet = next(one for one in book.iterfind(".//{*}sheet") if one.get("name") == title)
    link = next(value for name, value in sheet.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
    return str(PurePosixPath("/xl", target)).lstrip("/")


def _cell(letters: bytes, digits: bytes) -> Cell:
    from openpyxl.utils import column_index_from_string

    return Cell(int(digits), column_index_from_string(letters.decode()) - 1)


def _uncalculated(xml: bytes, book: ElementTree.Element) -> list[Cell]:
    """Programs that write formulas store no result, or else 0 and a request to calculate."""
    formulas = [(found["attributes"], found["value"]) for found in _FORMULA_CELL.finditer(xml)]
    settings = book.find("{*}calcPr")
    asks = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
    placeholders = asks and all(value in (None, b"", b"0") for _, value in formulas)
    cells = []
    for attributes, value in formulas:
        is_empty_text = not value and re.search(rb"""t=["']str""", attributes)
        if placeholders or not (value or is_empty_text):
            place = re.search(rb"""\br=["']""" + _REFERENCE, attributes)
            if place is None:
                raise ValueError("it has formulas that were never calculated")
            cells.append(_cell(*place.groups()))
    return cells
