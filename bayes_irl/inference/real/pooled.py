"""The effects of dates and segments, scaled with their spread as far as it is what holds them.

Where dates hardly differ, their spread and their effects would make a funnel, in whose neck a
chain needs very short steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.whitening import widening


class Scaled(NamedTuple):
    """The shared effects, and each one's derivatives."""

    shared: Floats
    by_step: Floats
    by_spread: Floats  # in the logarithm of its own spread
    volume_by_spread: Floats  # of the logarithm of `by_step`


@dataclass(frozen=True)
class Pooling:
    means: Floats  # of the shared effects; a pooled one's prior is centred on 0
    pools: Places
    prior_weight: Floats  # the share of its precision that comes from its spread, or 0

    @classmethod
    def of(cls, fitted: Approximation) -> "Pooling":
        layout, point = fitted.problem.layout, fitted.point
        precision = (np.linalg.inv(fitted.root) ** 2).sum(axis=0)[: len(point.shared)]
        weight = np.minimum(layout.sds(point.log_spreads) ** -2 / precision, 1.0)
        return cls(point.shared, layout.pools, np.where(layout.pools < 0, 0.0, weight))

    def scaled(self, step: Floats, spread_step: Floats) -> Scaled:
        """From the Gaussian's steps in the shared effects and in the log spreads."""
        change = spread_step[self.pools]
        wider = widening(self.prior_weight, change)
        rate = self.prior_weight * np.exp(-2 * change) * wider
        center, deviation = wider * self.means, np.sqrt(wider) * step
        return Scaled(center + deviation, np.sqrt(wider), rate * (2 * center + deviation), rate)
