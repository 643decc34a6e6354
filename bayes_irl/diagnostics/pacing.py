"""Usage against the chance of running out: in the data, the fit, and a fit in which nobody plans.

A heavy run raises both, and a spent quota lowers usage without any planning. So the data's own
slope proves nothing; what counts is whether only planners can reproduce it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.checks import Checked
from bayes_irl.diagnostics.refitting import refit
from bayes_irl.diagnostics.replication import (
    Replicas,
    bounded,
    posterior_coefficients,
    replicate,
)
from bayes_irl.inference.result import Result
from bayes_irl.usage.balance import chance_of_running_out
from bayes_irl.usage.daily import DailyStates

EDGES = (0.0, 0.02, 0.2, 0.5, 0.8, 0.98, 1.0)  # of the chance; a last group has run out
LAST_DAYS = 10  # of a cycle: only then does one customer's chance differ much between cycles
_REPLICAS, _LEAST_DAYS = 40, 30


class Pacing(NamedTuple):
    """Usage over each customer's mean, by group along the last axis; NaN where days are few."""

    data: Floats
    fitted: Floats  # by replica
    without_planners: Floats | None  # if the fit has any


def has_planners(result: Result) -> bool:
    share = result.groups["posterior"].get("plans_ahead")
    return bool(result.model.foresight if share is None else share.mean() > 0)


def pacing(result: Result, checked: Checked, rng: np.random.Generator) -> Pacing | None:
    """On the checks' sample, with their replicas. None if nobody has a quota."""
    usage = checked.sample
    if not (np.isfinite(usage.quotas) & (usage.quotas > 0)).any() or not usage.days["usage"].any():
        return None
    without = None
    if has_planners(result):
        spec = replace(result.model, foresight=0.0)
        plain = refit(result, spec, usage, 4 * _REPLICAS, rng)
        draws = posterior_coefficients(plain, usage, _REPLICAS, rng)
        without = _curves(usage, replicate(plain.family, draws, usage, rng))
    data = _curve(usage, usage.days["usage"].to_numpy(), usage.days["quota_left"].to_numpy())
    return Pacing(data, _curves(usage, checked.replicas), without)


def _curves(usage: DailyStates, found: Replicas) -> Floats:
    amounts = bounded(found.usage, usage, usage)
    return np.array([_curve(usage, *own) for own in zip(amounts, found.quota_left, strict=True)])


def _curve(usage: DailyStates, amount: Floats, left: Floats) -> Floats:
    recorded = usage.customer_means(usage.days["usage"].to_numpy())
    counts = np.isfinite(usage.quotas) & (usage.quotas > 0) & (recorded[usage.customer] > 0)
    counts &= usage.days["days_left"].to_numpy() <= LAST_DAYS
    group = np.searchsorted(EDGES[1:-1], chance_of_running_out(usage, left))
    group = np.where(left > 0, group, len(EDGES) - 1)[counts]
    days = np.bincount(group, minlength=len(EDGES))
    total = np.bincount(group, amount[counts] / recorded[usage.customer[counts]], len(EDGES))
    return total / np.where(days >= _LEAST_DAYS, days, np.nan)
