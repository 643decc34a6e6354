"""Billing cycles: from dates, or as the table numbers them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask, owners, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import numerals
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.customers import Customers
from bayes_irl.reading.columns.dates import NO_DATE
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days.listed_plans import with_listed_plans
from bayes_irl.reading.days.records import Records, Spans
from bayes_irl.reading.files.table import Column
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import MAX_CYCLE_DAYS, Plan
from bayes_irl.usage.calendar import Calendar, as_dates
from bayes_irl.usage.contracts import Contracts, Coverage, Listed, Presence, numbered_ledger
from bayes_irl.usage.ledger import NEVER, Ledger

MAX_SPAN_YEARS = 50
MAX_SILENCE = 731  # days without a row from anyone that may still be filled in
_STRIDE = 4096  # of time from one numbered cycle to the next; above MAX_CYCLE_DAYS


class Placed(NamedTuple):
    """The ledger, and each day's place in it."""

    ledger: Ledger
    date: np.ndarray
    cycle: Integers
    days_left: Integers
    start_is_presumed: Mask  # by customer


def _bounds(*keys: Integers) -> Integers:
    return np.append(np.flatnonzero(starts_of_runs(*keys)), len(keys[0]))


def _listed(customers: Customers) -> Listed:
    return Listed(customers.start, customers.end, customers.has_ends)


@dataclass(frozen=True)
class Numbered:
    """Time is cycle × _STRIDE - days left."""

    plans: tuple[Plan, ...]
    customers: Customers
    whole: bool  # whether each cycle is known to have its plan's days

    @staticmethod
    def times(matched: Matched, cycle_days: Integers) -> Integers:
        if "day" in matched:
            days_left = cycle_days + 1 - numerals.whole_numbers(matched["day"], 1, MAX_CYCLE_DAYS)
            matched["day"].refuse(
                days_left < 1, "is past the plan's last day. Set the plan's days."
            )
        else:
            days_left = numerals.whole_numbers(matched["days_left"], 1, MAX_CYCLE_DAYS)
        return numerals.whole_numbers(matched["cycle"], 0, 10**8) * _STRIDE - days_left

    def spans(self, days: Records) -> Spans:
        number = days.time // _STRIDE + 1
        bounds = _bounds(days.customer, number)
        first = bounds[:-1]
        opens, closes = days.time[first], number[first] * _STRIDE - 1
        if self.whole:
            lengths = np.array([plan.cycle_days for plan in self.plans])
            opens = np.minimum(opens, closes + 1 - lengths[days.plan[first]])
        return Spans(owners(bounds), opens, closes)

    def place(self, days: Records, presence: Presence, coverage: Coverage) -> Placed:
        """Only customers and cycles that have a row are known, and only the table's own dates."""
        number = days.time // _STRIDE + 1
        days_left = number * _STRIDE - days.time
        given = days.extras.get("date", np.full(len(days), np.nan))
        dates = as_dates(np.where(np.isnan(given), NO_DATE, np.nan_to_num(given).astype(np.int64)))
        present, place = np.unique(days.customer, return_inverse=True)
        ids, listed = self.customers.attributes.index[present], _listed(self.customers)
        frame = pd.DataFrame(
            {
                "customer": pd.Categorical.from_codes(place, ids),
                "date": dates,
                "cycle": number,
                "plan": pd.Categorical.from_codes(days.plan, range(len(self.plans))),
                "days_left": days_left,
            }
        )
        listed = listed._replace(start=listed.start[present], end=listed.end[present])
        ledger, contracts = numbered_ledger(frame, self.plans, listed)
        return Placed(ledger, dates, number, days_left, contracts.start_is_presumed)


@dataclass(frozen=True)
class Dated:
    """Time is days since 1970. The table covers `earliest` to `latest`."""

    plans: tuple[Plan, ...]
    customers: Customers
    earliest: int
    latest: int

    @staticmethod
    def check(column: Column, time: Integers, allows_silence: bool) -> None:
        """Refuse dates that are missing, or too far from the rest."""
        column.refuse(time == NO_DATE, "must hold the date.")
        earliest, latest = time.min(), time.max()
        if latest - earliest > MAX_SPAN_YEARS * 366:
            column.fail(
                int(np.abs(time - np.median(time)).argmax()),
                f"makes the dates span more than {MAX_SPAN_YEARS} years. Correct it.",
            )
        if not allows_silence:
            seen = earliest + np.flatnonzero(np.bincount(time - earliest))
            for at in np.flatnonzero(np.diff(seen) > MAX_SILENCE):
                stray = seen[at + 1] if (time > seen[at]).mean() <= 0.5 else seen[at]
                column.refuse(
                    time == stray,
                    f"is {seen[at + 1] - seen[at]:,} days from the rest, too far to fill "
                    "in. Correct it, or use --missing skip.",
                )

    def spans(self, days: Records) -> Spans:
        bounds = _bounds(days.customer)
        first, last = days.time[bounds[:-1]], days.time[bounds[1:] - 1]
        present = days.customer[bounds[:-1]]
        start, end = self.customers.start[present], self.customers.end[present]
        first = np.where(start == NO_DATE, first, start.clip(self.earliest, first))
        if self.customers.has_ends:
            last = np.where(end == NO_DATE, self.latest, end.clip(last, self.latest))
        return Spans(owners(bounds), first, last)

    def place(self, days: Records, presence: Presence, coverage: Coverage) -> Placed:
        """`presence` is that of the table's own rows, before any days were filled in."""
        known, has_rows = self.customers, presence.first < NEVER
        contracts = Contracts.of(presence, _listed(known), coverage)
        plan = known.plan.copy() if len(self.plans) > 1 else np.zeros(len(known.plan), np.int64)
        plan[has_rows] = days.plan[_bounds(days.customer)[:-1]]
        self._require_one_length(days, plan)

        cycle_days, months = np.array([(own.days, own.months) for own in self.plans])[plan].T
        is_monthly = cycle_days == MONTHLY
        anchor = np.where(known.anchor != NO_DATE, known.anchor, known.start)
        is_anchored = anchor != NO_DATE
        anchor = np.where(
            is_anchored, anchor, np.where(has_rows, presence.first, coverage.earliest)
        )
        calendar = Calendar(anchor, cycle_days * months, months, known.cycle_day * is_monthly)
        # Cycles that run from the first record have none before it.
        runs_from_record = ~is_anchored & (~is_monthly | (months > 1))
        first = np.maximum(contracts.first, np.where(runs_from_record, calendar.opening(0), -NEVER))
        contracts = contracts._replace(first=first)
        last = np.where(plan < 0, -NEVER, np.minimum(contracts.last, coverage.latest))
        openings = calendar.cycles_between(np.maximum(first, coverage.earliest), last)
        table = contracts.table(known.attributes.index, calendar.cycle_day)
        ledger = Ledger(table, contracts.cycles(openings, coverage), is_dated=True)
        ledger = with_listed_plans(ledger, known, presence)
        if (np.diff(ledger.bounds) == 0).any():  # some who are listed have no cycle
            ledger = ledger.where(np.ones(len(openings.start), bool))

        renewal = openings.start + openings.length
        keys = days.customer * np.int64(4 * NEVER)
        keys += days.time
        sizes = np.diff(np.searchsorted(keys, openings.customer * 4 * NEVER + renewal), prepend=0)
        number, days_left = openings.number.repeat(sizes), renewal.repeat(sizes) - days.time
        return Placed(ledger, as_dates(days.time), number, days_left, contracts.start_is_presumed)

    def _require_one_length(self, days: Records, first_plan: Integers) -> None:
        lengths = pd.factorize(pd.Index([(plan.days, plan.months) for plan in self.plans]))[0]
        if (
            lengths.any()
            and (moved := lengths[days.plan] != lengths[first_plan][days.customer]).any()
        ):
            who = self.customers.attributes.index[days.customer[moved.argmax()]]
            raise InputError(
                f"Customer {who!r} moves between plans whose cycles differ in length. Number "
                "the cycles in the usage table, with `cycle` and `day` columns."
            )
