"""Draws from the Gaussian approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Keys, Places
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.elimination import Conditionals, membership
from bayes_irl.inference.engine.hierarchy import SHARE_WEIGHT, Population
from bayes_irl.inference.engine.search import shortened
from bayes_irl.inference.engine.sites import Sites

_BURN_IN = 50
_BATCH = 50  # groups whose draws are in hand at once
_DRAW = np.float32  # a group's draws are kept in it, and are twice as quick to make


class Groups(NamedTuple):
    """Draws, shaped (draws, groups, ...)."""

    deviations: Floats
    kind: Places


class Draws(NamedTuple):
    population: Population
    groups: Callable[[slice], Groups]  # some of them at a time, to bound the memory
    chains: int = 1

    @classmethod
    def held(cls, population: Population, groups: Groups, chains: int = 1) -> "Draws":
        return cls(population, lambda some: Groups(*(own[:, some] for own in groups)), chains)


def batches(groups: int) -> list[slice]:
    return [slice(first, first + _BATCH) for first in range(0, groups, _BATCH)]


def widening(prior_weight: Floats, change: Floats) -> Floats:
    """What multiplies an effect's mean and variance when its log spread changes by so much.

    `prior_weight` is the share of its precision that comes from that spread.
    """
    return np.asarray(1 / (1 + prior_weight * np.expm1(-2 * change)))


def kinds_at(chances: Floats, numbers: Floats) -> Places:
    """From chances along the first axis, and uniform numbers."""
    return np.asarray((np.cumsum(chances, axis=0)[:-1] < numbers).sum(axis=0))


class SpreadDraws(NamedTuple):
    """How the spreads between groups vary. The loadings are held at their mode."""

    root: Floats  # at the mode
    change: Floats  # in their logarithms, by draw


@dataclass(frozen=True)
class GroupGaussians:
    """The groups' posteriors by kind, given that their expected coordinates are `means`."""

    keys: Keys
    varying: Places
    means: Floats
    sites: list[Sites]
    conditionals: list[Conditionals]

    @classmethod
    def of(cls, fitted: Approximation) -> "GroupGaussians":
        keys, varying = fitted.hierarchy.keys, fitted.hierarchy.spreads.varying
        return cls(keys, varying, fitted.means, fitted.sites, fitted.conditionals)

    @cached_property
    def log_evidence(self) -> Floats:
        """Shaped (kinds, groups)."""
        return np.array([own.log_evidence for own in self.conditionals])

    def deviations(self, kind: int, groups: Places | slice = slice(None)) -> Floats:
        """The last step was never tried on the likelihood, so at most one sd of it is taken."""
        offset, own = self.sites[kind].point[groups] - self.means[groups], self.conditionals[kind]
        own = own.take(groups)
        return np.asarray(offset[:, self.varying] + shortened(own.step, own.sd))

    def likeliest(self, shares: Floats) -> Groups:
        """As one draw."""
        kind = membership(self.log_evidence, shares).argmax(axis=0)
        by_kind = np.array([self.deviations(k) for k in range(len(shares))])
        return Groups(by_kind[kind, np.arange(len(kind))][None], kind[None])

    def draws(
        self, some: slice, means: Floats, shares: Floats, spreads: SpreadDraws | None, seed: int
    ) -> Groups:
        """Of some groups, for draws (first axis) of their expected coordinates and the shares."""
        count = len(means)
        rngs = [np.random.default_rng([seed, key]) for key in self.keys[some].tolist()]
        normals = np.array([rng.standard_normal((count, len(self.varying)), _DRAW) for rng in rngs])
        log_evidence = self.log_evidence[:, some]
        chances = np.exp(log_evidence - log_evidence.max(axis=0))[..., None] * shares.T[:, None]
        kind = kinds_at(chances, chances.sum(axis=0) * [rng.random(count) for rng in rngs])
        shifts = np.ascontiguousarray((means - self.means[some]).swapaxes(0, 1), _DRAW)
        deviations = np.empty_like(normals)
        for k, conditionals in enumerate(self.conditionals):
            own = conditionals.take(some)
            mean = shifts @ np.ascontiguousarray(own.following.mT, _DRAW)
            mean += self.deviations(k, some)[:, None].astype(_DRAW)
            noise = normals @ own.root.astype(_DRAW)
            values = mean + noise if spreads is None else _widened(mean, noise, own.root, spreads)
            np.copyto(deviations, values, where=(kind == k)[..., None])
        return Groups(deviations.swapaxes(0, 1), kind.T)


def _widened(mean: Floats, noise: Floats, root: Floats, spreads: SpreadDraws) -> Floats:
    """To spare a factorisation for each draw, a spread widens only its own direction."""
    standardise = np.linalg.inv(spreads.root).T
    prior_weight = ((root @ standardise) ** 2).sum(axis=1, keepdims=True).clip(max=1)
    wider = widening(prior_weight, spreads.change)
    standard = wider * (mean @ standardise) + np.sqrt(wider) * (noise @ standardise)
    return np.asarray(standard @ spreads.root.T)


def at_the_center(fitted: Approximation) -> Draws:
    population = Population(
        *(own[None] for own in fitted.population._replace(shares=fitted.shares))
    )
    return Draws.held(population, GroupGaussians.of(fitted).likeliest(fitted.shares))


def gaussian_draws(fitted: Approximation, count: int, rng: np.random.Generator) -> Draws:
    hierarchy, center = fitted.hierarchy, fitted.population
    spreads, effects = hierarchy.spreads, hierarchy.effects
    normals = rng.standard_normal((count, len(center.shared)))
    change = rng.standard_normal((count, len(center.hyper))) @ fitted.hyper_system.root.T
    # The data bound a spread far more sharply from above than its mode's curvature shows.
    of_spreads = change[:, : spreads.count]
    of_spreads[:] = np.minimum(of_spreads, np.log1p(np.abs(of_spreads)))
    hyper = center.hyper + change
    shared = center.shared + normals @ fitted.system_over(hyper).root.T
    population = Population(shared, hyper, _share_draws(fitted, count, rng))
    between = SpreadDraws(spreads.root(center.hyper), change[:, : len(spreads.varying)])
    gaussians, seed = GroupGaussians.of(fitted), int(rng.integers(2**62))

    def groups(some: slice) -> Groups:
        means = effects.means(shared, hierarchy.design[some])
        return gaussians.draws(some, means, population.shares, between, seed)

    return Draws(population, groups)


def _share_draws(fitted: Approximation, count: int, rng: np.random.Generator) -> Floats:
    """By Gibbs's sampler."""
    shares, kinds = [fitted.shares] * (_BURN_IN + count), len(fitted.shares)
    evidence = np.exp(fitted.log_evidence - fitted.log_evidence.max(axis=0))
    for step in range(1, len(shares) if kinds > 1 else 0):
        chances = evidence * shares[step - 1][:, None]
        kind = kinds_at(chances, chances.sum(axis=0) * rng.random(evidence.shape[1]))
        shares[step] = rng.dirichlet(np.bincount(kind, minlength=kinds) + SHARE_WEIGHT).clip(1e-12)
    return np.array(shares[-count:])
