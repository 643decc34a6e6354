"""When billing cycles open. Times are days since 1970."""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Dates, Places, bounds_of, owners

NO_DATE = np.iinfo(np.int64).min  # which NumPy shows as NaT


def as_times(dates: Dates) -> Places:
    return np.asarray(dates).astype("datetime64[D]").view(np.int64)


def as_dates(times: Places) -> Dates:
    seconds = times * 86400
    seconds[times == NO_DATE] = NO_DATE
    return seconds.view("datetime64[s]")


def month_of(times: Places) -> Places:
    """Months since 1970."""
    return _converted(times, "D", "M")


def day_of_month(times: Places) -> Places:
    return times - first_of(month_of(times)) + 1


def first_of(months: Places) -> Places:
    return _converted(months, "M", "D")


def _converted(values: Places, unit: str, other_unit: str) -> Places:
    """NumPy's calendar is slow, so each distinct value goes through it once."""
    if not len(values):
        return values
    lowest = values.min()
    distinct = np.arange(lowest, values.max() + 1).astype(f"datetime64[{unit}]")
    return np.asarray(distinct.astype(f"datetime64[{other_unit}]").view(np.int64)[values - lowest])


class Calendar(NamedTuple):
    """By customer. Their cycle 0 is the one that holds the `anchor`.

    With a `cycle_day`, a cycle lasts some `months` from that day of the month, or from the last day
    of a shorter one. Where it is 0, cycles last so many `days` from the anchor.
    """

    anchor: Places
    days: Places
    months: Places
    cycle_day: Places

    def take(self, customers: Places) -> "Calendar":
        return Calendar(*(values[customers] for values in self))

    def opening(self, cycle: Places | int) -> Places:
        by_month = self._opening_in(self._month_holding(self.anchor) + cycle * self.months)
        return np.where(self.cycle_day > 0, by_month, self.anchor + cycle * self.days)

    def cycle_holding(self, times: Places) -> Places:
        months = self._month_holding(times) - self._month_holding(self.anchor)
        by_days = (times - self.anchor) // self.days
        return np.where(self.cycle_day > 0, months // self.months, by_days)

    def cycles_between(self, first: Places, last: Places) -> "Openings":
        """Those that hold any of each customer's days from `first` to `last`."""
        has_days = first <= last
        earliest, latest = (
            self.cycle_holding(np.where(has_days, t, self.anchor)) for t in (first, last)
        )
        counts = (latest - earliest + 1) * has_days
        bounds = bounds_of(counts)
        customer = owners(bounds)
        since = np.arange(len(customer)) - bounds[customer]
        own, cycle = self.take(customer), earliest[customer] + since
        start = own.opening(cycle)
        return Openings(customer, since + 1, start, own.opening(cycle + 1) - start)

    def _opening_in(self, months: Places) -> Places:
        return np.minimum(first_of(months) + self.cycle_day - 1, first_of(months + 1) - 1)

    def _month_holding(self, times: Places) -> Places:
        """The month of the last cycle day up to each time."""
        months = month_of(times)
        return months - (times < self._opening_in(months))


class Openings(NamedTuple):
    """By cycle, in order of customer and time."""

    customer: Places
    number: Places
    start: Places
    length: Places
