"""The log-likelihood of daily states and its derivatives, summed over runs of days."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_irl.policy import kernel
from bayes_irl.policy.family import Family
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.usage import Usage

Bounds = NDArray[np.int64]
_CHUNK = 2**15  # days at a time, so that the working memory stays small at any size


@dataclass(frozen=True)
class Likelihood:
    """Run g is days bounds[g] to bounds[g + 1], and has row g of the coefficients.

    Every result has the runs on its first axis. Without bounds, all days are one run.
    """

    family: Family
    features: Floats  # (terms, days)
    offset: Floats  # (4, days)
    quota: Floats
    usage: Floats

    @classmethod
    def of(cls, family: Family, usage: Usage) -> "Likelihood":
        state = usage._state(family.columns)

        def rows(values: list[Any]) -> Floats:
            return np.array([np.broadcast_to(row, len(usage)) for row in values], dtype=float)

        features, offset = rows(family.features(state)), rows(family.offset(state))
        return cls(family, features, offset, state["quota_left"], usage._days["usage"].to_numpy())

    @property
    def slots(self) -> NDArray[np.int64]:
        return np.array([term.slot for term in self.family.terms], dtype=np.int64)

    @property
    def whole(self) -> Bounds:
        return np.array([0, len(self.usage)])

    def take(self, days: slice | NDArray[Any]) -> "Likelihood":
        arrays = self.features, self.offset, self.quota, self.usage
        return Likelihood(self.family, *(np.ascontiguousarray(a[..., days]) for a in arrays))

    def statistics(self) -> Floats:
        """What each natural parameter multiplies in the log density, shaped (4, days)."""
        a = self.usage
        return np.array([a, -0.5 * a**2, -np.maximum(a - self.quota, 0), a == 0])

    def value(self, coefficients: Floats, bounds: Bounds | None = None) -> Floats:
        return self.derivatives(coefficients, bounds, order=0)[0]

    def derivatives(
        self, coefficients: Floats, bounds: Bounds | None = None, order: int = 2
    ) -> list[Floats]:
        """The log-likelihood, its gradient and the information (minus its Hessian), to `order`."""
        bounds = self.whole if bounds is None else bounds
        runs, terms = len(bounds) - 1, len(self.features)
        coefficients = np.broadcast_to(coefficients, (runs, terms))
        totals = [np.zeros((runs, *[terms] * k)) for k in range(order + 1)]
        for start in range(0, len(self.usage), _CHUNK):
            part = self.take(slice(start, start + _CHUNK))
            first = np.searchsorted(bounds, start, "right") - 1
            last = np.searchsorted(bounds, start + len(part.usage))
            within = np.clip(bounds[first : last + 1] - start, 0, len(part.usage))
            sums = part._sums(coefficients[first:last], within, order)
            for total, value in zip(totals, sums, strict=False):
                total[first:last] += value
        return totals

    def _sums(self, coefficients: Floats, bounds: Bounds, order: int) -> list[Floats]:
        design = (self.features, self.slots, bounds)
        linear = (np.array(coefficients, order="C"), self.offset, *design)
        logp, scores = kernel.log_likelihood(*linear, self.quota, self.usage)
        sums = [np.add.reduceat(logp, bounds[:-1])]
        if order > 0:
            sums.append(kernel.feature_sums(scores, np.ones(len(logp)), *design))
        if order > 1:
            entries = kernel.covariance(*kernel.natural_parameters(*linear), self.quota)
            covariance = entries[kernel.COVARIANCE_ROW]
            terms = zip(self.slots, self.features, strict=True)
            sums.append(
                np.stack([kernel.feature_sums(covariance[s], f, *design) for s, f in terms], 1)
            )
        return sums
