"""The posterior of a few parameters: a Laplace approximation, corrected by importance sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_irl.arrays import Floats
from bayes_irl.threads import in_threads

DRAWS = 400
_PROPOSED, _ROUNDS, _ENOUGH = 600, 5, 200  # draws a round, and the effective number that will do
_FREEDOM = 8  # of the proposal's Student t
_STEPS, _NUDGE = 60, 1e-5


class Sample(NamedTuple):
    scores: Floats  # shaped (DRAWS, parameters)
    effective: float


def sample(by_customer: Callable[[Floats], Floats], count: int, rng: np.random.Generator) -> Sample:
    """Of so many parameters with a standard normal prior, from each customer's log-likelihood."""

    def log_density(scores: Floats) -> float:
        with np.errstate(all="ignore"):
            value = by_customer(scores).sum() - scores @ scores / 2
        return float(value) if np.isfinite(value) else -np.inf

    centre, information = _mode(by_customer, log_density, count)
    shape = _covariance(log_density, centre, information)
    points, densities, proposals = np.empty((0, count)), np.empty(0), []
    for _ in range(_ROUNDS):
        proposals.append(stats.multivariate_t(centre, shape, _FREEDOM, allow_singular=True))
        new = proposals[-1].rvs(_PROPOSED, random_state=rng)
        points = np.vstack([points, new])
        densities = np.append(densities, in_threads(log_density, list(new)))
        # Each round's draws are weighed against the mixture of all the proposals.
        logs = densities - special.logsumexp([own.logpdf(points) for own in proposals], axis=0)
        weights = special.softmax(logs)
        weights = np.minimum(weights, 1 / np.sqrt(len(weights)))  # Ionides's truncation
        weights /= weights.sum()
        if (effective := 1 / (weights @ weights)) > _ENOUGH:
            break
        trust = effective / (effective + 2 * count)
        centre = centre + trust * (weights @ points - centre)
        shape = shape + trust * (np.cov(points.T, aweights=weights) - shape)
    chosen = np.searchsorted(weights.cumsum(), (np.arange(DRAWS) + 0.5) / DRAWS)
    return Sample(points[rng.permutation(chosen)], float(effective))


def _mode(
    by_customer: Callable[[Floats], Floats], log_density: Callable[[Floats], float], count: int
) -> tuple[Floats, Floats]:
    """With the outer product of the customers' scores for its information (Berndt and others)."""
    point = np.zeros(count)
    for _ in range(_STEPS):
        here = by_customer(point)
        nudged = in_threads(by_customer, list(point + _NUDGE * np.eye(count)))
        scores = (np.array(nudged) - here) / _NUDGE
        gradient, information = scores.sum(axis=1) - point, scores @ scores.T + np.eye(count)
        step = np.linalg.solve(information, gradient)
        if gradient @ step < 1e-2:
            break
        steps = [size * step for size in (4.0, 2.0, 1.0, 0.5, 0.1, 0.01, 0.0)]
        point = max((point + own for own in steps), key=log_density)
    return point, information


def _covariance(
    log_density: Callable[[Floats], float], mode: Floats, information: Floats
) -> Floats:
    """From differences over about an sd, which see more of the posterior than its top."""
    root, top = np.linalg.cholesky(np.linalg.inv(information)), log_density(mode)

    def fall(step: Floats) -> float:
        return min(2 * top - log_density(mode + step) - log_density(mode - step), 100.0)

    rows, columns = np.triu_indices(len(mode))
    curvature = np.zeros(information.shape)
    pairs = [(root[:, i] + root[:, j]) / 2 for i, j in zip(rows, columns, strict=True)]
    curvature[rows, columns] = curvature[columns, rows] = in_threads(fall, pairs)
    curvature = 2 * curvature - np.add.outer(curvature.diagonal(), curvature.diagonal()) / 2
    sizes, axes = np.linalg.eigh(curvature)
    axes = root @ axes
    return np.asarray(axes / sizes.clip(0.25, 4.0) @ axes.T)
