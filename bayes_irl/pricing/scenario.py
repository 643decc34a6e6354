"""A plan from some starting point, and the totals of the days that follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values
from bayes_irl.errors import InputError, require_count, require_number
from bayes_irl.plans import Plan, billed, block_surcharge, has_hard_cap
from bayes_irl.policy.interface import Day, Outlook
from bayes_irl.usage.state import State, spend

SPENT = 0.01  # of a hard cap: usage never quite reaches one, so this counts as running out


@dataclass(frozen=True)
class Scenario:
    """A plan, from its first day or from a later state."""

    plan: Plan
    quota_left: float
    days_left: int
    overage: float = 0.0  # so far, on which tiers and blocks depend

    @classmethod
    def whole(cls, plan: Plan) -> "Scenario":
        return cls(plan, plan.quota, plan.days)

    @property
    def is_whole(self) -> bool:
        return self == Scenario.whole(self.plan)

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


class Totals(NamedTuple):
    """Of a cycle, or of the days left in one."""

    usage: Floats
    overage: Floats
    charges: Floats  # the bill less the fee
    packs: Floats
    run_out: Floats  # 1 if the quota ran out
    run_out_days: Floats  # the day on which it did, or 0
    reward: Floats  # the paper's Σ E[r]
    log_sum: Floats  # Σ log Z


class Tally:
    """Adds up days, for paths along the last axis. Those that end sooner must come last."""

    def __init__(self, eta: Values, scenario: Scenario, shape: tuple[int, ...]) -> None:
        self.eta, self.scenario = eta, scenario
        self.sums = Totals(*np.zeros((len(Totals._fields), *shape)))
        self.usage, self.overage, self.pack_costs = np.zeros((3, *shape))
        if scenario.quota_left <= scenario.spent:
            self.sums.run_out[:] = 1
            self.sums.run_out_days[:] = scenario.plan.days - scenario.days_left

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
        self.overage[going] += spend(day.usage, quota)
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

    def realised(self) -> Totals:
        """Usage and charges as they fell on each path."""
        charges = self.pack_costs + self.scenario.charges(self.overage)
        return self._billed(self.sums._replace(usage=self.usage, overage=self.overage), charges)

    def _billed(self, totals: Totals, charges: Floats) -> Totals:
        """The values counted on the charges that the days expected. They now bear these instead."""
        loss = self.eta * (charges - totals.charges)
        return totals._replace(
            charges=charges, reward=totals.reward - loss, log_sum=totals.log_sum - loss
        )


def scenarios_for(
    plans: tuple[Plan, ...], quota_left: float | Mapping[str, float] | None, days_left: int | None
) -> list[Scenario]:
    if quota_left is None and days_left is None:
        return [Scenario.whole(plan) for plan in plans]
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
        Scenario(plan, max(quota, 0), days, require_number("The overage so far", max(-quota, 0)))
        for plan, quota in zip(plans, left, strict=True)
    ]
