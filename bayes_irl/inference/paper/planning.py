"""A score test for customers who plan ahead, in a fit that has no foresight.

A planner holds back while there is still quota, by as much as the chance of running out. So that
chance is added to the slope. Runs of heavy days and seasons tie it to usage as well, but they do so
at any quota: the chances of running out of made-up ones are added too, and compete with it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.inference.mode import inverse
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import simplified, unit_prices
from bayes_irl.usage.daily import DailyStates

MADE_UP = (0.6, 1.6)  # multiples of the real quota
FEATURES = 2 * (1 + len(MADE_UP))  # for each quota, the chance of running out and having done so
_UNSTEADINESS = 2.0  # the variance of a run of days, over what independent days would have


class Exposure(NamedTuple):
    """Sums over days."""

    at_risk: float  # the customer's mean usage × the chance of running out
    usage: float  # on plans whose quota matters


def _bites(plan: Plan) -> bool:
    """Whether there is a quota, and anything to lose by passing it."""
    return 0 < plan.quota < np.inf and bool(plan.price or plan.throttled or unit_prices(plan))


def features(usage: DailyStates) -> tuple[Floats, Exposure]:
    """Shaped (FEATURES, days), and scaled so that a coefficient is a share of usage forgone."""
    customer, amount = usage.customer, usage.days["usage"].to_numpy()
    count = np.bincount(customer)
    # A heavy day raises its customer's mean, and so the chance: that errs against planning.
    mean = (np.bincount(customer, amount) / count)[customer]
    variance = (np.bincount(customer, (amount - mean) ** 2) / count)[customer]
    bites = np.array(
        [
            any(
                _bites(own)
                for own in (simplified(plan), *usage.charged_plans)
                if own.name == plan.name
            )
            for plan in usage.plans
        ]
    )
    quota = np.where(bites[usage.days["plan"].cat.codes], usage.quotas, 0.0)
    counts = (quota > 0) & (variance > 0)
    variance = np.where(counts, variance, 1.0)
    days_left = usage.days["days_left"].to_numpy(float)
    balance = usage.days["quota_left"].to_numpy() - usage.overage_so_far()
    rows = []
    for multiple in (1.0, *MADE_UP):
        left = balance + (multiple - 1) * quota
        shortfall = (days_left * mean - left) / np.sqrt(_UNSTEADINESS * days_left * variance)
        rows += [counts * (left > 0) * special.ndtr(shortfall), 1.0 * (counts & (left <= 0))]
    exposure = Exposure(float(rows[0] @ mean), float(amount[counts].sum()))
    return -np.array(rows) * mean / variance, exposure


def estimate(
    score: Floats,
    scatter: Floats,
    information: Floats,
    exposure: Exposure,
    absorbed: Callable[[Floats], float],
) -> dict[str, float | list[dict[str, float]]]:
    """One Newton step in the features' coefficients. It is empty if the data say nothing.

    `absorbed` gives the information that the model's terms take from a mix of the features.
    effect: the share of a day's usage forgone when running out is certain.
    held_back: what that comes to, as a share of all usage.
    """
    each = np.eye(FEATURES)
    alone = np.array([absorbed(one) for one in each])
    taken = np.diag(alone)
    for j, k in zip(*np.triu_indices(FEATURES, 1), strict=True):
        taken[j, k] = taken[k, j] = (absorbed(each[j] + each[k]) - alone[j] - alone[k]) / 2
    if not information[0, 0] - alone[0] > 1e-6 * information[0, 0] > 0:
        return {}
    # A standard normal prior settles a feature that never varies.
    covariance = inverse(information - taken + each)
    effects = covariance @ score
    robust = covariance @ scatter @ covariance
    sds = np.sqrt(np.maximum(np.diag(covariance), np.diag(robust)))
    made_up = zip(MADE_UP, effects[2::2].tolist(), sds[2::2].tolist(), strict=True)
    return {
        "effect": float(effects[0]),
        "sd": float(sds[0]),
        "held_back": float(effects[0] * exposure.at_risk / exposure.usage),
        "made_up": [{"quota": quota, "effect": effect, "sd": sd} for quota, effect, sd in made_up],
    }
