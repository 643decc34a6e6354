"""Typical sizes in the data, from sums that add across its parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask
from bayes_irl.errors import InputError
from bayes_irl.inference.paper.likelihood.days import Likelihood
from bayes_irl.policy.family import Family
from bayes_irl.policy.kernel.rows import KINK
from bayes_irl.policy.terms import FORESIGHT, SLOTS, Term, is_money
from bayes_irl.usage.daily import DailyStates


class PowerSums(NamedTuple):
    """How many values there are, their sum and the sum of their squares."""

    number: float
    total: float
    squares: float

    @classmethod
    def of(cls, values: Floats) -> "PowerSums":
        return cls(len(values), values.sum(), (values**2).sum())


class Totals(NamedTuple):
    """Sums over days. Those of the parts of the data add up to those of the whole."""

    days: int
    limited: int  # days with a finite quota
    capped: int  # days under a hard cap
    uncapped: int  # days with a finite quota and no hard cap
    over: int  # days on which usage passed the quota left
    idle: int  # idle days, other than under a spent hard cap
    paying_customers: int  # with a charge beyond the fee
    paying_cycles: int
    positive: PowerSums  # of usage on active days
    steps: PowerSums  # of the changes from a customer's active day to their next
    features: Floats  # by term
    squares: Floats  # of the features, over all options
    observed: Floats  # by term, the size of what its coefficient multiplies
    seen: Floats  # by term, the days with a choice on which that is not zero
    activity: Floats  # (groups, 2): each group's total usage, and its active days

    @classmethod
    def of(cls, likelihood: Likelihood, usage: DailyStates, activity: Floats) -> "Totals":
        amount, quota, family = likelihood.usage, likelihood.quota, likelihood.family
        positive = amount[amount > 0]
        owner = usage.customer[amount > 0]
        steps = np.diff(positive)[owner[1:] == owner[:-1]]

        limited = np.isfinite(quota)
        capped = np.isinf(likelihood.offset[0, KINK])
        has_choice = (quota > 0) | ~capped
        observed = np.abs(likelihood.observed())
        features = likelihood.features[:, : len(family.terms)]

        tiers = len(likelihood.knots[0]) - 1 - len(family.tails)
        past_a_tier = np.any(amount > likelihood.knots[0, 1 : 1 + tiers], axis=0)
        charged = (amount > quota) & (usage.days["price"].to_numpy() > 0) & ~capped
        paying = charged | (usage.bought > 0) | past_a_tier
        return cls(
            days=len(amount),
            limited=int(limited.sum()),
            capped=int(capped.sum()),
            uncapped=int((limited & ~capped).sum()),
            over=int((amount > quota).sum()),
            idle=int(((amount == 0) & has_choice).sum()),
            paying_customers=np.logical_or.reduceat(paying, usage.customer_bounds[:-1]).sum(),
            paying_cycles=np.logical_or.reduceat(paying, usage.cycle_bounds[:-1]).sum(),
            positive=PowerSums.of(positive),
            steps=PowerSums.of(steps),
            features=features[0].sum(axis=1),
            squares=np.einsum("okn,okn->k", features, features),
            observed=observed.sum(axis=1),
            seen=(observed > 0).sum(axis=1, where=has_choice),
            activity=activity,
        )

    @classmethod
    def added(cls, parts: Sequence["Totals"]) -> "Totals":
        sums = cls(*(np.sum(field, axis=0) for field in zip(*parts, strict=True)))
        # NumPy has turned the nested tuples into arrays.
        return sums._replace(positive=PowerSums(*sums.positive), steps=PowerSums(*sums.steps))


@dataclass(frozen=True)
class Scales:
    """These make the defaults free of units."""

    usage: float  # the mean and variance of positive usage
    variance: float
    sharpness: float  # 1 / (coefficient of variation)², at least 1
    units: Floats  # coefficient × unit is a term's size on a typical day
    theta: Floats  # coefficient × theta is the paper's θ, but for its sign
    features: Floats  # their means
    seen: Mask  # whether a term is ever non-zero on a day that offered a choice
    totals: Totals

    @classmethod
    def of(cls, sums: Totals, family: Family, usage: DailyStates) -> "Scales":
        positive, steps = sums.positive, sums.steps
        if not positive.number:
            raise InputError("Usage is zero on every day, so there is nothing to fit.")
        mean = float(positive.total / positive.number)
        # Day-to-day steps measure the spread without the drift of a cycle or of customers.
        spread = 0.5 * steps.squares / steps.number / mean**2 if steps.number > 1 else 1.0
        # A feature that is always zero has no size; a fee or a day's usage stands in.
        money = [plan.fee + max(dict(plan.packs).values(), default=0) for plan in usage.plans]
        fee = float(np.mean(money)) or 1.0
        stand_in = [_stand_in(term, fee, mean) for term in family.terms]
        size = np.sqrt(sums.squares / sums.days)
        powers = np.array([SLOTS[term.on] for term in family.terms])
        is_foresight = np.array([term == FORESIGHT for term in family.terms])
        return cls(
            usage=mean,
            variance=max(positive.squares / positive.number - mean**2, (mean / 1000) ** 2),
            sharpness=float(1 / np.clip(spread, 1e-6, 1)),
            units=np.where(size > 0, size, stand_in) * mean**powers,
            theta=sums.observed / sums.days,
            features=sums.features / sums.days,
            seen=np.where(is_foresight, sums.limited > 0, sums.seen > 0),
            totals=sums,
        )


def _stand_in(term: Term, fee: float, daily_usage: float) -> float:
    """A plausible size for a feature that is always zero."""
    if is_money(term):
        return fee / daily_usage
    return daily_usage if term.on == "idle" and term != FORESIGHT else 1
