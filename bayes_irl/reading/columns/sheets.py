"""What a workbook says of its numbers outside their cells: their units, and its first day."""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.reading.columns import numerals, unit_names
from bayes_irl.reading.files.table import LABEL, Column, Table

DATE_ROLES = ("date", "time", "until", "start", "end", "cycle_day")
_DAYS_1900_TO_1904 = 1462
_PRICE = rf"(?i)({numerals.CURRENCY})? ?(/|per\b)|(cents?|ct|c|pence|p)\b|¢"


def with_units_of_formats(table: Table) -> Table:
    """A number shown as 1.5 GB becomes that text. A label that is no unit, as °C, is left out."""
    columns = [_with_units(cells) for cells in table.cells.columns]
    return replace(table, cells=pa.table(columns, table.cells.column_names))


def _with_units(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    labelled = cells.filter(pc.match_substring(cells, LABEL))
    if not len(labelled):
        return cells
    label, *others = pc.unique(pc.replace_substring_regex(labelled, f"^.*{LABEL}", "")).to_pylist()
    # Labels that differ may be units that are not known, and such numbers must not be added.
    if others or _is_unit(label):
        return pc.replace_substring(cells, LABEL, " ")
    return pc.replace_substring_regex(cells, f"{LABEL}.*", "")


def _is_unit(label: str) -> bool:
    amount = label.partition("/")[0].strip()
    is_amount = unit_names.measures(amount) or unit_names.is_unit(label)
    return bool(is_amount or re.match(_PRICE, label))


def counted_from_1900(column: Column) -> Column:
    """The day numbers of a workbook that counts from 1904, as every other source has them."""
    texts = [
        str(float(text) + _DAYS_1900_TO_1904)
        if re.fullmatch(r"\d{5}(\.\d+)?", text or "")
        else text
        for text in column.cells.to_pylist()
    ]
    return replace(column, cells=pa.chunked_array([texts], pa.string()))
