"""The paper's model behind the `Estimator` interface."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.inference.engine.correction import corrected
from bayes_irl.inference.engine.methods import Sampled
from bayes_irl.inference.estimator import CustomerLikelihoods, Estimated, PriceEffect, Source
from bayes_irl.inference.mode import Prior
from bayes_irl.inference.paper import fitting
from bayes_irl.inference.paper.elasticity import slowdown
from bayes_irl.inference.paper.hierarchy import searched
from bayes_irl.inference.paper.newcomers import Newcomers
from bayes_irl.inference.paper.posterior import coefficients_for
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.inference.paper.separate import Separate
from bayes_irl.inference.paper.structure import Structure
from bayes_irl.inference.result import PRIOR_DRAWS, Result, Settings, density_of, held_up
from bayes_irl.inference.screening import Screen
from bayes_irl.inference.specification import Specification
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.daily import DailyStates

T = TypeVar("T")


class PaperEstimator:
    default_method = "nuts"
    chances = ()
    reported = coefficients = staticmethod(coefficients_for)

    def screen(self, spec: Specification, usage: DailyStates) -> Screen:
        return Screen.of(usage, spec.levels)

    def fit(
        self,
        spec: Specification,
        source: Source,
        settings: Settings,
        rng: np.random.Generator,
        compress: bool,
    ) -> Estimated:
        usage = source.sample if isinstance(source, Partitions) else source
        problem = Problem.of(spec, source, compress, settings.progress)
        is_from_sample = usage.is_sample and problem.whole is None
        return Estimated(fitting.fit(problem, usage, settings, rng), is_from_sample)

    def build(self, spec: Specification, source: Source) -> Any:
        compress = isinstance(source, Partitions)
        return fitting.build(Problem.of(spec, source, compress, progress=False))

    def refit(
        self,
        earlier: Result,
        spec: Specification,
        usage: DailyStates,
        draws: int,
        rng: np.random.Generator,
    ) -> Sampled:
        settings = Settings("laplace", draws=draws, chains=1, progress=False)
        return self.fit(spec, usage, settings, rng, compress=True).sampled

    def newcomers(self, result: Result, posterior: xr.Dataset, seed: int) -> Newcomers:
        return Newcomers(
            result.model, Problem(result.model, result.described).scales, posterior, seed
        )

    def assumer(self, spec: Specification) -> Callable[[Result, float, float], Result]:
        raise InputError(
            "An assumed elasticity is for the `real` model. Fit that, or give this one an eta: "
            "as a prior, or with eta= in a comparison."
        )

    def elasticity(self, result: Result, eta: Floats) -> Floats:
        typical = {
            name: float(result.groups["posterior"][name].mean()) for name in result.family.names
        }
        found = slowdown(result, typical | {"eta": eta})
        return found.elasticity if found else eta * np.nan

    def throttle_cost(self, posterior: xr.Dataset) -> xr.DataArray:
        eta = posterior["eta"].to_numpy()
        return posterior["throttle"] / held_up(eta.ravel()).reshape(eta.shape)

    def prior_densities(
        self, result: Result, rng: np.random.Generator
    ) -> dict[str, Callable[[Floats], Floats]]:
        problem, names = Problem(result.model, result.described), result.model.names
        densities: dict[str, Callable[[Floats], Floats]] = {
            name: partial(_stated_density, problem.prior, k) for k, name in enumerate(names)
        }
        if problem.spec.by:  # its default prior is on its coordinates, so draws carry it over
            structure = Structure.of(problem)
            prior = structure.population_prior
            points = rng.normal(prior.center, prior.scale, (PRIOR_DRAWS, len(names)))
            draws = structure.layout.chart(points)
            for k in np.flatnonzero(problem.stated.precision == 0):
                densities[names[k]] = partial(density_of, draws[:, k])
        return densities

    def price_effect(self, result: Result, usage: DailyStates) -> PriceEffect:
        spec = replace(result.model, vary=None, predictors=())
        problem, k = Problem(spec, usage), spec.names.index("eta")
        if spec.by:
            structure = Structure.of(problem)
            fitted = corrected(searched(structure, False), False).fitted
            mean, sd = fitting.typical(structure, fitted)
            log_likelihood = structure.likelihood.derivatives(fitted.sites[0].point, 0).value.sum()
        else:
            mean, sd = problem.mode.point, problem.mode.sd
            (log_likelihood,) = problem.likelihood.value(mean)
        if "eta" in problem.unidentified:
            return PriceEffect(np.nan, np.nan, log_likelihood)
        return PriceEffect(mean[k], sd[k], log_likelihood)

    def separate(self, result: Result, usage: DailyStates) -> Separate:
        return Separate.of(result.model, usage)

    def cycle_pulls(
        self, result: Result, test: Callable[[DailyStates, Floats], T], progress: bool
    ) -> tuple[dict[str, float], list[T]]:
        usage, whole = result.described, result.partitions
        in_parts = whole is not None or usage.part_count > 1
        spec = result.model.pooled
        problem = Problem(spec, usage, whole, in_parts, progress, set_apart=result.set_apart)
        mode, kept = problem.default_mode, ~np.isin(spec.names, list(problem.unidentified))
        to_pulls = mode.covariance[:, kept] * problem.scales.totals.days
        tested = problem.by_part(_tested, test, mode.point, to_pulls, label="Shuffling")
        return pd.Series(mode.point, spec.names)[kept].to_dict(), tested

    def pooled_estimate(self, spec: Specification, usage: DailyStates) -> pd.DataFrame:
        mode, unidentified = Problem(spec, usage).estimate()
        table = pd.DataFrame({"mean": mode.point, "sd": mode.sd}, spec.names)
        table[table.index.isin(list(unidentified)) | (not mode.converged)] = np.nan
        return table

    def customer_likelihoods(
        self, spec: Specification, usage: DailyStates, progress: bool
    ) -> CustomerLikelihoods:
        problem = Problem(spec.pooled.for_usage(usage), usage)
        return CustomerLikelihoods(
            lambda point, order: problem.likelihood.derivatives(
                point, usage.customer_bounds, order
            ),
            problem.prior,
            problem.mode.point,
            lambda points: pd.DataFrame(points, columns=problem.spec.names),
        )


def _tested(
    part: Problem, test: Callable[[DailyStates, Floats], T], point: Floats, to_pulls: Floats
) -> T:
    scores = part.likelihood.derivatives(point, part.usage.cycle_bounds, order=1).gradient
    return test(part.usage, scores @ to_pulls)


def _stated_density(prior: Prior, k: int, x: Floats) -> Floats:
    law = (stats.laplace if prior.sharp[k] else stats.norm)(prior.center[k], prior.scale[k])
    return np.where(x < prior.lower[k], 0, law.pdf(x) / law.sf(prior.lower[k]))
