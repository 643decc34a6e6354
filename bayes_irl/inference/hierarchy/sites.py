"""Gaussian stand-ins for each group's likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_irl.inference.hierarchy.chart import MU
from bayes_irl.inference.hierarchy.structure import Structure, times
from bayes_irl.policy.kernel import Floats

MAX_ROUNDS = 60
_SETTLED = 0.02  # how far the average group's mean still wants to move, in its sds
_REACH = 3**0.5  # standard deviations; differences this wide match a Gaussian's fourth moment


@dataclass(frozen=True)
class Gaussians:
    mean: Floats
    covariance: Floats

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))


@dataclass(frozen=True)
class Sites:
    """A log-likelihood of pull·u - u·precision·u/2 for each group."""

    pull: Floats
    precision: Floats

    @classmethod
    def about(cls, u: Floats, gradient: Floats, precision: Floats) -> "Sites":
        return cls(gradient + times(precision, u), precision)

    def gradient(self, u: Floats) -> Floats:
        return self.pull - times(self.precision, u)

    def value(self, u: Floats) -> Floats:
        result: Floats = 0.5 * ((self.pull + self.gradient(u)) * u).sum(axis=-1)
        return result

    def towards(self, other: "Sites", share: Floats) -> "Sites":
        return Sites(
            self.pull + share[:, None] * (other.pull - self.pull),
            self.precision + share[:, None, None] * (other.precision - self.precision),
        )


def separate_modes(structure: Structure, sd: Any = None) -> tuple[Floats, Sites]:
    """Each group's own mode under a Gaussian prior about a plain customer, by Fisher scoring."""
    sd = np.minimum(2 * structure.sizes, structure.population_prior.scale) if sd is None else sd
    u = np.tile(structure.center, (structure.problem.groups, 1))
    if structure.layout.scaled:
        total, days = structure.activity
        u[:, MU] = np.log((total / structure.problem.scales.usage + 1) / (days + 1))

    def energy(u: Floats) -> Floats:
        result: Floats = 0.5 * (((u - structure.center) / sd) ** 2).sum(axis=1)
        return result

    length = np.ones(len(u))
    value, gradient, information = structure.derivatives(u, 2)
    for _ in range(100):
        slope = gradient - (u - structure.center) / sd**2
        step = np.linalg.solve(information + np.diag(sd**-2), slope[..., None])[..., 0]
        if ((step * slope).sum(axis=1) * length).max() < 1e-3:
            break
        # The first two coordinates are logarithms, in which a long step is never safe.
        trial = u + step * (length / np.maximum(np.abs(step[:, :2]).max(axis=1), 1))[:, None]
        found = structure.derivatives(trial, 2)
        better = found[0] - energy(trial) >= value - energy(u)
        for kept, new in zip((u, value, gradient, information), (trial, *found), strict=True):
            kept[better] = new[better]
        length = np.where(better, np.minimum(2 * length, 1), length / 4)
    return u, Sites.about(u, gradient, information)


def averaged_sites(structure: Structure, mean: Floats, covariance: Floats) -> Sites:
    """Sites with the likelihood's mean gradient and curvature under each group's Gaussian.

    Taken at the mode instead, they would miss its skew. That error is the same for every group,
    so it would outgrow the population mean's standard deviation as groups are added.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 1e-14))[:, None, :]
    central = structure.derivatives(mean, 1)[1]
    gradient, bend = central.copy(), np.empty_like(covariance)
    for k in range(mean.shape[1]):
        up, down = (structure.derivatives(mean + h * root[..., k], 1)[1] for h in (_REACH, -_REACH))
        lost = ~np.isfinite(up + down).all(axis=1)  # a point with no distribution tells nothing
        up[lost] = down[lost] = central[lost]
        gradient += (up + down - 2 * central) / (2 * _REACH**2)
        bend[..., k] = (down - up) / (2 * _REACH)
    white = root.mT @ bend
    values, vectors = np.linalg.eigh(0.5 * (white + white.mT))
    directions = np.linalg.solve(root.mT, vectors)
    precision = directions * np.maximum(values, 0)[:, None, :] @ directions.mT
    return Sites.about(mean, gradient, precision)


class Damping:
    """Moves sites towards the averaged ones, by less for a group that overshoots."""

    share: Any = 1.0
    last: Any = 0.0

    def step(self, structure: Structure, sites: Sites, groups: Gaussians) -> tuple[Sites, bool]:
        """The new sites, and whether the groups have settled."""
        target = averaged_sites(structure, groups.mean, groups.covariance)
        root = np.linalg.cholesky(groups.covariance)
        # What the target asks of each group's mean and precision, in units of the present ones.
        move = times(root.mT, target.gradient(groups.mean) - sites.gradient(groups.mean))
        bend = root.mT @ (target.precision - sites.precision) @ root
        step, values = np.hstack([move, bend.reshape(len(move), -1)]), np.linalg.eigvalsh(bend)
        turned = (step * self.last).sum(axis=1) < 0
        self.share, self.last = np.minimum(np.where(turned, 0.6, 1.2) * self.share, 1), step
        sizes = (
            np.linalg.norm(move, axis=1) / 2,
            values[:, -1] / 3,
            -2 * values[:, 0],
            1 / self.share,
        )
        settled = np.minimum(np.abs(move).max(axis=1), 1).mean() < _SETTLED
        return sites.towards(target, 1 / np.max(sizes, axis=0)), bool(settled)
