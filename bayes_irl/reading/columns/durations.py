"""Cells that hold a length of time, such as 00:02:35."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.arrays import Floats
from bayes_irl.reading.files.table import Column

_CLOCK = r"(?:\d+ days?,? )?\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?"
_SHORT_CLOCK = r"\d+:[0-5]\d"
_IN_PARTS = r"(?:\d+ ?(?:d|h|m|min|s) ?){2,}|PT(?:\d+[HMS])+"
_ANY = f"{_CLOCK}|{_SHORT_CLOCK}|{_IN_PARTS}"


def held_in(column: Column) -> bool:
    """Whether most of its first cells are durations."""
    if pa.types.is_duration(column.cells.type) or pa.types.is_time(column.cells.type):
        return True
    texts = [text for text in column.first_texts() if re.search("[1-9]", text)]
    return 2 * sum(bool(re.fullmatch(_ANY, text)) for text in texts) > len(texts)


def seconds(texts: pd.Index, header: str) -> Floats:
    """NaN for a text that is no duration, or that is one such as 2:35 and could be either kind."""
    if re.search(r"(?i)\bhh?[:_]?mm\b(?!:)", header):
        texts = texts.str.replace(f"^({_SHORT_CLOCK})$", r"\1:00", regex=True)
    elif re.search(r"(?i)mm?[:_]?ss\b", header) or texts.str.fullmatch(_CLOCK).any():
        texts = texts.str.replace(r"^(\d+):([0-5]\d)$", r"\1min \2s", regex=True)
    is_duration = np.asarray(texts.str.fullmatch(f"{_CLOCK}|{_IN_PARTS}"))
    spelled = texts[is_duration].str.replace(r",(\d)", r".\1", regex=True).str.replace("d ", "D ")
    values = np.full(len(texts), np.nan)
    values[is_duration] = pd.to_timedelta(spelled, errors="coerce").total_seconds()
    return values


def are_unclear(texts: pd.Index, values: Floats) -> np.ndarray:
    """Which of the texts, given their `seconds`, may be in hours or in minutes."""
    return np.asarray(texts.str.fullmatch(_SHORT_CLOCK)) & np.isnan(values)
