"""The exact log posterior and its gradient, in the whitened coordinates in which NUTS moves.

It is the density of `graph.hierarchical`'s PyMC model, written out so that no data need compiling.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, add_up
from bayes_irl.inference.hierarchy import whitening
from bayes_irl.inference.hierarchy.approximation import Approximation
from bayes_irl.inference.hierarchy.draws import Draws
from bayes_irl.inference.hierarchy.gaussians import Sites
from bayes_irl.inference.hierarchy.group_likelihood import GroupLikelihood
from bayes_irl.inference.hierarchy.scaling import HyperScaling, PopulationScaling
from bayes_irl.inference.priors import Prior


class _Level(NamedTuple):
    """One level's groups, as the arguments of `whitening.effects`."""

    white: Floats
    parent: Floats
    root: Floats
    pull: Floats
    precision: Floats


class Place(NamedTuple):
    hyper: Floats
    growth: Floats  # of the population's scale
    population: Floats
    levels: list[_Level]
    effects: list[Floats]
    groups: Floats  # the last level's coordinates
    log_volume: float  # of the map from white numbers, but for a constant


@dataclass(frozen=True)
class Density:
    """A point holds white numbers for the hyperparameters, the population, and each level."""

    fitted: Approximation
    scaling: HyperScaling

    @cached_property
    def _population(self) -> PopulationScaling:
        return PopulationScaling.of(self.fitted)

    @cached_property
    def _likelihood(self) -> GroupLikelihood:
        return self.fitted.structure.likelihood.for_many_passes()

    @cached_property
    def _sites(self) -> list[Sites]:
        return [*(own.sites for own in self.fitted.marginal.own[:-1]), self.fitted.sites]

    @cached_property
    def _parts(self) -> list[slice]:
        structure = self.fitted.structure
        sizes = [len(self.fitted.point), structure.layout.terms]
        sizes += [len(level.labels) * len(structure.layout.varying) for level in structure.levels]
        ends = np.cumsum(sizes).tolist()
        return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    @property
    def size(self) -> int:
        return int(self._parts[-1].stop)

    @property
    def shared(self) -> int:
        """How many numbers the hyperparameters and the population have."""
        return len(self.fitted.point) + self.fitted.structure.layout.terms

    def place(self, point: Floats) -> Place:
        structure, layout = self.fitted.structure, self.fitted.structure.layout
        for_hyper, for_population, *whites = (point[part] for part in self._parts)
        hyper, log_volume = self.scaling.at(for_hyper)
        roots = [np.ascontiguousarray(root) for root in layout.roots(hyper)]
        growth = self._population.growth(roots[0])
        population = self._population.center + growth * (self._population.factor @ for_population)
        log_volume += np.log(growth).sum()
        u, levels, effects = population[None], [], []
        for level, white, root, site in zip(
            structure.levels, whites, roots, self._sites, strict=True
        ):
            u = u[level.parent]
            if layout.predictors and level is structure.levels[-1]:
                u = u + structure.design @ layout.effects(hyper)
            levels.append(_Level(white.reshape(len(u), -1), u, root, site.pull, site.precision))
            z, log_det = whitening.effects(*levels[-1])
            effects.append(z)
            log_volume += log_det.sum()
            u = u + z @ root.T
        return Place(hyper, growth, population, levels, effects, u, log_volume)

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):  # a diverging path can go anywhere
            value, gradient = self._evaluate(point)
        if not np.isfinite(value + gradient.sum()):
            return np.array(-np.inf), np.zeros(len(point))
        return np.array(value), gradient

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        structure, layout = self.fitted.structure, self.fitted.structure.layout
        place = self.place(point)
        by_group, by_u, _ = self._likelihood.derivatives(place.groups, 1)
        value = by_group.sum() + place.log_volume

        by_whites: list[Floats] = []
        by_roots: list[Floats] = []
        for depth in reversed(range(len(place.levels))):
            own, z = place.levels[depth], place.effects[depth]
            value -= 0.5 * np.vdot(z, z)
            by_white, by_parent, by_root = whitening.effects_gradient(
                *own, by_u @ own.root - z, np.ones(len(z))
            )
            by_whites.insert(0, by_white.ravel())
            by_roots.insert(0, by_root + by_u.T @ z)
            by_u = by_u + by_parent
            if depth == len(place.levels) - 1:
                by_effects = structure.design.T @ by_u
            if depth:
                by_u = add_up(by_u, structure.levels[depth].parent)

        log_prior, by_population = self._population_prior(place.population)
        by_population += by_u.sum(axis=0)
        pull = place.hyper / structure.hyperprior.scale**2
        value += log_prior - 0.5 * pull @ place.hyper
        scaling, root = self._population, place.levels[0].root
        growth = place.growth
        by_log_growth = by_population * (place.population - scaling.center) + 1
        by_roots[0] += (by_log_growth * scaling.gain / growth**2)[:, None] * root
        by_hyper = layout.pull_back(place.hyper, by_roots, by_effects) - pull
        gradient = (
            self.scaling.pull_back(point[self._parts[0]], by_hyper),
            (by_population * growth) @ scaling.factor,
            *by_whites,
        )
        return value, np.concatenate(gradient)

    def _population_prior(self, u: Floats) -> tuple[float, Floats]:
        """The default prior on the coordinates, and the user's on the coefficients."""
        structure = self.fitted.structure
        prior, stated = structure.population_prior, self._stated
        gradient = (prior.center - u) / prior.scale**2
        value = 0.5 * float(gradient @ (u - prior.center))
        if stated is not None:
            coefficients = structure.layout.chart(u)
            gap = stated.center - coefficients[: len(u)]
            value -= 0.5 * (stated.precision * gap**2).sum()
            gradient += structure.layout.chart.pull_back(u, coefficients, stated.precision * gap)
        return value, gradient

    @cached_property
    def _stated(self) -> Prior | None:
        stated = self.fitted.structure.problem.stated
        return stated if stated.precision.any() else None

    def draws(self, points: Floats) -> Draws:
        """What the rows of `points` stand for."""
        population, hyper, effects = [], [], []
        for point in points:
            place = self.place(np.asarray(point, float))
            population.append(place.population)
            hyper.append(place.hyper)
            effects.append([z.astype(np.float32) for z in place.effects])
        by_level = [np.array(own) for own in zip(*effects, strict=True)]
        return Draws(np.array(population), np.array(hyper), by_level)
