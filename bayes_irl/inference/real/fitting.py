"""Fitting the flexible policy by each method, and what the data turn out to tell."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.inference.real import draws, evidence, newcomers, posterior, refining
from bayes_irl.inference.real.approximation import Approximation, approximate, first_guess
from bayes_irl.inference.real.averaging import corrected
from bayes_irl.inference.real.density import Density
from bayes_irl.inference.real.draws import Individuals
from bayes_irl.inference.real.elimination import Point
from bayes_irl.inference.real.evidence import Evidence
from bayes_irl.inference.real.layout import KINDS, MAX_DATES, PLANNER
from bayes_irl.inference.real.posterior import Reporter
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.result import DRAWS, Settings
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates

_MOST_CUSTOMERS, _MOST_CELLS = 3000, 1_000_000  # and customers × dates, for the population
_NUTS_DAYS = 600  # of one kind with no foresight: NUTS then takes a minute or two
DEPTH = 7  # of NUTS's trees; in whitened coordinates, longer paths add nothing
_WARM_UP = 8  # rounds
_FIRST_RESPONSE = 0.5  # where the search among kinds starts, at least


class Found(NamedTuple):
    method: str
    groups: dict[str, xr.Dataset]
    diagnostics: dict[str, Any]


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
    plain = Evidence(approximate(problem, first_guess(problem), progress))
    if spec.foresight != "fit" or "eta" in spec.without or plain.placebos.planning is None:
        return plain
    if not (plain.shows_response or plain.placebos.hints_at_planning):
        return plain
    mixed = Evidence(among_kinds(plain.fitted, progress))
    is_capped_only = not plain.paying["customers"] and plain.placebos.hints_at_planning
    return mixed if mixed.shows_response or is_capped_only else plain


def among_kinds(plain: Approximation, progress: bool) -> Approximation:
    """A planner's level is well above their usage, which a search from the plain fit may never
    find. So all are first fitted as planners, and each kind starts from its own fit."""
    layout, point = plain.problem.layout, plain.point
    shared, own = point.shared.copy(), point.own.copy()
    response = layout.effect_labels.index(Core.sensitivity.name)
    shared[response] = max(shared[response], _FIRST_RESPONSE)
    if Core.sensitivity in layout.varying:
        own[..., layout.varying.index(Core.sensitivity)] = 0
    log_spreads = first_guess(plain.problem).log_spreads
    start = Point(shared, log_spreads, own, point.shares)
    planning = approximate(plain.problem.with_kinds((PLANNER,)), start, progress, rounds=_WARM_UP)

    if planning.evidence.sum() > plain.evidence.sum():
        shared = planning.point.shared.copy()
    shared[response] = max(shared[response], _FIRST_RESPONSE)
    means = layout.means(shared, plain.problem.design)
    starts = [planning if kind == PLANNER else plain for kind in KINDS]
    x = np.array([one.problem.coordinates(one.point.shared, one.point.own[0]) for one in starts])
    x[..., Core.sensitivity] = means[:, Core.sensitivity]  # the kinds explain most of its spread
    shares = np.full(len(KINDS), 1 / len(KINDS))
    start = Point(shared, log_spreads, (x - means)[..., list(layout.varying)], shares)
    return approximate(plain.problem.with_kinds(KINDS), start, progress)


def refitted(spec: Specification, earlier: xr.Dataset, usage: DailyStates) -> Evidence:
    """The model of an earlier posterior on other data, starting from its population."""
    reporter = Reporter.of(earlier)
    problem = Problem.of(spec, usage, reporter.layout)
    return Evidence(approximate(problem, first_guess(problem, reporter.mean_point), False))


def fit(
    spec: Specification,
    described: DailyStates,
    usage: DailyStates,
    settings: Settings,
    rng: np.random.Generator,
) -> Found:
    """The population comes from those `described`, and the others in `usage` are then given it."""
    sample = population_sample(described)
    found = searched(spec, sample, settings.progress)
    errors: dict[str, Any] = {}
    if settings.method != "map":
        fitted, errors = corrected(found.fitted, rng, settings.progress)
        found = replace(found, fitted=fitted, mode=found)
    fitted = found.fitted
    method = settings.method or _suitable_method(fitted)
    diagnostics: dict[str, Any] = {"mode_found": fitted.converged, "steps": fitted.rounds}
    groups, chains, seed = {}, 1, int(rng.integers(2**62))
    if method == "map":
        population, individuals = draws.at_the_mode(fitted)
        draw = partial(_some, individuals)
    elif method == "nuts":
        density, chains = Density(fitted), settings.chains
        points, groups["sample_stats"], diagnostics = _run_nuts(density, settings, rng)
        population, individuals = density.draws(points, rng)
        draw = partial(_some, individuals)
    elif refining.is_affordable(fitted, settings):
        population, individuals, errors = refining.refined(fitted, settings, rng)
        diagnostics |= errors
        draw = partial(_some, individuals)
    else:
        diagnostics |= errors
        population = draws.population_draws(fitted, settings.draws or DRAWS, rng)
        draw = partial(draws.individual_draws, fitted, population, seed=seed)

    count = len(population.shared)
    error = found.allowance * rng.standard_normal(count) * (count > 1)
    has_eta, seeks_planners = "eta" in spec.names, spec.foresight == "fit"
    reporter = Reporter(fitted.problem.layout, population, error, has_eta, seeks_planners)
    by_customer = reporter.tables(fitted.problem.design[: len(sample.customers)], draw)
    is_known = usage.customers.index.isin(sample.customers.index)
    if not is_known.all():
        known, by_customer = (
            by_customer,
            np.empty((count, len(is_known), by_customer.shape[2]), "f4"),
        )
        rest = usage.of_customers(np.flatnonzero(~is_known))
        by_customer[:, is_known] = known
        by_customer[:, ~is_known] = newcomers.tables_given(
            spec, reporter, rest, seed, settings.progress
        )
    counted = usage.customers.index.isin(described.customers.index)
    groups["posterior"] = posterior.dataset(
        reporter, by_customer, usage.customers.index, counted, chains
    )
    diagnostics |= evidence.diagnostics(found, has_eta)
    if spec.foresight == "fit":  # the kinds were tried if this test found anything
        diagnostics.pop("planning", None)
    if len(sample.customers) < len(described.customers):
        diagnostics["population_from"] = len(sample.customers)
    if settings.method is None:
        diagnostics["method_chosen"] = True
    return Found(method, groups, diagnostics)


def _some(individuals: Individuals, who: slice) -> Individuals:
    return Individuals(individuals.own[:, who], individuals.kind[:, who])


def _suitable_method(fitted: Approximation) -> str:
    cost = sum(kind.cost for kind in fitted.problem.layout.kinds)
    return "nuts" if cost * len(fitted.problem.usage) <= _NUTS_DAYS else "laplace"


def _run_nuts(
    density: Density, settings: Settings, rng: np.random.Generator
) -> tuple[Floats, xr.Dataset, dict[str, Any]]:
    from bayes_irl.inference.graph import chains

    def watched(points: Floats) -> xr.Dataset:
        population = density.populations(points)
        shares = population.shares if population.shares.shape[1] > 1 else population.shares[:, :0]
        values = np.hstack([population.shared, population.log_spreads, shares])
        by_chain = values.reshape(settings.chains, -1, values.shape[1])
        return xr.Dataset({"all": (("chain", "draw", "k"), by_chain)})

    layout = density.fitted.problem.layout
    leading = len(layout.leading) + len(layout.varying) if layout.varying else 0
    target = chains.Target(density, density.size, watched, DEPTH, leading)
    return chains.sample(target, settings, rng, 0.8)
