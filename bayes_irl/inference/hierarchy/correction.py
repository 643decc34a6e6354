"""The approximation, corrected against the exact likelihood.

Importance sampling gives each group's exact posterior mean and covariance, given the others, and
its site is changed to match: a round of expectation propagation. Further rounds, on fresh draws,
show how much error is left.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, times
from bayes_irl.inference.hierarchy.approximation import Approximation
from bayes_irl.inference.hierarchy.gaussians import Gaussians, Sites, root_of_sum
from bayes_irl.inference.hierarchy.scaling import HyperScaling
from bayes_irl.inference.likelihood.sums import Passes
from bayes_irl.inference.weighting import WIDENING, Weighed, exact_moments
from bayes_irl.progress import track
from bayes_irl.threads import in_threads

_PAIRS, _PAIRS_FROM_DISK = 32, 6  # of opposite draws in a round
_HYPER_PAIRS = 8
_PACES = (0.8, 0.7, 0.5, 0.4, 0.4, 0.4)  # of the way that each round goes
_FEWEST_ROUNDS, _SETTLED = 4, 0.12  # the second is in posterior sds
_LEAST_EFFICIENCY = 0.1  # of the median group's draws
_SMALL = 1e-4


class Corrected(NamedTuple):
    fitted: Approximation
    scaling: HyperScaling
    diagnostics: dict[str, float]


def corrected(fitted: Approximation, rng: np.random.Generator, progress: bool) -> Corrected:
    """After the first round each goes part of the way, as rounds are noisy and can overshoot. The
    last one's move then estimates the error that is left.

    Where a few draws keep all the weight, as for constant meters, the rounds would only add noise.
    They are then dropped, and the low efficiency reports it.
    """
    start = fitted
    fitted, _ = _round(fitted, fitted.marginal.groups, 1.0, rng, progress)
    scaling = HyperScaling.of(fitted).towards(fitted, _PACES[0], rng)
    for number, pace in enumerate(track(_PACES, "Averaging", progress), 1):
        scaling = scaling.towards(fitted, pace, rng)
        groups = _averaged_groups(fitted, scaling, rng)
        moved, efficiency = _round(fitted, groups, pace, rng, progress)
        if np.median(efficiency) < _LEAST_EFFICIENCY:
            return Corrected(start, HyperScaling.of(start), _errors(start, moved, efficiency))
        fitted, errors = moved, _errors(fitted, moved, efficiency)
        if (
            number >= _FEWEST_ROUNDS
            and max(errors["mean_error"], errors["spread_error"]) < _SETTLED
        ):
            break
    return Corrected(fitted, scaling, errors)


def checked(fitted: Approximation, rng: np.random.Generator, progress: bool) -> dict[str, float]:
    """The errors that one whole round shows."""
    return _errors(fitted, *_round(fitted, fitted.marginal.groups, 1.0, rng, progress))


def _averaged_groups(
    fitted: Approximation, scaling: HyperScaling, rng: np.random.Generator
) -> Gaussians:
    """Over the hyperparameters' posterior. At their mode, a group can lie elsewhere."""
    whites = rng.standard_normal((_HYPER_PAIRS, len(fitted.point)))
    found = [fitted.given(scaling.at(white)[0]).groups for white in (*whites, *-whites)]
    mean = np.mean([groups.mean for groups in found], axis=0)
    apart = np.stack([groups.mean - mean for groups in found], axis=-1)
    root = root_of_sum(apart, *(groups.root for groups in found))
    return Gaussians(mean, root / np.sqrt(len(found)))


def _errors(fitted: Approximation, moved: Approximation, efficiency: Floats) -> dict[str, float]:
    """The median group's effective share of draws (`efficiency`), and how far a round has moved the
    population's means and spreads, in posterior sds (`mean_error`, `spread_error`)."""
    before, after = fitted.marginal.population, moved.marginal.population
    steps = np.linalg.cholesky(fitted.covariance).T
    slopes = [_spreads(fitted, fitted.point + _SMALL * step) for step in steps]
    spreads = _spreads(fitted, fitted.point)
    sd = np.linalg.norm(slopes - spreads, axis=0) / _SMALL
    return {
        "efficiency": float(np.median(efficiency)),
        "mean_error": float(np.abs((after.mean - before.mean) / before.sd).max()),
        "spread_error": float(np.abs((_spreads(moved, moved.point) - spreads) / sd).max()),
    }


def _spreads(fitted: Approximation, point: Floats) -> Floats:
    return fitted.structure.layout.deviations(fitted.hyper(point))


def _round(
    fitted: Approximation, groups: Gaussians, pace: float, rng: np.random.Generator, progress: bool
) -> tuple[Approximation, Floats]:
    sites = fitted.sites
    # On these axes the group's Gaussian is a standard normal, and its site's precision diagonal.
    own, axes = np.linalg.eigh(groups.root.mT @ sites.precision @ groups.root)
    root = groups.root @ axes
    moments = exact_moments(_weighed(fitted, Gaussians(groups.mean, root), own, rng, progress))

    gained = np.linalg.inv(moments.covariance) - np.eye(own.shape[1])
    unroot = np.linalg.inv(root)
    if (place := fitted.structure.likelihood.common_log_odds) is not None:
        change = unroot.mT @ gained @ unroot  # the population has that part: see `averaged_sites`
        change[:, place] = change[:, :, place] = 0
        gained = root.mT @ change @ root
    values, vectors = np.linalg.eigh(gained + own[:, :, None] * np.eye(own.shape[1]))
    directions = unroot.mT @ vectors
    precision = directions * np.maximum(values, 0)[:, None, :] @ directions.mT
    # The slope is set at the exact mean, so that a curvature held at zero leaves that mean alone.
    center = groups.mean + times(root, moments.mean)
    at_center = sites.gradient(center) + times(unroot.mT, moments.mean)
    matched = Sites.bounded(center, at_center, precision)
    # No site may bend upwards. That is slight for each group, but adds up against a small spread.
    added = matched.precision - directions * values[:, None, :] @ directions.mT
    passed = np.eye(own.shape[1]) - groups.covariance @ matched.precision
    excess = np.tensordot(moments.trust, passed.mT @ added @ passed, 1)
    fitted = replace(fitted, excess=fitted.excess + pace * (excess - fitted.excess))
    return fitted.with_sites(sites.towards(matched, pace * moments.trust)), moments.efficiency


def _weighed(
    fitted: Approximation, groups: Gaussians, own: Floats, rng: np.random.Generator, progress: bool
) -> Weighed:
    """Each group's log-likelihood less its site's, at draws of mean + root·white."""
    likelihood, mean, root = fitted.structure.likelihood.for_many_passes(), groups.mean, groups.root
    slope = times(root.mT, fitted.sites.gradient(mean))
    pairs = _PAIRS_FROM_DISK if isinstance(likelihood.sums, Passes) else _PAIRS
    white = WIDENING * rng.standard_normal((pairs, *mean.shape))
    white = np.concatenate([white, -white])

    def misfit(at: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):  # a draw may lie past a wall
            value, gradient, _ = likelihood.derivatives(mean + times(root, at), 1)
            site = ((slope - own * at / 2) * at).sum(axis=1)
            return value - site, times(root.mT, gradient) - (slope - own * at)

    found = in_threads(misfit, list(white), "Correcting" if progress else None)
    return Weighed(white, *map(np.array, zip(*found, strict=True)))
