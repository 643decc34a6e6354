"""Some customers' coming cycles: what each would use and pay on any plan, had they held it all along."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.diagnostics.prediction import Prospect
from bayes_irl.policy.ahead import Days, Paths
from bayes_irl.pricing import model_form
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.future import Future, FutureTerms


class Totals(NamedTuple):
    """Shaped (draws, customers, cycles)."""

    usage: Floats
    bill: Floats


@dataclass(frozen=True, eq=False)
class ComingCycles:
    """`response` has a value for each draw, to put in place of everyone's fitted one.

    The plans that are `listed` today follow the price `history`.
    """

    cohort: Cohort
    effort: Effort
    prospect: Prospect
    future: Future
    response: Floats | None
    listed: tuple[Plan, ...]
    history: pd.DataFrame | None
    _days: dict[Plan, Days] = field(default_factory=dict)

    @cached_property
    def rows(self) -> Places:
        """Shaped (customers, cycles): those of the future. One who has fewer repeats their last."""
        record, turns = self.future.record, np.arange(self.future.turn.max() + 1)
        firsts = np.flatnonzero(self.future.turn == 0)
        return np.asarray(np.minimum(firsts[:, None] + turns, record.last_rows[:, None]))

    @cached_property
    def is_there(self) -> Mask:
        return np.asarray(self.future.turn[self.rows] == np.arange(self.rows.shape[1]))

    def history_of(self, plan: Plan) -> pd.DataFrame | None:
        if self.history is None or plan not in self.listed:
            return None
        return self.history if (self.history["plan"] == plan.name).any() else None

    def totals(self, plan: Plan, used_on: Plan | None = None) -> Totals:
        """With the usage that they would have on another plan, if one is given."""
        bills = self._terms(plan).bills(*self._days_on(used_on or plan))
        shape = self.prospect.count, *self.rows.shape
        by_cycle = (own[:, self.rows] * self.is_there for own in (bills.usage, bills.total))
        return Totals(*(np.broadcast_to(values, shape) for values in by_cycle))

    def forget(self) -> None:
        """Of the days on other plans than today's, to bound the memory."""
        for key in self._days.keys() - set(map(self._key, self.listed)):
            del self._days[key]

    def _terms(self, plan: Plan) -> FutureTerms:
        return self.future.on(plan, self.history_of(plan))

    def _key(self, plan: Plan) -> Plan:
        """The same for plans on which usage is the same."""
        if self.history_of(plan) is not None:
            return plan
        return replace(plan, name="any", fee=plan.fee if plan.minimum else 0)

    def _days_on(self, plan: Plan) -> Days:
        if self.cohort.is_idle[self._places[0]]:
            return Days(self.future.record.usage[None], None)
        if (key := self._key(plan)) not in self._days:
            coefficients = self._coefficients
            if self.response is None:
                units = self.cohort.unit[self._places]
                coefficients = model_form.on_plan(self.cohort, coefficients, units, plan)
            by_path = coefficients.repeat(self.prospect.count // len(coefficients), axis=0)
            self._days[key] = self._paths.on(self._terms(plan), by_path)
        return self._days[key]

    @cached_property
    def _places(self) -> Places:
        return self.cohort.customers.index.get_indexer(self.future.record.ids)

    @cached_property
    def _coefficients(self) -> Floats:
        family = self.cohort.family
        draws = Batch.of(self.cohort, self.effort, self.cohort.unit[self._places]).coefficients
        if self.response is None:
            return draws
        draws = family.with_eta(draws.repeat(self.prospect.count // len(draws), axis=0), 0.0)
        draws[..., family.names.index(family.response[0])] = self.response[:, None]
        return draws

    @cached_property
    def _paths(self) -> Paths:
        past = self.future.past.of_customers(self.cohort.rows[self._places])
        return self.prospect.paths(self.future, past, self._coefficients)
