"""One short correction of Laplace's method, against the exact likelihood.

A group's likelihood is skewed, so its score at the mode is not its mean score over the group's
posterior, which is what the population feels. The gap has one sign for most groups: among planners
it takes a quarter off the response to price. So the gap is measured at a few fixed pairs of
opposite points, added to each site, and the search goes on from there.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_irl.arrays import Floats, Keys, Mask, Places, times
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.elimination import Conditionals
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.engine.sites import GroupLikelihood, Scores, Sites
from bayes_irl.progress import track
from bayes_irl.threads import in_threads

PAIRS = 4
_FEWEST, _MOST = 2, 6  # passes
_ROUNDS = 3  # of the search, after each
_SETTLED = 0.3  # posterior sds, by which a pass moves the response
_WORTHWHILE = 1e-3  # a group's chance of a kind, for that site to be corrected
_MOST_GAP = 0.7  # in sds of the group's score
_MOST_MISFIT = 5.0  # in log-likelihood: beyond it, the Gaussian does not describe the group


@dataclass(frozen=True)
class Corrected:
    """A `GroupLikelihood` whose sites have gaps added. Its scores stay exact."""

    exact: GroupLikelihood
    gaps: Scores

    def of_groups(self, groups: Places) -> "Corrected":
        return Corrected(self.exact.of_groups(groups), Scores(*(own[groups] for own in self.gaps)))

    def scores(self, points: Floats, shocks: Floats) -> Scores:
        return self.exact.scores(points, shocks)

    def sites(self, points: Floats, shocks: Floats) -> Sites:
        return self.exact.sites(points, shocks).plus(self.gaps)


class Measured(NamedTuple):
    """Of one kind, by group."""

    gaps: Scores  # as `Sites.plus` takes them; 0 where the correction failed
    efficiency: Floats  # the effective share of the pairs under importance weighting; 0 likewise


class Correction(NamedTuple):
    fitted: Approximation
    last_move: Floats  # of the shared effects, in posterior sds
    efficiency: Floats  # by group, as its likeliest kind


def corrected(laplace: Approximation, progress: bool) -> Correction:
    """The passes stop once the response stands still. The spreads stay as they are: the noise in
    the gaps would pass for differences between groups."""
    hierarchy, fitted, sites = laplace.hierarchy, laplace, laplace.sites
    varying, groups = hierarchy.spreads.varying, np.arange(len(hierarchy.design))
    if not len(varying):
        fitted = search(laplace, progress, _SETTLED / 3)
        return Correction(fitted, 0 * fitted.system.sd, np.ones(len(groups)))
    gaps: list[Scores] = []
    for number in track(range(1, _MOST + 1), "Correcting", progress):
        before = fitted.population.shared
        by_kind = zip(hierarchy.kinds, sites, fitted.conditionals, fitted.membership, strict=True)
        shocks = hierarchy.effects.shocks(before)
        measured = [measure(*own, varying, hierarchy.keys, shocks) for own in by_kind]
        fresh = [own.gaps for own in measured]
        gaps = fresh if number <= _FEWEST else [*map(_halfway, gaps, fresh)]
        tilted = replace(hierarchy, kinds=tuple(map(Corrected, hierarchy.kinds, gaps)))
        start = replace(fitted, hierarchy=tilted, sites=[*map(Sites.plus, sites, gaps)])
        fitted = search(start, False, _SETTLED / 2, _ROUNDS, holds_spreads=True)
        move = np.abs(fitted.population.shared + fitted.system.step - before) / fitted.system.sd
        if number >= _FEWEST and move[hierarchy.responses].max(initial=0) < _SETTLED:
            break
        undone = [Scores(*map(np.negative, own)) for own in gaps]
        sites = [*map(Sites.plus, fitted.sites, undone)]
    efficiency = np.array([own.efficiency for own in measured])[fitted.membership.argmax(0), groups]
    return Correction(replace(fitted, converged=laplace.converged), move, efficiency)


def _halfway(earlier: Scores, fresh: Scores) -> Scores:
    """Passes that do not settle at once swing along a ridge of the posterior, which this damps."""
    return Scores(*((one + other) / 2 for one, other in zip(earlier, fresh, strict=True)))


def measure(
    likelihood: GroupLikelihood,
    sites: Sites,
    conditionals: Conditionals,
    chance: Floats,
    varying: Places,
    keys: Keys,
    shocks: Floats,
    pairs: int = PAIRS,
) -> Measured:
    """The exact likelihood's mean over each group's Gaussian, less that of its uncorrected site."""
    gaps = Scores(*map(np.zeros_like, (sites.value, sites.score, sites.date_score)))
    efficiency, groups = np.zeros(len(chance)), np.flatnonzero(chance > _WORTHWHILE)
    if not len(groups):
        return Measured(gaps, efficiency)
    likelihood, point, information = (
        likelihood.of_groups(groups), sites.point[groups], sites.information[groups]
    )  # fmt: skip
    steps = np.zeros((pairs, *point.shape))
    steps[..., varying] = times(conditionals.root[groups].mT, _signs(keys[groups], pairs, varying))
    with np.errstate(all="ignore"):
        exact = in_threads(
            lambda at: likelihood.scores(at, shocks), [*point + steps, *point - steps]
        )
        value, score, date_score = (
            (np.array(field[:pairs]) + field[pairs:]) / 2 for field in zip(*exact, strict=True)
        )
        misfit = value - sites.value[groups] + (steps * times(information, steps)).sum(axis=2) / 2
        is_lost = ~np.isfinite(misfit + score.sum(axis=2) + date_score.sum(axis=2))
    misfit[is_lost], score[is_lost], date_score[is_lost] = -1e300, 0.0, 0.0
    # A pair that reaches down a cliff has a huge slope, but the posterior has no mass there.
    weights = special.softmax(misfit, axis=0)
    value_gap = special.logsumexp(misfit, axis=0) - math.log(pairs)
    score_gap = np.einsum("pg,pgc->gc", weights, score) - sites.score[groups]
    sd = sites.score_sd[groups]
    score_gap = (score_gap / np.where(sd > 0, sd, np.inf)).clip(-_MOST_GAP, _MOST_GAP)
    date_gap = np.einsum("pg,pgd->gd", weights, date_score) - sites.date_score[groups]
    holds: Mask = np.abs(value_gap) < _MOST_MISFIT
    for field, gap in zip(gaps, (value_gap, score_gap, date_gap), strict=True):
        field[groups[holds]] = gap[holds]
    efficiency[groups] = holds / (pairs * (weights**2).sum(axis=0))
    return Measured(gaps, efficiency)


def _signs(keys: Keys, pairs: int, varying: Places) -> Floats:
    """Shaped (pairs, groups, varying), each ±1: rows of a Hadamard matrix, which are at right
    angles, with the columns' signs taken from the bits of each group's key."""
    size = len(varying)
    rows = linalg.hadamard(2 ** math.ceil(math.log2(max(size, pairs))))[:pairs, :size]
    bits = keys[:, None] >> (np.arange(size, dtype=np.uint64) % 61) & 1
    return np.asarray(rows[:, None] * (1.0 - 2 * bits))
