"""Daily states that stay on disk, in parts of whole customers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.atomic import replacing
from bayes_irl.data.workers import Workers
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan
from bayes_irl.policy.census import Census, lots
from bayes_irl.policy.usage import Usage, described

SAMPLE = 1000  # customers


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedUsage:
    """What `read_usage` gives for data that are not to be held in memory. `Model.fit` takes it.

    `sample` is a `Usage` of about 1,000 random customers, for checks and reports. The scratch
    files last as long as this object, or a fit made from it.
    """

    sample: Usage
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

        read = partial(self._reader, Usage.to_frame)
        return dask.dataframe.from_map(read, self._numbers, meta=self.sample.to_frame()[:0])

    @property
    def _reader(self) -> Callable[..., Any]:
        own = self.sample
        bare = replace(own, _days=pd.DataFrame(), customers=pd.DataFrame(), notes=())
        return partial(_on_stored, bare, self._workers.folder)

    def _map(self, function: Callable[[Usage, int], Any], label: str | None) -> list[Any]:
        """Run on each part and its number. Only the results come back."""
        work = partial(self._reader, function, numbered=True)
        return self._workers.map(work, self._numbers, label=label)

    def __len__(self) -> int:
        return self.sample._whole.days

    def __repr__(self) -> str:
        return described(self.sample._whole, self)


def store(usage: Usage, folder: Path, number: int) -> None:
    for name, table in {"days": usage._days, "customers": usage.customers}.items():
        with replacing(folder / f"{name}-{number}.arrow") as scratch:
            table.to_feather(scratch)


def _on_stored(
    bare: Usage, folder: Path, function: Callable[..., Any], number: int, numbered: bool = False
) -> Any:
    try:
        days, customers = (
            pd.read_feather(folder / f"{name}-{number}.arrow") for name in ("days", "customers")
        )
    except OSError:
        raise InputError(f"The scratch files in {folder} are gone. Read the usage again.") from None
    return function(replace(bare, _days=days, customers=customers), *[number] * numbered)


def candidates(part: Usage, parts: int) -> tuple[Usage, Usage | None]:
    """This part's share of the sample, and spares: someone for each segment and plan it misses."""
    order = np.argsort(lots(part.customers.index))
    share, rest = np.split(order, [-(-SAMPLE // parts)])
    chosen = part._of_customers(np.sort(share))
    spare = _covering(part, rest, chosen._whole)
    return chosen, part._of_customers(spare) if len(spare) else None


def _covering(usage: Usage, order: Any, covered: Census) -> Any:
    """The first customer in `order` of each segment and plan that is not `covered`."""
    found, whole = set(), replace(usage, _census=None)._whole
    for segment in set(whole.segments) - set(covered.segments):
        found |= set(order[(usage.customers["segment"] == segment).to_numpy()[order]][:1])
    for plan in set(whole.plans) - set(covered.plans):
        found |= set(order[np.isin(order, usage._customer[usage._days["plan"] == plan])][:1])
    return np.array(sorted(found), np.int64)


def sample_from(
    found: list[tuple[Usage, Usage | None]], census: Census, notes: tuple[str, ...]
) -> Usage:
    sample = Usage._joined([chosen for chosen, _ in found])
    if spares := [spare for _, spare in found if spare]:
        spare = Usage._joined(spares)
        if len(needed := _covering(spare, np.argsort(lots(spare.customers.index)), sample._whole)):
            sample = Usage._joined([sample, spare._of_customers(needed)])
    if len(sample.customers) < census.customers:
        size = len(sample.customers)
        notes += (f"A random {size:,} customers are kept with a fit, for its checks and report.",)
    return replace(sample, notes=notes, _census=census)
