"""`Usage` and `PartitionedUsage`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import pandas as pd

from bayes_irl.display import card
from bayes_irl.errors import InputError
from bayes_irl.seeds import Seed, repeatable
from bayes_irl.tariffs.plan import Plan, as_plans
from bayes_irl.usage import splitting
from bayes_irl.usage.bills import Statement, bill_everyone
from bayes_irl.usage.census import Census
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.ledger import Ledger

if TYPE_CHECKING:  # the reader is slow to import, and simulated usage does not need it
    import dask.dataframe

    from bayes_irl.reading.files.sources import Source
    from bayes_irl.reading.partitions.stored import Partitions


LineUp: TypeAlias = "Plan | Iterable[Plan] | Source | None"


class _Billed:
    """What usage can say with no fit, in memory or on disk."""

    def bills(self, line_up: LineUp = None, *, seed: Seed = 0) -> pd.DataFrame:
        """The ledger: a row for each customer and cycle of their contract, with its bill's items.

        It is what was paid, at the terms of each date. Under a `line_up`, the same usage is billed
        with the plans of the same name replaced, and all at their listed terms.

        `status` says how well a cycle is known. Days without a record are estimated, with a 95%
        interval on the bill. A cycle that is not counted has no figures, so sums and means leave it
        out. `attrs["total"]` has the sums, and `attrs["notes"]` what was assumed.
        """
        return billed(source_of(self, ""), line_up, seed).bills

    def revenue(self, line_up: LineUp = None, *, seed: Seed = 0) -> pd.DataFrame:
        """The same bills, added up by the month in which their cycle opens and by plan."""
        return billed(source_of(self, ""), line_up, seed).revenue


def billed(source: "DailyStates | Partitions", line_up: LineUp, seed: Seed) -> Statement:
    from bayes_irl.reading.files.sources import is_source
    from bayes_irl.reading.read import read_plans

    usage = source if isinstance(source, DailyStates) else source.sample
    plans = None
    if is_source(line_up):
        plans = read_plans(cast("Source", line_up), unit=usage.unit, kilo=usage.kilo)
    elif line_up is not None:
        plans = as_plans(cast("Iterable[Plan]", line_up))
    of_part = partial(bill_everyone, plans, repeatable(seed))
    parts = (
        [of_part(source)]
        if isinstance(source, DailyStates)
        else source.map_parts(of_part, "Billing")
    )
    return Statement.of(parts, usage, plans)


@dataclass(frozen=True, eq=False, repr=False)
class Usage(_Billed):
    """Checked daily states, from `read_usage` or `Policy.simulate`.

    `customers` has a row for each customer, with the segment and attributes if there are any.
    `account` counts what was read, summed, filled and set aside; `notes` say what was assumed.
    `prices` is the price history, or None.
    """

    _days: pd.DataFrame
    plans: tuple[Plan, ...]
    customers: pd.DataFrame
    account: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unit: str | None = None
    kilo: int = 1000  # MB in a GB, for plans that are read later
    _census: Census | None = None
    prices: pd.DataFrame | None = None
    _ledger: Ledger | None = None
    currency: str | None = None

    @property
    def _states(self) -> DailyStates:
        """As they are now: a later edit of `customers` does not reach a fit."""
        return DailyStates(
            days=self._days,
            plans=self.plans,
            customers=self.customers.copy(),
            account=dict(self.account),
            notes=self.notes,
            unit=self.unit,
            kilo=self.kilo,
            currency=self.currency,
            given_census=self._census,
            prices=self.prices,
            given_ledger=self._ledger,
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each customer and day, with any segment and covariates last."""
        return self._states.to_frame()

    def split(self, cycles: int = 1) -> tuple["Usage", "Usage"]:
        """Days to fit and days to score: each customer's last `cycles`, but never their first."""
        early, late = splitting.split(self._states, cycles)
        return usage_from(early), usage_from(late)

    def __len__(self) -> int:
        return len(self._days)

    def __repr__(self) -> str:
        return repr(self._states)

    def _repr_html_(self) -> str:
        title, *notes = repr(self).splitlines()
        return card(
            title,
            [self._states.select(np.arange(min(len(self), 5))).to_frame()],
            map(str.strip, notes),
        )


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedUsage(_Billed):
    """What `read_usage` gives for data that are not to be held in memory. `Model.fit` takes it.

    `sample` is a `Usage` of about 1,000 random customers, for checks and reports. The scratch
    files last as long as this object, or a fit or a frame made from it.
    """

    _states: "Partitions"

    @cached_property
    def sample(self) -> Usage:
        return usage_from(self._states.sample)

    @property
    def plans(self) -> tuple[Plan, ...]:
        return self.sample.plans

    @property
    def prices(self) -> pd.DataFrame | None:
        return self.sample.prices

    @property
    def account(self) -> Mapping[str, int]:
        return self.sample.account

    @property
    def notes(self) -> tuple[str, ...]:
        return self.sample.notes

    def to_frame(self) -> "dask.dataframe.DataFrame":
        """`Usage.to_frame` as a Dask frame, which keeps the scratch files that it reads."""
        return self._states.to_frame()

    def __len__(self) -> int:
        return len(self._states)

    def __repr__(self) -> str:
        return repr(self._states)


def sample_of(usage: Usage | PartitionedUsage) -> DailyStates:
    """All of it if it is in memory. Either way, it has the plans and the units."""
    return states_of(usage if isinstance(usage, Usage) else usage.sample)


def usage_from(states: DailyStates) -> Usage:
    return Usage(
        _days=states.days,
        plans=states.plans,
        customers=states.customers.copy(),
        account=dict(states.account),
        notes=states.notes,
        unit=states.unit,
        kilo=states.kilo,
        currency=states.currency,
        _census=states.given_census,
        prices=states.prices,
        _ledger=states.given_ledger,
    )


def front_of(states: "DailyStates | Partitions") -> Usage | PartitionedUsage:
    return usage_from(states) if isinstance(states, DailyStates) else PartitionedUsage(states)


def states_of(usage: object, otherwise: str = "Give a Usage.") -> DailyStates:
    """What the front holds. `otherwise` is the error for anything else."""
    if not isinstance(usage, Usage):
        raise InputError(otherwise)
    return usage._states  # noqa: SLF001


def source_of(usage: object, otherwise: str) -> "DailyStates | Partitions":
    """The same for usage in memory or on disk."""
    if isinstance(usage, PartitionedUsage):
        return usage._states  # noqa: SLF001
    return states_of(usage, otherwise)
