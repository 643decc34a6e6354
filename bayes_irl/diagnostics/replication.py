"""The observed cycles simulated afresh, on a sample of customers that keeps the cost bounded."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from bayes_irl.arrays import Floats, Places, Values, runs_in_step
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import PolicyFamily, policy_at
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage import habit
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import State, spend

MAX_DAYS = 40_000
_CELLS = 2**13  # replicas × cycles in hand at once
_WEEKS = 28  # days
_OVERFLOWED = 1e150  # stands for a day that is not finite
_RUNAWAY = 4  # times a customer's heaviest four weeks on record
_FREED = 3  # times those, which the median path may come to where a plan no longer holds them back


def sample_of(usage: DailyStates, rng: np.random.Generator, most: int = MAX_DAYS) -> DailyStates:
    """Customers at random, up to `most` days. One with a very long history keeps its start."""
    usage = replace(usage, given_census=None) if usage.given_census else usage
    if len(usage) <= most:
        return usage
    lengths = np.diff(usage.customer_bounds)
    share = max(most // min(len(lengths), 20), 2000)
    order = rng.permutation(len(lengths))
    chosen = order[np.cumsum(np.minimum(lengths, share)[order]) <= most]
    position = np.arange(len(usage)) - usage.customer_bounds[usage.customer]
    return usage.select(np.isin(usage.customer, chosen) & (position < share))


@dataclass(frozen=True)
class Replicas:
    """Shaped (replicas, days)."""

    usage: Floats
    quota_left: Floats
    pack: Floats


def replicate(
    family: PolicyFamily,
    coefficients: Floats,
    usage: DailyStates,
    rng: np.random.Generator,
) -> Replicas:
    """Cycles run on from their first state. Coefficients are (replicas, customers, terms)."""
    _, steps = runs_in_step(usage.cycle_bounds)
    count, recorded = len(coefficients), usage.state(family.columns | set(habit.COLUMNS))
    numbers = [rng.random((count, len(rows))) for rows in steps]
    replicas = Replicas(*np.empty((3, count, len(usage))))

    def fill(some: slice) -> None:
        given = family.filtered(usage, coefficients[some]).states.columns
        days = [(rows, drawn[some]) for rows, drawn in zip(steps, numbers, strict=True)]
        into = Replicas(replicas.usage[some], replicas.quota_left[some], replicas.pack[some])
        _walk(family, coefficients[some], usage, recorded.with_columns(given), days, into)

    size = max(min(_CELLS // usage.cycle_count, -(-count // cores())), 1)
    in_threads(fill, [slice(first, first + size) for first in range(0, count, size)])
    return replicas


def _walk(
    family: PolicyFamily,
    coefficients: Floats,
    usage: DailyStates,
    recorded: State,
    days: list[tuple[Places, Floats]],
    replicas: Replicas,
) -> None:
    """Fill in `replicas`. `days` has each step's rows of the record, and their uniform numbers."""
    seen, first = usage.days["quota_left"].to_numpy(), days[0][0]
    with np.errstate(invalid="ignore"):  # what came or went overnight, as on days without a row
        carried = np.roll(spend(seen + usage.bought, usage.days["usage"].to_numpy()), 1)
        added = np.nan_to_num(seen - carried, nan=0, posinf=0, neginf=0) - usage.unseen_overage
    customers = usage.customer[first]
    by_cycle = coefficients[:, customers]
    policy_of_first = lru_cache(1)(lambda going: policy_at(family, by_cycle[:, :going]))
    state = recorded.take(first).map(lambda values: np.broadcast_to(values, by_cycle.shape[:2]))
    recent, usual = (np.asarray(state.columns[name]) for name in habit.COLUMNS)
    ceilings = habit.ceilings(np.asarray(recorded.columns["recent_usage"]), usage.customer_bounds)
    memory = Habit.settled(recent, usual, ceilings[customers])
    remembered: Mapping[str, Values] = {}
    for step, (rows, numbers) in enumerate(days):
        going = len(rows)
        memory, quota_left = memory.of_first(going), np.asarray(state.quota_left)[:, :going]
        if step:
            afresh = np.isinf(quota_left + seen[rows])
            quota_left = np.where(afresh, seen[rows], np.maximum(quota_left + added[rows], 0))
        overage = None if state.overage is None else np.asarray(state.overage)[:, :going]
        today = replace(recorded.take(rows), quota_left=quota_left, overage=overage)
        today = today.with_columns({k: np.asarray(v)[:, :going] for k, v in remembered.items()})
        day = policy_of_first(going).day(today.with_columns(memory.columns), numbers)
        replicas.usage[:, rows], replicas.pack[:, rows] = day.usage, day.taken.pack_size
        replicas.quota_left[:, rows] = quota_left
        state, memory, remembered = day.next_state, memory.after(day.usage), day.memory


def bounded(amounts: Floats, simulated: DailyStates, recorded: DailyStates) -> Floats:
    """Paths (first axis) of the `simulated` days, with any cycle that runs away scaled down.

    An erratic customer's level can wander to thousands of times their usual one. The bound is far
    above their `recorded` days, so it leaves an ordinary customer's mean as it is.
    """
    starts, days = simulated.cycle_bounds[:-1], np.diff(simulated.cycle_bounds)
    amounts = np.fmin(amounts, _OVERFLOWED)
    totals = np.add.reduceat(amounts, starts, axis=-1)
    by_day = recorded.days["usage"].groupby(recorded.customer)
    four_weeks = by_day.rolling(_WEEKS).mean().groupby(level=0).max().fillna(by_day.mean())
    heaviest = four_weeks.to_numpy()[simulated.customer[starts]] * np.maximum(days, _WEEKS)
    usual = np.median(totals, axis=0)
    most = _RUNAWAY * np.where(heaviest > 0, usual.clip(heaviest, _FREED * heaviest), usual)
    factor = np.divide(most, totals, out=np.ones(totals.shape), where=totals > most)
    return np.asarray(amounts * factor.repeat(days, axis=-1))


def posterior_coefficients(
    result: Result, usage: DailyStates, count: int, rng: np.random.Generator
) -> Floats:
    return estimates.coefficients(
        result, usage.customers, np.resize(estimates.picks(result, count), count), rng
    )
