"""Coordinates in which customers' differences are close to Gaussian.

Real customers differ mostly in size, which moves several coefficients together. So μ and β give
way to a log scale and a log shape, with β = shape/scale² and μ = (shape - 1)/scale on a typical
day: every μ and β > 0 has one such pair, from exponential (shape → 0) to narrow usage. Other
terms are measured against the scale, and the idle coordinate is about the log odds of an idle day.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.policy.terms import SLOTS
from bayes_irl.usage import habit

MU, BETA = 0, 1  # every model's first two terms
# Holds a group's coefficient of variation under 0.99. Nearer to 1, the normaliser explodes so
# abruptly when a slope turns positive that NUTS diverges there.
_LEAST_SHAPE = 0.01
_ANCHOR_DAYS = 3  # of data, at which a group's own recent usage gets half the weight


@dataclass(frozen=True)
class Coordinates:
    """coefficients = (u·linear + exp(u[BETA])·shape + constant)·exp(-u[MU]·power) - reference.

    The arrays have a column for each term, and a last one for the scale if that varies.
    """

    linear: Floats
    shape: Floats
    constant: Floats
    power: Floats
    reference: Floats

    @classmethod
    def of(cls, problem: Problem, vary: set[str]) -> "Coordinates":
        family, scales = problem.family, problem.scales
        names, size = family.names, len(family.names)
        linear, (shape, constant, power) = np.eye(size), np.zeros((3, size))
        linear[BETA, BETA], shape[BETA] = 0, 1
        idle = np.array(names) == "idle"
        constant[idle] = np.log(scales.usage)
        if "scale" in vary:
            linear[MU], shape[MU], constant[MU] = idle, 1, -1
            # An idle day competes with the log density's height at its mode. Under a habit, idle
            # days fall where recent usage is least, and there that height is next to nothing.
            has_habit = any(term.column == "recent_usage" for term in family.terms)
            shape[idle] = 0.0 if has_habit else 0.5
            for k, term in enumerate(family.terms):
                power[k] = SLOTS[term.on] + (term.column in habit.COLUMNS and term.on != "tail")
                power[k] *= term.on != "kink" or term.name in vary
                typical = scales.features[k] / scales.units[k]
                if term.on == "slope" and k != MU:
                    linear[k, MU] = -typical * scales.usage
                elif term.on == "idle" and not idle[k] and not power[k]:
                    linear[k, idle] = -typical
        constant += _LEAST_SHAPE * shape
        reference = np.array([getattr(family.reference, name, 0.0) for name in names])
        units = scales.units
        columns = [linear / units, shape / units, constant / units, power, reference]
        if "scale" in vary:
            last = (0, 0, scales.usage, -1, 0)
            columns = [np.insert(c, size, x, axis=-1) for c, x in zip(columns, last, strict=True)]
        return cls(*columns)

    def __call__(self, u: Any, xp: Any = np) -> Any:
        """The coefficients at u, an array or a PyTensor variable. `xp` is its library."""
        inner = u @ self.linear + xp.exp(u[..., BETA, None]) * self.shape + self.constant
        return inner * xp.exp(-u[..., MU, None] * self.power) - self.reference

    def jacobian(self, u: Floats) -> Floats:
        """Shaped (..., coordinate, column)."""
        factor = np.exp(-u[..., MU, None] * self.power)
        result: Floats = self.linear * factor[..., None, :]
        result[..., BETA, :] += np.exp(u[..., BETA, None]) * self.shape * factor
        result[..., MU, :] -= (self(u) + self.reference) * self.power
        return result

    def pull_back(self, u: Floats, values: Floats, gradient: Floats) -> Floats:
        """The jacobian times a gradient in the first columns. `values` are those at u."""
        columns = slice(gradient.shape[-1])
        power, shape = self.power[columns], self.shape[columns]
        scaled = gradient * np.exp(-u[..., MU, None] * power)
        result: Floats = scaled @ self.linear[:, columns].T
        result[..., BETA] += np.exp(u[..., BETA]) * (scaled @ shape)
        result[..., MU] -= (gradient * (values + self.reference)[..., columns]) @ power
        return result


@dataclass(frozen=True)
class GroupCoordinates:
    """The chart of the groups with data, whose typical day has their own mean recent usage.

    The plain chart takes recent usage to be in step with the scale. With a strong habit that
    would leave the scale poorly determined, on a curved ridge. This adds to μ each such term's
    coefficient × (scale·implied - observed).
    """

    chart: Coordinates
    implied: Floats  # shaped (groups, columns), and zero but for terms on recent usage
    observed: Floats

    @classmethod
    def of(cls, chart: Coordinates, problem: Problem) -> "GroupCoordinates":
        implied, observed = np.zeros((2, problem.groups, len(chart.power)))
        for k, term in enumerate(problem.family.terms):
            if (term.on, term.column) == ("slope", "recent_usage") and chart.power[MU]:
                group = problem.owner[problem.usage.customer]
                days = np.bincount(group)
                total = np.bincount(group, problem.likelihood.features[0, k])
                implied[:, k] = problem.scales.features[k] * days / (days + _ANCHOR_DAYS)
                observed[:, k] = total / (days + _ANCHOR_DAYS)
        return cls(chart, implied, observed)

    def of_groups(self, groups: Places | slice) -> "GroupCoordinates":
        return GroupCoordinates(self.chart, self.implied[groups], self.observed[groups])

    @cached_property
    def is_anchored(self) -> bool:
        return bool(self.implied.any() or self.observed.any())

    def __call__(self, u: Any, xp: Any = np) -> Any:
        plain = self.chart(u, xp)
        if xp is np and not self.is_anchored:
            return plain
        gap = xp.exp(u[..., MU, None]) * self.implied - self.observed
        first = xp.arange(plain.shape[-1]) < 1
        return plain + (plain * gap).sum(axis=-1)[..., None] * first

    def jacobian(self, u: Floats) -> Floats:
        result, implied = self.chart.jacobian(u), np.exp(u[:, MU, None]) * self.implied
        result[..., MU] += (result * (implied - self.observed)[:, None]).sum(axis=2)
        result[:, MU, MU] += (self.chart(u) * implied).sum(axis=1)
        return result

    def pull_back(self, u: Floats, values: Floats, gradient: Floats) -> Floats:
        """As `Coordinates.pull_back`."""
        if not self.is_anchored:
            return self.chart.pull_back(u, values, gradient)
        plain, by_mu = self.chart(u), gradient[:, MU, None]
        implied = np.exp(u[:, MU, None]) * self.implied
        gap = (implied - self.observed)[:, : gradient.shape[1]]
        result = self.chart.pull_back(u, plain, gradient + by_mu * gap)
        result[:, MU] += (by_mu * plain * implied).sum(axis=1)
        return result
