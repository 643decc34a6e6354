"""Daily states that stay on disk, in parts of whole customers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.atomic import replacing
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.usage.census import Census, lots
from bayes_irl.usage.daily import DailyStates, described

SAMPLE = 1000  # customers


@dataclass(frozen=True, eq=False, repr=False)
class Partitions:
    """The parts on disk, and a `sample` of about 1,000 random customers in memory.

    The scratch files last as long as this object.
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

        read = partial(self._reader, DailyStates.to_frame)
        return dask.dataframe.from_map(read, self._numbers, meta=self.sample.to_frame()[:0])

    @property
    def _reader(self) -> Callable[..., Any]:
        own = self.sample
        bare = replace(own, days=pd.DataFrame(), customers=pd.DataFrame(), notes=())
        return partial(_on_stored, bare, self._workers.folder)

    def map_parts(
        self, function: Callable[[DailyStates, int], Any], label: str | None
    ) -> list[Any]:
        """Run on each part and its number. Only the results come back."""
        work = partial(self._reader, function, numbered=True)
        return self._workers.map(work, self._numbers, label=label)

    def __len__(self) -> int:
        return self.sample.census.days

    def __repr__(self) -> str:
        return described(self.sample.census, self)


def store(usage: DailyStates, folder: Path, number: int) -> None:
    for name, table in {"days": usage.days, "customers": usage.customers}.items():
        with replacing(folder / f"{name}-{number}.arrow") as scratch:
            table.to_feather(scratch)


def _on_stored(
    bare: DailyStates,
    folder: Path,
    function: Callable[..., Any],
    number: int,
    numbered: bool = False,
) -> Any:
    try:
        days, customers = (
            pd.read_feather(folder / f"{name}-{number}.arrow") for name in ("days", "customers")
        )
    except OSError:
        raise InputError(f"The scratch files in {folder} are gone. Read the usage again.") from None
    return function(replace(bare, days=days, customers=customers), *[number] * numbered)


def candidates(part: DailyStates, parts: int) -> tuple[DailyStates, DailyStates | None]:
    """This part's share of the sample, and spares: someone for each segment and plan it misses."""
    order = np.argsort(lots(part.customers.index))
    share, rest = np.split(order, [-(-SAMPLE // parts)])
    chosen = part.of_customers(np.sort(share))
    spare = _covering(part, rest, chosen.census)
    return chosen, part.of_customers(spare) if len(spare) else None


def _covering(usage: DailyStates, order: Any, covered: Census) -> Any:
    """The first customer in `order` of each segment and plan that is not `covered`."""
    found, whole = set(), replace(usage, given_census=None).census
    for segment in set(whole.segments) - set(covered.segments):
        found |= set(order[(usage.customers["segment"] == segment).to_numpy()[order]][:1])
    for plan in set(whole.plans) - set(covered.plans):
        found |= set(order[np.isin(order, usage.customer[usage.days["plan"] == plan])][:1])
    return np.array(sorted(found), np.int64)


def sample_from(
    found: list[tuple[DailyStates, DailyStates | None]], census: Census, notes: tuple[str, ...]
) -> DailyStates:
    sample = DailyStates.joined([chosen for chosen, _ in found])
    if spares := [spare for _, spare in found if spare]:
        spare = DailyStates.joined(spares)
        if len(needed := _covering(spare, np.argsort(lots(spare.customers.index)), sample.census)):
            sample = DailyStates.joined([sample, spare.of_customers(needed)])
    if len(sample.customers) < census.customers:
        size = len(sample.customers)
        notes += (f"A random {size:,} customers are kept with a fit, for its checks and report.",)
    return replace(sample, notes=notes, given_census=census)
