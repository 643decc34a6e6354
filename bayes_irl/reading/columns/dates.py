"""Cells as dates. The order of day and month is decided for a whole column, and never guessed."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.reading.columns import cells, numerals
from bayes_irl.reading.columns.arrow_types import local_times, offset_seconds
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules, option
from bayes_irl.usage.calendar import NO_DATE

# The first letters of the months in English, Dutch, French, German, Italian and Spanish.
_MONTHS = ("jan|ene|gen", "feb|f[ée]v", "mar|m[äa]e?r|mrt|maa|mrz", "apr|avr|abr",
           "may|mai|mei|mag", "jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "sep|set",
           "oct|okt|ott", "nov", "dec|de[zs]|dic|déc")  # fmt: skip
_MONTH_ALONE = (
    rf"(?i)\d{{4}}[-/.]\d\d?|\d\d?[-/.]\d{{4}}|({'|'.join(_MONTHS)})[^\W\d]*\.?[ -]\d{{4}}"
)
_WEEKDAY = r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(of|de)\b|(?<=\d)(st|nd|rd|th|er)\b"
_TIME = (
    r"^(?P<date>.*?)(?:[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)? ?(?P<zone>Z|UTC|"
    r"GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)?(?: [A-Z]{2,5})?)?$"
)
CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([AaPp])\.?[Mm]\.?)?"  # a time alone
_ORDERS = ("dmy", "mdy", "ymd")
_FIRST_SERIAL, _LAST_SERIAL = 20_000, 80_000  # Excel's day numbers for 1954 to 2119
_EXCEL_1970 = 25_569
_MAX_SPELLINGS = 500_000  # far more than the longest span has days


@dataclass(frozen=True)
class Moments:
    """Local days since 1970 (NO_DATE if empty). If times are given: seconds into the day, and
    the offset from UTC in seconds where there is one (else NaN)."""

    days: Integers
    seconds: Floats | None = None
    offset: Floats | None = None

    def instants(self, rows: Places | slice = slice(None)) -> Floats:
        """Seconds since 1970: in UTC where there is an offset, and else by the local clock."""
        found = self.days[rows] * 86400.0
        if self.seconds is not None:
            found += self.seconds[rows]
        if self.offset is not None:
            found -= np.nan_to_num(self.offset[rows])
        return found


class _DateFields(NamedTuple):
    year: int
    month: int
    day: int


def is_date(text: str) -> bool:
    """Whether it is written as a date, in any order. Bare numbers are not."""
    match = re.match(_TIME, text.strip())
    return bool(match and _fields(match["date"]))


def _fields(text: str) -> dict[str, _DateFields]:
    """Year, month and day under each order that the text allows."""
    tokens = re.findall(r"\d+|[^\W\d]+", re.sub(_WEEKDAY, " ", text))
    if len(tokens) != 3 or len(text) > 40 or re.fullmatch(CLOCK, text):
        return {}
    words = [k for k, token in enumerate(tokens) if not token.isdecimal()]
    if words:
        word = tokens.pop(words[0]).lower()
        month = next((m for m, form in enumerate(_MONTHS, 1) if re.match(form, word)), None)
        if month is None or len(words) > 1:
            return {}
        day, year = tokens[::-1] if len(tokens[0]) == 4 else tokens
        found = dict.fromkeys(_ORDERS, (year, str(month), day))
    elif len(tokens[0]) == 4:
        found = dict.fromkeys(_ORDERS, (tokens[0], tokens[1], tokens[2]))
    else:
        a, b, c = tokens
        found = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    return {
        order: _DateFields(_full_year(y), int(m), int(d))
        for order, (y, m, d) in found.items()
        if len(y) in (2, 4) and len(m) <= 2 and len(d) <= 2
    }


def _full_year(digits: str) -> int:
    """Two digits stand for a year from 1970 to 2069."""
    year = int(digits)
    if len(digits) != 2:
        return year
    return year + (2000 if year < 70 else 1900)


def _day(year: int, month: int, day: int) -> int:
    """Days since 1970, or NO_DATE if there is no such date."""
    try:
        return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return NO_DATE


def read(column: Column, rules: Rules, beside: Column | None = None, remedy: str = "") -> Moments:
    """`beside` is another column of dates in the same table, which may settle their order.

    `remedy` takes the place of the advice that suits an export, for dates that are typed by hand.
    """
    kind = column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _from_typed(column.cells, rules)
    first = next((str(x) for x in column.cells[:100].to_pylist() if x not in (None, "")), "")
    if not column.is_text or re.fullmatch(r"\s*\d{5,}([.,]\d+)?\s*", first):
        return _from_numbers(column, rules, remedy)
    if ":" not in first:
        places, distinct = cells.names(column)
        if not distinct.str.contains(":").any():
            return Moments(_days(column, places, distinct, rules, beside, remedy))
    return _from_timestamps(column, rules, beside, remedy)


def _from_typed(stamps: pa.ChunkedArray, rules: Rules) -> Moments:
    zone = getattr(stamps.type, "tz", None)
    local = _whole_seconds(local_times(stamps, rules.timezone or zone) if zone else stamps)
    days = local // 86400
    seconds = (local - 86400 * days).astype(float)
    offset = (local - _whole_seconds(stamps)).astype(float) if zone else None
    if stamps.null_count:
        empty = np.asarray(stamps.is_null())
        days[empty], seconds[empty] = NO_DATE, np.nan
        if offset is not None:
            offset[empty] = np.nan
    return Moments(days, seconds if (seconds > 0).any() else None, offset)


def _whole_seconds(stamps: pa.ChunkedArray) -> Integers:
    """Since 1970, and 0 for an empty cell."""
    if pa.types.is_date(stamps.type):
        stamps = stamps.cast(pa.timestamp("s"), safe=False)
    ticks = stamps.cast(pa.int64()).fill_null(0).to_numpy()
    return ticks // {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[stamps.type.unit]


def _days(
    column: Column,
    places: Integers,
    distinct: pd.Index,
    rules: Rules,
    beside: Column | None,
    remedy: str,
) -> Integers:
    texts = list(distinct[:_MAX_SPELLINGS])
    column.refuse(places >= len(texts), "is not a date. Write it as YYYY-MM-DD.")
    if beside is not None and beside.is_text and not _has_times(beside):
        texts += [text for text in cells.names(beside)[1][:_MAX_SPELLINGS] if _fields(text)]
    fields = [_fields(text) for text in texts]
    readings = {
        order: np.array([_day(*f[order]) if order in f else NO_DATE for f in fields], np.int64)
        for order in ([rules.date_order] if rules.date_order else _ORDERS)
    }
    best, *others = sorted(readings.values(), key=lambda days: (days == NO_DATE).sum())
    blank = np.asarray(distinct.str.fullmatch(r"(?i)nat|na|n/a|nan|null|none|-"))

    def refuse(bad: Mask, problem: str) -> None:
        column.refuse(np.append(bad[: len(distinct)] & ~blank, False)[places], problem)

    if (best == NO_DATE).any():
        refuse(
            np.asarray(distinct.str.fullmatch(_MONTH_ALONE)),
            "is a month, not a day. "
            + (remedy or "Export the usage by day, or in shorter intervals."),
        )
    refuse(
        best == NO_DATE, "is not a date, or not in the order of the others. Write it as YYYY-MM-DD."
    )
    known = best != NO_DATE
    for other in others:
        # Two-digit years nearly always allow year-first: a rival only if it is more compact.
        rival = (
            other is not readings["ymd"]
            or not known.any()
            or np.ptp(other[known]) < np.ptp(best[known])
        )
        if rival and (other[known] != NO_DATE).all():
            year_first = " or year-first" if other is readings["ymd"] else ""
            refuse(
                best != other,
                f"may be day-first or month-first{year_first}. "
                + (remedy or f"Say which with {option('date_order', 'dmy|mdy|ymd')}."),
            )
    return np.append(best, NO_DATE)[places]


def _has_times(column: Column) -> bool:
    """Such cells settle no order here, and are so many that trying each would take seconds."""
    return ":" in next(iter(column.first_texts(1000)), "")


def _from_timestamps(column: Column, rules: Rules, beside: Column | None, remedy: str) -> Moments:
    parts = pc.extract_regex(
        pc.utf8_trim_whitespace(column.cells).fill_null(""), _TIME.replace("^", "(?s)^")
    )
    part = {field.name: pc.struct_field(parts, field.name) for field in parts.type}
    days = _days(column, *cells.names(replace(column, cells=part["date"])), rules, beside, remedy)

    def decoded(name: str, convert: Callable[[str], float]) -> Floats:
        places, distinct = cells.names(replace(column, cells=part[name]))
        return np.array([*map(convert, distinct), np.nan])[places]

    hour = np.nan_to_num(decoded("hour", float))
    minute = np.nan_to_num(decoded("minute", float))
    second = np.nan_to_num(decoded("second", float))
    column.refuse((hour > 24) | (minute > 59) | (second > 60), "is not a time of day.")
    half = decoded("half", lambda text: 12.0 if text[0] in "Pp" else 0.0)
    seconds = 3600 * np.where(np.isnan(half), hour, hour % 12 + half) + 60 * minute + second
    offset = decoded("offset", offset_seconds)
    offset = np.where(np.isnan(offset), decoded("zone", lambda _: 0.0), offset)
    return _in_zone(Moments(days, seconds, None if np.isnan(offset).all() else offset), rules)


def _from_numbers(column: Column, rules: Rules, remedy: str) -> Moments:
    """Excel's day numbers, YYYYMMDD, or seconds or milliseconds since 1970."""
    values = numerals.numbers(column)
    empty = np.isnan(values)
    typical = 0 if empty.all() else np.nanmedian(values)
    if 19_000_101 <= typical < 22_000_101:
        whole = np.nan_to_num(values, posinf=0, neginf=0).clip(0, 1e8).astype(int)
        distinct, places = np.unique(whole, return_inverse=True)
        distinct_days = [_day(n // 10_000, n // 100 % 100, n % 100) for n in distinct.tolist()]
        days = np.array(distinct_days)[places]
        column.refuse(~empty & (days == NO_DATE), "is not a date. Write it as YYYY-MM-DD.")
        return Moments(days)
    in_utc = typical >= 3e8
    if in_utc:
        per_second = 1000 if typical >= 3e11 else 1
        seconds = values / per_second
    else:
        seconds = (values - _EXCEL_1970) * 86400
    serial = seconds / 86400 + _EXCEL_1970
    column.refuse(
        ~empty & ~((serial >= _FIRST_SERIAL) & (serial <= _LAST_SERIAL)),
        "is not a date. "
        + (remedy or "Write it as YYYY-MM-DD; if it is the day of a cycle, add a `cycle` column."),
    )
    days, seconds = np.divmod(np.nan_to_num(seconds).round(), 86400)
    days = np.where(empty, NO_DATE, days.astype(np.int64))
    if in_utc:
        return _in_zone(Moments(days, seconds, offset=0 * seconds), rules)
    return Moments(days, seconds if seconds.any() else None)


def _in_zone(moments: Moments, rules: Rules) -> Moments:
    """Without a zone to convert to, the day is the one written."""
    if not rules.timezone or moments.offset is None or moments.seconds is None:
        return moments
    placed = ~np.isnan(moments.offset) & (moments.days != NO_DATE)
    since_1970 = moments.days * 86400.0 + moments.seconds - moments.offset
    utc = np.where(placed, since_1970, 0).astype(np.int64)
    stamps = pa.array(utc, pa.timestamp("s", rules.timezone))
    local = pc.local_timestamp(stamps).to_numpy().view(np.int64)
    return Moments(
        np.where(placed, local // 86400, moments.days),
        np.where(placed, local % 86400, moments.seconds),
        np.where(placed, local - utc, np.nan),
    )
