"""Cells as numbers. The decimal mark is decided for a whole column, and never guessed."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import Floats, Mask
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, durations
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.files.table import Column, Table
from bayes_irl.reading.rules import option

CURRENCY = (
    r"(?:(?:US|[ACR])?[$€£¥₹₽₩₺₪]|\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr)\b|zł)"
)
BLANK = (
    r"(?i)na|n/a|n\.a\.|#n/a|nan|null|none|\\N|[-–—]|unavailable|not available|unknown|missing|"
    r"no (data|reading|value)"
)
_UNLIMITED = (
    r"(?i)inf|infinity|infinite|∞|unlimited|no limit|unbegrenzt|illimit[ée]|illimitat[oi]|"
    r"ilimitado|onbeperkt|(hard )?cap(ped)?|blocked"
)
_NUMBER = (
    rf"^(?P<open>\()?(?P<sign>[-+−])?\s*(?P<before>{CURRENCY})?\s*(?P<inner>[-−])?"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '’]\d{3})*)(?P<power>[eE][-+]?\d+)?"
    rf"\s*(?P<after>{CURRENCY})?(?P<close>\))?(?P<trailing>-)?\s*(?P<unit>(?:/|[^\W\d]).*)?$"
)
# What each decimal mark allows. Groups of two digits are the Indian style.
_FORMS = {
    ".": r"(?:\d*|[1-9]\d{0,2}(?:[, '’]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?",
    ",": r"(?:\d*|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,\d*)?",
}


@dataclass(frozen=True)
class Quantities:
    """Values, NaN if empty. Cell i is written with the unit units[unit[i]], "" being none.

    `unit` is just 0 for a column of bare numbers.
    """

    values: Floats
    unit: Integers | int = 0
    units: tuple[str, ...] = ("",)


def _parts(distinct: pd.Index) -> pd.DataFrame:
    texts = distinct.str.replace("[\xa0\u202f\u2009]", " ", regex=True)
    if not texts.str.isascii().all():
        texts = texts.map(lambda text: re.sub(r"[^\D0-9]|[．，－]", _in_ascii, text))
    return texts.str.extract(_NUMBER)


def _in_ascii(found: re.Match[str]) -> str:
    """A digit of another script, or a full-width mark."""
    return str(int(found[0])) if found[0].isdecimal() else unicodedata.normalize("NFKC", found[0])


def _fits(digits: pd.Series) -> dict[str, Mask]:
    """For each decimal mark, which of these spellings it allows."""
    return {
        mark: digits.str.fullmatch(form).fillna(False).to_numpy(bool)
        for mark, form in _FORMS.items()
    }


def mark_in(table: Table) -> str | None:
    """The decimal mark that a table's first rows show, if they show just one."""
    sample = [x for c in table.columns[:200] if c.is_text for x in c.cells[:200].to_pylist() if x]
    texts = pd.Index(sample, dtype=str).unique().str.strip()
    fits = _fits(_parts(texts)["digits"])
    shown = [
        mark
        for mark, other in [(".", ","), (",", ".")]
        if (fits[mark] & ~fits[other]).any()
        or texts.str.contains(f"(?:/|per) ?1[{other}]000").any()
    ]
    return shown[0] if len(shown) == 1 else None


def quantities(column: Column) -> Quantities:
    """Numbers that may come with a currency and a unit."""
    table, kind = column.table, column.cells.type
    if pa.types.is_duration(kind):
        return Quantities(column.cells.to_numpy() / np.timedelta64(1, "s"), 0, ("seconds",))
    if pa.types.is_time(kind):
        return quantities(replace(column, cells=column.cells.cast(pa.string())))
    if pa.types.is_temporal(kind):
        column.fail(0, "is a date or a time, not a number.")
    if not column.is_text or table.decimal == "." or not (table.decimal or table.doubtful):
        with suppress(pa.ArrowException):
            return _cast(column.cells)
        with suppress(pa.ArrowException):
            return _cast(_without_blanks(column))
    places, distinct = cells.names(column)
    parts = _parts(distinct)

    def refuse(bad: Mask, problem: str) -> None:
        column.refuse(np.append(bad, False)[places], problem)

    blank = np.asarray(distinct.str.fullmatch(BLANK))
    unlimited = np.asarray(distinct.str.fullmatch(_UNLIMITED))
    seconds = durations.seconds(distinct, column.header)
    refuse(
        durations.are_unclear(distinct, seconds),
        "is not a number. If it is a duration, put (mm:ss) or (hh:mm) in the column's header.",
    )
    is_duration = ~np.isnan(seconds)
    parts[is_duration] = np.nan
    written = ~blank & ~unlimited & ~is_duration
    fits = _fits(parts["digits"])
    paired = (parts["open"].isna() == parts["close"].isna()).to_numpy()
    refuse(written & ~((fits["."] | fits[","]) & paired), "is not a number. Correct or empty it.")
    mark = max(_FORMS, key=lambda m: (fits[m].sum(), m == (table.decimal or ".")))
    refuse(
        written & ~fits[mark],
        "does not have the decimal mark of the other rows. Write them all one way.",
    )
    if table.decimal is None and (fits["."] == fits[","]).all():
        ambiguous = parts["digits"].str.contains("[.,]" if table.doubtful else ",")
        refuse(
            ambiguous.fillna(False).to_numpy(bool),
            "may have a decimal mark or a thousands separator. Say which mark is the decimal one "
            f"with {option('decimal', 'point|comma')}.",
        )
    currency = parts["before"].fillna(parts["after"])
    refuse(
        (currency.notna() & (currency != currency.mode().max())).to_numpy(),
        "is in another currency than other rows. Convert them to one.",
    )

    digits = parts["digits"].str.replace(rf"[^\d{mark}]", "", regex=True).str.replace(",", ".")
    plain = pa.array(digits + parts["power"].fillna(""), pa.string())
    values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
    accounting_minus = parts[["open", "inner", "trailing"]].notna().any(axis=1)  # (5), $-5 or 5-
    negative = parts["sign"].isin(["-", "−"]) | accounting_minus
    values = np.where(unlimited, np.inf, np.where(negative, -values, values))
    values = np.where(is_duration, seconds, values)
    words = parts["unit"].fillna("").mask(is_duration, "seconds")
    unit, units = pd.factorize(pd.concat([words, pd.Series([""])]))
    return Quantities(np.append(values, np.nan)[places], unit[places], tuple(units))


def _cast(numbers: pa.ChunkedArray) -> Quantities:
    return Quantities(numbers.cast(pa.float64(), safe=False).to_numpy())


def _without_blanks(column: Column) -> pa.ChunkedArray:
    return pc.if_else(pc.equal(column.cells, ""), None, column.cells)


def numbers(column: Column) -> Floats:
    """Plain numbers, NaN for an empty cell."""
    found = quantities(column)
    column.refuse(
        np.array([bool(unit) for unit in found.units])[found.unit],
        "is not a plain number. Correct or empty it.",
    )
    return found.values


def is_numeric(column: Column) -> bool:
    """Judged by its first cells, so that a long column of text is dismissed quickly."""
    try:
        numbers(column.head(200))
    except InputError:
        return False
    return True


def whole_numbers(column: Column, least: int, most: int, empty: int | None = None) -> Integers:
    values = numbers(column)
    if empty is not None:
        values = np.where(np.isnan(values), empty, values)
    good = (values >= least) & (values <= most) & (values == np.floor(values))
    column.refuse(~good, f"must be a whole number from {least:,} to {most:,}.")
    return values.astype(np.int64)
