"""A plan from some starting point, and the totals of the days that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Values
from bayes_irl.errors import InputError, require_count, require_number
from bayes_irl.policy.interface import Day, Outlook
from bayes_irl.tariffs.bill import SPENT, Bills, Days, Spells, bill
from bayes_irl.tariffs.plan import Plan, usual_terms
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.tariffs.traits import by_season, has_hard_cap
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.record import Record
from bayes_irl.usage.recutting import recut
from bayes_irl.usage.state import State


@dataclass(frozen=True)
class Scenario:
    """A plan as it is listed, from its first day or from a later state.

    Recorded days have the past terms of their dates only if it is given a price `history`.
    """

    plan: Plan
    quota_left: float
    days_left: int
    overage: float = 0.0  # so far, on which tiers and blocks depend
    history: pd.DataFrame | None = field(default=None, compare=False)

    @classmethod
    def whole(cls, plan: Plan, history: pd.DataFrame | None = None) -> "Scenario":
        return cls(plan, float(usual_terms([plan]).quota[0]), plan.cycle_days, history=history)

    @cached_property
    def is_whole(self) -> bool:
        return self == Scenario.whole(self.plan)

    @cached_property
    def price_list(self) -> PriceList:
        return PriceList((self.plan,), self.history)

    @cached_property
    def fee(self) -> float:
        """What a usual cycle costs with no usage."""
        terms = usual_terms([self.plan])
        return float(max(terms.fee[0], terms.minimum[0]))

    @property
    def lowest_bill(self) -> float:
        plan = self.plan
        return 0.0 if plan.prorate or plan.fee_per or self.price_list.has_changes else plan.fee

    @property
    def state(self) -> State:
        return State.on_plan(self.plan, self.quota_left, self.days_left, self.overage)

    @property
    def seasons(self) -> list[tuple["Scenario", float]]:
        """For cycles that have no date: in each season, and that one's share of the year."""
        return [
            (Scenario.whole(plan) if self.is_whole else replace(self, plan=plan), share)
            for plan, share in by_season(self.plan).items()
        ]

    def billing(self, record: Record) -> tuple[Billing, Mask]:
        """The record on this plan, cut anew if need be; and the rows that tell of it."""
        record = recut(record, [self.plan], np.zeros(len(record.usage), np.int32))
        billing, cycles = Billing.of(record, self.price_list), record.cycles
        if self.is_whole:
            return billing, record.counted
        has_the_days = (cycles.stop == cycles.length) & (cycles.held >= self.days_left)
        ending = billing.from_mid_cycle(self.quota_left, self.days_left, self.overage)
        return ending, record.counted & has_the_days

    @property
    def is_felt_as_billed(self) -> bool:
        """Whether the prices that a policy meets add up to the bill."""
        plan = self.plan
        return not (plan.block or plan.volume or plan.minimum or plan.rollover or plan.increment)

    def bills(self, usage: Floats, packs: Floats) -> Bills:
        """Of simulated days, shaped (..., paths, days), with any records rounded already.

        With rollover, the paths are a customer's cycles in turn, gone through twice so that the
        first has some before it.
        """
        *sets, paths, days = usage.shape
        count = 2 * paths if self.rolls_over else paths
        terms = usual_terms([self.plan])._replace(quota=np.array([self.quota_left]))
        spells = Spells.whole(count, days, in_a_row=count if self.rolls_over else 1)
        by_day = (np.tile(x.reshape(-1, paths * days), count // paths) for x in (usage, packs))
        billed = bill(terms.take(np.zeros(count, np.int64)), spells, Days(*by_day), self.overage)
        billed = Bills(*(values[:, -paths:].reshape(*sets, paths) for values in billed))
        days_before = self.plan.cycle_days - self.days_left
        return billed._replace(
            run_out_day=billed.run_out_day + days_before * (billed.run_out_day > 0)
        )

    @property
    def rolls_over(self) -> bool:
        return bool(self.plan.rollover) and self.is_whole


class Totals(NamedTuple):
    """Of a cycle, or of the days left in one."""

    usage: Floats
    overage: Floats
    charges: Floats  # the bill less the scenario's `fee`
    packs: Floats
    run_out: Floats  # 1 if the quota ran out
    run_out_days: Floats  # the day on which it did, or 0
    reward: Floats  # the paper's Σ E[r]
    log_sum: Floats  # Σ log Z


class Tally:
    """Adds up what the days expected, for paths along the last axis. Shorter ones come last.

    A day's expectation given its state is less noisy than its draw.
    """

    def __init__(self, value_of_money: Values, scenario: Scenario, shape: tuple[int, ...]) -> None:
        self.value_of_money, self.scenario = value_of_money, scenario
        self.sums = Totals(*np.zeros((len(Totals._fields), *shape)))
        quota = usual_terms([scenario.plan]).quota[0]
        self.spent = SPENT * quota if has_hard_cap(scenario.plan) else 0.0
        self.days_before = scenario.plan.cycle_days - scenario.days_left
        self.sums.run_out[:] = scenario.quota_left <= self.spent
        self.sums.run_out_days[:] = self.sums.run_out * self.days_before
        self.days = 0

    def add(self, day: Day, outlook: Outlook) -> None:
        sums = self.sums
        going = np.s_[..., : day.usage.shape[-1]]
        self.days += 1
        sums.usage[going] += outlook.usage
        sums.overage[going] += outlook.overage
        sums.charges[going] += outlook.charges
        sums.reward[going] += outlook.reward
        sums.log_sum[going] += outlook.value
        ends = (sums.run_out[going] == 0) & (day.taken.quota_left - day.usage <= self.spent)
        sums.run_out[going] += ends
        sums.run_out_days[going] += (self.days_before + self.days) * ends
        if day.taken.choice is not None:
            sums.packs[going] += day.taken.choice.size > 0

    def disregard(self, utility: Floats) -> None:
        """Take out of the values some utility that steered the day, but is no benefit."""
        going = np.s_[..., : utility.shape[-1]]
        self.sums.reward[going] -= utility
        self.sums.log_sum[going] -= utility

    def realised(self, bills: Bills) -> Totals:
        """Usage and charges as they fell on each path. The values bear these, not the expected."""
        sums, charges = self.sums, bills.total - self.scenario.fee
        loss = self.value_of_money * (charges - sums.charges)
        return sums._replace(
            usage=bills.usage,
            overage=bills.overage,
            charges=charges,
            run_out=1.0 * (bills.run_out_day > 0),
            run_out_days=bills.run_out_day,
            reward=sums.reward - loss,
            log_sum=sums.log_sum - loss,
        )


def scenarios_for(
    plans: tuple[Plan, ...],
    quota_left: float | Mapping[str, float] | None,
    days_left: int | None,
    history: pd.DataFrame | None = None,
) -> list[Scenario]:
    """A price `history` applies to the plans that it names, in whole cycles."""
    if quota_left is None and days_left is None:
        return [Scenario.whole(plan, history) for plan in plans]
    if quota_left is None or days_left is None:
        raise InputError("To start mid-cycle, give both the quota left and the days left.")
    days = require_count("days_left", days_left, most=min(plan.cycle_days for plan in plans))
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
