"""A fitted model on other data. The search starts from the fit, and keeps its kinds of customer."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_irl.inference.real import newcomers, posterior
from bayes_irl.inference.real.approximation import approximate, first_guess
from bayes_irl.inference.real.draws import individual_draws, population_draws
from bayes_irl.inference.real.elimination import Point
from bayes_irl.inference.real.layout import Layout
from bayes_irl.inference.real.posterior import Reporter
from bayes_irl.inference.real.problem import Problem, family_of
from bayes_irl.inference.result import Result
from bayes_irl.inference.screening import to_fit
from bayes_irl.inference.specification import Specification
from bayes_irl.usage.daily import DailyStates


class _Start(NamedTuple):
    problem: Problem
    point: Point


def _start(earlier: Result, spec: Specification, usage: DailyStates) -> _Start:
    """Only the population comes from the earlier fit: nothing of a customer's own days does."""
    reporter = Reporter.of(earlier.groups["posterior"])
    layout, point = reporter.layout, reporter.mean_point
    fresh = Layout.of(spec, family_of(spec), usage)
    shocks = dict(zip(layout.dates, point.shared[len(layout.effects.center) :], strict=True))
    own_shocks = [shocks.get(date, 0.0) for date in fresh.dates]
    point = replace(point, shared=np.append(point.shared[: len(layout.effects.center)], own_shocks))
    layout = replace(layout, dates=fresh.dates)
    if spec.foresight != "fit":
        layout, point = replace(layout, kinds=fresh.kinds), replace(point, shares=np.ones(1))
    problem = Problem.of(spec, usage, layout)
    return _Start(problem, first_guess(problem, point))


def refit(
    earlier: Result,
    spec: Specification,
    usage: DailyStates,
    draws: int,
    rng: np.random.Generator,
    progress: bool,
) -> Result:
    """Gaussian draws around the new mode, to simulate from. `spec` may differ in its foresight.

    Who is set apart, the allowance for misfit and the diagnostics are the earlier fit's.
    """
    is_described = ~usage.customers.index.isin(list(earlier.set_apart))
    described = to_fit(usage, earlier.set_apart if is_described.any() else {})
    fitted = approximate(*_start(earlier, spec, described), progress)
    population, seed = population_draws(fitted, draws, rng), int(rng.integers(2**62))
    allowance = earlier.diagnostics.get("response", {}).get("allowance", 0.0)
    error = allowance * rng.standard_normal(draws)
    has_eta, seeks_planners = "eta" in spec.names, spec.foresight == "fit"
    reporter = Reporter(fitted.problem.layout, population, error, has_eta, seeks_planners)
    draw = partial(individual_draws, fitted, population, seed=seed)

    counted = usage.customers.index.isin(described.customers.index)
    by_customer = np.empty((draws, len(counted), len(reporter.columns)), np.float32)
    by_customer[:, counted] = reporter.tables(fitted.problem.design, draw)
    if not counted.all():
        rest = usage.of_customers(np.flatnonzero(~counted))
        by_customer[:, ~counted] = newcomers.tables_given(spec, reporter, rest, seed)
    found = posterior.dataset(reporter, by_customer, usage.customers.index, counted, 1)
    return replace(
        earlier,
        model=spec,
        usage=usage,
        method="laplace",
        converged=fitted.converged,
        groups={"posterior": found},
        partitions=None,
    )
