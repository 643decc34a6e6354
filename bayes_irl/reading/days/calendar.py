"""Billing cycles: from dates, or as the table numbers them."""

from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.plans import MAX_CYCLE_DAYS
from bayes_irl.reading.columns import numerals
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.customers import Customers
from bayes_irl.reading.columns.dates import NO_DATE
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days.records import Records, Spans
from bayes_irl.reading.files.table import Column

MAX_SPAN_YEARS = 50
MAX_SILENCE = 731  # days without a row from anyone that may still be filled with zeros
MONTHLY = 30
_STRIDE = 4096  # of time from one numbered cycle to the next; above MAX_CYCLE_DAYS


@dataclass(frozen=True)
class Cycles:
    """Cycle c holds days bounds[c] to bounds[c + 1]. Its quota is whole at time `opens`."""

    bounds: Integers
    number: Integers
    opens: Integers
    closes: Integers
    length: Integers


def _bounds(*keys: Integers) -> Integers:
    return np.append(np.flatnonzero(starts_of_runs(*keys)), len(keys[0]))


def _owners(bounds: Integers) -> Integers:
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


@dataclass(frozen=True)
class Numbered:
    """Time is cycle × _STRIDE - days left."""

    plan_days: Integers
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

    def cycles(self, days: Records) -> Cycles:
        number = days.time // _STRIDE + 1
        bounds = _bounds(days.customer, number)
        first = bounds[:-1]
        closes = number[first] * _STRIDE - 1
        opens = days.time[first]
        if self.whole:
            opens = np.minimum(opens, closes + 1 - self.plan_days[days.plan[first]])
        return Cycles(bounds, number[first], opens, closes, closes - opens + 1)

    def spans(self, days: Records) -> Spans:
        cycles = self.cycles(days)
        return Spans(_owners(cycles.bounds), cycles.opens, cycles.closes)


@dataclass(frozen=True)
class Dated:
    """Time is days since 1970. The table covers `earliest` to `latest`."""

    plan_days: Integers
    customers: Customers
    earliest: int
    latest: int
    gaps_are_zero: bool

    @staticmethod
    def check(column: Column, time: Integers, gaps_are_zero: bool) -> None:
        """Refuse dates that are missing, or too far from the rest."""
        column.refuse(time == NO_DATE, "must hold the date.")
        earliest, latest = time.min(), time.max()
        if latest - earliest > MAX_SPAN_YEARS * 366:
            column.fail(
                int(np.abs(time - np.median(time)).argmax()),
                f"makes the dates span more than {MAX_SPAN_YEARS} years. Correct it.",
            )
        if gaps_are_zero:
            seen = earliest + np.flatnonzero(np.bincount(time - earliest))
            for at in np.flatnonzero(np.diff(seen) > MAX_SILENCE):
                stray = seen[at + 1] if (time > seen[at]).mean() <= 0.5 else seen[at]
                column.refuse(
                    time == stray,
                    f"is {seen[at + 1] - seen[at]:,} days from the rest, too far to fill with "
                    "zeros. Correct it, or use --missing skip.",
                )

    def spans(self, days: Records) -> Spans:
        bounds = _bounds(days.customer)
        first, last = days.time[bounds[:-1]], days.time[bounds[1:] - 1]
        present = days.customer[bounds[:-1]]
        start, end = self.customers.start[present], self.customers.end[present]
        first = np.where(start == NO_DATE, first, start.clip(self.earliest, first))
        if self.customers.has_ends:
            last = np.where(end == NO_DATE, self.latest, end.clip(last, self.latest))
        return Spans(_owners(bounds), first, last)

    def cycles(self, days: Records) -> Cycles:
        own = _bounds(days.customer)
        present = days.customer[own[:-1]]
        length = np.full(len(self.customers.start), MONTHLY)
        anchor = self.customers.start.copy()
        length[present] = self.plan_days[days.plan[own[:-1]]]
        anchor[present] = np.where(anchor[present] == NO_DATE, days.time[own[:-1]], anchor[present])
        if len(set(self.plan_days)) > 1:
            self._require_one_length(days, length)

        opening = self._monthly_openings()
        index = self._months_of(days, opening)
        if (length != MONTHLY).any():
            fixed = (days.time - anchor[days.customer]) // length[days.customer]
            index = np.where(length[days.customer] == MONTHLY, index, fixed)

        bounds = _bounds(days.customer, index)
        who = days.customer[bounds[:-1]]
        first_record = days.time[bounds[:-1]]
        index = index[bounds[:-1]]
        monthly = length[who] == MONTHLY
        cycle_day = self.customers.cycle_day[who] - 1

        def opening_of(cycle: Integers) -> Integers:
            month = np.where(monthly, cycle, 0)
            return np.where(monthly, opening[cycle_day, month], anchor[who] + cycle * length[who])

        opens, reopens = opening_of(index), opening_of(index + 1)
        number = index - index[np.searchsorted(who, who)] + 1
        whole = reopens - opens
        opens = np.maximum(opens, np.minimum(self.customers.start[who], first_record))
        if self.gaps_are_zero:  # then nothing was used between the opening and the first record
            opens = np.where(opens >= self.earliest, first_record, opens)
        return Cycles(bounds, number, opens, closes=reopens - 1, length=whole)

    def _monthly_openings(self) -> Integers:
        """Of shape (31, months): when cycle day k + 1 falls in month m, or else its last day."""
        months = np.arange(_month(self.earliest) - 1, _month(self.latest) + 3)
        firsts = months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64)
        return np.minimum(firsts[:-1] + np.arange(31)[:, None], firsts[1:] - 1)

    def _months_of(self, days: Records, opening: Integers) -> Integers:
        """For each day, the column of `opening` in which its monthly cycle opened."""
        dates = np.arange(self.earliest, self.latest + 1)
        month_of = np.array([np.searchsorted(row, dates, "right") - 1 for row in opening])
        offset = (self.customers.cycle_day - 1) * len(dates) - self.earliest
        return month_of.ravel()[offset[days.customer] + days.time]

    def _require_one_length(self, days: Records, length: Integers) -> None:
        if (moved := self.plan_days[days.plan] != length[days.customer]).any():
            who = self.customers.attributes.index[days.customer[moved.argmax()]]
            raise InputError(
                f"Customer {who!r} moves between plans whose cycles differ in length. Number "
                "the cycles in the usage table, with `cycle` and `day` columns."
            )


def _month(day: int) -> int:
    return int(np.datetime64(day, "D").astype("datetime64[M]").view(np.int64))
