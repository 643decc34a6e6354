"""Walking through a cycle: each day a pack or none, and then the usage."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from bayes_irl.arrays import Floats, Values
from bayes_irl.policy.interface import DailyPolicy, Day
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import State


class Circumstances(NamedTuple):
    """What a day brings, whatever the customer did before."""

    number: Floats  # uniform
    columns: Mapping[str, Values]


def run_cycle(
    policy: DailyPolicy, start: State, days: Iterable[Circumstances], habit: Habit
) -> Iterator[tuple[Day, Habit]]:
    """Walk many paths through a cycle, yielding each day and the habit after it."""
    state, remembers = start, "recent_usage" in policy.columns
    for number, columns in days:
        day = policy.day(state.with_columns({**columns, **habit.columns}), number)
        if remembers:
            habit = habit.after(day.usage)
        yield day, habit
        state = day.next_state
