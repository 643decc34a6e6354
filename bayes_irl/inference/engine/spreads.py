"""The hyperparameters' marginal posterior to second order, given Gaussian sites.

With z for a group's standardised deviations, m for their posterior mean and K for the identity less
their posterior covariance, a change of z's prior covariance by E has the gradient tr(E(mmᵀ - K))/2,
Fisher's information tr(EKEK)/2, and the average information mᵀEKEm/2.
"""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.elimination import covariance_root
from bayes_irl.inference.engine.hierarchy import Hierarchy, Population


class Moments(NamedTuple):
    """Of the deviations' posterior, with a row for each group and kind."""

    weight: Floats
    mean: Floats
    covariance: Floats


class HyperSystem(NamedTuple):
    gradient: Floats
    precision: Floats
    caution: Floats  # a greater precision, where the deviations are larger than expected

    @property
    def step(self) -> Floats:
        root = covariance_root(self.caution)
        return np.asarray(root @ (self.gradient @ root))

    @property
    def root(self) -> Floats:
        return covariance_root(self.precision)

    @property
    def sd(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=1))


def hyper_system(
    hierarchy: Hierarchy, population: Population, shared_variance: Floats, deviations: Moments
) -> HyperSystem:
    """The population's shared effects are at their posterior mean."""
    between = _between_groups(hierarchy, population.hyper, deviations)
    pooled = _of_pooled_effects(hierarchy, population, shared_variance)
    gradient, fisher, average, bend = map(np.add, between, pooled)
    prior = hierarchy.spreads.log_prior(population.hyper)
    precision = fisher + _positive_part(bend) + np.diag(prior.precision)
    return HyperSystem(
        gradient + prior.gradient, precision, precision + _positive_part(average - fisher)
    )


class _Derivatives(NamedTuple):
    gradient: Floats
    fisher: Floats
    average: Floats
    bend: Floats  # the curvature from the covariance's being curved in the hyperparameters


def _between_groups(hierarchy: Hierarchy, hyper: Floats, deviations: Moments) -> _Derivatives:
    spreads, weight = hierarchy.spreads, deviations.weight
    size = len(spreads.varying)
    standardise = np.linalg.inv(spreads.root(hyper))
    mean = deviations.mean @ standardise.T
    known = np.eye(size) - standardise @ deviations.covariance @ standardise.T
    squares = mean[:, :, None] * mean[:, None]
    excess = np.tensordot(weight, squares - known, 1)
    slopes = standardise @ spreads.root_slopes(hyper)
    changes = (slopes + slopes.mT).reshape(len(hyper), size**2)

    def information(one: Floats) -> Floats:
        """Σ tr(E·one·E'·known)/2, for each pair of changes E and E'."""
        products = np.tensordot(weight[:, None, None] * one, known, (0, 0))
        paired = products.transpose(0, 2, 1, 3).reshape(size**2, size**2)
        return np.asarray(0.5 * changes @ paired @ changes.T)

    gradient = np.tensordot(slopes, excess, 2)
    second = np.tensordot(excess @ slopes, slopes, ([1, 2], [1, 2]))
    own, loadings = np.arange(size), np.arange(spreads.count, len(hyper))
    second[own, own] += gradient[own]
    second[loadings, spreads.loadings[:, 1]] += gradient[loadings]
    second[spreads.loadings[:, 1], loadings] += gradient[loadings]
    return _Derivatives(gradient, information(known), information(squares), -second)


def _of_pooled_effects(
    hierarchy: Hierarchy, population: Population, variance: Floats
) -> _Derivatives:
    """The same for the effects of segments and of dates, each of which is one number."""
    effects, hyper = hierarchy.effects, population.hyper
    pooled, sds = effects.pool >= 0, effects.sds(hyper)
    square = ((population.shared - effects.center) / sds)[pooled] ** 2
    known = (1 - variance / sds**2)[pooled].clip(0)

    def by_spread(values: Floats) -> Floats:
        return np.bincount(effects.pool[pooled], values, len(hyper)).astype(float)

    gradient = by_spread(square - known)
    curvatures = by_spread(2 * known**2), by_spread(2 * square * known), -2 * gradient
    return _Derivatives(gradient, *map(np.diag, curvatures))


def _positive_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(0) @ vectors.T)
