"""Under each posterior draw: the log-likelihood of each cycle, and a prediction of each day."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, rows_of_runs
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import DailyPolicy, Filtered, PolicyFamily, policy_at
from bayes_irl.progress import track
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import State


@dataclass(frozen=True)
class Batch:
    """Some customers' days. `coefficients` are shaped (draws, customers, names and more).

    `whole` also has any earlier days that their memory needs; `is_scored` marks the rest.
    """

    result: Result
    usage: DailyStates
    coefficients: Floats
    whole: DailyStates
    is_scored: Mask
    seed: int

    @property
    def _family(self) -> PolicyFamily:
        return self.result.family

    @cached_property
    def _filtered(self) -> Filtered:
        return self._family.filtered(self.whole, self.coefficients)

    def log_likelihood(self) -> Floats:
        """Shaped (draws, cycles)."""
        starts = self.usage.cycle_bounds[:-1]
        return np.array([np.add.reduceat(by_day, starts) for by_day in self._log_densities()])

    def _log_densities(self) -> Iterator[Floats]:
        """Of the scored days, for each draw."""
        if self._filtered.log_density is not None:
            yield from self._filtered.log_density[:, self.is_scored]
            return
        used = self.usage.days["usage"].to_numpy()
        for policy, state in self._policies():
            yield policy.log_density(state, used, self.usage.bought)

    def _policies(self) -> Iterator[tuple[DailyPolicy, State]]:
        """For each draw, with the scored days' states."""
        states = self._filtered.states.take(np.flatnonzero(self.is_scored))
        for draw, coefficients in enumerate(self.coefficients):
            policy = policy_at(self._family, coefficients[self.usage.customer])
            yield policy, states.map(partial(_of_draw, draw))

    def predictions(self) -> Floats:
        """Shaped (draws, days): each day's usage, given the days before it and any pack bought."""
        usage, days = self.usage, np.diff(self.usage.customer_bounds)
        # Each customer has random numbers of their own, whoever else is there.
        keys = lots(usage.customers.index).tolist()
        rngs = [np.random.default_rng([self.seed, key]) for key in keys]
        draws = len(self.coefficients)
        numbers = np.hstack([rng.random((n, draws)).T for rng, n in zip(rngs, days, strict=True)])
        predicted = np.empty(numbers.shape)
        for draw, (policy, state) in enumerate(self._policies()):
            taken = state.with_pack(state.option_of(usage.bought))
            predicted[draw] = policy.day(taken, numbers[draw]).usage
        return predicted


def _of_draw(draw: int, values: Floats) -> Floats:
    """Only a policy's memory differs from draw to draw."""
    return values[draw] if values.ndim > 1 else values


def batches(
    result: Result, usage: DailyStates, draws: Places, seed: int, progress: bool
) -> Iterator[Batch]:
    """`usage` is in the fit's unit, with its customers completed."""
    whole, is_scored = result.family.with_history(usage, result.usage)
    size = result.family.budget.scored_at_once
    count = len(usage.customers)
    for first in track(range(0, count, size), "Scoring", progress):
        places = np.arange(first, min(first + size, count))
        part = usage.of_customers(places)
        rng = np.random.default_rng(seed)  # the same for every batch
        coefficients = estimates.coefficients(result, part.customers, draws, rng)
        scored = is_scored[rows_of_runs(whole.customer_bounds, places)]
        yield Batch(result, part, coefficients, whole.of_customers(places), scored, seed)
