"""Predictive checks: do cycles simulated from the fit look like the real ones?

A check fails only if the gap is both beyond chance and large enough to matter.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.replication import posterior_coefficients, replicate, sample_of
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import PolicyFamily, policy_at
from bayes_irl.usage.daily import DailyStates

REPLICAS, LAGS = 100, 14
_BEYOND_CHANCE = 4.0  # sds above the replicas' own mean gap
_WIDEST = 1.0  # gap in usage by day, as a multiple of mean usage

# Title, the gap that matters, and what failing does to the conclusions.
_CHECKS = {
    "daily": (
        "Daily usage",
        0.02,
        "Heavy and light days come at the wrong rate, so overage and bills will be off.",
    ),
    "idle": ("Idle days", 0.01, "Idle days come at the wrong rate, which shifts every total."),
    "by_day": (
        "Usage by day of the cycle",
        0.04,
        "The model misses the cycle's shape, and may take some of it for a response to price.",
    ),
    "totals": (
        "Cycle totals",
        0.04,
        "Cycles are spread wrongly around the quota, so the effect of another quota will be off.",
    ),
    "over_quota": (
        "Share over quota",
        0.02,
        "The chance of running out is wrong, and overage revenue with it.",
    ),
    "calibration": (
        "Calibration",
        0.02,
        "Next-day predictions are miscalibrated, so the intervals are not to be taken at face "
        "value.",
    ),
    "autocorrelation": (
        "Persistence",
        0.05,
        "Errors run on from day to day. That biases eta, and makes intervals too narrow.",
    ),
}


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
    _curves: dict[str, Curve]
    _totals_by_quota: bool

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    def __repr__(self) -> str:
        failed = self.table[~self.table["passed"]]
        lines = [f"{len(self.table) - len(failed)} of {len(self.table)} predictive checks pass."]
        lines += [f"  {row.title} fails. {row.meaning}" for row in failed.itertuples()]
        return "\n".join([*lines, *failed["remedy"].unique()])


def predictive_checks(result: Result, rng: np.random.Generator) -> Checks:
    usage, family = sample_of(result.described, rng), result.model.family(result.usage)
    draws = posterior_coefficients(result, usage, REPLICAS, rng)
    replicas, days = replicate(family, draws, usage, rng), usage.days
    a = np.vstack([days["usage"], replicas.usage])
    left, starts = np.vstack([days["quota_left"], replicas.quota_left]), usage.cycle_bounds[:-1]

    totals, quota = np.add.reduceat(a, starts, axis=1), left[0, starts]
    limited = np.isfinite(quota) & (quota > 0)
    left = left + np.vstack([usage.bought, replicas.pack])
    over = np.add.reduceat(a > left, starts, axis=1, dtype=int) > 0
    totals = totals[:, limited] / quota[limited] if limited.any() else totals
    days_left, group = np.unique(days["days_left"], return_inverse=True)
    sizes = np.bincount(group)
    profile = np.array([np.bincount(group, row) for row in a]) / sizes
    # A probability integral transform is uniform if the model is right, so its replicas are too.
    ranks = np.vstack(
        [_transform(family, draws.mean(axis=0), usage, rng), rng.random(replicas.usage.shape)]
    )
    curves = {
        "daily": _distribution(np.where(a > 0, a, np.nan)),
        "idle": Curve(np.zeros(1), (a == 0).mean(axis=1, keepdims=True)),
        "by_day": Curve(days_left, profile),
        "totals": _distribution(totals),
        "over_quota": Curve(np.zeros(1), over.mean(axis=1, keepdims=True)),
        "calibration": _distribution(ranks, np.linspace(0, 1, 21)),
        "autocorrelation": _autocorrelation(special.ndtri(ranks.clip(1e-4, 1 - 1e-4)), usage),
    }
    rows = {}
    for name, (title, matters, meaning) in _CHECKS.items():
        apart = np.abs(curves[name].values - curves[name].values[1:].mean(axis=0))
        gaps = apart.max(axis=1)
        if name == "by_day":
            gaps = np.sqrt(np.average(apart**2, axis=1, weights=sizes)) / a[0].mean().clip(1e-300)
        limit = max(matters, gaps[1:].mean() + _BEYOND_CHANCE * gaps[1:].std())
        if name == "by_day":  # replicas that run away would make any gap look like chance
            limit = min(limit, _WIDEST) if usage.cycle_count >= 30 else limit
        passed = bool(gaps[0] <= limit)
        rows[name] = (
            title,
            gaps[0],
            limit,
            passed,
            "" if passed else meaning,
            "" if passed else _remedy(result, name),
        )
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["title", "gap", "limit", "passed", "meaning", "remedy"]
    )
    return Checks(
        table.rename_axis("check"), len(usage.customers), len(usage), curves, bool(limited.any())
    )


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
    state, a = usage.state(family.columns), usage.days["usage"].to_numpy()
    policy = policy_at(family, coefficients[usage.customer])
    reached = policy.distribution(state.with_pack(state.option_of(usage.bought)), a)
    return reached * np.where(a > 0, 1.0, rng.random(len(a)))


def _autocorrelation(residuals: Floats, usage: DailyStates) -> Curve:
    centered, customer = residuals - residuals.mean(axis=1, keepdims=True), usage.customer
    lags, values = np.arange(1, LAGS + 1), []
    for lag in lags:
        same = customer[lag:] == customer[:-lag]
        values.append((centered[:, lag:] * centered[:, :-lag]) @ same / max(same.sum(), 1))
    return Curve(lags, np.array(values).T / centered.var(axis=1, keepdims=True).clip(1e-12))


def _remedy(result: Result, check: str) -> str:
    model = result.model
    if "customer" not in model.levels and len(result.usage.customers) > 1:
        return "Fit the `customers` model, which lets customers differ and gives them habits."
    wanted = {
        "by_day": ["pace"],
        "autocorrelation": ["habit", "weekend"],
        "totals": ["habit"],
        "over_quota": ["habit", "pace"],
    }
    if missing := [name for name in wanted.get(check, []) if name not in model.names]:
        return f"Add the `{missing[0]}` term."
    if check in ("daily", "calibration"):
        if not model.family(result.usage).tails:
            return "Add the `tail` term, which allows for heavy days."
        return (
            "Look for spikes and faulty readings, and treat the figures as rough: no built-in term "
            "mends the shape of daily usage further."
        )
    if check == "idle" and model.reference:
        return "Use the flat reference, whose `idle` term sets the share of idle days."
    if "habit" in model.names and "habit_idle" not in model.names and check != "by_day":
        return (
            'Add a term for runs of idle days, `Term("habit_idle", "idle", "recent_usage")`, or '
            "for the season."
        )
    return "Add a term from a column that explains it, such as the season or holidays."
