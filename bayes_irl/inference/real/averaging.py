"""The population's estimates, corrected against the exact likelihood.

The search expands each customer's likelihood at their mode, with outer products for its curvature.
But it is skewed, and misfit makes those products too large or too small, and the gaps add up over
customers: among planners, they take a tenth off the response to price. So each round here takes the
exact likelihood's mean slope and curvature over the customer's Gaussian, and makes a scoring step.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.approximation import Approximation, following, spread_step
from bayes_irl.inference.real.elimination import (
    Eliminated,
    System,
    eliminate,
    likeliest_shares,
    membership,
    shared_system,
)
from bayes_irl.inference.real.likelihood import Likelihood, Scores, Sites
from bayes_irl.progress import track
from bayes_irl.threads import in_threads

_PACES = (0.8, 0.8, 0.7, 0.6, 0.5)  # of the way that each round goes
_SETTLED = 0.2  # posterior sds, for the last round's move
_LONGEST = 2.0  # of a step, in posterior sds
_LONGEST_OWN = 1.5
_BENDS = (0.25, 6.0)  # the least and most by which a round multiplies a customer's precision
_WIDEST = 0.5  # of a shared coordinate's sd and a spread's step: farther off may lie a cliff
_CLIFF = 100.0  # in log-likelihood, between two points of a customer's Gaussian
_UNLIKELY = 1e-3  # a customer's chance of a kind, below which that site stays as it is


class Corrected(NamedTuple):
    fitted: Approximation
    diagnostics: dict[str, Any]  # the last move of the means and spreads, in sds, and whose it was


def corrected(fitted: Approximation, rng: np.random.Generator, progress: bool) -> Corrected:
    if not fitted.problem.layout.varying or fitted.system is None:
        return Corrected(fitted, {})
    effects = slice(len(fitted.problem.layout.effects.center))
    for number, pace in enumerate(track(_PACES, "Correcting", progress)):
        before, fitted = fitted.point, _round(fitted, pace, rng)
        mean_moves = (fitted.point.shared - before.shared) / _shared_sd(fitted)
        spread_moves = (fitted.point.log_spreads - before.log_spreads) / fitted.spread_sd
        errors = {
            "mean_error": float(np.abs(mean_moves[effects]).max()),
            "spread_error": float(np.abs(spread_moves).max()),
        }
        if number and max(errors.values()) < _SETTLED:
            break
    layout = fitted.problem.layout
    labels = [*layout.effect_labels, *(f"spread[{name}]" for name in layout.spreads)]
    farthest = np.abs(np.append(mean_moves[effects], spread_moves)).argmax()
    return Corrected(fitted, errors | {"least_settled": labels[farthest]})


def _shared_sd(fitted: Approximation) -> Floats:
    assert fitted.system
    return np.asarray(np.linalg.norm(fitted.system.root(), axis=1))


def _round(fitted: Approximation, pace: float, rng: np.random.Generator) -> Approximation:
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    sd = _shared_sd(fitted)
    sites = [_averaged_sites(fitted, k, sd, pace, rng) for k in range(len(layout.kinds))]
    pairs = zip(sites, point.own, strict=True)
    parts = [eliminate(layout, own, at, point.log_spreads) for own, at in pairs]
    evidence = np.array([part.evidence for part in parts])
    shares = likeliest_shares(evidence, point.shares)
    weights = membership(evidence, shares)

    assert fitted.system
    exact = shared_system(problem, point, sites, parts, weights)
    system = _towards(fitted.system, exact, len(layout.effects.center), pace)
    covariance = system.covariance()
    step = pace * covariance @ system.gradient
    step /= max(np.abs(step / np.sqrt(np.diag(covariance))).max() / _LONGEST, 1)
    own_steps = np.array([_own_step(part, pace) for part in parts])
    own = point.own + own_steps + following(problem, sites, parts, step)
    moved = replace(point, shared=point.shared + step, own=own, shares=shares)

    change, _ = spread_step(problem, moved, parts, weights, covariance)
    most = np.minimum(_LONGEST * fitted.spread_sd, _WIDEST)
    log_spreads = point.log_spreads + _within(pace * change, most)
    pairs = zip(sites, point.own, strict=True)
    widened = [eliminate(layout, own, at, log_spreads) for own, at in pairs]
    own = own + [
        _shortened(new.step - old.step, new) for old, new in zip(parts, widened, strict=True)
    ]
    moved = replace(moved, log_spreads=log_spreads, own=own)
    return replace(fitted, point=moved, parts=widened, system=system)


def _towards(old: System, exact: System, count: int, pace: float) -> System:
    """The exact gradient, with a precision whose first `count` effects go part of the way.

    The dates keep their outer products, as no point here measures their curvature.
    """
    root = np.linalg.cholesky(old.covariance()[:count, :count])
    change = root.T @ (exact.precision - old.precision)[:count, :count] @ root
    values, vectors = np.linalg.eigh(0.5 * (change + change.T))
    directions = np.linalg.solve(root.T, vectors)
    precision = old.precision.copy()
    gained = pace * ((1 + values).clip(*_BENDS) - 1)
    precision[:count, :count] += directions * gained @ directions.T
    return System(exact.gradient, precision)


def _within(step: Floats, most: Floats) -> Floats:
    return step.clip(-most, most)


def _own_step(part: Eliminated, pace: float) -> Floats:
    return _shortened(pace * part.step, part)


def _shortened(step: Floats, part: Eliminated) -> Floats:
    white = np.linalg.solve(part.root.mT, step[..., None])[..., 0]
    return np.asarray(step / np.maximum(np.abs(white).max(axis=1) / _LONGEST_OWN, 1)[:, None])


def _averaged_sites(
    fitted: Approximation, k: int, sd: Floats, pace: float, rng: np.random.Generator
) -> Sites:
    """Kind k's, with the mean slope, and the mean curvature. `sd` is the shared effects'."""
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    kind, shocks, varying = layout.kinds[k], problem.shocks(point.shared), list(layout.varying)
    x = problem.coordinates(point.shared, point.own[k])
    sites = problem.likelihood.sites(x, shocks, kind, np.arange(len(x)))
    who = np.flatnonzero(fitted.membership[k] > _UNLIKELY)
    if not len(who):
        return sites
    likelihood = problem.likelihood
    if len(who) < len(x):
        likelihood = Likelihood.of(layout, problem.family, problem.usage.of_customers(who))
    # The coordinates that all customers share move too, as far as they are in doubt.
    constant = layout.effects.column == 0
    free = layout.effects.coordinate[constant]
    common = [coordinate for coordinate in free if coordinate not in varying]
    reach = sd[: len(constant)][constant][np.isin(free, common)].clip(max=_WIDEST)
    moving, size = varying + common, len(varying)
    root = np.zeros((len(who), len(moving), len(moving)))
    root[:, :size, :size], root[:, size:, size:] = fitted.parts[k].root[who].mT, np.diag(reach)
    # Points on random axes, whose covariance is exactly that of a standard normal.
    axes = np.sqrt(len(moving)) * np.linalg.qr(rng.standard_normal(root.shape))[0]
    whites = np.concatenate([axes, -axes], axis=1).transpose(1, 0, 2)

    def scores(white: Floats) -> Scores:
        moved = x[who]
        moved[:, moving] += np.einsum("cij,cj->ci", root, white)
        with np.errstate(all="ignore"):
            return likelihood.scores(moved, shocks, kind)

    value, score, date_score = map(np.array, zip(*in_threads(scores, list(whites)), strict=True))
    # Where a point lies far down a cliff, an average says nothing of the customer's posterior.
    is_sound = np.isfinite(value + score.sum(axis=2)).all(axis=0)
    is_sound[is_sound] = np.ptp(value[:, is_sound], axis=0) < _CLIFF
    sound, root = who[is_sound], root[is_sound]
    prior = np.diag(np.exp(-2 * point.log_spreads[:size]))
    own_scores = np.einsum("cij,dci->dcj", root, score[:, is_sound][..., moving])
    bend = -np.einsum("dci,dcj->cij", whites[:, is_sound], own_scores) / len(whites)
    # An entry is measured twice, and far better by the wider of its two moves.
    bend[:, size:, :size] = bend[:, :size, size:].mT
    products = np.einsum("cii->ci", sites.information[sound])[:, common] * reach**2
    bend = _with_possible_coupling(0.5 * (bend + bend.mT), products)
    unroot, own_root = np.linalg.inv(root), root[:, :size, :size]
    information = unroot.mT @ bend @ unroot
    information[:, :size, :size] = _information(bend[:, :size, :size], own_root, prior, pace)

    sites.score[sound] = score[:, is_sound].mean(axis=0)
    sites.value[sound] = value[:, is_sound].mean(axis=0)
    sites.value[sound] += 0.5 * np.einsum("cii->c", root.mT @ information @ root)
    before = sites.information[np.ix_(sound, moving, varying)]
    # A date's effect acts much like a move of the customer's own, and its curvature must change
    # with theirs. Otherwise the level and the dates' mean, which nearly cancel, swing to and fro.
    like_own = np.linalg.solve(before[:, :size] + prior, sites.crossed[np.ix_(sound, varying)])
    sites.crossed[np.ix_(sound, moving)] += (information[:, :, :size] - before) @ like_own
    sites.information[np.ix_(sound, moving, moving)] = information
    owner = likelihood.usage.customer
    days = is_sound[owner] & (likelihood.date >= 0)
    sites.date_score[who[owner[days]], likelihood.date[days]] = date_score[:, days].mean(axis=0)
    return sites


def _with_possible_coupling(bend: Floats, products: Floats) -> Floats:
    """`products` is each shared coordinate's curvature by outer products, in white numbers.

    A coordinate that the data barely see cannot be tied to the customer's own by more than that
    allows. What is measured beyond it is noise from a likelihood that is far from quadratic.
    """
    size = bend.shape[1] - products.shape[1]
    measured = (bend[:, :size, size:] ** 2).sum(axis=1)
    kept = np.sqrt(np.minimum(_BENDS[1] * products / measured.clip(1e-300), 1))
    bounded = bend.copy()
    bounded[:, :size, size:] *= kept[:, None, :]
    bounded[:, size:, :size] *= kept[:, :, None]
    return bounded


def _information(bend: Floats, root: Floats, prior: Floats, pace: float) -> Floats:
    """The likelihood's, part of the way to that which `bend` is in white numbers."""
    white_prior = root.mT @ prior @ root
    values, vectors = np.linalg.eigh(bend + white_prior)
    paced = 1 + pace * (values.clip(*_BENDS) - 1)
    values, vectors = np.linalg.eigh(vectors * paced[:, None, :] @ vectors.mT - white_prior)
    directions = np.linalg.solve(root.mT, vectors)
    return np.asarray(directions * values.clip(0)[:, None, :] @ directions.mT)
