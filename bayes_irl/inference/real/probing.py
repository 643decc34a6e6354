"""The exact log posterior's mean slope and curvature over the population's Gaussian.

Its terms add up over customers, so each is probed with populations of their own. A few passes over
the days then do the work of thousands of draws.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.draws import kinds_at
from bayes_irl.inference.real.importance import Sample
from bayes_irl.inference.real.whitening import Whitening
from bayes_irl.inference.weighting import symmetric
from bayes_irl.threads import in_threads

_PROBES, _FEWEST = 1500, 4  # of all customers together, and of each
_CLIFF = 5.0  # in log-likelihood, beyond what curvature explains


class Probed(NamedTuple):
    """Of the log-likelihood, along some directions."""

    skew: Floats  # the mean slope, less that at the center
    precision: Floats
    precision_error: Floats  # standard errors


class _Probe(NamedTuple):
    """By customer."""

    center: Floats  # the gradient there
    bend: Floats  # half the fall in the gradient, from one side to the other
    skew: Floats


def probed(
    fitted: Approximation,
    samples: list[Sample],
    directions: Floats,
    rest_root: Floats,
    rng: np.random.Generator,
) -> Probed:
    """Each column of `directions` is one sd in the shared effects and the log spreads between
    customers. `rest_root` is of the covariance that the shared effects have besides."""
    point, customers, size = fitted.point, len(fitted.problem.last_run), directions.shape[1]
    count = 2 * math.ceil(np.clip(_PROBES // customers, _FEWEST, size) / 2)
    whites = _signs(count, customers, size, rng)
    by_shared, by_spread = np.split(directions, [len(point.shared)])
    log_spreads = point.log_spreads[: len(by_spread)]
    # The other effects are in doubt too. Opposite draws of them cancel in the mean.
    others = rng.standard_normal((count, rest_root.shape[1])) @ rest_root.T
    others[1::2] = -others[::2]
    drawn = [_resampled(fitted, samples, rng) for _ in range(count)]
    most_loss = _CLIFF + 2 * size / customers

    def probe(number: int) -> _Probe:
        kind, runs, own = drawn[number]
        whitening = Whitening(fitted, kind, runs)
        own_white = whitening.white(own)

        def at(white: Floats, other: Floats | float) -> tuple[Floats, Floats]:
            shared = point.shared + other + white @ by_shared.T
            terms = whitening.terms(shared, log_spreads + white @ by_spread.T, own_white)
            return terms.value, terms.by_shared @ by_shared + terms.by_spread @ by_spread

        with np.errstate(all="ignore"):  # a probe may lie past a wall
            value, center = at(np.zeros(size), 0.0)
            up_value, up = at(whites[number], others[number])
            down_value, down = at(-whites[number], others[number])
            # Far down a cliff, the posterior has no mass and the slope says nothing of it.
            loss = value - (up_value + down_value) / 2
            weight = np.minimum(most_loss / np.abs(loss), 1.0)[:, None]
        found = center, weight * (down - up) / 2, weight * ((up + down) / 2 - center)
        return _Probe(*(np.nan_to_num(own, posinf=0.0, neginf=0.0) for own in found))

    centers, bends, skews = map(np.array, zip(*in_threads(probe, range(count)), strict=True))
    skew = skews.sum(axis=1).mean(axis=0) + _skew_of_reweighting(centers, bends, whites)
    whites, bends = whites.reshape(-1, size), bends.reshape(-1, size)
    curvature = customers * np.linalg.solve(whites.T @ whites, whites.T @ bends)
    noise = ((bends - whites @ curvature / customers) ** 2).sum(axis=0) / count**2 + 1e-300
    # Louis's identity: what is unknown of each customer takes the variance of their score away.
    scatter = (centers - centers.mean(axis=0)).reshape(-1, size)
    precision = symmetric(curvature, noise) - scatter.T @ scatter / (count - 1)
    variance = 1 / np.add.outer(1 / noise, 1 / noise)
    variance += (scatter**2).T @ scatter**2 / (count - 1) ** 2
    return Probed(skew, precision, np.sqrt(variance))


def _skew_of_reweighting(centers: Floats, bends: Floats, whites: Floats) -> Floats:
    """Louis's identity, one order up: away from the center, other deviations become likely.

    For a customer's score g and Hessian H it is Cov(H, g) + Cov(g, trace H)/2 + E[g·|g|²]/2, with g
    less its mean. The arguments are shaped (probes, customers, directions).
    """
    count, scatter = len(centers), centers - centers.mean(axis=0)
    along = (whites * scatter).sum(axis=2, keepdims=True)
    trace = -(whites * bends).sum(axis=2, keepdims=True)
    square = (scatter**2).sum(axis=2, keepdims=True) * count / (count - 2)
    terms = scatter * (trace + square) / 2 - bends * along
    return np.asarray(terms.sum(axis=(0, 1)) / (count - 1))


def _signs(count: int, customers: int, size: int, rng: np.random.Generator) -> Floats:
    """Shaped (count, customers, size), each ±1. A customer's are at nearly right angles.

    They have a standard normal's first three moments, but not its tails, whose rare and large
    terms would be most of the noise.
    """
    table = linalg.hadamard(2 ** math.ceil(math.log2(max(size, count))))[:, :size]
    rows = rng.permuted(np.tile(np.arange(len(table)), (customers, 1)), axis=1)[:, :count]
    return np.asarray(table[rows.T] * rng.choice([-1.0, 1.0], (customers, size)))


def _resampled(
    fitted: Approximation, samples: list[Sample], rng: np.random.Generator
) -> tuple[Places, Places, Floats]:
    """A draw of each customer's kind, run and deviations from their exact posterior."""
    everyone = np.arange(len(fitted.problem.last_run))
    kind = kinds_at(fitted.membership, rng.random(len(everyone)))
    runs = fitted.runs_at(kind, everyone, rng.random(len(everyone)))
    own = fitted.point.own.copy()
    for k, sample in enumerate(samples):
        picks = kinds_at(sample.weights, rng.random(len(sample.runs)))
        own[k, sample.runs] = sample.own[picks, np.arange(len(sample.runs))]
    return kind, runs, own[kind, runs]
