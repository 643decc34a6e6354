"""Days on which the price is in doubt, as earlier days of the cycle have no record.

A fit that took their quota left at its estimate would set paying days among the free ones, and the
other way round, and so find too little response. It leaves them out. Which days those are follows
from earlier ones, so the others' likelihood stands.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask, owners, starts_of_runs
from bayes_irl.usage import habit
from bayes_irl.usage.balance import balance
from bayes_irl.usage.daily import UNKNOWN_DAYS, UNSEEN, DailyStates

_SDS = 2.0  # of the unknown days' sum, by which the quota left may be off


def in_doubt(usage: DailyStates) -> Mask:
    """Whether the quota's end or a tier's start may be passed, or within a day's reach."""
    if UNKNOWN_DAYS not in usage.days:
        return np.zeros(len(usage), bool)
    unknown_days = usage.days[UNKNOWN_DAYS].fillna(0).to_numpy(float)
    own = pd.Series(usage.days["usage"].to_numpy()).groupby(usage.customer)
    mean, sd = (own.transform(name).fillna(0.0).to_numpy() for name in ("mean", "std"))
    error, left = _SDS * sd * np.sqrt(unknown_days), balance(usage)
    distances = [np.where(usage.quotas > 0, left, np.inf)]
    distances += [left + tier.start for tier in usage.state(set()).tiers]
    is_near = [(-error < ahead) & (ahead < error + mean + sd) for ahead in distances]
    return np.asarray(np.any(is_near, axis=0) & (unknown_days > 0))


def without_doubt(usage: DailyStates) -> DailyStates:
    """The other days, which keep their memory and overage of those. Nobody loses all their days."""
    is_doubtful = in_doubt(usage)
    is_doubtful &= (np.bincount(usage.customer, ~is_doubtful) > 0)[usage.customer]
    if not is_doubtful.any():
        return usage
    days, kept = usage.days, np.flatnonzero(~is_doubtful)
    today = (days["usage"] - days["quota_left"] - usage.bought).clip(lower=0).to_numpy()
    cycle = owners(usage.cycle_bounds)
    skipped = pd.Series((today + usage.unseen_overage) * is_doubtful).groupby(cycle).cumsum()
    so_far, unseen = skipped.to_numpy()[kept], usage.unseen_overage.copy()
    unseen[kept] += np.where(starts_of_runs(cycle[kept]), so_far, np.diff(so_far, prepend=0.0))
    memory = usage.state(set(habit.COLUMNS)).columns
    days = days.assign(**{name: memory[name] for name in habit.COLUMNS}, **{UNSEEN: unseen})
    return replace(usage, days=days.drop(columns=UNKNOWN_DAYS)).select(kept)
