"""Standard normal numbers to the hyperparameters and the population, as the approximation has them.

Like the map in `whitening`, these are exact: a poor approximation costs speed, never accuracy.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Mask
from bayes_irl.inference.hierarchy.approximation import Approximation
from bayes_irl.inference.hierarchy.gaussians import root_of_sum
from bayes_irl.progress import track

_FEW = 12  # groups
_LOG_SHIFT = -4.0
_PACES = (0.7, 0.7, 0.5, 0.35, 0.25, 0.2)  # of the way to each round's Gaussian
_MOST_BEND = 6.0


class LogDensity(NamedTuple):
    value: float
    gradient: Floats


class HyperScaling(NamedTuple):
    """With v = mixing·white + shift, each is center + width·v, a spread by way of softplus(v)."""

    is_spread: Mask
    center: Floats
    shift: Floats
    width: Floats
    mixing: Floats  # a root of their correlations

    @classmethod
    def of(cls, fitted: Approximation) -> "HyperScaling":
        hyper, sd = fitted.marginal.hyper, np.sqrt(np.diag(fitted.covariance))
        is_spread = np.isfinite(fitted.structure.hyperprior.lower)
        width = np.where(is_spread, hyper * sd, sd)
        shift = is_spread * hyper / width
        # With few groups a spread has a long tail. Far down the softplus, it is on a log scale.
        counts = [len(level.labels) for level in fitted.structure.levels]
        (few,) = np.nonzero(np.repeat(counts, len(fitted.structure.layout.varying)) < _FEW)
        shift[few], width[few] = _LOG_SHIFT, hyper[few] / np.logaddexp(0, _LOG_SHIFT)
        mixing = np.linalg.cholesky(fitted.covariance / np.outer(sd, sd))
        return cls(is_spread, np.where(is_spread, 0, hyper), shift, width, mixing)

    @classmethod
    def fitted_to(
        cls, fitted: Approximation, rng: np.random.Generator, progress: bool
    ) -> "HyperScaling":
        """With the mean slope and curvature of the hyperparameters' posterior, not the mode's.

        The mode of a spread that many loadings multiply is well above its mean.
        """
        scaling = cls.of(fitted)
        for pace in track(_PACES, "Averaging", progress):
            scaling = scaling.towards(fitted, pace, rng)
        return scaling

    def towards(
        self, fitted: Approximation, pace: float, rng: np.random.Generator
    ) -> "HyperScaling":
        """One round of that, which goes `pace` of the way."""
        size = len(self.shift)
        # Points on random axes, whose covariance is exactly that of a standard normal.
        axes = np.sqrt(size) * np.linalg.qr(rng.standard_normal((size, size)))[0]
        whites = np.vstack([axes, -axes])
        slopes = np.array([self.density(fitted, white).gradient for white in whites])
        bend = -whites.T @ slopes / len(whites)
        values, vectors = np.linalg.eigh(0.5 * (bend + bend.T))
        root = vectors / np.sqrt(1 + pace * (values.clip(0, _MOST_BEND) - 1))
        step = (pace * root @ root.T @ slopes.mean(axis=0)).clip(-1, 1)
        return self._replace(
            shift=self.shift + self.mixing @ step, mixing=root_of_sum(self.mixing @ root)
        )

    def density(self, fitted: Approximation, white: Floats) -> LogDensity:
        """Of the white numbers' posterior, given the sites."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # a path can diverge
            hyper, log_volume = self.at(white)
            prior, marginal = fitted.structure.hyperprior, fitted.given(hyper)
            value = marginal.log_evidence - float(prior.energy(hyper)) + log_volume
            gradient = self.pull_back(white, marginal.gradient - prior.precision * hyper)
            if np.isfinite(value + gradient.sum()):
                return LogDensity(value, gradient)
        return LogDensity(-np.inf, np.zeros(len(white)))

    def at(self, white: Floats) -> tuple[Floats, float]:
        """The hyperparameters, and the log volume of the map but for a constant."""
        v = self.mixing @ white + self.shift
        hyper = self.center + self.width * np.where(self.is_spread, np.logaddexp(0, v), v)
        return hyper, float(special.log_expit(v[self.is_spread]).sum())

    def pull_back(self, white: Floats, by_hyper: Floats) -> Floats:
        """The gradient in the white numbers, with that of the log volume."""
        slope = np.where(self.is_spread, special.expit(self.mixing @ white + self.shift), 1.0)
        gradient: Floats = (by_hyper * self.width * slope + 1 - slope) @ self.mixing
        return gradient


class PopulationScaling(NamedTuple):
    """The population is center + growth·(factor·white).

    With few groups its sd grows with their spread, so the scale follows the top level's root.
    """

    center: Floats
    factor: Floats
    floor: Floats
    gain: Floats

    @classmethod
    def of(cls, fitted: Approximation) -> "PopulationScaling":
        top, groups = fitted.marginal.population, len(fitted.structure.levels[0].labels)
        variance = top.sd[0] ** 2
        from_spread = (fitted.marginal.roots[0] ** 2).sum(axis=1) / groups
        rest = np.maximum(variance - from_spread, 1e-4 * variance)
        total = rest + from_spread
        return cls(top.mean[0], top.root[0], rest / total, 1 / (groups * total))

    def growth(self, root: Any) -> Any:
        """`root` may be a PyTensor variable."""
        return (self.floor + self.gain * (root**2).sum(axis=1)) ** 0.5
