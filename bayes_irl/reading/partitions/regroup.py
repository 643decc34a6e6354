"""From chunks in any order to parts of whole customers, through files that the workers share.

Each chunk is written once, with a batch of rows for each part. Each part then gathers its batches.
A step writes whole files under fixed names, so a lost worker's steps can simply be run again.
"""

import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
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
from bayes_irl.reading.columns.identity import require_distinct_in_case
from bayes_irl.reading.columns.matching import match
from bayes_irl.reading.columns.roles import Columns, Matched
from bayes_irl.reading.columns.selection import Tally
from bayes_irl.reading.days import hashing, intervals, large_days
from bayes_irl.reading.days.assembly import Assembly, nothing_left
from bayes_irl.reading.days.large_days import LargeDays
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.days.survey import Survey
from bayes_irl.reading.files.table import Origin, Table
from bayes_irl.reading.partitions.chunks import SPILLED, Chunk, Chunks, tables_of
from bayes_irl.reading.partitions.stored import (
    Candidates,
    Partitions,
    candidates,
    sample_from,
    store,
)
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.reading.rules import Rules
from bayes_irl.usage.account import ACCOUNT, about_the_ledger
from bayes_irl.usage.census import Census, lots, part_count, part_of

_SETTLED = ("date", "time", "until", "unit")


@dataclass(frozen=True)
class _Dealt:
    """A table on disk, with a batch for each part. Its last column is the rows' numbers."""

    path: Path
    bare: Table  # without its rows
    mapping: Columns

    @classmethod
    def of(
        cls, matched: Matched, mapping: Columns, rules: Rules, parts: int, path: Path
    ) -> "_Dealt":
        table = matched.table
        places, ids = cells.identifiers(matched["customer"], rules.id_case)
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
    chunk: Chunk,
    number: int,
) -> list[_Piece]:
    """Write each table of a chunk to `folder`, with its rows grouped by part."""
    found = []
    for k, whole in enumerate(tables_of(chunk, setting.rules)):
        table, _, tallies = setting.selection.apply(whole)
        dealt = None
        if len(table):
            matched = match(table, "usage", mapping)
            dealt = _Dealt.of(
                matched, mapping, setting.rules, parts, folder / f"{number}-{k}.arrow"
            )
        found.append(_Piece(dealt, table.skipped, tallies))
    return found


@dataclass(frozen=True)
class _Built:
    """What a worker reports of a part. A part with no days has only its counts."""

    counts: Mapping[str, int]
    survey: Survey | None = None
    notes: tuple[str, ...] = ()
    census: Census | None = None
    candidates: Candidates | None = None
    large: LargeDays | None = None
    by_date: pd.DataFrame | None = None
    lowered_ids: np.ndarray | None = None  # as hashes


@dataclass(frozen=True)
class _Builder:
    """Gathers a part's batches, and stores their daily states in `folder`."""

    setting: Setting
    name: str
    usage: list[_Dealt]
    customers: _Dealt | None
    parts: int
    folder: Path

    def _listed(self, parts: list[int]) -> Matched | None:
        if (own := self.customers) is None:
            return None
        tables = [own.table(part) for part in parts]
        cells = pa.concat_tables([table.cells for table in tables])
        origin = Origin.joined([table.origin for table in tables])
        return match(
            replace(tables[0], cells=cells, origin=origin),
            "customers",
            own.mapping,
            ignore=self.setting.rules.ignore,
        )

    def build(self, whole: Survey | None, part: int, adopted: Sequence[int] = ()) -> _Built:
        """By the survey of the `whole`, or else by the part's own.

        It also takes the listed customers of the `adopted` parts, which have no days of their own.
        """
        tables = [table for dealt in self.usage if len(table := dealt.table(part))]
        if not tables:
            return _Built({})
        joined = shapes.long_table(tables, self.usage[0].mapping)
        joined = replace(joined, table=replace(joined.table, name=self.name))
        assembly = Assembly.of(self.setting, joined, self._listed([part, *adopted]))
        counts, survey = assembly.audit.counts, assembly.survey
        if (reading := assembly.finish(whole or survey)) is None:
            if self.customers:  # they are counted in the part that adopts them
                del counts["customers_without_usage"]
            return _Built(counts, survey)
        usage = reading.usage
        store(usage, self.folder, part)
        sample, large = candidates(usage, self.parts), large_days.find(usage)
        by_date, lowered = usage.ledger.by_date, lots(usage.customers.index.str.lower())
        return _Built(counts, survey, usage.notes, usage.census, sample, large, by_date, lowered)

    def ids_among(self, lowered: np.ndarray, part: int) -> list[str]:
        """The part's ids that, in lower case, have one of these hashes."""
        tables = [(dealt, dealt.table(part)) for dealt in self.usage]
        columns = [
            match(table, "usage", dealt.mapping)["customer"]
            for dealt, table in tables
            if len(table)
        ]
        spellings = (cells.distinct(column) for column in columns)
        return [one for ids in spellings for one in ids[np.isin(lots(ids.str.lower()), lowered)]]


def _build_all(builder: _Builder, workers: Workers) -> tuple[list[_Built], list[str]]:
    """The parts, and the notes on the whole file.

    A large part nearly always shows what the whole does, so only the others are built twice.
    """
    rules, numbers = builder.setting.rules, range(builder.parts)
    built = workers.map(partial(builder.build, None), numbers, label="Building states")
    whole = reduce(add, (one.survey for one in built if one.survey))
    notes = whole.notes(builder.name, rules)
    again = [
        number
        for number, one in enumerate(built)
        if one.survey and one.survey.reading(rules) != whole.reading(rules)
    ]
    for number, one in zip(
        again, workers.map(partial(builder.build, whole), again, label=None), strict=True
    ):
        built[number] = one
    filled = [number for number in numbers if built[number].census]
    if builder.customers and 0 < len(filled) < len(numbers):
        adopt = partial(builder.build, whole, adopted=sorted(set(numbers) - set(filled)))
        (built[filled[0]],) = workers.map(adopt, filled[:1], label=None)
    return built, notes


def _require_distinct_in_case(builder: _Builder, built: list[_Built], workers: Workers) -> None:
    """Two spellings of one id may lie in different parts."""
    lowered = np.concatenate([one.lowered_ids for one in built if one.lowered_ids is not None])
    if not builder.setting.rules.id_case and len(twice := lowered[hashing.shared(lowered)]):
        by_part = workers.map(partial(builder.ids_among, twice), range(builder.parts), label=None)
        ids = pd.Index(sorted({one for part in by_part for one in part}))
        require_distinct_in_case(builder.name, ids, builder.setting.rules)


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
    parts = min(part_count(chunks.size * cells_a_row), 2**16)
    deal = partial(_deal, setting, mapping, parts, folder)
    by_chunk = workers.map(deal, chunks.items, range(len(chunks.items)), label="Reading")
    shutil.rmtree(workers.folder / SPILLED, ignore_errors=True)
    pieces = [piece for chunk in by_chunk for piece in chunk]
    tallies = [tally for piece in pieces for tally in piece.tallies]
    setting.selection.require_met(chunks.name, tallies, any_kept=True)
    customers = None
    if listed:
        customers = _Dealt.of(listed, mapping, setting.rules, parts, folder / "listed.arrow")
    usage = [piece.dealt for piece in pieces if piece.dealt]
    builder = _Builder(setting, chunks.name, usage, customers, parts, workers.folder)
    built, of_the_whole = _build_all(builder, workers)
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
    _require_distinct_in_case(builder, built, workers)
    census = reduce(add, (one.census for one in built if one.census))
    if len({intervals.ENDS_INFERRED in built[number].notes for number in filled}) > 1:
        raise intervals.which_stamps(chunks.name, "many customers' times end on midnight")
    notes = tuple(dict.fromkeys(note for one in built for note in one.notes))
    notes += (*of_the_whole, *about_the_ledger(counts))
    sample = sample_from([one.candidates for one in built if one.candidates], census, notes)
    large = [one.large for one in built if one.large]
    by_date = pd.concat([one.by_date for one in built]).groupby(level=0).sum()
    sample = replace(sample, account=account, given_ledger=replace(sample.ledger, by_date=by_date))
    return Partitions(sample, tuple(filled), workers), large
