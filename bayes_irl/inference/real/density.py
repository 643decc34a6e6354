"""The exact log posterior and its gradient, in the whitened coordinates in which NUTS moves."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.draws import Individuals, Population, Whitening, kinds_at
from bayes_irl.inference.real.problem import SHARE_WEIGHT, SPREAD_SD


class _Place(NamedTuple):
    shared: Floats
    log_spreads: Floats
    shares: Floats
    white: Floats  # (customers, varying)
    own: Floats  # (kinds, customers, varying)


class _Found(NamedTuple):
    log_density: float
    gradient: Floats
    membership: Floats


@dataclass(frozen=True)
class Density:
    """A customer's kinds share their white numbers, so NUTS never has to jump between modes."""

    whitening: Whitening

    @cached_property
    def _root(self) -> Floats:
        assert self.whitening.fitted.system
        return self.whitening.fitted.system.root()

    @cached_property
    def _share_root(self) -> Floats:
        """From white numbers to the shares' logarithms. The commonest kind's stays as it is."""
        shares, customers = self.whitening.fitted.point.shares, self.whitening.modes.shape[1]
        sd = (0.3 * customers * shares + SHARE_WEIGHT / 2) ** -0.5
        return np.delete(np.diag(sd), shares.argmax(), axis=1)

    @cached_property
    def _log_volumes(self) -> Floats:
        return np.asarray(np.log(np.einsum("kcii->kci", self.whitening.roots)).sum(axis=2))

    @cached_property
    def _ends(self) -> list[int]:
        sizes = len(self._root), len(self.whitening.fitted.spread_sd), self._share_root.shape[1]
        return np.cumsum([*sizes, self.whitening.modes[0].size]).tolist()

    @property
    def size(self) -> int:
        return self._ends[-1]

    def _population(self, z: Floats) -> Population:
        fitted = self.whitening.fitted
        by_shared, by_spread, by_share, _ = np.split(z, self._ends[:-1])
        return Population(
            fitted.point.shared + self._root @ by_shared,
            fitted.point.log_spreads + fitted.spread_sd * by_spread,
            special.softmax(np.log(fitted.point.shares) + self._share_root @ by_share),
        )

    def populations(self, points: Floats) -> Population:
        return Population(*map(np.array, zip(*map(self._population, points), strict=True)))

    def place(self, z: Floats) -> _Place:
        shared, log_spreads, shares = self._population(z)
        white = z[self._ends[-2] :]
        white = white.reshape(self.whitening.modes.shape[1:])
        (own,) = self.whitening.deviations(shared[None], log_spreads[None], white[None])
        return _Place(shared, log_spreads, shares, white, own)

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):  # a diverging path can go anywhere
            found = self._evaluate(self.place(z))
        if not np.isfinite(found.log_density + found.gradient.sum()):
            return np.array(-np.inf), np.zeros(len(z))
        return np.array(found.log_density), found.gradient

    def _evaluate(self, place: _Place) -> _Found:
        whitening = self.whitening
        problem = whitening.fitted.problem
        layout, likelihood = problem.layout, problem.likelihood
        varying = list(layout.varying)
        x, shocks = problem.coordinates(place.shared, place.own), problem.shocks(place.shared)
        found = [
            likelihood.scores(at, shocks, kind) for at, kind in zip(x, layout.kinds, strict=True)
        ]
        score = np.array([one.score for one in found])

        spreads, stretch = (
            np.exp(place.log_spreads[: len(varying)]),
            whitening.stretch(place.log_spreads),
        )
        standard = place.own / spreads
        joint = np.array([one.value for one in found]) + np.log(place.shares)[:, None]
        joint += (np.log(stretch / spreads) - 0.5 * standard**2).sum(axis=2) + self._log_volumes
        by_customer = np.logaddexp.reduce(joint, axis=0)
        weights = np.exp(joint - by_customer)

        by_own = weights[..., None] * (score[..., varying] - standard / spreads)
        by_mean = np.einsum("kc,kcp->cp", weights, score)
        by_mean += np.einsum("kcv,kcvp->cp", by_own, whitening.following)
        around = whitening.modes + np.einsum("kcij,ci->kcj", whitening.roots, place.white)
        by_white = np.einsum("kcij,kcj->ci", whitening.roots, by_own * stretch)
        by_spread = np.zeros(len(place.log_spreads))
        scaling = whitening.prior_weight * (by_own * stretch * around + weights[..., None])
        by_spread[: len(varying)] = (scaling + weights[..., None] * (standard**2 - 1)).sum((0, 1))
        by_date = likelihood.date_scores(found, weights)
        by_share = weights.sum(axis=1) + SHARE_WEIGHT

        sds, stated = layout.sds(place.log_spreads), problem.stated(place.shared)
        gaps = (place.shared - layout.centers) / sds
        spread_gaps = (place.log_spreads - np.log(list(layout.spreads.values()))) / SPREAD_SD
        by_effect = layout.pulled(by_mean, problem.design) - stated.gaps @ stated.jacobian
        by_spread += np.bincount(layout.pools + 1, gaps**2 - 1, len(by_spread) + 1)[1:]
        squares = gaps @ gaps + spread_gaps @ spread_gaps + stated.gaps @ stated.gaps
        prior = SHARE_WEIGHT * np.log(place.shares).sum() - np.log(sds).sum() - 0.5 * squares
        gradient = (
            (np.append(by_effect, by_date) - gaps / sds) @ self._root,
            (by_spread - spread_gaps / SPREAD_SD) * whitening.fitted.spread_sd,
            (by_share - by_share.sum() * place.shares) @ self._share_root,
            by_white.ravel(),
        )
        return _Found(by_customer.sum() + prior, np.concatenate(gradient), weights)

    def draws(self, points: Floats, rng: np.random.Generator) -> tuple[Population, Individuals]:
        """What NUTS's points stand for, with each customer's kind drawn given the rest."""
        places = [self.place(z) for z in points]
        everyone = np.arange(self.whitening.modes.shape[1])
        kinds = np.zeros((len(points), len(everyone)), np.int64)
        for kind, place in zip(kinds, places, strict=True):
            if len(place.shares) > 1:
                kind[:] = kinds_at(self._evaluate(place).membership, rng.random(len(kind)))
        own = np.array(
            [place.own[kind, everyone] for place, kind in zip(places, kinds, strict=True)]
        )
        return self.populations(points), Individuals(own, kinds)
