"""How many draws and paths an answer gets, and the seed behind them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.errors import require_count
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.seeds import Seed, generator

_LEAST_A_DRAW = 20  # customers who are replayed under it, on average


@dataclass(frozen=True)
class Effort:
    draws: int
    paths: int  # for each draw
    level_paths: int  # at the posterior mean
    seed: int
    runs: int | None = None  # of the draws that each customer is replayed under, if not all

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        draws: int | None,
        paths: int | None,
        seed: Seed,
        many: bool = False,
    ) -> "Effort":
        """With `many`, a fit is applied to more customers than its own."""
        fit = cohort.fit
        units: float = cohort.fitted_units
        if many and fit and fit.is_per_customer:
            units = np.inf
        replayed_days: float = 0
        if many:
            replayed_days = np.inf
        elif fit and cohort.replays:
            replayed_days = len(fit.usage)

        if draws is None:
            draws = min(_default_draws(units, replayed_days), cohort.family.budget.pricing_draws)
        else:
            draws = require_count("draws", draws, least=40, most=10**4)
        if paths is None:
            paths = _default_paths(units)
        else:
            paths = require_count("paths", paths, least=8, most=2**14)
        level_paths = draws * paths * (1 if cohort.is_point else 0.2)
        return cls(
            draws=1 if cohort.is_point else draws,
            paths=_power_of_two(paths),
            level_paths=_power_of_two(level_paths),
            seed=int(generator(seed).integers(2**62)),
        )

    @property
    def replicates(self) -> int:
        """Independent scrambles, whose scatter measures the simulation error."""
        replicates = 4 if self.paths < 32 else 8
        return min(replicates, self.runs or replicates)

    def lighter(self, replays: bool = False) -> "Effort":
        """For searching."""
        return replace(
            self,
            draws=min(self.draws, 40 if replays else max(40, self.draws // 4)),
            paths=max(self.paths // 4, 8),
            level_paths=max(self.level_paths // 8, 64),
        )

    def thinned(self, cohort: Cohort, days: int) -> "Effort":
        """For a mean over many customers, at about the cost of replaying so many `days` in full.

        Each customer is replayed under some of the draws. The mean stays unbiased, and its
        interval grows.
        """
        customers = int((cohort.replayed >= 0).sum())
        if not customers:
            return self
        share = max(days / cohort.replayed_days.sum(), _LEAST_A_DRAW / customers)
        runs = max(math.ceil(share * self.draws), 2)  # one would show no scatter
        return replace(self, runs=runs) if runs < self.draws else self

    def draws_taken(self, key: int) -> Places:
        """Those that a unit is replayed under, once thinned."""
        return np.random.default_rng([self.seed, key, 2]).permutation(self.draws)[: self.runs]

    def multipliers(self, key: int, cycles: int, count: int) -> Floats:
        """A unit's standard normal numbers, centred, shaped (count, cycles), alike on any plan."""
        values = np.random.default_rng([self.seed, key, 1]).standard_normal((cycles, count)).T
        return np.asarray(values - values.mean(axis=0))


def _default_draws(units: float, replayed_days: float) -> int:
    if units <= 10 and not replayed_days:
        return 400
    if units <= 2000 and replayed_days <= 100_000:
        return 100
    return 40


def _default_paths(units: float) -> int:
    if units <= 10:
        return 128
    return 16 if units <= 2000 else 8


def _power_of_two(count: float) -> int:
    return int(2 ** np.ceil(np.log2(min(count, 2**20))))
