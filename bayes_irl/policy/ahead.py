"""Future cycles day by day, on any terms, with the same luck on all of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, Values
from bayes_irl.policy.interface import PolicyFamily, policy_at
from bayes_irl.tariffs.traits import only_charges
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage import habit
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.daily import WEEKDAY, is_weekend, weekday_of
from bayes_irl.usage.future import Future, FutureTerms
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import QUOTA, State, cycle_columns, spend

_AT_ONCE = 2**14  # cycles
_WILDEST = 1e9  # times what a cycle wants, past which its free days are of no use
_LATE_DIGITS = 2**20  # those of a day's number choose any pack, and leave its usage alone
_NEAR = 3  # mean days: with more quota left, one who does not look ahead is as if free


class Days(NamedTuple):
    """Shaped (paths, days)."""

    usage: Floats
    packs: Floats | None


class _Cells(NamedTuple):
    """Cycles to simulate, with the most days first: each is a row of the future on one path."""

    path: Places
    row: Places
    first: Places  # the day of the future from which it is simulated
    days: Places
    quota_left: Floats  # on that day
    coefficients: Floats

    def take(self, some: slice) -> "_Cells":
        return _Cells(*(values[some] for values in self))


@dataclass(frozen=True, eq=False)
class Paths:
    """The luck of some customers' future. Arrays have the paths first.

    numbers: uniform, by day.
    wanted: by day, what would be used if it were free; None if the policy has no level.
    is_awake: by day, False while a customer who has stopped stays so.
    memory: by customer, the columns that their record leaves.

    Only a cycle's total is taken from `wanted`: the policy deals it out to the days, and responds.
    That total has all the luck that lasts, so the days leave no memory of their surprises.
    """

    family: PolicyFamily
    future: Future
    coefficients: Floats  # shaped (paths, customers, names)
    numbers: Floats
    wanted: Floats | None
    is_awake: Mask
    memory: Mapping[str, Floats]

    def on(self, terms: FutureTerms, coefficients: Floats | None = None) -> Days:
        """With any other `coefficients` for the response."""
        coefficients = self.coefficients if coefficients is None else coefficients
        record, plans, margin = self.future.record, terms.price_list.plans, terms.margin
        usage = np.zeros(self.numbers.shape) if self.wanted is None else self.wanted.copy()
        days = Days(usage, np.zeros(usage.shape) if margin.terms.pack_sizes.size else None)
        last_terms = margin.terms.take(margin.spells.cycle_bounds[1:] - 1)
        quota = np.tile(margin.terms.quota[margin.spells.cycle_bounds[:-1]], (len(usage), 1))
        is_plain = np.array([*map(only_charges, plans)])[terms.plan[record.bounds[:-1]]]
        owner = record.cycles.customer
        is_reached, acts_ahead = np.ones((2, *quota.shape), bool)
        rolls_over, added = margin.terms.rollover.any(), terms.added(len(usage))
        if self.wanted is not None:
            share, is_early = (own[:, owner] for own in self.family.reach(coefficients))
            with np.errstate(invalid="ignore"):  # no share of no quota is ever reached
                is_reached = ~is_plain | (self._totals > share * quota)
            acts_ahead = is_early | ~is_plain | (added is not None)
            is_reached &= self._deal_out(is_reached, usage)

        memory = {name: np.tile(own, (len(usage), 1)) for name, own in self.memory.items()}
        waves = self.future.turn * (rolls_over or self.family.remembers_bills)
        for wave in range(waves.max() + 1):
            opening = quota + margin.bills(*days, added).rolled_over if rolls_over else quota
            chosen = is_reached & (waves == wave)
            cells = self._cells(chosen, acts_ahead, opening, coefficients, margin, usage)
            overage = self._simulate(cells, terms, memory, days)
            if self.family.remembers_bills:
                at = cells.path, owner[cells.row]
                ended = _opening_state(terms, cells.row, 0.0).with_terms(last_terms.take(cells.row))
                ended = ended.with_columns({name: own[at] for name, own in memory.items()})
                for name, values in self.family.after_bill(ended, overage).items():
                    memory[name][at] = values
        packs = None if days.packs is None else days.packs * self.is_awake
        return Days(usage * self.is_awake, packs)

    @cached_property
    def _totals(self) -> Floats:
        """What each cycle wants."""
        return np.zeros(1) if self.wanted is None else self.future.record.sums(self.wanted)

    @cached_property
    def _free(self) -> Floats:
        """What each day's number gives at no price, once that is known; until then NaN."""
        return np.full(self.numbers.shape, np.nan)

    @cached_property
    def _ratios(self) -> Floats:
        """Of what each cycle wants to the sum of those, once known; or 0, as if all were idle."""
        return np.full(self._totals.shape, np.nan)

    def _deal_out(self, chosen: Mask, usage: Floats) -> Mask:
        """Give these cycles uneven days, with the same totals. It returns which have such days."""
        record = self.future.record
        paths, rows = np.nonzero(chosen & np.isnan(self._ratios))
        size = max(_AT_ONCE * 4 // int(record.cycles.held.max()), 1)

        def fill(first: int) -> None:
            path, row = paths[first : first + size, None], rows[first : first + size, None]
            step = np.arange(record.cycles.held[row].max())
            days = record.bounds[row] + np.minimum(step, record.cycles.held[row] - 1)
            columns = {name: own[days] for name, own in self._columns.items()}
            state = State(np.inf, self._days_left[days], 0.0, columns=columns)
            policy = policy_at(self.family, self.coefficients[path, record.cycles.customer[row]])
            self._free[path, days] = free = policy.day(state, self.numbers[path, days]).usage
            total = free.sum(axis=1, keepdims=True, where=step < record.cycles.held[row])
            wanted = self._totals[path, row]
            is_sound = (total > wanted / _WILDEST) & (total < wanted * _WILDEST)
            self._ratios[path, row] = wanted / np.where(is_sound, total, np.inf)

        in_threads(fill, range(0, len(rows), size))
        has_days = chosen & (self._ratios > 0)
        np.multiply(
            self._free, record.by_day(self._ratios), out=usage, where=record.by_day(has_days)
        )
        return np.asarray(has_days)

    @cached_property
    def _days_left(self) -> Places:
        return self.future.record.days_left

    def _cells(
        self,
        chosen: Mask,
        acts_ahead: Mask,
        quota: Floats,
        coefficients: Floats,
        margin: Billing,
        usage: Floats,
    ) -> _Cells:
        """From the first day on which the `quota` could change the `usage` that is wanted."""
        record = self.future.record
        path, row = np.nonzero(chosen)
        coefficients = coefficients[path, record.cycles.customer[row]]
        first, held, left = record.bounds[row], record.cycles.held[row], quota[path, row]
        days = held.copy()
        if self.wanted is not None:
            coefficients = self.family.scaled(coefficients, self._ratios[path, row])
            billed = usage if margin.rounding is None else usage * margin.rounding
            near = _NEAR * self._totals[path, row] / held
            waiting = np.flatnonzero(~acts_ahead[path, row])
            while len(waiting):
                after = left[waiting] - billed[path[waiting], first[waiting]]
                is_far = (after > near[waiting]) & (days[waiting] > 1)
                waiting = waiting[is_far]
                left[waiting] = after[is_far]
                first[waiting] += 1
                days[waiting] -= 1
        order = np.argsort(-days, kind="stable")
        return _Cells(*(own[order] for own in (path, row, first, days, left, coefficients)))

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        """By day, those that the policy reads."""
        record = self.future.record
        dates = record.dates(record.time)
        calendar = {WEEKDAY: weekday_of(dates), "weekend": is_weekend(dates)}
        read = {name: values for name, values in calendar.items() if name in self.family.columns}
        return read | self.future.covariates

    def _simulate(
        self, cells: _Cells, terms: FutureTerms, memory: Mapping[str, Floats], into: Days
    ) -> Floats:
        """Fill in their days. It returns their overage."""
        count, added = len(cells.row), terms.added(len(self.numbers))
        added = None if added is None else np.broadcast_to(added, self.numbers.shape)
        size = max(min(_AT_ONCE, -(-count // cores())), _AT_ONCE // 8)

        def run(first: int) -> Floats:
            some = cells.take(slice(first, first + size))
            at = some.path, self.future.record.cycles.customer[some.row]
            state = _opening_state(terms, some.row, some.quota_left)
            state = state.with_columns({name: own[at] for name, own in memory.items()})
            return self._walk(some, terms, state, added, into)

        return np.concatenate([np.zeros(0), *in_threads(run, range(0, count, size))])

    def _walk(
        self, cells: _Cells, terms: FutureTerms, state: State, added: Floats | None, into: Days
    ) -> Floats:
        margin, held, firsts = terms.margin, cells.days, cells.first
        policy_of = lru_cache(1)(lambda count: policy_at(self.family, cells.coefficients[:count]))
        days_left, overage = self._days_left[firsts], np.zeros(len(held))
        if margin.terms.tier_starts.size or QUOTA in self.family.columns:
            state = replace(state, overage=np.zeros(len(held)))
        habits = None
        if "recent_usage" in state.columns:
            recent, usual = (state.columns[name] for name in habit.COLUMNS)
            habits = Habit.settled(recent, usual, 2 * np.maximum(recent, usual))
        for step in range(held[0]):
            going = int(np.searchsorted(-held, -step))
            at = cells.path[:going], firsts[:going] + step
            state = _of_first(state, going)
            if added is not None:
                state = replace(state, quota_left=np.maximum(state.quota_left + added[at], 0.0))
            state = replace(state, days_left=days_left[:going] - step)
            state = state.with_terms(margin.terms.take(margin.spell[at[1]]))
            state = state.with_columns({name: own[at[1]] for name, own in self._columns.items()})
            if habits:
                habits = habits.of_first(going)
                state = state.with_columns(habits.columns)
            numbers = self.numbers[at]
            day = policy_of(going).day(state, numbers, numbers * _LATE_DIGITS % 1)
            into.usage[at] = day.usage
            if into.packs is not None:
                into.packs[at] = day.taken.pack_size
            if habits:
                habits = habits.after(day.usage)
            if margin.rounding is not None:
                day = replace(day, usage=day.usage * margin.rounding[at[1]])
            overage[:going] += spend(day.usage, day.taken.quota_left)
            state = replace(day, memory={}).next_state
        return overage


def _of_first(state: State, count: int) -> State:
    return state.map(lambda values: values[:count] if values.ndim else values)


def _opening_state(terms: FutureTerms, rows: Places, quota_left: Values) -> State:
    record, margin = terms.future.record, terms.margin
    firsts = record.bounds[rows]
    quota = margin.terms.quota[margin.spell[firsts]]
    length = (record.cycles.length - record.cycles.first)[rows]
    columns = cycle_columns(quota, length, terms.price_list.plans, terms.plan[firsts])
    return State(quota_left, length, 0.0, columns=columns)
