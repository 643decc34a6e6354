"""Some customers' recorded cycles, replayed on any plan under each posterior draw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, Values, bounds_of, rows_of_runs, runs_in_step
from bayes_irl.policy.interface import Filtered, PolicyFamily, policy_at
from bayes_irl.policy.replay import Echo, Numbers, Recorded, habit_strength, invert, replay_day
from bayes_irl.pricing.scenario import Scenario, Tally, Totals
from bayes_irl.tariffs.bill import Bills
from bayes_irl.tariffs.terms import ROUNDING
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.daily import ADDED, PACK, DailyStates
from bayes_irl.usage.record import Record
from bayes_irl.usage.state import State

_CELLS = 2**14  # draws × days, or draws × cycles, in hand at once
_STEPS = ((5**0.5 - 1) / 2, 2**0.5 - 1)  # irrational, so that the draws cover an interval evenly


@dataclass(frozen=True)
class Replay:
    """`coefficients` are shaped (draws, customers, terms), and explain the record.

    held: what the terms read that is to keep its recorded value, though the plan would change it.
    columns: covariates to put in place of the recorded ones.
    keys: a seed for each customer, so that none depends on who else is there.

    Each draw has its own usage on the unknown days, and so its own quota left after them.
    """

    family: PolicyFamily
    usage: DailyStates
    coefficients: Floats
    held: frozenset[str]
    columns: Mapping[str, float]
    keys: list[list[int]]

    @cached_property
    def _filtered(self) -> Filtered:
        return self.family.filtered(self.usage, self.coefficients)

    @cached_property
    def record(self) -> Record:
        return Record.of(self.usage)

    @cached_property
    def _amounts(self) -> Floats:
        """Shaped (draws, days)."""
        record, count = self.record, len(self.coefficients)
        if not len(record.unknown):
            return np.broadcast_to(record.usage, (count, len(record.usage)))
        return record.completed(record.draws[np.arange(count) % len(record.draws)])

    @cached_property
    def _bought(self) -> Floats:
        return self.record.columns.get(PACK, np.zeros(len(self.record.usage)))

    @cached_property
    def _nearest(self) -> Places:
        """For each day of the record, the daily state that stands for it."""
        return self.record.source[self.record.nearest(self.record.source >= 0)]

    @cached_property
    def _state(self) -> State:
        usage, record, state = self.usage, self.record, self._filtered.states
        if len(record.usage) == len(usage):
            return state
        lived = Billing.as_lived(record, usage.price_list)
        terms, mornings = lived.terms.take(lived.spell), lived.mornings(self._amounts)
        needed = np.where(np.isinf(terms.price), self._amounts - self._bought, 0.0)
        state = replace(
            state.take(self._nearest),
            quota_left=np.maximum(mornings.quota_left, needed),
            days_left=record.days_left.astype(float),
            price=terms.price,
        )
        if usage.has_further_terms:
            state = state.with_terms(terms)
        return replace(state, overage=mornings.overage) if state.tiers else state

    @cached_property
    def _circumstances(self) -> State:
        """The recorded states, with what is to be held worked out from them."""
        family, state = self.family, self._state
        terms = [term for term in family.terms if term.column in self.held]
        held = {str(term.column): family.feature(term, state) for term in terms}
        return replace(state, held=held)

    @cached_property
    def numbers(self) -> Numbers:
        """Shaped (draws, days)."""
        record, draws, states = self.record, len(self.coefficients), self._state
        filtered = self._filtered
        lengths = zip(self.keys, np.bincount(record.customer), strict=True)
        offsets = np.hstack([np.random.default_rng(key).random((2, n)) for key, n in lengths])
        numbers = np.empty((len(Numbers._fields), draws, len(record.usage)))
        # The filter has the distribution function already, where the day's state is as recorded.
        seen = self.usage.days["quota_left"].to_numpy()[self._nearest]
        is_same = np.isclose(np.atleast_2d(states.quota_left), seen, rtol=ROUNDING, atol=0).all(
            axis=0
        )
        if states.tiers:
            is_same &= np.ptp(np.atleast_2d(np.asarray(states.overage)), axis=0) == 0
        is_same &= record.source >= 0

        def fill(days: Places) -> None:
            reached = None
            if filtered.distribution is not None and is_same[days[0]]:
                reached = filtered.distribution[:, record.source[days]]
            recorded = Recorded(
                states.take(days), self._amounts[:, days], self._bought[days], reached
            )
            steps = np.multiply.outer(_STEPS, np.arange(draws))[..., None]
            pack_place, usage_place = (offsets[:, None, days] + steps) % 1
            policy = policy_at(self.family, self.coefficients[:, record.customer[days]])
            numbers[..., days] = invert(policy, recorded, pack_place, usage_place)

        size = max(_CELLS // draws, 1)
        kinds = np.flatnonzero(is_same), np.flatnonzero(~is_same)
        in_threads(fill, [days[k : k + size] for days in kinds for k in range(0, len(days), size)])
        return Numbers(*numbers)

    def totals(
        self, billing: Billing, rows: Mask, scenario: Scenario, coefficients: Floats
    ) -> Totals:
        """Shaped (draws, `rows` of the billing), with these coefficients on the plan."""
        draws, numbers, circumstances = len(coefficients), self.numbers, self._circumstances
        size = max(min(_CELLS // int(rows.sum()), -(-draws // cores())), 1)

        def run(first: int) -> Floats:
            some = slice(first, first + size)
            recorded = circumstances.map(lambda values: values[some] if values.ndim > 1 else values)
            their_numbers = Numbers(*(values[some] for values in numbers))
            draw = _Draws(coefficients[some], their_numbers, recorded, self._amounts[some])
            usage = draw.amounts[:, billing.record.entries]
            # What rolls over follows from the usage, and steers it: a second round comes close.
            for _ in range(2 if scenario.plan.rollover else 1):
                totals, usage = self._walk(billing, np.flatnonzero(rows), scenario, draw, usage)
            return np.array(totals)

        return Totals(*np.concatenate(in_threads(run, range(0, draws, size)), axis=1))

    def _walk(
        self, billing: Billing, rows: Places, scenario: Scenario, draws: "_Draws", usage: Floats
    ) -> tuple[Totals, Floats]:
        """The totals, and the `usage` by day with that of these rows replayed."""
        record, margin = billing.record, billing.at_the_margin()
        order, steps = runs_in_step(bounds_of(record.cycles.held[rows]))
        entries, rows, origin = rows_of_runs(record.bounds, rows), rows[order], record.entries
        coefficients = draws.coefficients[:, record.cycles.customer[rows]]
        shape = coefficients.shape[:2]
        policy_of_first = lru_cache(1)(
            lambda going: policy_at(self.family, coefficients[:, :going])
        )
        tally = Tally(self.family.value_of_money(coefficients), scenario, shape)
        habits, echo = habit_strength(self.family, coefficients), Echo.none(shape)
        has_habit = habits.any() and "recent_usage" not in self.columns

        terms = margin.terms
        quota = terms.quota[None, margin.spells.cycle_bounds[rows]]
        if scenario.plan.rollover:
            quota = quota + margin.bills(usage).rolled_over[:, rows]
        state = State(quota, 0, 0.0, overage=0.0 if terms.tier_starts.size else None)
        state = state.with_terms(terms.take(0))
        prices_vary = any(
            (values != values[0]).any()
            for values in (terms.price, terms.tier_starts, terms.tier_prices)
        )
        added, days_left = record.columns.get(ADDED, np.zeros(len(origin))), record.days_left
        usage, packs = usage.copy(), np.zeros(usage.shape) + record.columns.get(PACK, 0.0)
        for step in steps:
            days, going = entries[step], len(step)
            policy, echo = policy_of_first(going), echo.of_first(going)
            places = origin[days]
            recorded = draws.circumstances.take(places)
            state = self._morning(state, recorded, added[days], days_left[days])
            if prices_vary:
                state = state.with_terms(terms.take(billing.spell[days]))
            if has_habit:
                recent = state.columns["recent_usage"]
                shift = np.maximum(echo.shift, -recent)
                state = state.with_columns({"recent_usage": recent + shift})
            amounts = draws.amounts[:, places]
            numbers = Numbers(*(values.take(places, axis=1) for values in draws.numbers))
            day = replay_day(policy, state, numbers, amounts)
            outlook = day.outlook()
            tally.add(day, outlook)
            if has_habit:
                tally.disregard(habits[:, :going] * shift * outlook.usage)
                echo = echo.after(day.usage - amounts, habits[:, :going], outlook.variance)
            usage[:, days], packs[:, days] = day.usage, day.taken.pack_size
            if billing.rounding is not None:
                day = replace(day, usage=day.usage * billing.rounding[days])
            state = day.next_state
        bills = Bills(*(values[:, rows] for values in billing.bills(usage, packs)))
        return Totals(*np.array(tally.realised(bills))[..., np.argsort(order)]), usage

    def _morning(self, state: State, recorded: State, added: Floats, days_left: Places) -> State:
        """From the state that yesterday left, for the cycles that are still going."""

        def going(values: Values) -> Values:
            return values if np.ndim(values) == 0 else np.asarray(values)[:, : len(added)]

        return replace(
            state,
            quota_left=np.maximum(going(state.quota_left) + added, 0.0),
            days_left=days_left,
            overage=None if state.overage is None else going(state.overage),
            columns={**recorded.columns, **self.columns},
            held=recorded.held,
        )


class _Draws(NamedTuple):
    """Some of a replay's draws, which are the first axis of whatever differs by draw."""

    coefficients: Floats  # on the new plan
    numbers: Numbers
    circumstances: State
    amounts: Floats
