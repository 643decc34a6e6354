"""Draws from the approximation."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.elimination import membership
from bayes_irl.inference.real.problem import SHARE_WEIGHT
from bayes_irl.inference.real.whitening import Whitening
from bayes_irl.usage.census import lots

_BURN_IN = 50


class Population(NamedTuple):
    """With a first axis by draw."""

    shared: Floats
    log_spreads: Floats
    shares: Floats


class Individuals(NamedTuple):
    """Shaped (draws, customers, ...)."""

    own: Floats  # deviations
    kind: Places


def stacked(draws: Iterable[Individuals]) -> Individuals:
    """From single draws, which lack the first axis."""
    return Individuals(*map(np.array, zip(*draws, strict=True)))


def at_the_mode(fitted: Approximation) -> tuple[Population, Individuals]:
    point, kind = fitted.point, fitted.membership.argmax(axis=0)
    population = Population(point.shared[None], point.log_spreads[None], point.shares[None])
    return population, Individuals(point.own[kind, np.arange(len(kind))][None], kind[None])


def population_draws(fitted: Approximation, count: int, rng: np.random.Generator) -> Population:
    point = fitted.point
    steps = rng.standard_normal((count, len(fitted.root))) @ fitted.root.T
    shared_steps, change = np.split(steps, [len(point.shared)], axis=1)
    if fitted.corrected_root is None:
        # The data bound a spread far more sharply from above than its mode's curvature shows.
        change = np.minimum(change, np.log1p(np.abs(change)))
    shares, evidence = [point.shares] * (_BURN_IN + count), fitted.evidence
    for step in range(1, len(shares) if len(evidence) > 1 else 0):  # by Gibbs's sampler
        kind = kinds_at(membership(evidence, shares[step - 1]), rng.random(evidence.shape[1:]))
        counts = np.bincount(kind, minlength=len(evidence))
        shares[step] = rng.dirichlet(counts + SHARE_WEIGHT).clip(1e-12)
    return Population(
        point.shared + shared_steps, point.log_spreads + change, np.array(shares[-count:])
    )


def kinds_at(chances: Floats, numbers: Floats) -> Places:
    """From chances along the first axis, and uniform numbers."""
    return np.asarray((np.cumsum(chances, axis=0)[:-1] < numbers).sum(axis=0))


def individual_draws(
    fitted: Approximation, population: Population, who: slice, seed: int
) -> Individuals:
    """Each customer has random numbers of their own, whoever else is there."""
    count, varying = len(population.shared), len(fitted.problem.layout.varying)
    keys = lots(fitted.problem.usage.customers.index[who])
    rngs = [np.random.default_rng([seed, int(key)]) for key in keys]
    white = np.stack([rng.standard_normal((count, varying)) for rng in rngs], 1)
    joint = fitted.evidence[:, None, who] + np.log(population.shares).T[..., None]
    chances = np.exp(joint - joint.max(axis=0))
    kind = kinds_at(chances / chances.sum(axis=0), np.stack([rng.random(count) for rng in rngs], 1))
    customers = np.arange(len(fitted.problem.last_run))[who]
    runs = fitted.runs_at(kind, customers, np.stack([rng.random(count) for rng in rngs], axis=1))
    own = np.empty(white.shape)
    is_first = runs == customers
    sides = (customers, is_first), (fitted.problem.last_run[who], ~is_first)
    for k in range(len(fitted.parts)):
        for side, is_on_side in sides:
            is_drawn = (kind == k) & is_on_side
            some = np.flatnonzero(is_drawn.any(axis=0))
            whitening = Whitening.of_kind(fitted, k, side[some])
            found = whitening.draws(population.shared, population.log_spreads, white[:, some])
            own[is_drawn] = found[is_drawn[:, some]]
    return Individuals(own, kind)
