"""The part of log usage that all customers share: a yearly curve, a drift and the weather.

It is a Gaussian process. The sizes of its parts are integrated out, so a record of under a year
leaves room for any season that it does not rule out.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from bayes_irl.arrays import Floats, Mask
from bayes_irl.inference.levels import fortnights
from bayes_irl.inference.levels.fortnights import DAYS, Fortnights

# The prior's median sd of each part, in the order of `_parts`. Each may well be e times off.
_SIZES = np.array([0.1, 0.03, 0.05, 0.015, 0.02, 0.015])
_IS_DRIFT = np.array([False, False, False, False, True, True])
_FLOOR = 0.02  # of a customer's mean day
_TRIED = 2048  # sets of sizes
_ANY_LEVEL = 10.0  # the variance of the constant
_OWN_VARIANCE = 0.02  # a customer's least, from fortnight to fortnight, in weighing them
_OUTLIER = 3.0  # sds


def _parts(count: int) -> Floats:
    return np.array(
        [
            fortnights.yearly(count, range(1, 2)),
            fortnights.yearly(count, range(2, 7)),
            fortnights.fading(count, 30),
            np.eye(count),
            fortnights.random_walk(count),
            fortnights.straight_line(count),
        ]
    )


@cache
def _variances() -> Floats:
    """Sets that cover the prior evenly."""
    shares = qmc.Sobol(len(_SIZES), scramble=False).random(_TRIED) + 0.5 / _TRIED
    return np.asarray((_SIZES * np.exp(special.ndtri(shares))) ** 2)


class Shared(NamedTuple):
    """By fortnight, along the last axis. Customers differ in how much they follow the `season`."""

    season: Floats  # with the weather
    drift: Floats


@dataclass(frozen=True)
class SharedLevel:
    """By fortnight on record: what was `seen`, and the variance of its `error`.

    That is infinite where nothing was seen.
    """

    seen: Floats
    error: Floats

    @classmethod
    def unseen(cls, count: int) -> "SharedLevel":
        """For a record without dates. Whatever its season was, it is the one to start from."""
        return cls(np.zeros(count), np.append(np.full(count - 1, np.inf), 0.0))

    @classmethod
    def of(cls, record: Fortnights) -> "SharedLevel":
        """From a two-way fit of customers and fortnights, so that who is present does not count."""
        logs = record.logs(_FLOOR * record.usual)[0]
        is_there = (record.days > 0) & (record.usual > 0)[:, None]
        if not is_there.any():
            return cls.unseen(logs.shape[1])
        variance = record.variance[:, None] / record.days.clip(1) + _OWN_VARIANCE
        weights = is_there / variance
        for _ in range(3):
            seen, residuals = _two_way(logs, weights)
            scores = residuals / np.sqrt(variance)
            spread = max(np.sqrt(np.mean(scores[is_there] ** 2)), 0.5)
            weights = is_there / variance / np.maximum(np.abs(scores) / (_OUTLIER * spread), 1) ** 2
        with np.errstate(divide="ignore"):
            return cls(seen, spread**2 / weights.sum(axis=0))

    @cached_property
    def _is_seen(self) -> Mask:
        return np.isfinite(self.error)

    def _covariances(self, variances: Floats, count: int) -> tuple[Shared, Floats]:
        """Of the season and of the drift over so many fortnights; and of what was seen."""
        parts, places = _parts(count), np.flatnonzero(self._is_seen)
        season = np.tensordot(variances * ~_IS_DRIFT, parts, 1)
        drift = np.tensordot(variances * _IS_DRIFT, parts, 1) + _ANY_LEVEL
        of_seen = (season + drift)[..., places[:, None], places]
        return Shared(season, drift), of_seen + np.diag(self.error[places] + 1e-8)

    @cached_property
    def _weights(self) -> Floats:
        """The posterior of the sets of sizes."""
        seen, log_weights = self.seen[self._is_seen], []
        for variances in np.split(_variances(), 16):
            roots = np.linalg.cholesky(self._covariances(variances, len(self.seen))[1])
            scores = np.linalg.solve(roots, seen[None, :, None])[..., 0]
            sizes = np.log(np.diagonal(roots, axis1=1, axis2=2))
            log_weights.append(-(sizes + 0.5 * scores**2).sum(axis=1))
        return np.asarray(special.softmax(np.concatenate(log_weights)))

    @cached_property
    def on_record(self) -> Shared:
        """Its expectation in the recorded fortnights."""
        parts, of_seen = self._covariances(self._weights @ _variances(), len(self.seen))
        pulls = np.linalg.solve(of_seen, self.seen[self._is_seen])
        return Shared(*(part[:, self._is_seen] @ pulls for part in parts))

    def draws(self, days: int, count: int, rng: np.random.Generator) -> Shared:
        """Shaped (count, fortnights): those on record, and enough more to hold so many days.

        Each second draw mirrors the one before about the expectation.
        """
        recorded, half = len(self.seen), -(-count // 2)
        whole_count, places = recorded + max(-(-days // DAYS), 0), np.flatnonzero(self._is_seen)
        chosen = np.searchsorted(self._weights.cumsum(), (np.arange(half) + 0.5) / half)
        means, errors = np.empty((2, half, 2 * whole_count))
        for number in np.unique(chosen):
            parts, of_seen = self._covariances(_variances()[number], whole_count)
            with_seen = np.hstack([part[places] for part in parts])
            gain = np.linalg.solve(of_seen, with_seen).T
            left = linalg.block_diag(*parts) - gain @ with_seen + 1e-9 * np.eye(len(gain))
            own = chosen == number
            means[own] = gain @ self.seen[places]
            errors[own] = rng.standard_normal((own.sum(), len(gain))) @ np.linalg.cholesky(left).T
        order = rng.permutation(half)
        draws = means[order].repeat(2, axis=0) + mirrored(errors[order])
        return Shared(*np.hsplit(draws[:count], 2))


def mirrored(errors: Floats) -> Floats:
    """Each row, and then its opposite: their mean has no error."""
    return np.stack([errors, -errors], axis=1).reshape(-1, *errors.shape[1:])


def _two_way(logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each fortnight's effect, and the residuals, by weighted least squares."""
    shares = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)

    def centred(values: Floats) -> Floats:
        return np.asarray(values - (shares * values).sum(axis=1, keepdims=True))

    information = np.diag(weights.sum(axis=0)) - weights.T @ shares
    ridge = 1e-9 * weights.sum() * np.eye(len(information))  # only differences are identified
    effects = np.linalg.solve(information + ridge, (weights * centred(logs)).sum(axis=0))
    return effects, centred(logs - effects)
