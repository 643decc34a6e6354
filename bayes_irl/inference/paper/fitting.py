"""The paper's model by each method: pooled, or as a hierarchy on the engine."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayes_irl.arrays import Floats, times
from bayes_irl.errors import InputError
from bayes_irl.inference.engine import methods
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.correction import corrected
from bayes_irl.inference.engine.draws import gaussian_draws
from bayes_irl.inference.engine.methods import Sampled
from bayes_irl.inference.paper import breakdown, laplace, posterior
from bayes_irl.inference.paper.boundary import at_boundary, mostly_exponential
from bayes_irl.inference.paper.hierarchy import searched
from bayes_irl.inference.paper.likelihood.sums import Passes
from bayes_irl.inference.paper.newcomers import Newcomers
from bayes_irl.inference.paper.posterior import pooled_posterior
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.inference.paper.score_tests import ScoreTests
from bayes_irl.inference.paper.structure import Structure
from bayes_irl.inference.result import DRAWS, TUNE, Settings, population_parameters, with_customers
from bayes_irl.policy.terms import FORESIGHT
from bayes_irl.usage.daily import DailyStates


def fit(
    problem: Problem, usage: DailyStates, settings: Settings, rng: np.random.Generator
) -> Sampled:
    """`usage` is the problem's, with the customers that it has set apart."""
    if settings.method == "nuts":
        _require_cheap_gradients(problem)
    try:
        groups, diagnostics = (_hierarchical if problem.spec.by else _pooled)(
            problem, settings, rng
        )
        if "customer" in problem.spec.levels:
            described, seed = groups["posterior"], int(rng.integers(2**62))
            others = Newcomers(problem.spec, problem.scales, described, seed)
            groups["posterior"] = with_customers(described, usage, others)
    except np.linalg.LinAlgError as error:
        raise InputError(breakdown.explain(problem)) from error
    if problem.family.foresight_place is not None:
        _add_foresight(groups, diagnostics)
    if problem.compressed.record:
        diagnostics["compression"] = problem.compressed.record
    return Sampled(groups, diagnostics)


def _require_cheap_gradients(problem: Problem) -> None:
    if isinstance(problem.sums, Passes):
        reason = problem.compressed.record.get("reason", "that was turned off")
        raise InputError(
            f"NUTS would read all the partitions at every step, as they are not compressed: "
            f"{reason}. Use the laplace method, which at this size is as good."
        )


def build(problem: Problem) -> Any:
    """The PyMC model. PyMC takes seconds to import, so only this and NUTS do."""
    from bayes_irl.inference.graph.hierarchical import hierarchical_model
    from bayes_irl.inference.graph.pooled import pooled_model

    _require_cheap_gradients(problem)
    if problem.spec.by:
        return hierarchical_model(structure := Structure.of(problem), searched(structure, False))
    return pooled_model(problem)


def _pooled(problem: Problem, settings: Settings, rng: np.random.Generator) -> Sampled:
    draws_each = settings.draws or DRAWS  # they take seconds, so fewer would save little
    settings = replace(settings, draws=draws_each, tune=settings.tune or TUNE)
    names, is_point = problem.spec.names, settings.method == "map"
    mode, unidentified = problem.estimate() if is_point else (problem.mode, problem.unidentified)
    tests = ScoreTests.of(problem, mode.point[None])
    diagnostics: dict[str, Any] = {
        "mode_found": mode.converged,
        "steps": mode.steps,
        "unidentified": unidentified,
        "beta_at_boundary": at_boundary(problem, mode),
        "inflation": tests.inflation(problem, mode.point > problem.prior.lower),
        "placebo": tests.false_responses(mode.absorbed),
        **_about_the_data(problem, tests, mode.absorbed),
    }
    if is_point:
        _add_eta(diagnostics, names, mode.point, mode.sd)
        return Sampled({"posterior": pooled_posterior(names, mode.point[None])}, diagnostics)
    if settings.method == "laplace":
        draws = laplace.gaussian_draws(mode, problem.prior, draws_each * settings.chains, rng)
        diagnostics["efficiency"] = laplace.efficiency(
            problem.sums, problem.prior, mode, draws, settings.progress
        )
        return Sampled({"posterior": pooled_posterior(names, draws)}, diagnostics)

    groups, health = _pooled_nuts(problem, settings, rng, _acceptance(problem, diagnostics))
    return Sampled(groups, diagnostics | health)


def _hierarchical(problem: Problem, settings: Settings, rng: np.random.Generator) -> Sampled:
    structure, names = Structure.of(problem), problem.spec.names
    mode = searched(structure, settings.progress)
    correction = corrected(mode, settings.progress)
    points = correction.fitted.sites[0].point
    coefficients = structure.chart(points)[:, : len(names)]
    tests = ScoreTests.of(problem, coefficients)
    jacobian = structure.chart.jacobian(points)[..., : len(names)]

    def absorbed(shared: Floats) -> float:
        return correction.fitted.variance_of(times(jacobian, shared))

    diagnostics: dict[str, Any] = {
        "unidentified": problem.unidentified,
        "beta_at_boundary": mostly_exponential(structure, coefficients),
        "inflation": tests.inflation(problem, np.ones(len(names))),
        "placebo": tests.false_responses(absorbed),
        **_about_the_data(problem, tests, absorbed),
    }
    if "customer" in problem.spec.levels:  # otherwise false responses may be mere differences
        diagnostics["allowance"] = tests.misfit_sd(diagnostics["placebo"])
    if settings.method == "map":
        _add_eta(diagnostics, names, *typical(structure, correction.fitted))
    level = structure.levels[-1]
    target = methods.Target(
        partial(posterior.posterior_of, structure),
        _acceptance(problem, diagnostics),
        approximate=[term.name for term in problem.family.tails],
        effect_labels=structure.layout.coordinates,
        group_labels=[f"{level.name} {label!r}" for label in level.labels],
    )
    groups, health = methods.sampled(correction, target, settings, rng)
    return Sampled(groups, diagnostics | health)


def typical(structure: Structure, fitted: Approximation) -> tuple[Floats, Floats]:
    """The mean and sd of the typical customer's coefficients, from fixed draws."""
    draws = posterior.typical(structure, gaussian_draws(fitted, DRAWS, np.random.default_rng(0)))
    return draws.mean(axis=0), draws.std(axis=0)


def _about_the_data(
    problem: Problem, tests: ScoreTests, absorb: Callable[[Floats], float]
) -> dict[str, Any]:
    totals = problem.scales.totals
    paying = {  # those with a charge beyond the fee
        "customers": int(totals.paying_customers),
        "cycles": int(totals.paying_cycles),
        "out_of": problem.usage.census.customers,
    }
    set_apart = dict(problem.set_apart)
    found = {"idle_runs": tests.has_idle_runs, "paying": paying, "set_apart": set_apart}
    if pacing := tests.pacing(absorb):
        found["planning"] = pacing
    return found


def _add_foresight(groups: dict[str, xr.Dataset], diagnostics: dict[str, Any]) -> None:
    """δ itself, beside its log odds."""
    draws, unidentified = groups["posterior"], diagnostics["unidentified"]
    groups["posterior"] = draws.assign(foresight=special.expit(draws[FORESIGHT.name]))
    if FORESIGHT.name in unidentified:
        diagnostics["unidentified"] = unidentified | {"foresight": unidentified[FORESIGHT.name]}


def _add_eta(diagnostics: dict[str, Any], names: list[str], mean: Floats, sd: Floats) -> None:
    if "eta" in names:
        k = names.index("eta")
        diagnostics["eta"] = mean[k] + 1.96 * sd[k] * np.array([-1, 0, 1])


def _acceptance(problem: Problem, diagnostics: dict[str, Any]) -> float:
    """Walls need short steps.

    A term never seen has a flat likelihood up to one, and at β's bound the normaliser explodes
    as a slope nears zero.
    """
    if not problem.scales.seen.all():
        return 0.97
    return 0.9 if diagnostics["beta_at_boundary"] else 0.8


def _pooled_nuts(
    problem: Problem, settings: Settings, rng: np.random.Generator, accept: float
) -> Sampled:
    from bayes_irl.inference.graph import chains, nuts
    from bayes_irl.inference.graph.ops import as_shared
    from bayes_irl.inference.graph.pooled import pooled_model

    model = pooled_model(problem, as_shared)
    constrained = nuts.constrainer(model)

    def dataset(points: Floats) -> xr.Dataset:
        coefficients = constrained(points)["coefficients"]
        return pooled_posterior(problem.spec.names, coefficients, settings.chains)

    def watched(points: Floats) -> xr.Dataset:
        return population_parameters(dataset(points))

    target = chains.Target(*nuts.log_density_and_gradient(model), watched)
    points, statistics, health = chains.sample(target, settings, rng, accept)
    return Sampled({"posterior": dataset(points), "sample_stats": statistics}, health)
