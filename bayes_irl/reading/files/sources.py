"""Opening files, folders and data frames as tables."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.atomic import PathLike
from bayes_irl.errors import InputError
from bayes_irl.locations import Location, is_folder, local_copy, located
from bayes_irl.reading.files import delimited, folders, foreign, limits, parquet, text, workbook
from bayes_irl.reading.files.header import Recognise
from bayes_irl.reading.files.table import Origin, Table
from bayes_irl.reading.rules import Rules

Source: TypeAlias = PathLike | pd.DataFrame | Iterable[PathLike]  # or a Polars or Dask frame


def is_dask(given: object) -> bool:
    return hasattr(type(given), "to_delayed")


def is_source(given: object) -> bool:
    """Whether it is one path, or one pandas, Polars, Dask or Arrow table."""
    return (
        isinstance(given, str | os.PathLike)
        or hasattr(given, "collect_schema")
        or is_dask(given)
        or isinstance(given, pd.DataFrame | pa.Table)
    )


def raw_tables(
    source: Source, what: str, recognise: Recognise, rules: Rules, besides: Iterable[object] = ()
) -> list[Table]:
    """A table for each file or frame, as it stands. In a folder, files in `besides` are skipped."""
    sources: Iterable[object] = [source]
    if isinstance(source, Mapping):
        sources = [_from_columns(source, what)]
    elif not is_source(source) and isinstance(source, Iterable):
        sources = source
    others = places_among(besides)
    tables = []
    for one in sources:
        if not is_source(one):
            raise InputError(
                f"Give the {what} as a path or a data frame, not {type(one).__name__}."
            )
        if not isinstance(one, str | os.PathLike):
            tables.append(from_frame(one, f"the {what} frame"))
        elif is_folder(located(one)):
            tables += _from_folder(located(one), others, recognise, rules)
        else:
            tables.append(_from_file(located(one), recognise, rules))
    if not tables and isinstance(source, str):
        raise InputError(f"{located(source)} has no rows. Check that it is the right {what} table.")
    file_names = [table.name for table in tables if not table.name.endswith(" frame")]
    if repeated := len(file_names) - len(set(file_names)):
        raise InputError(f"{repeated} of the {what} files are given twice. Give each once.")
    return tables


def places_among(sources: Iterable[object]) -> set[Location]:
    """Of those that are paths or URLs, in a form that can be compared."""
    return {located(one).resolve() for one in sources if isinstance(one, str | os.PathLike)}


def _from_columns(columns: Mapping[str, Any], what: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(dict(columns))
    except (TypeError, ValueError):
        raise InputError(
            f"As a dict, the {what} must have a list for each column, all of one length."
        ) from None


def _from_folder(
    folder: Location, others: set[Location], recognise: Recognise, rules: Rules
) -> list[Table]:
    with reading(folder):
        files, notes = folders.files_in(folder)
    tables = [
        file.overlay.onto(_from_file(file.path, recognise, rules))
        for file in files
        if file.path.resolve() not in others
    ]
    if tables:
        tables[0] = replace(tables[0], notes=(*tables[0].notes, *notes))
    return tables


def from_frame(frame: Any, name: str) -> Table:
    """A table from a pandas, Polars, Dask or Arrow frame. A named index becomes columns."""
    frame = frame.compute() if is_dask(frame) else frame
    if not isinstance(frame, pd.DataFrame):
        cells = frame if isinstance(frame, pa.Table) else frame.lazy().collect().to_arrow()
        return Table(name, _detached(cells), Origin.of(f"{name}, row", np.arange(len(cells))))

    def column(series: pd.Series) -> pa.Array:
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # mixed types
            return pa.array(series.astype("string"))

    is_dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and not frame.index.name and "date" not in frame:
        frame = frame.rename_axis("date")
    labels = frame.index if frame.index.dtype.kind == "i" else np.arange(len(frame))
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(level=levels)
    limits.require_within(name, frame.shape[1], limits.COLUMNS, "columns")
    cells = pa.table([column(series) for _, series in frame.items()], list(map(str, frame.columns)))
    return Table(name, _detached(cells), Origin.of(f"{name}, index", labels))


def _detached(cells: pa.Table) -> pa.Table:
    """Arrow shares numbers with the arrays that they came from, which the caller may yet edit."""
    for place, (field, column) in enumerate(zip(cells.schema, cells.columns, strict=True)):
        if pa.types.is_primitive(field.type) and column.num_chunks:
            cells = cells.set_column(place, field, pa.concat_arrays(column.chunks))
    return cells


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read ({error}). Copy or export it again.") from None


def _from_file(place: Location, recognise: Recognise, rules: Rules) -> Table:
    name = str(place)
    with local_copy(place, limits.BYTES) as path, reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the data to one first.")
        with path.open("rb") as file:
            start = file.read(4)
        if start == parquet.MAGIC:
            return parquet.read(path, name)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{path} is an old or locked workbook. Save it as xlsx or CSV.")
        if start == text.ZIP and workbook.is_workbook(path):
            return workbook.read(path, name, rules, recognise)
        data, note = text.as_utf8(text.unpack(path, start == text.ZIP), name, rules.encoding)
    foreign.require_table(data, name)
    table = delimited.parse(data, name, recognise, rules.table)
    return table.noting(note) if note else table
