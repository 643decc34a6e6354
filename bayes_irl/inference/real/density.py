"""The exact log posterior and its gradient, in the whitened coordinates in which chains move."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.draws import Individuals, Population, kinds_at, stacked
from bayes_irl.inference.real.pooled import Pooling
from bayes_irl.inference.real.problem import SHARE_WEIGHT, SPREAD_SD
from bayes_irl.inference.real.whitening import Terms, Whitening

_RUN_COST, _KIND_COST = 25, 2000  # of whitening a run, and of a call for a kind, in days
_NEGLIGIBLE = 1e-6  # the approximation's chance of a kind and run, below which it is left out


class Customers(NamedTuple):
    """What each customer (first axis) adds to the log density, and where they then are."""

    value: Floats
    by_shared: Floats
    by_spread: Floats
    by_white: Floats
    chances: Floats  # shaped (customers, their first and last run, kinds)
    own: Floats  # the deviations in each of those


class Total(NamedTuple):
    log_density: float
    by_population: Floats  # its gradient in the white numbers of the population and the shares


@dataclass(frozen=True)
class Density:
    """A point holds white numbers for the population, the kinds' shares, and each customer.

    A customer's kinds and runs share their white numbers, so no chain has to jump between modes.
    """

    fitted: Approximation

    @cached_property
    def _whitenings(self) -> dict[int, Whitening]:
        """By kind, of the runs that may be of it."""
        runs = [np.flatnonzero(weights > _NEGLIGIBLE) for weights in self.fitted.weights]
        return {k: Whitening.of_kind(self.fitted, k, who) for k, who in enumerate(runs) if len(who)}

    @cached_property
    def _pooling(self) -> Pooling:
        return Pooling.of(self.fitted)

    @property
    def _count(self) -> int:
        return len(self.fitted.problem.usage.customers)

    @property
    def cost(self) -> float:
        """Of one evaluation, in days of a customer with no foresight."""
        problem, total = self.fitted.problem, 0.0
        for k, whitening in self._whitenings.items():
            days = np.diff(problem.likelihood.bounds)[whitening.who]
            total += _KIND_COST + _RUN_COST * len(days) + problem.layout.kinds[k].cost * days.sum()
        return float(total)

    @cached_property
    def _share_root(self) -> Floats:
        """From white numbers to the shares' logarithms. The commonest kind's stays as it is."""
        shares = self.fitted.point.shares
        sd = (0.3 * self._count * shares + SHARE_WEIGHT / 2) ** -0.5
        return np.delete(np.diag(sd), shares.argmax(), axis=1)

    @property
    def shared(self) -> int:
        """How many numbers the population and the shares have."""
        return len(self.fitted.root) + self._share_root.shape[1]

    @property
    def size(self) -> int:
        return self.shared + self._count * len(self.fitted.problem.layout.varying)

    def _steps(self, z: Floats) -> list[Floats]:
        """The Gaussian's, in the shared effects and in the log spreads."""
        root = self.fitted.root
        return np.split(root @ z[: len(root)], [len(self.fitted.point.shared)])

    def population(self, z: Floats) -> Population:
        point, (step, spread_step) = self.fitted.point, self._steps(z)
        shared = self._pooling.scaled(step, spread_step).shared
        share_step = self._share_root @ z[len(self.fitted.root) : self.shared]
        shares = special.softmax(np.log(point.shares) + share_step)
        return Population(shared, point.log_spreads + spread_step, shares)

    def populations(self, points: Floats) -> Population:
        return Population(*map(np.array, zip(*map(self.population, points), strict=True)))

    def white(self, z: Floats) -> Floats:
        """Shaped (customers, varying)."""
        return z[self.shared :].reshape(self._count, -1)

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        customers = self.customers(z, self.white(z))
        total = self.total(z, customers)
        if total.log_density == -np.inf:
            return np.array(-np.inf), np.zeros(len(z))
        return np.array(total.log_density), np.append(total.by_population, customers.by_white)

    def customers(self, z: Floats, white: Floats) -> Customers:
        """At the population of z. One who is past a wall has a value of minus infinity."""
        with np.errstate(all="ignore"):
            return self._of_customers(self.population(z), white)

    def _of_customers(self, population: Population, white: Floats) -> Customers:
        problem = self.fitted.problem
        runs, kinds = len(problem.design), len(population.shares)
        joint, own = np.full((runs, kinds), -np.inf), np.zeros((runs, kinds, white.shape[1]))
        by_shared = np.zeros((runs, len(population.shared)))
        by_spread, by_white = np.zeros((2, runs, white.shape[1]))
        by_kind = self._terms(population, white[problem.likelihood.owner])
        for k, terms in by_kind.items():
            who = self._whitenings[k].who
            joint[who, k], own[who, k] = terms.value + np.log(population.shares[k]), terms.own
        value = problem.by_customer(np.logaddexp.reduce(joint, axis=1))
        chances = np.exp(joint - value[problem.likelihood.owner, None])
        for k, terms in by_kind.items():
            who = self._whitenings[k].who
            by_shared[who] += chances[who, k, None] * terms.by_shared
            by_spread[who] += chances[who, k, None] * terms.by_spread
            by_white[who] += chances[who, k, None] * terms.by_white
        by_shared, by_spread, by_white = map(self._added_up, (by_shared, by_spread, by_white))
        is_sound = np.isfinite(value + by_shared.sum(axis=1) + by_spread.sum(axis=1))
        first_and_last = np.column_stack([np.arange(len(white)), problem.last_run])
        chances = chances[first_and_last]
        chances[problem.last_run < len(white), 1] = 0  # they have one run
        value = np.where(is_sound, value, -np.inf)
        return Customers(value, by_shared, by_spread, by_white, chances, own[first_and_last])

    def _terms(self, population: Population, white: Floats) -> dict[int, Terms]:
        """By kind, from white numbers by run. There are none where a diverging path has led."""
        shared, log_spreads, _ = population
        pairs = self._whitenings.items()
        try:
            return {k: own.terms(shared, log_spreads, white[own.who]) for k, own in pairs}
        except np.linalg.LinAlgError:
            return {}

    def _added_up(self, by_run: Floats) -> Floats:
        first, further = np.split(by_run, [self._count])
        first[self.fitted.problem.likelihood.owner[self._count :]] += further
        return first

    def total(self, z: Floats, customers: Customers) -> Total:
        """The customers' terms with the population's prior."""
        with np.errstate(all="ignore"):
            total = self._with_the_prior(z, customers)
            if np.isfinite(total.log_density + total.by_population.sum()):
                return total
        return Total(-np.inf, np.zeros(self.shared))

    def _with_the_prior(self, z: Floats, customers: Customers) -> Total:
        problem, layout = self.fitted.problem, self.fitted.problem.layout
        shared, log_spreads, shares = self.population(z)
        sds, stated = layout.sds(log_spreads), problem.stated(shared)
        gaps = (shared - layout.centers) / sds
        spread_gaps = (log_spreads - layout.spread_centers) / SPREAD_SD
        squares = gaps @ gaps + spread_gaps @ spread_gaps + stated.gaps @ stated.gaps
        prior = SHARE_WEIGHT * np.log(shares).sum() - np.log(sds).sum() - 0.5 * squares

        by_shared = customers.by_shared.sum(axis=0) - gaps / sds
        by_shared[: len(layout.effects.center)] -= stated.gaps @ stated.jacobian
        scaled = self._pooling.scaled(*self._steps(z))
        by_own_spread = gaps**2 - 1 + by_shared * scaled.by_spread + scaled.volume_by_spread
        by_spread = np.bincount(layout.pools + 1, by_own_spread, len(log_spreads) + 1)[1:]
        by_spread -= spread_gaps / SPREAD_SD
        by_spread[: len(layout.varying)] += customers.by_spread.sum(axis=0)
        by_share = customers.chances.sum(axis=(0, 1)) + SHARE_WEIGHT
        gradient = np.append(
            np.append(by_shared * scaled.by_step, by_spread) @ self.fitted.root,
            (by_share - by_share.sum() * shares) @ self._share_root,
        )
        return Total(customers.value.sum() + prior + np.log(scaled.by_step).sum(), gradient)

    def draws(self, points: Floats, rng: np.random.Generator) -> tuple[Population, Individuals]:
        """What NUTS's points stand for."""
        each = [drawn(self.customers(z, self.white(z)), rng) for z in points]
        return self.populations(points), stacked(each)


def drawn(customers: Customers, rng: np.random.Generator) -> Individuals:
    """Each one's kind and run, given the rest."""
    count, _, kinds = customers.chances.shape
    picked = kinds_at(customers.chances.reshape(count, -1).T, rng.random((count,)))
    run, kind = np.divmod(picked, kinds)
    return Individuals(customers.own[np.arange(count), run, kind], kind)
