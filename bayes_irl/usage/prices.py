"""A plan's price, fee and quota as they changed over time."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.arrays import Floats, Places
from bayes_irl.plans import Plan, with_quota_and_price

Dates: TypeAlias = NDArray[np.datetime64]


class Terms(NamedTuple):
    """By day."""

    price: Floats
    fee: Floats
    quota: Floats


@dataclass(frozen=True, eq=False)
class PlanHistory:
    """A `plan` as it is listed, and its `rows` of a price history, in order of date.

    The rows have a date, and some of price, fee and quota. NaN leaves a term as it was.
    """

    plan: Plan
    rows: pd.DataFrame

    def changes(self, term: str) -> tuple[Dates, Floats]:
        """The dates on which the term is set, and its values."""
        values = self.rows.reindex(columns=[term])[term].to_numpy(float)
        is_set = ~np.isnan(values)
        return self.rows["date"].to_numpy("datetime64[D]")[is_set], values[is_set]

    def on(self, term: str, dates: Dates) -> Floats:
        """Before its first row, a fee or a quota is the listed one, and a price is that row's."""
        since, values = self.changes(term)
        at_first = values[0] if term == "price" and len(values) else getattr(self.plan, term)
        passed = np.searchsorted(since, dates.astype("datetime64[D]"), "right")
        return np.asarray(np.append(at_first, values)[passed])

    def terms(self, dates: Dates, cycle_starts: Dates) -> Terms:
        """A price applies at once. A fee and a quota are those of the day when the cycle began."""
        fee, quota = self.on("fee", cycle_starts), self.on("quota", cycle_starts)
        return Terms(self.on("price", dates), fee, quota)

    def plan_on(self, date: np.datetime64) -> Plan:
        """At the one price, fee and quota of a cycle that begins on this date."""
        dates = np.array([date])
        return with_terms(self.plan, *np.ravel(self.terms(dates, dates)))


def with_terms(plan: Plan, price: float, fee: float, quota: float) -> Plan:
    if quota == plan.quota:
        return replace(plan, price=price, fee=fee)
    return replace(with_quota_and_price(plan, quota, price), fee=fee)


def histories_of(prices: pd.DataFrame | None, plans: tuple[Plan, ...]) -> dict[Plan, PlanHistory]:
    """For those of the plans that have rows in `prices`."""
    if prices is None:
        return {}
    rows = dict(list(prices.groupby("plan")))
    return {plan: PlanHistory(plan, rows[plan.name]) for plan in plans if plan.name in rows}


def terms_by_day(
    plans: tuple[Plan, ...],
    histories: dict[Plan, PlanHistory],
    place: Places,
    dates: Dates,
    cycle_starts: Dates,
) -> Terms:
    """For days on `plans[place]`. The dates are read only for plans that have a history."""
    listed = ([getattr(plan, term) for plan in plans] for term in Terms._fields)
    found = Terms(*(np.array(values)[place] for values in listed))
    for number, plan in enumerate(plans):
        if plan in histories:
            days = np.flatnonzero(place == number)
            own = histories[plan].terms(dates[days], cycle_starts[days])
            for values, of_plan in zip(found, own, strict=True):
                values[days] = of_plan
    return found
