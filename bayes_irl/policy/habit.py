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
    as they were counted, or `mean` if that is more.
    """

    mean: Any = 0.0
    weight: Any = 0.0
    usual: Any = 0.0
    active_days: Any = 0.0

    @classmethod
    def settled(cls, mean: Any, usual: Any) -> "Habit":
        return cls(mean, (SPAN + 1) / 2, usual, 4 * SPAN * (usual > 0))

    @property
    def columns(self) -> dict[str, Any]:
        return dict(zip(COLUMNS, (self.mean, self.usual), strict=True))

    def after(self, usage: Floats) -> "Habit":
        limit = np.where(self.active_days > 0, SPIKE * np.maximum(self.usual, self.mean), np.inf)
        counted, active = np.minimum(usage, limit), usage > 0
        weight, days = 1 + self.weight * (1 - 2 / (SPAN + 1)), self.active_days + active
        usual = self.usual + active * (counted - self.usual) / np.maximum(days, 1)
        return Habit(self.mean + (counted - self.mean) / weight, weight, usual, days)


def habit_columns(usage: Floats, bounds: Any) -> dict[str, Floats]:
    """Before each day, where customer c has days bounds[c] to bounds[c + 1]."""
    order = np.argsort(-np.diff(bounds), kind="stable")  # so that those still going come first
    starts, lengths = bounds[:-1][order], np.diff(bounds)[order]
    found, habit = np.empty((2, len(usage))), Habit(*np.zeros((4, len(starts))))
    for t, going in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
        habit, days = Habit(*(part[:going] for part in vars(habit).values())), starts[:going] + t
        found[:, days], habit = (habit.mean, habit.usual), habit.after(usage[days])
    return dict(zip(COLUMNS, found, strict=True))
