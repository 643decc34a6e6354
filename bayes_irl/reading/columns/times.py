"""Columns that hold a time of day alone, and telling them from columns of dates."""

import re

import numpy as np
import pyarrow as pa

from bayes_irl.arrays import Floats
from bayes_irl.reading.columns import cells
from bayes_irl.reading.columns.dates import CLOCK, is_date
from bayes_irl.reading.files.table import Column


def holds_clock_times(column: Column) -> bool:
    """Whether its first cells are times of day without a date, or ranges of them."""
    texts = column.first_texts(20)
    is_text = bool(texts) and all(re.match(CLOCK, text) and not is_date(text) for text in texts)
    return is_text or pa.types.is_time(column.cells.type)


def holds_dates(column: Column) -> bool:
    """Whether its first cell is a date, begins as one, or is a number that may stand for one."""
    kind = column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return True
    first = next((str(cell).strip() for cell in column.cells[:20].to_pylist() if cell), "")
    begins_as_date = re.match(r"\D{0,5}\d{1,4}[-/.]\d\d?[-/.]\d\d", first)
    is_count = re.fullmatch(r"([3-7]\d{4}|20\d{6}|\d{10}|\d{13})([.,]\d+)?", first)
    return is_date(first) or bool(begins_as_date or is_count)


def holds_times(column: Column) -> bool:
    return holds_dates(column) or holds_clock_times(column)


def clock_times(column: Column) -> Floats:
    """Seconds into the day, NaN for a cell that is no time. Of a range, its start."""
    places, distinct = cells.names(column)
    distinct = distinct.str.replace(r"^(\d\d?)$", r"\1:00", regex=True)  # an hour's number
    parts = distinct.str.extract(f"^{CLOCK}")
    hour, minute, second = (parts[k].astype(float).to_numpy() for k in range(3))
    half = parts[3].str.lower().map({"a": 0.0, "p": 12.0}).to_numpy(float)
    hour = np.where(np.isnan(half), hour, hour % 12 + half)
    seconds = 3600 * hour + 60 * minute + np.nan_to_num(second)
    return np.append(np.where(seconds <= 86400, seconds, np.nan), np.nan)[places]
