"""Cells as names, numbers and dates."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayes_irl.data.table import Column
from bayes_irl.policy.kernel import Floats

Integers = NDArray[np.int64]
NO_DATE = np.iinfo(np.int64).min


def names(column: Column) -> tuple[Integers, pd.Index]:
    """Each cell's place among the sorted distinct spellings, -1 if empty, and those spellings."""
    encoded = pc.dictionary_encode(column.cells.combine_chunks())
    spelled = pc.utf8_trim_whitespace(encoded.dictionary.cast(pa.string())).to_pandas()
    places, distinct = pd.factorize(spelled.mask(spelled == ""), sort=True)
    return np.append(places, -1)[encoded.indices.fill_null(-1).to_numpy()], distinct


def numbers(column: Column) -> Floats:
    """NaN for an empty cell."""
    try:
        return column.cells.cast(pa.float64(), safe=False).to_numpy()
    except pa.ArrowException:
        places, distinct = names(column)
        values = np.append(pd.to_numeric(distinct, errors="coerce"), np.nan)[places]
        column.refuse(np.isnan(values) & (places >= 0), "is not a number. Correct or empty it.")
        return values


def dates(column: Column, order: str | None) -> Integers:
    """Days since 1970, or NO_DATE for an empty cell."""
    if pa.types.is_temporal(column.cells.type):
        cells = column.cells
        local = pc.local_timestamp(cells) if getattr(cells.type, "tz", None) else cells
        return local.to_numpy().astype("datetime64[D]").view(np.int64)
    places, distinct = names(column)
    forms = {"ymd": "%Y-%m-%d", "dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y"}
    text = distinct.str.replace(r"[ T]\d\d?:.*", "", regex=True)
    readings = [
        pd.to_datetime(text, format=form, errors="coerce").to_numpy("datetime64[D]").view(np.int64)
        for name, form in forms.items()
        if order is None or name in ("ymd", order)
    ]
    best, other = sorted(readings, key=lambda days: (days == NO_DATE).sum())[:2]
    column.refuse(
        np.append(best == NO_DATE, False)[places], "is not a date. Write it as YYYY-MM-DD."
    )
    if (other != NO_DATE).all():
        column.refuse(
            np.append(best != other, False)[places],
            "may be day-first or month-first. Say which with --date-order dmy or mdy "
            "(date_order= in Python).",
        )
    return np.append(best, NO_DATE)[places]


def whole_numbers(column: Column, least: int, most: int, empty: int | None = None) -> Integers:
    values = numbers(column)
    if empty is not None:
        values = np.where(np.isnan(values), empty, values)
    good = (values >= least) & (values <= most) & (values == np.floor(values))
    column.refuse(~good, f"must be a whole number from {least:,} to {most:,}.")
    return values.astype(np.int64)
