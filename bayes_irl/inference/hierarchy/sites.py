"""Gaussian stand-ins for each group's likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_irl.inference.hierarchy.chart import MU
from bayes_irl.inference.hierarchy.structure import Structure, times
from bayes_irl.policy.kernel import Floats

MAX_ROUNDS = 60
_SETTLED = 0.02  # how far the average group's mean still wants to move, in its sds
_MOST_GAIN = 15.0  # in log-likelihood; an ordinary group has about half its number of terms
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

    @classmethod
    def bounded(cls, u: Floats, gradient: Floats, precision: Floats) -> "Sites":
        """With enough curvature that none promises more than _MOST_GAIN.

        After a spike, the likelihood rises straight in a tail term until it meets a wall. A
        site that missed the wall would reward an ever larger spread.
        """
        solved = np.linalg.solve(precision + 1e-8 * np.eye(u.shape[1]), gradient[..., None])[..., 0]
        gain = np.maximum((gradient * solved).sum(axis=1) / 2, _MOST_GAIN)
        added = (1 / _MOST_GAIN - 1 / gain)[:, None, None] / 2
        return cls.about(u, gradient, precision + added * gradient[..., None] * gradient[:, None])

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
        # After a failure the prior stiffens, which shortens the least informed moves first.
        stiffness = np.diag(sd**-2) / length[:, None, None]
        step = np.linalg.solve(information + stiffness, slope[..., None])[..., 0]
        if (step * slope).sum(axis=1).max() < 1e-3:
            break
        # The first two coordinates are logarithms, in which a long step is never safe.
        trial = u + step / np.maximum(np.abs(step[:, :2]).max(axis=1), 1)[:, None]
        found = structure.derivatives(trial, 2)
        better = found[0] - energy(trial) >= value - energy(u)
        # A single day draws the density into a spike, until its variance is lost in rounding.
        better &= (np.diagonal(found[2], axis1=1, axis2=2) > -0.5 * sd**-2).all(axis=1)
        for kept, new in zip((u, value, gradient, information), (trial, *found), strict=True):
            kept[better] = new[better]
        length = np.where(better, np.minimum(3 * length, 1), length / 8)
    # The gradient that makes u the mode: a group that stopped short must not pull without limit.
    return u, Sites.bounded(u, (u - structure.center) / sd**2, information)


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
    return Sites.bounded(mean, gradient, precision)


class Damping:
    """Moves sites towards the averaged ones, by less for a group that overshoots."""

    share: Any = 1.0
    last: Any = 0.0

    def __init__(self, structure: Structure, start: Floats) -> None:
        self.structure, self.safe = structure, start
        terms, varying = structure.problem.family.terms, structure.layout.varying
        self.tails = np.array([term.on == "tail" and k in varying for k, term in enumerate(terms)])

    def _walls(self, groups: Gaussians) -> Sites:
        """Sites that pull back the groups whose tails rose past a wall; zero for the others.

        There a second mode, far out, takes all the mass, and derivatives are no guide.
        """
        rise = (groups.mean - self.safe) * self.tails
        now, before = (self.structure.derivatives(groups.mean - r, 0)[0] for r in (0, rise))
        fallen = ~(now > before - _MOST_GAIN) & rise.any(axis=1)
        self.safe = np.where(fallen[:, None], self.safe, groups.mean)
        variance = (rise * times(groups.covariance, rise)).sum(axis=1).clip(1e-300)
        precision = (fallen / variance)[:, None, None] * rise[..., None] * rise[:, None]
        return Sites.about(self.safe, 0 * rise, precision)

    def step(self, sites: Sites, groups: Gaussians) -> tuple[Sites, bool]:
        """The new sites, and whether the groups have settled."""
        target = averaged_sites(self.structure, groups.mean, groups.covariance)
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
        share = 1 / np.max(sizes, axis=0)
        if not self.tails.any():
            return sites.towards(target, share), bool(settled)
        walls = self._walls(groups)
        moved = sites.towards(target, share * ~walls.precision.any(axis=(1, 2)))
        held = Sites(moved.pull + walls.pull, moved.precision + walls.precision)
        return held, bool(settled and not walls.precision.any())
