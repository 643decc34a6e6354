"""What a record varies, and so can tell. It is known before any fit."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask
from bayes_irl.usage.daily import DailyStates, weekday_of
from bayes_irl.usage.price_changes import LEAST_CHANGE
from bayes_irl.usage.state import spend

LEAST_REPEATS = 3  # of a day of the week or of the cycle, to tell it from its dates' weather
_COARSE = 0.05  # of the median active day: a finer step between amounts is as good as none


def pays(usage: DailyStates) -> Mask:
    """By day, whether anything was charged beyond the fee."""
    state, amount = usage.state(set()), usage.days["usage"].to_numpy()
    is_charged = (amount > state.quota_left) & (state.finite_price() > 0) | (usage.bought > 0)
    for knot in state.tier_knots:
        is_charged |= amount > knot
    return np.asarray(is_charged)


def _marginal_prices(usage: DailyStates) -> Floats:
    """Of each day's first unit, and of its last; shaped (2, days)."""
    state, amount = usage.state(set()), usage.days["usage"].to_numpy()
    so_far, left = usage.overage_so_far(), state.quota_left + usage.bought
    first = state.marginal_price(so_far) * (left <= 0)
    last = state.marginal_price(so_far + spend(amount, left)) * (left <= amount)
    return np.array([first, last])


def price_varies(usage: DailyStates) -> bool:
    """Whether any customer met more than one price. Prices that differ only between customers tell
    nothing, as their levels differ too."""
    prices, starts = _marginal_prices(usage), usage.customer_bounds[:-1]
    highest = np.maximum.reduceat(prices.max(axis=0), starts)
    lowest = np.minimum.reduceat(prices.min(axis=0), starts)
    return bool((highest - lowest > LEAST_CHANGE * highest).any() or usage.bought.any())


def is_ever_free(usage: DailyStates) -> bool:
    return bool((_marginal_prices(usage) == 0).any())


def _repeats(usage: DailyStates, place: Floats) -> float:
    """On how many dates the record has each place in the calendar, at the median."""
    return float(usage.days["date"].groupby(place).nunique().median())


def cycle_repeats(usage: DailyStates) -> bool:
    """Whether the days of the cycle can be told from the dates on which they fell."""
    if usage.days["date"].isna().all():
        return True
    return _repeats(usage, usage.days["days_left"].to_numpy()) >= LEAST_REPEATS


def week_repeats(usage: DailyStates) -> bool:
    return _repeats(usage, weekday_of(usage.days["date"].to_numpy())) >= LEAST_REPEATS


def counting_step(usage: DailyStates) -> float:
    """The unit in which usage is counted, if a day has only a few of those; and else 0."""
    amount = usage.days["usage"].to_numpy()
    changes = pd.Series(amount).groupby(usage.customer).diff().abs()
    step = changes.where(changes > 0).groupby(usage.customer).min().median()
    if not step >= _COARSE * np.median(amount[amount > 0]):
        return 0.0
    is_whole = np.abs(amount / step - np.round(amount / step)) < 1e-3
    return float(step) if is_whole.mean() > 0.9 else 0.0
