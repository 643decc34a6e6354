"""Expected outcomes of a cycle over posterior draws: by replay, or else by fresh simulation.

Four things keep a simulation's error small. Every plan and draw gets the same random numbers.
These are scrambled Sobol points. Each day adds its expectation given the state, not its draw.
And the level is corrected by a much longer run at the posterior mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from bayes_irl.arrays import Floats, Places
from bayes_irl.errors import require_count
from bayes_irl.inference.result import held_up
from bayes_irl.plans import Plan, largest_quota
from bayes_irl.policy.interface import Day, policy_at
from bayes_irl.policy.sampling import Circumstances, run_cycle
from bayes_irl.pricing.audience import Audience
from bayes_irl.pricing.record import Record
from bayes_irl.pricing.replay import Replay
from bayes_irl.pricing.scenario import Scenario, Tally, Totals
from bayes_irl.seeds import Seed, generator
from bayes_irl.threads import cores, in_threads
from bayes_irl.usage.habit import Habit

_LEAST_ETA = 0.1  # of its mean
_BITS, _CELLS = 30, 2**15


class Outcomes(NamedTuple):
    """The `Totals` of a cycle and the `response`, each shaped (draws, replicates, units)."""

    usage: Floats
    overage: Floats
    charges: Floats
    packs: Floats
    run_out: Floats
    run_out_days: Floats
    reward: Floats
    log_sum: Floats
    response: Floats  # the bill less the re-rated one; NaN without a record


@dataclass(frozen=True)
class Effort:
    draws: int
    paths: int  # for each draw
    level_paths: int  # at the posterior mean
    seed: int

    @classmethod
    def of(
        cls,
        audience: Audience,
        draws: int | None,
        paths: int | None,
        seed: Seed,
        many: bool = False,
    ) -> "Effort":
        """With `many`, a fit is applied to more customers than its own."""
        own = many and audience.fit and "customer" in audience.fit.model.levels
        units = np.inf if own else audience.fitted_units
        usual = (400, 128) if units <= 10 else (100, 16) if units <= 2000 else (40, 8)
        days = (
            np.inf if many else len(audience.fit.usage) if audience.replays and audience.fit else 0
        )
        usual = min(usual[0], 400 if days <= 20_000 else 100 if days <= 100_000 else 40), usual[1]
        draws = usual[0] if draws is None else require_count("draws", draws, least=40, most=10**4)
        paths = usual[1] if paths is None else require_count("paths", paths, least=8, most=2**14)
        level = draws * paths * (1 if audience.is_point else 0.2)
        root = int(generator(seed).integers(2**62))
        return cls(
            1 if audience.is_point else draws, _power_of_two(paths), _power_of_two(level), root
        )

    @property
    def replicates(self) -> int:
        """Independent scrambles, whose scatter measures the simulation error."""
        return 4 if self.paths < 32 else 8

    def lighter(self, replays: bool = False) -> "Effort":
        """For searching."""
        return replace(
            self,
            draws=min(self.draws, 40 if replays else max(40, self.draws // 4)),
            paths=max(self.paths // 4, 8),
            level_paths=max(self.level_paths // 8, 64),
        )


def _power_of_two(count: float) -> int:
    return int(2 ** np.ceil(np.log2(min(count, 2**20))))


@lru_cache(maxsize=4)
def _points(paths: int, replicates: int, dimensions: int, seed: int) -> Any:
    """Integers shaped (dimensions, paths), one replicate after another."""
    rngs = np.random.default_rng([seed, paths]).spawn(replicates)
    sets = [qmc.Sobol(dimensions, bits=_BITS, rng=rng).random(paths // replicates) for rng in rngs]
    return np.ascontiguousarray((np.vstack(sets).T * 2**_BITS).astype(np.int32))


@dataclass(frozen=True)
class Batch:
    """Some units and their coefficients, shaped (draws, units, terms), ready to be simulated."""

    audience: Audience
    effort: Effort
    units: Places
    coefficients: Floats

    @classmethod
    def of(cls, audience: Audience, effort: Effort, units: Places) -> "Batch":
        return cls(audience, effort, units, audience.coefficients(units, effort.draws, effort.seed))

    @property
    def eta(self) -> Floats:
        names = self.audience.family.names
        return (
            self.coefficients[..., names.index("eta")]
            if "eta" in names
            else 0 * self.coefficients[..., 0]
        )

    @property
    def money(self) -> Floats:
        """The price of a unit of utility, 1/η; NaN for a unit whose η is not credibly positive."""
        eta = held_up(self.eta)
        credible = (eta.min(axis=0) > 0) & (self.audience.refusal is None)
        # One draw next to zero would otherwise decide the mean over all customers.
        return 1 / np.where(credible, np.maximum(eta, _LEAST_ETA * eta.mean(axis=0)), np.nan)

    @cached_property
    def _recorded(self) -> Places:
        """The places in this batch of the units that are replayed, in the record's order."""
        rows = self.audience.replayed[self.units]
        return np.argsort(rows, kind="stable")[(rows < 0).sum() :]

    @cached_property
    def _replay(self) -> Replay:
        audience, units = self.audience, self.units[self._recorded]
        assert audience.fit
        return Replay(
            audience.family,
            Record(audience.fit.usage.of_customers(audience.replayed[units])),
            self._runs(self.coefficients[:, self._recorded]),
            audience.held,
            audience.columns,
            [[self.effort.seed, audience.keys[unit]] for unit in units],
        )

    def _runs(self, coefficients: Floats) -> Floats:
        """One draw is replayed several times, to average over what the record leaves open."""
        return coefficients.repeat(self.effort.replicates if len(coefficients) == 1 else 1, axis=0)

    def outcomes(self, scenario: Scenario, instead: Floats | None = None) -> Outcomes:
        """`instead` are coefficients to have on the plan, other than those behind the record."""
        coefficients = self.coefficients if instead is None else instead
        shape = (len(coefficients), self.effort.replicates, len(self.units))
        found = np.full((len(Outcomes._fields), *shape), np.nan)
        fresh = np.flatnonzero(self.audience.replayed[self.units] < 0)
        if len(fresh):
            own = replace(self, units=self.units[fresh], coefficients=coefficients[:, fresh])
            found[: len(Totals._fields), :, :, fresh] = own._simulated(scenario)
        if len(self._recorded):
            found[..., self._recorded] = self._replayed(scenario, coefficients[:, self._recorded])
        return Outcomes(*found)

    def _replayed(self, scenario: Scenario, coefficients: Floats) -> Floats:
        """Each customer's mean over their cycles. The draws include the luck of those cycles."""
        replay, draws, replicates = self._replay, len(coefficients), self.effort.replicates
        cycles = replay.record.cycles_for(scenario)
        if self.audience.whole_cycles:
            cycles = cycles.whole(scenario.plan.days)
        totals = replay.totals(cycles, scenario, self._runs(coefficients))
        response = scenario.plan.fee + totals.charges - replay.record.rerate(cycles, scenario).bill
        by_cycle = np.array([*totals, response])
        starts, counts = np.unique(cycles.owner, return_index=True, return_counts=True)[1:]
        by_run = np.add.reduceat(by_cycle, starts, axis=-1) / counts
        mean = by_run.mean(axis=1, keepdims=True)
        by_replicate = np.stack(
            [by_run[:, r::replicates].mean(axis=1) for r in range(replicates)], 1
        )
        scatter = by_replicate - by_replicate.mean(axis=1, keepdims=True)
        if draws == 1:
            return np.asarray((mean + scatter)[:, None])
        # A multiplier bootstrap, whose variance is that of the customer's mean.
        deviations = by_cycle.mean(axis=1, keepdims=True) - mean[..., cycles.owner]
        noise = np.hstack([*map(self.noise, self.units[self._recorded], counts)])
        luck = np.add.reduceat(deviations * noise, starts, axis=-1)
        by_draw = by_run + luck / np.sqrt(np.maximum(counts * (counts - 1), 1))
        return np.asarray(by_draw[:, :, None] + scatter[:, None])

    def noise(self, unit: int, count: int) -> Floats:
        """Standard normal numbers with a mean of 0, shaped (draws, count), the same on any plan."""
        rng = np.random.default_rng([self.effort.seed, self.audience.keys[unit], 1])
        values = rng.standard_normal((count, self.effort.draws)).T
        return np.asarray(values - values.mean(axis=0))

    def _simulated(self, scenario: Scenario) -> Floats:
        center = self.coefficients.mean(axis=0, keepdims=True)
        totals = self._means(center, self.effort.level_paths, scenario)
        if len(self.coefficients) > 1:
            short = self._means(np.vstack([center, self.coefficients]), self.effort.paths, scenario)
            totals = totals + (short[:, 1:] - short[:, :1])
        return totals.transpose(0, 1, 3, 2)

    def _means(self, coefficients: Floats, paths: int, scenario: Scenario) -> Floats:
        sets = min(len(coefficients), max(_CELLS // paths, 1))
        units = max(min(_CELLS // (sets * paths), -(-len(self.units) // cores())), 1)
        means = np.empty((len(Totals._fields), *coefficients.shape[:2], self.effort.replicates))

        def fill(at: tuple[slice, slice]) -> None:
            own = coefficients[at]
            eta = policy_at(self.audience.family, own[:, :, None]).eta
            tally = Tally(eta, scenario, (*own.shape[:2], paths))
            days = self.walk(own, self.units[at[1]], paths, scenario)
            for number, day in enumerate(days, scenario.plan.days - scenario.days_left + 1):
                tally.add(day, day.outlook(), number)
            totals = np.array(tally.expected())
            means[:, *at] = totals.reshape(*totals.shape[:3], self.effort.replicates, -1).mean(
                axis=-1
            )

        in_threads(
            fill,
            [
                (slice(s, s + sets), slice(u, u + units))
                for s in range(0, len(coefficients), sets)
                for u in range(0, len(self.units), units)
            ],
        )
        return means

    def walk(
        self, coefficients: Floats, units: Places, paths: int, scenario: Scenario
    ) -> Iterator[Day]:
        """Days shaped (sets of coefficients, units, paths)."""
        audience, plan, seed = self.audience, scenario.plan, self.effort.seed
        policy = policy_at(audience.family, coefficients[:, :, None])
        warm = "recent_usage" in audience.family.columns - set(audience.columns)
        dimensions = scenario.days_left + 1 + warm * plan.days
        points = _points(paths, self.effort.replicates, dimensions, seed)
        # A digital shift of its own gives each unit independent errors, and keeps the points even.
        shifts = np.array(
            [
                np.random.default_rng([seed, audience.keys[u]]).integers(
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
        recorded, first, length = audience.history(units)
        start = uniform(scenario.days_left)
        row, weekday = (start * length[:, None]).astype(np.int64), (start * 7).astype(np.int64)

        def days(first_dimension: int, times: range) -> Iterator[Circumstances]:
            for dimension, t in enumerate(times, first_dimension):
                columns = {
                    k: v[first[:, None] + (row + t) % length[:, None]] for k, v in recorded.items()
                }
                yield Circumstances(
                    uniform(dimension),
                    {"weekend": 1.0 * ((weekday + t) % 7 >= 5), **columns, **audience.columns},
                )

        recent = audience.columns.get("recent_usage", 0.0)
        habit = Habit.settled(recent, audience.columns.get("usual_usage", recent), np.inf)
        if warm:  # the habit adapts over a cycle on the same plan before this one
            habit = audience.habit_at(units, start)
            before = days(scenario.days_left + 1, range(-plan.days, 0))
            state = Scenario.whole(plan).state
            for _, after in run_cycle(policy, state, before, habit):
                habit = after
        ahead = days(0, range(scenario.days_left))
        return (day for day, _ in run_cycle(policy, scenario.state, ahead, habit))


def with_cap(audience: Audience, plans: tuple[Plan, ...]) -> Audience:
    """A bare policy with no cap on the quota that κ sees takes the largest one in question."""
    if audience.family.quota_cap is not None:
        return audience
    return replace(audience, family=audience.family.with_quota_cap(largest_quota(plans)))


def interval(draws: Floats) -> Floats:
    """95% over the first axis. This kind of quantile covers rightly even with few draws."""
    if len(draws) == 1:
        return np.full((2, *draws.shape[1:]), np.nan)
    ends: Floats = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    return ends


def error_variance(values: Floats) -> Floats:
    """Of the mean of values shaped (draws, replicates, ...), from simulation alone."""
    variance: Floats = values.mean(axis=0).var(axis=0, ddof=1) / values.shape[1]
    return variance
