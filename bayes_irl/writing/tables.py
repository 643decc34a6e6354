"""Writing tables: CSV that a spreadsheet can open safely, and several files at once."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd

from bayes_irl.atomic import PathLike, replacing
from bayes_irl.errors import InputError
from bayes_irl.locations import Location

Content: TypeAlias = pd.DataFrame | Callable[[Path], object]  # a table, or what writes the file

# A spreadsheet would run a cell that begins like this. An apostrophe before it keeps it text.
FORMULA = r"'*[=+\-@\t\r]"

_Cells = TypeVar("_Cells", pd.Series, pd.Index)


def _as_text(values: _Cells) -> _Cells:
    if pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values):
        return values
    return values.astype("str").str.replace(f"^({FORMULA})", r"'\1", regex=True)


def for_a_spreadsheet(frame: pd.DataFrame) -> pd.DataFrame:
    """With a named index as columns, and no text that would run as a formula."""
    is_named = any(frame.index.names)
    table = frame.reset_index(drop=not is_named, allow_duplicates=True).apply(_as_text)
    return table.set_axis(_as_text(table.columns), axis=1)


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    with replacing(path) as scratch:
        for_a_spreadsheet(frame).to_csv(scratch, index=False)


def write_together(out: Location, files: Mapping[str, Content]) -> None:
    """No file takes its place until all have been written."""
    with ExitStack() as stack:
        staged(stack, out, files)


def staged(stack: ExitStack, out: Location, files: Mapping[str, Content]) -> dict[str, Path]:
    """Each file's scratch copy, which takes its place when the stack closes."""
    copies = {}
    for name, content in files.items():
        copies[name] = scratch = stack.enter_context(replacing(out / name))
        try:
            if isinstance(content, pd.DataFrame):
                write_csv(content, scratch)
            else:
                content(scratch)
        except InputError as error:
            raise InputError(str(error).replace(str(scratch), str(out / name))) from None
    return copies
