"""The Gaussian algebra: groups' deviations integrated out of their sites."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_irl.arrays import Floats, Places, times
from bayes_irl.inference.engine.hierarchy import SHARE_WEIGHT, Hierarchy, Population
from bayes_irl.inference.engine.sites import Sites
from bayes_irl.threads import in_threads

_CELLS = 2**14  # groups × dates in hand at once
_ROUNDING = 1e-10  # of a diagonal: more than rounding can have taken from it


class Conditionals(NamedTuple):
    """Each group's Gaussian posterior as one kind, given the population."""

    step: Floats  # from the site's point to the mean, in the coordinates that vary
    root: Floats  # of their covariance, which is root.T @ root
    log_evidence: Floats
    coupling: Floats  # root @ the information that they share with all the coordinates
    score: Floats  # in all the coordinates, at the mean

    @classmethod
    def of(cls, sites: Sites, means: Floats, varying: Places, prior_root: Floats) -> "Conditionals":
        """A priori the deviations from `means` are prior_root·z. That may differ by group."""
        rows = sites.information[:, varying]
        standard = times(np.linalg.inv(prior_root), (sites.point - means)[:, varying])
        # For z, the prior's precision is the identity.
        information = prior_root.mT @ rows[:, :, varying] @ prior_root
        lower = _cholesky_with_identity(information)
        inverse = _inverse_of_lower(lower)
        pull = times(inverse, times(prior_root.mT, sites.score[:, varying]) - standard)
        log_evidence = sites.value + 0.5 * (pull**2 - standard**2).sum(axis=1)
        log_evidence -= np.log(np.einsum("gii->gi", lower)).sum(axis=1)
        root = inverse @ prior_root.mT
        coupling = root @ rows
        score = sites.score - times(coupling.mT, pull)
        return cls(times(root.mT, pull), root, log_evidence, coupling, score)

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.einsum("gij,gij->gj", self.root, self.root))

    @property
    def following(self) -> Floats:
        """How the deviations' mean follows a shift of the expected coordinates."""
        return np.asarray(-self.root.mT @ self.coupling)

    def take(self, groups: Places | slice) -> "Conditionals":
        return Conditionals(*(field[groups] for field in self))


def _cholesky_with_identity(information: Floats) -> Floats:
    identity = np.eye(information.shape[1])
    try:
        return np.linalg.cholesky(information + identity)
    except np.linalg.LinAlgError:  # rounding, where a group's days fix one mix of coordinates
        values, vectors = np.linalg.eigh(information)
        root = vectors * np.sqrt(1 + np.abs(values))[:, None]
        upper = np.asarray(np.linalg.qr(root.mT, mode="r"))
        return np.asarray(upper.mT * np.sign(np.einsum("gii->gi", upper))[:, None])


def _inverse_of_lower(lower: Floats) -> Floats:
    """By forward substitution on all at once, in a quarter of the time of `np.linalg.inv`."""
    inverse = np.zeros(lower.shape)
    for i in range(lower.shape[1]):
        inverse[:, i, :i] = -(lower[:, i, None, :i] @ inverse[:, :i, :i])[:, 0]
        inverse[:, i, i] = 1.0
        inverse[:, i, : i + 1] /= lower[:, i, i, None]
    return inverse


def covariance_root(precision: Floats) -> Floats:
    """The covariance is root @ root.T."""
    if not np.isfinite(precision).all():
        raise np.linalg.LinAlgError("the information is not finite")
    size = np.sqrt(np.abs(np.diag(precision)))
    correlation, identity = precision / np.outer(size, size), np.eye(len(size))
    try:
        upper = linalg.cholesky(correlation + _ROUNDING * identity)
    except np.linalg.LinAlgError:  # rounding, where a wild group's information cancels
        values, vectors = np.linalg.eigh(correlation)
        return np.asarray(vectors / np.sqrt(np.abs(values) + _ROUNDING) / size[:, None])
    return np.asarray(linalg.solve_triangular(upper, identity) / size[:, None])


@dataclass(frozen=True)
class SharedSystem:
    """The log posterior of the shared effects to second order, with the groups integrated out."""

    gradient: Floats
    precision: Floats

    @cached_property
    def root(self) -> Floats:
        return covariance_root(self.precision)

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(self.root @ self.root.T)

    @cached_property
    def sd(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    @cached_property
    def step(self) -> Floats:
        """To the mode."""
        return np.asarray(self.root @ (self.gradient @ self.root))


def membership(log_evidence: Floats, shares: Floats) -> Floats:
    """The chance of each kind (first axis) for each group."""
    return np.asarray(special.softmax(log_evidence + np.log(shares)[:, None], axis=0))


def likeliest_shares(log_evidence: Floats, shares: Floats) -> Floats:
    """Their mode in logarithms, by EM."""
    evidence = special.softmax(log_evidence, axis=0)
    for _ in range(100 if len(shares) > 1 else 0):
        counts = shares * (evidence @ (1 / (shares @ evidence))) + SHARE_WEIGHT
        shares = counts / counts.sum()
    return shares


def shared_system(
    hierarchy: Hierarchy,
    population: Population,
    sites: list[Sites],
    conditionals: list[Conditionals],
    weights: Floats,
) -> SharedSystem:
    """The last three are by kind."""
    effects, design, count = hierarchy.effects, hierarchy.design, hierarchy.effects.count
    _, gradient, prior_precision = hierarchy.log_prior(population)
    precision = np.diag(prior_precision)
    information = np.zeros(sites[0].information.shape)
    for site, conditional, weight in zip(sites, conditionals, weights, strict=True):
        gradient[:count] += effects.pulled(weight[:, None] * conditional.score, design)
        passed = site.information - conditional.coupling.mT @ conditional.coupling
        information += weight[:, None, None] * passed
        if len(gradient) > count:
            by_date, columns = _of_dates(hierarchy, site, conditional, weight)
            gradient[count:] += by_date
            precision[:, count:] += columns
    precision[count:, :count] = precision[:count, count:].T
    for column in range(design.shape[1]):
        rows, groups = np.flatnonzero(effects.column == column), np.flatnonzero(design[:, column])
        block = np.tensordot(design[groups].T * design[groups, column], information[groups], 1)
        precision[rows, :count] += block[
            effects.column, effects.coordinate[rows, None], effects.coordinate
        ]
    if hierarchy.stated:
        stated = hierarchy.stated(population.shared)
        gradient += stated.gradient
        precision += stated.precision
    return SharedSystem(gradient, precision)


def _of_dates(
    hierarchy: Hierarchy, sites: Sites, conditionals: Conditionals, weights: Floats
) -> tuple[Floats, Floats]:
    """What one kind adds to the dates' gradient, and to their columns of the precision."""
    effects, varying = hierarchy.effects, hierarchy.spreads.varying
    dates, kind = sites.crossed.shape[1], sites.crossed.dtype

    def part(groups: Places) -> Floats:
        weight, crossed, design = weights[groups], sites.crossed[groups], hierarchy.design[groups]
        by_column = np.tensordot((weight * design.T).astype(kind), crossed, 1)
        # One product gives what the deviations take from the gradient, and from the precision.
        factors = np.zeros((len(groups), 1 + len(varying), effects.width), kind)
        factors[:, 0, varying] = weight[:, None] * conditionals.step[groups]
        factors[:, 1:, varying] = np.sqrt(weight)[:, None, None] * conditionals.root[groups]
        products = factors @ crossed.mT
        taken = products[:, 1:].reshape(-1, dates)
        coupling = np.sqrt(weight)[:, None, None] * conditionals.coupling[groups]
        coupling = coupling[..., effects.coordinate] * design[:, None, effects.column]
        of_effects = coupling.reshape(-1, effects.count).T.astype(kind) @ taken
        of_effects = by_column[effects.column, :, effects.coordinate] - of_effects
        return np.vstack([-products[:, 0].sum(axis=0), of_effects, -(taken.T @ taken)])

    groups = np.flatnonzero(weights > _ROUNDING)
    size = max(_CELLS // dates, 16)
    total = np.zeros((1 + effects.count + dates, dates))
    for own in in_threads(part, [groups[k : k + size] for k in range(0, len(groups), size)]):
        total += own
    total[1 + effects.count :] += np.diag(weights @ sites.date_information)
    return total[0] + weights @ sites.date_score, total[1:]
