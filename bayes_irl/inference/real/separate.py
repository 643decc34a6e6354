"""What each customer's own days say of their main coefficients, without the population's pull."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask
from bayes_irl.inference.real.layout import PLANNER, REACTOR, Kind
from bayes_irl.inference.real.posterior import Reporter, coefficients_for
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.result import Result
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.usage.daily import DailyStates

_MAIN = {
    "scale": Core.scale,
    "variation": Core.variation,
    "idle": Core.idle,
    "eta": Core.sensitivity,
}
_DRAWS = 100
_WIDEST = 3.0  # the sd, in a coordinate, of an estimate from days that say nothing


@dataclass(frozen=True)
class Separate:
    problem: Problem
    names: list[str]
    x: Floats  # each customer's mean coordinates
    typical: Floats  # the population's
    shocks: Floats
    kinds: dict[Kind, Mask]  # who is taken to be of each

    @classmethod
    def of(cls, result: Result, usage: DailyStates) -> "Separate":
        posterior = result.groups["posterior"]
        reporter = Reporter.of(posterior)
        layout, shared = reporter.layout, reporter.population.shared.mean(axis=0)
        picks = np.unique(np.linspace(0, len(reporter.error) - 1, _DRAWS).astype(np.int64))
        draws = coefficients_for(posterior, usage.customers, picks, np.random.default_rng(0))
        problem = Problem.of(result.model, usage, layout)
        kinds = {layout.kinds[0]: np.ones(len(usage.customers), bool)}
        if len(layout.kinds) > 1:
            plans = draws[..., problem.family.names.index("foresight")].mean(axis=0) > 0.5
            kinds = {PLANNER: plans, REACTOR: ~plans}
        return cls(
            problem,
            [name for name in _MAIN if name in posterior],
            layout.coordinates_of(draws.mean(axis=0)),
            layout.means(shared, layout.typical[None])[0],
            problem.shocks(shared),
            kinds,
        )

    @cached_property
    def _estimates(self) -> tuple[Floats, Floats]:
        """One step from each customer's mean, and its sd. Both are shaped (customers, all)."""
        score, information = np.empty((2, *self.x.shape))
        for kind, who in self.kinds.items():
            if who.any():
                own = self.problem.likelihood.sites(
                    self.x[who], self.shocks, kind, np.flatnonzero(who), with_dates=False
                )
                score[who], information[who] = own.score, np.einsum("cii->ci", own.information)
        variance = 1 / (information + _WIDEST**-2)
        return self.x + score * variance, np.sqrt(variance)

    def reported(self, name: str, values: Floats) -> Floats:
        """The typical customer's coefficient, at these values of its coordinate."""
        x, layout = np.tile(self.typical, (*values.shape, 1)), self.problem.layout
        x[..., _MAIN[name]] = values
        found = layout.coefficients(x)[..., _MAIN[name]]
        if name == "eta":
            return found * self.problem.family.eta_per_sensitivity(
                layout.coefficients(self.typical)
            )
        return found

    def table(self) -> pd.DataFrame:
        (mean, sd), table = self._estimates, {}
        for name in self.names:
            for end, z in (("", 0.0), ("_lower", -1.96), ("_upper", 1.96)):
                table[name + end] = self.reported(name, (mean + z * sd)[:, _MAIN[name]])
        return pd.DataFrame(table, self.problem.usage.customers.index)

    def alike(self, name: str, replicas: int, rng: np.random.Generator) -> Floats:
        """The estimates that identical customers would have given: (replicas, customers)."""
        sd = self._estimates[1][:, _MAIN[name]]
        return self.reported(
            name, self.typical[_MAIN[name]] + rng.normal(0, sd, (replicas, len(sd)))
        )

    def pulls(self, name: str) -> tuple[Floats, float]:
        """Each cycle's score, were everyone typical in this, as a change in it × days; and it."""
        k, usage = _MAIN[name], self.problem.usage
        x = self.x.copy()
        x[:, k] = self.typical[k]
        owner, scores = usage.customer[usage.cycle_bounds[:-1]], np.zeros(usage.cycle_count)
        for kind, who in self.kinds.items():
            found = self.problem.likelihood.scores(x, self.shocks, kind, by_cycle=True)
            scores[who[owner]] = found.score[who[owner], k]
        information = (self._estimates[1][:, k] ** -2).sum() / len(usage)
        below, estimate, above = self.reported(name, self.typical[k] + np.array([-1e-4, 0, 1e-4]))
        return scores / information * (above - below) / 2e-4, float(estimate)
