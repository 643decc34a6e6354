"""Recent usage, which the habit, pace and tail terms read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_irl.policy.kernel import Floats

COLUMNS = ("recent_usage", "usual_usage")
SPAN = 7
SPIKE = 4.0  # times the usual day: one burst pipe does not make a habit


@dataclass(frozen=True)
class Habit:
    """`mean` is exponentially weighted over the days so far, and 0 before the first.

    A day counts for at most SPIKE times the `usual` one: the mean of the positive days before it,
    as they were counted, or `mean` if that is more. `mean` is held under the `ceiling`.
    """

    mean: Any = 0.0
    weight: Any = 0.0
    usual: Any = 0.0
    active_days: Any = 0.0
    ceiling: Any = np.inf

    @classmethod
    def settled(cls, mean: Any, usual: Any, ceiling: Any) -> "Habit":
        """After a long history, or none if there is no usual day yet."""
        begun = usual > 0
        return cls(mean, begun * (SPAN + 1) / 2, usual, begun * 4 * SPAN, np.maximum(ceiling, mean))

    @property
    def columns(self) -> dict[str, Any]:
        return dict(zip(COLUMNS, (self.mean, self.usual), strict=True))

    def after(self, usage: Floats) -> "Habit":
        limit = np.where(self.active_days > 0, SPIKE * np.maximum(self.usual, self.mean), np.inf)
        counted, active = np.minimum(usage, limit), usage > 0
        weight, days = 1 + self.weight * (1 - 2 / (SPAN + 1)), self.active_days + active
        usual = self.usual + active * (counted - self.usual) / np.maximum(days, 1)
        mean = np.minimum(self.mean + (counted - self.mean) / weight, self.ceiling)
        return Habit(mean, weight, usual, days, self.ceiling)


def ceilings(recent: Floats, bounds: Any) -> Floats:
    """For simulations: twice each customer's highest recent usage; if new, the median one's.

    A habit does not extrapolate. One that feeds on itself would otherwise grow without limit.
    """
    highest = np.maximum.reduceat(recent, bounds[:-1])
    short = np.diff(bounds) < 4 * SPAN
    result: Floats = 2 * np.maximum(highest, short * np.median(highest))
    return result


def habit_columns(usage: Floats, bounds: Any) -> dict[str, Floats]:
    """Before each day, where customer c has days bounds[c] to bounds[c + 1]."""
    order = np.argsort(-np.diff(bounds), kind="stable")  # so that those still going come first
    starts, lengths = bounds[:-1][order], np.diff(bounds)[order]
    found = np.empty((2, len(usage)))
    habit = Habit(*np.outer([0, 0, 0, 0, np.inf], np.ones(len(starts))))
    for t, going in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
        habit, days = Habit(*(part[:going] for part in vars(habit).values())), starts[:going] + t
        found[:, days], habit = (habit.mean, habit.usual), habit.after(usage[days])
    return dict(zip(COLUMNS, found, strict=True))
