"""The prices table: each plan's terms from a date on, and perhaps up to another."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.reading.columns import dates, recurring, tariff_terms, units, unread
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.plans import plan_numbers
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules
from bayes_irl.tariffs.periods import recurrence
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList, pairs_as_text
from bayes_irl.tariffs.seasons import CHANGING
from bayes_irl.usage.calendar import NO_DATE, as_dates

_WITHOUT_LIMIT = {"price": "a hard cap", "quota": "unlimited usage"}
_LAST_MINUTE = 86400 - 60  # an end at this time of day, or later, closes its date
_NO_END = 80_000  # days since 1970; a later end, such as 9999-12-31, stands for none


def prices_from(
    matched: Matched, plans: tuple[Plan, ...], converter: units.Converter, rules: Rules
) -> pd.DataFrame:
    """The history of a `PriceList`, in order of plan and date. Amounts are in the usage's unit."""
    limits.require_within(matched.table.name, len(matched.table), limits.PRICES, "rows")
    day, plan = _days(matched, "date", rules), _plans(matched, plans)
    matched["date"].refuse(day == NO_DATE, "must hold the date from which the row applies.")
    end = np.full(len(day), _NO_END)
    if "end" in matched:
        end = _days(matched, "end", rules)
        end = np.where(end == NO_DATE, _NO_END, end.clip(max=_NO_END))
        matched["end"].refuse(end < day, "is before the row's date.")
    terms = _terms(matched, converter, plans, plan)
    unread.require_no_terms(matched, "prices", converter.unit)
    keys = [plan, day, -end]  # of rows that begin together, the shortest holds first
    for term in terms:
        if term != "tiers":
            _require_possible(matched[term], str(term), terms[term].to_numpy(), plans, plan)
        _require_agreement(matched[str(term)], terms[term], keys)
    matched[terms.columns[0]].refuse(
        terms.isna().all(axis=1).to_numpy(),
        "must be a number. Fill it in, or delete the row if the earlier price still holds.",
    )
    rows = terms.groupby(keys).first()
    if repeats := len(day) - len(rows):
        converter.notes.append(f"Rows of prices joined to one of the same plan and day: {repeats}.")
    plan, day, ends = (rows.index.get_level_values(level).to_numpy() for level in range(3))
    shown = [
        term for term in CHANGING if term == "price" or (term in rows and rows[term].notna().any())
    ]
    rows = rows.reindex(columns=shown).reset_index(drop=True)
    rows.insert(0, "date", as_dates(day))
    rows.insert(1, "plan", pd.Index([own.name for own in plans])[plan])
    if (-ends < _NO_END).any():
        rows.insert(1, "end", as_dates(np.where(-ends < _NO_END, -ends, NO_DATE)))
        converter.notes.append(
            "A price holds through its end. Then an earlier row holds, or else the listed term."
        )
    if "tiers" in rows:
        _require_tiers_beyond_quotas(matched, PriceList(plans, rows))
    return rows


def _days(matched: Matched, role: str, rules: Rules) -> Integers:
    column = matched[role]
    moments = dates.read(
        column, rules, beside=matched.roles.get("end" if role == "date" else "date")
    )
    if moments.seconds is not None:
        column.refuse(
            (moments.seconds > 0) & ((moments.seconds < _LAST_MINUTE) | (role == "date")),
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


def _terms(
    matched: Matched, converter: units.Converter, plans: tuple[Plan, ...], plan: Integers
) -> pd.DataFrame:
    """Those that have a column. Fees and quotas are for their plan's period."""
    bare = {term: recurring.read(matched[term]) for term in ("fee", "quota") if term in matched}
    unit = (units.unit_of(bare["quota"].column) or "") if "quota" in bare else ""
    found: dict[str, object] = {}
    if "price" in matched or not (bare or "tiers" in matched):
        found["price"] = tariff_terms.prices(matched["price"], converter, unit)
    for term, (column, periods) in bare.items():
        amounts = units.fees(column) if term == "fee" else converter.amounts(column)
        found[term] = amounts * _to_plans_period(matched[term], term, periods, plans, plan)
    if "tiers" in matched:
        tiers, of_tiers = tariff_terms.pairs(matched["tiers"], "tiers", converter, unit)
        periods = [min(own, default=None) for own in of_tiers]
        factors = _to_plans_period(matched["tiers"], "quota", periods, plans, plan)
        texts: list[str | None] = [None] * len(tiers)
        for row, own in enumerate(tiers):
            if own is None:
                continue
            try:
                checked = Plan(plans[plan[row]].name, 0, 0, 0, tiers=own).tiers
            except InputError as error:
                raise InputError(f"{matched.table.origin(row)}: {error}") from None
            texts[row] = (
                pairs_as_text([(at * factors[row], price) for at, price in checked]) or "none"
            )
        found["tiers"] = pd.array(texts, dtype="str")
    return pd.DataFrame(found)


def _to_plans_period(
    column: Column, term: str, periods: list[str | None], plans: tuple[Plan, ...], plan: Integers
) -> Floats:
    """By row, the factor from the period that is written. With none, it is the plan's already."""
    factors = np.ones(len(plan))
    for row in (row for row, period in enumerate(periods) if period):
        own = plans[plan[row]]
        period = None if periods[row] == recurring.CYCLE else periods[row]
        written, listed = (
            recurrence(p, own.cycle_days) for p in (period, getattr(own, f"{term}_per"))
        )
        if bool(written.each_day) != bool(listed.each_day):
            column.fail(
                row,
                f"is for a {periods[row]}, but the plan's {term} is for a "
                f"{getattr(own, f'{term}_per') or 'cycle'}. Write them for one period.",
            )
        factors[row] = sum(written) / sum(listed)
    return factors


def _require_tiers_beyond_quotas(matched: Matched, price_list: PriceList) -> None:
    for plan in price_list.plans:
        for date in price_list.rows.get(plan.name, {"date": ()})["date"]:
            try:
                price_list.on(plan, date.to_datetime64())
            except InputError as error:
                raise InputError(f"{matched.table.name}, from {date.date()}: {error}") from None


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


def _require_agreement(column: Column, values: pd.Series, keys: list[Integers]) -> None:
    groups = values.groupby(keys)
    first = groups.transform("first")
    if (clashes := values.notna() & (values != first)).any():
        row, group = int(clashes.argmax()), groups.ngroup()
        other = int(((group == group[row]) & (values == first[row])).argmax())
        column.fail(
            row,
            f"clashes with {column.table.origin(other)}, which is for the same plan and date. "
            "Keep one of the rows.",
        )
