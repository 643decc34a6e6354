"""Customers' own coefficients from their days, given a population that is already fitted."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.draws import Groups
from bayes_irl.inference.engine.groups import GivenPopulation
from bayes_irl.inference.real.posterior import Reporter
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.policy.real.elasticity import mean_prices
from bayes_irl.threads import in_threads, one_blas_thread
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.doubt import without_doubt
from bayes_irl.usage.regimes import as_they_are_now

_BATCH = 250  # customers
# One who is set apart is not of the population, which so says next to nothing of these.
_ODD_SPREADS: dict[int, float] = {Core.scale: 3.0, Core.variation: 1.0}


@dataclass(frozen=True)
class Newcomers:
    spec: Specification
    posterior: xr.Dataset
    seed: int
    progress: bool = False

    @cached_property
    def _reporter(self) -> Reporter:
        return Reporter.of(self.posterior)

    @one_blas_thread()
    def __call__(self, usage: DailyStates, set_apart: Collection[str]) -> Floats:
        """Shaped (draws, customers, columns), with a draw for each of the population's."""
        everyone = np.arange(len(usage.customers))
        batches = np.split(everyone, everyone[_BATCH::_BATCH])
        label = "Customers" if self.progress else None
        return np.hstack(
            in_threads(
                lambda places: self._of_batch(usage.of_customers(places), set_apart), batches, label
            )
        )

    def _of_batch(self, usage: DailyStates, set_apart: Collection[str]) -> Floats:
        reporter = self._reporter
        layout, population, mean = reporter.layout, reporter.population, reporter.population.mean()
        usage = as_they_are_now(usage)
        problem = Problem.of(self.spec, without_doubt(usage), layout, reporter.mean_shocks)
        hierarchy = problem.hierarchy
        spreads = np.sqrt(np.exp(2 * population.hyper[:, : len(layout.varying)]).mean(axis=0))
        roots = np.diag(spreads)
        has_usage = usage.customer_means(usage.days["usage"].to_numpy()) > 0  # to show a level
        if (is_apart := usage.customers.index.isin(list(set_apart)) & has_usage).any():
            wide = [
                max(sd, _ODD_SPREADS.get(k, 0))
                for k, sd in zip(layout.varying, spreads, strict=True)
            ]
            roots = np.where(is_apart[:, None, None], np.diag(wide), roots)
        given = GivenPopulation(
            hierarchy.kinds,
            hierarchy.keys,
            hierarchy.means(mean.shared),
            hierarchy.spreads.varying,
            roots,
            mean.shares,
            hierarchy.longest_step,
        )
        gaussians = given.corrected(problem.first_points(mean.shared))

        def groups(some: slice) -> Groups:
            if len(population.shared) == 1:  # a point estimate
                return Groups(*(own[:, some] for own in gaussians.likeliest(mean.shares)))
            means = layout.effects.means(population.shared, problem.design[some])
            return gaussians.draws(some, means, population.shares, None, self.seed)

        prices = mean_prices(usage) if reporter.assumed else None
        return reporter.tables(problem.design, groups, prices)
