"""Fresh simulation of a cycle, for those who have no record to replay.

Four things keep a simulation's error small. Every plan and draw gets the same random numbers.
These are scrambled Sobol points. Each day adds its expectation given the state, not its draw.
And the level is corrected by a much longer run at the posterior mean. Where the bill is more than
the sum of its days' charges, as with blocks or a minimum, the days count as they were drawn.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.policy.interface import Day, policy_at
from bayes_irl.policy.sampling import Circumstances, run_cycle
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.scenario import Scenario, Tally, Totals
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.terms import rounded_up
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage.billing import usual_rounding
from bayes_irl.usage.daily import WEEKDAY
from bayes_irl.usage.habit import Habit
from bayes_irl.usage.state import QUOTA, spend

_BITS = 30  # of a Sobol point
_BILLS_BEFORE = 3  # cycles, for customers who go by the last bill
_CELLS = 2**15  # draws × units × paths in hand at once


@lru_cache(maxsize=4)
def _points(paths: int, replicates: int, dimensions: int, seed: int) -> NDArray[np.int32]:
    """Integers shaped (dimensions, paths), one replicate after another."""
    rngs = np.random.default_rng([seed, paths]).spawn(replicates)
    sets = [qmc.Sobol(dimensions, bits=_BITS, rng=rng).random(paths // replicates) for rng in rngs]
    return np.ascontiguousarray((np.vstack(sets).T * 2**_BITS).astype(np.int32))


@dataclass(frozen=True)
class Simulation:
    """Its methods take `coefficients` shaped (draws, units, terms)."""

    cohort: Cohort
    effort: Effort

    def totals(self, coefficients: Floats, units: Places, scenario: Scenario) -> Floats:
        """The expected `Totals` over the year, shaped (fields, draws, replicates, units)."""
        parts = []
        for season, share in scenario.seasons:
            totals = Totals(*self._in_season(coefficients, units, season))
            other_fee = season.fee - scenario.fee
            loss = other_fee * self.cohort.family.value_of_money(coefficients[:, None])
            totals = totals._replace(
                charges=totals.charges + other_fee,
                reward=totals.reward - loss,
                log_sum=totals.log_sum - loss,
            )
            parts.append(share * np.array(totals))
        return np.asarray(np.sum(parts, axis=0))

    def _in_season(self, coefficients: Floats, units: Places, scenario: Scenario) -> Floats:
        center = coefficients.mean(axis=0, keepdims=True)
        totals = self._means(center, units, self.effort.level_paths, scenario)
        if len(coefficients) > 1:
            short = self._means(
                np.vstack([center, coefficients]), units, self.effort.paths, scenario
            )
            totals = totals + (short[:, 1:] - short[:, :1])
        return totals.transpose(0, 1, 3, 2)

    def _means(self, coefficients: Floats, units: Places, paths: int, scenario: Scenario) -> Floats:
        """Over each replicate's paths, shaped (fields, draws, units, replicates)."""
        sets = min(len(coefficients), max(_CELLS // paths, 1))
        units_per_core = -(-len(units) // cores())
        width = max(min(_CELLS // (sets * paths), units_per_core), 1)
        means = np.empty((len(Totals._fields), *coefficients.shape[:2], self.effort.replicates))

        def fill(at: tuple[slice, slice]) -> None:
            block = coefficients[at]
            totals = np.array(self._totals(block, units[at[1]], paths, scenario))
            by_replicate = totals.reshape(*totals.shape[:3], self.effort.replicates, -1)
            means[:, *at] = by_replicate.mean(axis=-1)

        in_threads(
            fill,
            [
                (slice(s, s + sets), slice(u, u + width))
                for s in range(0, len(coefficients), sets)
                for u in range(0, len(units), width)
            ],
        )
        return means

    def _totals(
        self, coefficients: Floats, units: Places, paths: int, scenario: Scenario
    ) -> Totals:
        """Shaped (sets of coefficients, units, paths)."""
        value_of_money = self.cohort.family.value_of_money(coefficients[:, :, None])
        carried: Values = 0.0
        # What rolls over follows from the usage, and steers it: a second round comes close.
        for _ in range(2 if scenario.rolls_over else 1):
            tally, days = Tally(value_of_money, scenario, (*coefficients.shape[:2], paths)), []
            for day in self.walk(coefficients, units, paths, scenario, carried):
                tally.add(day, day.outlook())
                if not scenario.is_felt_as_billed:
                    days.append(np.broadcast_arrays(day.usage, day.taken.pack_size))
            if scenario.is_felt_as_billed:
                return tally.sums
            usage, packs = np.stack(days, axis=-1)
            bills = scenario.bills(self._rounding(scenario.plan)(usage), packs)
            carried = bills.rolled_over
        return tally.realised(bills._replace(usage=usage.sum(axis=-1)))

    def _rounding(self, plan: Plan) -> Callable[[Floats], Floats]:
        """A day is one record, unless the fit's had several: then it is rounded as those were."""
        fit = self.cohort.fit
        if not plan.increment or fit is None or fit.usage.ledger.days_are_records:
            return partial(rounded_up, step=plan.increment)
        return partial(
            np.multiply, usual_rounding(fit.usage, plan.increment, 0 * fit.usage.customer)
        )

    def walk(
        self,
        coefficients: Floats,
        units: Places,
        paths: int,
        scenario: Scenario,
        carried: Values = 0.0,
    ) -> Iterator[Day]:
        """Days shaped (sets of coefficients, units, paths)."""
        cohort, plan, seed = self.cohort, scenario.plan, self.effort.seed
        policy = policy_at(cohort.family, coefficients[:, :, None])
        warm = "recent_usage" in cohort.family.columns - set(cohort.columns)
        warm_ups = _BILLS_BEFORE if cohort.family.remembers_bills and scenario.is_whole else warm
        warm_up_days = warm_ups * plan.cycle_days
        dimensions = scenario.days_left + 1 + warm_up_days
        points = _points(paths, self.effort.replicates, dimensions, seed)
        # A digital shift of its own gives each unit independent errors, and keeps the points even.
        shifts = np.array(
            [
                np.random.default_rng([seed, cohort.keys[u]]).integers(
                    2**_BITS, size=(dimensions, self.effort.replicates)
                )
                for u in units
            ]
        )

        def uniform(dimension: int) -> Floats:
            shift = shifts[:, dimension].repeat(paths // self.effort.replicates, axis=1)
            values: Floats = ((points[dimension] ^ shift) + 0.5) / 2**_BITS
            return values

        # Each path starts on some weekday, and takes its covariates from some day on record.
        customers = cohort.customers_of(units).index
        recorded = cohort.history.covariates(customers)
        first, length = recorded.first[:, None], recorded.length[:, None]
        start = uniform(scenario.days_left)
        row = (start * length).astype(np.int64)
        weekday = (start * 7).astype(np.int64)

        def days(first_dimension: int, times: range) -> Iterator[Circumstances]:
            for dimension, t in enumerate(times, first_dimension):
                columns = {
                    name: values[first + (row + t) % length]
                    for name, values in recorded.by_day.items()
                }
                calendar = {WEEKDAY: (weekday + t) % 7, "weekend": 1.0 * ((weekday + t) % 7 >= 5)}
                yield Circumstances(uniform(dimension), {**calendar, **columns, **cohort.columns})

        recent = cohort.columns.get("recent_usage", 0.0)
        habit = Habit.settled(recent, cohort.columns.get("usual_usage", recent), np.inf)
        memory = cohort.history.memory_at(customers, start)
        if warm:
            habit = cohort.history.habit_at(customers, start)
        # A habit, or the memory of bills, adapts over some cycles on the same plan before this one.
        for first_day in range(-warm_up_days, 0, plan.cycle_days):
            before = days(dimensions + first_day, range(first_day, first_day + plan.cycle_days))
            state, overage = Scenario.whole(plan).state.with_columns(memory), np.zeros(())
            for day, after in run_cycle(policy, state, before, habit):
                habit, overage = after, overage + spend(day.usage, day.taken.quota_left)
            memory |= cohort.family.after_bill(state, overage)
        ahead = days(0, range(scenario.days_left))
        state = scenario.state.with_columns(memory)
        state = replace(state, quota_left=state.quota_left + carried)
        if state.overage is None and QUOTA in cohort.family.columns:
            state = replace(state, overage=scenario.overage)
        return (day for day, _ in run_cycle(policy, state, ahead, habit, self._rounding(plan)))
