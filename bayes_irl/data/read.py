"""Reading usage, with its plans and customers."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import cast

import numpy as np
import pandas as pd

from bayes_irl.data import cells
from bayes_irl.data.calendar import MONTHLY, Dated, Numbered
from bayes_irl.data.cells import NO_DATE, Integers
from bayes_irl.data.customers import Customers, customers_from, segments_of
from bayes_irl.data.plans import plan_numbers, plans_from
from bayes_irl.data.records import Records
from bayes_irl.data.roles import Matched, match
from bayes_irl.data.rules import Rules
from bayes_irl.data.sources import Source, open_table
from bayes_irl.data.states import daily_states
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan, as_plans
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.usage import ACCOUNT, COLUMNS, Usage


def read_plans(source: Source) -> tuple[Plan, ...]:
    """Plans from a table with the columns plan, fee, quota, price and optionally days."""
    return plans_from(match({"plans": open_table(source, "plans")}, {})["plans"])


def read_usage(
    source: Source,
    plans: Plan | Iterable[Plan] | Source,
    *,
    customers: Source | None = None,
    columns: Mapping[str, str] | None = None,
    negative: str = "error",
    missing: str = "skip",
    uncertain: str = "keep",
    date_order: str | None = None,
) -> Usage:
    """Turn a usage table into daily states. Print the result to see what was done to the rows.

    columns: the header for a role, as in {"usage": "litres"}.
    negative: "error", "drop" or "zero", for rows of negative usage.
    missing: "skip" a day without a row, or count it as "zero" usage.
    uncertain: "keep" or "drop" days that follow a missing day in their cycle.
    date_order: "dmy" or "mdy", for dates that could be either.
    """
    rules = Rules(negative, missing, uncertain, date_order)
    tables = {"usage": open_table(source, "usage")}
    if isinstance(plans, str | os.PathLike | pd.DataFrame):
        tables["plans"] = open_table(plans, "plans")
    if customers is not None:
        tables["customers"] = open_table(customers, "customers")
    matched = match(tables, columns or {})
    offered = plans_from(matched["plans"]) if "plans" in matched else as_plans(cast(Plan, plans))
    return _read(matched["usage"], offered, matched.get("customers"), rules)


def _read(table: Matched, plans: tuple[Plan, ...], listed: Matched | None, rules: Rules) -> Usage:
    customer, ids = cells.names(table["customer"])
    table["customer"].refuse(customer < 0, "must name the customer.")
    known = Customers.unknown(ids)
    if listed:
        known = customers_from(listed, ids, plans, rules.date_order)
    attributes = known.attributes
    if "segment" in table:
        attributes = attributes.assign(segment=segments_of(table["segment"], customer, known))

    account = {"rows_read": len(customer)}
    notes: list[str] = []
    plan = _plans_by_row(table, customer, known, plans)
    plan_days = np.array([plan.days for plan in plans])
    extras = _extras(table, notes)
    calendar: Dated | Numbered
    if "cycle" in table and ("day" in table or "days_left" in table):
        time = Numbered.times(table, plan_days[plan])
        calendar = Numbered(plan_days, whole="day" in table or "quota_left" not in table)
        if "date" in table:
            dates = cells.dates(table["date"], rules.date_order)
            extras["date"] = np.where(dates == NO_DATE, np.nan, dates)
        if (known.start != NO_DATE).any() or (known.end != NO_DATE).any():
            notes.append("Customers' start and end are not used, as the table numbers its cycles.")
    else:
        time = Dated.times(table["date"], rules.date_order, rules.missing == "zero")
        calendar = Dated(
            plan_days, known, int(time.min()), int(time.max()), rules.missing == "zero"
        )
        notes += _calendar_notes(table, known, plan_days)

    usage = _amounts(table, rules, account)
    records = Records(np.arange(len(time)), customer, time, usage, plan, extras)
    records = records.without(np.isnan(usage))
    if isinstance(calendar, Dated) and listed:
        records = _while_customers(records, known, account)
    days = None
    if len(records):
        days = daily_states(records, calendar, plans, ids, rules, table.table.locate, account)
    if days is None or days.empty:
        reasons = "; ".join(f"{n:,} {ACCOUNT[key]}" for key, n in account.items() if n)
        raise InputError(f"{table.table.name} leaves no day to use: {reasons}.")

    present = np.bincount(days["customer"].cat.codes, minlength=len(ids)) > 0
    if not present.all():
        days["customer"] = days["customer"].cat.remove_unused_categories()
    account["customers_without_usage"] = known.without_usage + int((~present).sum())
    counts = {key: account.get(key, 0) for key in ACCOUNT}
    return Usage(days, plans, attributes[present], counts, tuple(notes))


def _plans_by_row(
    table: Matched, customer: Integers, known: Customers, plans: tuple[Plan, ...]
) -> Integers:
    """The row's own plan, else the customer's, else the only one."""
    plan = (known.plan.clip(0) if len(plans) == 1 else known.plan)[customer]
    if "plan" in table:
        own = plan_numbers(table["plan"], plans)
        plan = np.where(own < 0, plan, own)
    table["customer"].refuse(
        plan < 0,
        f"has no plan, and there are {len(plans)} to choose from. Add a `plan` column to the "
        "usage table or to a customers table (--customers).",
    )
    return plan


def _amounts(table: Matched, rules: Rules, account: dict[str, int]) -> Floats:
    """Usage by row, NaN where the row is to be left out."""
    column = table["usage"]
    usage = cells.numbers(column)
    column.refuse(np.abs(usage) > 1e30, "is too large to be usage. Correct or empty it.")
    account["blank_usage"] = int(np.isnan(usage).sum())
    negative = usage < 0
    if rules.negative == "error":
        column.refuse(
            negative,
            "is negative. Use --negative drop or zero (negative= in Python), or correct it.",
        )
    dropping = rules.negative == "drop"
    account["negative_dropped" if dropping else "negative_zeroed"] = int(negative.sum())
    return np.where(negative, np.nan if dropping else 0.0, usage)


def _extras(table: Matched, notes: list[str]) -> dict[str, Floats]:
    """Numeric columns beyond the required ones."""
    extras = {}
    for column in table.others:
        with suppress(InputError):
            if column.header not in COLUMNS:
                extras[column.header] = cells.numbers(column)
    if unused := [repr(column.header) for column in table.others if column.header not in extras]:
        notes.append(f"Columns not used: {', '.join(unused)}.")
    if "quota_left" in table:
        extras["quota_left"] = cells.numbers(table["quota_left"])
        table["quota_left"].refuse(
            extras["quota_left"] < 0, "is negative. Write 0 once it is spent."
        )
        notes.append("The quota left is the table's own.")
    return extras


def _calendar_notes(table: Matched, known: Customers, plan_days: Integers) -> list[str]:
    notes = []
    if (plan_days == MONTHLY).any():
        own = (known.cycle_day != 1).any()
        notes.append("Cycles are " + ("months from each cycle day." if own else "calendar months."))
    if (plan_days != MONTHLY).any():
        notes.append(
            "Cycles that are not 30 days long run from the customer's start, or else their first "
            "record."
        )
    if stray := [role for role in ("cycle", "day", "days_left") if role in table]:
        notes.append(f"Not used, as numbering needs both cycle and day: {', '.join(stray)}.")
    return notes


def _while_customers(records: Records, known: Customers, account: dict[str, int]) -> Records:
    end = known.end[records.customer]
    early, late = records.time < known.start[records.customer], records.time > end
    late &= end != NO_DATE
    account.update(before_start=int(early.sum()), after_end=int(late.sum()))
    return records.without(early | late)
