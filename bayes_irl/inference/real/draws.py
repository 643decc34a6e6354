"""Draws from the approximation, and the map from standard normal numbers that NUTS shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.elimination import membership
from bayes_irl.inference.real.problem import SHARE_WEIGHT
from bayes_irl.usage.census import lots

_BURN_IN = 50


class Population(NamedTuple):
    """With a first axis by draw."""

    shared: Floats
    log_spreads: Floats
    shares: Floats


class Individuals(NamedTuple):
    """Shaped (draws, customers, ...)."""

    own: Floats  # deviations
    kind: Places


@dataclass(frozen=True)
class Whitening:
    """Customers' deviations from standard normal numbers, given the population.

    They follow the shared effects as their modes do. And they scale with a spread as far as the
    prior, and not their own days, sets their uncertainty.
    """

    fitted: Approximation

    @cached_property
    def roots(self) -> Floats:
        return np.array([part.root for part in self.fitted.parts])

    @cached_property
    def following(self) -> Floats:
        return np.array([part.following for part in self.fitted.parts])

    @cached_property
    def modes(self) -> Floats:
        return self.fitted.point.own

    @cached_property
    def prior_weight(self) -> Floats:
        spreads = np.exp(self.fitted.point.log_spreads[: self.modes.shape[-1]])
        return np.array([part.variance for part in self.fitted.parts]) / spreads**2

    def stretch(self, log_spreads: Floats, who: slice = slice(None)) -> Floats:
        """Shaped (..., kinds, customers, varying)."""
        change = (log_spreads - self.fitted.point.log_spreads)[..., : self.modes.shape[-1]]
        return np.exp(self.prior_weight[:, who] * change[..., None, None, :])

    def deviations(
        self, shared: Floats, log_spreads: Floats, white: Floats, who: slice = slice(None)
    ) -> Floats:
        """Shaped (draws, kinds, customers, varying), from `white` without the kinds' axis."""
        problem = self.fitted.problem
        shift = problem.layout.means(shared - self.fitted.point.shared, problem.design[who])
        noise = self.roots[:, who].mT @ white.transpose(1, 2, 0)
        followed = self.following[:, who] @ shift.transpose(1, 2, 0)
        around = self.modes[:, who] + noise.transpose(3, 0, 1, 2)
        return np.asarray(self.stretch(log_spreads, who) * around + followed.transpose(3, 0, 1, 2))


def at_the_mode(fitted: Approximation) -> tuple[Population, Individuals]:
    point, kind = fitted.point, fitted.membership.argmax(axis=0)
    population = Population(point.shared[None], point.log_spreads[None], point.shares[None])
    return population, Individuals(point.own[kind, np.arange(len(kind))][None], kind[None])


def population_draws(fitted: Approximation, count: int, rng: np.random.Generator) -> Population:
    assert fitted.system
    point, root = fitted.point, fitted.system.root()
    shared = point.shared + rng.standard_normal((count, len(root))) @ root.T
    change = rng.standard_normal((count, len(point.log_spreads))) * fitted.spread_sd
    # The data bound a spread far more sharply from above than in its logarithm.
    change = np.minimum(change, np.log1p(np.abs(change)))
    shares, evidence = [point.shares] * (_BURN_IN + count), fitted.evidence
    for step in range(1, len(shares) if len(evidence) > 1 else 0):  # by Gibbs's sampler
        kind = kinds_at(membership(evidence, shares[step - 1]), rng.random(evidence.shape[1:]))
        counts = np.bincount(kind, minlength=len(evidence))
        shares[step] = rng.dirichlet(counts + SHARE_WEIGHT).clip(1e-12)
    return Population(shared, point.log_spreads + change, np.array(shares[-count:]))


def kinds_at(chances: Floats, numbers: Floats) -> Places:
    """From chances along the first axis, and uniform numbers."""
    return np.asarray((np.cumsum(chances, axis=0)[:-1] < numbers).sum(axis=0))


def individual_draws(
    whitening: Whitening, population: Population, who: slice, seed: int
) -> Individuals:
    """Each customer has random numbers of their own, whoever else is there."""
    fitted, count = whitening.fitted, len(population.shared)
    keys = lots(fitted.problem.usage.customers.index[who])
    rngs = [np.random.default_rng([seed, int(key)]) for key in keys]
    white = np.stack([rng.standard_normal((count, whitening.modes.shape[-1])) for rng in rngs], 1)
    joint = fitted.evidence[:, None, who] + np.log(population.shares).T[..., None]
    chances = np.exp(joint - joint.max(axis=0))
    kind = kinds_at(chances / chances.sum(axis=0), np.stack([rng.random(count) for rng in rngs], 1))
    own = whitening.deviations(population.shared, population.log_spreads, white, who)
    return Individuals(np.take_along_axis(own, kind[:, None, :, None], axis=1)[:, 0], kind)
