"""Daily states that stay on disk, in parts of whole customers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayes_irl.arrays import Places
from bayes_irl.atomic import replacing
from bayes_irl.errors import InputError
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.census import Census, lots
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.ledger import TABLES, Ledger
from bayes_irl.usage.splitting import joined

SAMPLE = 1000  # customers

Output = TypeVar("Output")


@dataclass(frozen=True, eq=False, repr=False)
class Partitions:
    """The parts on disk, and a `sample` of about 1,000 random customers in memory.

    The scratch files last as long as this object, or a frame from it.
    """

    sample: DailyStates
    _numbers: tuple[int, ...]  # of the parts that have any days
    _workers: Workers

    @property
    def plans(self) -> tuple[Plan, ...]:
        return self.sample.plans

    @property
    def account(self) -> Mapping[str, int]:
        return self.sample.account

    @property
    def notes(self) -> tuple[str, ...]:
        return self.sample.notes

    def to_frame(self) -> Any:
        """`Usage.to_frame` as a Dask frame, which reads this object's scratch files."""
        import dask.dataframe

        read = partial(_frame_of, self._files, _Lease(self._workers))
        return dask.dataframe.from_map(read, self._numbers, meta=self.sample.to_frame()[:0])

    @property
    def folder(self) -> Path:
        """The scratch folder, which every worker can write."""
        return self._workers.folder

    @property
    def _files(self) -> "_Files":
        nothing = pd.DataFrame()
        bare = replace(self.sample, days=nothing, customers=nothing, notes=(), given_ledger=None)
        return _Files(self._workers.folder, bare, self.sample.ledger.by_date)

    def map_parts(
        self, function: Callable[[DailyStates, int], Output], label: str | None
    ) -> list[Output]:
        """Run on each part and its number. Only the results come back."""
        work = partial(_run_on_part, self._files, function)
        return self._workers.map(work, self._numbers, label=label)

    def __len__(self) -> int:
        return self.sample.census.days

    def __repr__(self) -> str:
        whole = self.sample.census
        return self.sample.describe(days=whole.days, cycles=whole.cycles, customers=whole.customers)


def store(usage: DailyStates, folder: Path, number: int) -> None:
    of_ledger, flags = usage.ledger.to_tables()
    tables = {"days": usage.days, "customers": usage.customers, "flags": pd.DataFrame([flags])}
    tables |= {f"ledger_{name}": table for name, table in of_ledger.items()}
    for name, table in tables.items():
        with replacing(folder / f"{name}-{number}.arrow") as scratch:
            table.to_feather(scratch)


@dataclass(frozen=True)
class _Files:
    """What a worker needs to read the parts that `store` wrote."""

    folder: Path
    bare: DailyStates  # what all parts share, without any days or customers
    by_date: pd.DataFrame  # of the whole, for each part's ledger

    def read(self, number: int) -> DailyStates:
        def table(name: str) -> pd.DataFrame:
            return pd.read_feather(self.folder / f"{name}-{number}.arrow")

        try:
            days, customers, flags = map(table, ("days", "customers", "flags"))
            of_ledger = {name: table(f"ledger_{name}") for name in TABLES}
        except OSError:
            raise InputError(
                f"The scratch files in {self.folder} are gone. Read the usage again."
            ) from None
        ledger = Ledger.from_tables(of_ledger, {str(name): bool(flags[name][0]) for name in flags})
        return replace(
            self.bare,
            days=days,
            customers=customers,
            given_ledger=replace(ledger, by_date=self.by_date),
        )


class _Lease:
    """Keeps the scratch files while a Dask graph holds it. Workers are sent an empty one."""

    def __init__(self, workers: Workers | None = None) -> None:
        self.workers = workers

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Lease, ()


def _frame_of(files: _Files, _lease: _Lease, number: int) -> pd.DataFrame:
    return files.read(number).to_frame()


def _run_on_part(
    files: _Files, function: Callable[[DailyStates, int], Output], number: int
) -> Output:
    return function(files.read(number), number)


class Candidates(NamedTuple):
    """One part's customers for the sample."""

    chosen: DailyStates  # its share of the sample
    spare: DailyStates | None  # someone for each segment and plan that the share misses


def candidates(part: DailyStates, parts: int) -> Candidates:
    order = np.argsort(lots(part.customers.index))
    share, rest = np.split(order, [math.ceil(SAMPLE / parts)])
    idle = part.ledger.without_usage.index
    idle = idle[np.argsort(lots(idle))[: round(len(idle) * len(share) / len(order))]]
    chosen = part.of_customers(np.sort(share)).with_own_ledger(idle)
    spare = _covering(part, rest, chosen.census)
    return Candidates(chosen, part.of_customers(spare).with_own_ledger() if len(spare) else None)


def _covering(usage: DailyStates, order: Places, covered: Census) -> Places:
    """The first customer in `order` of each segment and plan that is not `covered`."""
    present = replace(usage, given_census=None).census
    found: set[int] = set()
    for segment in set(present.segments) - set(covered.segments):
        in_segment = (usage.customers["segment"] == segment).to_numpy()[order]
        found.update(order[in_segment][:1])
    for plan in set(present.plans) - set(covered.plans):
        on_plan = np.isin(order, usage.customer[usage.days["plan"] == plan])
        found.update(order[on_plan][:1])
    return np.array(sorted(found), np.int64)


def sample_from(found: list[Candidates], census: Census, notes: tuple[str, ...]) -> DailyStates:
    """Every part's share, and enough spares that each segment and plan has a customer."""
    sample = joined([part.chosen for part in found])
    if spares := [part.spare for part in found if part.spare]:
        spare = joined(spares)
        order = np.argsort(lots(spare.customers.index))
        needed = _covering(spare, order, sample.census)
        if len(needed):
            sample = joined([sample, spare.of_customers(needed).with_own_ledger()])
    size = len(sample.customers)
    if size < census.customers:
        notes += (f"A random {size:,} customers are kept with a fit, for its checks and report.",)
    return replace(sample, notes=notes, given_census=census)
