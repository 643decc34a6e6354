"""Priors on the coefficients: the defaults, the paper's penalties and the user's own."""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask
from bayes_irl.inference.mode import Prior
from bayes_irl.inference.paper.scales import Scales
from bayes_irl.inference.specification import L1, Specification
from bayes_irl.policy.family import Family
from bayes_irl.policy.terms import FORESIGHT

_WIDTH = 10.0  # of a default prior, in multiples of a coefficient's plausible size
_FORESIGHT_SD = 3.0  # of its log odds: δ is from 0.003 to 0.997 with a chance of 95%


class ChosenPrior(NamedTuple):
    prior: Prior
    is_default: Mask  # by term: neither the user's priors nor the penalty bear on it


def default_prior(family: Family, scales: Scales) -> Prior:
    names = np.array(family.names)
    # Whatever the reference adds, the utility may need to take away.
    reference = np.array([getattr(family.reference, name, 0.0) for name in names])
    scale = np.hypot(_WIDTH * scales.sharpness / scales.units, 2 * reference)
    return Prior.gaussian(
        center=np.where(names == "idle", np.log(scales.usage), 0.0),
        scale=np.where([term == FORESIGHT for term in family.terms], _FORESIGHT_SD, scale),
        lower=np.where(names == "beta", family.least_beta, -np.inf),
    )


def chosen_prior(spec: Specification, default: Prior, scales: Scales, cycles: int) -> ChosenPrior:
    """The user's priors over the penalty over the default, and where the default remains."""
    center, scale, sharp = default.center.copy(), default.scale.copy(), default.sharp.copy()
    remains = np.ones(len(center), dtype=bool)
    for k, name in enumerate(spec.names):
        if name in spec.priors:
            center[k], scale[k] = spec.priors[name]
            remains[k] = False
        elif spec.penalty and spec.penalty.lam > 0:
            center[k] = spec.center.get(name, center[k])
            if scales.theta[k] > 0:
                sharp[k] = isinstance(spec.penalty, L1)
                remains[k] = False
                weight = spec.penalty.lam * cycles
                scale[k] = (1 / weight if sharp[k] else (2 * weight) ** -0.5) / scales.theta[k]
    return ChosenPrior(Prior(center, scale, sharp, default.lower), remains)


def starting_points(family: Family, scales: Scales) -> list[Floats]:
    """A Gaussian with the data's mean and variance, and the reference alone if there is one."""
    mean, variance = scales.usage, scales.variance
    active = scales.totals.positive.number
    odds = (scales.totals.days - active + 0.5) / active
    total = {"mu": mean / variance, "beta": 1 / variance}
    total["idle"] = mean**2 / (2 * variance) + np.log(odds * np.sqrt(2 * np.pi * variance))
    matched = [total.get(name, 0.0) - getattr(family.reference, name, 0.0) for name in family.names]
    starts = [np.array(matched)]
    if family.reference:
        starts.append(np.zeros(len(matched)))
    return starts
