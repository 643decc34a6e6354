"""What a price history needs of the days: a date for each, and a price for that date."""

from dataclasses import replace

import numpy as np

from bayes_irl.errors import InputError
from bayes_irl.reading.columns.cells import Integers
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.setting import Setting
from bayes_irl.usage.calendar import as_dates
from bayes_irl.usage.daily import DailyStates


def with_dates_covered(
    usage: DailyStates, rows: Integers, setting: Setting, audit: Audit
) -> DailyStates:
    """`rows` are the days' own in the table. A numbered day may take its date from another."""
    if setting.prices is None:
        return usage
    if (undated := usage.days["date"].isna().to_numpy()).any():
        if not usage.ledger.is_dated:
            raise InputError(
                f"{audit.origin(rows[(undated & (rows >= 0)).argmax()])}: this day has no date, so "
                f"its price cannot be found in {setting.prices_name}. Give the usage a `date` "
                "column."
            )
        usage = replace(usage, days=usage.days.assign(date=as_dates(usage.times)))
    dates = usage.days["date"].to_numpy("datetime64[D]")
    for number, plan in enumerate(setting.plans):
        history = usage.price_list.rows.get(plan.name)
        if history is None or (prices := history[history["price"].notna()]).empty:
            continue
        # A history whose first price has an end lists exceptions, and need not cover every day.
        if "end" in prices and prices["end"].notna().iloc[0]:
            continue
        since = prices["date"].to_numpy("datetime64[D]")[0]
        if len(early := np.flatnonzero((usage.plan == number) & (dates < since))):
            at = early[dates[early].argmin()]
            where = f" ({audit.origin(rows[at])})" if rows[at] >= 0 else ""
            raise InputError(
                f"{setting.prices_name} has no price for plan {plan.name!r} before {since}, but "
                f"there is usage on it from {dates[at]}{where}. Add a row with the price that held "
                "then."
            )
    return usage
