"""A hierarchy as the engine sees it.

A group's coordinates are the shared effects times its row of the design, plus its own Gaussian
deviations in the coordinates that vary. In a pooled model, none does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Keys, Mask, Places
from bayes_irl.inference.engine.sites import GroupLikelihood

SHARE_WEIGHT = 0.7  # of the Dirichlet prior on the kinds' shares, for each
_REACH = 10.0  # prior sds


class Population(NamedTuple):
    """One population, or draws of it along a first axis."""

    shared: Floats  # the effects on the coordinates, and then the dates' shocks
    hyper: Floats  # as `Spreads` lays them out
    shares: Floats  # of the kinds

    def mean(self) -> "Population":
        return Population(*(draws.mean(axis=0) for draws in self))


class Quadratic(NamedTuple):
    """A log density to second order."""

    value: float
    gradient: Floats
    precision: Floats


@dataclass(frozen=True)
class SharedEffects:
    """Each has a Gaussian prior. The last three arrays go on to the dates."""

    width: int  # how many coordinates a group has
    coordinate: Places
    column: Places  # of the design, whose first is a constant
    center: Floats
    sd: Floats
    pool: Places  # which of the spreads is its sd instead, or -1

    @property
    def count(self) -> int:
        """Without the dates."""
        return len(self.coordinate)

    @cached_property
    def intercepts(self) -> Places:
        return np.flatnonzero(self.column == 0)

    def sds(self, hyper: Floats) -> Floats:
        sds = self.sd.copy()
        sds[self.pool >= 0] = np.exp(hyper[self.pool[self.pool >= 0]])
        return sds

    def shocks(self, shared: Floats) -> Floats:
        return shared[..., self.count :]

    def means(self, shared: Floats, design: Floats) -> Floats:
        """The expected coordinates, shaped (..., groups, coordinates)."""
        table = np.zeros((*shared.shape[:-1], design.shape[1], self.width))
        table[..., self.column, self.coordinate] = shared[..., : self.count]
        return np.asarray(design @ table)

    def pulled(self, by_coordinate: Floats, design: Floats) -> Floats:
        """A gradient in the groups' coordinates, as one in the effects."""
        return np.asarray((design.T @ by_coordinate)[self.column, self.coordinate])


@dataclass(frozen=True)
class Spreads:
    """The hyperparameters: the logarithms of the spreads between groups, those of the spreads of
    pooled effects, and then the loadings.

    The deviations are root·z for a standard normal z. Column j of the root is spread j times a
    direction, which is coordinate j and the loadings of others on it.
    """

    varying: Places  # the coordinates in which groups differ
    center: Floats  # of each one's Gaussian prior
    sd: Floats
    is_half_normal: Mask  # whether that prior is on the spread itself, and not its logarithm
    loadings: Places  # shaped (loadings, 2): each one's row and column in the root

    @property
    def count(self) -> int:
        """Without the loadings."""
        return len(self.center) - len(self.loadings)

    def directions(self, hyper: Floats) -> Floats:
        directions = np.eye(len(self.varying))
        directions[*self.loadings.T] = hyper[self.count :]
        return directions

    def root(self, hyper: Floats) -> Floats:
        return np.asarray(self.directions(hyper) * np.exp(hyper[: len(self.varying)]))

    def root_slopes(self, hyper: Floats) -> Floats:
        """The root's derivative in each hyperparameter (first axis)."""
        root, own = self.root(hyper), np.arange(len(self.varying))
        slopes = np.zeros((len(hyper), *root.shape))
        slopes[own, :, own] = root.T
        rows, columns = self.loadings.T
        slopes[np.arange(self.count, len(hyper)), rows, columns] = np.exp(hyper[columns])
        return slopes

    def plausible(self, hyper: Floats) -> Floats:
        """Held within the prior's reach, which only sites that rounding has spoilt would pass."""
        highest = np.where(
            self.is_half_normal, np.log(_REACH * self.sd), self.center + _REACH * self.sd
        )
        return hyper.clip(
            np.where(self.is_half_normal, -np.inf, self.center - _REACH * self.sd), highest
        )

    def log_prior(self, hyper: Floats) -> Quadratic:
        """Its precision is a vector, as it is diagonal."""
        logged = self.is_half_normal
        slope = np.exp(hyper * logged) / self.sd
        gap = np.where(logged, slope, (hyper - self.center) / self.sd)
        value = hyper @ logged - 0.5 * gap @ gap
        return Quadratic(value, logged - gap * slope, (1 + logged) * slope**2)


@dataclass(frozen=True)
class Hierarchy:
    kinds: tuple[GroupLikelihood, ...]  # each group is of one of these, and it is unknown which
    keys: Keys  # seeds by group, so that no group's numbers depend on who else is there
    design: Floats  # (groups, columns)
    effects: SharedEffects
    spreads: Spreads
    longest_step: Floats  # by coordinate, over which an expansion is to be trusted
    response: int | None  # the coordinate of the response to price, if there is one
    stated: Callable[[Floats], Quadratic] | None = None  # a further log prior on all that is shared
    minor: tuple[int, ...] = ()  # coordinates whose means no decision reads

    @property
    def responses(self) -> Places:
        """The shared effects on the response."""
        return np.flatnonzero(self.effects.coordinate == self.response)

    def means(self, shared: Floats) -> Floats:
        return self.effects.means(shared, self.design)

    def log_prior(self, population: Population) -> Quadratic:
        """Of the shared effects, given the spreads. Its precision leaves out the `stated` part."""
        effects = self.effects
        sds = effects.sds(population.hyper)
        gaps = (population.shared - effects.center) / sds
        return Quadratic(-0.5 * gaps @ gaps - np.log(sds).sum(), -gaps / sds, sds**-2)
