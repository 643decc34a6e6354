"""The curvature that a likelihood in δ gains from being written in δ's log odds.

It is the gradient × (2δ - 1). Fisher's information leaves it out, as its mean is zero. But where
the truth is 0 or 1 the gradient is held away from zero by the prior, and this is most of the curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.inference.mode import Concave


def bend(log_odds: Values, gradient: Values) -> Floats:
    """What it adds to minus the second derivative in the log odds."""
    added: Floats = gradient * np.tanh(0.5 * log_odds)
    return added


@dataclass(frozen=True)
class Bent:
    """A likelihood whose information has that curvature, if positive, for the term at `place`."""

    likelihood: Concave
    place: int

    def value(self, x: Floats) -> Floats:
        return self.likelihood.value(x)

    def derivatives(self, x: Floats) -> Sequence[Floats]:
        value, gradient, information = self.likelihood.derivatives(x)
        k = self.place
        information[:, k, k] += bend(x[k], gradient[:, k]).clip(0)
        return value, gradient, information
