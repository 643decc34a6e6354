"""Gaussian stand-ins for each group's likelihood."""

from dataclasses import dataclass

import numpy as np

from bayes_irl.inference.hierarchy.chart import MU
from bayes_irl.inference.hierarchy.structure import Structure, add_up, times
from bayes_irl.policy.kernel import Floats

_REACH = 3**0.5  # standard deviations; differences this wide match a Gaussian's fourth moment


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


def separate_modes(structure: Structure, sd: Floats) -> tuple[Floats, Sites]:
    """Each group's own mode under a Gaussian prior about a plain customer, by Fisher scoring."""
    usage, customer = structure.problem.likelihood.usage, structure.problem.usage._customer
    u = np.tile(structure.center, (structure.owner.max() + 1, 1))
    if structure.layout.scaled:
        total, days = (
            add_up(np.bincount(customer, w), structure.owner) for w in (usage, usage > 0)
        )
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
