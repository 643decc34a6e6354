"""Usage records as parallel arrays, and the steps that make them one a day."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.days import hashing
from bayes_irl.reading.days.audit import Audit
from bayes_irl.usage.daily import MAX_DAYS, PACK, ROUNDED


@dataclass(frozen=True)
class Records:
    row: Integers  # in the table; -1 for a day that was filled in
    customer: Integers
    time: Integers  # rises by one a day within a cycle
    usage: Floats
    plan: Integers
    extras: dict[str, Floats]  # covariates, and the table's own quota_left and date

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: Places | Mask | slice) -> "Records":
        return Records(
            row=self.row[which],
            customer=self.customer[which],
            time=self.time[which],
            usage=self.usage[which],
            plan=self.plan[which],
            extras={name: values[which] for name, values in self.extras.items()},
        )

    def without(self, unwanted: Mask) -> "Records":
        return self.take(~unwanted) if unwanted.any() else self

    @cached_property
    def alike(self) -> Places:
        """Those, of records in order, that may share their day and their usage with another."""
        first = starts_of_runs(self.customer, self.time)
        if first.all():
            return np.empty(0, np.int64)
        found = hashing.shared(hashing.of_numbers(np.cumsum(first), self.usage))
        return found[self.usage[found] != 0]

    def in_order(self) -> "Records":
        """Sorted by customer and time; ties keep the table's order."""
        if not len(self):
            return self
        earliest = self.time.min()
        key = self.customer * (self.time.max() - earliest + 1) + (self.time - earliest)
        if (key[1:] >= key[:-1]).all():
            return self
        bits = len(self).bit_length()
        if int(key.max()).bit_length() + bits > 63:
            return self.take(np.argsort(key, kind="stable"))
        # Sorting values with the position packed in is several times as fast as argsort.
        return self.take(np.sort((key << bits) | np.arange(len(self))) & ((1 << bits) - 1))


def by_day(records: Records, audit: Audit) -> Records:
    """Sum each day's usage and average its covariates; its quota left is the greatest given."""
    first = starts_of_runs(records.customer, records.time)
    if first.all():
        return records
    if (mixed := starts_of_runs(records.plan) & ~first).any():
        raise InputError(
            f"{audit.origin(records.row[mixed.argmax()])}: this customer has two plans on one "
            "day. Put the whole day under one of them."
        )
    starts = np.flatnonzero(first)
    if PACK in records.extras:
        bought = np.flatnonzero(records.extras[PACK])
        day = np.cumsum(first)[bought]
        again = bought[1:][np.diff(day) == 0]
        if again.size:
            raise InputError(
                f"{audit.origin(records.row[again[0]])}: this is the customer's second pack of "
                "the day. Write the two as one, and add that pack to the plan."
            )
    audit.mark("rows_summed", records.row[~first])

    def merge(name: str, values: Floats) -> Floats:
        if name in ("quota_left", PACK):
            return np.fmax.reduceat(values, starts)
        if name.startswith(ROUNDED):
            return np.add.reduceat(values, starts)
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            total = np.add.reduceat(np.where(known, values, 0.0), starts)
            return total / np.add.reduceat(known, starts, dtype=float)

    return replace(
        replace(records, extras={}).take(starts),
        usage=np.add.reduceat(records.usage, starts),
        extras={name: merge(name, values) for name, values in records.extras.items()},
    )


@dataclass(frozen=True)
class Spans:
    """Stretches of time that should have a record each day; `owner` is each record's stretch."""

    owner: Integers
    first: Integers
    last: Integers

    @property
    def days(self) -> int:
        return int((self.last - self.first + 1).sum())


def require_few_enough(days: int) -> None:
    if days > MAX_DAYS:
        raise InputError(
            f"Filling the missing days would make {days:,} days, and the limit is "
            f"{MAX_DAYS:,}. Read fewer customers or a shorter period."
        )


def fill_with_zeros(days: Records, spans: Spans) -> Records:
    """Add the missing days, each on the plan of the record before it (or else after it)."""
    require_few_enough(spans.days)
    lengths = spans.last - spans.first + 1
    begins = np.cumsum(lengths) - lengths
    place = (begins - spans.first)[spans.owner] + days.time
    source = np.zeros(spans.days, np.int64)
    source[begins] = np.flatnonzero(starts_of_runs(spans.owner))
    source[place] = np.arange(len(days))
    filled = days.take(np.maximum.accumulate(source))
    time = np.arange(spans.days) - np.repeat(begins - spans.first, lengths)
    shift = time - filled.time
    extras = {
        name: values + shift if name == "date" else np.where(shift == 0, values, np.nan)
        for name, values in filled.extras.items()
    }
    row = np.where(shift == 0, filled.row, -1)
    usage = np.where(shift == 0, filled.usage, 0.0)
    return replace(filled, row=row, time=time, usage=usage, extras=extras)
