"""Customers' last cycles side by side: what they used, the plan they held, and when they left."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.choice.quotes import Quote, Quoter, Timeline
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.calendar import NO_DATE, as_dates
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.record import Record, in_batches

_NEW_FOR = 183  # days: a newcomer's other chance of leaving fades by a factor of e in so many


@dataclass(frozen=True)
class History:
    """Arrays are shaped (customers, cycles), with each one's last cycle in the last column.

    One who has fewer cycles has their first repeated, with a `share` of 0.
    """

    source: DailyStates
    ids: pd.Index
    start: Places  # a time
    length: Places
    share: Floats  # of its days that were under contract
    is_whole: Mask  # and counted in the ledger
    plan: Places  # on which it ended
    usage: Floats
    bill: Floats

    @classmethod
    def of(cls, usage: DailyStates, ids: pd.Index, most: int) -> "History":
        """With at `most` so many cycles."""
        parts = [_columns(usage, batch, most) for batch in in_batches(usage.ledger, ids)]
        return cls(usage, ids, *map(np.concatenate, zip(*parts, strict=True)))

    def last(self, cycles: int) -> "History":
        _, _, *columns = (getattr(self, field.name) for field in fields(self))
        return History(self.source, self.ids, *(values[:, -cycles:] for values in columns))

    @property
    def has_moved(self) -> Mask:
        """By customer."""
        return np.asarray((self.plan != self.plan[:, -1:]).any(axis=1))

    @cached_property
    def timeline(self) -> Timeline:
        times = self.start if self.source.ledger.is_dated else np.full_like(self.start, NO_DATE)
        return Timeline(as_dates(times), self.length, self.share)

    @cached_property
    def full_usage(self) -> Floats:
        """At the same rate, had they been there all through each cycle."""
        return np.asarray(self.usage / np.where(self.share > 0, self.share, np.inf))

    @cached_property
    def months(self) -> Floats:
        """The usual length of each cycle, in 30 days."""
        return np.array([plan.cycle_days / MONTHLY for plan in self.source.plans])[self.plan]

    def quote(self, plan: int) -> Quote:
        """On this plan of the source's, at the terms of the time."""
        quoter = Quoter.of(self.source.plans[plan], self.source.prices, self.timeline)
        return quoter.quote(self.full_usage)

    @cached_property
    def held_quote(self) -> Quote:
        """On the plan that was held."""
        found = np.zeros((len(Quote._fields), *self.plan.shape))
        for plan in np.unique(self.plan):
            found = np.where(self.plan == plan, self.quote(plan), found)
        return Quote(*found)

    @cached_property
    def _places(self) -> Places:
        return self.source.ledger.places(self.ids)

    @property
    def ends(self) -> Places:
        return self.source.ledger.ends[self._places]

    @cached_property
    def seen_to(self) -> Places:
        """By customer, the last day of the file."""
        ledger = self.source.ledger
        cycles = ledger.cycles
        if ledger.is_dated:
            return np.full(len(self.ids), ledger.covered[1])
        last = cycles.take(ledger.bounds[1:][self._places] - 1)
        return np.asarray(last.renewal - last.trailing - 1)

    def ages(self, times: Places) -> Floats:
        """Two arrays for these times by customer: how new they are, from 1 as they join to 0 for
        one who joined before the file; and the years from the file's end, or 0 after it."""
        ledger = self.source.ledger
        first = ledger.cycles.take(ledger.bounds[:-1][self._places])
        has_joined = (first.begins > ledger.covered[0]) & ledger.is_dated
        age = (times - first.begins[:, None]).clip(0)
        years = (times - self.seen_to[:, None]).clip(max=0) / 365
        return np.array([has_joined[:, None] * np.exp(-age / _NEW_FOR), years])


def _columns(usage: DailyStates, ids: pd.Index, most: int) -> tuple[Floats, ...]:
    record = Record.of(usage, ids)
    cycles, bills = record.cycles, Billing.as_paid(record, usage.price_list).rerated
    firsts = np.searchsorted(cycles.customer, np.arange(len(ids)))
    rows = record.last_rows[:, None] + np.arange(1 - most, 1)
    is_there, rows = rows >= firsts[:, None], np.maximum(rows, firsts[:, None])
    return (
        cycles.start[rows],
        cycles.length[rows],
        (cycles.held / cycles.length)[rows] * is_there,
        (cycles.is_whole & record.counted)[rows] & is_there,
        record.last_plan[rows].astype(np.int64),
        bills.usage.mean(axis=0)[rows],
        bills.total.mean(axis=0)[rows],
    )
