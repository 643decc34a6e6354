"""What each customer's own days say of their main coefficients, without the population's pull."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.arrays import Floats, Mask, owners
from bayes_irl.inference.engine.sites import NO_DATES
from bayes_irl.inference.estimator import CustomerLikelihoods
from bayes_irl.inference.mode import Prior
from bayes_irl.inference.real.kinds import PLANNER, REACTOR, Kind, cued
from bayes_irl.inference.real.posterior import Reporter, coefficients_for
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.usage.daily import DailyStates

MAIN = {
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
    kinds: dict[Kind, Mask]  # who is taken to be of each

    @classmethod
    def of(cls, spec: Specification, posterior: xr.Dataset, usage: DailyStates) -> "Separate":
        reporter = Reporter.of(posterior)
        layout, shared = reporter.layout, reporter.population.shared.mean(axis=0)
        picks = np.unique(np.linspace(0, len(reporter.misfit) - 1, _DRAWS).astype(np.int64))
        draws = coefficients_for(posterior, usage.customers, picks, np.random.default_rng(0))
        problem = Problem.of(spec, usage, layout, reporter.mean_shocks)
        kinds = {layout.kinds[0]: np.ones(len(usage.customers), bool)}
        if len(layout.kinds) > 1:
            named = dict(zip(RealFamily(spec.all_terms).names, draws.T, strict=True))
            kinds = {PLANNER: named["foresight"].mean(axis=1) > 0.5}
            for number, cue in enumerate(layout.cues, 1):
                kinds[cued(cue)] = (named["cue"] == number).mean(axis=1) > 0.5
            kinds[REACTOR] = ~np.any(list(kinds.values()), axis=0)
        return cls(
            problem,
            [name for name, k in MAIN.items() if name in posterior and k not in layout.fixed],
            layout.coordinates_of(draws.mean(axis=0)),
            layout.typical_point(shared),
            kinds,
        )

    @cached_property
    def _estimates(self) -> tuple[Floats, Floats]:
        """One step from each customer's mean, and its sd. Both are shaped (customers, all)."""
        score, information = np.empty((2, *self.x.shape))
        for kind, who in self.kinds.items():
            if who.any():
                likelihood = self.problem.of_kind(kind).of_groups(np.flatnonzero(who))
                own = likelihood.sites(self.x[who], NO_DATES)
                score[who], information[who] = own.score, np.einsum("cii->ci", own.information)
        variance = 1 / (information + _WIDEST**-2)
        return self.x + score * variance, np.sqrt(variance)

    def reported(self, name: str, values: Floats) -> Floats:
        """The typical customer's coefficient, at these values of its coordinate."""
        x, layout = np.tile(self.typical, (*values.shape, 1)), self.problem.layout
        x[..., MAIN[name]] = values
        found = layout.coefficients(x)[..., MAIN[name]]
        if name == "eta":
            return found * RealFamily.eta_per_sensitivity(layout.coefficients(self.typical))
        return found

    def table(self) -> pd.DataFrame:
        (mean, sd), table = self._estimates, {}
        for name in self.names:
            for end, z in (("", 0.0), ("_lower", -1.96), ("_upper", 1.96)):
                table[name + end] = self.reported(name, (mean + z * sd)[:, MAIN[name]])
        return pd.DataFrame(table, self.problem.usage.customers.index)

    def alike(self, replicas: int, rng: np.random.Generator) -> dict[str, Floats]:
        sd = self._estimates[1]
        points = self.typical + sd * rng.standard_normal((replicas, *sd.shape))
        return {name: self.reported(name, points[..., MAIN[name]]) for name in self.names}

    def likelihoods(self) -> CustomerLikelihoods:
        """Gaussians about these estimates."""
        places = [MAIN[name] for name in self.names]
        mean, sd = (own[:, places] for own in self._estimates)
        information = sd[..., None] ** -2 * np.eye(len(places))

        def derivatives(point: Floats, order: int) -> tuple[Floats, Floats, Floats]:
            gaps = (mean - point) / sd
            return -0.5 * (gaps**2).sum(axis=1), gaps / sd, information

        def coefficients(points: Floats) -> pd.DataFrame:
            pairs = zip(self.names, points.T, strict=True)
            return pd.DataFrame({name: self.reported(name, values) for name, values in pairs})

        prior = Prior.gaussian(self.typical[places], np.full(len(places), _WIDEST))
        return CustomerLikelihoods(derivatives, prior, prior.center, coefficients)

    def pulls(self, name: str) -> tuple[Floats, float]:
        """Each cycle's score, were everyone typical in this, as a change in it × days; and it."""
        k, usage = MAIN[name], self.problem.usage
        x = self.x.copy()
        x[:, k] = self.typical[k]
        owner, scores = usage.customer[usage.cycle_bounds[:-1]], np.zeros(usage.cycle_count)
        for kind, who in self.kinds.items():
            likelihood = self.problem.of_kind(kind)
            by_cycle, _ = likelihood.scores_by_row(x, NO_DATES, owners(usage.cycle_bounds))
            scores[who[owner]] = by_cycle[who[owner], k]
        information = (self._estimates[1][:, k] ** -2).sum() / len(usage)
        below, estimate, above = self.reported(name, self.typical[k] + np.array([-1e-4, 0, 1e-4]))
        return scores / information * (above - below) / 2e-4, float(estimate)
