"""A sheet's cells as text, which keeps what their number formats say."""

import datetime
import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.reading.files.table import LABEL

LONG = "\0"  # marks a whole number with more digits, until its whole column has been seen
_DIGITS = 15  # that a spreadsheet keeps of a number
_LITERAL = r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|\[[^\]]*\]|[_*].'  # the last two show no text
_ESCAPE = re.compile("_x(00[01][0-9A-Fa-f]|005[Ff])_")  # of a control character, or of _ itself
_STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d{6})?"


def text_of(cell: Any) -> str:
    value = cell.value
    if isinstance(value, str):
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value) if "_x" in value else value
    if isinstance(value, bool | None):
        return "" if value is None else str(int(value))
    number_format = (cell.has_style and cell.number_format) or ""
    if isinstance(value, datetime.date):
        day = str(value).removesuffix(" 00:00:00")
        return f"{day} 00:00:00" if " " not in day and _shows_time(number_format) else day
    if not isinstance(value, int | float):
        return str(value)
    if value != int(value):
        text = str(value)
        # A stored 1.234 must not be taken for the text that can mean 1234.
        padding = "0" if text[-4:-3] == "." and "e" not in text else ""
        return text + padding + _label(number_format)
    if abs(value) >= 10**_DIGITS:
        return f"{LONG}{int(value)}"
    width = 0 if number_format.strip("0") else len(number_format)  # an id shown as 007
    return f"{int(value):0{width}}{_label(number_format)}"


@lru_cache(maxsize=100)
def _shows_time(number_format: str) -> bool:
    return bool(re.search("[hHsS]", re.sub(_LITERAL, "", number_format)))


@lru_cache(maxsize=100)
def _label(number_format: str) -> str:
    """LABEL and the words after the number, as in 0.0 "GB", or nothing.

    A comma after the digits shows thousands, so those words are not the stored number's unit.
    """
    codes = re.sub(_LITERAL, lambda literal: " " * len(literal[0]), number_format)
    number = re.match("[^;]*(?:[0#?]|General)([^;]*)", codes)
    if not number or re.search("[0#?],+(?![0#?,])", codes):
        return ""
    words = re.sub(_LITERAL, r"\1\2\3", number_format[slice(*number.span(1))]).strip()
    return LABEL + words if any(map(str.isalpha, words)) else ""


def with_long_numbers(texts: list[str]) -> list[str]:
    """In full if any shows that the writer kept every digit; else as 1.2E+18, which is no id."""
    long = {text: int(text[1:]) for text in texts if re.fullmatch(rf"{LONG}-?\d+", text)}
    form = "{:.16E}" if all(map(_may_be_rounded, long.values())) else "{}"
    return [form.format(long[text]) if text in long else text for text in texts]


def _may_be_rounded(number: int) -> bool:
    is_cut = not str(abs(number))[_DIGITS:].strip("0")
    return is_cut or (abs(number) >= 2**53 and float(number) == number)


def without_drift(texts: list[str]) -> list[str]:
    """Times that were filled down creep away from the clock's marks, and are put back on them.

    Real times do not creep: they are scattered, or all as far from a mark, as 23:59:59.999 is.
    """
    column = pd.Series(texts, dtype="str")
    stamps = column[column.str.fullmatch(_STAMP)]
    times = pd.to_datetime(stamps, format="ISO8601", errors="coerce").dropna()
    for seconds in (900, 60):
        marks = times.dt.round(f"{seconds}s")
        errors = (times - marks).dt.total_seconds()
        drifted = _creeping(errors)
        is_most = len(drifted) >= 0.9 * len(times)
        if is_most and drifted.nunique() > 1 and drifted.abs().max() < seconds / 4:
            column[drifted.index] = marks[drifted.index].dt.strftime("%Y-%m-%d %H:%M:%S")
            return list(column)
    return texts


def _creeping(errors: pd.Series) -> pd.Series:
    """Those that can be reached from zero in steps of under half a second."""
    sizes = np.union1d(errors.abs(), [0])
    jumps = np.diff(sizes, append=np.inf) >= 0.5
    return errors[errors.abs() <= sizes[jumps.argmax()]]
