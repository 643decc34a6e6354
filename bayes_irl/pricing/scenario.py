"""A plan from some starting point, and the totals of the days that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.errors import InputError, require_count, require_number
from bayes_irl.plans import Plan, billed, block_surcharge, has_hard_cap, price_surcharge
from bayes_irl.policy.interface import Day, Outlook
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.prices import PlanHistory
from bayes_irl.usage.state import State, spend

SPENT = 0.01  # of a hard cap: usage never quite reaches one, so this counts as running out


@dataclass(frozen=True)
class Scenario:
    """A plan, from its first day or from a later state.

    With a `history`, recorded days have the terms of their dates, and `plan` has the latest ones,
    which serve wherever there is no date.
    """

    plan: Plan
    quota_left: float
    days_left: int
    overage: float = 0.0  # so far, on which tiers and blocks depend
    history: PlanHistory | None = None

    @classmethod
    def whole(cls, plan: Plan) -> "Scenario":
        return cls(plan, plan.quota, plan.days)

    @classmethod
    def on_record(cls, usage: DailyStates, plan: Plan) -> "Scenario":
        """A whole cycle, with the plan's history if the record has one for just this plan."""
        return replace(cls.whole(usage.latest(plan)), history=usage.histories.get(plan))

    @property
    def is_whole(self) -> bool:
        return replace(self, history=None) == Scenario.whole(self.plan)

    @property
    def listed_plan(self) -> Plan:
        """As it was asked for."""
        return self.history.plan if self.history else self.plan

    @property
    def lowest_fee(self) -> float:
        if self.history is None:
            return self.plan.fee
        _, fees = self.history.changes("fee")
        return float(fees.min(initial=self.listed_plan.fee))

    @property
    def state(self) -> State:
        return State.on_plan(self.plan, self.quota_left, self.days_left, self.overage)

    @property
    def spent(self) -> float:
        """The quota left at which it has run out."""
        return SPENT * self.plan.quota if has_hard_cap(self.plan) else 0.0

    def charges(self, overage: Floats) -> Floats:
        """For so much further overage. A hard cap has none."""
        plan = self.plan
        if np.isinf(plan.price):
            return np.zeros_like(overage)
        return billed(plan, self.overage + overage) - billed(plan, self.overage)


class CycleTerms(NamedTuple):
    """A scenario's terms on some recorded cycles."""

    price: Floats  # by day
    fee: Floats  # by cycle
    quota_left: Floats  # by cycle, at its start


class Totals(NamedTuple):
    """Of a cycle, or of the days left in one."""

    usage: Floats
    overage: Floats
    charges: Floats  # the bill less the fee of the scenario's `plan`
    packs: Floats
    run_out: Floats  # 1 if the quota ran out
    run_out_days: Floats  # the day on which it did, or 0
    reward: Floats  # the paper's Σ E[r]
    log_sum: Floats  # Σ log Z


class Tally:
    """Adds up days, for paths along the last axis. Those that end sooner must come last."""

    def __init__(
        self, eta: Values, scenario: Scenario, shape: tuple[int, ...], quota_left: Values
    ) -> None:
        """`quota_left` is each path's at the start."""
        self.eta, self.scenario = eta, scenario
        self.sums = Totals(*np.zeros((len(Totals._fields), *shape)))
        self.usage, self.overage, self.pack_costs, self.surcharges = np.zeros((4, *shape))
        self.sums.run_out[:] = quota_left <= scenario.spent
        self.sums.run_out_days[:] = self.sums.run_out * (scenario.plan.days - scenario.days_left)

    def add(self, day: Day, outlook: Outlook, number: Values) -> None:
        """`number` is the day of the cycle."""
        sums = self.sums
        going = np.s_[..., : day.usage.shape[-1]]
        quota = day.taken.quota_left
        sums.usage[going] += outlook.usage
        sums.overage[going] += outlook.overage
        sums.charges[going] += outlook.charges
        sums.reward[going] += outlook.reward
        sums.log_sum[going] += outlook.value
        ends = (sums.run_out[going] == 0) & (quota - day.usage <= self.scenario.spent)
        sums.run_out[going] += ends
        sums.run_out_days[going] += number * ends
        self.usage[going] += day.usage
        overage = spend(day.usage, quota)
        if self.scenario.history:
            plan, before = self.scenario.plan, self.overage[going]
            self.surcharges[going] += price_surcharge(plan, day.state.price, before, overage)
        self.overage[going] += overage
        if day.taken.choice is not None:
            sums.packs[going] += day.taken.choice.size > 0
            self.pack_costs[going] += day.taken.choice.cost

    def disregard(self, utility: Floats) -> None:
        """Take out of the values some utility that steered the day, but is no benefit."""
        going = np.s_[..., : utility.shape[-1]]
        self.sums.reward[going] -= utility
        self.sums.log_sum[going] -= utility

    def expected(self) -> Totals:
        """Each day counts at its expectation given its state, which is less noisy than its draw."""
        plan, before = self.scenario.plan, self.scenario.overage
        blocks = block_surcharge(plan, before + self.overage) - block_surcharge(plan, before)
        return self._billed(self.sums, self.sums.charges + blocks)

    def realised(self, fee: Floats) -> Totals:
        """Usage and charges as they fell on each path, which had this fee."""
        charges = self.pack_costs + self.scenario.charges(self.overage) + self.surcharges
        charges += fee - self.scenario.plan.fee
        return self._billed(self.sums._replace(usage=self.usage, overage=self.overage), charges)

    def _billed(self, totals: Totals, charges: Floats) -> Totals:
        """The values counted on the charges that the days expected. They now bear these instead."""
        loss = self.eta * (charges - totals.charges)
        return totals._replace(
            charges=charges, reward=totals.reward - loss, log_sum=totals.log_sum - loss
        )


def scenarios_for(
    plans: tuple[Plan, ...],
    quota_left: float | Mapping[str, float] | None,
    days_left: int | None,
    usage: DailyStates | None = None,
) -> list[Scenario]:
    """Plans of the `usage` bring their history. From mid-cycle, they have their latest terms."""
    whole = [
        Scenario.whole(plan) if usage is None else Scenario.on_record(usage, plan) for plan in plans
    ]
    if quota_left is None and days_left is None:
        return whole
    if quota_left is None or days_left is None:
        raise InputError("To start mid-cycle, give both the quota left and the days left.")
    days = require_count("days_left", days_left, most=min(plan.days for plan in plans))
    if not isinstance(quota_left, Mapping):
        quota_left = {plan.name: quota_left if plan.quota < np.inf else np.inf for plan in plans}
    left = [
        require_number(f"The quota left on {p.name!r}", quota_left.get(p.name), infinite=True)
        for p in plans
    ]
    return [
        replace(
            scenario,
            quota_left=max(quota, 0),
            days_left=days,
            overage=require_number("The overage so far", max(-quota, 0)),
        )
        for scenario, quota in zip(whole, left, strict=True)
    ]
