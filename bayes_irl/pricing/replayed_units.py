"""The mean of each customer's replayed cycles, with the luck of having just those cycles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.replay import Replay
from bayes_irl.pricing.scenario import Scenario, Totals
from bayes_irl.tariffs.bill import Bills

_LOG_SUM = Totals._fields.index("log_sum")


@dataclass(frozen=True)
class ReplayedUnits:
    """Units of one customer each, in the record's order.

    `coefficients` are shaped (draws, units, terms), and explain the record. `money` is shaped
    (draws, units): the price of a unit of utility, or NaN.
    """

    cohort: Cohort
    effort: Effort
    units: Places
    coefficients: Floats
    money: Floats

    @cached_property
    def _replay(self) -> Replay:
        cohort = self.cohort
        assert cohort.fit
        return Replay(
            cohort.family,
            cohort.fit.usage.of_customers(cohort.replayed[self.units]),
            self._runs(self.coefficients),
            cohort.held,
            cohort.columns,
            [[self.effort.seed, cohort.keys[unit]] for unit in self.units],
        )

    @cached_property
    def _draws_taken(self) -> Places:
        """Shaped (runs, units), if the effort is thinned."""
        keys = (self.cohort.keys[unit] for unit in self.units)
        return np.column_stack([*map(self.effort.draws_taken, keys)])

    def _runs(self, coefficients: Floats) -> Floats:
        """One draw is replayed several times, to average over what the record leaves open."""
        if self.effort.runs:
            return np.take_along_axis(coefficients, self._draws_taken[..., None], axis=0)
        return coefficients.repeat(self.effort.replicates if len(coefficients) == 1 else 1, axis=0)

    def means(self, scenario: Scenario, coefficients: Floats) -> tuple[Floats, Floats]:
        """The `Totals` and then the response, shaped (fields, draws, replicates, units); and their
        luck, shaped (fields, cycles, units).

        The luck is each cycle's deviation from its customer's mean, scaled so that the squares add
        up to the variance of that mean, and 0 after their last. A point estimate has none.
        `coefficients` are those that the customers have on the scenario's plan.
        """
        replay, draws, replicates = self._replay, len(coefficients), self.effort.replicates
        billing, rows = scenario.billing(replay.record)
        if self.cohort.whole_cycles:
            rows = billing.record.whole_or_only()
        totals = replay.totals(billing, rows, scenario, self._runs(coefficients))
        by_cycle = _beside_rerating(totals, billing.rerated, rows, scenario.fee)
        owner = billing.record.cycles.customer[rows]
        starts, counts = np.unique(owner, return_index=True, return_counts=True)[1:]
        by_run = np.add.reduceat(by_cycle, starts, axis=-1) / counts
        mean = by_run.mean(axis=1, keepdims=True)
        by_replicate = np.stack(
            [by_run[:, r::replicates].mean(axis=1) for r in range(replicates)], 1
        )
        scatter = by_replicate - by_replicate.mean(axis=1, keepdims=True)
        if draws == 1:
            return np.asarray((mean + scatter)[:, None]), np.zeros((len(mean), 0, len(counts)))
        luck = np.zeros((len(mean), counts.max(), len(counts)))
        deviations = by_cycle.mean(axis=1) - mean[:, 0, owner]
        luck[:, np.arange(len(owner)) - starts[owner], owner] = deviations
        luck /= np.sqrt(np.maximum(counts * (counts - 1), 1))
        if self.effort.runs:
            by_run = self._under_all_draws(by_run)
        return np.asarray(by_run[:, :, None] + scatter[:, None]), luck

    def _under_all_draws(self, by_run: Floats) -> Floats:
        """From (fields, runs, units) to (fields, draws, units), for sums over many units.

        A unit has its mean under the draws that it did not take. Its deviations under the others
        are enlarged, so that each draw's has the expectation of a full replay.
        """
        fields, runs, units = by_run.shape
        draws, places = self.effort.draws, self._draws_taken[None]
        worth = np.ones((fields, draws, units))
        worth[_LOG_SUM] = np.nan_to_num(self.money, nan=1.0)  # it is summed as money
        values = by_run * np.take_along_axis(worth, places, axis=1)
        mean, deviations = values.mean(axis=1, keepdims=True), np.zeros(worth.shape)
        np.put_along_axis(deviations, places, values - mean, axis=1)
        return np.asarray((mean + deviations * (draws - 1) / (runs - 1)) / worth)


def _beside_rerating(totals: Totals, rerated: Bills, rows: Mask, fee: float) -> Floats:
    """The totals and then the response, shaped (fields, runs, rows).

    The runs may have only some of the draws of the unknown days. What re-rating misses by taking
    just those is put back, so that a customer's own plan gives their bill in the ledger.
    """
    taken = np.arange(len(totals.usage)) % len(rerated.usage)

    def missed(by_draw: Floats) -> Floats:
        return np.asarray(by_draw.mean(axis=0) - by_draw[taken].mean(axis=0))[rows]

    response = fee + totals.charges - rerated.total[taken][:, rows]
    if len(rerated.usage) > 1:
        totals = totals._replace(
            usage=totals.usage + missed(rerated.usage),
            overage=totals.overage + missed(rerated.overage),
            charges=totals.charges + missed(rerated.total),
        )
    return np.array([*totals, response])
