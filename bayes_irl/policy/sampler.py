"""Walking through a cycle: each day a pack or none, and then the usage."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_irl.errors import InputError
from bayes_irl.policy import tariff
from bayes_irl.policy.family import Family, combined
from bayes_irl.policy.habit import Habit
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.law import Law, pick
from bayes_irl.policy.terms import State

Seed = int | np.random.Generator | None


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"A seed is a whole number from 0 up, or a NumPy Generator; got {seed!r}."
        ) from None


class Day(NamedTuple):
    """`utility` and `expected` are given the pack, if one was bought."""

    state: State  # at the start of the day
    taken: State  # with the pack
    usage: Floats
    utility: list[Any]
    expected: list[Floats]  # `Law.moments`
    log_partition: Floats

    @property
    def pack(self) -> Any:
        return self.taken.get("pack_size", 0.0)

    @property
    def charges(self) -> Any:
        """The expected cost of the day's pack and overage, before any rounding to blocks."""
        means, steps = self.expected[3:], (step for _, step in tariff.tiers(self.state))
        total = self.taken.get("pack_cost", 0.0) - tariff.finite_price(self.state) * means[2]
        return total - sum(step * mean for step, mean in zip(steps, means[4:], strict=False))

    @property
    def left(self) -> dict[str, Any]:
        """What changes in the state by the next day."""
        quota = self.taken["quota_left"]
        left = {"quota_left": spend(quota, self.usage), "days_left": self.state["days_left"] - 1}
        if tariff.OVERAGE in self.state:
            left[tariff.OVERAGE] = self.state[tariff.OVERAGE] + spend(self.usage, quota)
        return left


def run_day(
    family: Family,
    coefficients: Mapping[str, Any],
    state: State,
    u: Any,
    pack_u: Floats | None = None,
) -> Day:
    """One uniform number settles both the pack and the usage, unless the pack has its own."""
    taken, log_partition = state, None
    if tariff.packs(state):
        mixture = family.mixture(coefficients, state)
        shape = np.broadcast_shapes(mixture.log_partition.shape, np.shape(u))
        shares = np.array([np.broadcast_to(share, shape) for share in mixture.shares])
        which, within = pick(shares, u if pack_u is None else pack_u)
        u = within if pack_u is None else u
        taken, log_partition = tariff.with_pack(state, which), mixture.log_partition
    utility = family.utility(coefficients, taken)
    *natural, weight = combined(family.offset(taken), utility)
    usage, *expected = Law(natural, family.knots(taken)).quantile(u)
    if log_partition is None:
        log_partition = expected[0] + weight
    return Day(state, taken, usage, utility, expected, log_partition)


def run_cycle(
    family: Family,
    coefficients: Mapping[str, Any],
    start: State,
    days: Iterator[tuple[Floats, State]],
    habit: Habit,
) -> Iterator[tuple[Day, Habit]]:
    """Walk many paths through a cycle, yielding each day and the habit after it.

    `start` is the first day's state. `days` gives each day's uniform numbers and other columns.
    """
    state, remembers = dict(start), "recent_usage" in family.columns
    for u, columns in days:
        day = run_day(family, coefficients, {**state, **columns, **habit.columns}, u)
        habit = habit.after(day.usage) if remembers else habit
        yield day, habit
        state |= day.left


def spend(quota_left: Any, usage: Any) -> Any:
    return np.maximum(quota_left - usage, 0.0)
