"""The cells of a table of plans or of prices, as the values of terms."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_irl.arrays import Floats, Mask
from bayes_irl.reading.columns import cells, numerals, recurring, unit_names, units, unread
from bayes_irl.reading.files.table import Column
from bayes_irl.tariffs.terms import Pairs

_YES, _NO = r"yes|y|true|1(\.0)?", r"|no|n|false|0(\.0)?|none|-"


def texts(column: Column) -> list[str]:
    """In small letters; "" for an empty cell."""
    return pd.Series(cells.labels(column)).fillna("").str.casefold().tolist()


def switches(column: Column, **words: str) -> list[bool | str]:
    """Yes or no. `yes` and `no` give more patterns for those, and any other name one for itself."""
    meanings: dict[bool | str, str] = {True: _YES, False: _NO}
    for name, pattern in words.items():
        meaning = {"yes": True, "no": False}.get(name, name)
        meanings[meaning] = f"{pattern}|{meanings.get(meaning, name)}"
    found = []
    for row, text in enumerate(texts(column)):
        fitting = [meaning for meaning, form in meanings.items() if re.fullmatch(form, text)]
        if not fitting:
            more = "".join(f", or {pattern.split('|')[0]}" for pattern in words.values())
            column.fail(row, f"must be yes or no{more}. {unread.or_ignore(column)}")
        found.append(fitting[0])
    return found


def rollovers(column: Column) -> list[float]:
    """The cycles for which unused quota is kept. A bare number could also be an amount."""
    found: list[float] = []
    for row, text in enumerate(texts(column)):
        counted = re.fullmatch(r"(\d+)(?:\.0)? ?(cycle|month)?s?", text)
        if re.fullmatch(f"{_YES}|{_NO}", text):
            found.append(int(bool(re.fullmatch(_YES, text))))
        elif text in ("inf", "unlimited", "forever", "for ever"):
            found.append(np.inf)
        elif counted and (counted[2] or re.search("(?i)cycle|month", column.header)):
            found.append(int(counted[1]))
        else:
            column.fail(
                row,
                "must be yes, no, unlimited, or how long quota is kept, as in 3 cycles. "
                f"{unread.or_ignore(column)}",
            )
    return found


def prices(column: Column, converter: units.Converter, quota_unit: str) -> Floats:
    """Of a unit. One for a unit and a day is a rent on what is held, which is not usage."""
    written = [column.header.replace("_", " "), *texts(column)]
    for row, text in enumerate(written):
        if re.search(r"(?i)(/|\bper\b)\s*(day|week|quarter|year)\b|\b(daily|annual)", text):
            column.fail(max(row - 1, 0), "is for a period, but a price is for a unit of usage.")
    return converter.amounts(column, per_unit=True, otherwise=quota_unit)


def pairs(
    column: Column, role: str, converter: units.Converter, quota_unit: str
) -> tuple[list[Pairs | None], list[set[str]]]:
    """By row, from such as "900: 1.2; 1500: 2", or None if empty; and its amounts' periods."""
    form = "threshold: price" if role == "tiers" else "size: cost"
    rows, amount_texts, money_texts = [], [], []
    written = pd.Series(cells.labels(column)).fillna("")
    for row, text in enumerate(written):
        for item in re.split(r"[;|]", text):
            if item.strip().casefold() in ("", "-", "none"):
                continue
            if item.count(":") != 1:
                column.fail(row, f"must be pairs such as `{form}; {form}`.")
            amount_text, money_text = item.split(":")
            rows.append(row)
            amount_texts.append(amount_text)
            money_texts.append(money_text)
    listed: list[list[tuple[float, float]]] = [[] for _ in written]
    periods: list[set[str]] = [set() for _ in written]
    if rows:
        table = column.table.take(np.array(rows))
        amount_column = Column(column.header, pa.chunked_array([amount_texts]), table)
        money_column = Column(column.header, pa.chunked_array([money_texts]), table)
        if role == "tiers":
            amount_column, own_periods = recurring.read(amount_column)
            paid = prices(
                Column(amount_column.header, money_column.cells, table), converter, quota_unit
            )
        else:
            own_periods, paid = [None] * len(rows), units.fees(money_column)
        amounts = converter.amounts(amount_column, otherwise=quota_unit)
        for row, amount, money, period in zip(rows, amounts, paid, own_periods, strict=True):
            listed[row].append((amount, money))
            periods[row] |= {period} if period else set()
    return [own if text else None for own, text in zip(listed, written, strict=True)], periods


def amounts(column: Column, converter: units.Converter, quota_unit: str) -> Floats:
    """Of usage, such as a block's size. An empty cell is 0."""
    return np.nan_to_num(converter.amounts(column, otherwise=quota_unit), posinf=np.inf)


def minimums(column: Column, converter: units.Converter, quota_unit: str) -> tuple[Floats, Floats]:
    """By row, the minimum in money; and the one in usage, where its cell or header says so."""
    header = re.sub(r"(?i)^min(?=[\W_])", "minimum", column.header)  # which is not minutes
    column, found = replace(column, header=header), numerals.quantities(column)
    has_unit = np.array([unit_names.is_unit(unit.strip()) for unit in found.units])[found.unit]
    names_usage = unit_names.in_header(header) or re.search("(?i)usage|quantity|volume", header)
    is_usage = np.broadcast_to(has_unit | bool(names_usage), len(column.cells))

    def only(rows: Mask) -> Column:
        return replace(column, cells=pc.if_else(rows.copy(), column.cells, None))

    return units.fees(only(~is_usage)), amounts(only(is_usage), converter, quota_unit)
