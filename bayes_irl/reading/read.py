"""Reading usage, with its plans and customers."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_irl.atomic import PathLike
from bayes_irl.errors import DataWarning, InputError
from bayes_irl.plans import Plan, as_plans
from bayes_irl.reading.columns import roles, shapes, units
from bayes_irl.reading.columns.plans import plans_from
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.columns.tidy import open_tables
from bayes_irl.reading.days.assembly import Assembly, Reading, Setting, nothing_left
from bayes_irl.reading.files.sources import Source, is_source
from bayes_irl.reading.files.table import Table
from bayes_irl.reading.partitions import chunks
from bayes_irl.reading.partitions.regroup import regroup
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.reading.rules import Rules
from bayes_irl.usage.daily import DailyStates

_APART = 50  # times; a wrong unit is at least 60


def read_plans(
    source: Source, *, columns: Mapping[str, str] | None = None, **options: Any
) -> tuple[Plan, ...]:
    """Plans from a table of plan, fee, quota, price and any other terms, converted to `unit`."""
    rules, mapping = Rules.of(options), columns or {}
    table = _open_one(source, "plans", mapping, rules)
    roles.check_mapping({"plans": [table]}, mapping)
    return plans_from(
        roles.match(table, "plans", mapping), units.Converter(rules.unit, rules.kilo, [])
    )


def _open_one(source: Source, kind: str, mapping: Mapping[str, str], rules: Rules) -> Table:
    first, *more = open_tables(
        source, kind, roles.recogniser(kind, mapping), replace(rules, sheet=None, table=None)
    )
    if more:
        raise InputError(f"Give the {kind} as one table, not {1 + len(more)}.")
    return first


def read(
    source: Source,
    plans: Any,  # Plan objects, or a table in any library's frame
    customers: Source | None,
    mapping: Mapping[str, str],
    rules: Rules,
    scheduler: object = None,
    workdir: PathLike | None = None,
) -> Reading | Partitions:
    """Daily states in memory, or in parts on disk if the usage is large or has a scheduler."""
    if not isinstance(mapping, Mapping):
        raise InputError('Give columns by role, as in {"usage": "litres"}.')
    sides = {"plans": plans if is_source(plans) else None, "customers": customers}
    opened = {
        kind: _open_one(given, kind, mapping, rules)
        for kind, given in sides.items()
        if given is not None
    }
    chunked = chunks.divide(source, sides.values(), scheduler is not None)
    if chunked:
        workers = Workers(scheduler, workdir)
        tables = [chunked.head(workers, rules)]
    else:
        recognise = roles.recogniser("usage", mapping)
        tables = open_tables(source, "usage", recognise, rules, sides.values())
    roles.check_mapping(
        {"usage": tables} | {kind: [table] for kind, table in opened.items()}, mapping
    )
    matched = {kind: roles.match(table, kind, mapping) for kind, table in opened.items()}
    table = shapes.long_table(tables, mapping)
    listed = matched.get("customers")
    setting = _setting(table, matched, plans, mapping, rules)
    if chunked:
        whole = regroup(chunked, tables[0], listed, setting, workers)
        return replace(whole, sample=_with_warnings(whole.sample))
    assembly = Assembly.of(setting, table, listed)
    if (reading := assembly.finish()) is None:
        raise nothing_left(table.table.name, assembly.ledger.account)
    return replace(reading, usage=_with_warnings(reading.usage))


def _setting(
    table: Matched, sides: dict[str, Matched], plans: Any, mapping: Mapping[str, str], rules: Rules
) -> Setting:
    notes = [note for one in (table, *sides.values()) for note in (one.note, *one.table.notes)]
    unit = units.known(rules.unit or "") or rules.unit or units.unit_of(table["usage"])
    if "plans" not in sides:
        return Setting(as_plans(plans), mapping, rules, unit, tuple(notes))
    offered = plans_from(sides["plans"], units.Converter(unit, rules.kilo, notes))
    if unused := ", ".join(repr(column.header) for column in sides["plans"].others):
        notes.append(f"Not used from the plans: {unused}.")
    return Setting(offered, mapping, rules, unit, tuple(notes))


def _with_warnings(usage: DailyStates) -> DailyStates:
    messages = _mismatched_quotas(usage)
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=4)
    return replace(usage, notes=(*usage.notes, *(f"Warning: {message}" for message in messages)))


def _mismatched_quotas(usage: DailyStates) -> list[str]:
    """A warning for each plan whose quota is far from what a cycle on it uses."""
    codes = usage.days["plan"].cat.codes.to_numpy()
    totals = np.bincount(codes, usage.days["usage"], minlength=len(usage.plans))
    counts = np.bincount(codes, minlength=len(usage.plans))
    messages = []
    for plan, total, count in zip(usage.plans, totals, counts, strict=True):
        usual = total / max(count, 1) * plan.days
        if usual and 0 < plan.quota < np.inf and not 1 / _APART < usual / plan.quota < _APART:
            messages.append(
                f"Plan {plan.name!r} has a quota of {plan.quota:,.6g}, but a cycle on it uses "
                f"about {usual:,.3g}: orders of magnitude apart. Check that both are in one unit."
            )
    return messages
