"""Usage that is too large for one table, as chunks that workers open for themselves."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from bayes_irl.errors import InputError
from bayes_irl.reading.columns.tidy import tidy
from bayes_irl.reading.files import limits, sources
from bayes_irl.reading.files.table import Origin, Table
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.reading.rules import Rules

_ROWS, _HEAD = 2_000_000, 10_000


@dataclass(frozen=True)
class RowGroups:
    """Some of a Parquet file."""

    name: str
    path: Path  # absolute, as workers have folders of their own
    relative: Path  # to the folder that was given
    groups: list[int]
    first: int

    def tables(self, most: int) -> Iterator[Table]:
        first = self.first
        with sources.reading(self.name), pyarrow.parquet.ParquetFile(self.path) as file:
            for batch in file.iter_batches(most, self.groups, sources.data_columns(file)):
                origin = Origin.of(f"{self.name}, row", first + np.arange(1, len(batch) + 1))
                table = Table(self.name, pa.Table.from_batches([batch]), origin)
                yield sources.with_folder_keys(table, self.relative)
                first += len(batch)


def tables_of(chunk: Any, number: int, rules: Rules, most: int = _ROWS) -> Iterator[Table]:
    """From `RowGroups`, or a partition of a Dask frame."""
    if isinstance(chunk, RowGroups):
        tables = chunk.tables(most)
    else:
        name = f"the usage frame, partition {number}"
        tables = (
            sources.from_frame(chunk.iloc[k : k + most], name) for k in range(0, len(chunk), most)
        )
    return (tidy(table, rules) for table in tables)


@dataclass
class Chunks:
    name: str
    items: list[Any]
    sizes: list[int] | None  # a Dask frame's are not known until it is computed
    notes: tuple[str, ...] = ()

    def head(self, workers: Workers, rules: Rules) -> Table:
        """The first rows, from which the columns and units are settled."""
        self.sizes = self.sizes or workers.map(len, self.items, label="Counting")
        limits.require_within(self.name, sum(self.sizes), limits.PARTITIONED_ROWS, "rows")
        if not any(self.sizes):
            raise InputError(f"{self.name} has no rows. Check that it is the right usage table.")
        first = self.items[int(np.flatnonzero(self.sizes)[0])]
        (table,) = workers.map(lambda c: next(tables_of(c, 0, rules, _HEAD)), [first], label=None)
        return replace(table, name=self.name, notes=(*table.notes, *self.notes))


def divide(source: Any, besides: Iterable[Any], asked: bool) -> Chunks | None:
    """None for data to be read whole: all but a Dask frame, the very large, or if `asked`."""
    if sources.is_dask(source):
        return Chunks("the usage frame", source.to_delayed(), None)
    given = source if isinstance(source, list | tuple) else [source]
    others = {Path(other).resolve() for other in besides if isinstance(other, str | os.PathLike)}
    files, ignored = [], list[Path]()
    if all(isinstance(one, str | os.PathLike) for one in given):
        for one in map(Path, given):
            paths, rest = sources.files_in(one) if os.path.isdir(one) else ([one], [])
            root, ignored = one if os.path.isdir(one) else one.parent, ignored + rest
            files += [(p, p.relative_to(root)) for p in paths if p.resolve() not in others]
    foreign = [path for path, _ in files if path.suffix.lower() not in (".parquet", ".pq")]
    if foreign or not files:
        if not asked:
            return None
        raise InputError(
            f"A scheduler needs Parquet files or a Dask frame, not {[*foreign, 'this usage'][0]}. "
            "Convert it, or leave the scheduler out."
        )
    if not asked and not all(map(_is_parquet, (path for path, _ in files))):
        return None
    if len({path.resolve() for path, _ in files}) < len(files):
        raise InputError("Some of the usage files are given twice. Give each once.")
    found = [pair for path, relative in files for pair in _row_groups(path, relative)]
    sizes = [size for _, size in found]
    if not asked and sum(sizes) <= limits.IN_MEMORY_PARQUET:
        return None
    name = str(given[0]) + f" and {len(given) - 1} more" * (len(given) > 1)
    return Chunks(name, [item for item, _ in found], sizes, sources.not_read(ignored))


def _is_parquet(path: Path) -> bool:
    if not os.path.isfile(path):
        return False
    with sources.reading(path), path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _row_groups(path: Path, relative: Path) -> Iterator[tuple[RowGroups, int]]:
    with sources.reading(path):
        about = pyarrow.parquet.read_metadata(path)
    limits.require_within(str(path), about.num_columns, limits.COLUMNS, "columns")
    groups, first, size = [], 0, 0
    for k in range(about.num_row_groups):
        groups.append(k)
        size += about.row_group(k).num_rows
        if k + 1 == about.num_row_groups or size + about.row_group(k + 1).num_rows > _ROWS:
            yield RowGroups(str(path), path.resolve(), relative, groups, first), size
            groups, first, size = [], first + size, 0
