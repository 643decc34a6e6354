"""Cells as text."""

import math
import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayes_irl.arrays import Mask
from bayes_irl.errors import InputError
from bayes_irl.reading.columns.arrow_types import as_text
from bayes_irl.reading.files.table import Column
from bayes_irl.writing.tables import FORMULA

Integers = NDArray[np.int64]


def names(column: Column) -> tuple[Integers, pd.Index]:
    """Each cell's place among the sorted distinct spellings, -1 if empty, and those spellings."""
    try:
        encoded = pc.dictionary_encode(column.cells).combine_chunks()
        held = encoded.dictionary
        if pa.types.is_floating(held.type):  # whole numbers that a frame holds as floats
            held = pa.array([_float_as_name(x) for x in held.to_pylist()], pa.string())
        spelled = pc.utf8_trim(as_text(held), " \t\r\n\xa0\u202f\u200b\ufeff")
    except pa.ArrowException:
        raise InputError(
            f"{column.table.name}: column {column.header!r} holds {column.cells.type}, which is "
            "not a plain value."
        ) from None
    if not pc.all(pc.string_is_ascii(spelled), min_count=0).as_py():
        spelled = pa.array([text and canonical(text) for text in spelled.to_pylist()], pa.string())
    # The two ways of keeping a cell as text in a spreadsheet.
    spelled = pc.replace_substring_regex(
        spelled, f"""^(?:="(.*)"$|'({FORMULA}))""", r"\1\2"
    ).to_pandas()
    places, found = pd.factorize(spelled.mask(spelled == ""), sort=True)
    return np.append(places, -1)[encoded.indices.fill_null(-1).to_numpy()], found


def distinct(column: Column) -> pd.Index:
    """The spellings of `names`, found faster."""
    return names(replace(column, cells=pa.chunked_array([pc.unique(column.cells)])))[1]


def canonical(text: str) -> str:
    """One spelling for texts that look the same: accents composed, and ordinary spaces."""
    if text.isascii():
        return text
    visible = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", text)
    return unicodedata.normalize("NFC", re.sub(r"[^\S\0-\x7f]", " ", visible)).strip()


def _float_as_name(value: float) -> str | None:
    if math.isnan(value):
        return None
    return f"{value:.17g}" if value % 1 == 0 else str(value)


def identifiers(column: Column, case: str | None = None) -> tuple[Integers, pd.Index]:
    """`names`, for a column that tells customers apart."""
    places, ids = names(column)
    column.refuse(places < 0, "must name the customer.")
    column.refuse(
        rounded(column, places, ids),
        "is an id that has been rounded as a floating-point number, which merges customers. Store "
        "the ids as text at their source, and export them again.",
    )
    if case == "lower":
        merged, ids = pd.factorize(ids.str.lower(), sort=True)
        places = merged[places]
    return places, ids


def rounded(column: Column, places: Integers, ids: pd.Index) -> Mask:
    """Which cells are ids with more digits than a float holds. The arguments are from `names`."""
    if pa.types.is_floating(column.cells.type):
        values = column.cells.to_numpy()
        return np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)
    is_rounded = np.asarray(ids.str.fullmatch(r"\d([.,]\d+)?[Ee]\+\d\d"))
    return np.append(is_rounded, False)[places]


def labels(column: Column) -> pd.api.extensions.ExtensionArray:
    """Each cell's text, missing where the cell is empty."""
    places, found = names(column)
    return found.astype(str).array.take(places, allow_fill=True)


def texts(column: Column) -> list[str]:
    """Each cell's text, "" where the cell is empty."""
    return list(labels(column).fillna(""))
