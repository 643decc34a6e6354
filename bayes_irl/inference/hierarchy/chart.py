"""Coordinates in which customers' differences are close to Gaussian.

Real customers differ mostly in size, which moves several coefficients together. So μ and β give
way to a log scale and a log shape, with β = shape/scale² and μ = (shape - 1)/scale on a typical
day: every μ and β > 0 has one such pair, from exponential (shape → 0) to narrow usage. Other
terms are measured against the scale, and the idle coordinate is about the log odds of an idle day.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_irl.inference.priors import POWERS
from bayes_irl.inference.problem import Problem
from bayes_irl.policy.kernel import Floats

MU, BETA = 0, 1  # every model's first two terms


@dataclass(frozen=True)
class Chart:
    """coefficients = (u·linear + exp(u[BETA])·shape + constant)·exp(-u[MU]·power) - reference.

    The arrays have a column for each term, and a last one for the scale if that varies.
    """

    linear: Any
    shape: Any
    constant: Any
    power: Any
    reference: Any

    @classmethod
    def of(cls, problem: Problem, vary: set[str]) -> "Chart":
        family, scales = problem.likelihood.family, problem.scales
        names, size = family.names, len(family.names)
        linear, (shape, constant, power) = np.eye(size), np.zeros((3, size))
        linear[BETA, BETA], shape[BETA] = 0, 1
        idle = np.array(names) == "idle"
        constant[idle] = np.log(scales.usage)
        if "scale" in vary:
            linear[MU], shape[MU], constant[MU] = idle, 1, -1
            shape[idle] = 0.5  # the log density's height at its mode
            for k, term in enumerate(family.terms):
                power[k] = POWERS[term.slot] + (term.column == "recent_usage")
                power[k] *= term.on != "kink" or term.name in vary
                typical = problem.likelihood.features[k].mean() / scales.units[k]
                if term.on == "slope" and k != MU:
                    linear[k, MU] = -typical * scales.usage
                elif term.on == "idle" and not idle[k] and not power[k]:
                    linear[k, idle] = -typical
        reference = np.array([getattr(family.reference, name, 0.0) for name in names])
        units = scales.units
        columns = [linear / units, shape / units, constant / units, power, reference]
        if "scale" in vary:
            last = (0, 0, scales.usage, -1, 0)
            columns = [np.insert(c, size, x, axis=-1) for c, x in zip(columns, last, strict=True)]
        return cls(*columns)

    def __call__(self, u: Any, xp: Any = np) -> Any:
        inner = u @ self.linear + xp.exp(u[..., BETA, None]) * self.shape + self.constant
        return inner * xp.exp(-u[..., MU, None] * self.power) - self.reference

    def jacobian(self, u: Floats) -> Floats:
        """Shaped (..., coordinate, column)."""
        factor = np.exp(-u[..., MU, None] * self.power)
        result: Floats = self.linear * factor[..., None, :]
        result[..., BETA, :] += np.exp(u[..., BETA, None]) * self.shape * factor
        result[..., MU, :] -= (self(u) + self.reference) * self.power
        return result
