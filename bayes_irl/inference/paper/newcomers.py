"""Customers' own coefficients from their days, given a population that is already fitted."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.draws import batches
from bayes_irl.inference.paper.hierarchy import around_a_plain_group, first_guess
from bayes_irl.inference.paper.posterior import layout_of, parents_of
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.inference.paper.scales import Scales
from bayes_irl.inference.paper.structure import Level, Structure
from bayes_irl.inference.result import flat
from bayes_irl.inference.specification import Specification
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.doubt import without_doubt

_LEAST_SD = 1e-4


@dataclass(frozen=True)
class Newcomers:
    spec: Specification
    scales: Scales  # of the fit's data
    posterior: xr.Dataset
    seed: int

    def __call__(self, usage: DailyStates, set_apart: Collection[str] = ()) -> Floats:
        """Shaped (draws, customers, columns), with a draw for each of the population's."""
        layout, customers = layout_of(self.posterior), usage.customers
        spec, varying = replace(self.spec, by="customer"), np.array(layout.varying)
        problem = Problem(spec, without_doubt(usage), given_scales=self.scales)
        level = Level("customer", customers.index, np.zeros(len(customers), np.int64))
        structure = Structure(problem, layout, (level,))
        hypers = flat(self.posterior["hyper"])
        parents = parents_of(self.posterior, customers, np.arange(len(hypers)), self.seed)
        means = parents.mean(axis=0)
        # Doubt about a parent widens the prior. What is common to all, no customer is to move.
        doubt = (parents - means)[..., varying].transpose(1, 2, 0)
        parents[..., varying] = means[:, varying]
        roots = np.hstack([layout.roots(hyper)[-1][varying] for hyper in hypers])
        covariance = (roots @ roots.T + doubt @ doubt.mT) / len(hypers)
        root = np.linalg.cholesky(covariance + _LEAST_SD**2 * np.eye(len(varying)))
        given = around_a_plain_group(structure, varying, np.ones(layout.terms))
        gaussians = replace(given, means=means, prior_root=root).corrected(first_guess(structure))
        values, shares = np.empty((*parents.shape[:2], len(layout.columns))), np.ones((1, 1))
        for some in batches(len(customers)):
            groups = gaussians.draws(some, parents[:, some], shares, None, self.seed)
            points = parents[:, some] + groups.deviations @ layout.selector.T
            values[:, some] = structure.chart.of_groups(some)(points)
        return values
