"""A comparison's figures over posterior draws, their means by group, and their table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.diagnostics.dominance import is_better
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.policy.interface import Unbounded
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.pricing.uncertainty import error_variance, interval

NAMES = (
    "usage", "overage", "run_out", "run_out_day", "packs", "bill", "bill_change", "utility",
    "surplus", "surplus_change", "bill_response",
)  # fmt: skip
BILLS = ("bill", "bill_change", "bill_response")
_IS_SURPLUS = np.isin(NAMES, ("surplus", "surplus_change"))
_RARE = 1e-3  # a chance of running out below which its day is not given


@dataclass(frozen=True)
class Figures:
    """Shaped (draws, groups, plans, NAMES), with the simulation variance of their means."""

    draws: Floats
    variance: Floats

    def __getitem__(self, name: str) -> Floats:
        return self.draws[..., NAMES.index(name)]


@dataclass(frozen=True)
class Part:
    """The figures of a batch of units."""

    units: Places
    figures: Figures
    unbounded: set[str]  # the plans on which usage has no distribution
    lone_noise: Floats  # (draws, units): standard normal for those with one cycle, else 0

    @classmethod
    def of(cls, batch: Batch, scenarios: list[Scenario]) -> "Part":
        audience, effort, money = batch.audience, batch.effort, batch.money[:, None]
        shape = (effort.draws, effort.replicates, len(batch.units), len(scenarios), len(NAMES))
        values, unbounded = np.full(shape, np.nan), set()
        for at, scenario in enumerate(scenarios):
            plan = scenario.plan
            if refusals.why_unknowable(audience, plan):
                continue
            try:
                found = batch.outcomes(scenario)
            except Unbounded:
                unbounded.add(plan.name)
                continue
            bill, surplus = scenario.fee + found.charges, found.log_sum * money - scenario.fee
            named = found._asdict() | {
                "run_out_day": found.run_out_days,  # divided by the chance once averaged
                "bill": bill,
                "bill_change": bill,
                "bill_response": found.response,
                "utility": found.reward - batch.value_of_money[:, None] * scenario.fee,
                "surplus": surplus,
                "surplus_change": surplus,
            }
            values[..., at, :] = np.stack([named[name] for name in NAMES], axis=-1)
        # Changes are from the first plan, over as many days as this one has.
        days = np.array([scenario.days_left / scenarios[0].days_left for scenario in scenarios])
        for k in map(NAMES.index, ("bill_change", "surplus_change")):
            values[..., k] -= values[..., :1, k] * days
        noise = np.zeros((effort.draws, len(batch.units)))
        cycles = audience.cycles[audience.members[batch.units]]
        for at in np.flatnonzero((cycles == 1) & (audience.replayed[batch.units] >= 0)).tolist():
            noise[:, at] = effort.noise(audience.keys[batch.units[at]], 1)[:, 0]
        figures = Figures(values.mean(axis=1), error_variance(values))
        return cls(batch.units, figures, unbounded, noise)


class _Sums(NamedTuple):
    """Weighted sums over each group's units. Lone units are those with one cycle on record."""

    total: Values = 0.0
    variance: Values = 0.0
    weight: Values = 0.0
    lone_total: Values = 0.0
    lone_weight: Values = 0.0
    noisy_total: Values = 0.0  # of the lone units, times their noise
    noisy_weight: Values = 0.0


def average(parts: Iterable[Part], members: sparse.csc_array) -> Figures:
    """Means over each group's customers, given their weight by group and unit.

    Surplus is averaged over the customers who have one. One cycle cannot show its own luck, so
    customers who have no more are bootstrapped among each other.
    """
    sums = _Sums()
    for part in parts:
        figures, weights = part.figures, members[:, part.units].toarray()
        present = ~(np.isnan(figures.variance) & _IS_SURPLUS)
        draws = np.where(present, figures.draws, 0.0)
        mean = draws.mean(axis=0)
        lone = weights * part.lone_noise.any(axis=0)
        noisy = weights * part.lone_noise[:, None]
        own = _Sums(
            total=np.einsum("gu,dupf->dgpf", weights, draws),
            variance=_weighted(weights**2, np.where(present, figures.variance, 0.0)),
            weight=_weighted(weights, present),
            lone_total=_weighted(lone, mean),
            lone_weight=_weighted(lone, present),
            noisy_total=_weighted(noisy, mean),
            noisy_weight=_weighted(noisy, present),
        )
        sums = _Sums(*map(np.add, sums, own))
    lone_mean = sums.lone_total / np.where(sums.lone_weight, sums.lone_weight, 1.0)
    luck = sums.noisy_total - sums.noisy_weight * lone_mean
    weight = np.where(sums.weight, sums.weight, np.nan)
    return Figures((sums.total + luck) / weight, sums.variance / weight**2)


def _weighted(weights: Floats, values: Floats) -> Floats:
    """Sums over the units. BLAS would round each plan's differently, and equal plans differ."""
    return np.asarray(np.einsum("...u,upf->...pf", weights, values))


def mean_day(days: Floats, chance: Floats) -> Floats:
    """Of running out, if that happens, from the mean of a day that is 0 where it does not."""
    return days / np.where(chance > _RARE, chance, np.nan)


def table_of(figures: Figures, scenarios: list[Scenario]) -> pd.DataFrame:
    """A row for each group and plan."""
    chance = figures["run_out"]
    plans = [scenario.plan for scenario in scenarios]
    limits: dict[str, tuple[float | Floats, float | Floats]] = {
        "usage": (0, np.inf),
        "overage": (0, np.inf),
        "packs": (0, np.inf),
        "run_out": (0, 1),
        "run_out_day": (0, np.array([plan.cycle_days + plan.months for plan in plans])),
        "bill": (np.array([scenario.lowest_bill for scenario in scenarios]), np.inf),
    }
    columns: dict[str, Floats] = {}
    for k, name in enumerate(NAMES):
        if name == "packs" and not any(plan.packs for plan in plans):
            continue
        values = figures[name]
        mean = values.mean(axis=0)
        if name == "run_out_day":
            mean = mean_day(mean, chance.mean(axis=0))
            values = np.where(chance > 1e-4, values / chance.clip(1e-4), mean) + 0 * mean
        held = np.clip([mean, *interval(values)], *limits.get(name, (-np.inf, np.inf)))
        columns[name], columns[f"{name}_lower"], columns[f"{name}_upper"] = held
        if name != "run_out_day":
            columns[f"{name}_error"] = np.sqrt(figures.variance[..., k])
    columns |= _ranks(figures, scenarios)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _ranks(figures: Figures, scenarios: list[Scenario]) -> dict[str, Floats]:
    """By the day's worth. A group that has no surplus on any plan has no ranks."""
    columns = {}
    plans = [scenario.plan for scenario in scenarios]
    priced = np.isfinite(figures["surplus"]).sum(axis=(0, 2)) > 0
    for name in ("utility", "surplus"):
        daily = figures[name] / [scenario.days_left for scenario in scenarios]
        known = priced[:, None] & ~np.isnan(daily).any(axis=0)
        daily = np.where(known, daily, -np.inf)
        best = daily == daily.max(axis=-1, keepdims=True)
        mean = daily.mean(axis=0)
        ahead = (mean[:, None] > mean[..., None]).sum(axis=-1)
        columns[f"rank_{name}"] = np.where(known, 1 + ahead, np.nan)
        share = (best / best.sum(axis=-1, keepdims=True)).mean(axis=0)
        columns[f"p_best_{name}"] = np.where(known & (len(daily) > 1), share, np.nan)
    better = np.array([[is_better(other, plan) for other in plans] for plan in plans])
    is_listed = np.array([not scenario.price_list.rows for scenario in scenarios])
    better &= is_listed & is_listed[:, None]
    for name in ("utility", "surplus"):
        rank = columns[f"rank_{name}"]
        columns[f"misranked_{name}"] = (better & (rank[..., None] < rank[:, None])).any(axis=-1)
    return columns
