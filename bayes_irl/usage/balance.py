"""How far through its quota a cycle is, and how likely it is to run out. These need no model."""

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats, owners
from bayes_irl.usage.daily import DailyStates

_WITH_RUNS = 1.5  # how much more a sum of days varies than if they were independent


def balance(usage: DailyStates, multiple: float = 1.0) -> Floats:
    """The quota left before each day, below zero once spent, had the quota been this multiple."""
    days, quota = usage.days, usage.quotas
    cycle = owners(usage.cycle_bounds)
    overage = (days["usage"] - days["quota_left"] - usage.bought).clip(lower=0)
    so_far = (overage + usage.unseen_overage).groupby(cycle).cumsum() - overage
    left = (days["quota_left"] - so_far).to_numpy()
    return np.asarray(left + (multiple - 1) * np.where(np.isfinite(quota), quota, 0.0))


def final_overage(usage: DailyStates) -> Floats:
    """By cycle. One whose rows stop early is taken to go on at its pace so far."""
    last = usage.cycle_bounds[1:] - 1
    today = usage.days["usage"].to_numpy() - usage.bought
    left, quota = (balance(usage) - today)[last], usage.quotas[last]
    is_limited = np.isfinite(left) & np.isfinite(quota)
    used = np.subtract(quota, left, where=is_limited, out=np.zeros(len(last)))
    to_come = usage.days["days_left"].to_numpy()[last] - 1
    so_far = np.maximum(usage.cycle_lengths[last] - to_come, 1)
    return np.asarray(np.maximum(used * to_come / so_far - left, 0.0))


def chance_of_running_out(usage: DailyStates, left: Floats) -> Floats:
    """Before each day, if the customer went on at their own usual rate with so much left."""
    own = pd.Series(usage.days["usage"].to_numpy()).groupby(usage.customer)
    mean, sd = (own.transform(name).fillna(0.0).to_numpy() for name in ("mean", "std"))
    days = usage.days["days_left"].to_numpy()
    spread = _WITH_RUNS * np.sqrt(days) * sd + 1e-9 * mean + 1e-200
    return np.where(left > 0, special.ndtr((days * mean - left) / spread), 1.0)
