"""Reading usage, with its plans and customers."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.data import cells, roles, shapes, units
from bayes_irl.data.cells import Integers
from bayes_irl.data.customers import Customers, customers_from, segments_of
from bayes_irl.data.ledger import Ledger
from bayes_irl.data.plans import plans_from
from bayes_irl.data.roles import Matched
from bayes_irl.data.rows import records_from
from bayes_irl.data.rules import Rules
from bayes_irl.data.sources import Source, is_source, open_tables
from bayes_irl.data.states import daily_states
from bayes_irl.data.table import Table
from bayes_irl.errors import DataWarning, InputError
from bayes_irl.plans import Plan, as_plans
from bayes_irl.policy.usage import ACCOUNT, Usage

_APART = 50  # times; a wrong unit is at least 60


@dataclass(frozen=True)
class Reading:
    usage: Usage
    ledger: Ledger
    rows: Integers  # each day's first row in the table; -1 if it was filled in


def read_plans(
    source: Source, *, columns: Mapping[str, str] | None = None, **options: Any
) -> tuple[Plan, ...]:
    """Plans from a table of plan, fee, quota, price and optionally days, converted to `unit`."""
    rules, mapping = Rules.of(options), columns or {}
    table = _open_one(source, "plans", mapping, rules)
    roles.check_mapping({"plans": [table]}, mapping)
    return plans_from(
        roles.match(table, "plans", mapping), units.Converter(rules.unit, rules.kilo, [])
    )


def read_usage(
    source: Source,
    plans: Plan | Iterable[Plan] | Source,
    *,
    customers: Source | None = None,
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> Usage:
    """Turn usage into daily states. Print the result to see what was done to the rows.

    `source` is a file, several files, a folder, or a pandas or Polars frame. `columns` gives the
    header for a role, as in {"usage": "litres"}. The options are those of the command line, such
    as negative="drop" and missing="zero"; an error names the one that would settle it.
    """
    return read(source, plans, customers, columns or {}, Rules.of(options)).usage


def _open_one(source: Source, kind: str, mapping: Mapping[str, str], rules: Rules) -> Table:
    first, *more = open_tables(
        source, kind, roles.recogniser(kind, mapping), replace(rules, sheet=None)
    )
    if more:
        raise InputError(f"Give the {kind} as one table, not {1 + len(more)}.")
    return first


def read(
    source: Source, plans: Any, customers: Source | None, mapping: Mapping[str, str], rules: Rules
) -> Reading:
    if not isinstance(mapping, Mapping):
        raise InputError('Give columns by role, as in {"usage": "litres"}.')
    sides = {"plans": plans if is_source(plans) else None, "customers": customers}
    opened = {
        kind: _open_one(given, kind, mapping, rules)
        for kind, given in sides.items()
        if given is not None
    }
    tables = open_tables(source, "usage", roles.recogniser("usage", mapping), rules, sides.values())
    roles.check_mapping(
        {"usage": tables} | {kind: [table] for kind, table in opened.items()}, mapping
    )
    matched = {kind: roles.match(table, kind, mapping) for kind, table in opened.items()}
    table = shapes.long_table(tables, mapping)

    ledger = Ledger(table.table.origin)
    ledger.counts.update(table.table.skipped, rows_read=len(table.table))
    for one in (table, *matched.values()):
        ledger.notes += [one.note, *one.table.notes]
    own = units.unit_of(table["usage"])
    converter = units.Converter(
        units.known(rules.unit or "") or rules.unit or own, rules.kilo, ledger.notes
    )
    offered = plans_from(matched["plans"], converter) if "plans" in matched else as_plans(plans)
    if "plans" in matched and matched["plans"].others:
        ledger.notes.append(
            "Not used from the plans: "
            f"{', '.join(repr(c.header) for c in matched['plans'].others)}."
        )
    return _states(table, offered, matched.get("customers"), mapping, converter, rules, ledger)


def _states(
    table: Matched,
    plans: tuple[Plan, ...],
    listed: Matched | None,
    mapping: Mapping[str, str],
    converter: units.Converter,
    rules: Rules,
    ledger: Ledger,
) -> Reading:
    customer, ids = shapes.customers_of(table, mapping)
    if "customer" not in table:
        ledger.notes.append("There is no customer column, so it is all one customer's.")
        if listed and len(own := cells.identifiers(listed["customer"])[1]) == 1:
            ids = own
    known = customers_from(listed, ids, plans, rules) if listed else Customers.unknown(ids)
    attributes = known.attributes
    if "segment" in table:
        attributes = attributes.assign(segment=segments_of(table["segment"], customer, known))

    records, calendar = records_from(table, customer, known, plans, converter, rules, ledger)
    days, rows = pd.DataFrame(), records.row
    if len(records):
        days, rows = daily_states(records, calendar, plans, ids, rules, ledger)
    if days.empty:
        reasons = "; ".join(f"{n:,} {ACCOUNT[key]}" for key, n in ledger.account.items() if n)
        raise InputError(f"{table.table.name} leaves no day to use: {reasons}.")

    present = np.bincount(days["customer"].cat.codes, minlength=len(ids)) > 0
    if not present.all():
        days["customer"] = days["customer"].cat.remove_unused_categories()
    ledger.counts["customers_without_usage"] = known.without_usage + int((~present).sum())
    for doubt in _mismatched_quotas(days, plans):
        ledger.notes.append(f"Warning: {doubt}")
        warnings.warn(doubt, DataWarning, stacklevel=4)
    usage = Usage(
        days,
        plans,
        attributes[present],
        ledger.account,
        tuple(ledger.notes),
        converter.unit,
        rules.kilo,
    )
    return Reading(usage, ledger, rows)


def _mismatched_quotas(days: pd.DataFrame, plans: tuple[Plan, ...]) -> list[str]:
    codes = days["plan"].cat.codes.to_numpy()
    totals, counts = (np.bincount(codes, weights, len(plans)) for weights in (days["usage"], None))
    cycles = [
        (plan, total / max(n, 1) * plan.days)
        for plan, total, n in zip(plans, totals, counts, strict=True)
    ]
    return [
        f"Plan {plan.name!r} has a quota of {plan.quota:,.6g}, but a cycle on it uses about "
        f"{usual:,.3g}: orders of magnitude apart. Check that both are in one unit."
        for plan, usual in cycles
        if usual and 0 < plan.quota < np.inf and not 1 / _APART < usual / plan.quota < _APART
    ]
