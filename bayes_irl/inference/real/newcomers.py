"""Customers' own coefficients from their days, given a population that is already fitted."""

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
from bayes_irl.threads import in_threads, one_blas_thread
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.doubt import without_doubt

_BATCH = 250  # customers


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
    def __call__(self, usage: DailyStates) -> Floats:
        """Shaped (draws, customers, columns), with a draw for each of the population's."""
        everyone = np.arange(len(usage.customers))
        batches = [usage.of_customers(own) for own in np.split(everyone, everyone[_BATCH::_BATCH])]
        return np.hstack(
            in_threads(self._of_batch, batches, "Customers" if self.progress else None)
        )

    def _of_batch(self, usage: DailyStates) -> Floats:
        reporter = self._reporter
        layout, population, mean = reporter.layout, reporter.population, reporter.population.mean()
        problem = Problem.of(self.spec, without_doubt(usage), layout, reporter.mean_shocks)
        hierarchy = problem.hierarchy
        spreads = np.sqrt(np.exp(2 * population.hyper[:, : len(layout.varying)]).mean(axis=0))
        given = GivenPopulation(
            hierarchy.kinds,
            hierarchy.keys,
            hierarchy.means(mean.shared),
            hierarchy.spreads.varying,
            np.diag(spreads),
            mean.shares,
            hierarchy.longest_step,
        )
        gaussians = given.corrected(problem.first_points(mean.shared))

        def groups(some: slice) -> Groups:
            if len(population.shared) == 1:  # a point estimate
                return Groups(*(own[:, some] for own in gaussians.likeliest(mean.shares)))
            means = layout.effects.means(population.shared, problem.design[some])
            return gaussians.draws(some, means, population.shares, None, self.seed)

        return reporter.tables(problem.design, groups)
