"""Predictive checks: do cycles simulated from the fit look like the real ones?

A check fails only if the gap is both beyond chance and large enough to matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.diagnostics.replication import (
    Replicas,
    bounded,
    posterior_coefficients,
    replicate,
    sample_of,
)
from bayes_irl.inference.result import Result
from bayes_irl.inference.screening import without
from bayes_irl.policy.interface import PolicyFamily, policy_at
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.regimes import days_dormant

LAGS = 14
_BEYOND_CHANCE = 4.0  # sds above the replicas' own mean gap
_BURST = 10  # times a heavy day
_WIDEST = 1.0  # gap in usage by day, as a multiple of mean usage
LEAST_CYCLES = 30  # for that bound to apply, and for the checks to catch most faults


@dataclass(frozen=True, eq=False)
class Curve:
    """Row 0 of `values` is the data's, and the others are the replicas'."""

    x: Floats
    values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """`table` has each check's gap, its limit, and for a failure its meaning and remedy."""

    table: pd.DataFrame
    customers: int
    days: int

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    @property
    def failed(self) -> pd.DataFrame:
        """The rows of the checks that fail."""
        return self.table[~self.table["passed"]]

    def __repr__(self) -> str:
        failed = self.failed
        lines = [f"{len(self.table) - len(failed)} of {len(self.table)} predictive checks pass."]
        lines += [f"  {row.title} fails. {row.meaning}" for row in failed.itertuples()]
        return "\n".join([*lines, *failed["remedy"].unique()])


@dataclass(frozen=True, eq=False)
class Checked:
    """The verdicts, and the curves behind them by the name of the check."""

    checks: Checks
    curves: dict[str, Curve]
    totals_by_quota: bool  # whether cycle totals are multiples of the quota
    miss: float  # the replicas' mean usage over the data's, less 1
    sample: DailyStates
    replicas: Replicas


@dataclass(frozen=True, eq=False)
class _Sample:
    """Arrays shaped (1 + replicas, days): the data, and then each replica."""

    states: DailyStates
    usage: Floats
    quota_left: Floats  # before the day's pack
    pack: Floats
    ranks: Floats  # of the day's usage in its predicted distribution

    @property
    def bounded(self) -> Floats:
        """The usage, with replicas that run away held back as a forecast's are."""
        return np.vstack([self.usage[0], bounded(self.usage[1:], self.states, self.states)])

    @property
    def cycle_starts(self) -> Places:
        return self.states.cycle_bounds[:-1]

    @property
    def quota(self) -> Floats:
        """At the start of each cycle."""
        return self.quota_left[0, self.cycle_starts]

    @property
    def has_quota(self) -> Mask:
        limited: Mask = np.isfinite(self.quota) & (self.quota > 0)
        return limited


def _daily_usage(sample: _Sample) -> Curve:
    return _distribution(np.where(sample.usage > 0, sample.usage, np.nan))


def _idle_share(sample: _Sample) -> Curve:
    return Curve(np.zeros(1), (sample.usage == 0).mean(axis=1, keepdims=True))


def _usage_by_day(sample: _Sample) -> Curve:
    days_left, group = np.unique(sample.states.days["days_left"], return_inverse=True)
    sums = np.array([np.bincount(group, row) for row in sample.bounded])
    return Curve(days_left, sums / np.bincount(group))


def _cycle_totals(sample: _Sample) -> Curve:
    totals = np.add.reduceat(sample.usage, sample.cycle_starts, axis=1)
    if sample.has_quota.any():
        totals = totals[:, sample.has_quota] / sample.quota[sample.has_quota]
    return _distribution(totals)


def _share_over_quota(sample: _Sample) -> Curve:
    over = sample.usage > sample.quota_left + sample.pack
    days_over = np.add.reduceat(over, sample.cycle_starts, axis=1, dtype=int)
    return Curve(np.zeros(1), (days_over > 0).mean(axis=1, keepdims=True))


def _calibration(sample: _Sample) -> Curve:
    return _distribution(sample.ranks, np.linspace(0, 1, 21))


def _persistence(sample: _Sample) -> Curve:
    return _autocorrelation(special.ndtri(sample.ranks.clip(1e-4, 1 - 1e-4)), sample.states)


def _largest_gap(apart: Floats, _sample: _Sample) -> Floats:
    gaps: Floats = apart.max(axis=1)
    return gaps


def _relative_gap_by_day(apart: Floats, sample: _Sample) -> Floats:
    """The root mean square over days, as a multiple of mean usage."""
    _, sizes = np.unique(sample.states.days["days_left"], return_counts=True)
    mean_square = np.average(apart**2, axis=1, weights=sizes)
    gaps: Floats = np.sqrt(mean_square) / sample.usage[0].mean().clip(1e-300)
    return gaps


class _Check(NamedTuple):
    title: str
    matters: float  # the smallest gap that does
    meaning: str  # what failing does to the conclusions
    curve: Callable[[_Sample], Curve]
    # One gap a row, from its distances to the replicas' mean curve.
    gaps: Callable[[Floats, _Sample], Floats] = _largest_gap
    widest: float = np.inf  # replicas that run away would make any gap look like chance


_CHECKS = {
    "daily": _Check(
        title="Daily usage",
        matters=0.02,
        meaning="Heavy and light days come at the wrong rate, so overage and bills will be off.",
        curve=_daily_usage,
    ),
    "idle": _Check(
        title="Idle days",
        matters=0.01,
        meaning="Idle days come at the wrong rate, which shifts every total.",
        curve=_idle_share,
    ),
    "by_day": _Check(
        title="Usage by day of the cycle",
        matters=0.04,
        meaning="The model misses the cycle's shape, and may take some of it for a response to "
        "price.",
        curve=_usage_by_day,
        gaps=_relative_gap_by_day,
        widest=_WIDEST,
    ),
    "totals": _Check(
        title="Cycle totals",
        matters=0.04,
        meaning="Cycles are spread wrongly around the quota, so the effect of another quota will "
        "be off.",
        curve=_cycle_totals,
    ),
    "over_quota": _Check(
        title="Share over quota",
        matters=0.02,
        meaning="The chance of running out is wrong, and overage revenue with it.",
        curve=_share_over_quota,
    ),
    "calibration": _Check(
        title="Calibration",
        matters=0.02,
        meaning="Next-day predictions are miscalibrated, so the intervals are not to be taken at "
        "face value.",
        curve=_calibration,
    ),
    "autocorrelation": _Check(
        title="Persistence",
        matters=0.05,
        meaning="Errors run on from day to day. That biases eta, and makes intervals too narrow.",
        curve=_persistence,
    ),
}


class _Verdict(NamedTuple):
    """A row of `Checks.table`."""

    title: str
    gap: float
    limit: float
    passed: bool
    meaning: str = ""
    remedy: str = ""


def predictive_checks(result: Result, rng: np.random.Generator) -> Checked:
    """Every check, on a sample of the fit's customers and replicas of their cycles."""
    sample = _replicated(result, rng)
    curves = {name: check.curve(sample) for name, check in _CHECKS.items()}
    verdicts = [_verdict(result, name, curve, sample) for name, curve in curves.items()]
    table = pd.DataFrame(verdicts, pd.Index(list(curves), name="check"))
    checks = Checks(table, customers=len(sample.states.customers), days=len(sample.states))
    kept = (values[1:] for values in (sample.usage, sample.quota_left, sample.pack))
    by_quota = bool(sample.has_quota.any())
    return Checked(checks, curves, by_quota, _miss(sample), sample.states, Replicas(*kept))


def _miss(sample: _Sample) -> float:
    """One that is within chance counts as none. A burst pipe is left out, and so is the end of a
    record that has stopped, which a forecast deals with."""
    states, amount = sample.states, pd.Series(sample.usage[0])
    heavy_day = amount.where(amount > 0).groupby(states.customer).transform("quantile", 0.9)
    amounts = np.fmin(sample.bounded, _BURST * heavy_day.to_numpy())
    days_to_go = states.customer_bounds[1:][states.customer] - np.arange(len(states))
    recorded, *simulated = amounts @ (days_to_go > days_dormant(states)[states.customer])
    gap = np.mean(simulated) - recorded
    if abs(gap) <= _BEYOND_CHANCE * np.std(simulated):
        return 0.0
    return float(gap / max(recorded, 1e-300))


def _replicated(result: Result, rng: np.random.Generator) -> _Sample:
    family = result.family
    states = sample_of(family.described(without(result.usage, result.set_apart)), rng)
    draws = posterior_coefficients(result, states, family.budget.replicas, rng)
    replicas = replicate(family, draws, states, rng)
    ranks = _transform(family, draws.mean(axis=0), states, rng)
    return _Sample(
        states,
        usage=np.vstack([states.days["usage"], replicas.usage]),
        quota_left=np.vstack([states.days["quota_left"], replicas.quota_left]),
        pack=np.vstack([states.bought, replicas.pack]),
        # A probability integral transform is uniform if the model is right, as in its replicas.
        ranks=np.vstack([ranks, rng.random(replicas.usage.shape)]),
    )


def _verdict(result: Result, name: str, curve: Curve, sample: _Sample) -> _Verdict:
    check = _CHECKS[name]
    gaps = check.gaps(np.abs(curve.values - curve.values[1:].mean(axis=0)), sample)
    gap, by_chance = gaps[0], gaps[1:]
    limit = max(check.matters, by_chance.mean() + _BEYOND_CHANCE * by_chance.std())
    if sample.states.cycle_count >= LEAST_CYCLES:
        limit = min(limit, check.widest)
    if gap <= limit:
        return _Verdict(check.title, gap, limit, passed=True)
    pools = "customer" not in result.model.levels and len(result.usage.customers) > 1
    remedy = result.family.remedy(name, pools)
    return _Verdict(check.title, gap, limit, passed=False, meaning=check.meaning, remedy=remedy)


def _distribution(values: Floats, edges: Floats | None = None) -> Curve:
    """Each row's share at or below the edges, which by default span the bulk of the data."""
    if edges is None:
        top = np.nanquantile(values[0], 0.99) if np.isfinite(values[0]).any() else 0
        edges = np.linspace(0, 1.15 * top or 1.0, 41)
    counts = np.array([np.searchsorted(np.sort(row), edges, "right") for row in values])
    return Curve(edges, counts / np.isfinite(values).sum(axis=1, keepdims=True).clip(1))


def _transform(
    family: PolicyFamily, coefficients: Floats, usage: DailyStates, rng: np.random.Generator
) -> Floats:
    """P(usage ≤ what was seen) in each observed state, spread at random over the mass at zero."""
    state, a = family.filtered(usage, coefficients).states, usage.days["usage"].to_numpy()
    policy = policy_at(family, coefficients[usage.customer])
    reached = policy.distribution(state.with_pack(state.option_of(usage.bought)), a)
    return reached * np.where(a > 0, 1.0, rng.random(len(a)))


def _autocorrelation(residuals: Floats, usage: DailyStates) -> Curve:
    centered, customer = residuals - residuals.mean(axis=1, keepdims=True), usage.customer
    lags, values = np.arange(1, LAGS + 1), []
    for lag in lags:
        same = customer[lag:] == customer[:-lag]
        sums = [(row[lag:] * same) @ row[:-lag] for row in centered]
        values.append(np.array(sums) / max(same.sum(), 1))
    return Curve(lags, np.array(values).T / centered.var(axis=1, keepdims=True).clip(1e-12))
