"""Opening files, folders and data frames as tables."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from bayes_irl.atomic import PathLike
from bayes_irl.errors import InputError
from bayes_irl.reading.files import delimited, limits, text, workbook
from bayes_irl.reading.files.delimited import Recognise
from bayes_irl.reading.files.table import Origin, Table
from bayes_irl.reading.rules import Rules

Source: TypeAlias = PathLike | pd.DataFrame | Iterable[PathLike]  # or a Polars or Dask frame
_SUFFIXES = {
    ".csv",
    ".tsv",
    ".txt",
    ".gz",
    ".bz2",
    ".xz",
    ".zst",
    ".zip",
    ".xlsx",
    ".parquet",
    ".pq",
}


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
    if not is_source(source) and isinstance(source, Iterable):
        sources = source
    others = {Path(other).resolve() for other in besides if isinstance(other, str | os.PathLike)}
    tables = []
    for one in sources:
        if not is_source(one):
            raise InputError(
                f"Give the {what} as a path or a data frame, not {type(one).__name__}."
            )
        if not isinstance(one, str | os.PathLike):
            tables.append(from_frame(one, f"the {what} frame"))
        elif os.path.isdir(one):
            tables += _from_folder(Path(one), others, recognise, rules)
        else:
            tables.append(_from_file(Path(one), recognise, rules))
    file_names = [table.name for table in tables if not table.name.endswith(" frame")]
    if repeated := len(file_names) - len(set(file_names)):
        raise InputError(f"{repeated} of the {what} files are given twice. Give each once.")
    return tables


def files_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The tables under a folder, and its other files. Hidden and scratch files are neither."""
    found = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(part.startswith((".", "_", "~$")) for part in path.relative_to(folder).parts)
    ]
    tables = [path for path in found if path.suffix.lower() in _SUFFIXES]
    return tables, sorted(set(found) - set(tables))


def _from_folder(
    folder: Path, others: set[Path], recognise: Recognise, rules: Rules
) -> list[Table]:
    paths, ignored = files_in(folder)
    tables = []
    for path in paths:
        if path.resolve() not in others:
            table = _from_file(path, recognise, rules)
            tables.append(with_folder_keys(table, path.relative_to(folder)))
    if tables:
        tables[0] = replace(tables[0], notes=(*tables[0].notes, *not_read(ignored)))
    return tables


def not_read(ignored: list[Path]) -> tuple[str, ...]:
    names = ", ".join(path.name for path in ignored[:10])
    return (f"Not tables, so not read: {names}.",) if ignored else ()


def with_folder_keys(table: Table, relative: Path) -> Table:
    """Partitioned data keep a column in their folders' names."""
    cells = table.cells
    for key, _, value in (part.partition("=") for part in relative.parts[:-1]):
        if value and key not in cells.column_names:
            cells = cells.append_column(key, pa.repeat(unquote(value), len(cells)))
    return replace(table, cells=cells)


def from_frame(frame: Any, name: str) -> Table:
    """A table from a pandas, Polars, Dask or Arrow frame. A named index becomes columns."""
    frame = frame.compute() if is_dask(frame) else frame
    if not isinstance(frame, pd.DataFrame):
        cells = frame if isinstance(frame, pa.Table) else frame.lazy().collect().to_arrow()
        return Table(name, cells, Origin.of(f"{name}, row", np.arange(len(cells))))

    def column(series: pd.Series) -> pa.Array:
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # mixed types
            return pa.array(series.astype("string"))

    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name and "date" not in frame:
        frame = frame.rename_axis("date")
    labels = frame.index if frame.index.dtype.kind == "i" else np.arange(len(frame))
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(level=levels)
    limits.require_within(name, frame.shape[1], limits.COLUMNS, "columns")
    cells = pa.table([column(series) for _, series in frame.items()], list(map(str, frame.columns)))
    return Table(name, cells, Origin.of(f"{name}, index", labels))


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read ({error}). Copy or export it again.") from None


def data_columns(file: pyarrow.parquet.ParquetFile) -> list[str]:
    """The file's columns, without the index that pandas or Dask stored."""
    index_prefixes = ("__index_level", "__null_dask")
    return [name for name in file.schema_arrow.names if not name.startswith(index_prefixes)]


def _from_file(path: Path, recognise: Recognise, rules: Rules) -> Table:
    name = str(path)
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the data to one first.")
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"PAR1":
            return _from_parquet(path)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{path} is an old or locked workbook. Save it as xlsx or CSV.")
        if start.startswith(b"PK") and workbook.is_workbook(path):
            return workbook.read(path, rules.sheet, recognise)
        data, note = text.as_utf8(text.unpack(path), name, rules.encoding)
    table = delimited.parse(data, name, recognise)
    return table.noting(note) if note else table


def _from_parquet(path: Path) -> Table:
    with pyarrow.parquet.ParquetFile(path) as file:
        about, name = file.metadata, str(path)
        limits.require_within(name, about.num_rows, limits.ROWS, "rows")
        limits.require_within(name, about.num_columns, limits.COLUMNS, "columns")
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        size = max(size, about.num_rows * about.num_columns)
        limits.require_within(name, size, limits.BYTES, "bytes unpacked")
        cells = file.read(data_columns(file))
    return Table(name, cells, Origin.of(f"{name}, row", np.arange(1, len(cells) + 1)))
