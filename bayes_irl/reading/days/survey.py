"""What a whole file shows: its dates, and whether a day without a row had no usage."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bayes_irl.arrays import starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import headers
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.days.calendar import Dated, Numbered
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import DAY, SAMPLE, Series
from bayes_irl.reading.rules import Rules, option
from bayes_irl.tariffs.traits import unit_prices
from bayes_irl.usage.contracts import MOST_PATIENCE, Coverage, Presence

Spacing: TypeAlias = Literal["metered", "events", "named_events", "daily"]

_EVENTS = {"session", "call", "event", "transaction", "request", "trip", "visit", "cdr"}
_UNEVEN = 0.2  # of days that have another number of rows than the one before, in a log
_NEGLIGIBLE = 0.02  # of the days
_A_WEEK, _A_FORTNIGHT = 7, 14


def spacing_of(table: Matched, records: Records, moments: Moments | None, rules: Rules) -> Spacing:
    """A meter writes at even steps. A log has more rows on some days than on others."""
    if rules.readings == "daily" or not len(records):
        return "metered"
    series = Series.of_records(records, moments, SAMPLE)
    if series.is_regular and np.nanmedian(series.gaps) < DAY:
        return "metered"
    customer, time = records.customer[:SAMPLE], records.time[:SAMPLE]
    firsts = np.flatnonzero(starts_of_runs(customer, time))
    changes = np.diff(np.diff(firsts, append=len(time)))[np.diff(customer[firsts]) == 0]
    if np.count_nonzero(changes) > max(_UNEVEN * len(changes), 2):
        return "events"
    words = set().union(*(headers.words(column.header) for column in table.table.columns))
    return "named_events" if words & _EVENTS else "daily"


@dataclass(frozen=True)
class Survey:
    """Those of a file's parts add up. `days` are counted by kind, and by their file's `Spacing`."""

    span: tuple[int, int]  # the first and last time of any row, usable or not
    times: Integers  # at which anyone has a record
    longest_gap: int
    days: Counter[str]

    @classmethod
    def of(
        cls,
        days: Records,
        calendar: Dated | Numbered,
        presence: Presence,
        spacing: Spacing,
        unusable: int,
    ) -> "Survey":
        """`unusable` rows were there, but empty or dropped, so their days are not idle ones."""
        counts: Counter[str] = Counter({spacing: len(days), "recorded": len(days)})
        span = (calendar.earliest, calendar.latest) if isinstance(calendar, Dated) else (0, 0)
        times, longest_gap = np.empty(0, np.int64), 0
        if not len(days):
            return cls(span, times, longest_gap, counts)
        spans = calendar.spans(days)
        if isinstance(calendar, Dated):
            missing, longest_gap = spans.days - len(days), int(presence.longest_gap.max())
            times = calendar.earliest + np.flatnonzero(np.bincount(days.time - calendar.earliest))
        else:
            missing = int((np.diff(days.time) - 1)[np.diff(spans.owner) == 0].sum())
        counts["missing"] = max(missing - unusable, 0)
        counts["zero"] = int((days.usage == 0).sum())
        used = np.flatnonzero(np.bincount(days.plan))
        counts["priced"] = sum(bool(unit_prices(calendar.plans[plan])) for plan in used)
        return cls(span, times, longest_gap, counts)

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            (min(*self.span, *other.span), max(*self.span, *other.span)),
            np.union1d(self.times, other.times),
            max(self.longest_gap, other.longest_gap),
            self.days + other.days,
        )

    def reading(self, rules: Rules) -> tuple[Coverage, bool]:
        """All that the days depend on: the coverage, and whether a day without a row is zero."""
        is_log = rules.missing == "zero" if rules.missing else self._kind() == "log"
        quiet_days = int(np.diff(self.times).max(initial=1)) - 1 if is_log else 0
        lengths = (min(days, MOST_PATIENCE) for days in (self.longest_gap, quiet_days))
        return Coverage(*self.span, *lengths), is_log

    def notes(self, name: str, rules: Rules) -> list[str]:
        """Which reading was taken. If the file does not show which and it matters, this asks."""
        missing, recorded = self.days["missing"], self.days["recorded"]
        if rules.missing or not missing:
            return []
        kind, share = self._kind(), missing / (missing + recorded)
        if kind == "log":
            return [
                "This is a log of events, so a day without a row had no usage. If such days were "
                f"not recorded, use {option('missing', 'skip')}."
            ]
        is_large = recorded >= _A_FORTNIGHT or (missing >= _A_WEEK and self.days["priced"])
        if kind is None and share > _NEGLIGIBLE and is_large:
            raise InputError(
                f"{name}: {missing:,} of the customers' {missing + recorded:,} days ({share:.0%}) "
                "have no row, and the file does not show why. If nothing was used on them, use "
                f"{option('missing', 'zero')}. If their usage was not recorded, use "
                f"{option('missing', 'skip')}, and bills will estimate it."
            )
        return [
            "A day without a row was taken as not recorded, so its usage is estimated. If nothing "
            f"was used on such days, use {option('missing', 'zero')}."
        ]

    def _kind(self) -> Literal["log", "series"] | None:
        """A table of daily totals that writes its idle days does not leave them out."""
        spacing = max(("metered", "events", "named_events", "daily"), key=self.days.__getitem__)
        if spacing == "metered" or (spacing == "daily" and self.days["zero"]):
            return "series"
        if spacing == "events" or (spacing == "named_events" and not self.days["zero"]):
            return "log"
        return None
