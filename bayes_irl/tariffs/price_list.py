"""The terms in force on each date: as plans are listed, by season, or by a price history."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.arrays import ONE_DAY, Dates, Mask, Places, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.tariffs.plan import Plan, for_cycles, listed_terms, with_terms
from bayes_irl.tariffs.seasons import CHANGING
from bayes_irl.tariffs.terms import Pairs, Terms


def pairs_as_text(pairs: Pairs) -> str:
    return "; ".join(f"{float(amount)!r}: {float(money)!r}" for amount, money in pairs)


def pairs_in(text: str) -> Pairs:
    """The reverse of `pairs_as_text`."""
    items = (item.split(":") for item in text.split(";") if ":" in item)
    return tuple((float(amount), float(money)) for amount, money in items)


@dataclass(frozen=True, eq=False)
class PriceList:
    """Plans, and any `history` of their terms.

    The history has a date, a plan's name, perhaps an `end`, and some of price, fee, quota and tiers
    (as text), in order of date. A row holds from its date to its end, or until a later row sets the
    same term. Wherever none holds, a term is as listed.
    """

    plans: tuple[Plan, ...]
    history: pd.DataFrame | None = None

    @cached_property
    def rows(self) -> dict[str, pd.DataFrame]:
        """The history of each plan that has one."""
        if self.history is None:
            return {}
        found = dict(list(self.history.groupby("plan")))
        return {plan.name: found[plan.name] for plan in self.plans if plan.name in found}

    def varies(self, plan: Plan) -> bool:
        return bool(plan.seasons) or plan.name in self.rows

    def with_line_up(self, line_up: Iterable[Plan]) -> "PriceList":
        """As listed, with those plans replaced that have a namesake in the line-up."""
        new = {plan.name: plan for plan in line_up}
        return PriceList(tuple(new.get(plan.name, plan) for plan in self.plans))

    def announced_after(self, date: np.datetime64) -> "PriceList":
        """As listed, but for the changes that the history still has to bring."""
        if self.history is None:
            return self
        last_change = self.history.filter(["date", "end"]).max(axis=1)
        return PriceList(self.plans, self.history[last_change > date])

    def terms(
        self, plan: Places, dates: Dates, cycle_starts: Dates, cycle_days: Places, days_held: Places
    ) -> Terms:
        """For days on `plans[plan]`.

        The price and tiers are those of the date, and the fee and quota those of the cycle's start.
        """
        count = len(plan)
        versions, version = self.versions(np.tile(plan, 2), np.append(dates, cycle_starts))
        table = listed_terms(versions)
        today, at_start = version[:count], version[count:]
        terms = table.take(today)._replace(fee=table.fee[at_start], quota=table.quota[at_start])
        return for_cycles(terms, self.plans, plan, cycle_days, days_held)

    def versions(self, plan: Places, dates: Dates) -> tuple[list[Plan], Places]:
        """Plans with one set of terms each, and which of them each day has."""
        versions, version = list(self.plans), plan.astype(np.int64)
        for number in np.flatnonzero(np.bincount(plan) if self.has_changes else []):
            own = self.plans[number]
            if not self.varies(own):
                continue
            days = np.flatnonzero(plan == number)
            own_dates = dates[days].astype("datetime64[D]")
            if np.isnat(own_dates).any():
                raise InputError(
                    f"The terms of plan {own.name!r} depend on the date, and this usage has none. "
                    "Give it a `date` column."
                )
            calendar = np.arange(own_dates.min(), own_dates.max() + ONE_DAY)
            found, by_date = self._versions_on(own, calendar)
            version[days] = len(versions) + by_date[(own_dates - calendar[0]).astype(np.int64)]
            versions += found
        return versions, version

    def on(self, plan: Plan, date: np.datetime64) -> Plan:
        """With the terms of a cycle that begins on this date."""
        return self._versions_on(plan, np.array([date], "datetime64[D]"))[0][0]

    @cached_property
    def has_changes(self) -> bool:
        return any(map(self.varies, self.plans))

    def _versions_on(self, plan: Plan, calendar: Dates) -> tuple[list[Plan], Places]:
        """The plan's distinct versions on these dates, which are in order, and each date's."""
        forms = [replace(plan, seasons=()), *map(plan.in_season, plan.seasons)]
        form = np.zeros(len(calendar), np.int64)
        for number, season in enumerate(plan.seasons, 1):
            form[season.holds_on(calendar)] = number
        rows = self.rows.get(plan.name, pd.DataFrame())
        values = {term: rows[term].to_numpy() for term in CHANGING if term in rows}
        sources = {term: _row_in_force(rows, rows[term].notna(), calendar) for term in values}
        changes = starts_of_runs(form, *sources.values())
        numbers: dict[tuple[Any, ...], int] = {}
        number_of_run = []
        for day in np.flatnonzero(changes):
            given = tuple((t, values[t][row[day]]) for t, row in sources.items() if row[day] >= 0)
            number_of_run.append(numbers.setdefault((form[day], given), len(numbers)))
        found = [_changed(forms[number], given) for number, given in numbers]
        return found, np.array(number_of_run)[np.cumsum(changes) - 1]


def _row_in_force(rows: pd.DataFrame, is_set: pd.Series, calendar: Dates) -> Places:
    """For each date, the last row that has begun and not ended, or -1."""
    begins = rows["date"].to_numpy("datetime64[D]")
    ends = rows.reindex(columns=["end"])["end"].astype("datetime64[s]").to_numpy("datetime64[D]")
    lasts: Mask = np.isnat(ends)
    lasting = np.flatnonzero(is_set & lasts)
    found = np.append(-1, lasting)[np.searchsorted(begins[lasting], calendar, "right")]
    for row in np.flatnonzero(is_set & ~lasts):
        days = slice(*np.searchsorted(calendar, [begins[row], ends[row] + ONE_DAY]))
        found[days] = np.maximum(found[days], row)
    return found


@lru_cache(maxsize=4096)
def _changed(plan: Plan, given: tuple[tuple[str, Any], ...]) -> Plan:
    terms = dict(given)
    if "tiers" in terms:
        terms["tiers"] = pairs_in(terms["tiers"])
    return with_terms(plan, **terms)
