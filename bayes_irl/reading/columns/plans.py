"""The plans table."""

import re
from dataclasses import asdict

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bayes_irl.arrays import Floats, Mask
from bayes_irl.errors import InputError
from bayes_irl.plans import MAX_CYCLE_DAYS, Plan
from bayes_irl.reading.columns import cells, numerals, units
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.roles import NONE, Matched, naming
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Column

_UNKNOWN = -2  # the number of a name that is not among the plans


def plans_from(matched: Matched, converter: units.Converter) -> tuple[Plan, ...]:
    """A plan for each row, with amounts and prices converted to the usage's unit."""
    limits.require_within(matched.table.name, len(matched.table), limits.PLANS, "plans")
    places, names = cells.names(matched["plan"])
    matched["plan"].refuse(places < 0, "must name the plan.")
    matched["plan"].refuse(pd.Index(places).duplicated(), "is listed twice. Keep one row.")
    quota = converter.amounts(matched["quota"])
    unit = units.unit_of(matched["quota"]) or ""
    price = converter.amounts(matched["price"], per_unit=True, otherwise=unit)
    throttled = np.zeros(len(price), bool)
    if "throttled" in matched:
        throttled = _yes_or_no(matched["throttled"])
    terms: dict[str, Floats | Mask | NDArray[np.object_]] = {
        "fee": units.fees(matched["fee"]),
        "quota": quota,
        "price": np.where((np.isinf(quota) | throttled) & np.isnan(price), 0, price),
        "throttled": throttled,
    }
    for role in "fee", "quota", "price":
        matched[role].refuse(
            np.isnan(terms[role]),
            "must be a number. Write `unlimited` for no quota, and `cap` as the price of a hard "
            "cap.",
        )
    if "block" in matched:
        sizes = converter.amounts(matched["block"], otherwise=unit)
        terms["block"] = np.where(np.isnan(sizes), 0, sizes)
    for role in "tiers", "packs":
        if role in matched:
            terms[role] = _pairs(matched[role], role, converter, unit)
    if "days" in matched:
        terms["days"] = numerals.whole_numbers(matched["days"], 1, MAX_CYCLE_DAYS, 30).astype(float)
    plans = []
    for row, place in enumerate(places):
        try:
            plans.append(Plan(names[place], **{role: terms[role][row] for role in terms}))
        except InputError as error:
            raise InputError(f"{matched.table.origin(row)}: {error}") from None
    return tuple(plans)


def _yes_or_no(column: Column) -> Mask:
    words = pd.Series(cells.labels(column)).fillna("no").str.casefold()
    yes = words.isin(["yes", "y", "true", "1", "1.0"]).to_numpy()
    no = words.isin(["no", "n", "false", "0", "0.0"]).to_numpy()
    column.refuse(~(yes | no), "must be yes or no.")
    return yes


def _pairs(column: Column, role: str, converter: units.Converter, unit: str) -> NDArray[np.object_]:
    """For each row, a list of [amount, money], from cells such as "900: 1.2; 1500: 2"."""
    form = "threshold: price" if role == "tiers" else "size: cost"
    rows, amount_texts, money_texts = [], [], []
    listed = np.empty(len(column.cells), object)
    for row, text in enumerate(pd.Series(cells.labels(column)).fillna("")):
        listed[row] = []
        for item in re.split(r"[;|]", text):
            if item.strip() in ("", "-", "none"):
                continue
            if item.count(":") != 1:
                column.fail(row, f"must be pairs such as `{form}; {form}`.")
            amount_text, money_text = item.split(":")
            rows.append(row)
            amount_texts.append(amount_text)
            money_texts.append(money_text)
    if not rows:
        return listed

    table = column.table.take(np.array(rows))
    amount_column = Column(column.header, pa.chunked_array([amount_texts]), table)
    money_column = Column(column.header, pa.chunked_array([money_texts]), table)
    if role == "tiers":
        paid = converter.amounts(money_column, per_unit=True, otherwise=unit)
    else:
        paid = units.fees(money_column)
    amounts = converter.amounts(amount_column, otherwise=unit)
    for row, amount, money in zip(rows, amounts, paid, strict=True):
        listed[row].append([amount, money])
    return listed


def plans_table(plans: tuple[Plan, ...]) -> pd.DataFrame:
    """As `plans_from` reads it, without the columns that no plan uses."""
    table = pd.DataFrame(map(asdict, plans)).rename(columns={"name": "plan"})
    for role in "tiers", "packs":
        table[role] = ["; ".join(f"{a!r}: {b!r}" for a, b in pairs) for pairs in table[role]]
    optional = ("tiers", "packs", "block", "throttled")
    return table.drop(columns=[k for k in optional if not any(getattr(p, k) for p in plans)])


def plan_numbers(
    column: Column, plans: tuple[Plan, ...], may_name_customers: bool = True
) -> Integers:
    """Each cell's place in `plans`, or -1 if it is empty. Case matters only if it must."""
    places, names = cells.names(column)
    known = {cells.canonical(plan.name): number for number, plan in enumerate(plans)}
    folded = {name.casefold(): number for name, number in known.items()}
    if len(folded) < len(known):
        folded = {}
    by_name = [known.get(name, folded.get(name.casefold(), _UNKNOWN)) for name in names]
    numbers = np.array([*by_name, -1])[places]
    listed = ", ".join(map(repr, list(known)[:20]))
    remedy = "Add it or correct it."
    if may_name_customers and all(number == _UNKNOWN for number in by_name):
        remedy += (
            f" If the column names customers, use {naming('customer', column.header)}; if it "
            f"names neither, {naming('plan', NONE)}."
        )
    column.refuse(numbers == _UNKNOWN, f"is not one of the plans ({listed}). {remedy}")
    return numbers
