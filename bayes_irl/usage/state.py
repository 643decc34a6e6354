"""Where a customer stands on a day: quota left, days left, the plan's terms and any covariates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.tariffs.plan import Plan, usual_terms
from bayes_irl.tariffs.terms import Terms

_DEAREST = np.array(1e300)  # PyTensor would try a plain number as a float32, and warn
# Columns of a state that tell of its whole cycle. An alert is NaN where the plan lists none.
QUOTA, CYCLE_LENGTH = "(quota)", "(cycle length)"
FIRST_ALERT, LAST_ALERT = "(first alert)", "(last alert)"


class Tier(NamedTuple):
    start: Values  # the overage at which it starts
    step: Values  # the change in price there


class Pack(NamedTuple):
    size: Values
    cost: Values


class Choice(NamedTuple):
    """The option taken on a day with packs on offer. No pack has a size and a cost of 0."""

    size: Floats
    cost: Floats
    on_offer: Floats  # False for a pack that only other plans have
    among: tuple[Pack, ...] = ()  # all the packs, which a planner expects again tomorrow


@dataclass(frozen=True)
class State:
    """Many days' states, as arrays that broadcast. In a PyMC graph they are tensors, and methods
    that take `xp` get `pytensor.tensor` for it."""

    quota_left: Values
    days_left: Values
    price: Values
    overage: Values | None = None  # so far in the cycle, where tiers or blocks depend on it
    throttled: Values | None = None  # 1 on a throttled plan, if there is any
    tiers: tuple[Tier, ...] = ()
    packs: tuple[Pack, ...] = ()
    choice: Choice | None = None  # once it is made, `quota_left` includes the pack
    columns: Mapping[str, Values] = field(default_factory=dict)  # covariates and recent usage
    held: Mapping[str, Values] = field(default_factory=dict)  # what terms read instead, by column

    @classmethod
    def from_named(cls, values: Mapping[str, Values]) -> "State":
        """Of plans with no tiers or packs, from `quota_left`, `days_left`, `price` and columns."""
        columns = dict(values)
        quota_left, days_left = columns.pop("quota_left"), columns.pop("days_left")
        price, throttled = columns.pop("price"), columns.pop("throttled", None)
        return cls(quota_left, days_left, price, throttled=throttled, columns=columns)

    @property
    def named(self) -> dict[str, Values]:
        """The reverse of `from_named`."""
        own = {"quota_left": self.quota_left, "days_left": self.days_left, "price": self.price}
        if self.throttled is not None:
            own["throttled"] = self.throttled
        return {**own, **self.columns}

    @classmethod
    def on_plan(
        cls, plan: Plan, quota_left: Values, days_left: Values, overage: Values = 0.0
    ) -> "State":
        """In a usual cycle. What a minimum charge still pays for counts as quota left."""
        terms = usual_terms([plan]).take(0)
        if covered := terms.covered:
            quota_left, overage = quota_left + spend(covered, overage), spend(overage, covered)
        terms = terms.at_the_margin()
        columns = cycle_columns(terms.quota, plan.cycle_days, [plan], 0)
        state = cls(quota_left, days_left, plan.price, columns=columns).with_terms(terms)
        return replace(state, overage=overage) if plan.tiers or plan.block else state

    def with_terms(self, terms: Terms) -> "State":
        """With the price, tiers, packs and throttling of `terms`: one entry, or one a day."""
        tiers, before = [], terms.price
        for start, price in zip(terms.tier_starts.T, terms.tier_prices.T, strict=True):
            tiers.append(Tier(start, np.where(np.isfinite(start), price - before, 0.0)[()]))
            before = price
        return replace(
            self,
            price=terms.price,
            throttled=1.0 * terms.throttled if terms.throttled.any() else self.throttled,
            tiers=tuple(tiers),
            packs=tuple(map(Pack, terms.pack_sizes.T, terms.pack_costs.T)),
        )

    def with_columns(self, columns: Mapping[str, Values]) -> "State":
        return replace(self, columns={**self.columns, **columns})

    def map(self, function: Callable[[Floats], Values]) -> "State":
        """With the function applied to every array, before any choice of pack."""

        def own(values: Values) -> Values:
            return function(np.asarray(values))

        return State(
            own(self.quota_left),
            own(self.days_left),
            own(self.price),
            None if self.overage is None else own(self.overage),
            None if self.throttled is None else own(self.throttled),
            tuple(Tier(*map(own, tier)) for tier in self.tiers),
            tuple(Pack(*map(own, pack)) for pack in self.packs),
            columns={name: own(values) for name, values in self.columns.items()},
            held={name: own(values) for name, values in self.held.items()},
        )

    def take(self, days: Places) -> "State":
        """Some of the days, where every array has the days along its last axis."""
        return self.map(lambda values: values.take(days, axis=-1))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(
            np.shape(0.0 if self.overage is None else self.overage),
            *map(np.shape, self.named.values()),
        )

    @property
    def pack_size(self) -> Values:
        return 0.0 if self.choice is None else self.choice.size

    @property
    def pack_cost(self) -> Values:
        return 0.0 if self.choice is None else self.choice.cost

    @property
    def pack_price(self) -> Floats:
        """Of a unit in the cheapest pack, or infinite if there is none."""
        cheapest = np.array(np.inf)
        for size, cost in self.packs if self.choice is None else self.choice.among:
            price = np.where(size > 0, cost / np.maximum(size, 1e-300), np.inf)
            cheapest = np.minimum(cheapest, price)
        return cheapest

    @property
    def tier_knots(self) -> list[Values]:
        """The usage today at which each tier starts. Packs and rollover push the tiers back."""
        overage = 0.0 if self.overage is None else self.overage
        return [self.quota_left + spend(tier.start, overage) for tier in self.tiers]

    def finite_price(self, xp: ModuleType = np) -> Floats:
        """The price, or 0 under a hard cap, where no coefficient can move the kink."""
        bounded = xp.minimum(self.price, _DEAREST)  # PyTensor would else make a gradient of 0 × ∞
        price: Floats = xp.where(xp.isinf(self.price), 0.0, bounded)
        return price

    def marginal_price(self, overage: Values) -> Floats:
        """Of the last unit of so much overage in a cycle."""
        steps = (tier.step * (overage > tier.start) for tier in self.tiers)
        return np.asarray(sum(steps, self.finite_price()))

    def charges(self, overage: Values) -> Floats:
        """For so much overage in a cycle."""
        steps = (tier.step * spend(overage, tier.start) for tier in self.tiers)
        return np.asarray(sum(steps, self.finite_price() * overage))

    def with_pack(self, option: Places | int) -> "State":
        """Once the option is taken: 0 for no pack, or a pack's number from 1."""
        if not self.packs:
            return self
        size = np.choose(option, [0.0, *(pack.size for pack in self.packs)])
        cost = np.choose(option, [0.0, *(pack.cost for pack in self.packs)])
        choice = Choice(size, cost, on_offer=(option == 0) | (size > 0), among=self.packs)
        return replace(self, quota_left=self.quota_left + size, packs=(), choice=choice)

    def option_of(self, size: Values) -> Places:
        """The number of the pack of this size, or 0."""
        option = np.zeros((), np.int64)
        for number, pack in enumerate(self.packs, 1):
            option = option + number * ((size == pack.size) & (pack.size > 0))
        return option


def cycle_columns(
    quota: Values, length: Values, plans: Sequence[Plan], plan: Places | int
) -> dict[str, Values]:
    """On `plans[plan]`. Only the alerts that come before the quota's end are cues."""
    alerts = np.full((len(plans), 2), np.nan)
    for row, own in zip(alerts, plans, strict=True):
        if own.alerts:
            early = [share for share in own.alerts if share < 1] or [1.0]
            row[:] = early[0], early[-1]
    first, last = alerts[plan].T
    return {QUOTA: quota, CYCLE_LENGTH: length, FIRST_ALERT: first, LAST_ALERT: last}


def spend(quota_left: Values, usage: Values) -> Floats:
    return np.maximum(quota_left - usage, 0.0)
