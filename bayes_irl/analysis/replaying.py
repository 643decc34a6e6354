"""Some customers' recorded cycles, replayed on any plan under each posterior draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_irl.analysis.record import Cycles, Places, Record
from bayes_irl.analysis.scenario import Scenario, Tally, Totals
from bayes_irl.policy import tariff
from bayes_irl.policy.family import Family
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.replay import Echo, Numbers, Recorded, habit_of, invert, replay_day
from bayes_irl.policy.terms import State, held
from bayes_irl.threads import cores, in_threads

_CELLS = 2**14  # draws × days, or draws × cycles, in hand at once
_MOVING = ("quota_left", tariff.OVERAGE)
_OF_THE_PLAN = {"quota_left", "days_left", "price", "throttled"}
_STEPS = ((5**0.5 - 1) / 2, 2**0.5 - 1)  # irrational, so that the draws cover an interval evenly


@dataclass(frozen=True)
class Replay:
    """`coefficients` are shaped (draws, customers, terms), and explain the record.

    held: what the terms read that is to keep its recorded value, though the plan would change it.
    columns: covariates to put in place of the recorded ones.
    keys: a seed for each customer, so that none depends on who else is there.
    """

    family: Family
    record: Record
    coefficients: Floats
    held: frozenset[str]
    columns: Mapping[str, float]
    keys: list[list[int]]

    @cached_property
    def _state(self) -> State:
        return self.record.usage._state(self.family.columns)

    @cached_property
    def _circumstances(self) -> dict[str, Floats]:
        """By day, all that the terms read which is not up to the plan."""
        state, family = self._state, self.family
        found = {name: state[name] for name in family.columns - _OF_THE_PLAN if name in state}
        capped = {**state, "quota_cap": family.quota_cap}
        return found | {
            held(t.column): t._value(capped) for t in family.terms if t.column in self.held
        }

    @cached_property
    def numbers(self) -> Numbers:
        """Shaped (draws, days)."""
        usage, draws = self.record.usage, len(self.coefficients)
        lengths = zip(self.keys, np.diff(usage._customer_bounds), strict=True)
        offsets = np.hstack([np.random.default_rng(key).random((2, n)) for key, n in lengths])
        found, bought = np.empty((len(Numbers._fields), draws, len(usage))), usage._bought

        def fill(days: slice) -> None:
            state = {name: values[days] for name, values in self._state.items()}
            recorded = Recorded(state, self.record.amount[days], bought[days])
            steps = np.multiply.outer(_STEPS, np.arange(draws))[..., None]
            pack_place, usage_place = (offsets[:, None, days] + steps) % 1
            named = self._named(self.coefficients, usage._customer[days])
            found[..., days] = invert(self.family, named, recorded, pack_place, usage_place)

        size = max(_CELLS // draws, 1)
        in_threads(fill, [slice(first, first + size) for first in range(0, len(usage), size)])
        return Numbers(*found)

    def totals(self, cycles: Cycles, scenario: Scenario, coefficients: Floats) -> Totals:
        """Shaped (draws, cycles), for customers who have these coefficients on the new plan."""
        draws, numbers = len(coefficients), self.numbers
        size = max(min(_CELLS // len(cycles), -(-draws // cores())), 1)

        def run(first: int) -> Floats:
            own = slice(first, first + size)
            own_numbers = Numbers(*(values[own] for values in numbers))
            return self._walk(cycles, scenario, coefficients[own], own_numbers)

        return Totals(*np.concatenate(in_threads(run, range(0, draws, size)), axis=1))

    def _walk(
        self, cycles: Cycles, scenario: Scenario, coefficients: Floats, numbers: Numbers
    ) -> Floats:
        order, steps = cycles.in_step()
        named, shape = (
            self._named(coefficients, cycles.owner[order]),
            (len(coefficients), len(order)),
        )
        tally, start = Tally(self.family, named, scenario, shape), scenario.state
        moving = {name: np.full(shape, start[name]) for name in _MOVING if name in start}
        echo = Echo.none(shape)
        for entries in steps:
            rows, going = cycles.row[entries], np.s_[:, : len(entries)]
            state = {**start, **{name: values[going] for name, values in moving.items()}}
            state["quota_left"] = np.maximum(state["quota_left"] + cycles.added[entries], 0.0)
            state["days_left"] = cycles.days_left[entries]
            state |= {name: values[rows] for name, values in self._circumstances.items()}
            echo, own = echo.of_first(len(entries)), {k: v[going] for k, v in named.items()}
            habit = 0.0 if "recent_usage" in self.columns else habit_of(self.family, own)
            if has_habit := np.any(habit):
                shift = np.maximum(echo.shift, -state["recent_usage"])
                state["recent_usage"] = state["recent_usage"] + shift
            day = replay_day(
                self.family,
                own,
                {**state, **self.columns},
                Numbers(*(values[:, rows] for values in numbers)),
                self.record.amount[rows],
            )
            tally.add(day, cycles.day[entries])
            if has_habit:
                tally.disregard(habit * shift * day.expected[3])
                echo = echo.after(day, self.record.amount[rows], habit)
            left = day.left
            moving = {name: left[name] for name in moving}
        return np.array(tally.realised())[..., np.argsort(order)]

    def _named(self, coefficients: Floats, customers: Places) -> dict[str, Floats]:
        return {name: coefficients[:, customers, k] for k, name in enumerate(self.family.names)}
