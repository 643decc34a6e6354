"""What is known about each customer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_irl.data import cells
from bayes_irl.data.cells import NO_DATE, Integers
from bayes_irl.data.plans import plan_numbers
from bayes_irl.data.roles import Matched
from bayes_irl.data.table import Column
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan


@dataclass(frozen=True)
class Customers:
    """A row for each customer in the usage table. Unknown values are -1 or NO_DATE."""

    attributes: pd.DataFrame
    plan: Integers
    start: Integers
    end: Integers
    cycle_day: Integers
    has_ends: bool = False  # if so, an empty end means that they are still a customer
    without_usage: int = 0

    @classmethod
    def unknown(cls, ids: pd.Index) -> "Customers":
        never = np.full(len(ids), NO_DATE)
        frame = pd.DataFrame(index=ids.rename("customer"))
        return cls(frame, np.full(len(ids), -1), never, never, np.ones(len(ids), np.int64))


def customers_from(
    matched: Matched, ids: pd.Index, plans: tuple[Plan, ...], date_order: str | None
) -> Customers:
    places, listed = cells.names(matched["customer"])
    matched["customer"].refuse(places < 0, "must name the customer.")
    matched["customer"].refuse(pd.Index(places).duplicated(), "is listed twice. Keep one row.")
    rows = listed[places].get_indexer(ids)
    if (rows < 0).any():
        raise InputError(
            f"{matched.table.name} lacks {(rows < 0).sum():,} of the customers with usage, such "
            f"as {ids[int(rows.argmin())]!r}. Add them, and check that ids are spelled alike."
        )
    unknown = Customers.unknown(listed[places])
    start, end = (
        cells.dates(matched[role], date_order) if role in matched else unknown.start
        for role in ("start", "end")
    )
    if "end" in matched:
        matched["end"].refuse((end != NO_DATE) & (end < start), "is before the start.")
    plan = plan_numbers(matched["plan"], plans) if "plan" in matched else unknown.plan
    cycle_day = unknown.cycle_day
    if "cycle_day" in matched:
        cycle_day = cells.whole_numbers(matched["cycle_day"], 1, 31, empty=1)
    attributes = {column.header: _attribute(column) for column in matched.others}
    if "segment" in matched:
        attributes["segment"] = labels(matched["segment"])
    frame = unknown.attributes.assign(**attributes).iloc[rows]
    return Customers(
        frame, plan[rows], start[rows], end[rows], cycle_day[rows], "end" in matched,
        len(listed) - len(ids),
    )  # fmt: skip


def labels(column: Column) -> pd.api.extensions.ExtensionArray:
    places, names = cells.names(column)
    return names.astype(str).array.take(places, allow_fill=True)


def _attribute(column: Column) -> object:
    try:
        return cells.numbers(column)
    except InputError:
        return labels(column)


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
