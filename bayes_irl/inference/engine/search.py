"""Laplace's method: the population's mode, with the groups and their kinds integrated out.

A joint mode would not do, as it always has a spread of zero. Each round expands every group's
likelihood, and solves the Gaussian model that these sites make. A step that fails is taken back
for that group, and for no other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.inference.engine.approximation import UNLIKELY, Approximation
from bayes_irl.inference.engine.hierarchy import Population
from bayes_irl.inference.engine.sites import BLANK, GroupLikelihood, Sites
from bayes_irl.progress import track

ROUNDS = 150
SETTLED = 0.4  # posterior sds, for the next step; the correction takes it further
_LONGEST = 0.7  # of a step in a date's shock, or in the logarithm of a spread
_MOST_GAIN = 1.5  # times Newton's step, which outer products make too short
_MOST_SHORTFALL = 5.0  # in a group's log-likelihood, below both the old and the expected one
_RESTLESS = 0.01  # the share of groups that may still be moving at the end
_RETREATS = 8
# The method's bias does not shrink as groups are added, though the posterior does. So the minor
# coordinates are sought only as closely as this many groups would place them.
_ENOUGH_GROUPS = 50


class Damping:
    """Shortens steps (last axis) that turn back on the ones before, and lengthens the others."""

    def __init__(self, longest: Floats) -> None:
        self.gain, self._last, self._longest = np.ones(()), np.zeros(()), longest

    def of(self, steps: Floats, sd: Floats) -> Floats:
        standard = steps / sd
        agreement = (standard * self._last).sum(axis=-1)
        longer = np.minimum(1.25 * self.gain, _MOST_GAIN)
        self.gain = np.select([agreement < 0, agreement > 0], [self.gain / 2, longer], self.gain)
        self._last = standard
        return shortened(steps, self._longest) * self.gain[..., None]


def shortened(steps: Floats, longest: Floats) -> Floats:
    excess = np.abs(steps / longest).max(axis=-1, keepdims=True, initial=1)
    return np.asarray(steps / excess)


class Renewal(NamedTuple):
    sites: Sites
    failed: Places  # the groups whose step was taken back
    walled: Places  # those of them that have no likelihood even so


def renewed(
    likelihood: GroupLikelihood,
    sites: Sites,
    wanted: Mask,
    proposed: Floats,
    fallback: Floats,
    shocks: Floats,
    date_step: Floats,
) -> Renewal:
    """The `wanted` groups' sites made anew at the `proposed` points, and the others' moved there.

    Where the likelihood falls far short, the site is made at the `fallback` instead.
    """
    groups = np.flatnonzero(wanted)
    if not len(groups):
        return Renewal(sites.moved(proposed, date_step), groups, groups)
    least = np.minimum(sites.value, sites.value_at(proposed, date_step)) - _MOST_SHORTFALL
    fresh = likelihood.of_groups(groups).sites(proposed[groups], shocks)
    places = np.flatnonzero(~(fresh.is_finite & (fresh.value > least[groups])))
    failed = walled = groups[places]
    if len(failed):
        again = likelihood.of_groups(failed).sites(fallback[failed], shocks)
        is_walled = ~again.is_finite
        walled = failed[is_walled]
        carried = sites.take(walled).moved(fallback[walled], date_step)
        fresh = fresh.with_groups(places, again.with_groups(np.flatnonzero(is_walled), carried))
    if not wanted.all():
        fresh = sites.moved(proposed, date_step).with_groups(groups, fresh)
    return Renewal(fresh, failed, walled)


def search(
    start: Approximation,
    progress: bool,
    tolerance: float = SETTLED,
    rounds: int = ROUNDS,
    holds_spreads: bool = False,
) -> Approximation:
    hierarchy, fitted = start.hierarchy, start
    effects, spreads = hierarchy.effects, hierarchy.spreads
    longest = np.full(len(effects.center), _LONGEST)
    longest[: effects.count] = hierarchy.longest_step[effects.coordinate]
    shared_damping, own_damping = Damping(longest), Damping(hierarchy.longest_step[spreads.varying])
    is_loading = np.arange(len(spreads.sd)) >= spreads.count
    hyper_damping = Damping(np.where(is_loading, spreads.sd, _LONGEST)[:, None])
    slack, minor = np.ones(len(longest)), np.isin(effects.coordinate, hierarchy.minor)
    slack[np.flatnonzero(minor)] = max(len(hierarchy.design) / _ENOUGH_GROUPS, 1) ** 0.5
    for number in track(range(1, rounds + 1), "Fitting", progress):
        shared_sd = fitted.system.sd
        step = shared_damping.of(fitted.system.step, shared_sd)
        change, hyper_sd = np.zeros(len(is_loading)), np.ones(len(is_loading))
        if not holds_spreads:
            hyper_sd = fitted.hyper_system.sd
            change = hyper_damping.of(fitted.hyper_system.step[:, None], hyper_sd[:, None])[:, 0]
        own_sd = np.array([own.sd for own in fitted.conditionals])
        own_steps = own_damping.of(np.array([own.step for own in fitted.conditionals]), own_sd)
        moves = (fitted.membership * np.abs(own_steps / own_sd).max(axis=2, initial=0)).sum(axis=0)
        move = np.abs(np.append(step / (slack * shared_sd), change / hyper_sd)).max()
        if move < tolerance and np.mean(moves > 3 * tolerance) <= _RESTLESS:
            return replace(fitted, rounds=start.rounds + number, converged=True)
        # A kind that has become unlikely is looked at now and then, as the population moves.
        wanted = (fitted.membership > UNLIKELY) | (number % 4 == 0)
        own_steps = own_steps * wanted[..., None]
        is_held = (fitted.membership > 0.5) & (fitted.log_evidence > BLANK)
        for _ in range(_RETREATS):  # the shared step must leave each group a likelihood
            population = Population(
                fitted.population.shared + step,
                spreads.plausible(fitted.population.hyper + change),
                fitted.shares,
            )
            renewals = _moved(fitted, population, own_steps, wanted)
            pairs = zip(is_held, renewals, strict=True)
            if not any(held[own.walled].any() for held, own in pairs):
                break
            step, shared_damping.gain = step / 4, shared_damping.gain / 2
        for gain, renewal in zip(own_damping.gain, renewals, strict=True):
            gain[renewal.failed] /= 4
        fitted = Approximation(hierarchy, population, [own.sites for own in renewals])
    return replace(fitted, rounds=start.rounds + rounds)


def _moved(
    fitted: Approximation, population: Population, own_steps: Floats, wanted: Mask
) -> list[Renewal]:
    """By kind. The groups follow the population, and take their own steps besides."""
    hierarchy, varying = fitted.hierarchy, fitted.hierarchy.spreads.varying
    step, means = population.shared - fitted.population.shared, hierarchy.means(population.shared)
    followed = shortened(fitted.followed(step)[..., varying], hierarchy.longest_step[varying])
    shocks, date_step = map(hierarchy.effects.shocks, (population.shared, step))
    renewals = []
    for k, (likelihood, sites) in enumerate(zip(hierarchy.kinds, fitted.sites, strict=True)):
        proposed, fallback = means.copy(), means.copy()
        fallback[:, varying] = sites.point[:, varying]
        proposed[:, varying] = sites.point[:, varying] + followed[k] + own_steps[k]
        renewals.append(
            renewed(likelihood, sites, wanted[k], proposed, fallback, shocks, date_step)
        )
    return renewals
