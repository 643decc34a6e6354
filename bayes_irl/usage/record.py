"""Some customers' rows of the ledger, laid out with an entry for every day of the contract."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import (
    Dates,
    Floats,
    Mask,
    Places,
    bounds_of,
    owners,
    rows_of_runs,
    starts_of_runs,
)
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.calendar import NO_DATE, as_dates
from bayes_irl.usage.daily import ADDED, PACK, ROUNDED, DailyStates
from bayes_irl.usage.ledger import Cycles, Ledger
from bayes_irl.usage.unknown_days import UnknownDays

_BATCH_DAYS = 250_000


@dataclass(frozen=True, eq=False)
class Record:
    """`cycles` have their customers' places in `ids`. The other arrays go by day.

    usage: NaN where it is unknown. `draws` has a column for each of those days.
    plan: the place, among the `plans`, of the one that the customer had.
    columns: the sizes of packs, the quota added and the rounded usage, where the days have them.
    source: the row among the daily states, or -1.
    origin: the entry in the record that this one was cut from.
    """

    ledger: Ledger
    plans: tuple[Plan, ...]
    ids: pd.Index
    cycles: Cycles
    usage: Floats
    plan: Places
    columns: dict[str, Floats]
    source: Places
    seed: int = 0
    cut_from: "Record | None" = None
    origin: Places | None = None

    @classmethod
    def of(cls, usage: DailyStates, ids: pd.Index | None = None, seed: int = 0) -> "Record":
        """By default, of the customers who have daily states."""
        ledger, ids = usage.ledger, usage.customers.index if ids is None else ids
        places, recorded = ledger.places(ids), usage.customers.index.get_indexer(ids)
        rows = rows_of_runs(ledger.bounds, places)
        owner = np.repeat(np.arange(len(ids)), np.diff(ledger.bounds)[places])
        cycles = ledger.cycles.take(rows)._replace(customer=owner)
        bounds = bounds_of(cycles.held)
        renewals = bounds[:-1] - cycles.first + cycles.length  # the entry with no days left

        def entries_of(customer: Places, number: Places, days_left: Places) -> Places:
            """From a customer's place in `ids`."""
            firsts = np.flatnonzero(starts_of_runs(customer, number))
            own = customer[firsts]
            nth = ledger.rows_of(places[own], number[firsts]) - ledger.bounds[places[own]]
            row = np.searchsorted(owner, own) + nth
            return renewals[row].repeat(np.diff(firsts, append=len(number))) - days_left

        amounts, plan = np.full(bounds[-1], np.nan), np.full(bounds[-1], -1, np.int32)
        names = [name for name in usage.days if name in (PACK, ADDED) or name.startswith(ROUNDED)]
        columns = {name: np.zeros(bounds[-1]) for name in names}

        def enter(days: pd.DataFrame, chosen: Places, customer: Places, plans: Places) -> Places:
            number, days_left = (days[name].to_numpy()[chosen] for name in ("cycle", "days_left"))
            entries = entries_of(customer, number, days_left)
            amounts[entries], plan[entries] = days["usage"].to_numpy()[chosen], plans[chosen]
            for name in columns.keys() & set(days):
                columns[name][entries] = np.nan_to_num(days[name].to_numpy()[chosen])
            return entries

        if len(other := ledger.other_days):
            customer = pd.Index(places).get_indexer(other["customer"])
            chosen = np.flatnonzero(customer >= 0)
            enter(other, chosen, customer[chosen], other["plan"].to_numpy())
        have_days = np.flatnonzero(recorded >= 0)
        chosen = rows_of_runs(usage.customer_bounds, recorded[have_days])
        customer = have_days.repeat(np.diff(usage.customer_bounds)[recorded[have_days]])
        source = np.full(bounds[-1], -1)
        source[enter(usage.days, chosen, customer, usage.plan)] = chosen

        record = cls(ledger, usage.plans, ids, cycles, amounts, plan, columns, source, seed)
        if len(chosen) == len(source):
            return record
        if ledger.gaps_are_zero:
            amounts[np.isnan(amounts) & ~record.is_outside] = 0.0
        return replace(record, plan=plan[record.nearest(plan >= 0)])

    @cached_property
    def bounds(self) -> Places:
        """Row r has entries bounds[r] to bounds[r + 1]."""
        return bounds_of(self.cycles.held)

    @cached_property
    def row(self) -> Places:
        return owners(self.bounds)

    @cached_property
    def customer(self) -> Places:
        return self.by_day(self.cycles.customer)

    @cached_property
    def day(self) -> Places:
        """Of the cycle, from 0."""
        return np.arange(self.bounds[-1]) - self.by_day(self.bounds[:-1] - self.cycles.first)

    @property
    def days_left(self) -> Places:
        return self.by_day(self.cycles.length) - self.day

    @property
    def time(self) -> Places:
        return self.by_day(self.cycles.start) + self.day

    def dates(self, times: Places) -> Dates:
        return as_dates(times if self.ledger.is_dated else np.full(times.shape, NO_DATE))

    @property
    def is_outside(self) -> Mask:
        """By day, whether it lies outside the file's dates."""
        cycles = self.cycles
        covered_from = cycles.first + cycles.leading
        covered_to = cycles.stop - cycles.trailing
        return (self.day < self.by_day(covered_from)) | (self.day >= self.by_day(covered_to))

    @property
    def last_plan(self) -> Places:
        """By row, the plan on which it ended."""
        return self.plan[self.bounds[1:] - 1]

    @property
    def last_rows(self) -> Places:
        """By customer."""
        return np.searchsorted(self.cycles.customer, np.arange(len(self.ids)), "right") - 1

    @cached_property
    def ends(self) -> Places:
        """By customer, the last day of their contract."""
        return self.ledger.ends[self.ledger.places(self.ids)]

    @cached_property
    def counted(self) -> Mask:
        """By row, whether it goes into totals and means."""
        return self.cycles.counted(self.ends)

    @cached_property
    def unknown(self) -> Places:
        return np.flatnonzero(np.isnan(self.usage))

    @cached_property
    def draws(self) -> Floats:
        """Shaped (draws, unknown days). With no unknown day, there is one draw."""
        if not len(self.unknown):
            return np.empty((1, 0))
        if self.cut_from is not None:
            places = np.searchsorted(self.cut_from.unknown, self.entries[self.unknown])
            return self.cut_from.draws[:, places]
        return self._within_caps(self._unknown_days.draws(self.seed))

    @property
    def expected(self) -> Floats:
        """The usage, with each unknown day at its expectation."""
        if not len(self.unknown):
            return self.usage
        if self.cut_from is not None:
            return self.completed(self.cut_from.expected[self.entries[self.unknown]])
        return self.completed(self._within_caps(self._unknown_days.expected))

    @cached_property
    def _unknown_days(self) -> UnknownDays:
        return UnknownDays.of(self.customer, self.time, self.usage, self.ledger.by_date)

    def _within_caps(self, unknown: Floats) -> Floats:
        """Scaled down where a hard cap would not have left so much."""
        if np.isinf(self.cycles.room).all():
            return unknown
        row = self.row[self.unknown]
        opens = starts_of_runs(row)
        totals = np.add.reduceat(unknown, np.flatnonzero(opens), axis=-1)[..., np.cumsum(opens) - 1]
        room = self.cycles.room[row]
        return np.asarray(
            unknown * np.divide(room, totals, out=np.ones_like(totals), where=totals > room)
        )

    def completed(self, unknown: Floats | float) -> Floats:
        """The usage with these values on the unknown days, which are their last axis."""
        usage = np.tile(self.usage, (*np.shape(unknown)[:-1], 1))
        usage[..., self.unknown] = unknown
        return usage

    def by_day(self, by_row: Floats) -> Floats:
        return np.repeat(by_row, self.cycles.held, axis=-1)

    def sums(self, by_day: Floats) -> Floats:
        """By row."""
        return np.add.reduceat(by_day, self.bounds[:-1], axis=-1, dtype=float)

    def nearest(self, wanted: Mask) -> Places:
        """For each day, the customer's last wanted entry up to it, or else their first."""
        entries = np.flatnonzero(wanted)
        before = (np.cumsum(wanted) - 1).clip(0)
        is_own = self.customer[entries[before]] == self.customer
        return entries[(before + ~is_own).clip(max=len(entries) - 1)]

    def where(self, kept: Mask) -> "Record":
        """With only some rows."""
        return self.cut(self.cycles.take(kept), np.flatnonzero(self.by_day(kept)))

    def one_cycle_each(self, rows: Places) -> "Record":
        """These rows, each of another customer, as the record of only those customers."""
        cycles = self.cycles.take(rows)
        own = self.cut(
            cycles._replace(customer=np.arange(len(rows))), rows_of_runs(self.bounds, rows)
        )
        return replace(own, ids=self.ids[cycles.customer])

    def cut(self, cycles: Cycles, entries: Places) -> "Record":
        """These entries, as the days of other cycles."""
        return replace(
            self,
            cycles=cycles,
            usage=self.usage[entries],
            plan=self.plan[entries],
            columns={name: values[entries] for name, values in self.columns.items()},
            source=self.source[entries],
            cut_from=self.cut_from or self,
            origin=self.entries[entries],
        )

    @property
    def entries(self) -> Places:
        """Each day's place in the record as it was first laid out."""
        return np.arange(len(self.usage)) if self.origin is None else self.origin

    def whole_or_only(self) -> Mask:
        """By row: counted, and not one that the customer joined or left in, if they have others."""
        is_whole = self.counted & self.cycles.is_whole
        has_any = np.bincount(self.cycles.customer, is_whole, len(self.ids)) > 0
        return np.where(has_any[self.cycles.customer], is_whole, self.counted)


def in_batches(ledger: Ledger, ids: pd.Index) -> Iterator[pd.Index]:
    """These customers, as many at a time as have a record that fits in the processor's cache."""
    if not len(ids):
        return
    days = np.add.reduceat(ledger.cycles.held, ledger.bounds[:-1])[ledger.places(ids)]
    batch = (np.cumsum(days) - days) // _BATCH_DAYS
    for places in np.split(np.arange(len(ids)), np.flatnonzero(np.diff(batch)) + 1):
        yield ids[places]


def current_plans(usage: DailyStates, ids: pd.Index) -> Places:
    """Among the usage's plans, the one that each customer will hold in their next cycle."""
    last = []
    for batch in in_batches(usage.ledger, ids):
        record = Record.of(usage, batch)
        last.append(record.last_plan[record.last_rows])
    announced = usage.ledger.customers["next_plan"].to_numpy()[usage.ledger.places(ids)]
    return np.where(announced >= 0, announced, np.concatenate(last))
