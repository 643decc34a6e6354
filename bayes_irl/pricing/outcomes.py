"""Expected outcomes of a cycle over posterior draws: by replay, or else by fresh simulation."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.pricing import model_form
from bayes_irl.pricing.coefficients import draw_coefficients
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.replayed_units import ReplayedUnits
from bayes_irl.pricing.rerating import Rerating
from bayes_irl.pricing.scenario import Scenario, Totals
from bayes_irl.pricing.simulation import Simulation

_LEAST_ETA = 0.1  # of its mean


class Outcomes(NamedTuple):
    """The `Totals` of a cycle and the `response`, each shaped (draws, replicates, units)."""

    usage: Floats
    overage: Floats
    charges: Floats
    packs: Floats
    run_out: Floats
    run_out_days: Floats
    reward: Floats
    log_sum: Floats
    response: Floats  # the bill less the re-rated one; NaN without a record


@dataclass(frozen=True)
class Batch:
    """Some units and their coefficients, shaped (draws, units, terms), ready to be simulated."""

    cohort: Cohort
    effort: Effort
    units: Places
    coefficients: Floats

    @classmethod
    def of(cls, cohort: Cohort, effort: Effort, units: Places) -> "Batch":
        coefficients = draw_coefficients(cohort, units, effort.draws, effort.seed)
        return cls(cohort, effort, units, model_form.everywhere(cohort, coefficients))

    @property
    def value_of_money(self) -> Floats:
        """Shaped (draws, units)."""
        return self.cohort.family.value_of_money(self.coefficients)

    @property
    def money(self) -> Floats:
        """The price of a unit of value, as 1/η; NaN for a unit that credibly has none."""
        # Winsorised at 2.5%, so that 1/η has a mean. Hazen's quantile suits stratified draws.
        least = np.quantile(self.value_of_money, 0.025, axis=0, method="hazen")
        value, credible = (
            np.maximum(self.value_of_money, least),
            refusals.is_priced(self.cohort, least),
        )
        # One draw next to zero would otherwise decide the mean over all customers.
        return 1 / np.where(credible, np.maximum(value, _LEAST_ETA * value.mean(axis=0)), np.nan)

    @cached_property
    def _recorded(self) -> Places:
        """The places in this batch of the units that are replayed, in the record's order."""
        rows = self.cohort.replayed[self.units]
        return np.argsort(rows, kind="stable")[(rows < 0).sum() :]

    @cached_property
    def _replayed(self) -> ReplayedUnits:
        units, coefficients = self.units[self._recorded], self.coefficients[:, self._recorded]
        money = self.money[:, self._recorded]
        return ReplayedUnits(self.cohort, self.effort, units, coefficients, money)

    @property
    def simulation(self) -> Simulation:
        return Simulation(self.cohort, self.effort)

    def resampled(
        self, scenario: Scenario, instead: Floats | None = None, repeats: int = 1
    ) -> Outcomes:
        """With the luck drawn, by a multiplier bootstrap, `repeats` times for each draw in turn.

        That suits what is not linear in the outcomes, such as who takes an offer.
        """
        outcomes, luck = map(np.array, self.outcomes(scenario, instead))
        outcomes = outcomes.repeat(repeats, axis=1)
        count, cycles = outcomes.shape[1], luck.shape[1]
        for at in self._recorded.tolist() if cycles else ():
            multipliers = self.effort.multipliers(self.cohort.keys[self.units[at]], cycles, count)
            outcomes[..., at] += (luck[..., at] @ multipliers.T)[..., None]
        return Outcomes(*outcomes)

    def outcomes(
        self, scenario: Scenario, instead: Floats | None = None
    ) -> tuple[Outcomes, Outcomes]:
        """By draw; and the luck of the recorded cycles, which is shaped (cycles, units).

        `instead` are coefficients to have on the plan, other than those behind the record.
        """
        coefficients = instead
        if coefficients is None:
            coefficients = model_form.on_plan(
                self.cohort, self.coefficients, self.units, scenario.plan
            )
        shape = (len(coefficients), self.effort.replicates, len(self.units))
        by_draw = np.full((len(Outcomes._fields), *shape), np.nan)
        is_idle = self.cohort.is_idle[self.cohort.members[self.units]]
        if is_idle.any():
            by_draw[..., is_idle] = self._without_usage(scenario, np.flatnonzero(is_idle))[
                :, :, None
            ]
        fresh = np.flatnonzero((self.cohort.replayed[self.units] < 0) & ~is_idle)
        if len(fresh):
            totals = self.simulation.totals(coefficients[:, fresh], self.units[fresh], scenario)
            by_draw[: len(Totals._fields), :, :, fresh] = totals
        luck = np.zeros((len(by_draw), 0, len(self.units)))
        if len(self._recorded):
            means, replayed = self._replayed.means(scenario, coefficients[:, self._recorded])
            luck = np.zeros((*replayed.shape[:2], len(self.units)))
            by_draw[..., self._recorded], luck[..., self._recorded] = means, replayed
        return Outcomes(*by_draw), Outcomes(*luck)

    def _without_usage(self, scenario: Scenario, places: Places) -> Floats:
        """Those who use nothing just pay their bills. Shaped (fields, draws, these units)."""
        assert self.cohort.fit
        ids = self.cohort.customers_of(self.units[places]).index
        rerated = Rerating.of_customers(self.cohort.fit.usage, ids, [scenario])
        charges = np.nan_to_num(rerated.bill[:, 0] - scenario.fee)
        value = -self.value_of_money[:, places] * charges
        usage, overage, run_out, days = np.nan_to_num(
            [rerated.usage, rerated.overage, rerated.run_out, rerated.run_out_days]
        )[..., 0]
        idle = Outcomes(usage, overage, charges, 0 * usage, run_out, days, value, value, 0 * usage)
        return np.array(np.broadcast_arrays(*idle))
