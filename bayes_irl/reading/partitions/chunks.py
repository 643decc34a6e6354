"""Usage that is too large for one table, as chunks that workers open for themselves."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather

from bayes_irl.atomic import replacing
from bayes_irl.errors import InputError
from bayes_irl.locations import Location, is_folder, located
from bayes_irl.reading.columns.selection import Selection, Tally
from bayes_irl.reading.columns.tidy import tidy
from bayes_irl.reading.files import folders, limits, parquet, sources
from bayes_irl.reading.files.folders import File, Listing
from bayes_irl.reading.files.table import Origin, Overlay, Table
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.reading.rules import Rules

_ROWS = 2_000_000  # in a chunk
SPILLED = "spilled"  # the scratch folder of a Dask frame's partitions
_HEAD = 10_000  # rows from which the columns and units are settled


@dataclass(frozen=True)
class RowGroups:
    """Some of a Parquet file."""

    name: str
    path: Location  # absolute, as workers have folders of their own
    overlay: Overlay
    groups: list[int]
    first: int  # rows of the file before these
    size: int  # rows

    def tables(self, most: int) -> Iterator[Table]:
        with sources.reading(self.name):
            for table in parquet.read_groups(self.name, self.path, self.groups, self.first, most):
                yield self.overlay.onto(table)


@dataclass(frozen=True)
class Spilled:
    """A partition of a Dask frame, kept on disk so that it is computed only once."""

    name: str
    path: Path
    place: str  # of its rows, whose numbers are the file's last column
    size: int

    @classmethod
    def of(cls, folder: Path, frame: pd.DataFrame, number: int) -> "Spilled":
        table = sources.from_frame(frame, f"the usage frame, partition {number}")
        rows = table.cells.append_column("", pa.array(table.origin.numbers))
        with replacing(path := folder / f"{number}.arrow") as scratch:
            pyarrow.feather.write_feather(rows, scratch, "uncompressed")
        return cls(table.name, path, table.origin.places[0], len(table))

    def tables(self, most: int) -> Iterator[Table]:
        whole = pyarrow.feather.read_table(self.path, memory_map=True)
        last = whole.num_columns - 1
        for first in range(0, self.size, most):
            rows = whole.slice(first, most)
            origin = Origin.of(self.place, rows.column(last).to_numpy())
            yield Table(self.name, rows.remove_column(last), origin)


Chunk: TypeAlias = RowGroups | Spilled


def tables_of(chunk: Chunk, rules: Rules, most: int = _ROWS) -> Iterator[Table]:
    """Tidy tables of at most `most` rows."""
    return (tidy(table, rules) for table in chunk.tables(most))


@dataclass
class Chunks:
    name: str
    items: Sequence[Chunk]
    notes: tuple[str, ...] = ()
    delayed: Sequence[object] = ()  # a Dask frame's partitions, which `head` turns into items

    @property
    def size(self) -> int:
        return sum(chunk.size for chunk in self.items)

    def head(self, workers: Workers, rules: Rules, selection: Selection) -> Table:
        """The first selected rows, from which the columns and units are settled."""
        if self.delayed:
            spill = partial(Spilled.of, workers.subfolder(SPILLED))
            numbers = range(len(self.delayed))
            self.items = workers.map(spill, self.delayed, numbers, label="Computing")
        limits.require_within(self.name, self.size, limits.PARTITIONED_ROWS, "rows")
        tallies = []
        for chunk in (chunk for chunk in self.items if chunk.size):
            ((table, met),) = workers.map(partial(_head_of, rules, selection), [chunk], label=None)
            if table is not None:
                return replace(table, name=self.name, notes=(*table.notes, *self.notes))
            tallies += met
        if tallies:
            selection.require_met(self.name, tallies, any_kept=False)
        raise InputError(f"{self.name} has no rows. Check that it is the right usage table.")


def _head_of(rules: Rules, selection: Selection, chunk: Chunk) -> tuple[Table | None, list[Tally]]:
    tallies = []
    for table in tables_of(chunk, rules, _ROWS if selection.conditions else _HEAD):
        selected = selection.apply(table)
        if size := min(len(selected.table), _HEAD):
            return selected.table.take(np.arange(size)), []
        tallies += selected.tallies
    return None, tallies


def divide(source: Any, besides: Iterable[object], asked: bool) -> Chunks | None:
    """Chunks of a Dask frame, or of Parquet files that are very large or `asked` to be divided.

    None if the data are to be read whole. Files in `besides` are other tables, and are left out.
    """
    if sources.is_dask(source):
        return Chunks("the usage frame", [], delayed=source.to_delayed())
    given = source if isinstance(source, list | tuple) else [source]
    files, notes = _find_files(given, besides)
    foreign = [file.path for file in files if not _is_parquet(file.path, asked)]
    if foreign or not files:
        if not asked:
            return None
        culprit = foreign[0] if foreign else "this usage"
        raise InputError(
            f"A scheduler needs Parquet files or a Dask frame, not {culprit}. "
            "Convert it, or leave the scheduler out."
        )
    if len({file.path.resolve() for file in files}) < len(files):
        raise InputError("Some of the usage files are given twice. Give each once.")
    name = str(located(given[0]))
    if len(given) > 1:
        name += f" and {len(given) - 1} more"
    chunks = Chunks(name, [chunk for file in files for chunk in _row_groups(*file)], notes)
    return chunks if asked or chunks.size > limits.IN_MEMORY_PARQUET else None


def _find_files(given: Sequence[object], besides: Iterable[object]) -> Listing:
    """The usage files. There are none unless all that is given is paths."""
    others = sources.places_among(besides)
    named = [one for one in given if isinstance(one, str | os.PathLike)]
    if len(named) < len(given):
        return Listing([], ())
    listings = [_listing(located(one)) for one in named]
    return Listing(
        [file for one in listings for file in one.files if file.path.resolve() not in others],
        tuple(note for one in listings for note in one.notes),
    )


def _listing(place: Location) -> Listing:
    with sources.reading(place):
        if is_folder(place):
            return folders.files_in(place)
    return Listing([File(place, Overlay({}))], ())


def _is_parquet(path: Location, asked: bool) -> bool:
    """If partitions were `asked` for, a file named as Parquet is opened as such, or fails to be."""
    suffix = path.suffix.lower()
    if suffix in folders.SUFFIXES:
        return False
    with sources.reading(path):
        return (asked and suffix in parquet.SUFFIXES) or parquet.is_parquet(path)


def _row_groups(path: Location, overlay: Overlay) -> Iterator[RowGroups]:
    """The file's row groups, gathered into chunks of up to _ROWS rows where they allow it."""
    with sources.reading(path), parquet.opened(path) as file:
        about = file.metadata
    limits.require_within(str(path), about.num_columns, limits.COLUMNS, "columns")
    groups, first, size = [], 0, 0
    for k in range(about.num_row_groups):
        groups.append(k)
        size += about.row_group(k).num_rows
        if k + 1 == about.num_row_groups or size + about.row_group(k + 1).num_rows > _ROWS:
            yield RowGroups(str(path), path.resolve(), overlay, groups, first, size)
            first += size
            groups, size = [], 0
