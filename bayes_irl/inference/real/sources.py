"""What each source of evidence says of the response: the quota, price changes and packs.

The response is split by giving price changes and packs each an effect of their own beside it.
A price changes for a whole plan at once, so its evidence is as many dates, not as many rows. Its
error is therefore taken from the scatter between dates, or from the same prices shifted to other
dates, whichever shows more.
"""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.real.placebos import Effect, score_tests, with_features
from bayes_irl.inference.real.problem import Problem
from bayes_irl.policy.real.coefficients import Core, Slot
from bayes_irl.usage import price_changes

QUOTA, PRICE_CHANGES, PACKS = "quota", "price changes", "packs"
_SHIFTS = 12
_LAGS = 7  # days over which the dates' errors may be alike
VAGUE = 0.35  # the sd, in the fall of log usage, of a source that says nothing
_FEW_PLACEBOS = 1.11  # Student's t over the normal, at 95%, for that many shifts


class Sources(NamedTuple):
    estimates: dict[str, Effect]  # with the model's own sds
    shifted: dict[int, Effect]  # the apparent responses to prices so many days late
    by_date: float = 1.0  # the variance with dates as clusters, over the model's own

    def date_misfit_sd(self) -> float:
        """What the sd of the price changes' estimate lacks, judged by the dates."""
        if PRICE_CHANGES not in self.estimates or not self.shifted:
            return 0.0
        ratio = _FEW_PLACEBOS**2 * np.mean([(mean / sd) ** 2 for mean, sd in self.shifted.values()])
        return float(
            self.estimates[PRICE_CHANGES].sd * np.sqrt(max(ratio - 1, self.by_date - 1, 0))
        )

    def weight(self, source: str) -> float:
        """Its share in the one estimate from them all."""
        precisions = {name: own.sd**-2 for name, own in self.estimates.items()}
        if not precisions:
            return float(source == QUOTA)
        return precisions.get(source, 0.0) / sum(precisions.values())


def sources(problem: Problem, fitted: Approximation, typical: Floats) -> Sources:
    """`typical` holds the weights of the shared effects in the typical customer's response."""
    usage = problem.usage
    fall, price = float(typical @ fitted.population.shared), problem.layout.price
    heeds = np.array([kind.heeds for kind in problem.layout.kinds]) @ fitted.membership
    # The derivative of log usage in the response, for a day whose price is off its mean.
    per_price = (
        -1.0 * price_changes.is_paying(usage) * heeds[usage.customer] * np.exp(-abs(fall)) / price
    )

    features, slots, shifted, by_date = {}, [], {}, 1.0
    if price_changes.price_changes(usage).dates:
        features[PRICE_CHANGES] = per_price * price_changes.deviations(usage)
        slots.append(Slot.level)
        shifts = _shifts((usage.days["date"].max() - usage.days["date"].min()).days + 1)
        made_up = np.array([per_price * price_changes.deviations(usage, days) for days in shifts])
        found, by_date = (
            score_tests(problem, fitted, made_up.T),
            _clustered_by_date(problem, fitted, typical),
        )
        shifted = {days: own for days, own in zip(shifts, found, strict=True) if own}
    if usage.bought.any():
        slope = problem.layout.slopes(np.full(len(problem.layout.coordinates), fall))
        features[PACKS] = np.full(len(usage), slope[Core.sensitivity])
        slots.append(Slot.pack_cost)

    system, extra = fitted.system, np.zeros(0, np.int64)
    has_quota = (np.isfinite(usage.quotas) & (usage.quotas > 0)).any()
    if not has_quota and len(features) == 1:  # the one source is the whole of the evidence
        sd = float(np.sqrt(typical @ system.covariance @ typical))
        return Sources({name: Effect(fall, sd) for name in features}, shifted, by_date)
    if features:
        system, extra = with_features(
            problem, fitted, np.column_stack(list(features.values())), slots
        )
    covariance = system.covariance
    step, common = (
        covariance @ system.gradient,
        np.insert(typical, extra - np.arange(len(extra)), 0.0),
    )
    weights = {QUOTA: common} if has_quota else {}
    for name, place in zip(features, extra, strict=True):
        weights[name] = common + np.eye(1, len(common), int(place))[0]
    estimates = {
        name: Effect(fall + float(own @ step), float(np.sqrt(own @ covariance @ own)))
        for name, own in weights.items()
    }
    return Sources(
        {name: own for name, own in estimates.items() if own.sd < VAGUE}, shifted, by_date
    )


def _clustered_by_date(problem: Problem, fitted: Approximation, typical: Floats) -> float:
    """Newey and West's variance of the response, over the model's own."""
    direction, likelihood = fitted.system.covariance @ typical, problem.likelihood
    shocks, date_step = map(problem.layout.effects.shocks, (fitted.population.shared, direction))
    by_day, days = np.zeros(len(problem.usage)), np.arange(len(problem.usage))
    by_kind = problem.layout.kinds, fitted.points, fitted.followed(direction), fitted.membership
    for kind, points, step, chance in zip(*by_kind, strict=True):
        score, date_score = problem.of_kind(kind).scores_by_row(points, shocks, days)
        slopes = np.einsum("dp,dp->d", score, step[likelihood.customer])
        slopes += date_score * np.append(date_step, 0.0)[likelihood.date]
        by_day += chance[likelihood.customer] * slopes
    _, date = np.unique(problem.usage.days["date"].to_numpy(), return_inverse=True)
    pulls = np.bincount(date, by_day)
    pulls -= pulls.mean()
    bartlett = 1 - np.abs(np.arange(-_LAGS, _LAGS + 1)) / (_LAGS + 1)
    variance = pulls @ np.convolve(pulls, bartlett)[_LAGS:-_LAGS]
    return float(variance / (typical @ direction))


def _shifts(span: int) -> list[int]:
    """Spread over the period, in whole weeks if it has enough."""
    days = np.arange(1, _SHIFTS + 1) * span / (_SHIFTS + 1)
    unit = 7 if span >= 7 * (_SHIFTS + 1) else 1
    return np.unique((np.round(days / unit) * unit).astype(int).clip(1)).tolist()
