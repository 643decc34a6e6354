"""The period that a fee, a quota or a minimum is written for, in its cell or in its header."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_irl.reading.columns import cells, unread
from bayes_irl.reading.files.table import Column
from bayes_irl.tariffs.periods import MONTHLY

CYCLE = "cycle"
# For each period: its names, which follow a word such as "per"; and the words that stand alone.
_WORDS = {
    "day": ("day|tag|jour|d[ií]a|dag|giorno", "daily|t[äa]glich"),
    "week": ("week|wk|woche|semaine|semana", "weekly"),
    "month": ("month|mo|mth|monat|mois|mes|maand|mese", "monthly|pcm|monatlich|mensuel"),
    "quarter": ("quarter|qtr|quartal|trimestre|kwartaal", "quarterly"),
    "year": ("year|yr|annum|jahr|an|a[ñn]o|jaar|anno", r"yearly|annual(?:ly)?|p\.a|j[äa]hrlich"),
    CYCLE: ("(?:billing )?(?:cycle|period)|bill", "(?!)"),
}
_PER = r"(?:/|\b(?:per|pro|par|por|al|an?|each|every)\b)"
_FORMS = {
    period: re.compile(rf"(?i){_PER}\s*(?:{names})\b\.?|\b(?:{alone})\b\.?")
    for period, (names, alone) in _WORDS.items()
}
_IN_A_HEADER = re.compile(r"(?i)\b(day|week|month|quarter|year)\b")
_OTHER = re.compile(
    r"(?i)\b(?:bi|semi|half|tri|two|four|six|\d+)[ -]?(?:day|dai|week|month|year|annual)|"
    r"fortnight|semester|hourly"
)
_REMEDY = (
    "has a period that is not understood. Write it for a day, a week, a month, a quarter or a "
    "year; or for the cycle, with no period, and give the cycle's `days` or `months`."
)
# The days and the months of a cycle, by its name.
_CYCLES = {
    "daily|day": (1, 1),
    "weekly|week": (7, 1),
    "fortnightly|fortnight|biweekly": (14, 1),
    "monthly|month": (MONTHLY, 1),
    "bimonthly": (MONTHLY, 2),
    "quarterly|quarter": (MONTHLY, 3),
    "semiannual(ly)?|halfyearly": (MONTHLY, 6),
    "annual(ly)?|yearly|year": (MONTHLY, 12),
}


class Recurring(NamedTuple):
    column: Column  # without its periods
    periods: list[str | None]  # by row; None where neither the cell nor the header has one


def _spaced(header: str) -> str:
    return re.sub(r"_|(?<=[a-z]{2})(?=[A-Z])", " ", header[:200])


def _split(text: str) -> tuple[str, str | None]:
    for period, form in _FORMS.items():
        if form.search(text):
            return form.sub(" ", text, count=1).strip(), period
    return text, None


def _split_header(header: str) -> tuple[str, str | None]:
    rest, period = _split(_spaced(header))
    if period is None and (found := _IN_A_HEADER.search(rest)):
        rest, period = _IN_A_HEADER.sub(" ", rest, count=1), found[1].casefold()
    return (re.sub(r"[(\[]\s*[)\]]", "", rest).strip(), period) if period else (header, None)


def without_period(header: str) -> str:
    return _split_header(header)[0]


def read(column: Column, named: Column | None = None) -> Recurring:
    """A cell's own period comes first, then that in the column `named`, and then the header's."""
    header, in_header = _split_header(column.header)
    if _OTHER.search(_spaced(column.header)) or re.search(
        _PER.replace("|an?", ""), _spaced(header)
    ):
        column.fail(0, f"is under a header that {_REMEDY}")
    periods = [in_header] * len(column.cells)
    if named is not None:
        periods = [own or in_header for own in _named(named)]
    if not column.is_text:
        return Recurring(replace(column, header=header), periods)
    texts = column.cells.to_pylist()
    for row, text in enumerate(texts):
        if text and re.search(r"\d.*[^\W\d]", text):
            texts[row], period = _split(text)
            unit = re.sub(r"^[^\d]*[\d.,]+", "", text)
            if _OTHER.search(unit) or re.search(r"/|\bper\b", texts[row]):
                column.fail(row, _REMEDY)
            periods[row] = period or periods[row]
    return Recurring(Column(header, pa.chunked_array([texts], pa.string()), column.table), periods)


def _named(column: Column) -> list[str | None]:
    texts = pd.Series(cells.labels(column)).fillna("")
    periods = [_split(text)[1] or _split(f"per {text}")[1] for text in texts]
    is_odd = [
        bool(text) and (not own or bool(_OTHER.search(text)))
        for text, own in zip(texts, periods, strict=True)
    ]
    column.refuse(np.array(is_odd), "must be day, week, month, quarter or year.")
    return periods


def cycle_lengths(column: Column) -> list[tuple[int, int] | None]:
    """By row, the days and the months: from such as "quarterly", "2 months" or "28 days"."""
    counts_months = "month" in column.header.casefold()
    found: list[tuple[int, int] | None] = []
    for row, text in enumerate(pd.Series(cells.labels(column)).fillna("")):
        spelled = re.sub(r"[\s_-]|^every", "", text.casefold())
        named = [length for names, length in _CYCLES.items() if re.fullmatch(names, spelled)]
        counted = re.fullmatch(r"([1-9]\d{0,3})(?:[.,]0+)?(day|week|month|year)?s?", spelled)
        if counted and (counted[2] or counts_months):
            count = int(counted[1])
            lengths = {"day": (count, 1), "week": (7 * count, 1), "year": (MONTHLY, 12 * count)}
            named = [lengths.get(counted[2], (MONTHLY, count))]
        if text and not named:
            column.fail(
                row,
                f"is not a length of cycle, such as monthly. {unread.or_ignore(column)}",
            )
        found.append(named[0] if named else None)
    return found
