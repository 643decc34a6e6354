"""The prices table: each plan's price from a date on, and perhaps a new fee or quota."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.plans import Plan
from bayes_irl.reading.columns import dates, units
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import NO_DATE
from bayes_irl.reading.columns.plans import plan_numbers
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules
from bayes_irl.usage.prices import Terms

_WITHOUT_LIMIT = {"price": "a hard cap", "quota": "unlimited usage"}


def prices_from(
    matched: Matched, plans: tuple[Plan, ...], converter: units.Converter, rules: Rules
) -> pd.DataFrame:
    """A row for each plan and date, in order: date, plan, price, and any fee or quota.

    Amounts are in the usage's unit, and NaN leaves a term as it was.
    """
    limits.require_within(matched.table.name, len(matched.table), limits.PRICES, "rows")
    day, plan = _days(matched["date"], rules), _plans(matched, plans)
    terms = _terms(matched, converter)
    for term, values in terms.items():
        _require_possible(matched[term], term, values, plans, plan)
        _require_agreement(matched[term], values, day, plan)
    is_blank = pd.DataFrame(terms).isna().all(axis=1).to_numpy()
    matched[next(iter(terms))].refuse(
        is_blank,
        "must be a number. Fill it in, or delete the row if the earlier price still holds.",
    )
    rows = pd.DataFrame({"price": np.nan} | terms).groupby([plan, day]).first()
    if repeats := len(day) - len(rows):
        converter.notes.append(f"Rows of prices joined to one of the same plan and day: {repeats}.")
    unset = [term for term in terms if term != "price" and rows[term].isna().all()]
    plan, day = (rows.index.get_level_values(level).to_numpy() for level in (0, 1))
    rows = rows.drop(columns=unset).reset_index(drop=True)
    rows.insert(0, "date", (day * 86400).astype("datetime64[s]"))
    rows.insert(1, "plan", pd.Index([own.name for own in plans])[plan])
    return rows


def _days(column: Column, rules: Rules) -> Integers:
    moments = dates.read(column, rules)
    column.refuse(moments.days == NO_DATE, "must hold the date from which the row applies.")
    if moments.seconds is not None:
        column.refuse(
            moments.seconds > 0,
            "has a time of day, but a price holds for whole days. Give one price for each day, "
            "with its date alone.",
        )
    return moments.days


def _plans(matched: Matched, plans: tuple[Plan, ...]) -> Integers:
    """Each row's place in `plans`. If there is only one, the table need not name it."""
    if "plan" not in matched and len(plans) == 1:
        return np.zeros(len(matched.table), np.int64)
    numbers = plan_numbers(matched["plan"], plans, may_name_customers=False)
    matched["plan"].refuse(numbers < 0, "must name the plan.")
    return numbers


def _terms(matched: Matched, converter: units.Converter) -> dict[str, Floats]:
    """Those of the price, fee and quota that have a column."""
    given = [term for term in Terms._fields if term in matched] or ["price"]
    unit = (units.unit_of(matched["quota"]) or "") if "quota" in matched else ""
    found = {}
    for term in given:
        if term == "price":
            found[term] = converter.amounts(matched[term], per_unit=True, otherwise=unit)
        elif term == "fee":
            found[term] = units.fees(matched[term])
        else:
            found[term] = converter.amounts(matched[term])
    return found


def _require_possible(
    column: Column, term: str, values: Floats, plans: tuple[Plan, ...], plan: Integers
) -> None:
    """A history changes a plan's numbers, but not its kind."""
    column.refuse(values < 0, f"is negative. A {term} must be 0 or more.")
    if term == "fee":
        column.refuse(np.isinf(values), "is not an amount of money for one cycle.")
        return
    was_infinite = np.isinf([getattr(own, term) for own in plans])[plan]
    column.refuse(
        ~np.isnan(values) & (np.isinf(values) != was_infinite),
        f"would change its plan to or from {_WITHOUT_LIMIT[term]}. Make that a plan of its own, "
        "and move the customers to it.",
    )
    if term == "price":
        is_throttled = np.array([own.throttled for own in plans])[plan]
        column.refuse(
            is_throttled & (values > 0),
            "is the price of a throttled plan, on which usage past the quota is free. Write 0.",
        )


def _require_agreement(column: Column, values: Floats, day: Integers, plan: Integers) -> None:
    first = pd.Series(values).groupby([plan, day]).transform("first").to_numpy()
    if (clashes := ~np.isnan(values) & (values != first)).any():
        row = int(clashes.argmax())
        other = int(((plan == plan[row]) & (day == day[row]) & (values == first[row])).argmax())
        column.fail(
            row,
            f"clashes with {column.table.origin(other)}, which is for the same plan and date. "
            "Keep one of the rows.",
        )
