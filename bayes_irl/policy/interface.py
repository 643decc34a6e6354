"""All that simulation, replay, checks and pricing may ask of a policy.

A policy is π ∝ reference × exp(utility + δ × the value of tomorrow). What differs between kinds of
policy stays behind these methods. A level that moves, or a calendar, reaches them as columns of the
state. Foresight changes the density and the value, and so needs no method of its own.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self

from bayes_irl.arrays import Floats, Mask, Values
from bayes_irl.errors import InputError
from bayes_irl.policy.glossary import Glossary
from bayes_irl.policy.terms import Term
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


class Filtered(NamedTuple):
    """A record as a policy sees it. What differs by draw starts with the coefficients' own axes.

    A filter that has to score each day to update its memory passes the scores on.
    """

    states: State  # by day, with the memory among the columns
    log_density: Floats | None = None
    distribution: Floats | None = None  # at the recorded usage


class Reach(NamedTuple):
    share: Floats  # of the quota, that a cycle must want
    acts_ahead: Mask  # whether its earlier days change too, and not only those near the quota's end


class ResponseEvidence(Protocol):
    """What is known of some units' response to price, beyond their own draws."""

    @property
    def is_assumed(self) -> bool:
        """Whether the user gave it."""

    @property
    def is_credible(self) -> bool: ...

    @property
    def is_replayed(self) -> Mask: ...

    @property
    def is_set_apart(self) -> Mask: ...

    @property
    def typical(self) -> Floats:
        """The typical customer's, shaped (draws, 1)."""

    def floored(self, response: Floats) -> Floats:
        """Kept above zero, and scaled down so that the population's mean stays."""


class Budget(NamedTuple):
    """How much of each job a family's speed and size in memory allow."""

    pricing_draws: int  # at most, by default
    scoring_draws: int
    scored_at_once: int  # customers
    replicas: int  # in the predictive checks


class PolicyFamily(Protocol):
    """Everything about a policy but its coefficients, which arrays hold along their last axis."""

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def names(self) -> list[str]:
        """Of the coefficients, in the order in which arrays hold them."""

    @property
    def columns(self) -> set[str]: ...

    @property
    def budget(self) -> Budget: ...

    def policy(self, coefficients: Coefficients) -> DailyPolicy: ...

    def for_plans(self, plans: Iterable[Plan]) -> Self:
        """With whatever it leaves open settled to suit these plans."""

    def feature(self, term: Term, state: State) -> Values:
        """What the term's coefficient multiplies."""

    # Memory. Coefficients are shaped (..., customers, names).

    @property
    def carried(self) -> tuple[str, ...]:
        """The columns that each `Day` passes on to the next."""

    def filtered(self, usage: DailyStates, coefficients: Floats) -> Filtered: ...

    def memory_after(self, usage: DailyStates) -> Mapping[str, Floats]:
        """By customer, the columns that their record leaves for later cycles, but for a level."""

    def described(self, usage: DailyStates) -> DailyStates:
        """The days of a record that its coefficients are to describe."""

    def with_history(self, usage: DailyStates, earlier: DailyStates) -> tuple[DailyStates, Mask]:
        """These days, led by any earlier ones that their memory needs; and their mask."""

    @property
    def remembers_bills(self) -> bool:
        """Whether a cycle depends on the bill of the one before."""

    @property
    def had_earlier_bills(self) -> bool:
        """Whether that holds for the first cycle on record too."""

    def after_bill(self, state: State, overage: Values) -> Mapping[str, Floats]:
        """The columns that a cycle with this overage leaves, from the state of one of its days."""

    # The level of usage.

    @property
    def has_level(self) -> bool:
        """Whether a customer's level can move, with their response keeping its proportion."""

    def wanted(self, usage: DailyStates, coefficients: Floats) -> Floats:
        """With a level: each day's usage had it been free, by draw; NaN where that is unknown."""

    def scaled(self, coefficients: Floats, ratio: Floats) -> Floats:
        """With a level: the coefficients of customers who want so many times as much."""

    def reach(self, coefficients: Floats) -> Reach:
        """With a level: when a price past the quota begins to change anything."""

    # The response to price.

    @property
    def response(self) -> tuple[str, ...]:
        """The coefficient that gives its size, and then any that give its kind."""

    def with_eta(self, coefficients: Floats, eta: Values) -> Floats:
        """The coefficients of customers who have this η on a usual day."""

    def value_of_money(self, coefficients: Floats) -> Floats:
        """What a unit of money adds to its policies' values: η in utility, or 1 in money."""

    def safeguarded(self, coefficients: Floats, evidence: ResponseEvidence) -> Floats:
        """Nobody uses more because it costs more, and those set apart do not respond at all."""

    def form_errors(self, coefficients: Floats) -> tuple[Values, Values]:
        """Sds of the log response: on any plan, and further on one that a customer never had."""

    # Words.

    @property
    def glossary(self) -> Glossary: ...

    @property
    def fallback(self) -> str | None:
        """The more general preset to turn to, if there is one, where data reject this family."""

    @property
    def surplus_caveat(self) -> str | None:
        """As a clause, anything but η by which plans move its usage and its values."""

    def quota_caveats(self, plan: Plan) -> list[str]:
        """As clauses, where its terms do not follow this plan's quota."""

    def remedy(self, check: str, pools_customers: bool) -> str:
        """What to try when the predictive check of this name fails."""


class KnownPolicy(NamedTuple):
    """One customer's policy, with no uncertainty."""

    family: PolicyFamily
    coefficients: Mapping[str, float]


def policy_at(family: PolicyFamily, coefficients: Floats) -> DailyPolicy:
    """From coefficients along the last axis, which may have more columns after them."""
    return family.policy({name: coefficients[..., k] for k, name in enumerate(family.names)})
