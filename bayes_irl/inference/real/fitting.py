"""Fitting the `real` policy, and fitting it again on other days."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine import methods
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.correction import corrected
from bayes_irl.inference.engine.draws import Draws, gaussian_draws
from bayes_irl.inference.engine.hierarchy import Population
from bayes_irl.inference.engine.methods import Sampled
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.real import evidence, posterior
from bayes_irl.inference.real.evidence import Evidence
from bayes_irl.inference.real.layout import KINDS, MAX_DATES, PLANNER, Layout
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

_MOST_CUSTOMERS, _MOST_CELLS = 3000, 1_000_000  # and customers × dates, which bound the memory
_WARM_UP = 5  # rounds
_FIRST_RESPONSE = 0.5  # where the search among kinds starts, at least
_ACCEPT = 0.8


def population_sample(usage: DailyStates) -> DailyStates:
    """A fixed random sample of the customers, if they are more than the population needs."""
    dates = min(usage.days["date"].nunique(), MAX_DATES)
    most = min(_MOST_CUSTOMERS, _MOST_CELLS // max(dates, 1))
    if len(usage.customers) <= most:
        return usage
    return usage.of_customers(np.sort(np.argsort(lots(usage.customers.index))[:most]))


def searched(spec: Specification, usage: DailyStates, progress: bool) -> Evidence:
    """Customers are sorted into kinds only if they respond: otherwise the kinds are all alike."""
    problem = Problem.of(spec, usage)
    plain = Evidence(problem, search(problem.start(), progress))
    if spec.foresight != "fit" or "eta" in spec.without or plain.placebos.planning is None:
        return plain
    if not (plain.shows_response or plain.placebos.hints_at_planning):
        return plain
    mixed = among_kinds(plain, progress)
    is_capped_only = not plain.paying["customers"] and plain.placebos.hints_at_planning
    return mixed if mixed.shows_response or is_capped_only else plain


def among_kinds(plain: Evidence, progress: bool) -> Evidence:
    """A planner's level is well above their usage, which a search from the plain fit may never
    find. So all are first fitted as planners, and each kind starts from its own fit."""
    problem, layout = plain.problem.with_kinds(KINDS), plain.problem.layout
    response = layout.effect_labels.index(Core.sensitivity.name)

    names = Core.scale.name, Core.sensitivity.name
    is_of_kinds = np.isin(list(layout.spreads), names)  # the kinds explain much of these spreads

    def start(own: Problem, earlier: Population, points: Floats) -> Approximation:
        shared, kinds = earlier.shared.copy(), len(points)
        shared[response] = max(shared[response], _FIRST_RESPONSE)
        points[..., Core.sensitivity] = own.hierarchy.means(shared)[:, Core.sensitivity]
        hyper = np.where(is_of_kinds, layout.hyperprior.center, earlier.hyper)
        population = Population(shared, hyper, np.full(kinds, 1 / kinds))
        return Approximation.at(own.hierarchy, population, points)

    reacting, planners = plain.fitted, plain.problem.with_kinds((PLANNER,))
    first = start(planners, reacting.population, reacting.points.copy())
    planning = search(first, progress, rounds=_WARM_UP)
    better = max(planning, reacting, key=lambda fitted: fitted.log_evidence.sum())
    points = np.concatenate([(planning if kind == PLANNER else reacting).points for kind in KINDS])
    first = start(problem, better.population, points)
    return Evidence(problem, search(first, progress))


def fit(
    spec: Specification,
    described: DailyStates,
    usage: DailyStates,
    settings: Settings,
    rng: np.random.Generator,
) -> Sampled:
    """The population comes from those `described`, and the others in `usage` are then given it."""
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
    groups["posterior"] = with_customers(groups["posterior"], usage, others)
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
    described = to_fit(usage, earlier.set_apart if is_described.any() else {})
    found = searched_again(earlier, spec, described)
    misfit_sd = earlier.diagnostics.get("response", {}).get("allowance", 0.0)
    dataset = _dataset(
        spec, found.problem, misfit_sd, rng, gaussian_draws(found.fitted, draws, rng)
    )
    others = Newcomers(spec, dataset, int(rng.integers(2**62)))
    diagnostics = {"mode_found": found.fitted.converged}
    return Sampled({"posterior": with_customers(dataset, usage, others)}, diagnostics)
