"""Date columns that hold more than dates: "from … to …" periods, and dates as headings."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import Mask
from bayes_irl.reading.columns.dates import CLOCK, is_date
from bayes_irl.reading.files.table import Column

_OPENING = r"(?i)^\s*(?:(?:from|von|van|du|dal|del?) +)?"
_BETWEEN = (r" +(?:to|until|till|bis|tot|t/m|au|al?|à|-|~) +", r" *[–—] *", "/", "-")


class Period(NamedTuple):
    start: pa.ChunkedArray
    end: pa.ChunkedArray  # a date, a time or both


def split(column: Column) -> Period | None:
    """Both ends of each cell, if the first is a period. A cell that is none is its own start."""
    first = next(iter(column.first_texts(20)), "")
    if len(first) > 100 or (is_date(first) and not re.search(" [-–] ", first)):
        return None
    for between in _BETWEEN:
        pattern = rf"{_OPENING}(?P<start>.{{6,}}?){between}(?P<end>.{{4,}}?)\s*$"
        found = re.match(pattern, first)
        if found and is_date(found["start"]) and _is_time(found["end"]):
            parts = pc.extract_regex(column.cells, pattern)
            start = pc.coalesce(pc.struct_field(parts, "start"), column.cells)
            return Period(start, pc.struct_field(parts, "end"))
    return None


def _is_time(text: str) -> bool:
    return is_date(text) or bool(re.fullmatch(CLOCK, text))


def under_headings(column: Column) -> tuple[pa.ChunkedArray, Mask] | None:
    """If a date heads rows that give only their time: each row's stamp, and which are headings."""
    texts = column.first_texts(20)
    if not texts or not is_date(texts[0]) or not any(re.fullmatch(CLOCK, text) for text in texts):
        return None
    cells = pc.utf8_trim_whitespace(column.cells.cast(pa.string())).fill_null("")
    is_time = pc.match_substring_regex(cells, f"^{CLOCK}$")
    heading = pc.fill_null_forward(pc.if_else(is_time, None, cells))
    stamps = pc.if_else(is_time, pc.binary_join_element_wise(heading, cells, " "), cells)
    return stamps, ~np.asarray(is_time)
