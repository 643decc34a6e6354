"""The sampler run backwards: each recorded day's random numbers, and what they give elsewhere.

A day's number is its quantile under the policy, on the plan that the customer had. Fed to the same
policy on another plan, it brings the day's season, spike or mood along, and the model supplies only
the response.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.policy.interface import DailyPolicy, Day, PolicyFamily
from bayes_irl.policy.kernel.quantiles import BELOW_ONE
from bayes_irl.tariffs.terms import ROUNDING
from bayes_irl.usage.habit import SPAN
from bayes_irl.usage.state import State

_RAREST = 1e-4  # a rarer day responds in proportion to this one: the far tails are guesswork
_MOST_FEEDBACK = 0.5
_SAME = 1e-8  # a smaller relative change in a day's usage is rounding


class Numbers(NamedTuple):
    """For each recorded day, under each set of coefficients."""

    pack: Floats  # the uniform number that chose the pack, or none
    usage: Floats  # and the one that chose the usage
    modelled: Floats  # the usage that those give on the recorded plan
    stretch: Floats  # the recorded usage over that, for a day beyond the model's range


class Recorded(NamedTuple):
    state: State
    usage: Floats
    pack: Floats  # the size bought, or 0
    reached: Floats | None = None  # the policy's distribution function there, if it is known


def invert(
    policy: DailyPolicy,
    days: Recorded,
    pack_place: Floats,
    usage_place: Floats,
) -> Numbers:
    """A pack, an idle day or a spent cap fixes only an interval of numbers.

    The two `place`s are uniform numbers that say where in its interval each one falls.
    """
    option = days.state.option_of(days.pack)
    pack_number = pack_place
    if days.state.packs:
        shares = policy.pack_shares(days.state)
        options = np.arange(len(shares))[:, None, None]
        below, chosen = (shares * (options < option)).sum(0), (shares * (options == option)).sum(0)
        pack_number = below + chosen * pack_place
    taken = days.state.with_pack(option)
    reached = policy.distribution(taken, days.usage) if days.reached is None else days.reached
    number = np.where(days.usage > 0, reached.clip(_RAREST, 1 - _RAREST), reached * usage_place)

    capped = np.isinf(taken.price) & (days.usage > 0)
    cut_short = capped & (days.usage >= (1 - ROUNDING) * taken.quota_left)
    if cut_short.any():  # they wanted at least this much
        least = policy.distribution(replace(taken, price=0.0), days.usage)
        wanted = np.minimum(least + (1 - least) * usage_place, 1 - _RAREST)
        number = np.where(cut_short, wanted, number)

    number = np.minimum(number, BELOW_ONE)
    modelled = policy.day(taken, number).usage
    beyond = (modelled > days.usage) | ((modelled > 0) & (reached > 1 - _RAREST) & ~cut_short)
    stretch = np.where(beyond & (days.usage > 0), days.usage / np.where(beyond, modelled, 1.0), 1.0)
    return Numbers(pack_number, number, modelled, stretch)


def replay_day(
    policy: DailyPolicy,
    state: State,
    numbers: Numbers,
    recorded: Floats,
) -> Day:
    """The day in another state. If that makes no difference, its usage is the recorded one."""
    day = policy.day(state, numbers.usage, numbers.pack)
    same = np.abs(day.usage - numbers.modelled) <= _SAME * numbers.modelled
    usage = np.where(same, recorded, day.usage * numbers.stretch)
    cap = np.where(np.isinf(state.price), day.taken.quota_left, np.inf)
    return replace(day, usage=np.minimum(usage, cap))


def habit_strength(family: PolicyFamily, coefficients: Floats) -> Floats:
    """The utility that a unit of recent usage adds to a unit of usage: 0 with no such term."""
    habits = (t.name for t in family.terms if (t.on, t.column) == ("slope", "recent_usage"))
    return np.asarray(coefficients[..., [*map(family.names.index, habits)]].sum(axis=-1))


class Echo(NamedTuple):
    """How a change in usage comes back through a habit, within a cycle.

    A fit gives part of a lasting response to the habit, so without this the response would be too
    small. But a run of heavy days is more often a taste than a habit, so it is at most doubled.
    """

    change: Floats  # in recent usage, from the record's
    shift: Floats  # the part of that which counts

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Echo":
        return cls(np.zeros(shape), np.zeros(shape))

    def of_first(self, paths: int) -> "Echo":
        return Echo(self.change[..., :paths], self.shift[..., :paths])

    def after(self, difference: Floats, habit: Values, variance: Floats) -> "Echo":
        change = self.change + (difference - self.change) * 2 / (SPAN + 1)
        feedback = np.abs(habit) * variance  # the day's mean usage for each unit of recent usage
        return Echo(change, change / np.maximum(feedback / _MOST_FEEDBACK, 1.0))
