"""Terms that hold for a part of every year."""

import re
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Dates, Mask, Places
from bayes_irl.errors import InputError
from bayes_irl.tariffs.terms import Pairs

CHANGING = ("price", "fee", "quota", "tiers")  # the terms that may differ from date to date
_LEAP_YEAR = pd.date_range("2000-01-01", "2000-12-31")
_MONTHS = [name.casefold() for name in _LEAP_YEAR.month_name().unique()]
_END = r"(?:(\d\d?)\.? *)?([a-z]{3,9})\.?(?: *(\d\d?))?"


@dataclass(frozen=True, repr=False)
class Season:
    """Other terms for some `dates` of every year, such as "Jun-Sep" or "15 Nov to 31 Mar".

    A term that is left out is the plan's own. The price and the tiers apply day by day. The fee and
    the quota are those of the day on which a cycle begins.
    """

    dates: str
    _: KW_ONLY
    price: float | None = None
    tiers: Pairs | None = None
    fee: float | None = None
    quota: float | None = None

    def __post_init__(self) -> None:
        if not self.days.any():
            raise InputError(
                f"The season {self.dates!r} does not give its dates. Write them with the months' "
                "English names, as in Jun-Sep or 15 Nov to 31 Mar."
            )

    @cached_property
    def days(self) -> Mask:
        """Which of a leap year's days it has. It may run over the new year."""
        text = str(self.dates).strip().casefold()
        found = re.fullmatch(rf"{_END}(?: *(?:[-–—]| to | through | until ) *{_END})?", text)
        if not found:
            return np.zeros(len(_LEAP_YEAR), bool)
        first = _days_named(*found.groups()[:3])
        last = _days_named(*found.groups()[3:]) if found[5] else first
        if not len(first) or not len(last):
            return np.zeros(len(_LEAP_YEAR), bool)
        since_first = (np.arange(len(_LEAP_YEAR)) - first[0]) % len(_LEAP_YEAR)
        return np.asarray(since_first <= since_first[last[-1]])

    def holds_on(self, dates: Dates) -> Mask:
        index = pd.DatetimeIndex(dates)
        lacks_leap_day = ~index.is_leap_year & (index.month > 2)
        return np.asarray(self.days[index.day_of_year - 1 + lacks_leap_day])

    @property
    def changes(self) -> dict[str, float | Pairs]:
        return {term: value for term in CHANGING if (value := getattr(self, term)) is not None}

    def __repr__(self) -> str:
        named = (
            f"{f.name}={self.changes[f.name]!r}" for f in fields(self) if f.name in self.changes
        )
        return f"Season({', '.join([repr(self.dates), *named])})"


def _days_named(day_before: str | None, month: str, day_after: str | None) -> Places:
    numbers = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    named = _LEAP_YEAR.month.isin(numbers)
    if day := day_before or day_after:
        is_end_of_february = numbers == [2] and day == "28"  # which is meant in leap years too
        named &= _LEAP_YEAR.day.isin([28, 29] if is_end_of_february else [int(day)])
    return np.flatnonzero(named)
