"""Fitting the `real` policy, and fitting it again on other days."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayes_irl.inference.engine import methods
from bayes_irl.inference.engine.correction import corrected
from bayes_irl.inference.engine.draws import Draws, gaussian_draws
from bayes_irl.inference.engine.methods import Sampled
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.real import evidence, posterior
from bayes_irl.inference.real.evidence import Evidence
from bayes_irl.inference.real.kind_search import among_kinds
from bayes_irl.inference.real.layout import MAX_DATES, Layout
from bayes_irl.inference.real.newcomers import Newcomers
from bayes_irl.inference.real.posterior import Reporter
from bayes_irl.inference.real.problem import MINOR, Problem
from bayes_irl.inference.result import Result, Settings, with_customers
from bayes_irl.inference.screening import to_fit
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.regimes import as_they_are_now

_MOST_CUSTOMERS, _MOST_CELLS = 3000, 1_000_000  # and customers × dates, which bound the memory
_ACCEPT = 0.8


def population_sample(usage: DailyStates) -> DailyStates:
    """A fixed random sample of the customers, if they are more than the population needs.

    It has their days since any late start.
    """
    usage = as_they_are_now(usage)
    dates = min(usage.days["date"].nunique(), MAX_DATES)
    most = min(_MOST_CUSTOMERS, _MOST_CELLS // max(dates, 1))
    if len(usage.customers) <= most:
        return usage
    return usage.of_customers(np.sort(np.argsort(lots(usage.customers.index))[:most]))


def searched(spec: Specification, usage: DailyStates, progress: bool) -> Evidence:
    """Customers are sorted into kinds only if they respond: otherwise the kinds are all alike."""
    problem = Problem.of(spec, usage)
    plain = Evidence(problem, search(problem.start(), progress))
    if spec.foresight != "fit" or Core.sensitivity in problem.layout.fixed:
        return plain
    return among_kinds(plain, progress)


def fit(
    spec: Specification,
    usage: DailyStates,
    set_apart: Mapping[str, str],
    settings: Settings,
    rng: np.random.Generator,
) -> Sampled:
    """The population comes from a sample of the others, and the rest are then given it."""
    described = to_fit(usage, set_apart)
    sample = population_sample(described)
    mode = searched(spec, sample, settings.progress)
    correction = corrected(mode.fitted, settings.progress)
    found, layout = Evidence(mode.problem, correction.fitted, mode), mode.problem.layout
    target = methods.Target(
        partial(_dataset, spec, mode.problem, found.misfit_sd, rng.spawn(1)[0]),
        _ACCEPT,
        approximate=[own.name for own in MINOR],
        effect_labels=layout.effect_labels,
        group_labels=[f"customer {label!r}" for label in sample.customers.index],
    )
    groups, diagnostics = methods.sampled(correction, target, settings, rng)
    others = Newcomers(spec, groups["posterior"], int(rng.integers(2**62)), settings.progress)
    groups["posterior"] = with_customers(
        groups["posterior"], usage, partial(others, set_apart=set_apart)
    )
    diagnostics |= evidence.diagnostics(found, "eta" in spec.names)
    if spec.foresight == "fit":  # the kinds were tried if this test found anything
        diagnostics.pop("planning", None)
    if len(sample.customers) < len(described.customers):
        diagnostics["population_from"] = len(sample.customers)
    return Sampled(groups, diagnostics)


def _dataset(
    spec: Specification, problem: Problem, misfit_sd: float, rng: np.random.Generator, draws: Draws
) -> xr.Dataset:
    count = len(draws.population.shared)
    misfit = misfit_sd * rng.standard_normal(count) * (count > 1)
    has_eta, seeks_planners = "eta" in spec.names, spec.foresight == "fit"
    reporter = Reporter(problem.layout, draws.population, misfit, has_eta, seeks_planners)
    by_customer = reporter.tables(problem.design, draws.groups)
    return posterior.dataset(reporter, by_customer, problem.usage.customers.index, draws.chains)


def searched_again(earlier: Result, spec: Specification, usage: DailyStates) -> Evidence:
    """On other days, from the earlier population: nothing of a customer's own days carries over.

    It keeps the kinds of customer, unless `spec` has another foresight.
    """
    reporter = Reporter.of(earlier.groups["posterior"])
    layout, population = reporter.layout, reporter.population.mean()
    fresh = Layout.of(spec, RealFamily(spec.all_terms), usage)
    shocks = [reporter.mean_shocks.get(date, 0.0) for date in fresh.dates]
    shared = np.append(population.shared[: layout.effects.count], shocks)
    layout, population = replace(layout, dates=fresh.dates), population._replace(shared=shared)
    if spec.foresight != "fit":
        layout = replace(layout, kinds=fresh.kinds)
        population = population._replace(shares=np.ones(1))
    problem = Problem.of(spec, usage, layout)
    return Evidence(problem, search(problem.start(population), False))


def refit(
    earlier: Result, spec: Specification, usage: DailyStates, draws: int, rng: np.random.Generator
) -> Sampled:
    """Without the correction. Who is set apart, and the error from misfit, are as before."""
    is_described = ~usage.customers.index.isin(list(earlier.set_apart))
    described = as_they_are_now(to_fit(usage, earlier.set_apart if is_described.any() else {}))
    found = searched_again(earlier, spec, described)
    misfit_sd = earlier.diagnostics.get("response", {}).get("allowance", 0.0)
    dataset = _dataset(
        spec, found.problem, misfit_sd, rng, gaussian_draws(found.fitted, draws, rng)
    )
    others = partial(
        Newcomers(spec, dataset, int(rng.integers(2**62))), set_apart=earlier.set_apart
    )
    diagnostics = {"mode_found": found.fitted.converged}
    return Sampled({"posterior": with_customers(dataset, usage, others)}, diagnostics)
