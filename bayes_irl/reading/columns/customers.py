"""What is known about each customer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import cells, dates, numerals
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import NO_DATE
from bayes_irl.reading.columns.identity import require_distinct_in_case
from bayes_irl.reading.columns.plans import plan_column, plan_numbers
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.calendar import day_of_month

_LEAST_DATE = 10_000  # a greater number is a spreadsheet's date, YYYYMMDD or Unix time


@dataclass(frozen=True)
class Customers:
    """A row for each customer in the usage table, and then for each other listed one.

    Unknown values are -1 or NO_DATE. `changes` has the customer, date and plan of each later row of
    a customer listed more than once.
    """

    attributes: pd.DataFrame
    plan: Integers
    start: Integers
    end: Integers
    cycle_day: Integers
    anchor: Integers  # a date on which one of their cycles opened
    has_ends: bool = False  # if so, an empty end means that they are still a customer
    changes: pd.DataFrame | None = None

    @classmethod
    def unknown(cls, ids: pd.Index) -> "Customers":
        never = np.full(len(ids), NO_DATE)
        frame = pd.DataFrame(index=ids.rename("customer"))
        return cls(frame, np.full(len(ids), -1), never, never, np.ones(len(ids), np.int64), never)

    def plan_on(self, customer: Integers, time: Integers) -> Integers:
        plan = self.plan[customer]
        if self.changes is None:
            return plan
        changer, date, new_plan = self.changes[["customer", "start", "plan"]].to_numpy().T
        # One sorted key for customer and date finds the last change up to each time.
        at = np.searchsorted(changer * 2**24 + date, customer * 2**24 + time, "right") - 1
        return np.where((at >= 0) & (changer[at] == customer), new_plan[at], plan)


def customers_from(
    matched: Matched, ids: pd.Index, plans: tuple[Plan, ...], rules: Rules
) -> Customers:
    """A customer may have several rows, each with the date from which its plan applies."""
    places, listed = cells.identifiers(matched["customer"], rules.id_case)
    require_distinct_in_case(matched.table.name, ids.union(listed), rules)
    if (absent := ~ids.isin(listed)).any():
        raise InputError(
            f"{matched.table.name} lacks {absent.sum():,} of the customers with usage, such as "
            f"{ids[int(absent.argmax())]!r}. Add them, and check that ids are spelled alike."
        )
    ids = ids.append(listed[~listed.isin(ids)])
    blank = Customers.unknown(listed[places])
    start = end = blank.start
    if "start" in matched:
        start = dates.read(matched["start"], rules, beside=matched.roles.get("end")).days
    if "end" in matched:
        end = dates.read(matched["end"], rules, beside=matched.roles.get("start")).days
        matched["end"].refuse((end != NO_DATE) & (end < start), "is before the start.")
    of_plans = plan_column(matched, plans)
    plan = plan_numbers(of_plans, plans) if of_plans else blank.plan
    cycle_day, anchor = blank.cycle_day, blank.anchor
    if "cycle_day" in matched:
        cycle_day, anchor = _anchors(matched, rules)
        _require_dates_where_needed(matched["cycle_day"], anchor, start, plan, plans)
    rows = pd.DataFrame({"customer": ids.get_indexer(listed)[places], "start": start, "plan": plan})
    twice = "is listed twice. Keep one row, or give each row its plan and the `start` of that plan."
    again = pd.Index(places).duplicated(keep=False)
    matched["customer"].refuse(
        pd.MultiIndex.from_arrays([places, start]).duplicated() | (again & (plan < 0)), twice
    )
    rows = rows.sort_values(["customer", "start"])
    first = rows.drop_duplicates("customer", keep="first").index
    last = rows.drop_duplicates("customer", keep="last").index
    if "cycle_day" in matched:
        moved = rows.index[cycle_day[rows.index] != cycle_day[first][rows["customer"]]]
        matched["cycle_day"].refuse(
            np.isin(np.arange(len(places)), moved),
            "differs from this customer's other row. Number the cycles in the usage table.",
        )

    return Customers(
        attributes=attributes_of(matched, blank.attributes.index).iloc[last],
        plan=plan[first],
        start=start[first],
        end=end[last],
        cycle_day=cycle_day[first],
        has_ends="end" in matched,
        anchor=anchor[first],
        changes=rows.drop(first) if len(rows) > len(ids) else None,
    )


def _anchors(matched: Matched, rules: Rules) -> tuple[Integers, Integers]:
    """From days of the month, or from dates on which a cycle opened."""
    column = matched["cycle_day"]
    never = np.full(len(column.cells), NO_DATE)
    if numerals.is_numeric(column) and not (numerals.numbers(column) > _LEAST_DATE).any():
        return numerals.whole_numbers(column, 1, 31, empty=1), never
    anchor = dates.read(column, rules, beside=matched.roles.get("start")).days
    is_given = anchor != NO_DATE
    return np.where(is_given, day_of_month(anchor * is_given), 1), anchor


def _require_dates_where_needed(
    column: Column, anchor: Integers, start: Integers, plan: Integers, plans: tuple[Plan, ...]
) -> None:
    """A day of the month does not say when a cycle of so many days opens."""
    by_days = np.array([own.days != MONTHLY for own in plans])
    is_by_days = np.where(plan < 0, by_days.all(), by_days[plan])
    column.refuse(
        is_by_days & (anchor == NO_DATE) & (start == NO_DATE) & (cells.names(column)[0] >= 0),
        "is a day of the month, but this customer's cycles are not months. Write a date on which "
        "one of them opened.",
    )


def attributes_of(matched: Matched, ids: pd.Index) -> pd.DataFrame:
    """A row for each of the table's: its segment, and its columns that have no role."""
    attributes = {column.header: _attribute(column) for column in matched.others}
    if "segment" in matched:
        attributes["segment"] = cells.labels(matched["segment"])
    return pd.DataFrame(attributes, ids)


def _attribute(column: Column) -> object:
    try:
        return numerals.numbers(column)
    except InputError:
        return cells.labels(column)


def segments_of(column: Column, customer: Integers, customers: Customers) -> pd.Series:
    """The one segment that each customer's usage rows, and the customers table, agree on."""
    places, names = cells.names(column)
    own = np.full(len(customers.plan), -1)
    named = np.flatnonzero(places >= 0)[::-1]
    own[customer[named]] = places[named]
    found = pd.Series(
        names.astype(str).array.take(own, allow_fill=True), customers.attributes.index
    )
    listed = customers.attributes.get("segment", found).fillna(found)
    column.refuse(
        (places >= 0) & (places != names.get_indexer(listed)[customer]),
        "differs from this customer's segment elsewhere. Give each customer one segment.",
    )
    return listed
