"""Typical sizes in the data, from sums that add across its parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.inference.likelihood.days import Likelihood
from bayes_irl.policy.family import Family
from bayes_irl.policy.terms import SLOTS, is_money
from bayes_irl.usage.daily import DailyStates

Totals = dict[str, Any]


def totals(likelihood: Likelihood, usage: DailyStates) -> Totals:
    a, quota, terms = likelihood.usage, likelihood.quota, len(likelihood.family.terms)
    positive, owner = a[a > 0], usage.customer[a > 0]
    steps = np.diff(positive)[owner[1:] == owner[:-1]]
    limited, capped = np.isfinite(quota), np.isinf(likelihood.offset[0, 2])
    free = (quota > 0) | ~capped  # the day offered a choice
    observed, features = np.abs(likelihood.observed()), likelihood.features[:, :terms]
    tiers = len(likelihood.knots[0]) - 1 - len(likelihood.family.tails)
    price = usage.days["price"].to_numpy()
    charged = (a > quota) & (price > 0) & ~capped
    paying = charged | (usage.bought > 0) | np.any(a > likelihood.knots[0, 1 : 1 + tiers], axis=0)
    return {
        "days": len(a),
        "paying_customers": np.logical_or.reduceat(paying, usage.customer_bounds[:-1]).sum(),
        "paying_cycles": np.logical_or.reduceat(paying, usage.cycle_bounds[:-1]).sum(),
        "positive": np.array([len(positive), positive.sum(), (positive**2).sum()]),
        "steps": np.array([len(steps), (steps**2).sum()]),
        "features": features[0].sum(axis=1),
        "squares": np.einsum("okn,okn->k", features, features),
        "observed": observed.sum(axis=1),
        "seen": (observed > 0).sum(axis=1, where=free),
        "limited": limited.sum(),
        "capped": capped.sum(),
        "uncapped": (limited & ~capped).sum(),
        "over": (a > quota).sum(),
        "idle": ((a == 0) & free).sum(),
    }


@dataclass(frozen=True)
class Scales:
    """These make the defaults free of units."""

    usage: float  # the mean and variance of positive usage
    variance: float
    sharpness: float  # 1 / (coefficient of variation)², at least 1
    units: Floats  # coefficient × unit is a term's size on a typical day
    theta: Floats  # coefficient × theta is the paper's θ, but for its sign
    features: Floats  # their means
    seen: Any  # whether a term is ever non-zero on a day that offered a choice
    totals: Totals

    @classmethod
    def of(cls, sums: Totals, family: Family, usage: DailyStates) -> "Scales":
        (count, total, square), (steps, step_square) = sums["positive"], sums["steps"]
        if not count:
            raise InputError("Usage is zero on every day, so there is nothing to fit.")
        mean, days = float(total / count), sums["days"]
        # Day-to-day steps measure the spread without the drift of a cycle or of customers.
        spread = 0.5 * step_square / steps / mean**2 if steps > 1 else 1.0
        # A feature that is always zero has no size; a fee or a day's usage stands in.
        money = [plan.fee + max(dict(plan.packs).values(), default=0) for plan in usage.plans]
        fee = float(np.mean(money)) or 1.0
        stand_in = [
            fee / mean if is_money(t) else mean if t.on == "idle" else 1 for t in family.terms
        ]
        size, powers = np.sqrt(sums["squares"] / days), [SLOTS[term.on] for term in family.terms]
        return cls(
            mean,
            max(square / count - mean**2, (mean / 1000) ** 2),
            float(1 / np.clip(spread, 1e-6, 1)),
            np.where(size > 0, size, stand_in) * mean ** np.array(powers),
            sums["observed"] / days,
            sums["features"] / days,
            sums["seen"] > 0,
            sums,
        )
