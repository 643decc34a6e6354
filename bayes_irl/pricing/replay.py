"""Some customers' recorded cycles, replayed on any plan under each posterior draw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from bayes_irl.arrays import Floats, Places, Values, runs_in_step
from bayes_irl.policy.interface import (
    Filtered,
    MovingFamily,
    PolicyFamily,
    policy_at,
    recorded_states,
)
from bayes_irl.policy.replay import Echo, Numbers, Recorded, invert, replay_day
from bayes_irl.policy.terms import feature
from bayes_irl.pricing.record import Cycles, Record
from bayes_irl.pricing.scenario import CycleTerms, Scenario, Tally, Totals
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage.state import State

_CELLS = 2**14  # draws × days, or draws × cycles, in hand at once
_STEPS = ((5**0.5 - 1) / 2, 2**0.5 - 1)  # irrational, so that the draws cover an interval evenly


@dataclass(frozen=True)
class Replay:
    """`coefficients` are shaped (draws, customers, terms), and explain the record.

    held: what the terms read that is to keep its recorded value, though the plan would change it.
    columns: covariates to put in place of the recorded ones.
    keys: a seed for each customer, so that none depends on who else is there.
    """

    family: PolicyFamily
    record: Record
    coefficients: Floats
    held: frozenset[str]
    columns: Mapping[str, float]
    keys: list[list[int]]

    @cached_property
    def _filtered(self) -> Filtered | None:
        if isinstance(self.family, MovingFamily):
            return self.family.filtered(self.record.usage, self.coefficients)
        return None

    @cached_property
    def _state(self) -> State:
        if self._filtered:
            return self._filtered.states
        return recorded_states(self.family, self.record.usage, self.coefficients)

    @cached_property
    def _circumstances(self) -> State:
        """The recorded states, with what is to be held worked out from them."""
        family, state = self.family, self._state
        terms = [term for term in family.terms if term.column in self.held]
        held = {str(term.column): feature(term, state, family.quota_cap) for term in terms}
        return replace(state, held=held)

    @cached_property
    def numbers(self) -> Numbers:
        """Shaped (draws, days)."""
        usage, draws = self.record.usage, len(self.coefficients)
        lengths = zip(self.keys, np.diff(usage.customer_bounds), strict=True)
        offsets = np.hstack([np.random.default_rng(key).random((2, n)) for key, n in lengths])
        found = np.empty((len(Numbers._fields), draws, len(usage)))
        bought, states, filtered = usage.bought, self._state, self._filtered

        def fill(days: slice) -> None:
            reached = filtered.distribution[:, days] if filtered else None
            recorded = Recorded(states.take(days), self.record.amount[days], bought[days], reached)
            steps = np.multiply.outer(_STEPS, np.arange(draws))[..., None]
            pack_place, usage_place = (offsets[:, None, days] + steps) % 1
            policy = policy_at(self.family, self.coefficients[:, usage.customer[days]])
            found[..., days] = invert(policy, recorded, pack_place, usage_place)

        size = max(_CELLS // draws, 1)
        in_threads(fill, [slice(first, first + size) for first in range(0, len(usage), size)])
        return Numbers(*found)

    def totals(self, cycles: Cycles, scenario: Scenario, coefficients: Floats) -> Totals:
        """Shaped (draws, cycles), for customers who have these coefficients on the new plan."""
        draws, numbers, circumstances = len(coefficients), self.numbers, self._circumstances
        terms = self.record.terms_for(cycles, scenario)
        size = max(min(_CELLS // len(cycles), -(-draws // cores())), 1)

        def run(first: int) -> Floats:
            own = slice(first, first + size)
            own_numbers = Numbers(*(values[own] for values in numbers))
            recorded = circumstances.map(lambda values: values[own] if values.ndim > 1 else values)
            return self._walk(cycles, scenario, terms, coefficients[own], own_numbers, recorded)

        return Totals(*np.concatenate(in_threads(run, range(0, draws, size)), axis=1))

    def _walk(
        self,
        cycles: Cycles,
        scenario: Scenario,
        terms: CycleTerms,
        coefficients: Floats,
        numbers: Numbers,
        circumstances: State,
    ) -> Floats:
        order, steps = runs_in_step(cycles.bounds)
        own = coefficients[:, cycles.owner[order]]
        shape = (len(coefficients), len(order))
        policy_of_first = lru_cache(1)(lambda going: policy_at(self.family, own[:, :going]))
        tally = Tally(policy_of_first(len(order)).eta, scenario, shape, terms.quota_left[order])
        opening = replace(scenario.state, quota_left=terms.quota_left[None, order])
        state, echo = opening, Echo.none(shape)
        for entries in steps:
            going, rows = len(entries), cycles.row[entries]
            policy = policy_of_first(going)
            echo = echo.of_first(going)
            state = self._morning(state, circumstances.take(rows), cycles, entries)
            if scenario.history:
                priced = opening.at_price(terms.price[entries])
                state = replace(state, price=priced.price, tiers=priced.tiers)
            has_habit = np.any(policy.habit) and "recent_usage" not in self.columns
            if has_habit:
                recent = state.columns["recent_usage"]
                shift = np.maximum(echo.shift, -recent)
                state = state.with_columns({"recent_usage": recent + shift})
            recorded = self.record.amount[rows]
            day = replay_day(policy, state, Numbers(*(x[:, rows] for x in numbers)), recorded)
            outlook = day.outlook()
            tally.add(day, outlook, cycles.day[entries])
            if has_habit:
                tally.disregard(policy.habit * shift * outlook.usage)
                echo = echo.after(day.usage - recorded, policy.habit, outlook.variance)
            state = day.next_state
        return np.array(tally.realised(terms.fee[order]))[..., np.argsort(order)]

    def _morning(self, state: State, recorded: State, cycles: Cycles, entries: Places) -> State:
        """From the state that yesterday left, for the cycles that have these entries today."""

        def going(values: Values) -> Values:
            return values if np.ndim(values) == 0 else np.asarray(values)[:, : len(entries)]

        return replace(
            state,
            quota_left=np.maximum(going(state.quota_left) + cycles.added[entries], 0.0),
            days_left=cycles.days_left[entries],
            overage=None if state.overage is None else going(state.overage),
            columns={**recorded.columns, **self.columns},
            held=recorded.held,
        )
