"""Future cycles day by day, on any terms, with the same luck on all of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, Values
from bayes_irl.policy.interface import PolicyFamily, policy_at
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import only_charges
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage import habit
from bayes_irl.usage.daily import WEEKDAY, is_weekend, weekday_of
from bayes_irl.usage.future import Future, FutureTerms
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import QUOTA, State, cycle_columns, spend

_FREE = Plan("free", 0, np.inf, 0)
_AT_ONCE = 2**14  # cycles


class Days(NamedTuple):
    """Shaped (paths, days)."""

    usage: Floats
    packs: Floats | None


class _Cells(NamedTuple):
    """Cycles to simulate, longest first: each is a row of the future on one path."""

    path: Places
    row: Places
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
        reach = self.family.reach(coefficients)[:, record.cycles.customer]
        with np.errstate(invalid="ignore"):  # no share of no quota is ever reached
            is_reached = ~is_plain | (self._totals > reach * quota)
        is_reached |= self.wanted is None

        memory = {name: np.tile(own, (len(usage), 1)) for name, own in self.memory.items()}
        rolls_over, added = margin.terms.rollover.any(), terms.added(len(usage))
        waves = self.future.turn * (rolls_over or self.family.remembers_bills)
        for wave in range(waves.max() + 1):
            opening = quota + margin.bills(*days, added).rolled_over if rolls_over else quota
            cells = self._cells(is_reached & (waves == wave), coefficients)
            overage = self._simulate(self._at_their_level(cells), terms, opening, memory, days)
            if self.family.remembers_bills:
                at = cells.path, record.cycles.customer[cells.row]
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
    def _free_totals(self) -> Floats:
        """What each cycle's numbers give at no price, once that is known."""
        return np.full(self._totals.shape, np.nan)

    def _cells(self, chosen: Mask, coefficients: Floats) -> _Cells:
        cycles = self.future.record.cycles
        path, row = np.nonzero(chosen)
        order = np.argsort(-cycles.held[row], kind="stable")
        path, row = path[order], row[order]
        return _Cells(path, row, coefficients[path, cycles.customer[row]])

    def _at_their_level(self, cells: _Cells) -> _Cells:
        """Scaled to what they want. One whose days are all idle keeps its even days instead."""
        if self.wanted is None:
            return cells
        is_new = np.isnan(self._free_totals[cells.path, cells.row])
        if is_new.any():
            new = _Cells(*(values[is_new] for values in cells))
            free, unlimited = Days(np.zeros(self.numbers.shape), None), np.inf + self._totals
            self._simulate(new, self.future.on(_FREE), unlimited, {}, free)
            totals = self.future.record.sums(free.usage)
            self._free_totals[new.path, new.row] = totals[new.path, new.row]
        wanted, free_totals = (
            own[cells.path, cells.row] for own in (self._totals, self._free_totals)
        )
        ratio = np.divide(wanted, free_totals, out=np.ones(len(wanted)), where=free_totals > 0)
        return cells._replace(
            coefficients=self.family.scaled(cells.coefficients, ratio.clip(1e-12))
        )

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        """By day, those that the policy reads."""
        record = self.future.record
        dates = record.dates(record.time)
        calendar = {WEEKDAY: weekday_of(dates), "weekend": is_weekend(dates)}
        read = {name: values for name, values in calendar.items() if name in self.family.columns}
        return read | self.future.covariates

    def _simulate(
        self,
        cells: _Cells,
        terms: FutureTerms,
        quota: Floats,
        memory: Mapping[str, Floats],
        into: Days,
    ) -> Floats:
        """Fill in their days, from this `quota` by path and row. It returns their overage."""
        count, added = len(cells.row), terms.added(len(self.numbers))
        added = None if added is None else np.broadcast_to(added, self.numbers.shape)
        size = max(min(_AT_ONCE, -(-count // cores())), _AT_ONCE // 8)

        def run(first: int) -> Floats:
            some = cells.take(slice(first, first + size))
            at = some.path, self.future.record.cycles.customer[some.row]
            state = _opening_state(terms, some.row, quota[some.path, some.row])
            state = state.with_columns({name: own[at] for name, own in memory.items()})
            return self._walk(some, terms, state, added, into)

        return np.concatenate([np.zeros(0), *in_threads(run, range(0, count, size))])

    def _walk(
        self, cells: _Cells, terms: FutureTerms, state: State, added: Floats | None, into: Days
    ) -> Floats:
        record, margin = self.future.record, terms.margin
        held, firsts = record.cycles.held[cells.row], record.bounds[cells.row]
        policy_of = lru_cache(1)(lambda count: policy_at(self.family, cells.coefficients[:count]))
        days_left, overage = record.days_left[firsts], np.zeros(len(held))
        if margin.terms.tier_starts.size or QUOTA in self.family.columns:
            state = replace(state, overage=np.zeros(len(held)))
        habits = None
        if "recent_usage" in state.columns:
            recent, usual = (state.columns[name] for name in habit.COLUMNS)
            habits = Habit.settled(recent, usual, 2 * np.maximum(recent, usual))
        for step in range(held[0]):
            going = int(np.searchsorted(-held, -step))
            at = cells.path[:going], firsts[:going] + step
            state = state.map(lambda own, going=going: own[:going] if own.ndim else own)  # type: ignore[misc]
            if added is not None:
                state = replace(state, quota_left=np.maximum(state.quota_left + added[at], 0.0))
            state = replace(state, days_left=days_left[:going] - step)
            state = state.with_terms(margin.terms.take(margin.spell[at[1]]))
            state = state.with_columns({name: own[at[1]] for name, own in self._columns.items()})
            if habits:
                habits = habits.of_first(going)
                state = state.with_columns(habits.columns)
            day = policy_of(going).day(state, self.numbers[at])
            into.usage[at] = day.usage
            if into.packs is not None:
                into.packs[at] = day.taken.pack_size
            if habits:
                habits = habits.after(day.usage)
            if margin.rounding is not None:
                day = replace(day, usage=day.usage * margin.rounding[at[1]])
            overage[:going] += spend(day.usage, day.taken.quota_left)
            state = day.next_state
        return overage


def _opening_state(terms: FutureTerms, rows: Places, quota_left: Values) -> State:
    record, margin = terms.future.record, terms.margin
    firsts = record.bounds[rows]
    quota, length = margin.terms.quota[margin.spell[firsts]], record.days_left[firsts]
    columns = cycle_columns(quota, length, terms.price_list.plans, terms.plan[firsts])
    return State(quota_left, length, 0.0, columns=columns)
