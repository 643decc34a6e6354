"""One step of the population's Gaussian towards the exact posterior, with customers integrated out.

The log spreads between customers and the typical customer's coordinates lead, and their covariance
is measured. The other shared effects follow them, as the sites have it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.elimination import System
from bayes_irl.inference.real.importance import BENDS, Matched
from bayes_irl.inference.real.layout import Layout
from bayes_irl.inference.real.probing import probed
from bayes_irl.inference.real.problem import SPREAD_SD

LONGEST = 0.5  # of a step in any coordinate: farther off may lie a cliff
_LONGEST_IN_SDS = 3.0  # of a step in an effect, if that is farther
_LEAST_PRECISION = 0.7  # times the prior's
_CLEAR = 2.5  # standard errors, below which a change in a correlation is taken for noise
_DAMPINGS = 20
_STRIDE, _FAR = 0.9, 1.0  # of Newton's step, at most; and in sds, a step that is not noise


@dataclass(frozen=True)
class Ridge:
    """The typical customer's coordinates lead. Other shared effects follow, as their mode does."""

    layout: Layout
    system: System

    @cached_property
    def rest_root(self) -> Floats:
        """Of the others' covariance, given the leading ones. Shaped (shared, others)."""
        rest = np.setdiff1d(np.arange(len(self.system.gradient)), self.layout.leading)
        root = np.zeros((len(self.system.gradient), len(rest)))
        if len(rest):
            precision = self.system.precision[np.ix_(rest, rest)]
            root[rest] = System(self.system.gradient[rest], precision).root()
        return root

    @cached_property
    def directions(self) -> Floats:
        """Shaped (shared, leading)."""
        pulls = self.rest_root.T @ self.system.precision[:, self.layout.leading]
        return np.asarray(
            np.eye(len(self.rest_root))[:, self.layout.leading] - self.rest_root @ pulls
        )


class Strides:
    """Kesten's rule: each time that a number's step turns back, its later ones are shortened.

    So noise is averaged away, while a number that still drifts keeps its speed.
    """

    def __init__(self) -> None:
        self.last, self.turns = np.zeros(()), np.zeros(())

    def shorten(self, step: Floats) -> Floats:
        is_far = np.abs(step) > _FAR
        has_turned = step * self.last < 0
        self.turns = np.where(is_far & ~has_turned, self.turns // 2, self.turns + has_turned)
        self.last = step
        return np.asarray(step * np.minimum(1 / (1 + self.turns), _STRIDE))


class Step(NamedTuple):
    shared: Floats
    log_spreads: Floats  # between customers
    root: Floats  # of the covariance of both, in that order


def newton_step(
    fitted: Approximation,
    found: list[Matched],
    ridge: Ridge,
    strides: Strides,
    pace: float,
    rng: np.random.Generator,
) -> Step:
    """The precision goes `pace` of the way, and so do the effects that do not lead."""
    shared, varying = len(fitted.point.shared), len(fitted.problem.layout.varying)
    leading = np.append(ridge.layout.leading, shared + np.arange(varying))
    root = _symmetric_root(fitted.root[leading])
    directions = linalg.block_diag(ridge.directions, np.eye(varying)) @ root
    exact = _measured(fitted, found, ridge, directions, rng)

    values, vectors = np.linalg.eigh(exact.precision)
    paced = 1 + pace * (values.clip(*BENDS) - 1)
    longest = np.maximum(LONGEST, _LONGEST_IN_SDS * np.linalg.norm(root, axis=1))
    longest[-varying:] = LONGEST
    # No step is longer than Newton's, by the new curvature or by the one just measured.
    covariance = vectors / np.maximum(values, paced) @ vectors.T
    white_step = _bounded(covariance, exact.gradient, root / longest[:, None])
    step = directions @ strides.shorten(white_step)

    of_the_rest = pace * ridge.rest_root @ (ridge.system.gradient @ ridge.rest_root)
    new_root = directions @ (vectors / np.sqrt(paced)) @ vectors.T
    rest_root = np.pad(ridge.rest_root, [(0, varying), (0, 0)])
    return Step(step[:shared] + of_the_rest, step[shared:], np.hstack([new_root, rest_root]))


def _measured(
    fitted: Approximation,
    found: list[Matched],
    ridge: Ridge,
    directions: Floats,
    rng: np.random.Generator,
) -> System:
    """The log posterior's mean gradient and precision, along these directions."""
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    varying = len(layout.varying)
    exact = probed(fitted, [own.sample for own in found], directions, ridge.rest_root, rng)

    log_spreads = point.log_spreads[:varying]
    squares = np.array([own.squares for own in found]) * np.exp(-2 * log_spreads)
    by_spread = np.einsum("kc,kcv->v", fitted.weights, squares - 1)
    by_spread -= (log_spreads - layout.spread_centers[:varying]) / SPREAD_SD**2
    gradient = np.append(ridge.system.gradient, by_spread) @ directions + exact.skew

    sds = np.append(layout.sds(point.log_spreads), np.full(varying, SPREAD_SD))
    stated = problem.stated(point.shared).jacobian @ directions[: len(layout.effects.center)]
    gaps = np.vstack([directions / sds[:, None], stated])
    prior = gaps.T @ gaps
    precision = _without_noise(prior + exact.precision, exact.precision_error)
    values, vectors = linalg.eigh(precision, prior)
    return System(gradient, prior @ vectors * values.clip(_LEAST_PRECISION) @ vectors.T @ prior)


def _symmetric_root(rows: Floats) -> Floats:
    """Of the covariance rows @ rows.T: that whose white numbers are most like its coordinates."""
    sd = np.linalg.norm(rows, axis=1)[:, None]
    vectors, lengths, _ = np.linalg.svd(rows / sd, full_matrices=False)
    return np.asarray(sd * (vectors * lengths @ vectors.T))


def _without_noise(precision: Floats, error: Floats) -> Floats:
    """In white numbers. Most entries off the diagonal are 0, and their noise would add up."""
    with np.errstate(all="ignore"):
        kept = np.nan_to_num(1 - (_CLEAR * error / precision) ** 2).clip(0)
    found = kept * precision
    # A precision that is too low makes the steps swing ever wider, so it has the benefit of doubt.
    diagonal = np.diag(precision)
    np.fill_diagonal(found, np.maximum(diagonal, np.minimum(diagonal + np.diag(error), 1)))
    return np.asarray(found)


def _bounded(covariance: Floats, gradient: Floats, root: Floats) -> Floats:
    """Newton's step, with a damping on each entry of root @ step that would pass 1."""
    for _ in range(_DAMPINGS):
        lengths = np.abs(root @ covariance @ gradient)
        k = lengths.argmax()
        if lengths[k] < 1.01:
            break
        along = covariance @ root[k]
        lost = 1 - 1 / lengths[k]
        covariance = covariance - lost * np.outer(along, along) / (root[k] @ along)
    step = covariance @ gradient
    return np.asarray(step / max(np.abs(root @ step).max(), 1))
