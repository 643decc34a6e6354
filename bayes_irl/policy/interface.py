"""All that simulation, replay, checks and pricing may ask of a policy.

A policy is π ∝ reference × exp(utility + δ × the value of tomorrow). What differs between kinds of
policy stays behind these methods. A level that moves, or a calendar, reaches them as columns of the
state. Foresight changes the density and the value, and so needs no method of its own.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.errors import InputError
from bayes_irl.policy.terms import Term
from bayes_irl.policy.utility import Reference
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import State, spend

Coefficients = Mapping[str, Values]  # by name; they broadcast with the states
DATE_EFFECT = "(date effect)"  # a column of a state: a shock to log usage that everyone shares


class Unbounded(InputError):
    """Usage has no distribution, as its density does not fall."""


class Outlook(NamedTuple):
    """What a day was expected to bring, given its state and any pack that was bought."""

    usage: Floats
    variance: Floats
    overage: Floats
    charges: Floats  # for the pack and the overage, before any rounding to blocks
    reward: Floats  # the paper's E[r]
    value: Floats  # the day's part of the plan's worth, in utility


@dataclass(frozen=True)
class Day:
    state: State  # at its start
    taken: State  # with any pack
    usage: Floats
    outlook: Callable[[], Outlook]  # worked out only for those who ask
    memory: Mapping[str, Values] = field(default_factory=dict)  # columns that it changes

    @property
    def next_state(self) -> State:
        """With today's columns, and the memory that today leaves."""
        state, quota = self.state.with_columns(self.memory), self.taken.quota_left
        overage = None if state.overage is None else state.overage + spend(self.usage, quota)
        quota_left, days_left = spend(quota, self.usage), state.days_left - 1
        return replace(state, quota_left=quota_left, days_left=days_left, overage=overage)


class DailyPolicy(Protocol):
    """The distribution of a day's pack and usage, for many sets of coefficients and states."""

    @property
    def columns(self) -> set[str]:
        """What it reads of a state, by name."""

    @property
    def eta(self) -> Values:
        """The utility of a unit of money."""

    @property
    def habit(self) -> Values:
        """The utility that a unit of recent usage adds to a unit of usage."""

    def log_density(self, state: State, usage: Values, pack: Values = 0.0) -> Floats:
        """Joint with the purchase of a pack of this size. At a usage of 0 it is a log mass."""

    def pack_shares(self, state: State) -> Floats:
        """The chance of no pack and of each one, along a new first axis."""

    def distribution(self, taken: State, usage: Floats) -> Floats:
        """The chance of using at most this much, given the pack: the quantile's inverse."""

    def day(self, state: State, number: Floats, pack_number: Floats | None = None) -> Day:
        """The quantile at a uniform number, which settles the pack too unless that has its own."""

    def value(self, state: State) -> Floats:
        """The log normaliser."""


class PolicyFamily(Protocol):
    """Everything about a policy but its coefficients."""

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def names(self) -> list[str]:
        """Of the coefficients, in the order in which arrays hold them."""

    @property
    def columns(self) -> set[str]: ...

    @property
    def reference(self) -> Reference | None:
        """The paper's spliced reference, which moves with the plan; or None."""

    @property
    def quota_cap(self) -> float | None:
        """The most quota left that κ sees."""

    def with_quota_cap(self, cap: float) -> Self: ...

    def require_terms_for(self, plans: Iterable[Plan]) -> None: ...

    def policy(self, coefficients: Coefficients) -> DailyPolicy: ...


class Filtered(NamedTuple):
    """A record as a policy with a memory sees it. Arrays start with the coefficients' own axes."""

    states: State  # by day, with the memory among the columns
    log_density: Floats  # by day
    distribution: Floats  # by day, at the recorded usage
    last: Mapping[str, Floats]  # by customer, the memory with which to start a forecast
    drift: Mapping[str, Floats]  # and the sd of an error in any of its levels, in log usage


@runtime_checkable
class MovingFamily(Protocol):
    """A `PolicyFamily` whose level moves with its surprises. As η moves with the level, its
    policies give their values in money, and their own `eta` is 1."""

    def filtered(self, usage: DailyStates, coefficients: Floats) -> Filtered:
        """From coefficients shaped (..., customers, names)."""

    def with_eta(self, coefficients: Floats, eta: Values) -> Floats:
        """The coefficients of customers who have this η on a usual day."""


def recorded_states(family: PolicyFamily, usage: DailyStates, coefficients: Floats) -> State:
    """With all that the policy reads, for coefficients shaped (..., customers, names)."""
    if isinstance(family, MovingFamily):
        return family.filtered(usage, coefficients).states
    return usage.state(family.columns)


def with_eta(family: PolicyFamily, coefficients: Floats, eta: Values) -> Floats:
    if isinstance(family, MovingFamily):
        return family.with_eta(coefficients, eta)
    changed = np.array(coefficients)
    changed[..., family.names.index("eta")] = eta
    return changed


class KnownPolicy(NamedTuple):
    """One customer's policy, with no uncertainty."""

    family: PolicyFamily
    coefficients: Mapping[str, float]


def policy_at(family: PolicyFamily, coefficients: Floats) -> DailyPolicy:
    """From coefficients along the last axis, which may have more columns after them."""
    return family.policy({name: coefficients[..., k] for k, name in enumerate(family.names)})
