"""A simulated mobile operator for the demo. It follows rules of its own, not the fitted model's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.tariffs.plan import Plan

SMALL, LARGE = Plan("Small", fee=15, quota=10, price=3), Plan("Large", fee=35, quota=25, price=2)
TODAY = (SMALL, LARGE)
PROPOSALS = {
    "Raise fees by 10%": (replace(SMALL, fee=16.5), replace(LARGE, fee=38.5)),
    "Add a Medium plan": (*TODAY, Plan("Medium", fee=24, quota=17, price=2.5)),
    "More data on Small": (replace(SMALL, quota=13), LARGE),
    "One overage price": (SMALL, replace(LARGE, price=3)),
}
CUSTOMERS, MONTHS = 400, pd.period_range("2025-01", periods=15, freq="M")
_LOOKING, _CHURN = 0.08, 0.018  # of customers in a month
_FAIR_BILL = 1.7  # for each GB: leaving rises in proportion to the bill over this
_LOYALTY = 3.0  # in money a month


class Month(NamedTuple):
    """By customer. `plan` and `stays` are for the month after."""

    dates: pd.DatetimeIndex
    is_here: Mask
    held: Places
    days: Floats
    bill: Floats
    plan: Places
    stays: Mask


@dataclass(frozen=True)
class Operator:
    """By customer: a day's usage in GB, and whether they hold back once over the quota."""

    appetite: Floats
    holds_back: Mask
    seed: int

    @classmethod
    def of(cls, seed: int) -> "Operator":
        rng = np.random.default_rng(seed)
        return cls(0.42 * rng.lognormal(0, 0.5, CUSTOMERS), rng.random(CUSTOMERS) < 0.75, seed)

    def record(self) -> list[Month]:
        rng = np.random.default_rng([self.seed, 0])
        expected = 30 * self.appetite * rng.lognormal(0, 0.4, CUSTOMERS)
        first_plan = np.argmin([plan.bill(expected) for plan in TODAY], axis=0)
        return [*self._months(MONTHS, TODAY, first_plan, np.ones(CUSTOMERS, bool), rng)]

    def revenue_ahead(self, last: Month, plans: Sequence[Plan], repeats: int = 20) -> float:
        """Of the next twelve months, averaged over runs whose luck all line-ups share."""
        ahead, total = pd.period_range(MONTHS[-1] + 1, periods=12), 0.0
        for repeat in range(1, repeats + 1):
            rng = np.random.default_rng([self.seed, repeat])
            for month in self._months(ahead, plans, last.plan, last.stays, rng):
                total += month.bill[month.is_here].sum()
        return total / repeats

    def _months(
        self,
        months: pd.PeriodIndex,
        plans: Sequence[Plan],
        held: Places,
        is_here: Mask,
        rng: np.random.Generator,
    ) -> Iterator[Month]:
        for month in months:
            dates = pd.date_range(month.start_time, periods=month.days_in_month)
            days = self._days(dates, [plans[place] for place in held], rng)
            used = days.sum(axis=1)
            bills = np.column_stack([plan.bill(used) for plan in plans])
            paid = bills[np.arange(CUSTOMERS), held]
            looks, leaves, *tastes = rng.random((5, CUSTOMERS))
            costs = bills + 6 * np.transpose(tastes[: len(plans)])
            costs[np.arange(CUSTOMERS), held] -= _LOYALTY
            chosen = np.where(looks < _LOOKING, costs.argmin(axis=1), held)
            stays = is_here & (leaves > _CHURN * (paid / (_FAIR_BILL * used)) ** 1.5)
            yield Month(dates, is_here, held, days, paid, chosen, stays)
            held, is_here = chosen, stays

    def _days(self, dates: pd.DatetimeIndex, plans: list[Plan], rng: np.random.Generator) -> Floats:
        season = 1 + 0.1 * np.sin(2 * np.pi * (dates.day_of_year.to_numpy() - 110) / 365)
        usual = self.appetite * rng.lognormal(0, 0.1, CUSTOMERS)
        wanted = np.outer(usual, season) * rng.gamma(3, 1 / 3, (CUSTOMERS, len(dates)))
        quota, price = np.transpose([(plan.quota, plan.price) for plan in plans])[:, :, None]
        share_kept = np.where(self.holds_back[:, None], 1 / (1 + 0.25 * price), 1.0)
        so_far = wanted.cumsum(axis=1)
        so_far -= (1 - share_kept) * (so_far - quota).clip(0)
        return np.diff(so_far, axis=1, prepend=0)


def exports(record: list[Month]) -> dict[str, pd.DataFrame]:
    """The files that such an operator would have, by name."""
    ids = np.array([f"c{number + 1:03}" for number in range(CUSTOMERS)])
    names, pieces = np.array([plan.name for plan in TODAY]), []
    for month in record:
        here, length = month.is_here, len(month.dates)
        columns = {
            "customer": ids[here].repeat(length),
            "date": np.tile(month.dates, here.sum()),
            "plan": names[month.held[here]].repeat(length),
            "usage (GB)": month.days[here].ravel().round(4),
        }
        pieces.append(pd.DataFrame(columns))
    usage = pd.concat(pieces).sort_values(["customer", "date"])
    ends = usage.groupby("customer")["date"].max().mask(record[-1].stays)
    proposals = {name: _table(plans) for name, plans in PROPOSALS.items()}
    return {
        "usage.csv": usage,
        "plans.csv": _table(TODAY),
        "customers.csv": ends.to_frame("end"),
        "proposals.csv": pd.concat(proposals, names=["proposal"]).droplevel(1),
    }


def _table(plans: Sequence[Plan]) -> pd.DataFrame:
    rows = [(one.name, f"${one.fee:g}", f"{one.quota:g} GB", f"${one.price:g}/GB") for one in plans]
    return pd.DataFrame(rows, columns=["plan", "fee", "quota", "price"])
