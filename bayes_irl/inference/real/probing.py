"""The exact log posterior's mean slope and curvature over the population's Gaussian.

Its terms add up over customers, so each is probed with populations of their own. A few passes over
the days then do the work of thousands of draws.
"""

import math
from functools import partial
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

_PROBES, _FEWEST = 1200, 4  # of all customers together, and of each
_WEIGHTY, _PROBES_OF_EACH = 12, 64  # the customers who bend the posterior most, and their probes
_LONG, _OUTLYING = 1.0, 3.0  # a score's scatter that is both: in white numbers, and over the median
_MOST_SKEW = 1.0  # in sds
_AT_ONCE = 300  # probes
_CLIFF = 5.0  # in log-likelihood, beyond what curvature explains


class Probed(NamedTuple):
    """Of the log-likelihood, along some directions."""

    skew: Floats  # the mean slope, less that at the center
    precision: Floats
    precision_error: Floats  # standard errors


class _Probes(NamedTuple):
    """Shaped (probes, customers, directions)."""

    white: Floats  # the step to each side
    center: Floats  # the gradient there
    bend: Floats  # half the fall in the gradient, from one side to the other
    skew: Floats

    def of_customers(self, places: Places) -> "_Probes":
        return _Probes(*(field[:, places] for field in self))


def probed(
    fitted: Approximation,
    samples: list[Sample],
    directions: Floats,
    rest_root: Floats,
    rng: np.random.Generator,
) -> Probed:
    """Each column of `directions` is one sd in the shared effects and the log spreads between
    customers. `rest_root` is of the covariance that the shared effects have besides."""
    probes = partial(_probes, fitted, samples, directions, rest_root, rng)
    everyone = np.arange(len(fitted.problem.last_run))
    if len(everyone) <= 2 * _WEIGHTY:
        found = [_summed(probes(everyone, _PROBES_OF_EACH))]
    else:
        # One customer can be all that tells of a coefficient, and then nobody averages their noise.
        first = probes(everyone, 2 * math.ceil(max(_PROBES / len(everyone), _FEWEST) / 2))
        size = (first.bend**2).sum(axis=(0, 2)) + first.center.var(axis=0).sum(axis=1) ** 2
        others, weighty = np.split(np.argsort(size), [-_WEIGHTY])
        found = [_summed(first.of_customers(others)), _summed(probes(weighty, _PROBES_OF_EACH))]
    skews, precisions, errors = map(np.array, zip(*found, strict=True))
    skew = skews.sum(axis=0).clip(-_MOST_SKEW, _MOST_SKEW)
    return Probed(skew, precisions.sum(axis=0), np.linalg.norm(errors, axis=0))


def _probes(
    fitted: Approximation,
    samples: list[Sample],
    directions: Floats,
    rest_root: Floats,
    rng: np.random.Generator,
    customers: Places,
    count: int,
) -> _Probes:
    """An even number for each of these customers."""
    point, size = fitted.point, directions.shape[1]
    whites = _signs(count, len(customers), size, rng)
    by_shared, by_spread = np.split(directions, [len(point.shared)])
    log_spreads = point.log_spreads[: len(by_spread)]
    # The other effects are in doubt too. Opposite draws of them cancel in the mean.
    others = rng.standard_normal((count, rest_root.shape[1])) @ rest_root.T
    others[1::2] = -others[::2]
    kind, runs, own = _resampled(fitted, samples, customers, count, rng)
    most_loss = _CLIFF + 2 * size / len(fitted.problem.last_run)

    def probe(numbers: Places) -> Floats:
        whitening = Whitening(fitted, kind[numbers].ravel(), runs[numbers].ravel())
        own_white = whitening.white(np.concatenate(own[numbers]))
        step, other = np.concatenate(whites[numbers]), others[numbers.repeat(len(customers))]

        def at(white: Floats, other: Floats | float) -> tuple[Floats, Floats]:
            shared = point.shared + other + white @ by_shared.T
            terms = whitening.terms(shared, log_spreads + white @ by_spread.T, own_white)
            return terms.value, terms.by_shared @ by_shared + terms.by_spread @ by_spread

        with np.errstate(all="ignore"):  # a probe may lie past a wall
            value, center = at(np.zeros(size), 0.0)
            (up_value, up), (down_value, down) = at(step, other), at(-step, other)
            # Far down a cliff, the posterior has no mass and the slope says nothing of it.
            loss = value - (up_value + down_value) / 2
            weight = np.minimum(most_loss / np.abs(loss), 1.0)[:, None]
            found = center, weight * (down - up) / 2, weight * ((up + down) / 2 - center)
        return np.nan_to_num(found, posinf=0.0, neginf=0.0).reshape(3, len(numbers), -1, size)

    batches = np.array_split(np.arange(count), min(count, 2 + count * len(customers) // _AT_ONCE))
    return _Probes(whites, *np.concatenate(in_threads(probe, batches), axis=1))


def _summed(probes: _Probes) -> Probed:
    count, customers, size = probes.white.shape
    scatter = _tamed(probes.center - probes.center.mean(axis=0))
    skew = probes.skew.sum(axis=1).mean(axis=0)
    skew += _skew_of_reweighting(scatter, probes.bend, probes.white)
    whites, bends, scatter = (own.reshape(-1, size) for own in (probes.white, probes.bend, scatter))
    curvature = customers * np.linalg.solve(whites.T @ whites, whites.T @ bends)
    noise = ((bends - whites @ curvature / customers) ** 2).sum(axis=0) / count**2 + 1e-300
    # Louis's identity: what is unknown of each customer takes the variance of their score away.
    precision = symmetric(curvature, noise) - scatter.T @ scatter / (count - 1)
    variance = 1 / np.add.outer(1 / noise, 1 / noise)
    variance += (scatter**2).T @ scatter**2 / (count - 1) ** 2
    return Probed(skew, precision, np.sqrt(variance))


def _tamed(scatter: Floats) -> Floats:
    """With the few that are far longer than the rest cut short: no expansion holds for those."""
    lengths = np.linalg.norm(scatter, axis=-1, keepdims=True)
    longest = max(_LONG, _OUTLYING * float(np.median(lengths)))
    return np.asarray(scatter * longest / np.maximum(lengths, longest))


def _skew_of_reweighting(scatter: Floats, bends: Floats, whites: Floats) -> Floats:
    """Louis's identity, one order up: away from the center, other deviations become likely.

    For a customer's score g and Hessian H it is Cov(H, g) + Cov(g, trace H)/2 + E[g·|g|²]/2, with g
    less its mean: the `scatter`. The arguments are shaped (probes, customers, directions).
    """
    count = len(scatter)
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
    fitted: Approximation,
    samples: list[Sample],
    customers: Places,
    count: int,
    rng: np.random.Generator,
) -> tuple[Places, Places, Floats]:
    """Draws (first axis) of these customers' kind, run and deviations, from their posterior."""
    shape = count, len(customers)
    kind = kinds_at(fitted.membership[:, None, customers], rng.random(shape))
    runs = fitted.runs_at(kind, customers, rng.random(shape))
    own = fitted.point.own[kind, runs]
    for k, sample in enumerate(samples):
        is_sampled = (kind == k) & np.isin(runs, sample.runs)
        places = np.searchsorted(sample.runs, runs[is_sampled])
        picks = kinds_at(sample.weights[:, places], rng.random(len(places)))
        own[is_sampled] = sample.own[picks, places]
    return kind, runs, own
