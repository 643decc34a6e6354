"""What openpyxl's streaming reader misses: strict OOXML, formulas without results, and merges."""

import io
import re
import zipfile

from bayes_irl.reading.files.table import UNCALCULATED

WORKBOOK = "xl/workbook.xml"
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HAS_FORMULA = re.compile(rb"f(?<=[<:]f)[ />]")
_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>(?:\s[^<>]*)?)(?<!/)>\s*<(?P=prefix)f\b[^<>]*"
    rb"(?:/>|>[^<]*</(?P=prefix)f>)\s*(?:<(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<value>[^<]*)<[^>]*>)?"
)


def mended(archive: zipfile.ZipFile) -> io.BytesIO:
    """A copy in transitional OOXML, in which a formula without a result is UNCALCULATED."""
    book = archive.read(WORKBOOK)
    asks_to_calculate = re.search(rb"""fullCalcOnLoad=["'](1|true)""", book)
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as package:
        for name in dict.fromkeys(archive.namelist()):
            xml = archive.read(name)
            if _STRICT.search(book):
                xml = _STRICT.sub(_TRANSITIONAL, xml)
            if _HAS_FORMULA.search(xml):
                xml = _marked(xml, bool(asks_to_calculate))
            package.writestr(name, xml)
    return copy


def _marked(xml: bytes, asks_to_calculate: bool) -> bytes:
    """Programs that write formulas store no result, or else 0 and a request to calculate."""
    results = (cell["value"] for cell in _FORMULA_CELL.finditer(xml))
    are_placeholders = asks_to_calculate and all(result in (None, b"", b"0") for result in results)

    def mark(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, value = cell.groups()
        if not are_placeholders and (value or re.search(rb"""t=["']str""", attributes)):
            return cell[0]
        place = b"".join(re.findall(rb"""\sr=["']\w+["']""", attributes))
        text = UNCALCULATED.encode()
        return b'<%bc%b t="str"><%bv>%b</%bv>' % (prefix, place, prefix, text, prefix)

    return _FORMULA_CELL.sub(mark, xml)


def merged_ranges(xml: bytes) -> list[str]:
    return [cells.decode() for cells in _MERGED.findall(xml)]
