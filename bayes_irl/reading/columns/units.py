"""Units of usage, and amounts written in them."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.reading.columns import numerals
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option


class _Unit(NamedTuple):
    """A unit is `size` * kilo ** `kilo_power` bytes, watt-hours, litres or seconds."""

    measures: str
    size: float
    kilo_power: int


# By their spellings, the usual one first.
_TABLE = {
    "bytes byte b octets": _Unit("data", 1, 0),
    "kB ko kbyte kilobyte kilobytes": _Unit("data", 1, 1),
    "MB mo mbyte megabyte megabytes": _Unit("data", 1, 2),
    "GB go gbyte gigabyte gigabytes": _Unit("data", 1, 3),
    "TB terabyte terabytes": _Unit("data", 1, 4),
    "KiB": _Unit("data", 2**10, 0),
    "MiB": _Unit("data", 2**20, 0),
    "GiB": _Unit("data", 2**30, 0),
    "TiB": _Unit("data", 2**40, 0),
    "Wh": _Unit("energy", 1, 0),
    "kWh": _Unit("energy", 1e3, 0),
    "MWh": _Unit("energy", 1e6, 0),
    "litres l litre liter liters": _Unit("volume", 1, 0),
    "dl": _Unit("volume", 0.1, 0),
    "m3 m³ kl": _Unit("volume", 1e3, 0),
    "seconds s sec second": _Unit("time", 1, 0),
    "minutes min mins minute": _Unit("time", 60, 0),
    "hours h hr hour": _Unit("time", 3600, 0),
}
_USUAL = {word.casefold(): words.split()[0] for words in _TABLE for word in words.split()}
_UNITS = {words.split()[0]: unit for words, unit in _TABLE.items()}
_PERIOD = r"(?i)(/|\bper\b|\ba\b)\s*(month|mo|mth|cycle|day)\b\.?|\bmonthly\b"
_SMALL_MONEY = r"(?i)\b(cents?|ct|c|pence|p)\b|¢"


def known(word: str) -> str | None:
    """The usual spelling of a unit, or None if the word is not one."""
    return _USUAL.get(word.casefold())


def words_in(header: str) -> list[str]:
    """Split at spaces, punctuation and the capitals of camelCase."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header))


def in_header(header: str) -> str:
    """What a header says of its unit: its brackets, or else a word such as the one in mb_used."""
    if bracketed := re.search(r"[(\[]([^()\[\]]*)[)\]]", header):
        return bracketed[1].strip()
    words = words_in(header)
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
        """A column of amounts, or of prices `per_unit`. Cells without a unit have the header's.

        `otherwise` is the quota's unit: if it is not the usage's, a bare number is refused.
        """
        found = numerals.quantities(column)
        factors = np.ones(len(found.units))
        for k, in_cell in enumerate(found.units):
            written = in_cell or in_header(column.header)
            if not written and not otherwise:
                continue
            rows = (found.unit == k) & np.isfinite(found.values) & (found.values != 0)
            if rows.any():
                factors[k] = self._factor(column, int(rows.argmax()), written, per_unit, otherwise)
        return found.values if (factors == 1).all() else found.values * factors[found.unit]

    def _factor(
        self, column: Column, row: int, written: str, per_unit: bool, otherwise: str
    ) -> float:
        require_whole_currency(column, row, written)
        text = re.sub(_PERIOD, " ", written)
        text = re.sub(rf"{numerals.CURRENCY}|(?i:\bper\b)|/", " ", text).strip()
        count, word = None, text
        if counted := re.fullmatch(r"(?s)([1-9]\d*)\s*([^\d\s.,].*)", text):  # as in "100 MB"
            count, word = counted.groups()
        if word.casefold() in ("", "unit", "units") and not count:
            if otherwise and self._size(column, row, otherwise) != 1:
                remedy = "Write its unit."
                if per_unit:
                    remedy = f"Write which it is per, as in 10/{otherwise}."
                column.fail(
                    row,
                    f"has no unit, while the quota is in {otherwise} and usage in {self.unit}. "
                    f"{remedy}",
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
        source = _UNITS.get(known(word) or "")
        target = _UNITS.get(known(self.unit) or "")
        if not source or not target or source.measures != target.measures:
            column.fail(
                row,
                f"is in {word}, which cannot be converted to the usage's {self.unit}. Write it in "
                f"{self.unit}.",
            )
        size = (
            source.size / target.size * float(self.kilo) ** (source.kilo_power - target.kilo_power)
        )
        note = f"1 {known(word)} was taken as {size:,.10g} {known(self.unit)}"
        if source.kilo_power != target.kilo_power:
            other_kilo = 1024 if self.kilo == 1000 else 1000
            note += f"; the other rule is {option('kilo', str(other_kilo))}"
        note += "."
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
    written = []
    if column.is_text and _has_words(column):
        found = numerals.quantities(column.head(1000))
        written = [found.units[k] for k in np.ravel(found.unit) if found.units[k]]
    text = max(sorted(set(written)), key=written.count) if written else in_header(column.header)
    text = re.sub(_PERIOD, "", text).strip()
    if written and not known(text):
        return None
    return known(text) or text or None


def _has_words(column: Column) -> bool:
    return any(re.search(r"\d\s*[^\W\deE]", text or "") for text in column.cells[:1000].to_pylist())
