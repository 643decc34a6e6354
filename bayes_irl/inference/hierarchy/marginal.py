"""With Gaussian sites, everything but the hyperparameters integrates out exactly."""

from functools import cached_property

import numpy as np

from bayes_irl.arrays import Floats, add_up, times
from bayes_irl.inference.hierarchy.gaussians import (
    Gaussians,
    LeastSquares,
    Sites,
    root_of_sum,
)
from bayes_irl.inference.hierarchy.structure import Structure


class Marginal:
    """One pass from the groups up to the population, at given hyperparameters.

    `extra` is a site on the population's coordinates: the user's priors. `log_evidence` leaves out
    a constant that depends on the sites alone. `excess` is the curvature that the sites have beyond
    the likelihood's, as their parents see it. What it takes from the last level's variance is given
    back, to first order.
    """

    def __init__(
        self, structure: Structure, sites: Sites, extra: Sites, excess: Floats, hyper: Floats
    ) -> None:
        self.structure, self.hyper, self.excess = structure, hyper, excess
        self.roots = structure.layout.roots(hyper)
        self.shift = structure.design @ structure.layout.effects(hyper)
        self.log_evidence = 0.5 * float((excess @ self.roots[-1] * self.roots[-1]).sum())
        # By level: each group's likelihood in its own coordinates, and in its parent's.
        self.own: list[LeastSquares] = []
        self.passed: list[LeastSquares] = []
        own = LeastSquares(sites.squares.root, sites.squares.residual(self.shift))
        for depth in reversed(range(len(structure.levels))):
            passed, log_factor = own.integrated(self.roots[depth])
            self.own.insert(0, own)
            self.passed.insert(0, passed)
            parent, below = structure.levels[depth].parent, passed.sites
            summed = Sites(add_up(below.pull, parent), add_up(below.precision, parent))
            if depth == 0:
                summed = self._with_priors(summed, extra)
            own = summed.squares
            explained = float((own.target**2).sum() - (passed.target**2).sum())
            self.log_evidence += log_factor + 0.5 * explained
        root = np.linalg.inv(own.root).mT
        self.population = Gaussians(times(root, own.target), root_of_sum(root))
        self.log_evidence += float(np.log(np.diag(self.population.root[0])).sum())

    def _with_priors(self, sites: Sites, extra: Sites) -> Sites:
        prior = self.structure.population_prior
        return Sites(
            sites.pull + extra.pull + prior.precision * prior.center,
            sites.precision + extra.precision + np.diag(prior.precision),
        )

    def _parents(self, depth: int) -> Gaussians:
        """The posterior of the parent of each group at this depth."""
        above = self._posterior(depth - 1) if depth else self.population
        parent = self.structure.levels[depth].parent
        return Gaussians(above.mean[parent], above.root[parent])

    def _posterior(self, depth: int) -> Gaussians:
        return posterior_given(
            self._parents(depth), self.roots[depth], self.own[depth], self.passed[depth]
        )

    @cached_property
    def groups(self) -> Gaussians:
        """The posterior of the last level's coordinates."""
        found = self._posterior(len(self.roots) - 1)
        return Gaussians(found.mean + self.shift, found.root)

    @cached_property
    def gradient(self) -> Floats:
        """Of the log evidence, in the hyperparameters."""
        by_root = []
        for depth, (root, passed) in enumerate(zip(self.roots, self.passed, strict=True)):
            parents, precision = self._parents(depth), passed.sites.precision
            residual, pulled = passed.gradient(parents.mean), precision @ parents.root
            # Twice the evidence's gradient in the level's variance.
            by_variance = residual.T @ residual + (pulled @ pulled.mT - precision).sum(axis=0)
            by_root.append(by_variance @ root)
        by_root[-1] += self.excess @ self.roots[-1]
        by_effects = self.structure.design.T @ residual
        return self.structure.layout.pull_back(self.hyper, by_root, by_effects)


def posterior_given(
    parents: Gaussians, spread: Floats, own: LeastSquares, passed: LeastSquares
) -> Gaussians:
    """Of groups that vary by `spread` around these parents. `passed` is `own`, integrated."""
    gain = spread @ (spread.mT @ passed.root)
    mean = parents.mean + times(gain, passed.residual(parents.mean))
    inherited = parents.root - gain @ (passed.root.mT @ parents.root)
    return Gaussians(mean, root_of_sum(inherited, own.posterior_root(spread)))
