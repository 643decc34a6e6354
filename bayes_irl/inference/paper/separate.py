"""What each customer's own days say of their coefficients, without the population's pull."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.elimination import Conditionals
from bayes_irl.inference.engine.groups import GivenPopulation
from bayes_irl.inference.engine.sites import NO_DATES
from bayes_irl.inference.paper.coordinates import BETA, MU
from bayes_irl.inference.paper.hierarchy import around_a_plain_group, first_guess
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.inference.paper.structure import Structure
from bayes_irl.inference.result import with_intervals
from bayes_irl.inference.specification import Specification
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.doubt import without_doubt

_WIDEST_LOG = 4.0  # the prior sd of the log scale and the log shape
_SETTLED = 0.03  # sds


@dataclass(frozen=True)
class Separate:
    """Under priors that are wide enough only to keep the estimates finite."""

    structure: Structure
    given: GivenPopulation
    points: Floats
    roots: Floats  # of their covariances, which are root.T @ root

    @classmethod
    def of(cls, spec: Specification, usage: DailyStates) -> "Separate":
        spec = replace(spec, by="customer", vary=None, predictors=(), penalty=None, priors={})
        structure = Structure.of(Problem(spec, without_doubt(usage)))
        sd = structure.population_prior.scale.copy()
        sd[[MU, BETA]] = _WIDEST_LOG
        given = around_a_plain_group(structure, np.arange(len(sd)), sd)
        modes = given.modes(first_guess(structure), _SETTLED)
        return cls(structure, given, modes.sites[0].point, modes.conditionals[0].root)

    def table(self) -> pd.DataFrame:
        chart, ids = self.structure.chart, self.structure.problem.usage.customers.index
        mean = chart(self.points)
        margin = 1.96 * np.linalg.norm(self.roots @ chart.jacobian(self.points), axis=1)
        return with_intervals(
            mean, mean - margin, mean + margin, ids, self.structure.layout.columns
        )

    def alike(self, replicas: int, rng: np.random.Generator) -> dict[str, Floats]:
        given, layout = self.given, self.structure.layout
        typical = np.median(self.points, axis=0) + 0 * self.points
        sites = self.structure.likelihood.sites(typical, NO_DATES).or_blank()
        roots = Conditionals.of(sites, given.means, given.varying, given.prior_root).root
        noise = rng.standard_normal((len(roots), replicas, layout.terms)) @ roots
        estimates = self.structure.chart(typical + noise.swapaxes(0, 1))
        return dict(zip(layout.columns, np.moveaxis(estimates, -1, 0), strict=True))
