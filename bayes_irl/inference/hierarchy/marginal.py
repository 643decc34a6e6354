"""With Gaussian sites, everything but the hyperparameters integrates out exactly."""

from functools import cached_property

import numpy as np

from bayes_irl.inference.hierarchy.sites import Gaussians, Sites
from bayes_irl.inference.hierarchy.structure import Structure, times
from bayes_irl.inference.sums import add_up
from bayes_irl.policy.kernel import Floats


def _integrate(sites: Sites, root: Floats) -> tuple[Sites, float]:
    """The sites as functions of the parent's coordinates, and the log of the factor left over."""
    reach, pull = sites.precision @ root, sites.pull @ root
    inner = np.eye(root.shape[1]) + root.T @ reach
    solved = np.linalg.inv(inner)
    mean = times(solved, pull)
    passed = Sites(sites.pull - times(reach, mean), sites.precision - reach @ solved @ reach.mT)
    return passed, 0.5 * float((mean * pull).sum() - np.linalg.slogdet(inner)[1].sum())


class Marginal:
    """One pass from the groups up to the population, at given hyperparameters.

    `extra` is a site on the population's coordinates: the user's priors.
    """

    def __init__(self, structure: Structure, sites: Sites, extra: Sites, hyper: Floats) -> None:
        self.structure, self.hyper = structure, hyper
        self.roots = structure.layout.roots(hyper)
        self.shift = structure.design @ structure.layout.effects(hyper)
        self.log_evidence = float(sites.value(self.shift).sum())
        # By level: each group's site in its own coordinates, and in its parent's.
        self.own: list[Sites] = []
        self.passed: list[Sites] = []
        sites = Sites(sites.gradient(self.shift), sites.precision)
        for level, root in zip(structure.levels[::-1], self.roots[::-1], strict=True):
            passed, factor = _integrate(sites, root)
            self.own.insert(0, sites)
            self.passed.insert(0, passed)
            self.log_evidence += factor
            sites = Sites(add_up(passed.pull, level.parent), add_up(passed.precision, level.parent))
        prior = structure.population_prior
        precision = sites.precision + extra.precision + np.diag(prior.precision)
        pull = sites.pull + extra.pull + prior.precision * prior.center
        covariance = np.linalg.inv(precision)
        self.population = Gaussians(times(covariance, pull), covariance)
        self.log_evidence += 0.5 * float(
            (self.population.mean * pull).sum() - np.linalg.slogdet(precision)[1].sum()
        )

    @cached_property
    def _descent(self) -> tuple[Gaussians, Floats]:
        above, by_root = self.population, []
        for level, root, sites in zip(self.structure.levels, self.roots, self.passed, strict=True):
            mean, covariance = above.mean[level.parent], above.covariance[level.parent]
            residual, variance = sites.gradient(mean), root @ root.T
            # Twice the evidence's gradient in the level's variance.
            bend = sites.precision @ covariance @ sites.precision - sites.precision
            by_root.append((residual.T @ residual + bend.sum(axis=0)) @ root)
            kept = np.eye(len(root)) - variance @ sites.precision
            above = Gaussians(
                mean + residual @ variance, kept @ covariance @ kept.mT + kept @ variance
            )
        gradient = self.structure.layout.pull_back(
            self.hyper, by_root, self.structure.design.T @ residual
        )
        return Gaussians(above.mean + self.shift, above.covariance), gradient

    @property
    def groups(self) -> Gaussians:
        """The posterior of the last level's coordinates."""
        return self._descent[0]

    @property
    def gradient(self) -> Floats:
        """Of the log evidence, in the hyperparameters."""
        return self._descent[1]
