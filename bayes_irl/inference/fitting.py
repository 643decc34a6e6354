"""The three fitting methods, from a problem to a result."""

from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayes_irl import __version__
from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.inference import breakdown, laplace
from bayes_irl.inference.boundary import at_boundary, mostly_exponential
from bayes_irl.inference.hierarchy import newcomers, population
from bayes_irl.inference.hierarchy.approximation import Approximation, approximate
from bayes_irl.inference.hierarchy.correction import checked, corrected
from bayes_irl.inference.hierarchy.density import Density
from bayes_irl.inference.hierarchy.draws import center, drawn
from bayes_irl.inference.hierarchy.scaling import HyperScaling
from bayes_irl.inference.hierarchy.structure import Structure
from bayes_irl.inference.likelihood.sums import Passes
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.result import (
    DRAWS,
    TUNE,
    Settings,
    describe,
    population_parameters,
    posterior_of,
)
from bayes_irl.inference.score_tests import ScoreTests
from bayes_irl.policy.terms import FORESIGHT
from bayes_irl.seeds import Seed, generator, repeatable
from bayes_irl.usage.daily import DailyStates

Groups = dict[str, xr.Dataset]
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


class Estimation(NamedTuple):
    """What a method found, before any verdict on it."""

    method: str
    seed: int
    groups: Groups
    diagnostics: dict[str, Any]
    eta: Floats | None  # the lower end of its 95% interval, its mean and the upper end
    versions: dict[str, str]


def fit(problem: Problem, usage: DailyStates, settings: Settings, seed: Seed) -> Estimation:
    """`usage` is the problem's, with the customers that it has set apart."""
    method = settings.method or "nuts"
    settings = replace(settings, method=method)
    if method == "nuts":
        _require_cheap_gradients(problem)
    seed = repeatable(seed)
    run = _hierarchical if problem.spec.by else _pooled
    rng = generator(seed)
    try:
        groups, diagnostics = run(problem, settings, rng)
        if "customer" in problem.spec.levels:
            groups["posterior"] = newcomers.with_the_rest(
                problem.spec, problem.scales, groups["posterior"], usage, rng
            )
    except np.linalg.LinAlgError as error:
        raise InputError(breakdown.explain(problem)) from error
    if problem.family.foresight_place is not None:
        _add_foresight(groups, diagnostics)
    eta = diagnostics.pop("eta", None)
    if "eta" in problem.spec.names and settings.method != "map":
        found = describe(groups["posterior"]["eta"].to_numpy().reshape(-1, 1), [0])
        eta = found.loc[0, ["lower", "mean", "upper"]].to_numpy()
    if problem.compressed.record:
        diagnostics["compression"] = problem.compressed.record
    return Estimation(
        method,
        seed,
        groups,
        diagnostics,
        eta,
        versions(),
    )


def versions() -> dict[str, str]:
    return {"bayes_irl": __version__} | {name: metadata.version(name) for name in _LIBRARIES}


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
        return hierarchical_model(approximate(Structure.of(problem), progress=False))
    return pooled_model(problem)


def _pooled(
    problem: Problem, settings: Settings, rng: np.random.Generator
) -> tuple[Groups, dict[str, Any]]:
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
        return {"posterior": posterior_of(names, mode.point[None])}, diagnostics
    if settings.method == "laplace":
        draws = laplace.gaussian_draws(mode, problem.prior, draws_each * settings.chains, rng)
        diagnostics["efficiency"] = laplace.efficiency(
            problem.sums, problem.prior, mode, draws, settings.progress
        )
        return {"posterior": posterior_of(names, draws)}, diagnostics

    groups, health = _pooled_nuts(problem, settings, rng, _acceptance(problem, diagnostics))
    return groups, diagnostics | health


def _hierarchical(
    problem: Problem, settings: Settings, rng: np.random.Generator
) -> tuple[Groups, dict[str, Any]]:
    structure = Structure.of(problem)
    fitted = approximate(structure, settings.progress)
    own = structure.chart(fitted.marginal.groups.mean)[:, : structure.layout.terms]
    tests = ScoreTests.of(problem, own)
    diagnostics: dict[str, Any] = {
        "unidentified": problem.unidentified,
        "beta_at_boundary": mostly_exponential(structure, own),
        "inflation": tests.inflation(problem, np.ones(structure.layout.terms)),
        "placebo": tests.false_responses(fitted.absorbed),
        **_about_the_data(problem, tests, fitted.absorbed),
    }
    if "customer" in problem.spec.levels:  # otherwise false responses may be mere differences
        diagnostics["allowance"] = tests.allowance(diagnostics["placebo"])
    if settings.method == "nuts":
        groups, health = _hierarchical_nuts(
            fitted, settings, rng, _acceptance(problem, diagnostics)
        )
        return groups, diagnostics | health

    diagnostics |= {"mode_found": fitted.converged, "steps": fitted.rounds}
    if fitted.unsettled:
        diagnostics["unsettled"] = list(fitted.unsettled)
    if settings.method == "map":
        diagnostics |= checked(fitted, rng, settings.progress)
        draws = center(fitted)
        _add_eta(diagnostics, problem.spec.names, *fitted.typical)
    else:
        fitted, scaling, errors = corrected(fitted, rng, settings.progress)
        diagnostics |= errors
        draws = drawn(fitted, scaling, settings.draws or DRAWS, rng, settings.progress)
    return {"posterior": population.posterior_of(structure, draws, 1)}, diagnostics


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


def _add_foresight(groups: Groups, diagnostics: dict[str, Any]) -> None:
    """δ itself, beside its log odds."""
    posterior, unidentified = groups["posterior"], diagnostics["unidentified"]
    groups["posterior"] = posterior.assign(foresight=special.expit(posterior[FORESIGHT.name]))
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
) -> tuple[Groups, dict[str, Any]]:
    from bayes_irl.inference.graph import chains, nuts
    from bayes_irl.inference.graph.ops import as_shared
    from bayes_irl.inference.graph.pooled import pooled_model

    model = pooled_model(problem, as_shared)
    constrained = nuts.constrainer(model)

    def posterior(points: Floats) -> xr.Dataset:
        coefficients = constrained(points)["coefficients"]
        return posterior_of(problem.spec.names, coefficients, settings.chains)

    def watched(points: Floats) -> xr.Dataset:
        return population_parameters(posterior(points))

    target = chains.Target(*nuts.log_density_and_gradient(model), watched)
    points, statistics, health = chains.sample(target, settings, rng, accept)
    return {"posterior": posterior(points), "sample_stats": statistics}, health


def _hierarchical_nuts(
    fitted: Approximation, settings: Settings, rng: np.random.Generator, accept: float
) -> tuple[Groups, dict[str, Any]]:
    from bayes_irl.inference.graph import chains

    density = Density(fitted, HyperScaling.fitted_to(fitted, rng, settings.progress))

    def posterior(points: Floats) -> xr.Dataset:
        return population.posterior_of(fitted.structure, density.draws(points), settings.chains)

    def watched(points: Floats) -> xr.Dataset:
        found = posterior(points)
        return population_parameters(found).assign(deviations=population.deviations(found))

    target = chains.Target(density, density.size, watched, shared=density.shared)
    points, statistics, health = chains.sample(target, settings, rng, accept)
    return {"posterior": posterior(points), "sample_stats": statistics}, health
