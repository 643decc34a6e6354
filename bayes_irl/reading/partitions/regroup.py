"""From chunks in any order to parts of whole customers, through files that the workers share.

Each chunk is written once, with a batch of rows for each part. Each part then gathers its batches.
A step writes whole files under fixed names, so a lost worker's steps can simply be run again.
"""

import shutil
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from operator import add
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.atomic import replacing
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, roles, shapes
from bayes_irl.reading.columns.matching import match
from bayes_irl.reading.columns.roles import Columns, Matched
from bayes_irl.reading.columns.selection import Tally
from bayes_irl.reading.days import intervals, large_days
from bayes_irl.reading.days.assembly import Assembly, Span, nothing_left
from bayes_irl.reading.days.large_days import LargeDays
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.files.table import Origin, Table
from bayes_irl.reading.partitions.chunks import Chunks, RowGroups, tables_of
from bayes_irl.reading.partitions.stored import (
    Candidates,
    Partitions,
    candidates,
    sample_from,
    store,
)
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.usage.census import Census, part_count, part_of
from bayes_irl.usage.daily import ACCOUNT

_SETTLED = ("date", "time", "until", "unit")


@dataclass(frozen=True)
class _Dealt:
    """A table on disk, with a batch for each part. Its last column is the rows' numbers."""

    path: Path
    bare: Table  # without its rows
    mapping: Columns

    @classmethod
    def of(cls, matched: Matched, mapping: Columns, parts: int, path: Path) -> "_Dealt":
        table = matched.table
        places, ids = cells.identifiers(matched["customer"])
        part = part_of(ids, parts).astype(np.uint16)[places]
        order = np.argsort(part, kind="stable")
        rows = table.cells.append_column("", pa.array(table.origin.numbers)).take(order)
        (batch,) = rows.combine_chunks().to_batches()
        bounds = np.searchsorted(part[order], np.arange(parts + 1))
        options = pa.ipc.IpcWriteOptions(compression="lz4")
        with (
            replacing(path) as scratch,
            pa.ipc.new_file(scratch, batch.schema, options=options) as file,
        ):
            for start, stop in pairwise(bounds):
                file.write_batch(batch[start:stop])
        origin = Origin.of(table.origin.places[0], [])
        bare = replace(table, cells=pa.table({}), origin=origin)
        return cls(path, bare, {**mapping, "customer": matched["customer"].header})

    def table(self, part: int) -> Table:
        with pa.OSFile(str(self.path)) as source:
            rows = pa.Table.from_batches([pa.ipc.open_file(source).get_batch(part)])
        last = rows.num_columns - 1
        origin = Origin.of(self.bare.origin.places[0], rows.column(last).to_numpy())
        return replace(self.bare, cells=rows.remove_column(last), origin=origin, skipped={})


class _Piece(NamedTuple):
    """One table of a chunk, after it is written."""

    dealt: _Dealt | None  # None if it has no rows
    skipped: Mapping[str, int]  # counts of its rows that were not data
    tallies: list[Tally]


def _deal(
    setting: Setting,
    mapping: Columns,
    parts: int,
    folder: Path,
    chunk: RowGroups | pd.DataFrame,
    number: int,
) -> list[_Piece]:
    """Write each table of a chunk to `folder`, with its rows grouped by part."""
    found = []
    for k, whole in enumerate(tables_of(chunk, number, setting.rules)):
        table, _, tallies = setting.selection.apply(whole)
        dealt = None
        if len(table):
            matched = match(table, "usage", mapping)
            dealt = _Dealt.of(matched, mapping, parts, folder / f"{number}-{k}.arrow")
        found.append(_Piece(dealt, table.skipped, tallies))
    return found


@dataclass(frozen=True)
class _Built:
    """What a worker reports of a part. A part with no days has only its counts."""

    counts: Mapping[str, int]
    notes: tuple[str, ...] = ()
    census: Census | None = None
    candidates: Candidates | None = None
    large: LargeDays | None = None


@dataclass(frozen=True)
class _Builder:
    """Gathers a part's batches, and stores their daily states in `folder`."""

    setting: Setting
    name: str
    usage: list[_Dealt]
    customers: _Dealt | None
    parts: int
    folder: Path

    def _listed(self, part: int) -> Matched | None:
        own = self.customers
        return match(own.table(part), "customers", own.mapping) if own else None

    def _assembly(self, part: int) -> Assembly | None:
        tables = [table for dealt in self.usage if len(table := dealt.table(part))]
        if not tables:
            return None
        joined = shapes.long_table(tables, self.usage[0].mapping)
        joined = replace(joined, table=replace(joined.table, name=self.name))
        return Assembly.of(self.setting, joined, self._listed(part))

    def span(self, part: int) -> Span | None:
        assembly = self._assembly(part)
        return assembly.span if assembly else None

    def build(self, span: Span | None, part: int) -> _Built:
        if (assembly := self._assembly(part)) is None:
            listed = self._listed(part)
            count = len(cells.names(listed["customer"])[1]) if listed else 0
            return _Built({"customers_without_usage": count})
        if (reading := assembly.finish(span)) is None:
            return _Built(assembly.ledger.counts)
        usage = reading.usage
        store(usage, self.folder, part)
        sample, large = candidates(usage, self.parts), large_days.find(usage)
        return _Built(assembly.ledger.counts, usage.notes, usage.census, sample, large)


def regroup(
    chunks: Chunks, head: Table, listed: Matched | None, setting: Setting, workers: Workers
) -> tuple[Partitions, list[LargeDays]]:
    """Daily states on disk, and each part's implausible days.

    `head` is the first rows, and `listed` the customers table.
    """
    matched = match(head, "usage", setting.mapping)
    folder = workers.subfolder("dealt")
    if "customer" not in matched:
        raise InputError(
            f"{chunks.name} has no customer column, so it cannot be partitioned. Name it with "
            f"{roles.naming('customer')}."
        )
    # Roles that depend on the cells are settled once, so that every part has the same.
    settled = {role: roles.name_of(matched[role]) for role in _SETTLED if role in matched}
    if "unit 2" in matched:  # one name would stand for every usage column's
        del settled["unit"]
    mapping = {**settled, **setting.mapping, "customer": matched["customer"].header}
    cells_a_row = len(shapes.long_table([head], mapping).table) // len(head)
    parts = min(part_count(sum(chunks.sizes or ()) * cells_a_row), 2**16)
    deal = partial(_deal, setting, mapping, parts, folder)
    by_chunk = workers.map(deal, chunks.items, range(len(chunks.items)), label="Reading")
    pieces = [piece for chunk in by_chunk for piece in chunk]
    tallies = [tally for piece in pieces for tally in piece.tallies]
    setting.selection.require_met(chunks.name, tallies, any_kept=True)
    customers = None
    if listed:
        customers = _Dealt.of(listed, mapping, parts, folder / "listed.arrow")
    usage = [piece.dealt for piece in pieces if piece.dealt]
    builder = _Builder(setting, chunks.name, usage, customers, parts, workers.folder)
    span = None
    if parts > 1 and (listed or setting.rules.missing == "zero"):  # only these use the span
        spans = [own for own in workers.map(builder.span, range(parts), label="Dating") if own]
        if spans:
            span = Span(min(own.earliest for own in spans), max(own.latest for own in spans))
    built = workers.map(partial(builder.build, span), range(parts), label="Building states")
    shutil.rmtree(folder, ignore_errors=True)

    counts: Counter[str] = Counter()
    for piece in pieces:
        counts.update(piece.skipped)
    for one in built:
        counts.update(one.counts)
    counts["rows_read"] += counts["not_selected"]
    account = {key: counts[key] for key in ACCOUNT}
    if not (filled := [number for number, one in enumerate(built) if one.census]):
        raise nothing_left(chunks.name, account)
    census = reduce(add, (one.census for one in built if one.census))
    if len({intervals.ENDS_INFERRED in built[number].notes for number in filled}) > 1:
        raise intervals.which_stamps(chunks.name, "many customers' times end on midnight")
    notes = tuple(dict.fromkeys(note for one in built for note in one.notes))
    sample = sample_from([one.candidates for one in built if one.candidates], census, notes)
    large = [one.large for one in built if one.large]
    return Partitions(replace(sample, account=account), tuple(filled), workers), large
