"""The elasticity that a sensitivity implies on some tariffs, and the reverse.

It is that of the usage that is paid for, when every unit price rises by 5%. One who reacts to the
price wants their usage + sensitivity × their charges, so on any tiers a rise by the factor λ takes
(λ - 1) × sensitivity × charges / (1 + λ × sensitivity × the marginal price) from a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values, owners
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import spend

RISE = 1.05


class PaidPrices(NamedTuple):
    """Of the usage that is paid for. With one price, both are that."""

    average: float
    marginal: float  # at the end of a cycle

    @classmethod
    def of(cls, usage: DailyStates, usual: float) -> "PaidPrices":
        """Where nobody has paid, they are the `usual` price."""
        overage, charges = _overage_and_charges(usage)
        if not charges.any():
            return cls(usual, usual)
        last_days = usage.cycle_bounds[1:] - 1
        final = (usage.overage_so_far() + overage)[last_days][owners(usage.cycle_bounds)]
        marginal = usage.state(set()).marginal_price(final)
        average = charges.sum() / overage[charges > 0].sum()
        return cls(float(average), float(np.average(marginal, weights=overage * (charges > 0))))

    def elasticity(self, sensitivity: Values) -> Floats:
        pull = 1 + RISE * np.abs(sensitivity) * self.marginal
        return np.asarray(
            np.log1p(-(RISE - 1) * sensitivity * self.average / pull) / math.log(RISE)
        )

    def sensitivity(self, elasticity: Values) -> Floats:
        """For an elasticity from the `lowest` up to 0."""
        fall = -np.expm1(np.multiply(elasticity, math.log(RISE)))
        return np.asarray(fall / ((RISE - 1) * self.average - RISE * fall * self.marginal))

    @property
    def lowest(self) -> float:
        """The elasticity at a sensitivity that leaves a 21st of usage."""
        return float(self.elasticity(20 / self.marginal))


def mean_prices(usage: DailyStates) -> Floats:
    """By customer, their charges over all their usage."""
    _, charges = _overage_and_charges(usage)
    used = np.bincount(usage.customer, usage.days["usage"].to_numpy())
    return np.asarray(np.bincount(usage.customer, charges) / np.maximum(used, 1e-300))


def _overage_and_charges(usage: DailyStates) -> tuple[Floats, Floats]:
    """By day."""
    state, so_far = usage.state(set()), usage.overage_so_far()
    overage = spend(usage.days["usage"].to_numpy(), state.quota_left + usage.bought)
    return overage, state.charges(so_far + overage) - state.charges(so_far)
