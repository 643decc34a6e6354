"""Draws from the second-order expansion of the posterior about its mode."""

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.mode import Mode, Prior
from bayes_irl.inference.paper.likelihood.sums import Passes, Sums
from bayes_irl.policy.kernel.quantiles import piece_quantile
from bayes_irl.progress import track

_CHECKED_DRAWS, _CHECKED_AT_ONCE = 200, 20
_TRIALS, _REACH, _DEEPEST = 4, 3.0, 60.0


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


def spread_out(sums: Sums, prior: Prior, mode: Mode) -> Floats:
    """The mode, and fixed draws _REACH times as far out, held back from any wall."""
    steps = _REACH * (gaussian_draws(mode, prior, _TRIALS, np.random.default_rng(0)) - mode.point)
    found, least = [mode.point], sums.value(mode.point)[0] - _DEEPEST
    for step in steps:
        points = (np.maximum(mode.point + step * 0.7**k, prior.lower) for k in range(60))
        found.append(next((x for x in points if sums.value(x)[0] > least), mode.point))
    return np.array(found)


def efficiency(
    sums: Sums | Passes, prior: Prior, mode: Mode, draws: Floats, progress: bool
) -> float:
    """The effective share of draws once weighted to the exact posterior: 1 if they are exact."""
    draws = draws[: _CHECKED_AT_ONCE if isinstance(sums, Passes) else _CHECKED_DRAWS]
    batches = np.split(draws, range(_CHECKED_AT_ONCE, len(draws), _CHECKED_AT_ONCE))
    exact = np.concatenate([sums.values(own) for own in track(batches, "Checking", progress)])
    step = draws - mode.point
    expansion = -0.5 * np.einsum("ij,jk,ik->i", step, mode.precision, step) - step @ mode.push
    return float(_effective_share(exact - prior.energy(draws) - expansion))


def _effective_share(log_weights: Floats) -> Floats:
    """Kish's effective sample size over the first axis, as a share."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(log_weights - log_weights.max(axis=0))
    share: Floats = np.nan_to_num(weights.mean(axis=0) ** 2 / (weights**2).mean(axis=0))
    return share
