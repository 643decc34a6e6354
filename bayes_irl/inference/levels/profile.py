"""How usage runs through a cycle. Left in, a record that ends with one would seem to be falling."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bayes_irl.arrays import Floats, owners
from bayes_irl.usage.daily import DailyStates

_DEGREE = 2
_SPIKE = 6.0  # times its cycle's mean, the most that a day counts for
_PRIOR_DAYS = 3.0  # that show no rise or fall
_MOSTLY = 0.8  # of its days, for a cycle to tell
_LEAST = 0.1  # of the mean day


class CycleProfile(NamedTuple):
    """A factor on usage with a mean of 1, as a Legendre series from a cycle's start to its end."""

    series: Floats

    @classmethod
    def of(cls, usage: DailyStates, wanted: Floats) -> "CycleProfile":
        """From what was wanted on each day, or NaN."""
        cycle, is_known = owners(usage.cycle_bounds), np.isfinite(wanted)
        known = np.bincount(cycle, is_known)
        means = np.bincount(cycle, np.nan_to_num(wanted)) / known.clip(1)
        lengths = usage.ledger.cycles.length[usage.ledger_rows]
        days = is_known & ((means > 0) & (known >= _MOSTLY * lengths))[cycle]
        if usage.ledger.gaps_are_zero:  # a customer's days may run from an event to an event
            days[usage.customer_bounds[:-1]] = days[usage.customer_bounds[1:] - 1] = False
        if not wanted[days].any():
            return cls(np.ones(1))
        ratios = (wanted[days] / means[cycle[days]]).clip(max=_SPIKE)
        shapes = legendre.legvander(_phase(usage)[days], _DEGREE)[:, 1:]
        shapes = shapes - shapes.mean(axis=0)
        information = shapes.T @ shapes + _PRIOR_DAYS * np.eye(_DEGREE)
        return cls(np.append(1.0, np.linalg.solve(information, shapes.T @ ratios / ratios.mean())))

    def by_day(self, usage: DailyStates) -> Floats:
        return np.asarray(legendre.legval(_phase(usage), self.series).clip(_LEAST))


def _phase(usage: DailyStates) -> Floats:
    """From -1 to 1."""
    length = usage.ledger.cycles.length[usage.ledger_rows].repeat(np.diff(usage.cycle_bounds))
    return np.asarray(1 - 2 * (usage.days["days_left"].to_numpy() - 0.5) / length)
