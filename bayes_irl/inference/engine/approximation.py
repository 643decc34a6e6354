"""The Gaussian posterior that a set of sites implies, near one population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_irl.arrays import Floats, times
from bayes_irl.inference.engine import elimination
from bayes_irl.inference.engine.elimination import Conditionals, SharedSystem, covariance_root
from bayes_irl.inference.engine.hierarchy import Hierarchy, Population
from bayes_irl.inference.engine.sites import Sites
from bayes_irl.inference.engine.spreads import HyperSystem, Moments, hyper_system

UNLIKELY = 1e-4  # a group's chance of a kind, below which that needs no attention


@dataclass(frozen=True)
class Approximation:
    """The sites are by kind. Their points differ from the population's means only where groups
    may differ, and they were made at its dates' shocks."""

    hierarchy: Hierarchy
    population: Population
    sites: list[Sites]
    rounds: int = 0  # of the search
    converged: bool = False

    @classmethod
    def at(cls, hierarchy: Hierarchy, population: Population, points: Floats) -> "Approximation":
        """Of `points`, shaped (kinds, groups, coordinates), only those that vary are taken."""
        means, varying = hierarchy.means(population.shared), hierarchy.spreads.varying
        points = np.where(np.isin(np.arange(means.shape[1]), varying), points, means)
        shocks = hierarchy.effects.shocks(population.shared)
        pairs = zip(hierarchy.kinds, points, strict=True)
        return cls(hierarchy, population, [kind.sites(at, shocks).or_blank() for kind, at in pairs])

    @cached_property
    def means(self) -> Floats:
        return self.hierarchy.means(self.population.shared)

    @cached_property
    def conditionals(self) -> list[Conditionals]:
        spreads = self.hierarchy.spreads
        root = spreads.root(self.population.hyper)
        return [Conditionals.of(own, self.means, spreads.varying, root) for own in self.sites]

    @cached_property
    def log_evidence(self) -> Floats:
        """Shaped (kinds, groups)."""
        return np.array([own.log_evidence for own in self.conditionals])

    @cached_property
    def shares(self) -> Floats:
        return elimination.likeliest_shares(self.log_evidence, self.population.shares)

    @cached_property
    def membership(self) -> Floats:
        return elimination.membership(self.log_evidence, self.shares)

    @cached_property
    def system(self) -> SharedSystem:
        return elimination.shared_system(
            self.hierarchy, self.population, self.sites, self.conditionals, self.membership
        )

    def system_over(self, hyper: Floats) -> SharedSystem:
        """At the mean covariance under these draws of the spreads, which few groups leave well
        above that at their mode."""
        spreads = self.hierarchy.spreads
        roots = np.hstack([*map(spreads.root, hyper)]) / np.sqrt(len(hyper))
        root = np.asarray(np.linalg.qr(roots.T, mode="r")).T
        conditionals = [
            Conditionals.of(own, self.means, spreads.varying, root) for own in self.sites
        ]
        typical = self.population.hyper.copy()
        typical[: spreads.count] = np.log(np.exp(2 * hyper[:, : spreads.count]).mean(axis=0)) / 2
        population = self.population._replace(hyper=typical)
        return elimination.shared_system(
            self.hierarchy, population, self.sites, conditionals, self.membership
        )

    @cached_property
    def points(self) -> Floats:
        """The groups' mean coordinates given the population, by kind."""
        points = np.array([own.point for own in self.sites])
        points[..., self.hierarchy.spreads.varying] += [own.step for own in self.conditionals]
        return points

    def followed(self, step: Floats) -> Floats:
        """How those move with a step in the shared effects."""
        hierarchy, varying = self.hierarchy, self.hierarchy.spreads.varying
        shift, date_step = hierarchy.means(step), hierarchy.effects.shocks(step)
        moves = np.array([shift] * len(self.sites))
        for move, sites, conditionals in zip(moves, self.sites, self.conditionals, strict=True):
            pull = times(conditionals.coupling, shift)
            pull += times(conditionals.root, sites.date_pull(date_step)[:, varying])
            move[:, varying] -= times(conditionals.root.mT, pull)
        return moves

    @cached_property
    def hyper_system(self) -> HyperSystem:
        """With the shared effects integrated out too."""
        system, varying = self.system, self.hierarchy.spreads.varying
        shared = self.population.shared + system.step
        points = self.points + self.followed(system.step)
        means, of_means = (points - self.hierarchy.means(shared))[..., varying], self._of_means()
        moments = []
        for own, mean, weight in zip(self.conditionals, means, self.membership, strict=True):
            likely = np.flatnonzero(weight > UNLIKELY)
            own = own.take(likely)
            following = own.following
            covariance = own.root.mT @ own.root + following @ of_means[likely] @ following.mT
            moments.append((weight[likely], mean[likely], covariance))
        return hyper_system(
            self.hierarchy,
            self.population._replace(shared=shared),
            system.sd**2,
            Moments(*map(np.concatenate, zip(*moments, strict=True))),
        )

    def _of_means(self) -> Floats:
        """The covariance of each group's expected coordinates.

        It is that given the dates, whose doubt only offsets some in the level and the weekdays.
        """
        effects, design = self.hierarchy.effects, self.hierarchy.design
        root = covariance_root(self.system.precision[: effects.count, : effects.count])
        covariance = np.zeros((len(design), effects.width, effects.width))
        for column in range(design.shape[1]):
            rows = np.flatnonzero(effects.column == column)
            groups = np.flatnonzero(design[:, column])
            block = (
                effects.means(root[rows] @ root.T, design[groups]) * design[groups, column, None]
            )
            covariance[np.ix_(groups, effects.coordinate[rows])] += block.swapaxes(0, 1)
        return covariance

    def variance_of(self, weights: Floats) -> float:
        """Of a weighted sum of all the groups' coordinates, where there is one kind."""
        hierarchy, (conditionals,) = self.hierarchy, self.conditionals
        own = times(conditionals.root, weights[:, hierarchy.spreads.varying])
        passed = weights - times(conditionals.coupling.mT, own)
        shared = hierarchy.effects.pulled(passed, hierarchy.design) @ self.system.root
        return float(np.vdot(own, own) + shared @ shared)
