"""Usage that is too large for one table, as chunks that workers open for themselves."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.locations import Location, Url, located
from bayes_irl.reading.columns.selection import Selection, Tally
from bayes_irl.reading.columns.tidy import tidy
from bayes_irl.reading.files import folders, limits, parquet, sources
from bayes_irl.reading.files.folders import PARQUET_SUFFIXES, File, Listing
from bayes_irl.reading.files.table import Table
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.reading.rules import Rules

_ROWS = 2_000_000  # in a chunk
_HEAD = 10_000  # rows from which the columns and units are settled


@dataclass(frozen=True)
class RowGroups:
    """Some of a Parquet file."""

    name: str
    path: Location  # absolute, as workers have folders of their own
    keys: dict[str, str | None]  # the file's partition columns
    groups: list[int]
    first: int  # rows of the file before these
    size: int  # rows

    def tables(self, most: int) -> Iterator[Table]:
        with sources.reading(self.name):
            for table in parquet.read_groups(self.name, self.path, self.groups, self.first, most):
                yield folders.with_keys(table, self.keys)


def tables_of(
    chunk: RowGroups | pd.DataFrame, number: int, rules: Rules, most: int = _ROWS
) -> Iterator[Table]:
    """Tidy tables of at most `most` rows, from row groups or a partition of a Dask frame."""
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
    items: Sequence[object]  # `RowGroups`, or the delayed partitions of a Dask frame
    sizes: list[int] | None  # a Dask frame's are not known until it is computed
    notes: tuple[str, ...] = ()

    def head(self, workers: Workers, rules: Rules, selection: Selection) -> Table:
        """The first selected rows, from which the columns and units are settled."""
        self.sizes = self.sizes or workers.map(len, self.items, label="Counting")
        limits.require_within(self.name, sum(self.sizes), limits.PARTITIONED_ROWS, "rows")
        tallies = []
        for number in np.flatnonzero(self.sizes).tolist():
            find = partial(_head_of, rules, selection, number)
            ((table, met),) = workers.map(find, [self.items[number]], label=None)
            if table is not None:
                return replace(table, name=self.name, notes=(*table.notes, *self.notes))
            tallies += met
        if tallies:
            selection.require_met(self.name, tallies, any_kept=False)
        raise InputError(f"{self.name} has no rows. Check that it is the right usage table.")


def _head_of(
    rules: Rules, selection: Selection, number: int, chunk: RowGroups | pd.DataFrame
) -> tuple[Table | None, list[Tally]]:
    tallies = []
    for table in tables_of(chunk, number, rules, _ROWS if selection.conditions else _HEAD):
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
        return Chunks("the usage frame", source.to_delayed(), None)
    given = source if isinstance(source, list | tuple) else [source]
    files, notes = _find_files(given, besides)
    foreign = [file.path for file in files if file.path.suffix.lower() not in PARQUET_SUFFIXES]
    if foreign or not files:
        if not asked:
            return None
        culprit = foreign[0] if foreign else "this usage"
        raise InputError(
            f"A scheduler needs Parquet files or a Dask frame, not {culprit}. "
            "Convert it, or leave the scheduler out."
        )
    if not asked and not all(_is_parquet(file.path) for file in files):
        return None
    if len({file.path.resolve() for file in files}) < len(files):
        raise InputError("Some of the usage files are given twice. Give each once.")
    chunks = [chunk for file in files for chunk in _row_groups(file.path, file.keys)]
    sizes = [chunk.size for chunk in chunks]
    if not asked and sum(sizes) <= limits.IN_MEMORY_PARQUET:
        return None
    name = str(located(given[0]))
    if len(given) > 1:
        name += f" and {len(given) - 1} more"
    return Chunks(name, chunks, sizes, notes)


def _find_files(given: Sequence[object], besides: Iterable[object]) -> Listing:
    """The usage files. There are none unless all that is given is paths."""
    others = sources.places_among(besides)
    named = [one for one in given if isinstance(one, str | os.PathLike)]
    if len(named) < len(given):
        return Listing([], ())
    listings = [
        sources.folder_listing(one) or Listing([File(one, {})], ()) for one in map(located, named)
    ]
    return Listing(
        [file for own in listings for file in own.files if file.path.resolve() not in others],
        tuple(note for own in listings for note in own.notes),
    )


def _is_parquet(path: Location) -> bool:
    if isinstance(path, Url):  # a server that cannot send a part of a file sends it all
        with path.opened() as (store, inside):
            return bool(store.cat_file(inside, 0, 4) == parquet.MAGIC)
    if not os.path.isfile(path):
        return False
    with sources.reading(path), path.open("rb") as file:
        return file.read(4) == parquet.MAGIC


def _row_groups(path: Location, keys: dict[str, str | None]) -> Iterator[RowGroups]:
    """The file's row groups, gathered into chunks of up to _ROWS rows where they allow it."""
    with sources.reading(path), parquet.opened(path) as file:
        about = file.metadata
    limits.require_within(str(path), about.num_columns, limits.COLUMNS, "columns")
    groups, first, size = [], 0, 0
    for k in range(about.num_row_groups):
        groups.append(k)
        size += about.row_group(k).num_rows
        if k + 1 == about.num_row_groups or size + about.row_group(k + 1).num_rows > _ROWS:
            yield RowGroups(str(path), path.resolve(), keys, groups, first, size)
            first += size
            groups, size = [], 0
