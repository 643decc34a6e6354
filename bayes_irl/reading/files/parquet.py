"""Parquet files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from bayes_irl.locations import Location, binary_file
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Origin, Table

MAGIC = b"PAR1"
SUFFIXES = {".parquet", ".pq"}


def is_parquet(place: Location) -> bool:
    """By its first bytes, as Hive and Trino give their files no suffix."""
    if isinstance(place, Path) and not os.path.isfile(place):
        return False
    with binary_file(place) as file:
        return file.read(len(MAGIC)) == MAGIC


def read(path: Path, name: str) -> Table:
    with opened(path) as file:
        about = file.metadata
        limits.require_within(name, about.num_rows, limits.ROWS, "rows")
        limits.require_within(name, about.num_columns, limits.COLUMNS, "columns")
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        size = max(size, about.num_rows * about.num_columns)
        limits.require_within(name, size, limits.BYTES, "bytes unpacked")
        return _table(name, file, file.read(_data_columns(file)), 0)


def read_groups(
    name: str, path: Location, groups: list[int], first: int, most: int
) -> Iterator[Table]:
    """These row groups, which follow `first` rows, as tables of at most `most` rows."""
    with opened(path) as file:
        for batch in file.iter_batches(most, groups, _data_columns(file)):
            yield _table(name, file, pa.Table.from_batches([batch]), first)
            first += len(batch)


@contextmanager
def opened(place: Location) -> Iterator[ParquetFile]:
    """From a URL, only the bytes that are read are fetched."""
    options = {"coerce_int96_timestamp_unit": "us"}  # in nanoseconds, 9999-12-31 would wrap around
    if isinstance(place, Path):
        with ParquetFile(place, **options) as file:
            yield file
        return
    with binary_file(place) as content:
        yield ParquetFile(content, **options)


def _data_columns(file: ParquetFile) -> list[str]:
    """The file's columns, without the index that pandas or Dask stored."""
    index_prefixes = ("__index_level", "__null_dask")
    return [name for name in file.schema_arrow.names if not name.startswith(index_prefixes)]


def _table(name: str, file: ParquetFile, cells: pa.Table, first: int) -> Table:
    """Spark's INT96 stamps are in UTC, though the file does not say so."""
    stored = (file.schema.column(k) for k in range(len(file.schema)))
    in_utc = {column.path for column in stored if column.physical_type == "INT96"}
    for place, field in enumerate(cells.schema):
        if field.name in in_utc and pa.types.is_timestamp(field.type) and not field.type.tz:
            stamps = cells.column(place).cast(pa.timestamp(field.type.unit, "UTC"))
            cells = cells.set_column(place, field.name, stamps)
    return Table(name, cells, Origin.of(f"{name}, row", first + np.arange(1, len(cells) + 1)))
