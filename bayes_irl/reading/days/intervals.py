"""The time that a row covers: which day it belongs to, and how long it lasts."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import Floats, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, dates, durations, headers, times, unit_names
from bayes_irl.reading.columns.amounts import Amounts
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import NO_DATE, Moments
from bayes_irl.reading.columns.roles import Matched, naming
from bayes_irl.reading.columns.shapes import SLOT_COLUMN
from bayes_irl.reading.columns.units import Converter
from bayes_irl.reading.days.series import DAY, Series
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules, option

ENDS_INFERRED = (
    "Times were taken as the ends of their intervals, as only then do they cover whole days. If "
    f"they are starts, use {option('stamps', 'start')}."
)


def which_stamps(name: str, reason: str) -> InputError:
    return InputError(
        f"{name}: {reason}. If a time ends its interval, midnight belongs to the day before. Say "
        f"which end the times mark with {option('stamps', 'start|end')}."
    )


def moments_of(table: Matched, rules: Rules) -> Moments:
    """Each row's date, with its time of day from the same column, another, or a slot's header."""
    moments = dates.read(table["date"], rules, beside=table.roles.get("until"))
    if moments.seconds is not None and (moments.seconds > 0).any():
        return moments
    if slots := _slots(table):
        return Moments(moments.days, _slot_times(slots))
    if "time" not in table:
        return moments
    seconds = times.clock_times(table["time"])
    return moments if np.isnan(seconds).any() else Moments(moments.days, seconds)


def _slots(table: Matched) -> Column | None:
    return next((column for column in table.others if column.header == SLOT_COLUMN), None)


def _slot_times(column: Column) -> Floats:
    places, distinct = cells.names(column)
    seconds = []
    for label in distinct:
        header, _, number = label.rpartition(" #")
        hour, minute = map(int, [*re.findall(r"\d+", header), 0][:2])
        if half := re.search("(?i)([ap])m", header):
            hour = hour % 12 + (12 if half[1] in "Pp" else 0)
        closes_day = hour == minute == 0 and number != "0"
        seconds.append(DAY if closes_day else 3600 * hour + 60 * minute)
    return np.array(seconds, float)[places]


@dataclass(frozen=True)
class Intervals:
    """A table's rows as stretches of time. `moments` are the times as they are written."""

    table: Matched
    customer: Integers
    moments: Moments
    rules: Rules

    @cached_property
    def series(self) -> Series:
        return Series.of(self.customer, np.nan_to_num(self.moments.instants()))

    @cached_property
    def ends(self) -> Moments | None:
        """From the column that gives them, if there is one and it can be read."""
        if "until" not in self.table:
            return None
        column, starts = self.table["until"], self.moments
        if times.holds_clock_times(column):
            seconds = times.clock_times(column)
            begun = 0 if starts.seconds is None else starts.seconds
            return Moments(starts.days + (seconds <= begun), seconds, starts.offset)
        if column.is_text:  # a row that is "ongoing" has no end
            has_digits = pc.match_substring_regex(column.cells, r"\d")
            column = replace(column, cells=pc.if_else(has_digits, column.cells, ""))
        try:
            return dates.read(column, self.rules, beside=self.table["date"])
        except InputError:  # the starts alone place the rows
            return None

    @cached_property
    def stated_lengths(self) -> Floats | None:
        """Each row's seconds, by its end or its duration; NaN where that is empty."""
        if self.ends is None:
            return self._durations()
        lengths = self.ends.instants() - self.moments.instants()
        lengths[self.ends.days == NO_DATE] = np.nan
        if self.ends.seconds is None and self._last_days_count(lengths):
            return lengths + DAY
        return lengths

    def _last_days_count(self, lengths: Floats) -> bool:
        """Of ends that are bare dates. They do not if rows end on the day the next starts."""
        if (lengths <= 0).any():
            return True
        order, series = self.series.order, self.series
        to_next = series.gaps[np.cumsum(series.opens) - 1]
        return bool(np.sum(to_next == lengths[order] + DAY) > np.sum(to_next == lengths[order]))

    def _durations(self) -> Floats | None:
        """From a column beside the starts, if its unit is known. RADIUS counts in seconds."""
        if headers.edge(self.table["date"].header) != "start":
            return None
        for column in (self.table["usage"], *self.table.others):
            name = headers.spelling(column.header)
            if not re.search("duration|elapsed|sessiontime|sessionlength", name):
                continue
            if name == "acctsessiontime":
                column = replace(column, header="seconds")
            with suppress(InputError):
                if durations.held_in(column) or unit_names.in_header(column.header):
                    return Converter("seconds", 1000, []).amounts(column)
        return None

    def stamps(self, rate: str | None, notes: list[str]) -> str:
        """Whether the times are each interval's "start" or its "end"."""
        if self.rules.stamps:
            return self.rules.stamps
        if "until" in self.table or _slots(self.table):
            return "start"
        when = [self.table[role] for role in ("time", "date") if role in self.table]
        for column in when:
            if edge := headers.edge(column.header):
                return self._as_headed(column, edge, notes)
        if self.moments.seconds is None or not (self.moments.seconds == 0).any():
            return "start"
        name = self.table.table.name
        share = self._share_closing_on(DAY)
        if share == 1:
            notes.append(ENDS_INFERRED)
            return "end"
        if share >= 0.5:
            raise which_stamps(name, "many customers' times end on midnight")
        if rate and self._share_closing_on(3600) >= 0.5:
            raise which_stamps(
                name, f"the values are power or flow ({rate}), and their times end on the hour"
            )
        return "start"

    def _as_headed(self, column: Column, edge: str, notes: list[str]) -> str:
        if edge == "start":
            return edge
        if self.moments.seconds is not None:
            notes.append(
                f"{column.header!r} ends each interval, which counts on the day it covers."
            )
            return edge
        if pa.types.is_timestamp(column.cells.type):
            raise which_stamps(self.table.table.name, f"the header is {column.header!r}")
        notes.append(
            f"Each date in {column.header!r} was taken as the day of its usage. If that was the "
            f"day before, use {option('stamps', 'end')}."
        )
        return "start"

    def _local(self, extreme: np.ufunc) -> Floats:
        """Each customer's first (np.fmin) or last (np.fmax) time by the local clock."""
        local = replace(self.moments, offset=None).instants()
        runs = np.flatnonzero(starts_of_runs(self.customer))
        found = np.full(self.customer.max() + 1, np.nan)
        extreme.at(found, self.customer[runs], extreme.reduceat(local, runs))
        return found

    def _share_closing_on(self, period: int) -> float:
        """Of customers whose times begin one step into a day (or an hour), and end on one."""
        closes = self._local(np.fmax) % period == 0
        if closes.mean() < 0.5 or not self.series.is_regular:
            return 0.0
        series = self.series
        step = series.gaps[starts_of_runs(series.customer[series.opens])]
        return float((closes & (self._local(np.fmin) % period == step)).mean())

    def covered(self, stamps: str) -> Moments:
        """The same instants, each counted from the day that its interval covers."""
        moments = self.moments
        if stamps == "start":
            return moments
        dated = moments.days != NO_DATE
        if moments.seconds is None:  # a date alone is the midnight with which it begins
            return replace(moments, days=moments.days - dated)
        if "time" in self.table and self._midnight_closes_its_date():
            return replace(moments, seconds=np.where(moments.seconds == 0, DAY, moments.seconds))
        to_middle: Floats | float = 1.0
        if self.series.is_regular:
            to_middle = np.nan_to_num(self.series.lengths("end") / 2, nan=1.0)
        earlier = dated & (moments.seconds < to_middle)
        return Moments(moments.days - earlier, moments.seconds + DAY * earlier, moments.offset)

    def _midnight_closes_its_date(self) -> bool:
        """Beside a date, an end of 00:00 may mean 24:00. Then even the first date has one."""
        first, last = self._local(np.fmin), self._local(np.fmax)
        return bool(((first % DAY == 0) & (last % DAY != 0)).mean() > 0.5)

    def times_length(self, amounts: Amounts, stamps: str, notes: list[str]) -> Floats:
        """Power or flow, multiplied by the hours that each row lasts."""
        what = f"is in {amounts.rate}, which is power or flow, not an amount"
        used = np.nan_to_num(amounts.values) != 0
        if self.moments.seconds is None:
            amounts.column.refuse(
                used,
                f"{what}, and the rows have no time of day to give their length. Name the times "
                f"with {naming('time')}; if the values are amounts, correct their unit.",
            )
        lengths = self.series.lengths(stamps)
        if self.ends is not None and self.ends.seconds is not None:
            stated = self.ends.instants() - self.moments.instants()
            stated += np.where(stated % 60 == 59, 1, 0)  # as in 00:00:00 to 00:59:59
            stated += np.where(stated % 300 == 240, 60, 0)  # as in 00:00 to 00:59
            # An end beyond the next start is one that a change of the clocks has moved.
            lengths = np.where((stated > 0) & ~(stated > lengths), stated, lengths)
        amounts.column.refuse(
            used & np.isnan(lengths),
            f"{what}, and the times are too few or too uneven to give the row's length. Name a "
            f"column with each interval's end with {naming('until')}.",
        )
        if used.any():
            note = f"Values in {amounts.rate} were multiplied by the length of their interval"
            if stamps == "start" and self.ends is None and not self.rules.stamps:
                note += f", which each time starts; if it ends it, use {option('stamps', 'end')}"
            notes.append(f"{note}.")
        return amounts.values * np.nan_to_num(lengths) / 3600
