"""Reading usage, with its plans and customers."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.atomic import PathLike
from bayes_irl.errors import DataWarning, InputError, listed
from bayes_irl.reading.columns import (
    amounts,
    currency,
    durations,
    recurring,
    roles,
    shapes,
    unit_names,
    units,
    unread,
)
from bayes_irl.reading.columns.assignment import assignment_from
from bayes_irl.reading.columns.covariates import covariates_from
from bayes_irl.reading.columns.matching import match
from bayes_irl.reading.columns.plans import plans_from
from bayes_irl.reading.columns.prices import prices_from
from bayes_irl.reading.columns.proposals import proposals_from
from bayes_irl.reading.columns.recognition import recogniser
from bayes_irl.reading.columns.roles import Columns, Matched
from bayes_irl.reading.columns.selection import Selection, Where
from bayes_irl.reading.columns.tidy import open_tables
from bayes_irl.reading.days import large_days
from bayes_irl.reading.days.assembly import Assembly, Reading, nothing_left
from bayes_irl.reading.days.large_days import LargeDays
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.files.sources import Source, is_source
from bayes_irl.reading.files.table import Table
from bayes_irl.reading.partitions import chunks
from bayes_irl.reading.partitions.regroup import regroup
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.reading.partitions.workers import Workers
from bayes_irl.reading.rules import Rules
from bayes_irl.tariffs.plan import Plan, as_plans
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.tariffs.traits import simplified
from bayes_irl.usage.account import about_the_ledger
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.price_changes import outdated_listings

_APART = 50  # times; a wrong unit is at least 60


def read_plans(
    source: Source, *, columns: Mapping[str, str] | None = None, **options: Any
) -> tuple[Plan, ...]:
    """Plans from a table of plan, fee, quota, price and any other terms, converted to `unit`."""
    rules = Rules.of(options)
    matched = _match_one(source, "plans", columns or {}, rules)
    return plans_from(matched, units.Converter(rules.unit, rules.kilo, []))


def read_proposals(
    source: Source,
    *,
    known: Sequence[Plan] = (),
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> dict[str, Proposal]:
    """Proposals by name, from a table of plans that may also have these columns.

    proposal: the one that the row belongs to. Without it, the table is one, named "proposal".
    start: the date from which the proposal holds, on any of its rows.
    replaces: the closed plans, separated by `;`, whose holders are moved to the row's plan.

    `known` are today's plans. A name that is theirs but for case or spacing takes their spelling.
    """
    rules = Rules.of(options)
    matched = _match_one(source, "proposals", columns or {}, rules)
    return proposals_from(matched, known, rules)


def read_covariates(source: Source, names: Sequence[str]) -> dict[str, pd.Series]:
    """By date, the columns with these names, of a table that has a row for each date."""
    return covariates_from(_match_one(source, "covariates", {}, Rules()), names)


def read_assignment(source: Source) -> pd.DataFrame:
    """By customer, their `group` in a trial."""
    return assignment_from(_match_one(source, "assignment", {}, Rules()))


def _match_one(source: Source, kind: str, mapping: Columns, rules: Rules) -> Matched:
    roles.check_form(mapping)
    table = _open_one(source, kind, mapping, rules)
    roles.check_mapping({kind: [table]}, mapping)
    return match(table, kind, mapping, rules.unit, rules.ignore)


def _open_one(source: Source, kind: str, mapping: Columns, rules: Rules) -> Table:
    own_rules = replace(rules, sheet=None, table=None)
    first, *more = open_tables(source, kind, recogniser(kind, mapping), own_rules)
    if more:
        raise InputError(f"Give the {kind} as one table, not {1 + len(more)}.")
    return first


def read(
    source: Source,
    plans: Any,  # Plan objects, or a table in any library's frame
    customers: Source | None,
    mapping: Columns,
    rules: Rules,
    scheduler: object = None,
    workdir: PathLike | None = None,
    where: Where | None = None,
    prices: Source | None = None,
) -> Reading | Partitions:
    """Daily states in memory, or in parts on disk if the usage is large or has a scheduler."""
    roles.check_form(mapping)
    selection = Selection.of(where)
    sides = {"plans": plans if is_source(plans) else None, "customers": customers, "prices": prices}
    opened = {
        kind: _open_one(given, kind, mapping, rules)
        for kind, given in sides.items()
        if given is not None
    }
    chunked = chunks.divide(source, sides.values(), scheduler is not None)
    if chunked:
        workers = Workers(scheduler, workdir)
        tables = [chunked.head(workers, rules, selection)]
    else:
        whole = open_tables(source, "usage", recogniser("usage", mapping), rules, sides.values())
        tables, left_out = selection.of_tables(whole)
    roles.check_mapping(
        {"usage": tables} | {kind: [table] for kind, table in opened.items()}, mapping
    )
    table = shapes.long_table(tables, mapping)
    unit = amounts.unit_of(table, rules)
    matched = {
        kind: match(side, kind, mapping, unit, rules.ignore) for kind, side in opened.items()
    }
    if (known := matched.get("customers")) and mapping.get("cycle_day") != roles.NONE:
        unread.require_no_anchor(known)
    unit, offered, notes = _in_one_unit(table, matched, plans, unit, rules)
    if "plans" in matched and not rules.currency:
        rules = replace(rules, currency=currency.named_in(matched["plans"]))
    setting = Setting(offered, mapping, selection, rules, unit, tuple(notes))
    if "prices" in matched:
        setting = _with_prices(setting, matched["prices"])
    if chunked:
        parts, large = regroup(chunked, tables[0], known, setting, workers)
        return replace(parts, sample=_with_warnings(parts.sample, large))
    assembly = Assembly.of(setting, table, known)
    audit = assembly.audit
    audit.left_out += left_out
    audit.counts["rows_read"] += audit.counts["not_selected"]
    of_the_whole = assembly.survey.notes(table.table.name, rules)
    if (reading := assembly.finish(assembly.survey)) is None:
        raise nothing_left(table.table.name, audit.account)
    usage = reading.usage
    usage = replace(usage, notes=(*usage.notes, *of_the_whole, *about_the_ledger(audit.counts)))
    return replace(reading, usage=_with_warnings(usage, [large_days.find(usage)]))


def _in_one_unit(
    table: Matched, sides: dict[str, Matched], plans: Any, unit: str | None, rules: Rules
) -> tuple[str | None, tuple[Plan, ...], list[str]]:
    """The unit of usage, the plans converted to it, and notes on the tables."""
    notes = [note for one in (table, *sides.values()) for note in (one.note, *one.table.notes)]
    if rules.ignore:
        notes.append(f"Ignored, as asked: {', '.join(map(repr, rules.ignore))}.")
    header = table["usage"].header
    remark = unit_names.remark_in(header)
    if remark and not unit_names.in_header(header) and not durations.held_in(table["usage"]):
        # A word that is not known is still a unit if the quota is written in it.
        if (
            unit is None
            and "plans" in sides
            and units.is_written_in(recurring.read(sides["plans"]["quota"]).column, remark)
        ):
            unit = remark
        else:
            notes.append(f"{remark!r} in the usage's header is not a known unit, and was ignored.")
    if "plans" not in sides:
        return unit, as_plans(plans), notes
    offered = plans_from(sides["plans"], units.Converter(unit, rules.kilo, notes))
    if unused := ", ".join(repr(column.header) for column in sides["plans"].others):
        notes.append(f"Not used from the plans: {unused}.")
    return unit, offered, notes


def _with_prices(setting: Setting, matched: Matched) -> Setting:
    notes = list(setting.notes)
    converter = units.Converter(setting.unit, setting.rules.kilo, notes)
    prices = prices_from(matched, setting.plans, converter, setting.rules)
    if unused := ", ".join(repr(column.header) for column in matched.others):
        notes.append(f"Not used from the prices: {unused}.")
    changing = set(prices["plan"])
    if fixed := [repr(plan.name) for plan in setting.plans if plan.name not in changing]:
        notes.append(f"These plans have no price history, and stay as listed: {listed(fixed)}.")
    return replace(setting, notes=tuple(notes), prices=prices, prices_name=matched.table.name)


def _with_warnings(usage: DailyStates, large: list[LargeDays]) -> DailyStates:
    messages = [
        *large_days.warnings_of(large),
        *_sparse_readings(usage),
        *_mismatched_quotas(usage),
        *outdated_listings(usage),
    ]
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=4)
    return replace(usage, notes=(*usage.notes, *(f"Warning: {message}" for message in messages)))


def _sparse_readings(usage: DailyStates) -> list[str]:
    estimated = usage.account.get("days_estimated", 0)
    if not estimated or estimated <= 0.5 * usage.census.days:
        return []
    return [
        "Most days are even shares of a row, or of a rise between meter readings, that lasts days. "
        "These are not daily values, and a fit to them would mislead. Get a value for each day."
    ]


def _mismatched_quotas(usage: DailyStates) -> list[str]:
    """A warning for each plan whose quota is far from what a cycle on it uses."""
    codes = usage.days["plan"].cat.codes.to_numpy()
    totals = np.bincount(codes, usage.days["usage"], minlength=len(usage.plans))
    counts = np.bincount(codes, minlength=len(usage.plans))
    messages = []
    for plan, total, count in zip(map(simplified, usage.plans), totals, counts, strict=True):
        usual = total / max(count, 1) * plan.cycle_days
        if usual and 0 < plan.quota < np.inf and not 1 / _APART < usual / plan.quota < _APART:
            messages.append(
                f"Plan {plan.name!r} has a quota of {plan.quota:,.6g}, but a cycle on it uses "
                f"about {usual:,.3g}: orders of magnitude apart. Check that both are in one unit."
            )
    return messages
