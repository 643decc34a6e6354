"""Amounts and prices, converted to the unit of usage."""

import re
from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.reading.columns import numerals, unit_names
from bayes_irl.reading.columns.unit_names import UNITS, known
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import option

_PERIOD = r"(?i)(/|\bper\b|\ba\b)\s*(month|mo|mth|cycle|day)\b\.?|\bmonthly\b"
_SMALL_MONEY = r"(?i)\b(cents?|ct|c|pence|p)\b|¢"
_OF_MONEY = rf"{_SMALL_MONEY}|/|\bper\b"


def _in_header(header: str) -> str:
    """What the header of an amount or a price says of its unit, known or not.

    A bracket of several words without a unit, such as (incl. VAT), is a remark.
    """
    bracket = unit_names.remark_in(header)
    if bracket and (" " not in bracket or re.search(_OF_MONEY, bracket) or _has_unit(bracket)):
        return bracket
    words = unit_names.words_in(re.sub(unit_names.BRACKET, " ", header))
    found = [
        w for w in words if (len(w) > 1 and known(w)) or w.casefold() in ("cent", "cents", "pence")
    ]
    return " ".join(found)


def _has_unit(text: str) -> bool:
    return unit_names.counted(text)[0] > 1 or bool(unit_names.in_header(text))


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
            written = in_cell or _in_header(column.header)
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
        count, word = unit_names.counted(text)
        if text.casefold() in ("", "unit", "units"):
            if otherwise and self.size(column, row, otherwise) != 1:
                remedy = "Write its unit."
                if per_unit:
                    remedy = f"Write which it is per, as in 10/{otherwise}."
                column.fail(
                    row,
                    f"has no unit, while the quota is in {otherwise} and usage in {self.unit}. "
                    f"{remedy}",
                )
            return 1.0
        size = count * self.size(column, row, word)
        return 1 / size if per_unit else size

    def size(self, column: Column, row: int, word: str) -> float:
        """One `word` in the usage's unit. If there is no such number, the row is refused."""
        if word.casefold() in (str(self.unit).casefold(), "unit", "units"):
            return 1.0
        if self.unit is None:
            column.fail(
                row,
                f"is in {word}, but the unit of usage is not known. Give it with "
                f"{option('unit', 'NAME')}.",
            )
        source = UNITS.get(known(word) or "")
        target = UNITS.get(known(self.unit) or "")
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
    require_whole_currency(column, 0, _in_header(column.header))
    odd = [bool(re.sub(numerals.CURRENCY, "", unit).strip()) for unit in found.units]
    column.refuse(np.asarray(odd)[found.unit], "is not an amount of money for one cycle.")
    return found.values


def unit_of(column: Column) -> str | None:
    """The commonest unit in a column's first cells, or else its header's."""
    text = in_cells(column)
    if text is not None:
        return known(text)
    text = without_period(_in_header(column.header))
    return known(text) or text or None


def is_written_in(column: Column, word: str) -> bool:
    written = in_cells(column) or without_period(_in_header(column.header))
    return written.casefold() == word.casefold()


def without_period(unit: str) -> str:
    """GB for "GB/month"."""
    return re.sub(_PERIOD, "", unit).strip()


def in_cells(column: Column) -> str | None:
    """The commonest unit that a column's first cells are written with."""
    written = []
    if column.is_text and _has_words(column):
        found = numerals.quantities(column.head(1000))
        written = [found.units[k] for k in np.ravel(found.unit) if found.units[k]]
    return without_period(max(sorted(set(written)), key=written.count)) if written else None


def _has_words(column: Column) -> bool:
    return any(re.search(r"\d\s*[^\W\deE]", text or "") for text in column.cells[:1000].to_pylist())
