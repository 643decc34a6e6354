"""Each group's likelihood as a function of its coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.engine.sites import Scores, Sites
from bayes_irl.inference.paper.coordinates import BETA, GroupCoordinates
from bayes_irl.inference.paper.likelihood.days import Derivatives
from bayes_irl.inference.paper.likelihood.sums import Passes, Sums

# Constant usage has no best shape: its likelihood rises until rounding takes its derivatives. So
# there is a wall at a coefficient of variation of 0.7%.
_WALL, _STIFFNESS = 10.0, 1000.0


@dataclass(frozen=True)
class GroupLikelihood:
    """The engine's `GroupLikelihood`."""

    chart: GroupCoordinates
    sums: Sums | Passes
    asked: Places | None = None  # if it is of only some of the groups that `sums` has

    def of_groups(self, groups: Places) -> "GroupLikelihood":
        chart, sums = self.chart, self.sums
        if self.asked is not None:
            return replace(self, asked=self.asked[groups])
        if len(groups) == len(chart.implied):
            return self
        if isinstance(sums, Passes) or not sums.has_a_run_for_each_group:
            return replace(self, asked=groups)
        return GroupLikelihood(chart.of_groups(groups), sums.of_runs(groups))

    def scores(self, points: Floats, shocks: Floats) -> Scores:
        value, score, _ = self._for_many_passes.derivatives(points, 1)
        return Scores(value, score, score[:, :0])

    def sites(self, points: Floats, shocks: Floats) -> Sites:
        return Sites.undated(points, *self.derivatives(points, 2))

    @cached_property
    def _for_many_passes(self) -> "GroupLikelihood":
        if isinstance(self.sums, Passes):
            return self
        return replace(self, sums=self.sums.for_many_passes())

    def derivatives(self, u: Floats, order: int) -> Derivatives:
        """By group: the log-likelihood, its gradient and Fisher's information, to `order`."""
        terms = u.shape[1]
        if self.asked is not None:
            everyone = np.tile(u[0], (len(self.chart.implied), 1))
            everyone[self.asked] = u
            found = replace(self, asked=None).derivatives(everyone, order)
            return Derivatives(*(own[self.asked] for own in found))
        with np.errstate(over="ignore", invalid="ignore"):
            coefficients = self.chart(u)
            value, gradient, information = self.sums.derivatives(coefficients[:, :terms], order)
            if order > 0:
                gradient = self.chart.pull_back(u, coefficients, gradient)
            if order > 1:
                jacobian = self.chart.jacobian(u)[..., :terms]
                information = jacobian @ information @ jacobian.mT
        if u[:, BETA].max() <= _WALL:
            return Derivatives(value, gradient, information)
        beyond = np.maximum(u[:, BETA] - _WALL, 0.0)
        value = value - 0.5 * _STIFFNESS * beyond**2
        if order > 0:
            gradient[:, BETA] -= _STIFFNESS * beyond
        if order > 1:
            information[:, BETA, BETA] += _STIFFNESS * (beyond > 0)
        return Derivatives(value, gradient, information)
