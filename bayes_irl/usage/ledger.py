"""The ledger: a row for each customer and cycle of their contract, with or without usage."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places, bounds_of, rows_of_runs
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.usage.calendar import Calendar, Openings

NEVER = 10**7  # days since 1970, as the end of a contract that goes on
TABLES = ("customers", "cycles", "other_days", "without_usage", "by_date")


def _no_other_days() -> pd.DataFrame:
    kinds = dict.fromkeys(["customer", "cycle", "days_left", "plan"], np.int64) | {"usage": float}
    return pd.DataFrame(columns=list(kinds)).astype(kinds)


def _no_dates() -> pd.DataFrame:
    return pd.DataFrame({"total": [], "count": []}, pd.Index([], dtype=np.int64))


def _nobody() -> pd.DataFrame:
    return pd.DataFrame(index=pd.Index([], dtype=str, name="customer"))


class Cycles(NamedTuple):
    """By row, in order of customer and time. A cycle's days are counted from 0 at its `start`."""

    customer: Places
    number: Places
    start: Places  # days since 1970; without dates, since the customer's first cycle
    length: Places
    first: Places  # the contract has the days from this one
    stop: Places  # up to this one
    leading: Places  # how many of those come before the file's dates
    trailing: Places  # and how many after them
    room: Floats  # what a hard cap leaves for the days that are unknown

    @classmethod
    def of(
        cls, openings: Openings, first: Places, stop: Places, leading: Places, trailing: Places
    ) -> "Cycles":
        """With so many `leading` and `trailing` days outside the file's dates."""
        return cls(*openings, first, stop, leading, trailing, room=np.full(len(first), np.inf))

    def take(self, rows: Places | Mask) -> "Cycles":
        return Cycles(*(values[rows] for values in self))

    @property
    def held(self) -> Places:
        return self.stop - self.first

    @property
    def begins(self) -> Places:
        """The time of the first day under contract."""
        return self.start + self.first

    @property
    def renewal(self) -> Places:
        """When the next cycle opens."""
        return self.start + self.length

    @property
    def outside(self) -> Places:
        return self.leading + self.trailing

    @property
    def is_whole(self) -> Mask:
        """Whether the contract covers the cycle, give or take a tenth."""
        return np.asarray(self.held >= 0.9 * self.length)

    def begin_after(self, ends: Places) -> Mask:
        """Which rows hold only usage that was kept from after their customer's end."""
        return np.asarray(self.begins > ends[self.customer])

    def counted(self, ends: Places) -> Mask:
        """Which rows go into totals and means, given the last day of each customer's contract.

        Those do that begin before the end and lie mostly within the file's dates; or, for a
        customer who has no such row, the nearest to it.
        """
        merit = 2 * ~self.begin_after(ends) + (2 * self.outside < self.held)
        best = np.zeros(len(ends), merit.dtype)
        np.maximum.at(best, self.customer, merit)
        return np.asarray(merit == best[self.customer])


@dataclass(frozen=True, eq=False)
class Ledger:
    """It is shared by any subset of its customers' days, which find their rows by id and cycle.

    customers: by id, the contract's `end` (a time, or NEVER), whether that `is_presumed` from
        their silence, the `cycle_day` (0 unless their cycles follow the calendar), and the
        `next_plan`, if they are to change after their last cycle, or else -1.
    other_days: what is known of days that are not among the daily states: the `customer` (a place
        here), `cycle`, `days_left`, `plan` (a place among the plans), and the `usage` or NaN.
    without_usage: by id, the attributes of the customers who have no daily states.
    by_date: what all the customers used on each date, from `unknown_days.usage_by_date`.
    """

    customers: pd.DataFrame
    cycles: Cycles
    is_dated: bool
    gaps_are_zero: bool = False
    days_are_records: bool = True  # so that rounding each record is rounding each day
    other_days: pd.DataFrame = field(default_factory=_no_other_days)
    without_usage: pd.DataFrame = field(default_factory=_nobody)
    by_date: pd.DataFrame = field(default_factory=_no_dates)

    @cached_property
    def bounds(self) -> Places:
        """Customer c has rows bounds[c] to bounds[c + 1]."""
        return np.searchsorted(self.cycles.customer, np.arange(len(self.customers) + 1))

    @cached_property
    def ends(self) -> Places:
        """By customer, the last day of their contract, or NEVER."""
        return np.asarray(self.customers["end"].to_numpy())

    @cached_property
    def covered(self) -> tuple[int, int]:
        """The first and the last day that it has within the file's dates."""
        cycles = self.cycles
        last = cycles.start + cycles.stop - cycles.trailing - 1
        return int((cycles.begins + cycles.leading).min()), int(last.max())

    @cached_property
    def counted(self) -> Mask:
        return self.cycles.counted(self.ends)

    @cached_property
    def counts(self) -> Places:
        """By customer, the rows that are counted."""
        return np.bincount(self.cycles.customer[self.counted], minlength=len(self.customers))

    @cached_property
    def next_start(self) -> Places:
        """By customer, when the cycle after their last row opens."""
        return self.cycles.renewal[self.bounds[1:] - 1]

    @cached_property
    def has_left(self) -> Mask:
        """By customer, whether their contract ends before their next cycle."""
        return np.asarray(self.ends < self.next_start)

    def places(self, ids: pd.Index) -> Places:
        """In `customers`, or -1."""
        return self.customers.index.get_indexer(ids)

    def calendar(self, ids: pd.Index, anchor: Places, days: Places, months: Places) -> Calendar:
        """Of these customers from the `anchor` on, if their plans had these days and months."""
        cycle_day = self.customers["cycle_day"].to_numpy()[self.places(ids)]
        return Calendar(anchor, days * months, months, cycle_day * (days == MONTHLY))

    def rows_of(self, customer: Places, number: Places) -> Places:
        """The rows of these customers' cycles."""
        return np.searchsorted(self._keys, _key(customer, number))

    @cached_property
    def _keys(self) -> Places:
        return _key(self.cycles.customer, self.cycles.number)

    def counts_by_kind(self, customers: Places) -> Counter[str]:
        """Of these customers, and of their rows that are not counted. Those of parts add up."""
        rows = rows_of_runs(self.bounds, customers)
        is_after_end = self.cycles.take(rows).begin_after(self.ends)
        is_presumed = self.customers["is_presumed"].to_numpy()[customers]
        kinds = {
            "cut": ~self.counted[rows] & ~is_after_end,
            "after_the_end": ~self.counted[rows] & is_after_end,
            "left": self.has_left[customers] & ~is_presumed,
            "presumed_left": is_presumed,
        }
        return Counter({kind: int(which.sum()) for kind, which in kinds.items()})

    def where(self, kept: Mask) -> "Ledger":
        """With only some rows. A customer who has none left is gone."""
        stays = np.bincount(self.cycles.customer[kept], minlength=len(self.customers)) > 0
        place, cycles, other = np.cumsum(stays) - 1, self.cycles.take(kept), self.other_days
        other = other[kept[self.rows_of(other["customer"].to_numpy(), other["cycle"].to_numpy())]]
        other = other.assign(customer=place[other["customer"]]).reset_index(drop=True)
        customers = self.customers[stays]
        return replace(
            self,
            customers=customers,
            cycles=cycles._replace(customer=place[cycles.customer]),
            other_days=other,
            without_usage=self.without_usage[self.without_usage.index.isin(customers.index)],
        )

    def of_customers(self, ids: pd.Index) -> "Ledger":
        kept = np.zeros(len(self.cycles.customer), bool)
        kept[rows_of_runs(self.bounds, self.places(ids))] = True
        return self.where(kept)

    @classmethod
    def joined(cls, parts: list["Ledger"]) -> "Ledger":
        """Of parts that have no customer in common."""
        before = bounds_of(np.array([len(part.customers) for part in parts]))
        cycles, other = [], []
        for part, count in zip(parts, before, strict=False):
            cycles.append(part.cycles._replace(customer=part.cycles.customer + count))
            other.append(part.other_days.assign(customer=part.other_days["customer"] + count))
        return replace(
            parts[0],
            customers=pd.concat(part.customers for part in parts),
            cycles=Cycles(*map(np.concatenate, zip(*cycles, strict=True))),
            days_are_records=all(part.days_are_records for part in parts),
            other_days=pd.concat(other, ignore_index=True),
            without_usage=pd.concat(part.without_usage for part in parts).sort_index(),
        )

    def to_tables(self) -> tuple[dict[str, pd.DataFrame], dict[str, bool]]:
        """Plain tables and flags, to store."""
        tables = {
            "customers": self.customers,
            "cycles": pd.DataFrame(self.cycles._asdict()),
            "other_days": self.other_days,
            "without_usage": self.without_usage,
            "by_date": self.by_date.reset_index(names="time"),
        }
        flags = ("is_dated", "gaps_are_zero", "days_are_records")
        return tables, {name: bool(getattr(self, name)) for name in flags}

    @classmethod
    def from_tables(cls, tables: dict[str, pd.DataFrame], flags: dict[str, bool]) -> "Ledger":
        return cls(
            customers=tables["customers"],
            cycles=Cycles(*(tables["cycles"][name].to_numpy() for name in Cycles._fields)),
            other_days=tables["other_days"],
            without_usage=tables["without_usage"],
            by_date=tables["by_date"].set_index("time").rename_axis(None),
            **flags,
        )


def _key(customer: Places, number: Places) -> Places:
    return customer.astype(np.int64) * 2**32 + number
