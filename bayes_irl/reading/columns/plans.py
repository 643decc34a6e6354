"""The plans table."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import (
    alerts,
    cells,
    headers,
    numerals,
    recurring,
    tariff_terms,
    units,
    unread,
)
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.roles import NONE, Matched, naming
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Column
from bayes_irl.tariffs.periods import MONTHLY, recurrence
from bayes_irl.tariffs.plan import MAX_CYCLE_DAYS, RECURRING, Plan
from bayes_irl.tariffs.price_list import pairs_as_text
from bayes_irl.tariffs.seasons import CHANGING, Season

_UNKNOWN = -2  # the number of a name that is not among the plans
_DEFAULTS = {field.name: field.default for field in fields(Plan)}
_COMMITTED = "committed usage"  # a minimum that is written as usage

Row = dict[str, Any]  # a plan's terms by name; None where the cell is empty


def plans_from(matched: Matched, converter: units.Converter) -> tuple[Plan, ...]:
    """A plan for each name, with amounts and prices converted to the usage's unit."""
    names = plan_names(matched)
    return line_ups_from(matched, "plans", converter, names, [""] * len(names))[""]


def plan_names(matched: Matched) -> list[str]:
    """By row."""
    limits.require_within(matched.table.name, len(matched.table), limits.PLANS, "plans")
    places, names = cells.names(matched["plan"])
    matched["plan"].refuse(places < 0, "must name the plan.")
    return list(names[places])


def line_ups_from(
    matched: Matched, kind: str, converter: units.Converter, names: list[str], line_ups: list[str]
) -> dict[str, tuple[Plan, ...]]:
    """The plans of each line-up, given the name of each row's plan and of its line-up."""
    seasons = [""] * len(names)
    if "season" in matched:
        seasons = cells.texts(matched["season"])
    repeated = pd.MultiIndex.from_arrays([line_ups, names, seasons]).duplicated()
    matched["plan"].refuse(repeated, _listed_twice(matched, kind))
    columns = _columns(matched, converter)
    unread.require_no_terms(matched, kind, converter.unit)
    rows = [
        dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)
    ]
    numbers: dict[tuple[str, str], list[int]] = {}
    for number, (line_up, name) in enumerate(zip(line_ups, names, strict=True)):
        numbers.setdefault((line_up, name), []).append(number)
    plans: dict[str, tuple[Plan, ...]] = dict.fromkeys(line_ups, ())
    for (line_up, name), own in numbers.items():
        own.sort(key=lambda number: bool(seasons[number]))  # any year-round row first
        plans[line_up] += (_plan(matched, name, {n: (seasons[n], rows[n]) for n in own}),)
    return plans


def _listed_twice(matched: Matched, kind: str) -> str:
    remedy = "Keep one row, or give each its `season`."
    if "proposal" in matched:
        return f"is listed twice in its proposal. {remedy}"
    if kind == "proposals":
        return f"is listed twice. {remedy} To tell proposals apart, add a `proposal` column."
    for column in matched.others:
        if any(headers.key(column.header) in tier for tier in headers.TIERS["proposal"]):
            return (
                f"is listed twice, and with its column {column.header!r} this looks like a "
                "proposals file. Give it to `project`, or keep one row for each plan."
            )
    return f"is listed twice. {remedy}"


def _columns(matched: Matched, converter: units.Converter) -> dict[str, list[Any]]:
    """Each term that has a column, by row."""
    found: dict[str, Any] = {}
    bare = {}
    for term in (term for term in RECURRING if term in matched or term != "minimum"):
        bare[term], found[f"{term}_per"] = recurring.read(
            matched[term], matched.roles.get(f"{term}_per")
        )
    unit = units.unit_of(bare["quota"]) or ""
    found["quota"] = converter.amounts(bare["quota"])
    found["price"] = tariff_terms.prices(matched["price"], converter, unit)
    found["fee"] = units.fees(bare["fee"])
    if "minimum" in bare:
        found["minimum"], found[_COMMITTED] = tariff_terms.minimums(
            bare["minimum"], converter, unit
        )
    for role in matched.roles.keys() & {"block", "increment"}:
        found[role] = tariff_terms.amounts(matched[role], converter, unit)
    if "alerts" in matched:
        found["alerts"] = alerts.read(matched["alerts"], found["quota"], converter)
    if "packs" in matched:
        found["packs"], _ = tariff_terms.pairs(matched["packs"], "packs", converter, unit)
    if "tiers" in matched:
        found["tiers"], periods = tariff_terms.pairs(matched["tiers"], "tiers", converter, unit)
        for row in (row for row, own in enumerate(periods) if own):
            # They are the quota's, unless there is no quota to speak of.
            of_quota = {found["quota_per"][row]} if found["quota"][row] > 0 else set()
            if len(periods[row] | of_quota) > 1:
                matched["tiers"].fail(row, "has another period than the quota. Write them for one.")
            (found["quota_per"][row],) = periods[row]
    return {term: _as_cells(values) for term, values in (found | _rules(matched)).items()}


def _rules(matched: Matched) -> dict[str, Any]:
    """The terms that are not amounts."""
    words = {
        "throttled": {},
        "volume": {"yes": "volume", "no": "graduated|progressive|stepped"},
        "prorate": {"fee": "fee|fees|fee only"},
    }
    found: dict[str, Any] = {
        role: tariff_terms.switches(matched[role], **words[role])
        for role in words
        if role in matched
    }
    if "rollover" in matched:
        found["rollover"] = tariff_terms.rollovers(matched["rollover"])
    days = [MONTHLY] * len(matched.table)
    if "days" in matched:
        days = numerals.whole_numbers(matched["days"], 1, MAX_CYCLE_DAYS, MONTHLY).tolist()
    months = [1] * len(days)
    if "months" in matched:
        for row, length in enumerate(recurring.cycle_lengths(matched["months"])):
            if length is None:
                continue
            if days[row] not in (MONTHLY, length[0] * length[1]):
                matched["months"].fail(row, "disagrees with the plan's days. Keep one of the two.")
            days[row], months[row] = length
    return found | {"days": days, "months": months}


def _as_cells(values: Any) -> list[Any]:
    is_empty = [
        value is recurring.CYCLE or (isinstance(value, float) and np.isnan(value))
        for value in values
    ]
    return [None if empty else value for value, empty in zip(values, is_empty, strict=True)]


def _plan(matched: Matched, name: str, rows: dict[int, tuple[str, Row]]) -> Plan:
    """From its rows by their number. The first is for the whole year, or else for some season."""
    (number, (first_season, first)), *others = rows.items()
    plan = _year_round(matched, number, name, first)
    seasons = []
    for number, (dates, row) in others:
        if first_season:  # then no row is the plan's own, and each must be complete
            _year_round(matched, number, name, row)
            row = row | {"tiers": row.get("tiers") or ()}
        changes = {term: row[term] for term in CHANGING if row.get(term) is not None}
        for term, value in row.items():
            is_blank = not value or value == _DEFAULTS.get(term)
            has_own_period = term.removesuffix("_per") in changes and term not in CHANGING
            if term not in CHANGING and (has_own_period or not is_blank) and value != first[term]:
                matched["plan"].fail(
                    number,
                    f"has another `{term}` in this season. Only {', '.join(CHANGING)} may differ.",
                )
        try:
            seasons.append(Season(dates, **changes))
            seasonal = replace(plan, seasons=seasons)
        except InputError as error:
            raise InputError(f"{matched.table.origin(number)}: {error}") from None
    if first_season:
        _require_whole_year(matched, next(iter(rows)), first_season, seasons)
    return seasonal if seasons else plan


def _year_round(matched: Matched, number: int, name: str, row: Row) -> Plan:
    terms = {term: value for term, value in row.items() if value is not None}
    if terms.get("quota") == np.inf or terms.get("throttled"):
        terms.setdefault("price", 0.0)
    for role in {"fee", "quota", "price"} - terms.keys():
        matched[role].fail(
            number,
            "must be a number. Write `unlimited` for no quota, and `cap` as the price of a hard "
            "cap.",
        )
    committed = terms.pop(_COMMITTED, 0.0)
    try:
        plan = Plan(name, **terms)
    except InputError as error:
        raise InputError(f"{matched.table.origin(number)}: {error}") from None
    if not committed:
        return plan
    times = {term: recurrence(terms.get(f"{term}_per"), plan.cycle_days) for term in RECURRING}
    if any(own.each_day for own in times.values()) or "season" in matched:
        matched["minimum"].fail(
            number, "is usage whose cost differs from cycle to cycle. Write it as money."
        )
    minimum = float(plan.bill(committed * times["minimum"].each_cycle))
    return replace(plan, minimum=minimum, minimum_per=None)


def _require_whole_year(matched: Matched, number: int, first: str, others: list[Season]) -> None:
    try:
        times_covered = np.sum([season.days for season in (Season(first), *others)], axis=0)
    except InputError as error:
        raise InputError(f"{matched.table.origin(number)}: {error}") from None
    if (times_covered != 1).any():
        matched["season"].fail(
            number,
            "and the plan's other seasons do not cover each day of the year once. Correct them, or "
            "add a row with no season for the rest of the year.",
        )


def plans_table(plans: tuple[Plan, ...]) -> pd.DataFrame:
    """As `plans_from` reads it, without the columns that no plan uses."""
    always = ("fee", "quota", "price", "days")
    terms = [
        term
        for term, default in _DEFAULTS.items()
        if term in always
        or (term not in ("name", "seasons") and any(getattr(p, term) != default for p in plans))
    ]
    rows = []
    for plan in plans:
        own = {term: getattr(plan, term) for term in terms}
        rows.append({"plan": plan.name} | _written(own))
        for season in plan.seasons:
            periods = {term: value for term, value in own.items() if term.endswith("_per")}
            rows.append(
                {"plan": plan.name, "season": season.dates} | _written(season.changes | periods)
            )
    table = pd.DataFrame(rows, dtype=object)
    if "tiers" in table and "season" not in table:
        table["tiers"] = table["tiers"].replace("none", "")
    return table.infer_objects()


def _written(terms: Row) -> Row:
    written = dict(terms)
    if "tiers" in terms:
        written["tiers"] = pairs_as_text(terms["tiers"]) or "none"
    if "packs" in terms:
        written["packs"] = pairs_as_text(terms["packs"])
    if "alerts" in terms:
        written["alerts"] = "; ".join(map(str, terms["alerts"]))
    if "rollover" in terms:
        lasts = terms["rollover"]
        written["rollover"] = {0: "no", 1: "yes", np.inf: "unlimited"}.get(lasts, f"{lasts} cycles")
    if "prorate" in terms:
        written["prorate"] = {False: "no", True: "yes"}.get(terms["prorate"], "fee")
    return written


def plan_column(matched: Matched, plans: tuple[Plan, ...]) -> Column | None:
    """A column of plans that the user made the segment still says which plan, if that is open."""
    if "plan" in matched:
        return matched["plan"]
    if "segment" in matched and len(plans) > 1:
        is_of_plans = headers.key(matched["segment"].header) in headers.TIERS["plan"][0]
        return matched["segment"] if is_of_plans else None
    return None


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
