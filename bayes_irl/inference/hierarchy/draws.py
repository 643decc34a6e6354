"""Draws from the approximation."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.hierarchy import whitening
from bayes_irl.inference.hierarchy.approximation import Approximation
from bayes_irl.inference.hierarchy.hamiltonian import white_draws
from bayes_irl.inference.hierarchy.marginal import Marginal
from bayes_irl.inference.hierarchy.scaling import HyperScaling
from bayes_irl.progress import track

_HYPER_DRAWS = 200  # each costs a few passes over the groups; the other draws reuse them


@dataclass(frozen=True)
class Draws:
    """Draws are on the first axis. `effects` has an entry for each level."""

    population: Floats
    hyper: Floats
    effects: list[Floats]


def center(fitted: Approximation) -> Draws:
    return _given(fitted, [fitted.marginal], 1, np.zeros)


def drawn(
    fitted: Approximation,
    scaling: HyperScaling,
    count: int,
    rng: np.random.Generator,
    progress: bool,
) -> Draws:
    whites = white_draws(fitted, scaling, min(count, _HYPER_DRAWS), rng, progress)
    hypers = (scaling.at(white)[0] for white in track(whites, "Drawing", progress))
    return _given(fitted, map(fitted.given, hypers), count, rng.standard_normal)


def _given(
    fitted: Approximation, marginals: Iterable[Marginal], count: int, noise: Callable[..., Floats]
) -> Draws:
    layout, levels = fitted.structure.layout, fitted.structure.levels
    found = Draws(
        np.empty((count, layout.terms)),
        np.empty((count, len(fitted.point))),
        [np.empty((count, len(level.labels), len(layout.varying)), np.float32) for level in levels],
    )
    for first, marginal in enumerate(marginals):
        top = marginal.population
        spread, sites = top.root[0], [own.sites for own in marginal.own]
        for i in range(first, count, _HYPER_DRAWS):
            u = top.mean + spread @ noise(layout.terms)
            found.population[i], found.hyper[i] = u[0], marginal.hyper
            for level, root, site, z in zip(
                levels, marginal.roots, sites, found.effects, strict=True
            ):
                u, white = u[level.parent], noise(z.shape[1:])
                z[i] = whitening.effects(
                    white, u, np.ascontiguousarray(root), site.pull, site.precision
                )[0]
                u = u + z[i] @ root.T
    return found
