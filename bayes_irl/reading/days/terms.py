"""Each day's price and quota, from the plans and any price history."""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.plans import Plan
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.columns.dates import NO_DATE
from bayes_irl.reading.days.calendar import Cycles, Dated, Numbered
from bayes_irl.reading.days.ledger import Ledger
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.setting import Setting
from bayes_irl.usage.prices import Dates, PlanHistory, histories_of, terms_by_day


class PricedDays(NamedTuple):
    date: Dates
    price: Floats
    quota: Floats
    cycle_start: Dates | None  # if a fee or a quota depends on it


def price_days(
    days: Records, cycles: Cycles, calendar: Dated | Numbered, setting: Setting, ledger: Ledger
) -> PricedDays:
    plans, prices = setting.plans, setting.prices
    dates = _dates(days, calendar)
    if prices is None:
        terms = terms_by_day(plans, {}, days.plan, dates, dates)
        return PricedDays(dates, terms.price, terms.quota, None)
    dates = _completed(dates, days, cycles, setting, ledger)
    starts = dates - _days_into_cycle(days, cycles, calendar).astype("timedelta64[D]")
    histories = histories_of(prices, plans)
    _require_cover(days, dates, histories, setting, ledger)
    terms = terms_by_day(plans, histories, days.plan, dates, starts)
    by_cycle = "fee" in prices or "quota" in prices
    return PricedDays(dates, terms.price, terms.quota, starts if by_cycle else None)


def _dates(days: Records, calendar: Dated | Numbered) -> Dates:
    if isinstance(calendar, Dated):
        return (days.time * 86400).view("datetime64[s]")
    given = days.extras.get("date", np.full(len(days), np.nan))
    seconds = np.where(np.isnan(given), NO_DATE, np.nan_to_num(given).astype(np.int64) * 86400)
    return seconds.view("datetime64[s]")


def _completed(
    dates: Dates, days: Records, cycles: Cycles, setting: Setting, ledger: Ledger
) -> Dates:
    """A day of a numbered cycle that has no date is counted from one that has."""
    if not np.isnat(dates).any():
        return dates
    time = days.time.astype("timedelta64[D]")
    origins = np.fmax.reduceat(dates - time, cycles.bounds[:-1])
    dates = np.where(np.isnat(dates), origins.repeat(np.diff(cycles.bounds)) + time, dates)
    if (undated := np.isnat(dates) & (days.row >= 0)).any():
        raise InputError(
            f"{ledger.origin(days.row[undated.argmax()])}: this day has no date, so its price "
            f"cannot be found in {setting.prices_name}. Give the usage a `date` column."
        )
    return dates


def _days_into_cycle(days: Records, cycles: Cycles, calendar: Dated | Numbered) -> Integers:
    """0 on its first day. A first cycle begins when the customer joined, if that is known."""
    first = cycles.bounds[:-1]
    begins = cycles.closes + 1 - cycles.length
    if isinstance(calendar, Dated):
        joined = calendar.customers.start[days.customer[first]]
        begins = np.maximum(begins, np.minimum(joined, days.time[first]))
    return days.time - begins.repeat(np.diff(cycles.bounds))


def _require_cover(
    days: Records,
    dates: Dates,
    histories: dict[Plan, PlanHistory],
    setting: Setting,
    ledger: Ledger,
) -> None:
    """A plan that has any price in the history needs one for each of its days."""
    for number, plan in enumerate(setting.plans):
        if plan not in histories:
            continue
        since, _ = histories[plan].changes("price")
        if not len(since):
            continue
        early = np.flatnonzero((days.plan == number) & (dates < since[0]))
        if len(early):
            at = early[dates[early].argmin()]
            date = dates[at].astype("datetime64[D]")
            where = f" ({ledger.origin(days.row[at])})" if days.row[at] >= 0 else ""
            raise InputError(
                f"{setting.prices_name} has no price for plan {plan.name!r} before {since[0]}, but "
                f"there is usage on it from {date}{where}. Add a row with the price that held "
                "then."
            )
