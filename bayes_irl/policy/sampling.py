"""Walking through a cycle: each day a pack or none, and then the usage."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.policy.interface import DailyPolicy, Day
from bayes_irl.tariffs.terms import Terms
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import State


class Circumstances(NamedTuple):
    """What a day brings, whatever the customer did before."""

    number: Floats  # uniform
    columns: Mapping[str, Values]
    terms: Terms | None = None  # if they are not just those of the day before


def run_cycle(
    policy: DailyPolicy,
    start: State,
    days: Iterable[Circumstances],
    habit: Habit,
    billed: Callable[[Floats], Floats] = np.asarray,
) -> Iterator[tuple[Day, Habit]]:
    """Walk many paths through a cycle, yielding each day and the habit after it.

    A day takes from the quota what its usage is `billed` as.
    """
    state, remembers = start, "recent_usage" in policy.columns
    for number, columns, terms in days:
        state = state.with_terms(terms) if terms else state
        day = policy.day(state.with_columns({**columns, **habit.columns}), number)
        if remembers:
            habit = habit.after(day.usage)
        yield day, habit
        state = replace(day, usage=billed(day.usage)).next_state
