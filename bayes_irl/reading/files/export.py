"""Writing tables: CSV that a spreadsheet can open safely."""

from typing import TypeVar

import pandas as pd

from bayes_irl.atomic import PathLike, replacing

# A spreadsheet would run a cell that begins like this. An apostrophe before it keeps it text.
FORMULA = r"'*[=+\-@\t\r]"

_Cells = TypeVar("_Cells", pd.Series, pd.Index)


def _as_text(values: _Cells) -> _Cells:
    if pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values):
        return values
    return values.astype("str").str.replace(f"^({FORMULA})", r"'\1", regex=True)


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """A named index is written as columns."""
    table = frame.reset_index(drop=not any(frame.index.names)).apply(_as_text)
    with replacing(path) as scratch:
        table.to_csv(scratch, index=False, header=list(_as_text(table.columns)))
