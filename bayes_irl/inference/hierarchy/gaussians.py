"""Gaussian beliefs and likelihoods by group, held as square roots.

A year of days can fix one mix of a customer's coordinates a million times more tightly than the
population does. A covariance formed as the difference of two such matrices keeps no correct digit,
and need not be positive. So nothing here subtracts one matrix from another of its kind.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_irl.arrays import Floats, times

_ROUNDING = 1e-13  # the least eigenvalue of a correlation matrix that rounding leaves meaningful
_LEAST_PRECISION = 1e-12
_MOST_GAIN = 15.0  # in log-likelihood; an ordinary group has about half its number of terms


def root_of_sum(*roots: Floats) -> Floats:
    """A lower triangular L with L·Lᵀ = Σ root·rootᵀ. Unlike Cholesky's method, this cannot fail."""
    leading = np.broadcast_shapes(*(root.shape[:-2] for root in roots))
    beside = [np.broadcast_to(root, (*leading, *root.shape[-2:])) for root in roots]
    lower: Floats = np.asarray(np.linalg.qr(np.concatenate(beside, axis=-1).mT, mode="r")).mT
    signs = np.where(np.diagonal(lower, axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return lower * signs[..., None, :]


@dataclass(frozen=True)
class Gaussians:
    """Each group's mean, and a triangular root of its covariance."""

    mean: Floats
    root: Floats

    @property
    def covariance(self) -> Floats:
        return self.root @ self.root.mT

    @property
    def sd(self) -> Floats:
        sd: Floats = np.linalg.norm(self.root, axis=-1)
        return sd


class LeastSquares(NamedTuple):
    """A log-likelihood of -|target - rootᵀ·u|²/2 for each group."""

    root: Floats
    target: Floats

    def residual(self, u: Floats) -> Floats:
        return self.target - times(self.root.mT, u)

    def gradient(self, u: Floats) -> Floats:
        return times(self.root, self.residual(u))

    @property
    def sites(self) -> "Sites":
        return Sites(times(self.root, self.target), self.root @ self.root.mT)

    def integrated(self, spread: Floats) -> "Integrated":
        """As a function of m, where u = m + spread·z with standard normal z."""
        noise = root_of_sum(np.eye(self.root.shape[-1]), self.root.mT @ spread)
        whiten = np.linalg.inv(noise)
        log_factor = -float(np.log(np.diagonal(noise, axis1=-2, axis2=-1)).sum())
        squares = LeastSquares(self.root @ whiten.mT, times(whiten, self.target))
        return Integrated(squares, log_factor)

    def posterior_root(self, spread: Floats) -> Floats:
        """A root of the covariance of that u, given m and this likelihood."""
        sharpened = root_of_sum(np.eye(spread.shape[-1]), spread.mT @ self.root)
        root: Floats = spread @ np.linalg.inv(sharpened).mT
        return root


class Integrated(NamedTuple):
    """A likelihood as a function of the parent's coordinates."""

    squares: LeastSquares
    log_factor: float  # of what the integral leaves over, for all groups together


@dataclass(frozen=True)
class Sites:
    """A log-likelihood of pull·u - u·precision·u/2 for each group."""

    pull: Floats
    precision: Floats

    @classmethod
    def about(cls, u: Floats, gradient: Floats, precision: Floats) -> "Sites":
        return cls(gradient + times(precision, u), precision)

    @classmethod
    def bounded(cls, u: Floats, gradient: Floats, precision: Floats) -> "Sites":
        """With enough curvature that none promises more than _MOST_GAIN.

        After a spike, the likelihood rises straight in a tail term until it meets a wall. A site
        that missed the wall would reward an ever larger spread.
        """
        promised = 0.5 * (cls(gradient, precision).squares.target ** 2).sum(axis=1)
        added = (1 / _MOST_GAIN - 1 / np.maximum(promised, _MOST_GAIN)) / 2
        curvature = added[:, None, None] * gradient[..., None] * gradient[:, None]
        return cls.about(u, gradient, precision + curvature)

    def gradient(self, u: Floats) -> Floats:
        return self.pull - times(self.precision, u)

    def of_groups(self, groups: NDArray[np.int64] | NDArray[np.bool_]) -> "Sites":
        return Sites(self.pull[groups], self.precision[groups])

    def put(self, groups: NDArray[np.int64], sites: "Sites") -> None:
        """Overwrite some groups' sites, before `squares` has been asked for."""
        self.pull[groups], self.precision[groups] = sites.pull, sites.precision

    @property
    def peak(self) -> Floats:
        return np.linalg.solve(self.squares.root.mT, self.squares.target[..., None])[..., 0]

    def towards(self, other: "Sites", share: Floats) -> "Sites":
        return Sites(
            self.pull + share[:, None] * (other.pull - self.pull),
            self.precision + share[:, None, None] * (other.precision - self.precision),
        )

    @cached_property
    def squares(self) -> LeastSquares:
        """The same but for a constant, which is |target|²/2."""
        diagonal = np.diagonal(self.precision, axis1=-2, axis2=-1)
        size = np.sqrt(np.maximum(diagonal, _LEAST_PRECISION))
        values, vectors = np.linalg.eigh(self.precision / (size[..., :, None] * size[..., None, :]))
        lengths = np.sqrt(np.maximum(values, _ROUNDING))
        root = size[..., :, None] * vectors * lengths[..., None, :]
        return LeastSquares(root, times(vectors.mT, self.pull / size) / lengths)
