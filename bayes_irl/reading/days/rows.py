"""From a usage table's cells to records, with every row accounted for."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import headers, numerals, unit_names, vocabulary
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.customers import Customers
from bayes_irl.reading.columns.dates import NO_DATE, Moments
from bayes_irl.reading.columns.plans import plan_column, plan_numbers
from bayes_irl.reading.columns.roles import Matched, name_of, naming
from bayes_irl.reading.columns.shapes import SLOT_COLUMN
from bayes_irl.reading.columns.units import Converter
from bayes_irl.reading.days import counters, duplicates, long_periods, meter, netting, values
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.calendar import Dated, Numbered
from bayes_irl.reading.days.intervals import Intervals, moments_of
from bayes_irl.reading.days.kinds import Kinds
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.setting import Setting
from bayes_irl.reading.days.spreading import spread
from bayes_irl.reading.days.survey import Spacing, spacing_of
from bayes_irl.reading.rules import Rules, option
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.terms import rounded_up
from bayes_irl.usage.daily import COLUMNS, PACK, rounded_column


def records_from(
    table: Matched,
    customer: Integers,
    known: Customers,
    setting: Setting,
    audit: Audit,
) -> tuple[Records, Dated | Numbered, Spacing]:
    """The records in order, the calendar that their times belong to, and how they are spaced."""
    plans, rules = setting.plans, setting.rules
    converter = Converter(setting.unit, rules.kilo, audit.notes)
    numbered = "cycle" in table and ("day" in table or "days_left" in table)
    intervals = None
    if not numbered or "date" in table:
        intervals = Intervals(table, customer, moments_of(table, rules), rules)
    if intervals and not numbered:
        Dated.check(table["date"], intervals.moments.days, rules.missing == "skip")
    columns, moments = values.read(table, intervals, converter, rules, audit)
    usage = values.total(columns, rules)
    extras = _extras(table, converter, audit)
    plan = _plans(table, customer, moments, known, plans)
    plan_days = np.array([p.cycle_days for p in plans])
    if numbered:
        time = Numbered.times(table, plan_days[plan])
        if moments:
            extras["date"] = np.where(moments.days == NO_DATE, np.nan, moments.days)
        if _has_start_or_end(known):
            audit.notes.append(
                "The table numbers its cycles, so a start or an end adds none and drops no row."
            )
    elif moments:
        time = moments.days
        audit.notes += _calendar_notes(table, moments, known, plans, rules)

    records = Records(np.arange(len(time)), customer, time, usage, plan, extras)
    records = records.without(np.isnan(usage)).in_order()
    times = None if numbered else moments
    Kinds(table, records, times, setting.unit).require_one(setting.selection)
    settled = values.usable(columns, usage, records, times, rules, audit)
    if settled is not usage:
        records = replace(records, usage=settled[records.row])
        records = records.without(np.isnan(records.usage))
    if (bought := _packs(table, settled, plan, plans, converter, rules)) is not None:
        records = replace(records, extras=records.extras | {PACK: bought[records.row]})
    if rules.readings is None:
        counters.require_amounts(table, records, moments)
    if rules.readings != "cumulative":
        dated = None if numbered else intervals
        records, spacing = _from_amounts(records, table, dated, moments, setting, audit)
    elif numbered:
        raise InputError(
            "Meter readings need dates, and this table numbers its cycles. Take out the `cycle` "
            "column."
        )
    else:
        records, spacing = _from_readings(records, table, moments, setting, audit)
    goes_by_date = known.changes is not None and plan_column(table, plans) is None
    if goes_by_date and audit.counts["rows_spread"]:
        records = replace(records, plan=known.plan_on(records.customer, records.time))
    if numbered:
        whole = "day" in table or "quota_left" not in table
        return records, Numbered(plans, known, whole), spacing
    if _has_start_or_end(known):
        records = _while_customers(records, known, rules, audit)
    # Readings tell of the days between them only.
    covered = records.time if rules.readings == "cumulative" and len(records) else time
    earliest, latest = int(covered.min()), int(records.time.max(initial=covered.max()))
    return records, Dated(plans, known, earliest, latest), spacing


def _from_amounts(
    records: Records,
    table: Matched,
    intervals: Intervals | None,
    moments: Moments | None,
    setting: Setting,
    audit: Audit,
) -> tuple[Records, Spacing]:
    """`intervals` is None if the table numbers its cycles."""
    rules, lengths = setting.rules, None
    if intervals and len(records) and rules.readings != "daily":
        lengths = long_periods.long_rows(records, intervals)
        if rules.readings != "spread" or lengths is None:
            long_periods.require_days(records, table["date"])
    once = partial(duplicates.settle, matched=table, moments=moments, rules=rules, audit=audit)
    if (records.usage < 0).any():
        records = netting.net(records, once, table["usage"], audit)
    else:
        records = once(records)
    records = _with_rounded(records, setting)
    spacing = spacing_of(table, records, moments if intervals else None, rules)
    if intervals and lengths is not None:
        seconds = intervals.moments.seconds
        records = spread(
            records, np.zeros(len(lengths)) if seconds is None else seconds, lengths, audit
        )
    return records, spacing


def _from_readings(
    records: Records, table: Matched, moments: Moments | None, setting: Setting, audit: Audit
) -> tuple[Records, Spacing]:
    if not len(records):
        return records, "metered"
    runs = counters.runs_of(table, records, moments)
    records = _with_rounded(meter.usage_from(runs, audit), setting)
    return records, "events" if runs.is_by_session else "metered"


def _with_rounded(records: Records, setting: Setting) -> Records:
    """With each record rounded up to each increment that a plan has, or may have later."""
    increments = {*(plan.increment for plan in setting.plans), *setting.rules.increment} - {0}
    rounded = {rounded_column(step): rounded_up(records.usage, step) for step in sorted(increments)}
    return replace(records, extras=records.extras | rounded)


def _has_start_or_end(known: Customers) -> bool:
    return bool((known.start != NO_DATE).any() or (known.end != NO_DATE).any())


def _plans(
    table: Matched,
    customer: Integers,
    moments: Moments | None,
    known: Customers,
    plans: tuple[Plan, ...],
) -> Integers:
    """The row's own plan, else the customer's, else the only one."""
    column = plan_column(table, plans)
    if known.changes is not None and moments is None and column is None:
        raise InputError(
            "The customers table changes plans by date, but the usage has no dates. Add a `plan` "
            "column to it."
        )
    plan = known.plan_on(customer, moments.days) if moments else known.plan[customer]
    if column is not None:
        own = plan_numbers(column, plans)
        plan = np.where(own < 0, plan, own)
    if len(plans) == 1:
        return np.zeros(len(plan), np.int8)
    table.roles.get("customer", table["usage"]).refuse(
        plan < 0,
        f"has no plan, and there are {len(plans)} to choose from. Add a `plan` column to the "
        "usage table or to a customers table (--customers).",
    )
    return plan


def _packs(
    table: Matched,
    usage: Floats,
    plan: Integers,
    plans: tuple[Plan, ...],
    converter: Converter,
    rules: Rules,
) -> Floats | None:
    """The size of the pack that each row buys, or 0. None if there are none to buy."""
    selling = [n for n, own in enumerate(plans) if own.packs and (plan == n).any()]
    if PACK not in table:
        if selling:
            raise InputError(
                f"Plan {plans[selling[0]].name!r} has packs, but {table.table.name} has no `pack` "
                "column. Add one with the size bought, or 0."
            )
        return None
    column = table[PACK]
    given = converter.amounts(column)
    sizes = np.zeros(len(usage))
    for number in selling:
        for size, _ in plans[number].packs:
            sizes[(plan == number) & np.isclose(given, size, rtol=1e-6, atol=0)] = size
    column.refuse(
        (np.nan_to_num(given) != 0) & (sizes == 0),
        "is not the size of a pack of this customer's plan. Add it to the plan's `packs`, or "
        "correct it.",
    )
    column.refuse((sizes > 0) & np.isnan(usage), "is in a row with no usable usage. Write 0 there.")
    if rules.readings == "cumulative":
        column.refuse(sizes > 0, "is a pack among meter readings. Give the usage by day instead.")
    return sizes if any(own.packs for own in plans) else None


def _extras(table: Matched, converter: Converter, audit: Audit) -> dict[str, Floats]:
    """Numeric columns beyond the required ones."""
    extras = {}
    names = [column.header for column in table.others]
    for column in table.others:
        if (
            column.header
            and column.header not in (*COLUMNS, PACK)
            and names.count(column.header) == 1
            and numerals.is_numeric(column)
        ):
            with suppress(InputError):
                extras[column.header] = numerals.numbers(column)
    if unused := [repr(header) for header in names if header not in (*extras, SLOT_COLUMN)]:
        audit.notes.append(f"Columns not used: {', '.join(unused[:20])}.")
    audit.notes += _notes_on_covariates(table, extras)
    if "quota_left" in table:
        extras["quota_left"] = converter.amounts(table["quota_left"])
        table["quota_left"].refuse(
            extras["quota_left"] < 0, "is negative. Write 0 once it is spent."
        )
        audit.notes.append("The quota left is the table's own, taken as before the row's usage.")
    return extras


def _notes_on_covariates(table: Matched, extras: dict[str, Floats]) -> list[str]:
    """Numeric columns are listed, with a hint if one is headed like the usage."""
    kept = [c for c in table.others if c.header in extras and not np.isnan(extras[c.header]).all()]
    if not kept:
        return []
    shown = ", ".join(repr(column.header) for column in kept[:20])
    note = f"Not counted as usage, but kept as covariates: {shown}."
    usage = table["usage"]
    words = headers.words(headers.without_brackets(usage.header))
    unit = unit_names.in_header(usage.header)
    for column in kept:
        is_alike = words & headers.words(column.header) and unit == unit_names.in_header(
            column.header
        )
        if is_alike and vocabulary.thing(column.header) == vocabulary.thing(usage.header):
            both = naming("usage", name_of(column))
            return [f"{note} To add one to the usage, name it too, as with {both}."]
    return [note]


def _calendar_notes(
    table: Matched, moments: Moments, known: Customers, plans: tuple[Plan, ...], rules: Rules
) -> list[str]:
    notes = []
    if any(plan.days == MONTHLY for plan in plans):
        if (known.cycle_day != 1).any():
            notes.append("Cycles are months from each cycle day.")
        else:
            notes.append("Cycles are calendar months.")
    if any(plan.cycle_days != MONTHLY for plan in plans):
        notes.append(
            "Cycles that are not a month long run from the customer's anchor or start, or else "
            "their first record."
        )
    if stray := [role for role in ("cycle", "day", "days_left") if role in table]:
        notes.append(f"Not used, as numbering needs both cycle and day: {', '.join(stray)}.")
    if moments.offset is not None and (moments.offset == 0).all() and not rules.timezone:
        notes.append(
            "Times are in UTC, and so are the days. For local days, use "
            f"{option('timezone', 'NAME')}."
        )
    return notes


def _while_customers(records: Records, known: Customers, rules: Rules, audit: Audit) -> Records:
    """Count the records outside each customer's start and end, and drop them if the rules say."""
    end = known.end[records.customer]
    early = records.time < known.start[records.customer]
    late = (records.time > end) & (end != NO_DATE)
    audit.mark("before_start", records.row[early])
    audit.mark("after_end", records.row[late])
    if rules.outside == "keep":
        return records
    audit.mark("outside_dropped", records.row[early | late])
    return records.without(early | late)
