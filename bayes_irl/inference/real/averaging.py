"""The population's estimates, corrected against the exact likelihood.

The search expands each customer's likelihood at their mode, with outer products for its curvature.
But it is skewed, and misfit makes those products too large or too small, and the gaps add up over
customers: among planners, they take a tenth off the response to price. So each round here
integrates the customers out by importance sampling, and takes Newton's step with the mean slope
and curvature of what is left. Once the steps are little but noise, the rounds are averaged.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayes_irl.arrays import Floats, times
from bayes_irl.inference.real import accuracy
from bayes_irl.inference.real.approximation import Approximation, following
from bayes_irl.inference.real.elimination import (
    Eliminated,
    eliminate,
    likeliest_shares,
    shared_system,
)
from bayes_irl.inference.real.importance import Matched, matched
from bayes_irl.inference.real.likelihood import Sites
from bayes_irl.inference.real.newton import LONGEST, Ridge, Strides, newton_step
from bayes_irl.inference.real.rivals import with_rivals
from bayes_irl.inference.real.spreads import pooled_spread_step
from bayes_irl.progress import track

_MOST_ROUNDS, _MOST_WHEN_LARGE = 24, 9
_PAIRS, _PAIRS_WHEN_NEAR = 16, 32  # of opposite draws for each customer
_PACES = (0.8, 0.5, 0.4, 0.3)  # of the way that curvatures go: at first, and then once near
_CLOSE, _NEAR, _SETTLED = 1.5, 0.8, 0.15  # a round's longest move, in posterior sds
_RUNAWAY = 8.0  # times the calmest round's
_LONGEST_OWN = 1.5  # of a customer's step, in their posterior sds


class Corrected(NamedTuple):
    fitted: Approximation
    diagnostics: dict[str, Any]  # the last move of the means and spreads, in sds, and whose it was


def corrected(fitted: Approximation, rng: np.random.Generator, progress: bool) -> Corrected:
    """Rounds that never settle give the calmest of them, with the last one's move as its error."""
    if not fitted.problem.layout.varying:
        return Corrected(fitted, {})
    strides, has_sought_rivals, rounds_near = Strides(), False, 0
    calmest, least = fitted, np.inf
    most = _MOST_WHEN_LARGE if fitted.problem.is_large else _MOST_ROUNDS
    for _ in track(range(most), "Correcting", progress):
        pace = _PACES[min(rounds_near, len(_PACES) - 1)]
        pairs = _PAIRS_WHEN_NEAR if rounds_near and not fitted.problem.is_large else _PAIRS
        before, fitted = fitted, _round(fitted, strides, pace, pairs, rng)
        diagnostics = _moves(before, fitted)
        longest = max(diagnostics["mean_error"], diagnostics["spread_error"])
        if rounds_near and longest < _SETTLED:
            return Corrected(fitted, diagnostics)
        if longest < max(least, _NEAR):
            calmest, least = fitted, longest
        elif longest > _RUNAWAY * max(least, 1):
            break
        if longest < _CLOSE and not has_sought_rivals:
            fitted, has_sought_rivals = with_rivals(fitted, rng), True
            if fitted.problem is not before.problem:
                strides = Strides()
                continue
        rounds_near = rounds_near + 1 if longest < _NEAR else 0
    return Corrected(calmest, diagnostics)


def _moves(before: Approximation, after: Approximation) -> dict[str, Any]:
    layout, start, end = after.problem.layout, before.point, after.point
    steps = np.append(end.shared - start.shared, end.log_spreads - start.log_spreads)
    sd = np.linalg.norm(after.root, axis=1)[accuracy.places(layout)]
    return accuracy.diagnostics(layout, np.abs(accuracy.reported(layout, steps)) / sd)


def _round(
    fitted: Approximation, strides: Strides, pace: float, pairs: int, rng: np.random.Generator
) -> Approximation:
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    found = [matched(fitted, k, pairs, pace, rng) for k in range(len(layout.kinds))]
    sites = [own.sites for own in found]
    exact = _with_sites(fitted, sites)
    own_steps = np.array([part.step for part in exact.parts])
    shares = likeliest_shares(exact.evidence, point.shares)
    exact = replace(exact, point=replace(point, own=point.own + own_steps, shares=shares))

    system = shared_system(problem, point, sites, exact.parts, exact.weights)
    dates = slice(len(layout.effects.center), None)
    system.precision[dates, dates] += _gained_between_dates(exact, found)
    ridge = Ridge(layout, system)
    step = newton_step(exact, found, ridge, strides, pace, rng)
    own = point.own + [_shortened(pace * part.step, part) for part in exact.parts]
    own += following(problem, sites, exact.parts, step.shared)
    moved = replace(exact.point, shared=point.shared + step.shared, own=own)

    # The spreads of segments and of dates come from the Gaussian of their effects.
    varying, shared_root = len(layout.varying), step.root[: len(point.shared)]
    pooled = pooled_spread_step(layout, moved, (shared_root**2).sum(axis=1))
    change = np.append(step.log_spreads, (pace * pooled.change).clip(-LONGEST, LONGEST))
    root = linalg.block_diag(step.root, np.diag(pooled.sd))

    log_spreads = point.log_spreads + change
    widened = _with_sites(replace(fitted, point=replace(point, log_spreads=log_spreads)), sites)
    # A deviation's mean is its covariance times a pull that the spreads leave alone.
    released = (np.exp(-2 * point.log_spreads) - np.exp(-2 * log_spreads))[:varying]
    for means, part in zip(own, widened.parts, strict=True):
        means += times(part.covariance, released * means)
    moved = replace(moved, log_spreads=log_spreads, own=own)
    return replace(widened, point=moved, corrected_root=root)


def _with_sites(fitted: Approximation, sites: list[Sites]) -> Approximation:
    """Each kind's must be about the point's deviations."""
    layout, point = fitted.problem.layout, fitted.point
    parts, date_following = [], []
    for site, own in zip(sites, point.own, strict=True):
        parts.append(eliminate(layout, site, own, point.log_spreads))
        date_following.append(-parts[-1].covariance @ site.crossed[:, list(layout.varying)])
    return replace(fitted, parts=parts, date_following=date_following)


def _gained_between_dates(fitted: Approximation, found: list[Matched]) -> Floats:
    """As far as a date's effect acts like a move of the customer's own, it gains what that has."""
    assert fitted.date_following is not None
    dates = len(fitted.problem.layout.dates)
    total = np.zeros((dates, dates))
    for own, moves, weight in zip(found, fitted.date_following, fitted.weights, strict=True):
        total += np.tensordot(moves, weight[:, None, None] * own.gained @ moves, ([0, 1], [0, 1]))
    return total


def _shortened(step: Floats, part: Eliminated) -> Floats:
    white = np.linalg.solve(part.root.mT, step[..., None])[..., 0]
    return np.asarray(step / np.maximum(np.abs(white).max(axis=1) / _LONGEST_OWN, 1)[:, None])
