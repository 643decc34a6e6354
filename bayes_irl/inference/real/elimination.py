"""The Gaussian algebra: customers' own deviations integrated out of their sites."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.layout import Layout
from bayes_irl.inference.real.likelihood import Sites
from bayes_irl.inference.real.problem import SHARE_WEIGHT, Problem

_CELLS = 2**14  # customers × dates in hand at once


@dataclass(frozen=True)
class Point:
    shared: Floats  # the effects, and then the dates'
    log_spreads: Floats
    own: Floats  # deviations, shaped (kinds, customers, varying)
    shares: Floats  # of the kinds


class Eliminated(NamedTuple):
    """For one kind, by customer, given the shared effects."""

    step: Floats  # to the mode of their deviations
    root: Floats  # of the deviations' covariance: it is root.T @ root
    evidence: Floats
    coupling: Floats  # root @ the information that they share with the coordinates
    score: Floats  # in the coordinates, at that mode

    @property
    def variance(self) -> Floats:
        return np.asarray((self.root**2).sum(axis=1))

    @property
    def covariance(self) -> Floats:
        return np.asarray(self.root.mT @ self.root)

    @property
    def following(self) -> Floats:
        """How the deviations' mode follows the coordinates' means."""
        return np.asarray(-self.root.mT @ self.coupling)


class System(NamedTuple):
    """The log posterior of the shared effects, to second order."""

    gradient: Floats
    precision: Floats

    def root(self) -> Floats:
        """Of the covariance, which is root @ root.T."""
        size = np.sqrt(np.abs(np.diag(self.precision)))
        correlation, identity = self.precision / np.outer(size, size), np.eye(len(size))
        try:
            upper = linalg.cholesky(correlation + 1e-10 * identity)
        except np.linalg.LinAlgError:  # rounding, where a wild customer's information cancels
            values, vectors = np.linalg.eigh(correlation)
            return np.asarray(vectors / np.sqrt(np.abs(values) + 1e-10) / size[:, None])
        return np.asarray(linalg.lapack.dtrtri(upper)[0] / size[:, None])

    def covariance(self) -> Floats:
        root = self.root()
        return np.asarray(root @ root.T)


def eliminate(layout: Layout, sites: Sites, own: Floats, log_spreads: Floats) -> Eliminated:
    varying = list(layout.varying)
    spread = np.exp(log_spreads[: len(varying)])
    rows = sites.information[:, varying]
    # In units of the spreads, the prior's precision is the identity.
    scaled = rows[:, :, varying] * np.outer(spread, spread)
    scaled[:, *np.diag_indices(len(varying))] *= 1 + 1e-10
    lower = np.linalg.cholesky(scaled + np.eye(len(varying)))
    root = np.linalg.inv(lower) * spread
    white = np.einsum("cij,cj->ci", root, sites.score[:, varying] - own / spread**2)
    evidence = sites.value + 0.5 * (white**2 - (own / spread) ** 2).sum(axis=1)
    evidence -= np.log(np.einsum("cii->ci", lower)).sum(axis=1)
    coupling = root @ rows
    score = sites.score - np.einsum("civ,ci->cv", coupling, white)
    return Eliminated(np.einsum("cij,ci->cj", root, white), root, evidence, coupling, score)


def membership(evidence: Floats, shares: Floats) -> Floats:
    """The chance of each kind (first axis) for each customer."""
    return np.asarray(special.softmax(evidence + np.log(shares)[:, None], axis=0))


def likeliest_shares(evidence: Floats, shares: Floats) -> Floats:
    """Their mode in logarithms, by EM."""
    for _ in range(100 if len(shares) > 1 else 0):
        counts = membership(evidence, shares).sum(axis=1) + SHARE_WEIGHT
        shares = counts / counts.sum()
    return shares


def shared_system(
    problem: Problem, point: Point, sites: list[Sites], parts: list[Eliminated], weights: Floats
) -> System:
    layout, design = problem.layout, problem.design
    effects = layout.effects
    count, dates = len(effects.center), len(layout.dates)
    gradient, precision = np.zeros(count + dates), np.zeros((count + dates, count + dates))
    information = np.zeros_like(sites[0].information)
    for own, part, weight in zip(sites, parts, weights, strict=True):
        gradient[:count] += layout.pulled(weight[:, None] * part.score, design)
        information += weight[:, None, None] * (own.information - part.coupling.mT @ part.coupling)
        if dates:
            by_dates = _of_dates(problem, own, part, weight)
            gradient[count:] += by_dates.gradient
            precision[:, count:] += by_dates.precision
    precision[count:, :count] = precision[:count, count:].T
    for column in range(design.shape[1]):
        at, who = np.flatnonzero(effects.column == column), np.flatnonzero(design[:, column])
        block = np.tensordot((design[who] * design[who, column, None]).T, information[who], 1)
        precision[at, :count] = block[
            effects.column, effects.coordinate[at, None], effects.coordinate
        ]

    prior = layout.sds(point.log_spreads) ** -2
    gradient -= prior * (point.shared - layout.centers)
    precision[np.diag_indices(len(prior))] += prior
    stated = problem.stated(point.shared)
    gradient[:count] -= stated.gaps @ stated.jacobian
    precision[:count, :count] += stated.jacobian.T @ stated.jacobian
    return System(gradient, precision)


def _of_dates(problem: Problem, sites: Sites, part: Eliminated, weight: Floats) -> System:
    """What one kind adds to the dates' gradient, and to their columns of the precision."""
    layout, design = problem.layout, problem.design
    effects, varying = layout.effects, list(layout.varying)
    count, dates = len(effects.center), len(layout.dates)
    gradient, precision = weight @ sites.date_score, np.zeros((count + dates, dates))
    by_column = np.tensordot((weight[:, None] * design).T, sites.crossed.mT, 1)
    precision[:count] = by_column[effects.column, :, effects.coordinate]
    precision[count:] = np.diag(weight @ sites.date_information)

    size = max(_CELLS // dates, 16)
    for first in range(0, len(design) if varying else 0, size):
        who = slice(first, first + size)
        own_weight, crossed = weight[who, None, None], sites.crossed[who][:, varying]
        gradient -= (own_weight * part.step[who, None] @ crossed).sum(axis=(0, 1))
        passed = (np.sqrt(own_weight) * part.root[who] @ crossed).reshape(-1, dates)
        coupling = part.coupling[who][..., effects.coordinate] * design[who, None, effects.column]
        precision[:count] -= (np.sqrt(own_weight) * coupling).reshape(-1, count).T @ passed
        precision[count:] -= passed.T @ passed
    return System(gradient, precision)
