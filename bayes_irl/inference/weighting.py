"""Exact moments of many small posteriors, from draws of Gaussians that are close to them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.inference.laplace import effective_share

WIDENING = 1.1  # of the draws, as an exact posterior has longer tails
_FEW_DRAWS, _ENOUGH_DRAWS = 2.0, 6.0  # effective ones
_LEAST_VARIANCE, _MOST_VARIANCE = 0.25, 4.0


class Weighed(NamedTuple):
    """Draws (first axis) by group, where its Gaussian is a standard normal. The exact log density
    exceeds that Gaussian's by `misfit`."""

    white: Floats  # normal, with an sd of WIDENING
    misfit: Floats
    gradient: Floats  # of the misfit


class Moments(NamedTuple):
    """By group."""

    mean: Floats
    covariance: Floats
    efficiency: Floats  # the effective share of the draws
    trust: Floats  # from 0, where one draw or two have all the weight, to 1


def on_random_axes(count: int, groups: int, size: int, rng: np.random.Generator) -> Floats:
    """Standard normal vectors, shaped (count, groups, size). Each run of `size` is at right angles,
    so that a group's sample covariance is close to the identity."""
    runs = []
    for first in range(0, count, size):
        normals = rng.standard_normal((groups, size, min(size, count - first)))
        axes, upper = np.linalg.qr(normals)
        lengths = np.linalg.norm(normals, axis=1) * np.sign(np.einsum("gii->gi", upper))
        runs.append((axes * lengths[:, None, :]).transpose(2, 0, 1))
    return np.concatenate(runs)


def symmetric(slopes: Floats, noise: Floats) -> Floats:
    """Entry (i, j) is the slope of gradient j in direction i, and `noise` is by gradient.

    An entry and its mirror estimate one number, so each counts as far as the other is noisy.
    """
    own = noise[..., None] + 1e-300
    weighted = own / (own + own.mT) * slopes
    return np.asarray(weighted + weighted.mT)


def log_weights(white: Floats, misfit: Floats, gradient: Floats) -> Floats:
    logs = misfit - 0.5 * (1 - WIDENING**-2) * (white**2).sum(axis=-1)
    return np.where(np.isfinite(logs + gradient.sum(axis=-1)), logs, -1e300)


def exact_moments(draws: Weighed) -> Moments:
    """By Stein's identities, E[w] = E[g] and E[w·wᵀ] = I + E[w·gᵀ] for the misfit's gradient g.

    Unlike plain averages of w, these have no noise in a direction of which the data say nothing.
    """
    logs = log_weights(*draws)
    weights = special.softmax(logs, axis=0)[..., None]
    gradient = np.where(logs[..., None] > -1e300, draws.gradient, 0.0) * (weights > 0)
    mean = (weights * gradient).sum(axis=0)
    centered = draws.white - (weights * draws.white).sum(axis=0)
    crossed = (weights * centered).transpose(1, 2, 0) @ gradient.transpose(1, 0, 2)
    noise = (weights * (gradient - mean) ** 2).sum(axis=0)
    values, vectors = np.linalg.eigh(symmetric(crossed, noise))
    variances = (1 + values).clip(_LEAST_VARIANCE, _MOST_VARIANCE)
    efficiency = effective_share(logs)
    trust = (efficiency * len(logs) - _FEW_DRAWS) / (_ENOUGH_DRAWS - _FEW_DRAWS)
    covariance = vectors * variances[:, None, :] @ vectors.mT
    return Moments(mean.clip(-2, 2), covariance, efficiency, trust.clip(0, 1))
