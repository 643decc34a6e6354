"""What a fresh simulation takes from the record: covariates, and the habit to start with."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.diagnostics.replication import posterior_coefficients
from bayes_irl.inference.result import Result
from bayes_irl.usage import habit
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.habit import Habit


class Covariates(NamedTuple):
    """The recorded covariates, and the run of days from which each customer takes them."""

    by_day: dict[str, Floats]
    first: Places
    length: Places


class _Habits(NamedTuple):
    recent: Floats  # by day
    usual: Floats  # by day
    ceilings: Floats  # by customer


def _days_at(usage: DailyStates, customers: pd.Index, when: Floats) -> tuple[Places, Places]:
    """Each customer's place on record or -1, and their day at this share of their record."""
    place, bounds = usage.customers.index.get_indexer(customers)[:, None], usage.customer_bounds
    return place, bounds[:-1][place] + (when * np.diff(bounds)[place]).astype(np.int64)


@dataclass(frozen=True)
class History:
    """`columns` are those that the policy reads, less any that the user holds fixed."""

    fit: Result | None
    columns: set[str]

    def covariates(self, customers: pd.Index) -> Covariates:
        """A customer with coefficients of their own uses their own days. Others use all days."""
        first = np.zeros(len(customers), np.int64)
        if self.fit is None:
            return Covariates({}, first, first + 1)
        usage = self.fit.usage
        names = usage.covariates(self.columns - set(habit.COLUMNS))
        recorded = {name: usage.days[name].to_numpy() for name in names}
        if not recorded or not self.fit.is_per_customer:
            return Covariates(recorded, first, first + len(usage))
        place = usage.customers.index.get_indexer(customers)
        bounds = usage.customer_bounds
        first = np.where(place < 0, 0, bounds[place])
        length = np.where(place < 0, len(usage), np.diff(bounds)[place])
        return Covariates(recorded, first, length)

    def habit_at(self, customers: pd.Index, when: Floats) -> Habit:
        """A fitted customer's own, at the share `when` of their record. Others start with none.

        `when` is shaped (customers, paths).
        """
        if self.fit is None:
            return Habit()
        habits, usage = self._habits, self.fit.usage
        place, day = _days_at(usage, customers, when)
        known = (place >= 0) & self.fit.is_per_customer
        ceiling = np.where(known, habits.ceilings[place], habits.ceilings.max())
        return Habit.settled(known * habits.recent[day], known * habits.usual[day], ceiling)

    def memory_at(self, customers: pd.Index, when: Floats) -> dict[str, Floats]:
        """The same for a level that moves."""
        if self.fit is None or not self._memory:
            return {}
        place, day = _days_at(self.fit.usage, customers, when)
        return {name: (place >= 0) * values[day] for name, values in self._memory.items()}

    @cached_property
    def _memory(self) -> dict[str, Floats]:
        """By day, under each customer's mean coefficients."""
        assert self.fit
        family, usage = self.fit.family, self.fit.usage
        if not family.carried:
            return {}
        draws = posterior_coefficients(self.fit, usage, 40, np.random.default_rng(0))
        states = family.filtered(usage, draws.mean(axis=0)).states
        return {name: np.asarray(states.columns[name]) for name in family.carried}

    @cached_property
    def _habits(self) -> _Habits:
        assert self.fit
        state = self.fit.usage.state(set(habit.COLUMNS))
        recent, usual = (np.asarray(state.columns[name]) for name in habit.COLUMNS)
        return _Habits(recent, usual, habit.ceilings(recent, self.fit.usage.customer_bounds))
