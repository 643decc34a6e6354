"""Customers' deviations from standard normal numbers, given the population.

The map is exact whatever the approximation is worth: a poor one costs speed, never accuracy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places, times
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.layout import Kind
from bayes_irl.inference.real.likelihood import Likelihood

_JITTER = 1e-9


def widening(prior_weight: Floats, change: Floats) -> Floats:
    """What multiplies an effect's mean and variance when its log spread changes by so much."""
    return np.asarray(1 / (1 + prior_weight * np.expm1(-2 * change)))


class Gaussians(NamedTuple):
    """Of customers' deviations, given the population."""

    mean: Floats
    root: Floats  # lower triangular; the covariance is root.T @ root

    def at(self, white: Floats) -> Floats:
        return self.mean + times(self.root.mT, white)


class Terms(NamedTuple):
    """By customer: the log density of their days and their white numbers, and its gradients."""

    value: Floats
    by_shared: Floats
    by_spread: Floats  # in the logarithms of the spreads between customers
    by_white: Floats
    own: Floats  # the deviations that the white numbers stand for


@dataclass(frozen=True)
class Whitening:
    """Of some customers, each taken to be of one kind.

    Their Gaussians follow the population as they would if the likelihood were their sites.
    """

    fitted: Approximation
    kind: Places
    who: Places  # their runs

    @classmethod
    def of_kind(cls, fitted: Approximation, k: int, who: Places) -> "Whitening":
        return cls(fitted, np.full(len(who), k), who)

    def _chosen(self, by_kind: list[Floats]) -> Floats:
        found = np.empty((len(self.who), *by_kind[0].shape[1:]))
        for k, values in enumerate(by_kind):
            found[self.kind == k] = values[self.who[self.kind == k]]
        return found

    @cached_property
    def _means(self) -> Floats:
        return np.asarray(self.fitted.point.own[self.kind, self.who])

    @cached_property
    def _roots(self) -> Floats:
        return self._chosen([part.root for part in self.fitted.parts])

    @cached_property
    def _following(self) -> Floats:
        coupling = self._chosen([part.coupling for part in self.fitted.parts])
        return np.asarray(-self._roots.mT @ coupling)

    @cached_property
    def _date_following(self) -> Floats | None:
        by_kind = self.fitted.date_following
        return None if by_kind is None else self._chosen(by_kind)

    @cached_property
    def _log_spreads(self) -> Floats:
        return self.fitted.point.log_spreads[: self._means.shape[1]]

    @cached_property
    def _prior_weight(self) -> Floats:
        """The share of each deviation's precision that comes from the prior."""
        variance = (self._roots**2).sum(axis=1)
        return np.minimum(variance * np.exp(-2 * self._log_spreads), 1.0)

    @cached_property
    def _precision(self) -> Floats:
        lower = np.linalg.inv(self._roots)
        return np.asarray(lower @ lower.mT)

    @cached_property
    def _effect_design(self) -> Floats:
        """Shaped (customers, effects)."""
        problem = self.fitted.problem
        return np.asarray(problem.design[self.who][:, problem.layout.effects.column])

    @cached_property
    def _effect_places(self) -> Floats:
        """Shaped (effects, coordinates): 1 where the effect adds to the coordinate."""
        layout = self.fitted.problem.layout
        return np.eye(len(layout.coordinates))[layout.effects.coordinate]

    def _coordinates(self, shared: Floats) -> Floats:
        effects = shared[..., : len(self._effect_places)]
        return np.asarray((effects * self._effect_design) @ self._effect_places)

    def white(self, own: Floats) -> Floats:
        """The numbers that give these deviations at the approximation's own population."""
        return np.linalg.solve(self._roots.mT, (own - self._means)[..., None])[..., 0]

    def given(self, shared: Floats, log_spreads: Floats) -> Gaussians:
        """The population may be one for all, or have a row for each customer."""
        step = shared - self.fitted.point.shared
        mean = self._means + times(self._following, self._coordinates(step))
        if self._date_following is not None:
            mean += times(self._date_following, step[..., len(self._effect_places) :])
        # In the approximation's white numbers, the precision is the identity plus the prior's gain.
        gain = np.exp(-2 * log_spreads[..., : mean.shape[1]]) - np.exp(-2 * self._log_spreads)
        gained = self._roots * gain[..., None, :] @ self._roots.mT
        lower = np.linalg.cholesky(gained + (1 + _JITTER) * np.eye(mean.shape[1]))
        root = np.linalg.inv(lower) @ self._roots
        return Gaussians(times(root.mT, times(root, times(self._precision, mean))), root)

    def followed(self, steps: Floats) -> Floats:
        """How the means move with steps (first axis) in the shared effects."""
        problem = self.fitted.problem
        shift = problem.layout.means(steps, problem.design[self.who])
        followed = self._following @ shift.transpose(1, 2, 0)
        if self._date_following is not None:
            followed += self._date_following @ steps[:, len(self._effect_places) :].T
        return np.asarray(followed.transpose(2, 0, 1))

    def draws(self, shared: Floats, log_spreads: Floats, white: Floats) -> Floats:
        """The deviations in many populations at once. All have a first axis by draw.

        To spare a factorisation for each draw, a spread widens only its own coordinate.
        """
        mean = self._means + self.followed(shared - self.fitted.point.shared)
        noise = self._roots.mT @ white.transpose(1, 2, 0)
        change = log_spreads[:, None, : len(self._log_spreads)] - self._log_spreads
        wider = widening(self._prior_weight, change)
        return np.asarray(wider * mean + np.sqrt(wider) * noise.transpose(2, 0, 1))

    def terms(self, shared: Floats, log_spreads: Floats, white: Floats) -> Terms:
        """With the population as in `given`."""
        problem = self.fitted.problem
        layout, likelihood = problem.layout, self._likelihood
        varying = list(layout.varying)
        gaussians = self.given(shared, log_spreads)
        own, root = gaussians.at(white), gaussians.root
        x = self._coordinates(shared)
        x[:, varying] += own
        shocks = shared[..., len(self._effect_places) :]
        exact = likelihood.scores(x, shocks, self._kind_by_day)

        log_spreads = log_spreads[..., : len(varying)]
        prior = np.exp(-2 * log_spreads)
        log_volume = np.log(np.einsum("cii->ci", root))
        value = exact.value + (log_volume - log_spreads - 0.5 * prior * own**2).sum(axis=1)

        by_white = times(root, exact.score[:, varying] - prior * own)
        moved = times(root.mT, by_white)
        by_mean = times(self._precision, moved)[:, None]
        by_coordinate = exact.score + (by_mean @ self._following)[:, 0]
        by_effect = by_coordinate[:, layout.effects.coordinate] * self._effect_design
        by_date = likelihood.by_date(exact.date_score)
        if self._date_following is not None:
            by_date += (by_mean @ self._date_following)[:, 0]
        # The derivative of Cholesky's factor takes a lower triangle, with half of its diagonal.
        pulled = root * by_white[..., None]
        turned = times((root * (pulled.cumsum(axis=1) - pulled / 2)).mT, white)
        squares = own**2 + (root**2).sum(axis=1) + 2 * (moved * gaussians.mean + turned)
        return Terms(value, np.hstack([by_effect, by_date]), prior * squares - 1, by_white, own)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self.fitted.problem.likelihood.of_runs(self.who)

    @cached_property
    def _kind_by_day(self) -> Kind:
        kinds, own = self.fitted.problem.layout.kinds, self.kind[self._likelihood.run]
        foresight = np.array([kind.foresight for kind in kinds])
        heeds = np.array([kind.heeds for kind in kinds])
        return Kind("their own", foresight[own], heeds[own])
