"""The days of each customer's next whole cycle, before anything is used."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.plans import Plan
from bayes_irl.usage.daily import COLUMNS, CYCLE_START, PACK, DailyStates
from bayes_irl.usage.prices import histories_of, terms_by_day

_MONTHS = range(28, 32)


class NextCycle(NamedTuple):
    """`days` begin with the rest of the cycle in which the record ends, which is not `counted`."""

    days: DailyStates
    counted: Mask
    start: Floats  # by customer
    length: Places


def next_cycle(usage: DailyStates, plan: Plan | None, covariates: list[str]) -> NextCycle:
    """On each customer's last plan, or on `plan`, with its latest terms for those dates.

    Covariates stay at their last cycle's mean.
    """
    last = usage.days.iloc[usage.customer_bounds[1:] - 1]
    plans, code = usage.plans, last["plan"].cat.codes.to_numpy()
    prices, own_days = usage.prices, np.array([own.days for own in plans])[code]
    if plan:
        plans, code = (plan,), 0 * code
        prices = prices if plan in usage.histories else None
    gap = last["days_left"].to_numpy(np.int64) - 1
    start = last["date"].to_numpy("datetime64[D]") + (gap + 1).astype("timedelta64[D]")
    length = np.array([own.days for own in plans])[code]
    if _follows_the_calendar(usage):
        following = (pd.DatetimeIndex(start) + pd.DateOffset(months=1)).to_numpy("datetime64[D]")
        length = np.where(length == own_days, (following - start).astype(np.int64), length)

    owner = np.repeat(np.arange(len(last)), gap + length)
    day = pd.Series(owner).groupby(owner).cumcount().to_numpy() - gap[owner]
    dates, starts = start[owner] + day, start[owner]
    terms = terms_by_day(plans, histories_of(prices, plans), code[owner], dates, starts)
    columns = {
        "customer": pd.Categorical.from_codes(owner, usage.customers.index.rename(None)),
        "date": dates.astype("datetime64[s]"),
        "cycle": last["cycle"].to_numpy()[owner] + 1,
        "plan": pd.Categorical.from_codes(code[owner], [own.name for own in plans]),
        "usage": 0.0,
        "quota_left": np.where(day < 0, np.inf, terms.quota),
        "days_left": np.where(day < 0, 0, length[owner]) - day,
        "price": terms.price,
    }
    days = pd.DataFrame(columns)[list(COLUMNS)]
    if prices is not None:
        days[CYCLE_START] = starts.astype("datetime64[s]")
    if any(own.packs for own in plans):
        days[PACK] = 0.0
    is_last = usage.days["cycle"].to_numpy() == last["cycle"].to_numpy()[usage.customer]
    for name in covariates:
        days[name] = (
            usage.days[name][is_last].groupby(usage.customer[is_last]).mean().to_numpy()[owner]
        )
    return NextCycle(
        replace(usage, days=days, plans=plans, given_census=None, prices=prices),
        day >= 0,
        start,
        length,
    )


def _follows_the_calendar(usage: DailyStates) -> bool:
    """Whether cycles are months: they then end just before one day of the month."""
    first = usage.days.iloc[usage.cycle_bounds[:-1]]
    if first["date"].isna().any() or any(plan.days not in _MONTHS for plan in usage.used_plans):
        return False
    renewal = first["date"] + pd.to_timedelta(first["days_left"], "D")
    own = renewal.dt.day.clip(upper=28).groupby(usage.customer[usage.cycle_bounds[:-1]])
    several = own.size() > 1
    return bool(several.any() and (own.nunique()[several] == 1).mean() > 0.9)
