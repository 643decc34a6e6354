"""Each group's likelihood as a function of its coordinates."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.inference.hierarchy.coordinates import BETA, GroupCoordinates
from bayes_irl.inference.likelihood.days import Derivatives
from bayes_irl.inference.likelihood.sums import Passes, Sums

# Constant usage has no best shape: its likelihood rises until rounding takes the variance. So
# there is a wall at a coefficient of variation of 0.1%.
_WALL, _STIFFNESS = 14.0, 1000.0


@dataclass(frozen=True)
class GroupLikelihood:
    chart: GroupCoordinates
    sums: Sums | Passes
    common_log_odds: int | None = None  # the place of a fitted foresight that all groups share

    def derivatives(self, u: Floats, order: int) -> Derivatives:
        """By group: the log-likelihood, its gradient and Fisher's information, to `order`."""
        terms = u.shape[1]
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
        return Derivatives(value, gradient, information)

    def for_many_passes(self) -> "GroupLikelihood":
        if isinstance(self.sums, Passes):
            return self
        return replace(self, sums=self.sums.for_many_passes())

    def to_evaluate(self, wanted: Mask) -> Places:
        """The groups wanted, or all if they are not each one run of days in memory."""
        sums = self.sums
        if isinstance(sums, Sums) and sums.has_a_run_for_each_group:
            return np.flatnonzero(wanted)
        return np.flatnonzero(wanted | wanted.any())

    def of_groups(self, groups: Places) -> "GroupLikelihood":
        """Of the groups that `to_evaluate` gives."""
        chart = self.chart
        if len(groups) == len(chart.implied):
            return self
        assert isinstance(self.sums, Sums)
        own = replace(chart, implied=chart.implied[groups], observed=chart.observed[groups])
        return replace(self, chart=own, sums=self.sums.of_runs(groups))
