"""Some customers' coming cycles: what each would use and pay on any plan, if they kept to it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.choice.history import History
from bayes_irl.choice.moves import WINDOWS
from bayes_irl.choice.quotes import Quote, Quoter, Timeline
from bayes_irl.diagnostics.prediction import Prospect
from bayes_irl.inference.choices import CYCLES
from bayes_irl.policy.ahead import Days, Paths
from bayes_irl.pricing import model_form
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.future import Future, FutureTerms

BEFORE = max(WINDOWS)  # cycles on record that bear on a choice


class Totals(NamedTuple):
    """Shaped (draws, customers, cycles)."""

    usage: Floats
    bill: Floats


@dataclass(frozen=True, eq=False)
class ComingCycles:
    """`response` has a value for each draw, to put in place of everyone's fitted one.

    The plans that are `listed` today follow the history of `prices`.
    """

    cohort: Cohort
    effort: Effort
    prospect: Prospect
    future: Future
    listed: tuple[Plan, ...]
    prices: pd.DataFrame | None
    response: Floats | None
    _days: dict[Plan, Days] = field(default_factory=dict)
    _totals: dict[tuple[Plan, Plan], Totals] = field(default_factory=dict)
    _quotes: dict[tuple[Plan, Plan], Quote] = field(default_factory=dict)

    @cached_property
    def rows(self) -> Places:
        """Shaped (customers, cycles): those of the future. One who has fewer repeats their last."""
        record, turns = self.future.record, np.arange(self.future.turn.max() + 1)
        firsts = np.flatnonzero(self.future.turn == 0)
        return np.asarray(np.minimum(firsts[:, None] + turns, record.last_rows[:, None]))

    @cached_property
    def is_there(self) -> Mask:
        return np.asarray(self.future.turn[self.rows] == np.arange(self.rows.shape[1]))

    @cached_property
    def starts(self) -> Places:
        """Shaped (customers, cycles)."""
        return self.future.record.cycles.start[self.rows]

    @cached_property
    def history(self) -> History:
        return History.of(self.future.past, self.future.record.ids, CYCLES)

    @cached_property
    def recent(self) -> History:
        return self.history.last(BEFORE)

    @cached_property
    def timeline(self) -> Timeline:
        """The recent cycles, and then the coming ones."""
        record, rows = self.future.record, self.rows
        share = (record.cycles.held / record.cycles.length)[rows] * self.is_there
        coming = Timeline(record.dates(self.starts), record.cycles.length[rows], share)
        return self.recent.timeline.then(coming)

    def _prices_of(self, plan: Plan) -> pd.DataFrame | None:
        if self.prices is None or plan not in self.listed:
            return None
        return self.prices if (self.prices["plan"] == plan.name).any() else None

    def totals(self, plan: Plan, used_on: Plan | None = None) -> Totals:
        """With the usage that they would have on another plan, if one is given."""
        pair = plan, used_on or plan
        if pair not in self._totals:
            bills = self._terms(plan).bills(*self._days_on(pair[1]))
            shape = self.prospect.count, *self.rows.shape
            by_cycle = (own[:, self.rows] * self.is_there for own in (bills.usage, bills.total))
            self._totals[pair] = Totals(*(np.broadcast_to(values, shape) for values in by_cycle))
        return self._totals[pair]

    def quote(self, plan: Plan, used_on: Plan) -> Quote:
        """Along the `timeline`, for the usage that they would have on another plan."""
        if (plan, used_on) not in self._quotes:
            quoter = Quoter.of(plan, self._prices_of(plan), self.timeline)
            self._quotes[plan, used_on] = quoter.quote(self.full_usage(used_on))
        return self._quotes[plan, used_on]

    def full_usage(self, plan: Plan) -> Floats:
        """Of whole cycles along the `timeline`, with the coming ones on this plan."""
        coming, share = self.totals(plan).usage, self.timeline.weight[:, BEFORE:]
        before = np.broadcast_to(self.recent.full_usage, (*coming.shape[:-1], BEFORE))
        return np.concatenate([before, coming / np.where(share > 0, share, 1.0)], axis=-1)

    def forget(self, but: set[Plan]) -> None:
        for key in self._days.keys() - set(map(self._key, but)):
            del self._days[key]
        for kept in (self._totals, self._quotes):
            for pair in [pair for pair in kept if not set(pair) <= but]:
                del kept[pair]

    def _terms(self, plan: Plan) -> FutureTerms:
        return self.future.on(plan, self._prices_of(plan))

    def _key(self, plan: Plan) -> Plan:
        """The same for plans on which usage is the same."""
        if self._prices_of(plan) is not None:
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
