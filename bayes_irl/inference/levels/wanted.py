"""The days that tell of a customer's level, and how usage runs through a cycle."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bayes_irl.arrays import Floats, Places
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.record import Record
from bayes_irl.usage.regimes import LEAST_DAYS, is_catching_up, is_dormant

_DEGREE = 2
_SPIKE = 6.0  # times its cycle's mean, the most that a day counts for in the profile
_PRIOR_DAYS = 3.0  # that show no rise or fall
_MOSTLY = 0.8  # of its days, for a cycle to tell
_LEAST = 0.1  # of the mean day


class WantedDays(NamedTuple):
    """By day, along the last axis."""

    usage: Floats  # had it been free, by draw
    customer: Places
    time: Places
    cycle: Places
    length: Places  # of its cycle
    phase: Floats  # from -1 at the cycle's start to 1 at its end

    @classmethod
    def of(cls, states: DailyStates, wanted: Floats) -> "WantedDays":
        """`wanted` is by draw and daily state, and NaN where it is unknown.

        A log's states may run from a customer's first event to their last. Without the quiet days
        on either side, a rare user would seem busier than they are.
        """
        record, times, bounds = Record.of(states), states.times, states.customer_bounds
        tells = np.isfinite(wanted).all(axis=0) & ~is_dormant(states) & ~is_catching_up(states)
        customer, time, has_state = record.customer, record.time, record.source >= 0
        first, last = times[bounds[:-1]][customer], times[bounds[1:] - 1][customer]
        opened = time[np.searchsorted(customer, customer)]
        is_early = (time < first) & (first - opened < LEAST_DAYS)  # or else a late start
        is_quiet = states.ledger.gaps_are_zero & (record.usage == 0) & (is_early | (time > last))
        kept = np.flatnonzero(np.where(has_state, tells[record.source], is_quiet))
        usage = np.where(has_state[kept], wanted[:, record.source[kept]], 0.0)
        cycle = record.row[kept]
        length = record.cycles.length[cycle]
        phase = 2 * (record.day[kept] + 0.5) / length - 1
        return cls(usage, customer[kept], time[kept], cycle, length, phase)

    def profile(self) -> Floats:
        """The usual rise or fall through a cycle: a Legendre series with a mean of 1."""
        days = np.bincount(self.cycle)[self.cycle]
        means = np.bincount(self.cycle, self.usage[0])[self.cycle] / days
        tells = (means > 0) & (days >= _MOSTLY * self.length)
        if not tells.any():
            return np.ones(1)
        ratios = (self.usage[0, tells] / means[tells]).clip(max=_SPIKE)
        shapes = legendre.legvander(self.phase[tells], _DEGREE)[:, 1:]
        shapes = shapes - shapes.mean(axis=0)
        information = shapes.T @ shapes + _PRIOR_DAYS * np.eye(_DEGREE)
        return np.append(1.0, np.linalg.solve(information, shapes.T @ ratios / ratios.mean()))

    def without(self, profile: Floats) -> "WantedDays":
        """With a fall left in, a record that ends with a cycle would seem to end on a low level."""
        return self._replace(usage=self.usage / legendre.legval(self.phase, profile).clip(_LEAST))
