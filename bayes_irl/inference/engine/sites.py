"""What a model gives the engine: each group's log-likelihood, score and information."""

from typing import NamedTuple, Protocol

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, times

NO_DATES = np.zeros(0)
BLANK = -1e300  # the value of a site that says nothing
_STEEPEST = 1e30  # of an information, whose products must fit in single precision


class Scores(NamedTuple):
    """Log-likelihoods by group, and their gradients in its coordinates and in the dates' shocks."""

    value: Floats
    score: Floats
    date_score: Floats


class Sites(NamedTuple):
    """Second-order expansions of the log-likelihoods, by group."""

    point: Floats  # (groups, coordinates), about which each is made
    value: Floats
    score: Floats  # (groups, coordinates)
    date_score: Floats  # (groups, dates)
    information: Floats  # (groups, coordinates, coordinates)
    crossed: Floats  # (groups, dates, coordinates)
    date_information: Floats  # (groups, dates), as it is diagonal

    @classmethod
    def undated(cls, point: Floats, value: Floats, score: Floats, information: Floats) -> "Sites":
        none = np.zeros((len(point), 0))
        return cls(point, value, score, none, information, none[..., None] * point[:, None], none)

    @property
    def is_finite(self) -> Mask:
        with np.errstate(all="ignore"):
            size = np.abs(self.information).sum(axis=(1, 2)) + self.date_information.sum(axis=1)
            total = self.value + self.score.sum(axis=1) + self.crossed.sum(axis=(1, 2))
            return np.asarray(np.isfinite(total) & (size < _STEEPEST))

    def or_blank(self) -> "Sites":
        """With sites that say nothing for the groups that start past a wall."""
        walled = np.flatnonzero(~self.is_finite)
        blank = Sites(*(np.zeros_like(field[walled]) for field in self))
        blank = blank._replace(point=self.point[walled], value=blank.value + BLANK)
        return self.with_groups(walled, blank) if len(walled) else self

    def date_pull(self, date_step: Floats) -> Floats:
        """What a step in the dates' shocks takes from each score."""
        return np.asarray(date_step.astype(self.crossed.dtype) @ self.crossed, float)

    def value_at(self, point: Floats, date_step: Floats) -> Floats:
        step = point - self.point
        slope = self.score - times(self.information, step) / 2 - self.date_pull(date_step)
        date_slope = self.date_score - self.date_information * date_step / 2
        return np.asarray(self.value + (slope * step).sum(axis=1) + date_slope @ date_step)

    def moved(self, point: Floats, date_step: Floats) -> "Sites":
        """The same quadratics, about another point."""
        step = point - self.point
        return self._replace(
            point=point,
            value=self.value_at(point, date_step),
            score=self.score - times(self.information, step) - self.date_pull(date_step),
            date_score=self.date_score
            - times(self.crossed, step.astype(self.crossed.dtype))
            - self.date_information * date_step,
        )

    @property
    def score_sd(self) -> Floats:
        return np.sqrt(np.einsum("gii->gi", self.information))

    def plus(self, gaps: Scores) -> "Sites":
        """The gaps in the score are in its sds, so they fade where the likelihood goes flat."""
        return self._replace(
            value=self.value + gaps.value,
            score=self.score + gaps.score * self.score_sd,
            date_score=self.date_score + gaps.date_score,
        )

    def take(self, groups: Places | Mask | slice) -> "Sites":
        return Sites(*(field[groups] for field in self))

    def with_groups(self, groups: Places, others: "Sites") -> "Sites":
        """With these groups' sites replaced."""
        if len(groups) == len(self.point):
            return others
        merged = Sites(*(np.array(field) for field in self))
        for field, other in zip(merged, others, strict=True):
            field[groups] = other
        return merged


class GroupLikelihood(Protocol):
    """Of some groups, as one kind of customer. `points` has a row of coordinates for each group.

    `shocks` are the effects of the dates, which all groups share. A model without any has none.
    Past a wall in the likelihood, a group's results need not be finite.
    """

    def of_groups(self, groups: Places) -> "GroupLikelihood":
        """Of these groups, in rising order."""

    def scores(self, points: Floats, shocks: Floats) -> Scores: ...

    def sites(self, points: Floats, shocks: Floats) -> Sites: ...
