"""From standard normal numbers to the population, as the approximation has it.

Like the map in `transport`, these are exact: a poor approximation costs speed, never accuracy.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.progress import track

FEW_GROUPS = 12  # with fewer, a spread has a long tail, and is best taken in logarithms
_PACES = (0.7, 0.7, 0.5, 0.35, 0.25, 0.2)  # of the way to each round's Gaussian
_MOST_BEND = 6.0


class Mapped(NamedTuple):
    hyper: Floats
    slope: Floats  # of each in its own standardised number
    volume_slope: Floats  # of the logarithm of that


class HyperScaling(NamedTuple):
    """With v = mixing·normals + shift, each is center + width·v.

    But a half-normal spread that many groups share is width·softplus(v): its posterior is close to
    Gaussian, or to half of one.
    """

    is_softplus: Mask
    center: Floats
    shift: Floats
    width: Floats
    mixing: Floats  # a root of their correlations

    @classmethod
    def of(cls, fitted: Approximation) -> "HyperScaling":
        hierarchy, hyper, root = fitted.hierarchy, fitted.population.hyper, fitted.hyper_system.root
        pool = hierarchy.effects.pool
        members = np.bincount(pool[pool >= 0], minlength=len(hyper))
        members[: len(hierarchy.spreads.varying)] = len(hierarchy.design)
        is_softplus = hierarchy.spreads.is_half_normal & (members >= FEW_GROUPS)
        sd = np.linalg.norm(root, axis=1)
        width = sd * np.exp(hyper * is_softplus)
        return cls(is_softplus, hyper, is_softplus / sd, width, _lower(root / sd[:, None]))

    @classmethod
    def averaged(
        cls, fitted: Approximation, rng: np.random.Generator, progress: bool
    ) -> "HyperScaling":
        """With the mean slope and curvature of the hyperparameters' posterior, not the mode's.

        The mode of a spread that many loadings multiply is well above its mean.
        """
        scaling, size = cls.of(fitted), len(fitted.population.hyper)
        for pace in track(_PACES, "Scaling", progress):
            # Points on random axes, whose covariance is exactly that of a standard normal.
            axes = np.sqrt(size) * np.linalg.qr(rng.standard_normal((size, size)))[0]
            points = np.vstack([axes, -axes])
            slopes = np.array([scaling.marginal_slope(fitted, point) for point in points])
            bend = -points.T @ slopes / len(points)
            values, vectors = np.linalg.eigh(0.5 * (bend + bend.T))
            root = vectors / np.sqrt(1 + pace * (values.clip(0, _MOST_BEND) - 1))
            step = (pace * root @ root.T @ slopes.mean(axis=0)).clip(-1, 1)
            scaling = scaling._replace(
                shift=scaling.shift + scaling.mixing @ step, mixing=_lower(scaling.mixing @ root)
            )
        return scaling

    def marginal_slope(self, fitted: Approximation, normals: Floats) -> Floats:
        """Of their log posterior given the sites; a standard normal's where that overflows."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            mapped = self.at(normals)
            there = replace(fitted, population=fitted.population._replace(hyper=mapped.hyper))
            slope = self.pull_back(mapped, there.hyper_system.gradient)
            if np.isfinite(slope).all():
                return slope
        return -normals

    def at(self, normals: Floats) -> Mapped:
        v = self.mixing @ normals + self.shift
        softplus, rise = np.logaddexp(0, v), special.expit(v)
        return Mapped(
            np.where(self.is_softplus, np.log(self.width * softplus), self.center + self.width * v),
            np.where(self.is_softplus, rise / softplus, self.width),
            np.where(self.is_softplus, 1 - rise - rise / softplus, 0.0),
        )

    def pull_back(self, mapped: Mapped, by_hyper: Floats) -> Floats:
        """The gradient in the normals, with that of the map's log volume."""
        return np.asarray((by_hyper * mapped.slope + mapped.volume_slope) @ self.mixing)


def _lower(root: Floats) -> Floats:
    return np.linalg.cholesky(root @ root.T)


class Stretched(NamedTuple):
    normals: Floats
    along: Floats  # what came in, on the stretch's axes
    variance: Floats
    rate: Floats  # of its logarithm, in the log spread


class Stretch(NamedTuple):
    """How the shared effects' posterior changes with some spreads, where it is a standard normal.

    Along each axis, a spread accounts for a share of the variance or of the precision. Without
    this, a spread and the effects that it holds would make a funnel.
    """

    axes: Floats  # orthonormal columns
    spread: Places  # each one's
    share: Floats
    power: int  # 1 if it is a share of the variance, -1 if of the precision
    offset: Floats  # of the mode from the prior's center, to which a small spread draws it

    def of(self, normals: Floats, change: Floats) -> Stretched:
        """`change` is in the hyperparameters, from their mode."""
        growth = self.share * np.exp(2 * self.power * change[self.spread])
        total = 1 - self.share + growth
        variance, along = total**self.power, normals @ self.axes
        moved = (np.sqrt(variance) - 1) * along + (variance - 1) * self.offset
        return Stretched(normals + self.axes @ moved, along, variance, 2 * growth / total)

    def pull_back(self, stretched: Stretched, gradient: Floats, by_hyper: Floats) -> Floats:
        """The gradient in what came in. That in the hyperparameters is added to `by_hyper`."""
        _, along, variance, rate = stretched
        by_axis, sd = gradient @ self.axes, np.sqrt(variance)
        by_log_variance = (0.5 * sd * along + variance * self.offset) * by_axis + 0.5
        by_hyper += np.bincount(self.spread, rate * by_log_variance, len(by_hyper))
        return np.asarray(gradient + self.axes @ ((sd - 1) * by_axis))


def stretches(fitted: Approximation) -> list[Stretch]:
    """One for the spreads between groups, and one for each spread of pooled effects."""
    hierarchy, (shared, hyper, _), root = fitted.hierarchy, fitted.population, fitted.system.root
    effects, varying, found = hierarchy.effects, hierarchy.spreads.varying, []
    if len(varying):  # the groups' mean is in doubt by their spread over the root of their number
        intercepts = effects.intercepts
        directions = np.zeros((len(shared), len(varying)))
        places = intercepts[np.searchsorted(effects.coordinate[intercepts], varying)]
        directions[places] = hierarchy.spreads.root(hyper) / np.sqrt(len(hierarchy.design))
        axes, lengths = np.linalg.qr(np.linalg.solve(root, directions))
        share = np.minimum(np.diag(lengths) ** 2, 1 - 1e-4)
        found.append(Stretch(axes, np.arange(len(varying)), share, 1, 0 * share))
    for spread in np.unique(effects.pool[effects.pool >= 0]):
        members, sd = effects.pool == spread, np.exp(hyper[spread])
        turn, lengths, axes = np.linalg.svd(root[members] / sd, full_matrices=False)
        offset = (shared - effects.center)[members] @ turn / (sd * lengths)
        share = np.minimum(lengths**2, 1.0)
        found.append(Stretch(axes.T, np.full(len(share), spread), share, -1, offset))
    return found
