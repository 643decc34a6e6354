"""Priors on the coefficients: the defaults, the paper's penalties and the user's own."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayes_irl.errors import InputError
from bayes_irl.inference.likelihood import Likelihood
from bayes_irl.inference.specification import L1, Specification
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.terms import SLOTS
from bayes_irl.policy.usage import Usage

Mask = NDArray[np.bool_]
POWERS = np.array([1, 2, 1, 0])  # of the unit of usage, in what each slot multiplies
_WIDTH = 10.0  # of a default prior, in multiples of a coefficient's plausible size


@dataclass(frozen=True)
class Prior:
    """Independent Gaussians, or Laplace densities where `sharp`, cut off below `lower`."""

    center: Floats
    scale: Floats
    sharp: Mask
    lower: Floats

    @classmethod
    def gaussian(cls, center: Floats, scale: Floats, lower: Floats | None = None) -> "Prior":
        lower = np.full(len(center), -np.inf) if lower is None else lower
        return cls(center, scale, np.zeros(len(center), dtype=bool), lower)

    @property
    def precision(self) -> Floats:
        """Of the Gaussian with the same variance."""
        return np.where(self.sharp, 0.5, 1.0) / self.scale**2

    def energy(self, x: Floats) -> Floats:
        """Minus the log density, up to a constant."""
        z = (x - self.center) / self.scale
        return np.where(self.sharp, np.abs(z), 0.5 * z**2).sum(axis=-1)

    def widened(self, which: Mask, by: float) -> "Prior":
        return replace(self, scale=np.where(which, by * self.scale, self.scale))


@dataclass(frozen=True)
class Scales:
    """Typical sizes in the data, which make the defaults free of units."""

    usage: float  # the mean of positive usage
    sharpness: float  # 1 / (coefficient of variation)², at least 1
    units: Floats  # coefficient × unit is a term's size on a typical day
    theta: Floats  # coefficient × theta is the paper's θ, but for its sign
    seen: Mask  # whether a term is ever non-zero on a day that offered a choice

    @classmethod
    def of(cls, likelihood: Likelihood, usage: Usage) -> "Scales":
        a, slots = likelihood.usage, likelihood.slots
        positive = a[a > 0]
        if not len(positive):
            raise InputError("Usage is zero on every day, so there is nothing to fit.")
        mean = float(positive.mean())
        # Day-to-day steps measure the spread without the drift of a cycle or of customers.
        spread = 0.5 * np.mean(np.diff(positive / mean) ** 2) if len(positive) > 2 else 1.0
        # A feature that is always zero has no size; a fee or a day's usage stands in.
        fee = float(np.mean([plan.fee for plan in usage.plans])) or 1.0
        stand_in = np.array([1.0, 1.0, fee / mean, mean])[slots]
        size = np.sqrt([feature @ feature / len(a) for feature in likelihood.features])
        free = (likelihood.quota > 0) | np.isfinite(likelihood.offset[SLOTS.index("kink")])
        statistics = likelihood.statistics()
        terms = [np.abs(f * statistics[s]) for f, s in zip(likelihood.features, slots, strict=True)]
        return cls(
            mean,
            float(1 / np.clip(spread, 1e-6, 1)),
            np.where(size > 0, size, stand_in) * mean ** POWERS[slots],
            np.array([term.mean() for term in terms]),
            np.array([term[free].any() for term in terms]),
        )


def default_prior(likelihood: Likelihood, scales: Scales) -> Prior:
    family = likelihood.family
    names = np.array(family.names)
    # Whatever the reference adds, the utility may need to take away.
    reference = np.array([getattr(family.reference, name, 0.0) for name in names])
    return Prior.gaussian(
        center=np.where(names == "idle", np.log(scales.usage), 0.0),
        scale=np.hypot(_WIDTH * scales.sharpness / scales.units, 2 * reference),
        lower=np.where(names == "beta", family.least_beta, -np.inf),
    )


def chosen_prior(
    spec: Specification, default: Prior, scales: Scales, cycles: int
) -> tuple[Prior, Mask]:
    """The user's priors over the penalty over the default, and where the default remains."""
    center, scale, sharp = default.center.copy(), default.scale.copy(), default.sharp.copy()
    remains = np.ones(len(center), dtype=bool)
    for k, name in enumerate(spec._names):
        if name in spec.priors:
            (center[k], scale[k]), remains[k] = spec.priors[name], False
        elif spec.penalty and spec.penalty.lam > 0:
            center[k] = spec._center.get(name, center[k])
            if scales.theta[k] > 0:
                sharp[k], remains[k] = isinstance(spec.penalty, L1), False
                weight = spec.penalty.lam * cycles
                scale[k] = (1 / weight if sharp[k] else (2 * weight) ** -0.5) / scales.theta[k]
    return Prior(center, scale, sharp, default.lower), remains
