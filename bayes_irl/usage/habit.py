"""Recent usage, which the habit, pace and tail terms read."""

from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats, Places, Values, runs_in_step

COLUMNS = ("recent_usage", "usual_usage")
SETTLED = "settled_usage"  # the median of a customer's usual usage, which a planner expects to keep
SPAN = 7
SPIKE = 4.0  # times the usual day: one burst pipe does not make a habit


@dataclass(frozen=True)
class Habit:
    """`mean` is exponentially weighted over the days so far, and 0 before the first.

    A day counts for at most SPIKE times the `usual` one: the mean of the positive days before it,
    as they were counted, or `mean` if that is more. `mean` is held under the `ceiling`.
    """

    mean: Values = 0.0
    weight: Values = 0.0
    usual: Values = 0.0
    active_days: Values = 0.0
    ceiling: Values = np.inf

    @classmethod
    def settled(cls, mean: Values, usual: Values, ceiling: Values) -> "Habit":
        """After a long history, or none if there is no usual day yet."""
        begun = usual > 0
        return cls(
            mean=mean,
            weight=begun * (SPAN + 1) / 2,
            usual=usual,
            active_days=begun * 4 * SPAN,
            ceiling=np.maximum(ceiling, mean),
        )

    @property
    def columns(self) -> dict[str, Values]:
        return dict(zip(COLUMNS, (self.mean, self.usual), strict=True))

    def of_first(self, paths: int) -> "Habit":
        """The habit of the first `paths` paths, which lie along the last axis."""
        parts = np.broadcast_arrays(*vars(self).values())
        return Habit(*(part[..., :paths] for part in parts))

    def after(self, usage: Floats) -> "Habit":
        """The habit after one more day with this usage."""
        limit = np.where(self.active_days > 0, SPIKE * np.maximum(self.usual, self.mean), np.inf)
        counted = np.minimum(usage, limit)
        active = usage > 0
        weight = 1 + self.weight * (1 - 2 / (SPAN + 1))
        days = self.active_days + active
        usual = self.usual + active * (counted - self.usual) / np.maximum(days, 1)
        mean = np.minimum(self.mean + (counted - self.mean) / weight, self.ceiling)
        return Habit(mean, weight, usual, days, self.ceiling)


def ceilings(recent: Floats, bounds: Places) -> Floats:
    """For simulations: twice each customer's highest recent usage; if new, the median one's.

    A habit does not extrapolate. One that feeds on itself would otherwise grow without limit.
    """
    highest = np.maximum.reduceat(recent, bounds[:-1])
    short = np.diff(bounds) < 4 * SPAN
    result: Floats = 2 * np.maximum(highest, short * np.median(highest))
    return result


def habit_columns(usage: Floats, bounds: Places) -> dict[str, Floats]:
    """COLUMNS before each day, where customer c has days bounds[c] to bounds[c + 1]."""
    _, steps = runs_in_step(bounds)
    recent, usual = np.empty((2, len(usage)))
    habit = Habit(mean=np.zeros(len(steps[0])))
    for days in steps:
        habit = habit.of_first(len(days))
        recent[days], usual[days] = habit.mean, habit.usual
        habit = habit.after(usage[days])
    return dict(zip(COLUMNS, (recent, usual), strict=True))
