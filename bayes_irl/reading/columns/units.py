"""Units of usage, and amounts written in them."""

import re
from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.reading.columns import numerals
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option

# Spellings, the usual one first → what is measured, its size, and its power of the kilo rule.
_TABLE = {
    "bytes byte b octets": ("data", 1, 0),
    "kB ko kbyte kilobyte kilobytes": ("data", 1, 1),
    "MB mo mbyte megabyte megabytes": ("data", 1, 2),
    "GB go gbyte gigabyte gigabytes": ("data", 1, 3),
    "TB terabyte terabytes": ("data", 1, 4),
    "KiB": ("data", 2**10, 0),
    "MiB": ("data", 2**20, 0),
    "GiB": ("data", 2**30, 0),
    "TiB": ("data", 2**40, 0),
    "Wh": ("energy", 1, 0),
    "kWh": ("energy", 1e3, 0),
    "MWh": ("energy", 1e6, 0),
    "litres l litre liter liters": ("volume", 1, 0),
    "dl": ("volume", 0.1, 0),
    "m3 m³ kl": ("volume", 1e3, 0),
    "seconds s sec second": ("time", 1, 0),
    "minutes min mins minute": ("time", 60, 0),
    "hours h hr hour": ("time", 3600, 0),
}
_USUAL = {word.casefold(): words.split()[0] for words in _TABLE for word in words.split()}
_SIZES = {words.split()[0]: size for words, size in _TABLE.items()}
_PERIOD = r"(?i)(/|\bper\b|\ba\b)\s*(month|mo|mth|cycle|day)\b\.?|\bmonthly\b"
_SMALL_MONEY = r"(?i)\b(cents?|ct|c|pence|p)\b|¢"


def known(word: str) -> str | None:
    return _USUAL.get(word.casefold())


def in_header(header: str) -> str:
    """What a header says of its unit: its brackets, or else a word such as the one in mb_used."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header))
    for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", header):
        return str(text).strip()
    found = [
        w for w in words if (len(w) > 1 and known(w)) or w.casefold() in ("cent", "cents", "pence")
    ]
    return " ".join(found)


@dataclass
class Converter:
    """To the usage's `unit`, which may be unknown. `notes` collects what was converted."""

    unit: str | None
    kilo: int
    notes: list[str]

    def amounts(self, column: Column, per_unit: bool = False, otherwise: str = "") -> Floats:
        """A column of amounts, or of prices `per_unit`. Cells without a unit have the header's."""
        found = numerals.quantities(column)
        factors = np.ones(len(found.units))
        for k, written in enumerate(found.units):
            rows = (
                (found.unit == k) & np.isfinite(found.values) & (found.values != 0)
                if written or in_header(column.header) or otherwise
                else np.False_
            )
            if rows.any():
                factors[k] = self._factor(
                    column,
                    int(rows.argmax()),
                    written or in_header(column.header),
                    per_unit,
                    otherwise,
                )
        return found.values if (factors == 1).all() else found.values * factors[found.unit]

    def _factor(
        self, column: Column, row: int, written: str, per_unit: bool, otherwise: str
    ) -> float:
        require_whole_currency(column, row, written)
        text = re.sub(
            rf"{numerals.CURRENCY}|(?i:\bper\b)|/", " ", re.sub(_PERIOD, " ", written)
        ).strip()
        count, word = re.fullmatch(r"(?s)([1-9]\d*(?=\s*[^\d\s.,]))?\s*(.*)", text).groups()  # type: ignore[union-attr]
        if word.casefold() in ("", "unit", "units") and not count:
            if otherwise and self._size(column, row, otherwise) != 1:
                column.fail(
                    row,
                    f"has no unit, while the quota is in {otherwise} and usage in {self.unit}. "
                    + (
                        f"Write which it is per, as in 10/{otherwise}."
                        if per_unit
                        else "Write its unit."
                    ),
                )
            return 1.0
        size = float(count or 1) * self._size(column, row, word)
        return 1 / size if per_unit else size

    def _size(self, column: Column, row: int, word: str) -> float:
        if word.casefold() in (str(self.unit).casefold(), "unit", "units"):
            return 1.0
        if self.unit is None:
            column.fail(
                row,
                f"is in {word}, but the unit of usage is not known. Give it with "
                f"{option('unit', 'NAME')}.",
            )
        source, target = _SIZES.get(known(word) or ""), _SIZES.get(known(self.unit) or "")
        if not source or not target or source[0] != target[0]:
            column.fail(
                row,
                f"is in {word}, which cannot be converted to the usage's {self.unit}. Write it in "
                f"{self.unit}.",
            )
        size = source[1] / target[1] * float(self.kilo) ** (source[2] - target[2])
        note = f"1 {known(word)} was taken as {size:,.10g} {known(self.unit)}"
        note += (
            f"; the other rule is {option('kilo', str(2024 - self.kilo))}."
            if source[2] != target[2]
            else "."
        )
        if size != 1 and note not in self.notes:
            self.notes.append(note)
        return size


def require_whole_currency(column: Column, row: int, written: str) -> None:
    if re.search(_SMALL_MONEY, written):
        column.fail(
            row,
            "is in cents or pence. Write fees and prices in one unit of money, without naming it.",
        )


def fees(column: Column) -> Floats:
    found = numerals.quantities(column)
    require_whole_currency(column, 0, in_header(column.header))
    odd = [
        bool(re.sub(rf"{_PERIOD}|{numerals.CURRENCY}", "", unit).strip()) for unit in found.units
    ]
    column.refuse(np.asarray(odd)[found.unit], "is not an amount of money for one cycle.")
    return found.values


def unit_of(column: Column) -> str | None:
    """The commonest unit in a column's first cells, or else its header's."""
    found = (
        numerals.quantities(column.head(1000)) if column.is_text and _has_words(column) else None
    )
    written = [found.units[k] for k in np.ravel(found.unit) if found.units[k]] if found else []
    text = max(sorted(set(written)), key=written.count) if written else in_header(column.header)
    text = re.sub(_PERIOD, "", text).strip()
    if written and not known(text):
        return None
    return known(text) or text or None


def _has_words(column: Column) -> bool:
    return any(re.search(r"\d\s*[^\W\deE]", text or "") for text in column.cells[:1000].to_pylist())
