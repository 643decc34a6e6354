"""The permutation test of heterogeneity, from sums that add across parts of the data.

If customers are all alike, it does not matter whose cycle is whose. So the test adds up each
customer's scores at the pooled estimate, and compares them with sums over shuffled cycles.
"""

import operator
from dataclasses import astuple, dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places, add_up
from bayes_irl.inference.mode import inverse
from bayes_irl.progress import track
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates


class Variances(NamedTuple):
    """Mean squares by parameter, and the days of a typical customer."""

    within: Floats
    between: Floats
    typical_days: float


@dataclass(frozen=True)
class Permutations:
    """Of each cycle's pull on the pooled estimate, as a deviation per √day within its stratum."""

    products: Floats  # of customers' sums: as they are, and then for each shuffle
    scatter: Floats  # of the cycles
    testable: int
    within: Floats  # sums of squares within and between customers, and their freedom
    between: Floats
    within_freedom: float
    between_freedom: float
    customers: int
    cycles: int
    days: float
    days_squared: float  # by customer

    @classmethod
    def of(
        cls, usage: DailyStates, pulls: Floats, count: int, seed: int, progress: bool
    ) -> "Permutations":
        bounds = usage.cycle_bounds
        days, stratum = np.diff(bounds).astype(float)[:, None], _strata(usage)
        pulls -= days * (add_up(pulls, stratum) / add_up(days, stratum))[stratum]
        values, customer = pulls / np.sqrt(days), usage.customer[bounds[:-1]]
        swappable = pd.Series(customer).groupby(stratum).transform("nunique") > 1
        rng = np.random.default_rng([seed, int(lots(usage.customers.index[:1])[0])])
        own_days = add_up(days, customer)
        own = add_up(pulls, customer) / own_days
        return cls(
            products=_products(values, customer, stratum, count, rng, progress),
            scatter=values.T @ values,
            testable=int(pd.Series(customer)[swappable].duplicated().any()),
            within=((values - np.sqrt(days) * own[customer]) ** 2).sum(axis=0),
            between=(own_days * own**2).sum(axis=0),
            # Centring each stratum used up some of the freedom within customers.
            within_freedom=(len(days) - len(own)) * (1 - stratum.max() / len(days)),
            between_freedom=len(own) - 1,
            customers=len(own),
            cycles=len(days),
            days=days.sum(),
            days_squared=(own_days**2).sum(),
        )

    @classmethod
    def joined(cls, parts: list["Permutations"]) -> "Permutations":
        by_field = zip(*map(astuple, parts), strict=True)
        return cls(*(reduce(operator.add, values) for values in by_field))

    def p_values(self) -> Floats:
        """For all parameters together and for each, against the largest statistic."""
        metric = inverse(self.scatter + 1e-300 * np.eye(len(self.scatter)))
        together = (self.products * metric).sum(axis=(1, 2))
        statistics = np.column_stack([together, np.einsum("skk->sk", self.products)])
        standard = (statistics - statistics.mean(axis=0)) / statistics.std(axis=0).clip(1e-300)
        p_values: Floats = (standard.max(axis=1)[:, None] >= standard[0] - 1e-9).mean(axis=0)
        return p_values

    def variances(self) -> Variances:
        """The mean squares of an analysis of variance weighted by days, and a customer's days."""
        return Variances(
            within=self.within / (self.within_freedom or np.nan),
            between=self.between / (self.between_freedom or np.nan),
            typical_days=(self.days - self.days_squared / self.days) / (self.customers - 1),
        )


def _strata(usage: DailyStates) -> Places:
    """Cycles swap within a plan, as their variance depends on it, and a month, for the seasons.

    Months with too few customers to swap among are merged.
    """
    first = usage.days.iloc[usage.cycle_bounds[:-1]]
    dated = first["date"].notna().all()
    period = first["date"].to_numpy("datetime64[M]").view(np.int64) if dated else first["cycle"]
    keys = pd.DataFrame({"plan": first["plan"], "period": period, "customer": first["customer"]})
    present = keys.groupby(["plan", "period"])["customer"].transform("nunique")
    needed = keys.groupby("plan")["customer"].transform("nunique").clip(upper=10)
    keys["period"] = keys["period"].where(present >= needed, np.iinfo(np.int64).min)
    strata: Places = keys.groupby(["plan", "period"]).ngroup().to_numpy()
    return strata


def _products(
    values: Floats,
    customer: Places,
    stratum: Places,
    count: int,
    rng: np.random.Generator,
    progress: bool,
) -> Floats:
    starts = np.flatnonzero(np.diff(customer, prepend=-1))
    root = np.sqrt(np.diff(starts, append=len(customer)))[:, None]
    places, order = np.argsort(stratum, kind="stable"), np.arange(len(stratum))
    shuffled = places.copy()
    blocks = np.split(shuffled, np.flatnonzero(np.diff(stratum[places])) + 1)
    products = np.empty((1 + count, values.shape[1], values.shape[1]))
    for row in track(products, "Shuffling", progress):
        sums = np.add.reduceat(values.take(order, axis=0), starts) / root
        row[:] = sums.T @ sums
        for block in blocks:
            rng.shuffle(block)
        order[places] = shuffled
    return products
