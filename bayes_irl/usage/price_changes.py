"""Changes in a plan's price from one day to the next, and who was there to meet them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, starts_of_runs
from bayes_irl.tariffs.seasons import CHANGING
from bayes_irl.usage.daily import DailyStates

LEAST_CHANGE = 0.01  # of the price
_LEAST_CONTROLS = 5  # customers on a date whose price stayed


class PriceChanges(NamedTuple):
    dates: int  # on which somebody who was paying met a new price
    controlled: int  # those of them on which others' prices stayed


def is_paying(usage: DailyStates) -> Mask:
    """Whether the day's last unit had a price."""
    days = usage.days
    price, left = days["price"].to_numpy(), days["quota_left"].to_numpy() + usage.bought
    return np.asarray(((days["usage"].to_numpy() > left) | (left == 0)) & np.isfinite(price))


def steps(usage: DailyStates) -> Floats:
    """Each day's price less that of the customer's day before, if that was on the same plan."""
    price = usage.state(set()).finite_price() * np.ones(len(usage))
    same = ~starts_of_runs(usage.customer, usage.days["plan"].cat.codes.to_numpy())
    step = np.diff(price, prepend=0.0) * same
    return np.where(np.abs(step) > LEAST_CHANGE * price, step, 0.0)


def price_changes(usage: DailyStates) -> PriceChanges:
    step = steps(usage)
    if not step.any() or usage.days["date"].isna().any():
        return PriceChanges(0, 0)
    by_day = pd.DataFrame({"met": (step != 0) & is_paying(usage), "stayed": step == 0})
    by_date = by_day.groupby(usage.days["date"].to_numpy()).sum().query("met > 0")
    controlled = by_date["stayed"] >= np.minimum(_LEAST_CONTROLS, by_date["met"])
    return PriceChanges(len(by_date), int(controlled.sum()))


def deviations(usage: DailyStates, shift: int = 0) -> Floats:
    """Each day's price less its plan's mean, had the prices come so many days later.

    Those that are shifted past the last date come round to the first.
    """
    days = usage.days
    date = days["date"].to_numpy("datetime64[D]").view(np.int64)
    date, plan = date - date.min(), days["plan"].cat.codes.to_numpy()
    price = pd.Series(usage.state(set()).finite_price() * np.ones(len(usage)))
    table = (
        price.groupby([date, plan]).mean().unstack().reindex(range(date.max() + 1)).ffill().bfill()
    )
    centred = (table - table.mean()).to_numpy()
    return np.asarray(centred[(date - shift) % len(table), table.columns.get_indexer(plan)])


def outdated_listings(usage: DailyStates) -> list[str]:
    """A warning for each plan that was not charged as it is listed on the record's last day."""
    said, price_list = [], usage.price_list
    for plan in (plan for plan in usage.used_plans if plan.name in price_list.rows):
        listed = price_list.announced_after(usage.last_date).on(plan, usage.last_date)
        charged = price_list.on(plan, usage.last_date)
        if terms := [term for term in CHANGING if getattr(charged, term) != getattr(listed, term)]:
            said.append(
                f"Plan {plan.name!r} is listed with another {' and '.join(terms)} than its price "
                "history ends on. Comparisons, forecasts and offers take the listed terms, so list "
                "those of today."
            )
    return said
