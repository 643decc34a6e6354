"""The observed cycles simulated afresh, on a sample of customers that keeps the cost bounded."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.analysis import groups
from bayes_irl.inference.result import Result
from bayes_irl.policy.family import Family
from bayes_irl.policy.habit import Habit
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.sampler import quantile, spend
from bayes_irl.policy.usage import Usage

MAX_DAYS = 40_000


def sample_of(usage: Usage, rng: np.random.Generator, most: int = MAX_DAYS) -> Usage:
    """Customers at random, up to `most` days. One with a very long history keeps its start."""
    if len(usage) <= most:
        return usage
    lengths = np.diff(usage._customer_bounds)
    share = max(most // min(len(lengths), 20), 2000)
    order = rng.permutation(len(lengths))
    chosen = order[np.cumsum(np.minimum(lengths, share)[order]) <= most]
    position = np.arange(len(usage)) - usage._customer_bounds[usage._customer]
    return usage._select(np.isin(usage._customer, chosen) & (position < share))


@dataclass(frozen=True)
class Replicas:
    """Shaped (replicas, days)."""

    usage: Floats
    quota_left: Floats

    def as_usage(self, like: Usage, replica: int) -> Usage:
        days = like._days.assign(usage=self.usage[replica], quota_left=self.quota_left[replica])
        return replace(like, _days=days)


def replicate(
    family: Family, coefficients: Floats, usage: Usage, rng: np.random.Generator
) -> Replicas:
    """Cycles run on from their first state. Coefficients are (replicas, customers, terms)."""
    state, actual = usage._state(family.columns), usage._days["usage"].to_numpy()
    bounds, seen = usage._cycle_bounds, state["quota_left"]
    with np.errstate(invalid="ignore"):  # what a plan change or the billing system added overnight
        added = np.nan_to_num(seen - np.roll(spend(seen, actual), 1), nan=0, posinf=0, neginf=0)
    found = Replicas(*np.empty((2, len(coefficients), len(usage))))
    order = np.argsort(-np.diff(bounds), kind="stable")
    starts, lengths = bounds[:-1][order], np.diff(bounds)[order]
    own = coefficients[:, usage._customer[starts]]
    quota = np.tile(seen[starts], (len(own), 1))
    habit = Habit.settled(np.tile(state.get("recent_usage", 0 * actual)[starts], (len(own), 1)))
    for t, going in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
        rows, quota = starts[:going] + t, quota[:, :going]
        habit = Habit(
            *(
                np.broadcast_to(part, np.shape(habit.mean))[:, :going]
                for part in vars(habit).values()
            )
        )
        if t:
            quota = np.where(
                np.isinf(quota) | np.isinf(seen[rows]),
                seen[rows],
                np.maximum(quota + added[rows], 0),
            )
        today = {name: values[rows] for name, values in state.items()} | {
            "quota_left": quota,
            "recent_usage": habit.mean,
        }
        named = dict(zip(family.names, np.moveaxis(own[:, :going], -1, 0), strict=False))
        drawn = quantile(family.natural(named, today), quota, rng.random(quota.shape))
        found.usage[:, rows], found.quota_left[:, rows] = drawn, quota
        quota, habit = spend(quota, drawn), habit.after(drawn)
    return found


def posterior_coefficients(
    result: Result, usage: Usage, count: int, rng: np.random.Generator
) -> Floats:
    return groups.coefficients(
        result, usage.customers, np.resize(groups.picks(result, count), count), rng
    )
