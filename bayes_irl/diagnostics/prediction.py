"""Cycles that follow the record: the paths that each customer's usage may take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, bounds_of
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.inference import estimates
from bayes_irl.inference.levels.outlook import Levels
from bayes_irl.inference.levels.shared import mirrored
from bayes_irl.inference.result import Result
from bayes_irl.policy.ahead import Paths
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.progress import track
from bayes_irl.seeds import key_of
from bayes_irl.tariffs.bill import Bills
from bayes_irl.tariffs.traits import only_charges
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.future import Future
from bayes_irl.usage.regimes import days_dormant

DRAWS, PATHS = 50, 8  # of the posterior, and for each draw
_AT_ONCE = 2**21  # days × paths
BATCH = 400  # customers
_FOR_GOOD = 1 / 3  # a guess between holiday homes, which all come back, and unused phones
_FOR_THE_SEASON = 1_000_000  # days


class Cycles(NamedTuple):
    """Shaped (..., rows)."""

    usage: Floats
    bill: Floats
    run_out: Floats


def outcomes(bills: Bills) -> Cycles:
    return Cycles(bills.usage, bills.total, 1.0 * (bills.run_out_day > 0))


@dataclass(frozen=True)
class Prospect:
    """What all customers' paths share. `levels` is None for a policy that has no level."""

    family: PolicyFamily
    levels: Levels | None
    count: int  # of paths, which is even
    seed: int

    @classmethod
    def of(
        cls, result: Result, given: tuple[str, ...], until: int, count: int, seed: int
    ) -> "Prospect":
        """Up to the time `until`, with these covariates `given`."""
        family, rng = result.family, np.random.default_rng(seed)
        if not family.has_level:
            return cls(family, None, count, seed)
        usage = some_customers(result.usage, rng, _FOR_THE_SEASON)
        draw = posterior_draws(result, usage, 1, rng)
        return cls(family, Levels.of(family, usage, draw, given, until, count, rng), count, seed)

    def paths(self, future: Future, past: DailyStates, coefficients: Floats) -> Paths:
        """`past` has the days of the future's customers, and `coefficients` draws of theirs.

        A customer's luck does not depend on who else is there.
        """
        record = future.record
        numbers = np.empty((self.count, len(record.usage)))
        normal = np.zeros((self.count // 2, len(record.ids), future.turn.max() + 2))
        waits = np.empty((self.count, len(record.ids)))
        days, cycles = bounds_of(np.bincount(record.customer)), np.bincount(record.cycles.customer)
        for k, name in enumerate(record.ids):
            rng = np.random.default_rng([self.seed, key_of(name)])
            waits[:, k] = (rng.permutation(self.count) + rng.random()) / self.count
            own = rng.standard_normal((cycles[k] + 1, self.count // 2)).T
            normal[:, k, -1], normal[:, k, : cycles[k]] = own[:, 0], own[:, 1:]
            numbers[:, days[k] : days[k + 1]] = rng.random((self.count, days[k + 1] - days[k]))
        wanted = None
        if self.levels:
            wanted = self.levels.wanted(future, past, coefficients, mirrored(normal))
        by_path = coefficients.repeat(self.count // len(coefficients), axis=0)
        is_awake, memory = _is_awake(future, past, waits), self.family.memory_after(past)
        return Paths(self.family, future, by_path, numbers, wanted, is_awake, memory)

    def batches(self, future: Future, most: int = BATCH) -> list[Future]:
        """Of few enough customers for their paths to be in hand at once."""
        load = np.bincount(future.record.customer) * self.count / _AT_ONCE
        batch = np.floor(np.cumsum(load.clip(1 / most)))
        edges = [0, *np.flatnonzero(np.diff(batch)) + 1, len(load)]
        return [future.of_customers(*ends) for ends in pairwise(edges)]


def some_customers(usage: DailyStates, rng: np.random.Generator, days: int) -> DailyStates:
    """At random, with about so many days in all."""
    if len(usage) <= days:
        return usage
    order = rng.permutation(len(usage.customers))
    lengths = np.diff(usage.customer_bounds)[order]
    return usage.of_customers(np.sort(order[np.cumsum(lengths) - lengths < days]))


def posterior_draws(
    result: Result, usage: DailyStates, count: int, rng: np.random.Generator
) -> Floats:
    """Of these customers. A level and a price that is not credibly heeded leave usage as it is."""
    picks: Places = np.resize(estimates.picks(result, count), count)
    draws, family = estimates.coefficients(result, usage.customers, picks, rng), result.family
    is_credible = result.diagnostics.get("price_response") in ("positive", ASSUMED)
    if family.has_level and not is_credible and all(map(only_charges, usage.used_plans)):
        return family.with_eta(draws, 0.0)
    return draws


def predict(
    result: Result,
    future: Future,
    rng: np.random.Generator,
    progress: bool,
    changed: Callable[[Floats], Floats] | None = None,
) -> Iterator[Paths]:
    """DRAWS × PATHS of them, a batch of customers at a time, with any `changed` coefficients."""
    until, seed = int(future.record.cycles.renewal.max()), int(rng.integers(2**62))
    prospect = Prospect.of(result, future.given, until, DRAWS * PATHS, seed)
    for batch in track(prospect.batches(future), "Forecasting", progress):
        past = result.usage.of_customers(result.usage.customers.index.get_indexer(batch.record.ids))
        draws = posterior_draws(result, past, DRAWS, rng)
        yield prospect.paths(batch, past, changed(draws) if changed else draws)


def _is_awake(future: Future, past: DailyStates, waits: Floats) -> Mask:
    """By path and day, from uniform numbers. Of those who have stopped, some have done so for good.
    The others are as likely as not to stay so for as long again."""
    record, dormant = future.record, days_dormant(past)
    if not dormant.any():
        return np.ones((1, 1), bool)
    since = (record.time - past.times[past.customer_bounds[1:] - 1][record.customer]).clip(1)
    odds = (1 - waits) / (waits - _FOR_GOOD).clip(1e-12)
    return np.asarray(since > (dormant * odds)[:, record.customer])
