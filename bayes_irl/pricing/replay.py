"""Some customers' recorded cycles, replayed on any plan under each posterior draw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, Values, bounds_of, rows_of_runs, runs_in_step
from bayes_irl.policy.interface import Filtered, PolicyFamily, policy_at
from bayes_irl.policy.replay import Echo, Numbers, Recorded, habit_strength, invert, replay_day
from bayes_irl.pricing.bill_memory import BillMemory
from bayes_irl.pricing.scenario import Scenario, Tally, Totals
from bayes_irl.tariffs.bill import Bills
from bayes_irl.tariffs.terms import ROUNDING
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.daily import ADDED, PACK, DailyStates
from bayes_irl.usage.record import Record
from bayes_irl.usage.state import QUOTA, State, cycle_columns, spend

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
        return state if state.overage is None else replace(state, overage=mornings.overage)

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
        if states.overage is not None:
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
        waves = self._waves(billing.record, np.flatnonzero(rows))
        size = max(min(_CELLS // len(waves[0]), -(-draws // cores())), 1)

        def run(first: int) -> Floats:
            some = slice(first, first + size)
            recorded = circumstances.map(lambda values: values[some] if values.ndim > 1 else values)
            their_numbers = Numbers(*(values[some] for values in numbers))
            draw = _Draws(coefficients[some], their_numbers, recorded, self._amounts[some])
            usage = draw.amounts[:, billing.record.entries]
            shifts: dict[str, Floats] = {}
            # What rolls over follows from the usage, and steers it: a second round comes close.
            # The same goes for the bills before the record.
            for _ in range(2 if scenario.plan.rollover or self.family.had_earlier_bills else 1):
                totals, usage, shifts = self._walk(billing, waves, scenario, draw, usage, shifts)
            return np.array(totals)

        return Totals(*np.concatenate(in_threads(run, range(0, draws, size)), axis=1))

    def _waves(self, record: Record, rows: Places) -> list[Places]:
        """Rows that can be replayed together, longest first. A cycle that depends on the last bill
        has to wait for it."""
        turn = np.zeros(len(rows), np.int64)
        if self.family.remembers_bills:
            owner = record.cycles.customer[rows]
            turn = np.arange(len(rows)) - np.searchsorted(owner, owner)
        waves = [rows[turn == k] for k in range(turn.max() + 1)]
        return [wave[np.argsort(-record.cycles.held[wave], kind="stable")] for wave in waves]

    def _walk(
        self,
        billing: Billing,
        waves: list[Places],
        scenario: Scenario,
        draws: "_Draws",
        usage: Floats,
        shifts: dict[str, Floats],
    ) -> tuple[Totals, Floats, dict[str, Floats]]:
        """The totals in the record's order, and the `usage` by day with these rows' replayed.

        `shifts` are from the recorded memory of bills, for each customer's first cycle. Those that
        are returned are their means over the later ones.
        """
        record, margin = billing.record, billing.at_the_margin()
        quota = margin.terms.quota[None, margin.spells.cycle_bounds[:-1]]
        if scenario.plan.rollover:
            quota = quota + margin.bills(usage).rolled_over
        days = _Days(usage.copy(), np.zeros(usage.shape) + record.columns.get(PACK, 0.0))
        memory, tallies = BillMemory((len(usage), len(record.ids)), shifts), []
        for rows in waves:
            owner = record.cycles.customer[rows]
            last_terms = margin.terms.take(margin.spells.cycle_bounds[rows + 1] - 1)
            recorded = draws.circumstances.take(record.entries[record.bounds[rows]]).columns
            length = record.days_left[record.bounds[rows]]
            columns = cycle_columns(last_terms.quota, length, [scenario.plan], 0)
            columns |= memory.recall(owner, recorded)
            start = State(quota[:, rows], 0, 0.0, columns=columns)
            tally, overage = self._wave(margin, rows, scenario, draws, start, days)
            tallies.append(tally)
            ended = start.with_terms(last_terms).with_columns({**recorded, **columns})
            memory.keep(owner, self.family.after_bill(ended, overage))
        bills = billing.bills(*days)
        totals = [
            tally.realised(Bills(*(values[:, rows] for values in bills)))
            for tally, rows in zip(tallies, waves, strict=True)
        ]
        order = np.argsort(np.concatenate(waves))
        shifts = memory.mean_shifts if self.family.had_earlier_bills else {}
        return Totals(*np.concatenate(totals, axis=-1)[..., order]), days.usage, shifts

    def _wave(
        self,
        billing: Billing,
        rows: Places,
        scenario: Scenario,
        draws: "_Draws",
        start: State,
        replayed: "_Days",
    ) -> tuple[Tally, Floats]:
        """Fill in these rows' days. Their overage, as the policy met it, is shaped like `start`."""
        record, terms = billing.record, billing.terms
        _, steps = runs_in_step(bounds_of(record.cycles.held[rows]))
        entries, origin = rows_of_runs(record.bounds, rows), record.entries
        coefficients = draws.coefficients[:, record.cycles.customer[rows]]
        shape = coefficients.shape[:2]
        policy_of_first = lru_cache(1)(
            lambda going: policy_at(self.family, coefficients[:, :going])
        )
        tally = Tally(self.family.value_of_money(coefficients), scenario, shape)
        habits, echo = habit_strength(self.family, coefficients), Echo.none(shape)
        has_habit = habits.any() and "recent_usage" not in self.columns

        counts_overage = terms.tier_starts.size or QUOTA in self.family.columns
        state = replace(start, overage=0.0 if counts_overage else None)
        state, overage = state.with_terms(terms.take(0)), np.zeros(shape)
        prices_vary = any(
            (values != values[0]).any()
            for values in (terms.price, terms.tier_starts, terms.tier_prices)
        )
        added, days_left = record.columns.get(ADDED, np.zeros(len(origin))), record.days_left
        for step in steps:
            days, going = entries[step], len(step)
            policy, echo = policy_of_first(going), echo.of_first(going)
            places = origin[days]
            recorded = draws.circumstances.take(places).with_columns(
                {name: _of_first(values, going) for name, values in start.columns.items()}
            )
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
            replayed.usage[:, days], replayed.packs[:, days] = day.usage, day.taken.pack_size
            if billing.rounding is not None:
                day = replace(day, usage=day.usage * billing.rounding[days])
            overage[:, :going] += spend(day.usage, day.taken.quota_left)
            state = day.next_state
        return tally, overage

    def _morning(self, state: State, recorded: State, added: Floats, days_left: Places) -> State:
        """From the state that yesterday left, for the cycles that are still going."""
        going = partial(_of_first, count=len(added))
        return replace(
            state,
            quota_left=np.maximum(going(state.quota_left) + added, 0.0),
            days_left=days_left,
            overage=None if state.overage is None else going(state.overage),
            columns={**recorded.columns, **self.columns},
            held=recorded.held,
        )


def _of_first(values: Values, count: int) -> Values:
    """Of the first cycles along the last axis, if there is one."""
    return values if np.ndim(values) == 0 else np.asarray(values)[..., :count]


class _Days(NamedTuple):
    """Shaped (draws, days)."""

    usage: Floats
    packs: Floats


class _Draws(NamedTuple):
    """Some of a replay's draws, which are the first axis of whatever differs by draw."""

    coefficients: Floats  # on the new plan
    numbers: Numbers
    circumstances: State
    amounts: Floats
