"""Each customer's exact posterior given the population, by importance sampling from their Gaussian.

A weighted regression of the exact score on the draws gives the site that expectation propagation
would: with it, the Gaussian has the exact posterior's mean and covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Places, times
from bayes_irl.inference.laplace import effective_share
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.elimination import eliminate
from bayes_irl.inference.real.likelihood import Scores, Sites
from bayes_irl.inference.weighting import WIDENING, on_random_axes, symmetric
from bayes_irl.threads import in_threads

BENDS = (0.25, 6.0)  # the least and most by which a round multiplies a precision
_UNLIKELY = 1e-3  # a customer's chance of a kind, below which the site is a plain expansion
_POWERS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.12, 0.06)  # to which uneven weights are raised
_LEAST_EFFICIENCY = 0.25
_NOTHING = -1e300  # the logarithm of no weight


class Sample(NamedTuple):
    """Of one kind. Runs that are unlikely to be of it are left out."""

    runs: Places
    own: Floats  # deviations, shaped (draws, runs, varying)
    weights: Floats  # shaped (draws, runs); each run's add up to 1


class Matched(NamedTuple):
    sites: Sites  # of all the runs, about their present deviations
    squares: Floats  # the deviations' exact mean squares
    sample: Sample
    gained: Floats  # by the information in the deviations, over its outer products


class _Draws(NamedTuple):
    """Of some runs. Their deviations are their Gaussian's mean + root.T @ white."""

    root: Floats
    coupling: Floats  # as in `Eliminated`, for this root
    white: Floats  # shaped (draws, runs, varying)
    own: Floats
    score: Floats
    misfit: Floats  # the exact log density's gradient in the white numbers, less the Gaussian's
    weights: Floats
    date_score: Floats  # its weighted mean, shaped (runs, dates)
    evidence: Floats

    def mean(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("dc,dcv->cv", self.weights, values))


def matched(
    fitted: Approximation, k: int, pairs: int, pace: float, rng: np.random.Generator
) -> Matched:
    """Kind k's, from so many pairs of opposite draws. The curvature goes `pace` of the way."""
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    varying, spread = np.array(layout.varying), np.exp(point.log_spreads[: len(layout.varying)])
    x, shocks = problem.coordinates(point.shared, point.own[k]), problem.shocks(point.shared)
    sites = problem.likelihood.sites(x, shocks, layout.kinds[k], np.arange(len(x)))
    squares = point.own[k] ** 2 + fitted.parts[k].variance
    own_block = np.ix_(np.arange(len(x)), varying, varying)
    products = sites.information[own_block]
    runs = np.flatnonzero(fitted.weights[k] > _UNLIKELY)
    if not len(runs):
        nobody = Sample(runs, np.zeros((1, 0, len(varying))), np.ones((1, 0)))
        return Matched(sites, squares, nobody, np.zeros(products.shape))

    draws = _drawn(fitted, k, runs, pairs, rng)
    # By Stein's identity, this has no noise in a direction of which the days say nothing.
    squares[runs] += draws.mean(
        _times(draws.root.mT, draws.misfit) * (point.own[k, runs] + draws.own)
    )
    # Down a cliff the gradient can be anything, but the draws tell of nothing far beyond them.
    squares[runs] = squares[runs].clip(0, 2 * (draws.own**2).max(axis=0))
    rows = _information_rows(draws, varying, spread, pace)
    mean_step = draws.mean(draws.own) - point.own[k, runs]
    score = draws.mean(draws.score) + times(rows.mT, mean_step)

    is_sound = draws.evidence > _NOTHING / 2  # otherwise every draw lay past a wall
    sound = runs[is_sound]
    _put_rows(sites, sound, varying, rows[is_sound], spread)
    sites.score[sound] = score[is_sound]
    followed = times(sites.crossed[np.ix_(sound, varying)].mT, mean_step[is_sound])
    sites.date_score[sound] = draws.date_score[is_sound] + followed
    implied = eliminate(layout, sites, point.own[k], point.log_spreads).evidence
    sites.value[sound] += draws.evidence[is_sound] - implied[sound]
    sample = Sample(sound, draws.own[:, is_sound], draws.weights[:, is_sound])
    return Matched(sites, squares, sample, sites.information[own_block] - products)


def _drawn(
    fitted: Approximation, k: int, runs: Places, pairs: int, rng: np.random.Generator
) -> _Draws:
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    varying, spread = list(layout.varying), np.exp(point.log_spreads[: len(layout.varying)])
    x, shocks = problem.coordinates(point.shared, point.own[k])[runs], problem.shocks(point.shared)
    likelihood, triangle = problem.likelihood.of_runs(runs), fitted.parts[k].root[runs]
    # On these axes the prior's precision is diagonal, which keeps the noise of the directions that
    # the days inform out of those that they do not.
    _, axes = np.linalg.eigh((triangle / spread) @ (triangle / spread).mT)
    root, coupling = axes.mT @ triangle, axes.mT @ fitted.parts[k].coupling[runs]
    white = WIDENING * on_random_axes(pairs, len(runs), len(varying), rng)
    white = np.concatenate([white, -white])
    steps = _times(root.mT, white)
    own = point.own[k, runs] + steps

    def scores(step: Floats) -> Scores:
        moved = x.copy()
        moved[:, varying] += step
        with np.errstate(all="ignore"):  # a draw may lie past a wall
            found = likelihood.scores(moved, shocks, layout.kinds[k])
            return found._replace(date_score=np.nan_to_num(found.date_score.astype(np.float32)))

    found = in_threads(scores, list(steps))
    value, score = np.array([one.value for one in found]), np.array([one.score for one in found])
    logs = value - 0.5 * ((own / spread) ** 2 - (white / WIDENING) ** 2).sum(axis=2)
    logs += np.log(WIDENING * np.einsum("cii->ci", triangle) / spread).sum(axis=1)
    is_lost = ~np.isfinite(logs + score.sum(axis=2))
    logs[is_lost], score[is_lost] = _NOTHING, 0.0
    weights, by_day = _tempered(logs), np.zeros(len(likelihood.run))
    for weight, one in zip(weights, found, strict=True):
        by_day += weight[likelihood.run] * one.date_score
    misfit = _times(root, score[..., varying] - own / spread**2) + white
    evidence = special.logsumexp(logs, axis=0) - np.log(len(logs))
    return _Draws(
        root, coupling, white, own, score, misfit, weights, likelihood.by_date(by_day), evidence
    )


def _information_rows(draws: _Draws, varying: Places, spread: Floats, pace: float) -> Floats:
    """Those of the varying coordinates. A ridge holds them part of the way to the present ones."""
    centered = (draws.white - draws.mean(draws.white)).transpose(1, 0, 2)
    weighted = centered.mT * draws.weights.T[:, None, :]
    ridge = (1 / pace - 1) * np.eye(len(varying))
    regression = np.linalg.solve(weighted @ centered + ridge, weighted)
    unexplained = draws.score + _times(draws.coupling.mT, draws.white)
    coupling = draws.coupling - regression @ unexplained.transpose(1, 0, 2)
    rows = np.linalg.solve(draws.root, coupling)
    noise = draws.mean((draws.misfit - draws.mean(draws.misfit)) ** 2)
    slopes = symmetric(regression @ draws.misfit.transpose(1, 0, 2), noise)
    rows[:, :, varying] = _information(slopes, draws.root, spread)
    return rows


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Each run's matrix times its vectors, which have a first axis by draw."""
    return np.asarray((matrices @ vectors.transpose(1, 2, 0)).transpose(2, 0, 1))


def _tempered(logs: Floats) -> Floats:
    """Weights, flattened where a few draws would have them all, as when the Gaussian is far off."""
    power = np.full(logs.shape[1], _POWERS[-1])
    for candidate in reversed(_POWERS):
        power[effective_share(candidate * logs) >= _LEAST_EFFICIENCY] = candidate
    return np.asarray(special.softmax(power * logs, axis=0))


def _information(slopes: Floats, root: Floats, spread: Floats) -> Floats:
    """The likelihood's, from the misfit's slopes in white numbers. It is never negative."""
    values, vectors = np.linalg.eigh(np.eye(len(spread)) - slopes)
    # In units of the spreads, the prior's precision is the identity.
    directions = np.linalg.solve(root / spread, vectors)
    values, vectors = np.linalg.eigh(directions * values.clip(*BENDS)[:, None, :] @ directions.mT)
    information = vectors * (values - 1).clip(0)[:, None, :] @ vectors.mT
    return np.asarray(information / np.outer(spread, spread))


def _put_rows(sites: Sites, who: Places, varying: Places, rows: Floats, spread: Floats) -> None:
    """Replace the information's rows and columns of the varying coordinates.

    A date's effect acts much like a move of the customer's own, and its curvature must change with
    theirs. Otherwise the level and the dates' mean, which nearly cancel, swing to and fro.
    What that adds between two dates is left to the caller, as no site has room for it.
    """
    before = sites.information[np.ix_(who, varying)]
    if sites.crossed.shape[2]:
        precision = before[:, :, varying] + np.diag(spread**-2)
        like_own = np.linalg.inv(precision) @ sites.crossed[np.ix_(who, varying)]
        change = (rows - before).mT @ like_own
        sites.crossed[who] += change
    everything = np.arange(rows.shape[2])
    sites.information[np.ix_(who, varying)] = rows
    sites.information[np.ix_(who, everything, varying)] = rows.mT
