"""Each customer's log usage beside the shared level: their loading on it, their own yearly curve,
their drift and their luck.

It is a Student-t process: the parts have the same sizes for everyone, but for one factor that is
the customer's own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from bayes_irl.arrays import Floats, Mask
from bayes_irl.inference.levels import fortnights
from bayes_irl.inference.levels.fortnights import DAYS, Fortnights
from bayes_irl.inference.levels.shared import Shared

# The prior's median variance of each part, over that of a customer's days: those of `_parts`, the
# loading, and the luck of a fortnight.
_VARIANCES = np.array([0.05, 0.02, 0.02, 0.01, 0.25, 1.5 / DAYS])
_LOADING, _LUCK = -2, -1
_PRIOR_SD = np.array([1.5, 1.5, 1.5, 1.5, 0.5, 1.5])  # of their logarithms
_LOADINGS = (-2.0, 4.0)  # less 1, the least and the greatest
_FLOOR = 0.2  # of a customer's mean day, so that a time away does not swamp their other changes
_FREEDOM = 6.0  # the weight, in fortnights, of the prior for a customer's factor
_ANY_LEVEL = 1e3  # the variance of the constant
_OUTLIER = 2.5  # sds, past which a fortnight counts for less
_SPIKE = 4.0  # times what was expected, or sds if that is more: the most that a fortnight counts
_WIDEST = 1.0  # sd of a cycle's log usage
_SHARES = (np.arange(200) + 0.5) / 200
_NORMAL = special.ndtri(_SHARES)
_NORMAL_WEIGHT = 300  # errors on record that count as much as the normal distribution


def _parts(count: int) -> Floats:
    return np.array(
        [
            fortnights.random_walk(count),
            fortnights.fading(count, 30),
            fortnights.fading(count, 120),
            fortnights.yearly(count, range(1, 5)),
        ]
    )


@dataclass(frozen=True)
class _Customers:
    """Some customers' fortnights less the `shared` level, under these `variances`."""

    record: Fortnights
    shared: Shared
    variances: Floats
    usual_variance: float  # of a customer's days

    @cached_property
    def is_there(self) -> Mask:
        return self.record.days > 0

    @cached_property
    def unit(self) -> Floats:
        """By customer, the prior's factor."""
        return (self.record.variance + self.usual_variance) / 2

    @cached_property
    def _adjusted(self) -> Fortnights:
        return self.record._replace(means=self.record.means / np.exp(sum(self.shared)))

    @cached_property
    def floor(self) -> Floats:
        return _FLOOR * self._adjusted.usual

    @cached_property
    def _logs(self) -> Floats:
        return self._adjusted.logs(self.floor)

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(self._logs.mean(axis=0).sum(axis=1) / self.is_there.sum(axis=1).clip(1))

    @cached_property
    def logs(self) -> Floats:
        """Shaped (draws, customers, fortnights)."""
        return np.asarray((self._logs - self.centre[:, None]) * self.is_there)

    @cached_property
    def luck(self) -> Floats:
        return self.is_there * DAYS / self.record.days.clip(1)

    @cached_property
    def loading(self) -> Floats:
        """By customer, its variance. One whose days vary more is not more seasonal for that."""
        return np.asarray(self.variances[_LOADING] / self.unit)

    def covariance(self, further: Floats | float = 0.0) -> Floats:
        """Before their factor. An absent fortnight stands apart, with a variance of 1."""
        count, season = len(self.shared.season), self.shared.season
        common = np.tensordot(self.variances[:_LOADING], _parts(count), 1) + _ANY_LEVEL
        common = common + np.multiply.outer(self.loading, np.outer(season, season))
        covariance = common * (self.is_there[:, :, None] & self.is_there[:, None, :])
        diagonal = np.arange(count)
        own = self.variances[_LUCK] * self.luck + further + ~self.is_there
        covariance[:, diagonal, diagonal] += own
        return np.asarray(covariance)

    def factor(self, squares: Floats) -> Floats:
        """The posterior's, from the quadratic form of each customer's fortnights."""
        freedom = (self.is_there.sum(axis=1) - 1).clip(0)
        return np.asarray((_FREEDOM * self.unit + squares) / (_FREEDOM + freedom))

    def left_out(self, precision: Floats) -> tuple[Floats, Floats, Floats]:
        """Each fortnight's error given the others, its variance before the factor, and that."""
        logs = self.logs.mean(axis=0)
        pulls = (precision @ logs[..., None])[..., 0]
        variance = 1 / np.diagonal(precision, axis1=1, axis2=2)
        return pulls * variance, variance, self.factor((pulls * logs).sum(axis=1))

    @cached_property
    def robust(self) -> tuple[Floats, Floats]:
        """The precision, with a holiday or a burst pipe counting for less; and the plain factor."""
        errors, variance, factor = self.left_out(np.linalg.inv(self.covariance()))
        further = (errors**2 / (_OUTLIER**2 * factor[:, None]) - variance).clip(0)
        return np.linalg.inv(self.covariance(further)), factor

    def mean_ratios(self) -> tuple[Floats, Floats]:
        """By customer, their usage over what the other fortnights predict of it; and the number
        of fortnights that this rests on."""
        errors, _, _ = self.left_out(self.robust[0])
        weights = self.record.days / DAYS * (self.is_there.sum(axis=1, keepdims=True) > 1)
        predicted = weights * np.exp(self.logs.mean(axis=0) - errors)
        luck = np.sqrt(1 / (DAYS * self.record.active[:, None]))  # a rare user has only bursts
        most = np.maximum(np.log(_SPIKE), _SPIKE * luck)
        used = predicted * np.exp(np.minimum(errors, most))
        return used.sum(axis=1) / predicted.sum(axis=1).clip(1e-300), weights.sum(axis=1)

    def misfit(self) -> tuple[float, Floats]:
        """Minus the log-likelihood, and its gradient in the logarithms of the variances."""
        covariance, logs = self.covariance(), self.logs[0]
        precision = np.linalg.inv(covariance)
        pulls = (precision @ logs[..., None])[..., 0]
        factor = self.factor((pulls * logs).sum(axis=1))
        freedom = _FREEDOM + self.is_there.sum(axis=1) - 1
        value = (np.linalg.slogdet(covariance)[1] + freedom * np.log(factor)).sum() / 2
        slopes = precision - pulls[:, :, None] * (pulls / factor[:, None])[:, None, :]
        slopes *= self.is_there[:, :, None] & self.is_there[:, None, :]
        season = self.shared.season
        gradient = [
            *(_parts(len(self.shared.season)) * slopes.sum(axis=0)).sum(axis=(1, 2)),
            slopes @ season @ season @ (1 / self.unit),
            (np.diagonal(slopes, axis1=1, axis2=2) * self.luck).sum(),
        ]
        return float(value), np.asarray(self.variances * gradient / 2)


class Periods(NamedTuple):
    """Runs of days to predict, as the share of each that falls in each fortnight."""

    shares: Floats  # shaped (customers, periods, fortnights on record and after)
    days: Floats  # shaped (customers, periods)


@dataclass(frozen=True)
class OwnLevels:
    """What the customers have in common. `shared` is the shared level on record."""

    shared: Shared
    variances: Floats
    usual_variance: float
    mean_ratio: float  # of usage to the exponential of its predicted logarithm
    errors: Floats  # the quantiles of a prediction's error, in sds
    centres: tuple[float, float]  # the median and the variance of the customers' log levels

    @classmethod
    def of(cls, record: Fortnights, shared: Shared) -> "OwnLevels":
        """From customers who have some usage."""
        usual = float(np.median(record.variance))

        def misfit(steps: Floats) -> tuple[float, Floats]:
            variances = _VARIANCES * np.exp(_PRIOR_SD * steps)
            value, gradient = _Customers(record, shared, variances, usual).misfit()
            return value + steps @ steps / 2, _PRIOR_SD * gradient + steps

        start, bounds = np.zeros(len(_VARIANCES)), [(-5, 5)] * len(_VARIANCES)
        found = optimize.minimize(
            misfit, start, method="L-BFGS-B", jac=True, bounds=bounds, options={"ftol": 1e-5}
        )
        fitted = _Customers(record, shared, _VARIANCES * np.exp(_PRIOR_SD * found.x), usual)
        ratios, weights = fitted.mean_ratios()
        prior_ratio = np.exp(usual / DAYS / 2)
        mean_ratio = (ratios @ weights + _FREEDOM * prior_ratio) / (weights.sum() + _FREEDOM)
        between = stats.median_abs_deviation(fitted.centre, scale="normal") ** 2
        spread = (between * len(weights) + _FREEDOM) / (len(weights) + _FREEDOM)
        centres = float(np.median(fitted.centre)), float(spread)
        return cls(shared, fitted.variances, usual, mean_ratio, _error_quantiles(fitted), centres)

    def draws(self, record: Fortnights, periods: Periods, shared: Shared, normal: Floats) -> Floats:
        """The mean day of each period, shaped (draws, customers, periods).

        `shared` has draws of the shared level. `normal` has standard normal numbers, with one more
        than there are periods along its last axis. Each of the record's draws has
        as many in a row.
        """
        own = _Customers(record, self.shared, self.variances, self.usual_variance)
        (precision, factor), recorded = own.robust, len(self.shared.season)
        # The last unknown is the loading, less 1.
        weights = np.pad(periods.shares, ((0, 0), (0, 1), (0, 0)))
        moving = (
            np.tensordot(self.variances[:_LOADING], _parts(shared.season.shape[1]), 1) + _ANY_LEVEL
        )
        with_all = weights @ moving
        prior = with_all @ weights.transpose(0, 2, 1)
        diagonal = np.arange(periods.days.shape[1])
        prior[:, diagonal, diagonal] += self.variances[_LUCK] * DAYS / periods.days
        prior[:, -1, -1] = own.loading
        with_record = with_all[..., :recorded]
        with_record[:, -1] = np.outer(own.loading, self.shared.season)
        with_record = with_record * own.is_there[:, None]

        gain = with_record @ precision
        covariance = (prior - gain @ with_record.transpose(0, 2, 1)) * factor[:, None, None]
        means = _each(gain, own.logs).repeat(len(normal) // len(own.logs), axis=0)
        errors = _each(np.linalg.cholesky(covariance), normal)
        season, drift = (np.moveaxis(periods.shares @ part.T, -1, 0) for part in shared)
        logs = (
            self._centre(own)[:, None] + means[..., :-1] + season * means[..., -1:].clip(*_LOADINGS)
        )

        # The loading's error counts along with the others, at the season that is expected.
        expected = season.mean(axis=0)
        errors = errors[..., :-1] + errors[..., -1:] * expected
        variance = covariance[:, diagonal, diagonal] + expected * (
            2 * covariance[:, :-1, -1] + expected * covariance[:, -1:, -1]
        )
        ratios, counts = own.mean_ratios()
        mean_ratio = (ratios * counts + _FREEDOM * self.mean_ratio) / (counts + _FREEDOM)
        level = np.exp(logs) * mean_ratio[:, None] * self._luck(errors, np.sqrt(variance))
        floor = own.floor[:, None]
        return np.asarray((level - floor).clip(0) * np.exp(season + drift) * (floor > 0))

    def _centre(self, own: _Customers) -> Floats:
        """One who has only a few days is drawn towards the others."""
        typical, between = self.centres
        within = own.unit / own.record.days.sum(axis=1).clip(1)
        return np.asarray(own.centre + (typical - own.centre) * within / (within + between))

    def _luck(self, errors: Floats, sd: Floats) -> Floats:
        """Factors with a mean of 1 and the shape of the errors on record, from normal errors."""
        sds = np.linspace(0, _WIDEST, 50)
        means = np.exp(np.outer(sds, self.errors)).mean(axis=1)
        scores, sd = np.interp(errors / sd, _NORMAL, self.errors), sd.clip(max=_WIDEST)
        return np.asarray(np.exp(sd * scores) / np.interp(sd, sds, means))


def _each(matrices: Floats, vectors: Floats) -> Floats:
    """Each customer's matrix times their vectors, which are shaped (draws, customers, size)."""
    return np.asarray((matrices @ vectors.transpose(1, 2, 0)).transpose(2, 0, 1))


def _error_quantiles(fitted: _Customers) -> Floats:
    """Of each fortnight given the earlier ones. A time away is commoner than double usage."""
    roots = np.linalg.cholesky(fitted.covariance())
    scores = np.linalg.solve(roots, fitted.logs[0][..., None])[..., 0]
    follows = fitted.is_there & (fitted.is_there.cumsum(axis=1) > 1)
    scores = (scores / np.sqrt(fitted.robust[1])[:, None])[follows]
    if not len(scores):
        return np.asarray(_NORMAL)
    weight = len(scores) / (len(scores) + _NORMAL_WEIGHT)
    return np.asarray(weight * np.quantile(scores, _SHARES) + (1 - weight) * _NORMAL)
