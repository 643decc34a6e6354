"""The `real` model behind the `Estimator` interface."""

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
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.estimator import CustomerLikelihoods, Estimated, PriceEffect, Source
from bayes_irl.inference.real import assumption, fitting, posterior
from bayes_irl.inference.real.evidence import Evidence, why_no_eta
from bayes_irl.inference.real.kinds import KIND_NAMES
from bayes_irl.inference.real.newcomers import Newcomers
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.real.separate import MAIN, Separate
from bayes_irl.inference.result import PRIOR_DRAWS, Result, Settings, density_of, held_up
from bayes_irl.inference.screening import Screen, to_fit
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import CORE, Core
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.terms import as_terms
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.tariffs.traits import unit_prices
from bayes_irl.usage.daily import DailyStates

T = TypeVar("T")


class RealEstimator:
    default_method = "laplace"
    chances = KIND_NAMES
    reported = staticmethod(posterior.reported_for)
    coefficients = staticmethod(posterior.coefficients_for)
    refit = staticmethod(fitting.refit)

    def screen(self, spec: Specification, usage: DailyStates) -> Screen:
        return Screen.of(usage, spec.levels, allows_erratic=True)

    def fit(
        self,
        spec: Specification,
        source: Source,
        settings: Settings,
        rng: np.random.Generator,
        compress: bool,
    ) -> Estimated:
        usage = source.sample if isinstance(source, Partitions) else source
        set_apart = self.screen(spec, usage).reasons(usage)
        sampled = fitting.fit(spec, usage, set_apart, settings, rng)
        sampled.diagnostics["set_apart"] = set_apart
        return Estimated(sampled, usage.is_sample)

    def build(self, spec: Specification, source: Source) -> Any:
        from bayes_irl.inference.graph.real import real_model

        usage = source.sample if isinstance(source, Partitions) else source
        described = fitting.population_sample(
            to_fit(usage, self.screen(spec, usage).reasons(usage))
        )
        found = fitting.searched(spec.for_usage(usage), described, progress=False)
        return real_model(found.problem, found.fitted)

    def newcomers(self, result: Result, posterior: xr.Dataset, seed: int) -> Newcomers:
        return Newcomers(result.model, posterior, seed)

    def assumer(self, spec: Specification) -> Callable[[Result, float, float], Result]:
        if "eta" not in spec.names:
            raise InputError("This model has no eta, so it takes no elasticity. Fit one that has.")
        return assumption.assuming

    def elasticity(self, result: Result, eta: Floats) -> Floats:
        if not any(map(unit_prices, result.usage.charged_plans)):
            return eta * np.nan
        typical = np.array([result.groups["posterior"][name].mean() for name in CORE])
        sensitivity = eta / RealFamily.eta_per_sensitivity(typical)
        return assumption.paid_prices(result).elasticity(sensitivity)

    def throttle_cost(self, posterior: xr.Dataset) -> xr.DataArray:
        sensitivity = posterior["sensitivity"].to_numpy()
        response = held_up(sensitivity.ravel()).reshape(sensitivity.shape)
        throttle = posterior["throttle"]
        return throttle.copy(data=np.exp(throttle.to_numpy()) / response)

    def prior_densities(
        self, result: Result, rng: np.random.Generator
    ) -> dict[str, Callable[[Floats], Floats]]:
        layout = posterior.layout_of(result.groups["posterior"])
        center, sd = np.array([(own.center, own.sd) for own in layout.coordinates]).T
        draws = layout.named(rng.normal(center, sd, (PRIOR_DRAWS, len(sd))))
        stated = {name: stats.norm(*prior).pdf for name, prior in result.model.priors.items()}
        return {name: partial(density_of, values) for name, values in draws.items()} | stated

    def price_effect(self, result: Result, usage: DailyStates) -> PriceEffect:
        found = fitting.searched_again(result, result.model, usage)
        if not found.paying["customers"]:
            return PriceEffect(np.nan, np.nan, found.log_evidence)
        lower, eta, upper = found.eta(found.estimate(Core.sensitivity))
        return PriceEffect(eta, (upper - lower) / 3.92, found.log_evidence)

    def separate(self, result: Result, usage: DailyStates) -> Separate:
        return Separate.of(result.model, result.groups["posterior"], usage)

    def cycle_pulls(
        self, result: Result, test: Callable[[DailyStates, Floats], T], progress: bool
    ) -> tuple[dict[str, float], list[T]]:
        """Each parameter is tested with the customers' others at their own estimates."""
        usage = fitting.population_sample(result.described)
        separate, unknown = self.separate(result, usage), set(result.diagnostics["unidentified"])
        if "assumed" in result.diagnostics:
            unknown.add("eta")
        if usage.days["usage"].all():
            unknown.add("idle")
        by_name = {name: separate.pulls(name) for name in separate.names if name not in unknown}
        pulls = np.column_stack([own for own, _ in by_name.values()])
        return {name: estimate for name, (_, estimate) in by_name.items()}, [test(usage, pulls)]

    def pooled_estimate(self, spec: Specification, usage: DailyStates) -> pd.DataFrame:
        spec = spec.for_usage(usage)
        layout = replace(Problem.of(spec, usage).layout, dates=())  # simulated dates are all alike
        problem = Problem.of(spec, usage, layout)
        fitted = corrected(search(problem.start(), False), False).fitted
        extra = [term.name for term in as_terms(spec.terms)]
        names = [name for name in (*MAIN, "sensitivity", *extra) if name in spec.names]
        mean, jacobian = problem.typical(fitted.population.shared, names)
        sd = np.linalg.norm(jacobian @ fitted.system.root, axis=1)
        table = pd.DataFrame({"mean": mean, "sd": sd}, names)
        unknown = ["eta", "sensitivity"] if why_no_eta(Evidence(problem, fitted)) else []
        table[table.index.isin(unknown) | (not fitted.converged)] = np.nan
        return table

    def customer_likelihoods(
        self, spec: Specification, usage: DailyStates, progress: bool
    ) -> CustomerLikelihoods:
        """In the main coordinates, with each customer's others at their own estimates."""
        spec = replace(spec, by="customer", vary=None, predictors=()).for_usage(usage)
        settings, rng = Settings("map", progress=progress), np.random.default_rng(0)
        groups, _ = self.fit(spec, usage, settings, rng, compress=False).sampled
        return Separate.of(spec, groups["posterior"], usage).likelihoods()
