"""The exact log posterior and its gradient, in the whitened coordinates in which NUTS moves."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.draws import Individuals, Population, kinds_at
from bayes_irl.inference.real.problem import SHARE_WEIGHT, SPREAD_SD
from bayes_irl.inference.real.whitening import Whitening


class _Found(NamedTuple):
    log_density: float
    gradient: Floats
    weights: Floats  # the chance of each kind and run


@dataclass(frozen=True)
class Density:
    """A point holds white numbers for the population, the kinds' shares, and each customer.

    A customer's kinds and runs share their white numbers, so NUTS never has to jump between modes.
    """

    fitted: Approximation

    @cached_property
    def whitenings(self) -> list[Whitening]:
        runs = np.arange(len(self.fitted.problem.design))
        return [Whitening.of_kind(self.fitted, k, runs) for k in range(len(self.fitted.parts))]

    @property
    def _customers(self) -> int:
        return len(self.fitted.problem.usage.customers)

    @cached_property
    def _share_root(self) -> Floats:
        """From white numbers to the shares' logarithms. The commonest kind's stays as it is."""
        shares = self.fitted.point.shares
        sd = (0.3 * self._customers * shares + SHARE_WEIGHT / 2) ** -0.5
        return np.delete(np.diag(sd), shares.argmax(), axis=1)

    @property
    def shared(self) -> int:
        """How many numbers the population and the shares have."""
        return len(self.fitted.root) + self._share_root.shape[1]

    @property
    def size(self) -> int:
        return self.shared + self._customers * len(self.fitted.problem.layout.varying)

    def population(self, z: Floats) -> Population:
        point, root = self.fitted.point, self.fitted.root
        step, spread_step = np.split(root @ z[: len(root)], [len(point.shared)])
        share_step = self._share_root @ z[len(root) : self.shared]
        shares = special.softmax(np.log(point.shares) + share_step)
        return Population(point.shared + step, point.log_spreads + spread_step, shares)

    def populations(self, points: Floats) -> Population:
        return Population(*map(np.array, zip(*map(self.population, points), strict=True)))

    def white(self, z: Floats) -> Floats:
        """Shaped (customers, varying)."""
        return z[self.shared :].reshape(self._customers, -1)

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        # A diverging path can go anywhere.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            found = self._evaluate(z)
            if np.isfinite(found.log_density + found.gradient.sum()):
                return np.array(found.log_density), found.gradient
        return np.array(-np.inf), np.zeros(len(z))

    def _evaluate(self, z: Floats) -> _Found:
        problem, layout = self.fitted.problem, self.fitted.problem.layout
        shared, log_spreads, shares = self.population(z)
        owner = problem.likelihood.owner
        by_kind = [own.terms(shared, log_spreads, self.white(z)[owner]) for own in self.whitenings]
        joint = np.array([terms.value for terms in by_kind]) + np.log(shares)[:, None]
        by_customer = problem.by_customer(np.logaddexp.reduce(joint, axis=0))
        weights = np.exp(joint - by_customer[owner])

        sds, stated = layout.sds(log_spreads), problem.stated(shared)
        gaps = (shared - layout.centers) / sds
        spread_gaps = (log_spreads - layout.spread_centers) / SPREAD_SD
        squares = gaps @ gaps + spread_gaps @ spread_gaps + stated.gaps @ stated.gaps
        prior = SHARE_WEIGHT * np.log(shares).sum() - np.log(sds).sum() - 0.5 * squares

        by_shared = -gaps / sds
        by_shared[: len(layout.effects.center)] -= stated.gaps @ stated.jacobian
        by_spread = np.bincount(layout.pools + 1, gaps**2 - 1, len(log_spreads) + 1)[1:]
        by_spread -= spread_gaps / SPREAD_SD
        by_white = np.zeros_like(self.white(z))
        for terms, weight in zip(by_kind, weights, strict=True):
            by_shared += weight @ terms.by_shared
            by_spread[: len(layout.varying)] += weight @ terms.by_spread
            np.add.at(by_white, owner, weight[:, None] * terms.by_white)
        by_share = weights.sum(axis=1) + SHARE_WEIGHT
        gradient = (
            np.append(by_shared, by_spread) @ self.fitted.root,
            (by_share - by_share.sum() * shares) @ self._share_root,
            by_white.ravel(),
        )
        return _Found(by_customer.sum() + prior, np.concatenate(gradient), weights)

    def draws(self, points: Floats, rng: np.random.Generator) -> tuple[Population, Individuals]:
        """What NUTS's points stand for, with each customer's kind and run drawn given the rest."""
        own, kinds = [], []
        for z in points:
            shared, log_spreads, _ = self.population(z)
            whitening = self._drawn(z, rng)
            own.append(whitening.given(shared, log_spreads).at(self.white(z)))
            kinds.append(whitening.kind)
        return self.populations(points), Individuals(np.array(own), np.array(kinds))

    def _drawn(self, z: Floats, rng: np.random.Generator) -> Whitening:
        first, last = np.arange(self._customers), self.fitted.problem.last_run
        if len(self.whitenings) == 1 and (first == last).all():
            return self.whitenings[0]
        weights = self._evaluate(z).weights
        chances = np.vstack([weights[:, first], weights[:, last] * (first != last)])
        is_last, kind = np.divmod(kinds_at(chances, rng.random(len(first))), len(weights))
        return Whitening(self.fitted, kind, np.where(is_last, last, first))
