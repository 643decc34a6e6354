"""From the mode of Laplace's method to a posterior: its center, Gaussian draws, or NUTS's."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.correction import Correction
from bayes_irl.inference.engine.draws import Draws, at_the_center, gaussian_draws
from bayes_irl.inference.engine.search import SETTLED
from bayes_irl.inference.result import (
    DRAWS,
    MAX_ERROR,
    MIN_EFFICIENCY,
    Settings,
    population_parameters,
)


class Sampled(NamedTuple):
    groups: dict[str, xr.Dataset]
    diagnostics: dict[str, Any]


class Target(NamedTuple):
    """What a model tells the engine of its posterior."""

    dataset: Callable[[Draws], xr.Dataset]  # in the user's units
    accept: float  # the acceptance rate that NUTS is to aim at
    approximate: Sequence[str]  # the rows, besides the spreads, that only NUTS gets right
    effect_labels: Sequence[str]
    group_labels: Sequence[str]


def sampled(
    correction: Correction, target: Target, settings: Settings, rng: np.random.Generator
) -> Sampled:
    fitted = correction.fitted
    if settings.method == "nuts":
        return _by_nuts(fitted, target, settings, rng)
    if settings.method == "map":
        draws = at_the_center(fitted)
    else:
        draws = gaussian_draws(fitted, settings.draws or DRAWS, rng)
    diagnostics: dict[str, Any] = {"mode_found": fitted.converged, "steps": fitted.rounds}
    if not fitted.converged:
        diagnostics["unsettled"] = _unsettled(fitted, target)
    posterior = target.dataset(draws)
    if len(fitted.hierarchy.spreads.varying):
        diagnostics |= _errors(correction)
        diagnostics["approximate"] = _approximate(posterior, target, diagnostics)
    return Sampled({"posterior": posterior}, diagnostics)


def _approximate(posterior: xr.Dataset, target: Target, errors: dict[str, Any]) -> list[str]:
    """The rows of the summary that may be far from NUTS's: all, if the correction did badly."""
    rows = [str(name) for name in population_parameters(posterior)]
    if errors["efficiency"] < MIN_EFFICIENCY or errors["price_error"] > MAX_ERROR:
        return rows
    return [row for row in rows if row.startswith("spread[") or row in target.approximate]


def _unsettled(fitted: Approximation, target: Target) -> list[str]:
    """The terms and the groups whose next step would be long."""
    of_terms = np.abs(fitted.system.step) / fitted.system.sd
    by_kind = [np.abs(own.step / own.sd).max(axis=1, initial=0) for own in fitted.conditionals]
    of_groups = (fitted.membership * by_kind).sum(axis=0)
    terms = [f"the term {label}" for label in target.effect_labels]
    moves = [*zip(terms, of_terms, strict=False), *zip(target.group_labels, of_groups, strict=True)]
    return [label for label, move in moves if move > SETTLED]


def _errors(correction: Correction) -> dict[str, Any]:
    """How far the correction's last pass moved the response, in posterior sds."""
    hierarchy = correction.fitted.hierarchy
    return {
        "efficiency": float(np.median(correction.efficiency)),
        "uncorrected": int((correction.efficiency == 0).sum()),
        "price_error": float(correction.last_move[hierarchy.responses].max(initial=0)),
    }


def _by_nuts(
    fitted: Approximation, target: Target, settings: Settings, rng: np.random.Generator
) -> Sampled:
    from bayes_irl.inference.engine.density import Density  # these take seconds to import
    from bayes_irl.inference.engine.scaling import HyperScaling
    from bayes_irl.inference.graph import chains

    density = Density(fitted, HyperScaling.averaged(fitted, rng, settings.progress))
    spreads, kind_rng = fitted.hierarchy.spreads, rng.spawn(1)[0]

    def watched(points: Floats) -> xr.Dataset:
        """The summary's rows, and each coordinate's sd. Single loadings are not judged."""
        draws = density.draws(points, settings.chains, kind_rng)
        sds = np.array(
            [np.linalg.norm(spreads.root(own), axis=1) for own in draws.population.hyper]
        )
        sds = np.hstack([sds, draws.population.hyper[:, len(spreads.varying) : spreads.count]])
        by_chain = ("chain", "draw", "sd"), sds.reshape(settings.chains, -1, sds.shape[1])
        return population_parameters(target.dataset(draws)).assign(sds=by_chain)

    points, statistics, health = chains.sample(
        chains.Target(density, density.size, watched, density.population_size),
        settings,
        rng,
        target.accept,
    )
    posterior = target.dataset(density.draws(points, settings.chains, rng))
    return Sampled({"posterior": posterior, "sample_stats": statistics}, health)
