"""Customers' recorded days, cut into the cycles of a plan, and billed as they stand."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, runs_in_step, starts_of_runs
from bayes_irl.plans import ROUNDING, other_terms_alike, price_surcharge
from bayes_irl.pricing.scenario import CycleTerms, Scenario
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import spend

_WHOLE = 0.9  # of its days, from the first on record to the last, for a cycle to count as whole
_SHORT_MONTH = 2  # days that February lacks


@dataclass(frozen=True)
class Cycles:
    """Cycle c is entries bounds[c] to bounds[c + 1] of the arrays that go by day."""

    bounds: Places
    row: Places  # in the record
    days_left: Places
    day: Places  # of the cycle, from 1
    added: Floats  # quota that came or went overnight, as by rollover
    customer: Places

    @classmethod
    def of(cls, cycle: Places, **by_day: Floats | Places) -> "Cycles":
        bounds = np.append(np.flatnonzero(starts_of_runs(by_day["customer"], cycle)), len(cycle))
        return cls(bounds, **by_day)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def owner(self) -> Places:
        """Each cycle's customer."""
        return self.customer[self.bounds[:-1]]

    @property
    def cycle(self) -> Places:
        return np.repeat(np.arange(len(self)), np.diff(self.bounds))

    def where(self, kept: Mask | Places) -> "Cycles":
        """With only some days. A cycle that has none left is gone."""
        by_day = {name: values[kept] for name, values in vars(self).items() if name != "bounds"}
        return Cycles.of(self.cycle[kept], **by_day)

    def whole(self, days: int) -> "Cycles":
        """Without those that the record begins or ends in, for customers who have others."""
        span = self.day[self.bounds[1:] - 1] - self.day[self.bounds[:-1]] + 1
        is_whole = span >= _WHOLE * days
        has_any = np.bincount(self.owner, is_whole)[self.owner] > 0
        return self.where((is_whole | ~has_any)[self.cycle])

    def means(self, values: Floats, customers: int) -> Floats:
        """By customer, of values by cycle. NaN for one who has no cycle."""
        counts = np.bincount(self.owner, minlength=customers)
        return np.bincount(self.owner, values, customers) / np.where(counts, counts, np.nan)


class Rerated(NamedTuple):
    """By cycle, if usage stayed the same."""

    usage: Floats
    overage: Floats
    run_out: Floats
    run_out_days: Floats  # the day on which the quota ran out, or 0
    bill: Floats
    quota_left: Floats


@dataclass(frozen=True)
class Record:
    usage: DailyStates

    @cached_property
    def amount(self) -> Floats:
        return self.usage.days["usage"].to_numpy()

    @cached_property
    def plan(self) -> Places:
        """Each day's place in `usage.plans`."""
        return self.usage.days["plan"].cat.codes.to_numpy(np.int64)

    @cached_property
    def cycles(self) -> Cycles:
        """As they were billed."""
        usage, bounds = self.usage, self.usage.cycle_bounds
        days_left = usage.days["days_left"].to_numpy(np.int64)
        first, usual = days_left[bounds[:-1]], self._plan_days[bounds[:-1]]
        length = np.where(first >= usual - _SHORT_MONTH, first, usual)
        day = np.repeat(length, np.diff(bounds)) - days_left + 1
        return Cycles(bounds, np.arange(len(usage)), days_left, day, self._added(), usage.customer)

    @cached_property
    def _plan_days(self) -> Places:
        return np.array([plan.days for plan in self.usage.plans])[self.plan]

    @cached_property
    def _quota(self) -> Floats:
        return self.usage.terms.quota

    def _added(self) -> Floats:
        """What the recorded quota left has that usage, packs and changes of plan do not explain."""
        left, starts = self.usage.days["quota_left"].to_numpy(), self.usage.cycle_bounds[:-1]
        carried = np.roll(spend(left + self.usage.bought, self.amount), 1)
        explained = starts_of_runs(self.plan)
        carried[starts], explained[starts] = self._quota[starts], False
        known = np.isfinite(left) & np.isfinite(carried) & ~explained
        added: Floats = np.subtract(left, carried, where=known, out=np.zeros(len(left)))
        return np.where(np.abs(added) > ROUNDING * self._quota, added, 0.0)

    def cycles_for(self, scenario: Scenario) -> Cycles:
        """A customer's own cycles if their plans are as long as this one, and else new ones."""
        own, days = self.cycles, scenario.plan.days
        differs = np.bincount(own.customer, self._plan_days != days) > 0
        if differs.any():
            parts = [self._recut(one, days) for one in np.flatnonzero(differs).tolist()]
            parts.append(own.where(~differs[own.customer]))
            own = _joined(parts)
        return own if scenario.is_whole else own.where(own.days_left <= scenario.days_left)

    def _recut(self, customer: int, days: int) -> Cycles:
        """Runs of so many days from the customer's first. A shorter record is repeated."""
        own = self.cycles
        row = np.arange(*self.usage.customer_bounds[customer : customer + 2])
        left = own.days_left[row]
        begins = np.isin(row, own.bounds)
        passed = np.where(begins, np.roll(left, 1), np.roll(left, 1) - left)
        time = np.cumsum(passed) - passed[0]
        span = time[-1] + 1
        repeats = -(-days // span)
        row, time = np.tile(row, repeats), (time + span * np.arange(repeats)[:, None]).ravel()
        kept = time < max(span // days, 1) * days
        cycle, day = np.divmod(time[kept], days)
        return Cycles.of(
            cycle,
            row=row[kept],
            days_left=days - day,
            day=day + 1,
            added=np.zeros(len(day)),
            customer=np.full(len(day), customer),
        )

    def terms_for(self, cycles: Cycles, scenario: Scenario) -> CycleTerms:
        """Those of each day's date, if the scenario is a whole cycle with a history."""
        plan, history = scenario.plan, scenario.history
        if history is None or not scenario.is_whole:
            fee, quota_left = (np.full(len(cycles), x) for x in (plan.fee, scenario.quota_left))
            return CycleTerms(np.full(len(cycles.row), plan.price), fee, quota_left)
        dates, first = self.usage.days["date"].to_numpy(), cycles.row[cycles.bounds[:-1]]
        is_recut = self._plan_days[first] != plan.days
        starts = np.where(is_recut, dates[first], self.usage.cycle_starts[first])
        return CycleTerms(*history.terms(dates[cycles.row], starts))

    def rerate(self, cycles: Cycles, scenario: Scenario) -> Rerated:
        """Packs that were bought are kept if the plan offers them."""
        plan, (order, steps) = scenario.plan, runs_in_step(cycles.bounds)
        amount, size = self.amount[cycles.row], self.usage.bought[cycles.row]
        cost = np.zeros(len(size))
        for offered, price in plan.packs:
            cost[size == offered] = price
        size = size * np.isin(size, [offered for offered, _ in plan.packs])
        terms = self.terms_for(cycles, scenario)
        left = terms.quota_left.copy()
        overage, run_out_day = np.zeros((2, len(cycles)))
        for entries in steps:
            going = order[: len(entries)]
            quota = np.maximum(left[going] + cycles.added[entries], 0.0) + size[entries]
            today = spend(amount[entries], quota)
            if scenario.history:
                cost[entries] += price_surcharge(plan, terms.price[entries], overage[going], today)
            overage[going] += today
            left[going] = spend(quota, amount[entries])
            ends = (run_out_day[going] == 0) & (left[going] <= scenario.spent)
            run_out_day[going[ends]] = cycles.day[entries[ends]]
        charges = np.bincount(cycles.cycle, cost, len(cycles)) + _charges(scenario, overage)
        usage = np.bincount(cycles.cycle, amount, len(cycles))
        return Rerated(
            usage, overage, 1.0 * (run_out_day > 0), run_out_day, terms.fee + charges, left
        )

    @cached_property
    def paid(self) -> Floats:
        """Each recorded cycle's bill, on the plan that it ended on."""
        own, bills = self.cycles, np.empty(len(self.cycles))
        last = self.plan[own.bounds[1:] - 1]
        for number in np.unique(last):
            on_it = own.where((last == number)[own.cycle])
            scenario = Scenario.on_record(self.usage, self.usage.plans[number])
            bills[last == number] = self.rerate(on_it, scenario).bill
        return bills

    def was_on(self, scenario: Scenario) -> Mask:
        """For each day, whether it had the scenario's terms, whatever the plan's name and fee."""
        usage, plan = self.usage, scenario.plan
        dates = usage.days["date"].to_numpy()
        price, quota = np.full(len(usage), plan.price), np.full(len(usage), plan.quota)
        if scenario.history and scenario.is_whole:
            price, _, quota = scenario.history.terms(dates, usage.cycle_starts)
        alike = np.array([other_terms_alike(scenario.listed_plan, own) for own in usage.plans])
        same_numbers = (usage.days["price"].to_numpy() == price) & (self._quota == quota)
        return np.asarray(alike[self.plan] & same_numbers)


def _charges(scenario: Scenario, overage: Floats) -> Floats:
    """Past a hard cap, usage takes the cheapest run of one size of pack, or is cut off."""
    plan = scenario.plan
    if np.isfinite(plan.price):
        return scenario.charges(overage)
    runs = [cost * np.ceil(overage / size - ROUNDING) for size, cost in plan.packs]
    return np.min(runs, axis=0) if runs else np.zeros(len(overage))


def _joined(parts: list[Cycles]) -> Cycles:
    """Of different customers, put in their order."""
    names = [name for name in vars(parts[0]) if name != "bounds"]
    by_day = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    cycle = np.concatenate([part.cycle for part in parts])
    order = np.argsort(by_day["customer"], kind="stable")
    return Cycles.of(cycle[order], **{name: values[order] for name, values in by_day.items()})
