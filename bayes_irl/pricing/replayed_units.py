"""The mean of each customer's replayed cycles, with the luck of having just those cycles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.pricing.audience import Audience
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.record import Record
from bayes_irl.pricing.replay import Replay
from bayes_irl.pricing.scenario import Scenario


@dataclass(frozen=True)
class ReplayedUnits:
    """Units of one customer each, in the record's order.

    `coefficients` are shaped (draws, units, terms), and explain the record.
    """

    audience: Audience
    effort: Effort
    units: Places
    coefficients: Floats

    @cached_property
    def _replay(self) -> Replay:
        audience = self.audience
        assert audience.fit
        return Replay(
            audience.family,
            Record(audience.fit.usage.of_customers(audience.replayed[self.units])),
            self._runs(self.coefficients),
            audience.held,
            audience.columns,
            [[self.effort.seed, audience.keys[unit]] for unit in self.units],
        )

    def _runs(self, coefficients: Floats) -> Floats:
        """One draw is replayed several times, to average over what the record leaves open."""
        return coefficients.repeat(self.effort.replicates if len(coefficients) == 1 else 1, axis=0)

    def means(self, scenario: Scenario, coefficients: Floats) -> Floats:
        """The `Totals` and then the response, shaped (fields, draws, replicates, units).

        `coefficients` are those that the customers have on the scenario's plan.
        """
        replay, draws, replicates = self._replay, len(coefficients), self.effort.replicates
        cycles = replay.record.cycles_for(scenario)
        if self.audience.whole_cycles:
            cycles = cycles.whole(scenario.plan.days)
        totals = replay.totals(cycles, scenario, self._runs(coefficients))
        response = scenario.plan.fee + totals.charges - replay.record.rerate(cycles, scenario).bill
        by_cycle = np.array([*totals, response])
        starts, counts = np.unique(cycles.owner, return_index=True, return_counts=True)[1:]
        by_run = np.add.reduceat(by_cycle, starts, axis=-1) / counts
        mean = by_run.mean(axis=1, keepdims=True)
        by_replicate = np.stack(
            [by_run[:, r::replicates].mean(axis=1) for r in range(replicates)], 1
        )
        scatter = by_replicate - by_replicate.mean(axis=1, keepdims=True)
        if draws == 1:
            return np.asarray((mean + scatter)[:, None])
        # A multiplier bootstrap, whose variance is that of the customer's mean.
        deviations = by_cycle.mean(axis=1, keepdims=True) - mean[..., cycles.owner]
        keys = [self.audience.keys[unit] for unit in self.units]
        noise = np.hstack([*map(self.effort.noise, keys, counts)])
        luck = np.add.reduceat(deviations * noise, starts, axis=-1)
        by_draw = by_run + luck / np.sqrt(np.maximum(counts * (counts - 1), 1))
        return np.asarray(by_draw[:, :, None] + scatter[:, None])
