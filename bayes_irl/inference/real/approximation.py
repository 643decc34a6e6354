"""The Laplace approximation: the shared effects' mode, with customers and kinds integrated out.

Each round expands every customer's likelihood, and solves the Gaussian model that these sites
make. A step that fails is taken back for that customer, and for no other.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.inference.real.elimination import (
    Eliminated,
    Point,
    System,
    eliminate,
    likeliest_shares,
    membership,
    shared_system,
)
from bayes_irl.inference.real.likelihood import Sites
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.real.spreads import spread_step
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.progress import track

_ROUNDS = 150
_SETTLED = 0.1  # posterior sds, for the last step
_LONGEST = 0.7  # of a step, in any coordinate
_MOST_GAIN = 1.5  # times Newton's step, which outer products make too short
_MOST_SHORTFALL = 5.0  # in a customer's log-likelihood, below both the old and the expected one
_UNLIKELY = 1e-5  # a customer's chance of a kind, below which that site is seldom renewed


@dataclass(frozen=True)
class Approximation:
    problem: Problem
    point: Point
    parts: list[Eliminated]  # by kind
    system: System | None  # None if the population was given
    spread_sd: Floats  # of their logarithms
    converged: bool
    rounds: int
    # These two come with the correction against the exact likelihood.
    corrected_root: Floats | None = None
    date_following: list[Floats] | None = None  # by kind, shaped (customers, varying, dates)

    @cached_property
    def root(self) -> Floats:
        """Of the covariance of the shared effects and then the log spreads: it is root @ root.T."""
        if self.corrected_root is not None:
            return self.corrected_root
        assert self.system
        return np.asarray(linalg.block_diag(self.system.root(), np.diag(self.spread_sd)))

    @property
    def run_evidence(self) -> Floats:
        return np.array([part.evidence for part in self.parts])

    @cached_property
    def evidence(self) -> Floats:
        """Shaped (kinds, customers)."""
        return self.problem.by_customer(self.run_evidence)

    @cached_property
    def membership(self) -> Floats:
        return membership(self.evidence, self.point.shares)

    @cached_property
    def run_chance(self) -> Floats:
        """Shaped (kinds, runs): the chance of each run, given that its customer is of the kind."""
        return np.exp(self.run_evidence - self.evidence[:, self.problem.likelihood.owner])

    @cached_property
    def weights(self) -> Floats:
        """The chance of each kind and run together."""
        return np.asarray(self.membership[:, self.problem.likelihood.owner] * self.run_chance)

    def runs_at(self, kind: Places, customers: Places, numbers: Floats) -> Places:
        """A draw of these customers' runs, from their kinds and uniform numbers."""
        last = self.problem.last_run[customers]
        return np.where(numbers < self.run_chance[kind, last], last, customers)


def _sites(problem: Problem, k: int, point: Point, who: Places, with_dates: bool) -> Sites:
    """Of these customers, as kind k."""
    x = problem.coordinates(point.shared, point.own[k])[who]
    shocks, kind = problem.shocks(point.shared), problem.layout.kinds[k]
    return problem.likelihood.sites(x, shocks, kind, who, with_dates)


def first_guess(problem: Problem, population: Point | None = None) -> Point:
    """Each customer's level, variation and idle days from their own record."""
    layout, usage = problem.layout, problem.usage
    amount, count = usage.days["usage"].to_numpy(), len(usage.customers)
    owner, logs = usage.customer[amount > 0], pd.Series(np.log(amount[amount > 0]))
    active, days = np.bincount(owner, minlength=count), np.diff(usage.customer_bounds)
    steps = logs.groupby(owner).diff().abs().groupby(owner).mean()
    guesses = {
        Core.scale: logs.groupby(owner).median() - np.log(layout.coordinates[Core.scale].unit),
        Core.variation: np.log(0.85 * steps + 0.01),
        Core.idle: pd.Series(np.log((days - active + 0.5) / (active + 0.5))).clip(upper=-1),
    }
    kinds = len(layout.kinds)
    shared, log_spreads = layout.centers.copy(), layout.spread_centers.copy()
    point = population or Point(shared, log_spreads, np.zeros(0), np.full(kinds, 1 / kinds))
    own = np.zeros((count, len(layout.varying)))
    for k, guess in guesses.items():
        if population is None and guess.notna().any():
            shared[layout.effect_labels.index(layout.names[k])] = guess.median()
        if k in layout.varying:
            means = layout.means(point.shared, problem.design)[:, k]
            own[:, layout.varying.index(k)] = (guess.reindex(range(count)) - means).fillna(0.0)
    return replace(point, own=np.array([own] * kinds))


def approximate(
    problem: Problem,
    point: Point,
    progress: bool,
    holds_population: bool = False,
    rounds: int = _ROUNDS,
) -> Approximation:
    """With `holds_population`, only the customers' own deviations are sought."""
    layout, everyone = problem.layout, np.arange(len(problem.design))
    with_dates = not holds_population
    sites = [_sites(problem, k, point, everyone, with_dates) for k in range(len(layout.kinds))]
    own_pace, shared_pace, spread_pace = _Pace(0.001), _Pace(0.1), _Pace(0.1)
    stopped = np.zeros(len(everyone), bool)
    for number in track(range(1, rounds + 1), "Fitting", progress):
        pairs = zip(sites, point.own, strict=True)
        parts = [eliminate(layout, own, at, point.log_spreads) for own, at in pairs]
        evidence = np.array([part.evidence for part in parts])
        if not holds_population:
            point = replace(point, shares=likeliest_shares(evidence, point.shares))
        weights = membership(evidence, point.shares)
        steps = np.array([part.step for part in parts])
        own_sd = np.sqrt([part.variance for part in parts])
        own_steps = own_pace.of(steps, own_sd)
        moves = (weights * np.abs(own_steps / own_sd).max(axis=2, initial=0)).sum(axis=0)
        found = Approximation(problem, point, parts, None, 0 * point.log_spreads, False, number)
        if holds_population:  # each stops alone, so that none depends on who else is there
            stopped |= moves < _SETTLED
            own_steps[:, stopped] = 0
            proposed, is_settled = point, not own_steps.any()
        else:
            system = shared_system(problem, point, sites, parts, weights)
            covariance = system.covariance()
            sd = np.sqrt(np.diag(covariance))
            step = shared_pace.of(covariance @ system.gradient, sd)
            followed = following(problem, sites, parts, step)
            modes = replace(point, shared=point.shared + step, own=point.own + steps + followed)
            change, spread_sd = spread_step(layout, modes, parts, weights, covariance)
            change = spread_pace.of(change[:, None], spread_sd[:, None])[:, 0]
            longest = max(np.abs(step / sd).max(), np.abs(change / spread_sd).max())
            is_settled = longest < _SETTLED and np.mean(moves > 3 * _SETTLED) <= 0.01
            found = replace(found, system=system, spread_sd=spread_sd)
            own = point.own + _shortened(followed)
            proposed = Point(modes.shared, point.log_spreads + change, own, point.shares)
        if is_settled:
            return replace(found, converged=True)
        wanted = (weights > _UNLIKELY) | (number % 4 == 0) | (number < 4)
        if holds_population:
            wanted &= own_steps.any(axis=2)
        moved = replace(proposed, own=proposed.own + own_steps * wanted[..., None])
        for k in range(len(sites)):
            sites[k], failed = _renewed(problem, k, sites[k], point, moved, wanted[k])
            own_pace.gain[k, failed] /= 4
        point = moved
    return found


class _Pace:
    """Shortens steps (last axis) that turn back on the ones before, and lengthens the others."""

    def __init__(self, least: float) -> None:
        self.gain, self.last, self.least = np.ones(()), np.zeros(()), least

    def of(self, steps: Floats, sd: Floats) -> Floats:
        standard = steps / sd
        agreement = (standard * self.last).sum(axis=-1)
        longer = np.minimum(1.25 * self.gain, _MOST_GAIN)
        self.gain = np.where(
            agreement < 0,
            (self.gain / 2).clip(self.least),
            np.where(agreement > 0, longer, self.gain),
        )
        self.last = standard
        return _shortened(steps) * self.gain[..., None]


def following(
    problem: Problem, sites: list[Sites], parts: list[Eliminated], step: Floats
) -> Floats:
    """How the modes of the customers' deviations move with a step in the shared effects."""
    layout, found = problem.layout, []
    shift, date_step = layout.means(step, problem.design), problem.shocks(step)
    for own, part in zip(sites, parts, strict=True):
        by_dates = (own.crossed @ date_step)[:, list(layout.varying)]
        pull = np.einsum("cij,cj->ci", part.coupling, shift)
        pull += np.einsum("cij,cj->ci", part.root, by_dates)
        found.append(-np.einsum("cij,ci->cj", part.root, pull))
    return np.array(found)


def _shortened(steps: Floats) -> Floats:
    longest = np.abs(steps).max(axis=-1, keepdims=True, initial=0)
    return np.asarray(steps / np.maximum(longest / _LONGEST, 1))


def _renewed(
    problem: Problem, k: int, sites: Sites, old: Point, new: Point, wanted: Mask
) -> tuple[Sites, Places]:
    """Kind k's sites about the new point, and the customers whose step failed.

    Those keep their old site, and are put back to their old deviations in `new`.
    """
    before, dates = problem.coordinates(old.shared, old.own[k]), sites.date_score.shape[1]
    date_step = problem.shocks(new.shared - old.shared)[:dates]
    x, asked = problem.coordinates(new.shared, new.own[k]), np.flatnonzero(wanted)
    expected = sites.moved(x - before, date_step)
    if not len(asked):
        return expected, asked
    found = _sites(problem, k, new, asked, dates > 0)
    with np.errstate(all="ignore"):
        is_finite = np.isfinite(found.information.sum(axis=(1, 2)) + found.score.sum(axis=1))
        least = np.minimum(sites.value, expected.value)[asked] - _MOST_SHORTFALL
        is_sound = is_finite & (found.value > least)
    failed = asked[~is_sound]
    if len(failed):
        new.own[k, failed] = old.own[k, failed]
        x = problem.coordinates(new.shared, new.own[k])
        again = _sites(problem, k, new, failed, dates > 0)
        is_finite = np.isfinite(again.information.sum(axis=(1, 2)) + again.value)
        expected.put(failed, sites.take(failed).moved((x - before)[failed], date_step))
        expected.put(failed[is_finite], again.take(is_finite))
        found = found.take(is_sound)
    expected.put(asked[is_sound], found)
    return expected, failed
