"""The observed cycles simulated afresh, on a sample of customers that keeps the cost bounded."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.analysis import groups
from bayes_irl.inference.result import Result
from bayes_irl.policy import habit, tariff
from bayes_irl.policy.family import Family
from bayes_irl.policy.habit import Habit
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.sampler import run_day, spend
from bayes_irl.policy.usage import PACK, Usage

MAX_DAYS = 40_000


def sample_of(usage: Usage, rng: np.random.Generator, most: int = MAX_DAYS) -> Usage:
    """Customers at random, up to `most` days. One with a very long history keeps its start."""
    usage = replace(usage, _census=None) if usage._census else usage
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
    pack: Floats

    def as_usage(self, like: Usage, replica: int) -> Usage:
        days = like._days.assign(usage=self.usage[replica], quota_left=self.quota_left[replica])
        return replace(like, _days=days.assign(pack=self.pack[replica]) if PACK in days else days)


def replicate(
    family: Family, coefficients: Floats, usage: Usage, rng: np.random.Generator
) -> Replicas:
    """Cycles run on from their first state. Coefficients are (replicas, customers, terms)."""
    state = usage._state(family.columns | set(habit.COLUMNS))
    actual = usage._days["usage"].to_numpy()
    bounds, seen = usage._cycle_bounds, state["quota_left"]
    with np.errstate(invalid="ignore"):  # what a plan change or the billing system added overnight
        carried = np.roll(spend(seen + usage._bought, actual), 1)
        added = np.nan_to_num(seen - carried, nan=0, posinf=0, neginf=0)
    found = Replicas(*np.empty((3, len(coefficients), len(usage))))
    order = np.argsort(-np.diff(bounds), kind="stable")
    starts, lengths = bounds[:-1][order], np.diff(bounds)[order]
    own = coefficients[:, usage._customer[starts]]
    first = {name: np.tile(values[starts], (len(own), 1)) for name, values in state.items()}
    moving = {name: first[name] for name in ("quota_left", tariff.OVERAGE) if name in first}
    recent, usual = (first[name] for name in habit.COLUMNS)
    ceiling = habit.ceilings(state["recent_usage"], usage._customer_bounds)
    memory = Habit.settled(recent, usual, ceiling[usage._customer[starts]])
    for t, going in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
        rows, shape = starts[:going] + t, np.shape(memory.mean)
        memory = Habit(*(np.broadcast_to(x, shape)[:, :going] for x in vars(memory).values()))
        moving = {name: values[:, :going] for name, values in moving.items()}
        if t:
            quota, afresh = moving["quota_left"], np.isinf(moving["quota_left"] + seen[rows])
            moving["quota_left"] = np.where(afresh, seen[rows], np.maximum(quota + added[rows], 0))
        today = {name: values[rows] for name, values in state.items()} | moving | memory.columns
        named = dict(zip(family.names, np.moveaxis(own[:, :going], -1, 0), strict=False))
        day = run_day(family, named, today, rng.random((len(own), going)))
        found.usage[:, rows], found.pack[:, rows] = day.usage, day.pack
        found.quota_left[:, rows] = moving["quota_left"]
        moving, memory = {name: day.left[name] for name in moving}, memory.after(day.usage)
    return found


def posterior_coefficients(
    result: Result, usage: Usage, count: int, rng: np.random.Generator
) -> Floats:
    return groups.coefficients(
        result, usage.customers, np.resize(groups.picks(result, count), count), rng
    )
