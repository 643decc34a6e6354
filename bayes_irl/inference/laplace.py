"""Draws from the second-order expansion of the posterior about its mode."""

import numpy as np

from bayes_irl.inference.mode import Mode
from bayes_irl.inference.priors import Prior
from bayes_irl.inference.problem import Problem
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.sampler import piece_quantile
from bayes_irl.progress import track

_CHECKED_DRAWS = 200


def bounded_first(mode: Mode, prior: Prior) -> tuple[int, Floats]:
    """β's place, and a square root of the covariance in which only that column moves β."""
    bounded = int(np.isfinite(prior.lower).argmax())
    order = np.roll(np.arange(len(mode.point)), -bounded)
    back = np.argsort(order)
    root = np.linalg.cholesky(mode.covariance[np.ix_(order, order)]).astype(float)
    return bounded, root[np.ix_(back, back)]


def gaussian_draws(mode: Mode, prior: Prior, count: int, rng: np.random.Generator) -> Floats:
    """The expansion keeps its linear term at β's bound, and is cut off there."""
    k, root = bounded_first(mode, prior)
    sd, gap, ones = root[k, k], mode.point[k] - prior.lower[k], np.ones(count)
    slope = gap / sd**2 - mode.push[k]
    above = piece_quantile(slope * ones, ones / sd**2, np.inf * ones, rng.random(count))
    white = rng.standard_normal((count, len(root)))
    white[:, k] = (above - gap) / sd
    draws: Floats = np.maximum(mode.point + white @ root.T, prior.lower)
    return draws


def efficiency(problem: Problem, draws: Floats, progress: bool) -> float:
    """The effective share of draws once weighted to the exact posterior: 1 if they are exact."""
    mode, draws = problem.mode, draws[:_CHECKED_DRAWS]
    exact = [problem.likelihood.value(x)[0] for x in track(draws, "Checking", progress)]
    step = draws - mode.point
    expansion = -0.5 * np.einsum("ij,jk,ik->i", step, mode.precision, step) - step @ mode.push
    return float(effective_share(exact - problem.prior.energy(draws) - expansion))


def effective_share(log_weights: Floats) -> Floats:
    """Kish's effective sample size over the first axis, as a share."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(log_weights - log_weights.max(axis=0))
    share: Floats = np.nan_to_num(weights.mean(axis=0) ** 2 / (weights**2).mean(axis=0))
    return share
