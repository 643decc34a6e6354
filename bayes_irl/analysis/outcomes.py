"""Expected outcomes of a cycle, by simulation over posterior draws.

Four things keep the simulation error small. Every plan and draw gets the same random numbers.
These are scrambled Sobol points. Each day adds its expectation given the state, not its draw.
And the level is corrected by a much longer run at the posterior mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.stats import qmc

from bayes_irl.analysis.subjects import Places, Subjects
from bayes_irl.errors import require_count
from bayes_irl.inference.result import held_up
from bayes_irl.plans import Plan, largest_quota
from bayes_irl.policy import tariff
from bayes_irl.policy.family import Family
from bayes_irl.policy.habit import Habit
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.sampler import Day, Seed, generator, run_cycle
from bayes_irl.threads import cores, in_threads

QUANTITIES = (
    "usage",
    "overage",
    "charges",
    "packs",
    "run_out",
    "run_out_days",
    "reward",
    "log_sum",
)
SPENT = 0.01  # of a hard cap: usage never quite reaches one, so this counts as running out
_BITS, _CELLS = 30, 2**15


@dataclass(frozen=True)
class Effort:
    draws: int
    paths: int  # for each draw
    level_paths: int  # at the posterior mean
    seed: int

    @classmethod
    def of(
        cls,
        subjects: Subjects,
        draws: int | None,
        paths: int | None,
        seed: Seed,
        many: bool = False,
    ) -> "Effort":
        """With `many`, a fit by customer is applied to more customers than its own."""
        own = many and subjects.fit and "customer" in subjects.fit.model._levels
        units = np.inf if own else subjects.fitted_units
        usual = (400, 128) if units <= 10 else (100, 16) if units <= 2000 else (40, 8)
        draws = usual[0] if draws is None else require_count("draws", draws, least=40, most=10**4)
        paths = usual[1] if paths is None else require_count("paths", paths, least=8, most=2**14)
        level = draws * paths * (1 if subjects.is_point else 0.2)
        root = int(generator(seed).integers(2**62))
        return cls(
            1 if subjects.is_point else draws, _power_of_two(paths), _power_of_two(level), root
        )

    @property
    def replicates(self) -> int:
        """Independent scrambles, whose scatter measures the simulation error."""
        return 4 if self.paths < 32 else 8

    def lighter(self) -> "Effort":
        """For searching."""
        return replace(
            self,
            draws=min(self.draws, max(40, self.draws // 4)),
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
    def state(self) -> dict[str, Any]:
        return tariff.state_on(self.plan, self.quota_left, self.days_left, self.overage)


@dataclass(frozen=True)
class Batch:
    """Some units and their coefficients, shaped (draws, units, terms), ready to be simulated."""

    subjects: Subjects
    effort: Effort
    units: Places
    coefficients: Floats

    @classmethod
    def of(cls, subjects: Subjects, effort: Effort, units: Places) -> "Batch":
        return cls(subjects, effort, units, subjects.coefficients(units, effort.draws, effort.seed))

    @property
    def eta(self) -> Floats:
        names = self.subjects.family.names
        return (
            self.coefficients[..., names.index("eta")]
            if "eta" in names
            else 0 * self.coefficients[..., 0]
        )

    @property
    def money(self) -> Floats:
        """The price of a unit of utility, 1/η; NaN for a unit whose η is not credibly positive."""
        eta = held_up(self.eta)
        return 1 / np.where((eta.min(axis=0) > 0) & (self.subjects.refusal is None), eta, np.nan)

    def outcomes(self, scenario: Scenario) -> dict[str, Floats]:
        """Each of QUANTITIES, shaped (draws, replicates, units)."""
        center = self.coefficients.mean(axis=0, keepdims=True)
        totals = self._means(center, self.effort.level_paths, scenario)
        if len(self.coefficients) > 1:
            short = self._means(np.vstack([center, self.coefficients]), self.effort.paths, scenario)
            totals = totals + (short[:, 1:] - short[:, :1])
        return dict(zip(QUANTITIES, totals.transpose(0, 1, 3, 2), strict=True))

    def _means(self, coefficients: Floats, paths: int, scenario: Scenario) -> Floats:
        sets = min(len(coefficients), max(_CELLS // paths, 1))
        units = max(min(_CELLS // (sets * paths), -(-len(self.units) // cores())), 1)
        means = np.empty((len(QUANTITIES), *coefficients.shape[:2], self.effort.replicates))

        def fill(at: tuple[slice, slice]) -> None:
            days = self.walk(coefficients[at], self.units[at[1]], paths, scenario)
            totals = _totals(days, scenario, self.subjects.family, coefficients[at], paths)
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
        subjects, plan, seed = self.subjects, scenario.plan, self.effort.seed
        named = _named(subjects.family, coefficients)
        warm = "recent_usage" in subjects.family.columns - set(subjects.columns)
        dimensions = scenario.days_left + 1 + warm * plan.days
        points = _points(paths, self.effort.replicates, dimensions, seed)
        # A digital shift of its own gives each unit independent errors, and keeps the points even.
        shifts = np.array(
            [
                np.random.default_rng([seed, subjects.keys[u]]).integers(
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
        recorded, first, length = subjects.history(units)
        start = uniform(scenario.days_left)
        row, weekday = (start * length[:, None]).astype(np.int64), (start * 7).astype(np.int64)

        def days(first_dimension: int, times: range) -> Iterator[tuple[Floats, dict[str, Any]]]:
            for dimension, t in enumerate(times, first_dimension):
                columns = {
                    k: v[first[:, None] + (row + t) % length[:, None]] for k, v in recorded.items()
                }
                yield (
                    uniform(dimension),
                    {"weekend": 1.0 * ((weekday + t) % 7 >= 5), **columns, **subjects.columns},
                )

        recent = subjects.columns.get("recent_usage", 0.0)
        habit = Habit.settled(recent, subjects.columns.get("usual_usage", recent), np.inf)
        if warm:  # the habit adapts over a cycle on the same plan before this one
            habit = subjects.habit_at(units, start)
            before = days(scenario.days_left + 1, range(-plan.days, 0))
            state = Scenario.whole(plan).state
            for _, after in run_cycle(subjects.family, named, state, before, habit):
                habit = after
        ahead = days(0, range(scenario.days_left))
        return (day for day, _ in run_cycle(subjects.family, named, scenario.state, ahead, habit))


def _named(family: Family, coefficients: Floats) -> dict[str, Floats]:
    return dict(zip(family.names, np.moveaxis(coefficients, -1, 0)[..., None], strict=True))


def _totals(
    days: Iterator[Day], scenario: Scenario, family: Family, coefficients: Floats, paths: int
) -> Floats:
    plan, totals = scenario.plan, np.zeros((len(QUANTITIES), *coefficients.shape[:2], paths))
    usage, overage, charges, packs, run_out, run_out_days, reward, log_sum = totals
    named = _named(family, coefficients)
    tastes = {term.name: named[term.name] * (term.on == "pack") for term in family.terms}
    spent = SPENT * plan.quota if np.isinf(plan.price) and np.isfinite(plan.quota) else 0.0
    number = plan.days - scenario.days_left
    if scenario.quota_left <= spent:
        run_out[:], run_out_days[:] = 1, number
    for day in days:
        means, number = day.expected[3:], number + 1
        usage += means[0]
        overage -= means[2]
        charges += day.charges
        ends = (run_out == 0) & (day.taken["quota_left"] - day.usage <= spent)
        run_out += ends
        run_out_days += number * ends
        for part, mean in zip(day.utility[:-1], means, strict=True):
            reward += part * mean
        # `idle` stands in for the reference's ν₀ and shifts with the unit, so it is no part of r.
        reward -= named.get("idle", 0.0) * means[3]
        log_sum += day.log_partition
        if plan.packs:
            # The propensity to buy stands for the pack's later use, which later days count.
            taste = family.utility(tastes, day.taken)[-1]
            packs += day.pack > 0
            reward += day.utility[-1] - taste
            log_sum -= taste
    if plan.block:
        extra = plan._rounding(day.left[tariff.OVERAGE]) - plan._rounding(scenario.overage)
        charges += extra
        for total in reward, log_sum:
            total -= named.get("eta", 0.0) * extra
    return totals


def with_cap(subjects: Subjects, plans: tuple[Plan, ...]) -> Subjects:
    """A bare policy with no cap on the quota that κ sees takes the largest one in question."""
    if subjects.family.quota_cap is not None:
        return subjects
    return replace(subjects, family=replace(subjects.family, quota_cap=largest_quota(plans)))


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
