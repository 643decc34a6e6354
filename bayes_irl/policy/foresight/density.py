"""One day's distribution of usage for a planner, on arrays that broadcast."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.policy.density import DensityMoments, Natural, require_proper
from bayes_irl.policy.foresight.kernel import days
from bayes_irl.policy.foresight.shelf import Tables


@dataclass(frozen=True)
class PlannedDensity:
    """A `Density` times exp(δ × tomorrow's value), with the same methods."""

    natural: Natural
    knots: list[Values]
    stages: int  # how many of the knots are the quota and the tiers
    tables: Tables
    days_left: Places
    foresight: Values

    def moments(self) -> DensityMoments:
        return self._answer(days.MOMENTS, 0.0)[1]

    def log_density(self, usage: Values) -> Floats:
        return self._answer(days.LOG_DENSITY, usage)[0]

    def distribution(self, usage: Floats) -> Floats:
        return self._answer(days.DISTRIBUTION, usage)[0]

    def active(self) -> "PlannedDensity":
        return replace(self, natural=self.natural._replace(idle=-np.inf))

    def quantile(self, u: Values) -> tuple[Floats, DensityMoments]:
        usage, moments = self._answer(days.QUANTILE, u)
        require_proper(moments.log_normaliser)
        return usage, moments

    def _answer(self, question: int, given: Values) -> tuple[Floats, DensityMoments]:
        values, grids, places = self.tables
        everything = [*self.natural.rows, *self.knots, given, places, self.days_left]
        shape = np.broadcast_shapes(*map(np.shape, everything))

        def flat(array: Values | Places, dtype: type = float) -> Floats:
            return np.array(np.broadcast_to(array, shape), dtype, order="C").ravel()

        answer, later, *moments = days.answer(
            question,
            np.array([flat(row) for row in self.natural.rows]),
            np.array([flat(knot) for knot in self.knots]),
            flat(given),
            values,
            grids,
            flat(places, np.int64),
            flat(self.days_left, np.int64),
            self.stages,
            flat(self.foresight),
        )
        found = DensityMoments.from_rows([row.reshape(shape) for row in moments])
        return answer.reshape(shape), found._replace(later=later.reshape(shape))
