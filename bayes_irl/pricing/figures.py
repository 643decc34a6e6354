"""A comparison's figures over posterior draws, their means by group, and their table."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.stats import qmc

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.diagnostics.dominance import is_better
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.policy.interface import Unbounded
from bayes_irl.pricing.outcomes import Batch, Outcomes
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.pricing.uncertainty import error_variance, smooth_interval

NAMES = (
    "usage", "overage", "run_out", "run_out_day", "packs", "bill", "bill_change", "utility",
    "surplus", "surplus_change", "bill_response",
)  # fmt: skip
BILLS = ("bill", "bill_change", "bill_response")
_IS_SURPLUS = np.isin(NAMES, ("surplus", "surplus_change"))
_RANKED = ("utility", "surplus")
_CONTESTS = 1024  # between the plans, behind the chance of being the best
_RARE = 1e-3  # a chance of running out below which its day is not given


class Luck(NamedTuple):
    """Second moments of the error from having just these cycles on record, by group."""

    variance: Floats  # (groups, plans, NAMES)
    day_with_chance: Floats  # (groups, plans): the covariance of the two figures of running out
    between_plans: Floats  # (groups, _RANKED, plans, plans)

    @classmethod
    def of(cls, deviations: Floats) -> "Luck":
        """From independent terms along the first axis of (terms, groups, plans, NAMES)."""
        day, chance = (deviations[..., NAMES.index(name)] for name in ("run_out_day", "run_out"))
        ranked = deviations[..., [*map(NAMES.index, _RANKED)]]
        return cls(
            (deviations**2).sum(axis=0),
            (day * chance).sum(axis=0),
            np.einsum("tgpf,tgqf->gfpq", ranked, ranked),
        )


@dataclass(frozen=True)
class Figures:
    """Shaped (draws, groups, plans, NAMES), with the simulation variance of their means."""

    draws: Floats
    variance: Floats
    luck: Luck

    def __getitem__(self, name: str) -> Floats:
        return self.draws[..., NAMES.index(name)]


@dataclass(frozen=True)
class Part:
    """The figures of a batch of units."""

    units: Places
    figures: Figures
    unbounded: set[str]  # the plans on which usage has no distribution
    is_lone: Mask  # by unit, whether it is replayed on one cycle

    @classmethod
    def of(cls, batch: Batch, scenarios: list[Scenario]) -> "Part":
        cohort, effort = batch.cohort, batch.effort
        money, value_of_money = batch.money[:, None], batch.value_of_money[:, None]
        cells = (len(batch.units), len(scenarios), len(NAMES))
        values = np.full((effort.draws, effort.replicates, *cells), np.nan)
        luck, unbounded = {}, set()
        for at, scenario in enumerate(scenarios):
            if cohort.rejection or refusals.why_unknowable(cohort, scenario.plan):
                continue
            try:
                by_draw, by_cycle = batch.outcomes(scenario)
            except Unbounded:
                unbounded.add(scenario.plan.name)
                continue
            values[..., at, :] = _figures(by_draw, scenario.fee, money, value_of_money)
            luck[at] = _figures(by_cycle, 0.0, money.mean(axis=0), value_of_money[0])
        deviations = np.zeros((max(map(len, luck.values()), default=0), *cells))
        for at, by_plan in luck.items():
            deviations[: len(by_plan), :, at] = np.nan_to_num(by_plan)
        # Changes are from the first plan, over as many days as this one has.
        days = np.array([scenario.days_left / scenarios[0].days_left for scenario in scenarios])
        for k in map(NAMES.index, ("bill_change", "surplus_change")):
            values[..., k] -= values[..., :1, k] * days
            deviations[..., k] -= deviations[..., :1, k] * days
        cycles = cohort.cycles[cohort.members[batch.units]]
        is_lone = (cycles == 1) & (cohort.replayed[batch.units] >= 0)
        figures = Figures(values.mean(axis=1), error_variance(values), Luck.of(deviations))
        return cls(batch.units, figures, unbounded, is_lone)


def _figures(outcomes: Outcomes, fee: float, money: Floats, value_of_money: Floats) -> Floats:
    """NAMES along a new last axis. The changes are still levels."""
    bill, surplus = fee + outcomes.charges, outcomes.log_sum * money - fee
    named = outcomes._asdict() | {
        "run_out_day": outcomes.run_out_days,  # divided by the chance once averaged
        "bill": bill,
        "bill_change": bill,
        "bill_response": outcomes.response,
        "utility": outcomes.reward - value_of_money * fee,
        "surplus": surplus,
        "surplus_change": surplus,
    }
    return np.stack([named[name] for name in NAMES], axis=-1)


def average(parts: Iterable[Part], members: sparse.csc_array) -> Figures:
    """Means over each group's customers, given their weight by group and unit.

    Surplus is averaged over the customers who have one. One cycle cannot show its own luck, so
    that of customers who have no more comes from the differences between them.
    """
    sums: list[Floats] = []
    lone_units, lone_means = [], []
    for part in parts:
        figures, weights = part.figures, members[:, part.units].toarray()
        present = ~(np.isnan(figures.variance) & _IS_SURPLUS)
        terms = [
            _weighted(weights, present),
            np.einsum("gu,dupf->dgpf", weights, np.where(present, figures.draws, 0.0)),
            _weighted(weights**2, np.where(present, figures.variance, 0.0)),
            *(_weighted(weights**2, moment) for moment in figures.luck),
        ]
        sums = [*map(np.add, sums, terms)] if sums else terms
        lone_units.append(part.units[part.is_lone])
        lone_means.append(figures.draws[:, part.is_lone].mean(axis=0))
    weight, total, variance, *moments = sums
    lone = members[:, np.concatenate(lone_units)].toarray()
    lone_luck = _among_lone(lone, np.concatenate(lone_means))
    weight = np.where(weight, weight, np.nan)
    # The weights are squared as the deviations are.
    luck = Luck(*map(np.divide, map(np.add, moments, lone_luck), Luck.of(weight[None])))
    return Figures(total / weight, variance / weight**2, luck)


def _among_lone(weights: Floats, means: Floats) -> Luck:
    """Of the weighted sums, from weights by group and unit, and each unit's figures."""
    by_group = []
    for row in weights:
        values, weight = means[row > 0], row[row > 0, None, None]
        center = np.nansum(weight * values, axis=0) / (weight * ~np.isnan(values)).sum(0).clip(
            1e-300
        )
        by_group.append(Luck.of(np.nan_to_num(weight * (values - center))[:, None]))
    return Luck(*map(np.concatenate, zip(*by_group, strict=True)))


def _weighted(weights: Floats, values: Floats) -> Floats:
    """Sums over the units. BLAS would round each plan's differently, and equal plans differ."""
    return np.asarray(np.einsum("gu,u...->g...", weights, values))


def mean_day(days: Floats, chance: Floats) -> Floats:
    """Of running out, if that happens, from the mean of a day that is 0 where it does not."""
    return days / np.where(chance > _RARE, chance, np.nan)


def table_of(figures: Figures, scenarios: list[Scenario]) -> pd.DataFrame:
    """A row for each group and plan."""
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
        values, luck = figures[name], figures.luck.variance[..., k]
        mean = values.mean(axis=0)
        if name == "run_out_day":
            mean = mean_day(mean, figures["run_out"].mean(axis=0))
            values, luck = _day_linearised(figures, mean)
        ends = smooth_interval(values, luck)
        held = np.clip([mean, *ends], *limits.get(name, (-np.inf, np.inf)))
        columns[name], columns[f"{name}_lower"], columns[f"{name}_upper"] = held
        if name != "run_out_day":
            columns[f"{name}_error"] = np.sqrt(figures.variance[..., k])
    columns |= _ranks(figures, scenarios)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _day_linearised(figures: Figures, day: Floats) -> tuple[Floats, Floats]:
    """The draws and the luck of that ratio of two means, by the delta method."""
    chance, luck = figures["run_out"].mean(axis=0).clip(_RARE), figures.luck
    of_days, of_chance = (luck.variance[..., NAMES.index(n)] for n in ("run_out_day", "run_out"))
    variance = of_days - 2 * day * luck.day_with_chance + day**2 * of_chance
    draws = day + (figures["run_out_day"] - day * figures["run_out"]) / chance
    return draws, variance.clip(0) / chance**2


@lru_cache(maxsize=4)
def _even_normals(count: int, dimensions: int) -> Floats:
    return np.asarray(special.ndtri(qmc.Halton(dimensions, rng=0).random(count)))


def _chance_of_best(draws: Floats, luck: Floats) -> Floats:
    """From one group's draws by plan, and the covariance of its luck. Equal plans share it."""
    variances, axes = np.linalg.eigh(np.nan_to_num(luck))
    root = axes * np.sqrt(variances * (variances > 1e-12 * variances[-1])) @ axes.T
    worth = draws.repeat(-(-_CONTESTS // len(draws)), axis=0)
    worth = worth + _even_normals(*worth.shape) @ root
    top = worth.max(axis=1, keepdims=True)
    best = worth >= top - 1e-10 * np.abs(top)
    return np.asarray((best / best.sum(axis=1, keepdims=True)).mean(axis=0))


def _ranks(figures: Figures, scenarios: list[Scenario]) -> dict[str, Floats]:
    """By the day's worth. A group that has no surplus on any plan has no ranks."""
    columns = {}
    plans = [scenario.plan for scenario in scenarios]
    priced = np.isfinite(figures["surplus"]).sum(axis=(0, 2)) > 0
    days = np.array([scenario.days_left for scenario in scenarios])
    for k, name in enumerate(_RANKED):
        daily, luck = figures[name] / days, figures.luck.between_plans[:, k] / np.outer(days, days)
        known = priced[:, None] & ~np.isnan(daily).any(axis=0)
        daily = np.where(known, daily, -np.inf)
        mean = daily.mean(axis=0)
        ahead = (mean[:, None] > mean[..., None]).sum(axis=-1)
        columns[f"rank_{name}"] = np.where(known, 1 + ahead, np.nan)
        chances = columns[f"p_best_{name}"] = np.full(known.shape, np.nan)
        for group in np.flatnonzero(known.any(axis=1) & (len(daily) > 1)):
            chances[group] = np.where(
                known[group], _chance_of_best(daily[:, group], luck[group]), np.nan
            )
    better = np.array([[is_better(other, plan) for other in plans] for plan in plans])
    is_listed = np.array([not scenario.price_list.rows for scenario in scenarios])
    better &= is_listed & is_listed[:, None]
    for name in _RANKED:
        rank = columns[f"rank_{name}"]
        columns[f"misranked_{name}"] = (better & (rank[..., None] < rank[:, None])).any(axis=-1)
    return columns
