"""Scoring steps on the spreads' marginal posterior, in their logarithms, from Gaussian sites."""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.elimination import Eliminated, Point
from bayes_irl.inference.real.layout import Layout
from bayes_irl.inference.real.problem import SPREAD_SD


class SpreadStep(NamedTuple):
    change: Floats
    sd: Floats  # of the posterior


def spread_step(
    layout: Layout, point: Point, parts: list[Eliminated], weights: Floats, covariance: Floats
) -> SpreadStep:
    """For all the spreads. `covariance` is the shared effects'."""
    own = _between_customers(layout, point, parts, weights, covariance)
    pooled = pooled_spread_step(layout, point, np.diag(covariance))
    return SpreadStep(np.append(own.change, pooled.change), np.append(own.sd, pooled.sd))


def pooled_spread_step(layout: Layout, point: Point, variance: Floats) -> SpreadStep:
    """For those of segments and dates, which come last. `variance` is the shared effects'."""
    spreads, pooled = np.exp(point.log_spreads), np.flatnonzero(layout.pools >= 0)
    pools, last = layout.pools[pooled], slice(len(layout.varying), None)
    terms = _terms(point.shared[pooled], variance[pooled], spreads[pools])
    sums = np.array([np.bincount(pools, row, len(spreads))[last] for row in terms], float)
    return _step(sums, (point.log_spreads - layout.spread_centers)[last])


def _between_customers(
    layout: Layout, point: Point, parts: list[Eliminated], weights: Floats, covariance: Floats
) -> SpreadStep:
    varying = len(layout.varying)
    spreads, free = np.exp(point.log_spreads[:varying]), layout.effects.coordinate[layout.leading]
    sums = np.zeros((3, varying))
    for part, own, weight in zip(parts, point.own, weights, strict=True):
        follows = part.following[:, :, free]
        inherited = follows @ covariance[np.ix_(layout.leading, layout.leading)] * follows
        terms = _terms(own, part.variance + inherited.sum(axis=2), spreads)
        sums += np.einsum("c,fcv->fv", weight, terms)
    return _step(sums, (point.log_spreads - layout.spread_centers)[:varying])


def _terms(mean: Floats, variance: Floats, spread: Floats) -> Floats:
    """What each effect adds to the gradient, Fisher's information, and a bound on the curvature."""
    square, known = (mean / spread) ** 2, (1 - variance / spread**2).clip(0)
    return np.array([square - known, 2 * known**2, 2 * square * known])


def _step(sums: Floats, from_center: Floats) -> SpreadStep:
    gradient, information, bound = sums
    pinned = (-2 * gradient).clip(0) + SPREAD_SD**-2  # where the data push a spread towards 0
    gradient = gradient - from_center / SPREAD_SD**2
    change = gradient / (np.maximum(information, bound) + pinned)
    return SpreadStep(change, (information + pinned) ** -0.5)
