"""A plan's alerts, from percentages, shares of the quota or amounts of usage."""

import re

import numpy as np
import pyarrow as pa

from bayes_irl.arrays import Floats
from bayes_irl.reading.columns import cells, numerals, unit_names, units, unread
from bayes_irl.reading.files.table import Column
from bayes_irl.tariffs.plan import HIGHEST_ALERT

_PERCENT = r"(?i)\s*(?:%|per ?cent(?:age)?|pct)(?: of (?:the )?(?:quota|allowance))?"
# A comma between digits is a decimal mark or groups thousands.
_SEPARATOR = r"(?i)[;|/&\n]|\band\b|(?<!\d),|,(?!\d)|(?<=%)\s+(?=\d)"
_REMEDY = "Write each alert as a percentage of the quota, as in 80%; 100%."


def read(column: Column, quotas: Floats, converter: units.Converter) -> list[tuple[float, ...]]:
    """By row, the shares of the quota in rising order."""
    found: list[tuple[float, ...]] = []
    for row, text in enumerate(cells.labels(column).fillna("")):
        if re.fullmatch(rf"{numerals.BLANK}|no|off|false|0(\.0)?|", text):
            found.append(())
            continue
        cell = Column(column.header, pa.chunked_array([[text]]), column.table.take(np.array([row])))
        found.append(tuple(sorted(_shares(cell, _items(cell, text), quotas[row], converter))))
    return found


def _items(cell: Column, text: str) -> list[str]:
    """Each alert's text, with any percentage marked by a sign."""
    text = re.sub(_PERCENT, "%", text)
    if re.fullmatch(r"[1-9]\d+(,[1-9]\d+)+%?", text):
        numbers = [int(digits) for digits in re.findall(r"\d+", text)]
        if numbers == sorted(set(numbers)):  # unlike 87,50%
            if len(numbers) == 2 and cell.table.decimal != ".":
                cell.fail(0, f"may be two alerts, or one with a decimal comma. {_REMEDY}")
            text = text.replace(",", ";")
    elif re.fullmatch(r"[\d.,%]*\.[\d.,%]*", text):
        text = text.replace(",", ";")
    items = [item.strip() for item in re.split(_SEPARATOR, text) if item.strip()]
    if not items or not all(re.match(r"[.,]?\d", item) for item in items):
        cell.fail(0, f"is not a list of alerts. {_REMEDY} {unread.or_ignore(cell)}")
    return items


def _shares(
    cell: Column, items: list[str], quota: float, converter: units.Converter
) -> list[float]:
    bare = pa.chunked_array([[item.removesuffix("%") for item in items]])
    listed = Column(cell.header, bare, cell.table.take(np.zeros(len(items), int)))
    found = numerals.quantities(listed)
    has_sign = np.array([item.endswith("%") for item in items])
    has_unit = np.array([bool(unit) for unit in found.units])[found.unit]
    is_amount = ~has_sign & (has_unit | bool(unit_names.in_header(cell.header)))
    if is_amount.all():
        if not 0 < quota < np.inf:
            cell.fail(0, "needs a finite quota above 0 in its row. Give one, or empty the cell.")
        return [round(float(amount / quota), 12) for amount in converter.amounts(listed)]
    is_large = found.values > HIGHEST_ALERT
    # Small numbers are shares under any header: a spreadsheet stores the cell 80% as 0.8.
    is_percent = has_sign | (is_large & (has_sign[-1] or bool(re.search(_PERCENT, cell.header))))
    if has_unit.any() or is_amount.any() or is_percent.any() != is_percent.all():
        cell.fail(0, f"has alerts that are not all written in one way. {_REMEDY}")
    if is_percent.all():
        return [round(float(value / 100), 12) for value in found.values]
    if is_large.any():
        cell.fail(
            0,
            "may be a percentage or an amount of usage. Write it as 80%, as 0.8 or with its unit, "
            "or head the column `alerts (%)`.",
        )
    return [float(value) for value in found.values]
