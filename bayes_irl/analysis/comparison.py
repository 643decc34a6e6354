"""Plans side by side: for the population, each segment or each customer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_irl.analysis import doubts
from bayes_irl.analysis.outcomes import (
    Batch,
    Effort,
    Scenario,
    error_variance,
    interval,
)
from bayes_irl.analysis.subjects import Subjects
from bayes_irl.errors import InputError, require_choice, require_count, require_number
from bayes_irl.plans import Plan
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.law import Unbounded
from bayes_irl.policy.usage import require_attribute
from bayes_irl.progress import track

_FIGURES = ("usage", "overage", "run_out", "run_out_day", "packs", "bill", "bill_change",
            "utility", "surplus", "surplus_change")  # fmt: skip
_MONEY = [_FIGURES.index(name) for name in ("bill", "bill_change")]
_SURPLUS = [_FIGURES.index(name) for name in ("surplus", "surplus_change")]
_BATCH_DRAWS = 2**17  # draws × replicates × units × plans in hand at once


def scenarios_for(
    plans: tuple[Plan, ...], quota_left: Any, days_left: int | None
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


@dataclass(frozen=True)
class _Figures:
    """Shaped (draws, groups, plans, figures), with the simulation variance of their means."""

    draws: Floats
    variance: Floats


def _simulate(batch: Batch, scenarios: list[Scenario], failed: set[str]) -> _Figures:
    shape = (len(batch.coefficients), batch.effort.replicates, len(batch.units))
    values, money = np.full((*shape, len(scenarios), len(_FIGURES)), np.nan), batch.money
    for at, scenario in enumerate(scenarios):
        plan = scenario.plan
        if doubts.why_unknowable(batch.subjects, plan):
            continue
        try:
            found = batch.outcomes(scenario)
        except Unbounded:
            failed.add(plan.name)
            continue
        found["run_out_day"] = found["run_out_days"]  # divided by the chance once averaged
        found["bill"] = found["bill_change"] = plan.fee + found["charges"]
        found["utility"] = found["reward"] - batch.eta[:, None] * plan.fee
        found["surplus"] = found["surplus_change"] = found["log_sum"] * money[:, None] - plan.fee
        values[..., at, :] = np.stack([found[name] for name in _FIGURES], axis=-1)
    # Changes are from the first plan, over as many days as this one has.
    days = np.array([scenario.days_left / scenarios[0].days_left for scenario in scenarios])
    for k in _MONEY[1], _SURPLUS[1]:
        values[..., k] -= values[..., :1, k] * days
    return _Figures(values.mean(axis=1), error_variance(values))


def _table(figures: _Figures, scenarios: list[Scenario]) -> pd.DataFrame:
    """A row for each group and plan."""
    draws, errors = figures.draws.copy(), np.sqrt(figures.variance)
    priced: Any = ~np.isnan(draws[..., _SURPLUS[0]]).all(axis=(0, 2))
    for array in draws, errors:
        array[..., _MONEY] = np.where(priced[:, None, None], array[..., _MONEY], np.nan)
    named: dict[str, Floats] = dict(zip(_FIGURES, np.moveaxis(draws, -1, 0), strict=True))
    chance, plans = named["run_out"], [scenario.plan for scenario in scenarios]
    columns: dict[str, Any] = {}
    limits: dict[str, Any] = dict.fromkeys(("usage", "overage", "packs"), (0, np.inf))
    limits |= {"run_out": (0, 1), "run_out_day": (0, np.array([plan.days for plan in plans]))}
    limits["bill"] = np.array([plan.fee for plan in plans]), np.inf
    for k, (name, values) in enumerate(named.items()):
        if name == "packs" and not any(plan.packs for plan in plans):
            continue
        mean = values.mean(axis=0)
        if name == "run_out_day":
            mean = mean / np.where(chance.mean(axis=0) > 1e-3, chance.mean(axis=0), np.nan)
            values = np.where(chance > 1e-4, values / chance.clip(1e-4), mean) + 0 * mean
        ends = limits.get(name, (-np.inf, np.inf))
        columns[name], columns[f"{name}_lower"], columns[f"{name}_upper"] = np.clip(
            [mean, *interval(values)], *ends
        )
        if name != "run_out_day":
            columns[f"{name}_error"] = errors[..., k]
    for name in ("utility", "surplus"):
        daily = named[name] / [scenario.days_left for scenario in scenarios]
        known = priced[:, None] & ~np.isnan(daily).any(axis=0)
        daily = np.where(known, daily, -np.inf)
        best, mean = daily == daily.max(axis=-1, keepdims=True), daily.mean(axis=0)
        columns[f"rank_{name}"] = np.where(
            known, 1 + (mean[:, None] > mean[..., None]).sum(axis=-1), np.nan
        )
        share = (best / best.sum(axis=-1, keepdims=True)).mean(axis=0)
        columns[f"p_best_{name}"] = np.where(known & (len(daily) > 1), share, np.nan)
    better = np.array([[doubts.is_better(other, plan) for other in plans] for plan in plans])
    for name in ("utility", "surplus"):
        rank = columns[f"rank_{name}"]
        columns[f"misranked_{name}"] = (better & (rank[..., None] < rank[:, None])).any(axis=-1)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def compare(
    subjects: Subjects, scenarios: list[Scenario], by: str | None, effort: Effort, progress: bool
) -> pd.DataFrame:
    names, failed = [scenario.plan.name for scenario in scenarios], set[str]()
    if by is not None:
        require_choice("`by`", by, ("segment", "customer"))
    size = max(_BATCH_DRAWS // (effort.draws * effort.replicates * len(scenarios)), 1)
    daily = np.empty((len(subjects.keys), len(scenarios)))

    def simulated(units: Any) -> tuple[Any, _Figures]:
        figures = _simulate(Batch.of(subjects, effort, units), scenarios, failed)
        usage = figures.draws[..., _FIGURES.index("usage")].mean(axis=0)
        daily[units] = usage / [scenario.days_left for scenario in scenarios]
        return units, figures

    parts = map(simulated, track(subjects.batches(size), "Simulating", progress))
    if by == "customer":
        labels, table = subjects.customers.index, pd.concat(_table(f, scenarios) for _, f in parts)
        table = table.iloc[(subjects.unit[:, None] * len(names) + np.arange(len(names))).ravel()]
        unpriced = int(
            np.isnan(table["surplus"].to_numpy()).reshape(len(labels), -1).all(axis=1).sum()
        )
    else:
        group, labels = np.zeros(len(subjects.unit), np.int64), pd.Index([0])
        if by:
            group, labels = pd.factorize(
                require_attribute(subjects.customers, "segment"), sort=True
            )
        figures, unpriced = _average(
            parts, sparse.coo_array((subjects.weights, (group, subjects.unit))).tocsc()
        )
        table = _table(figures, scenarios)
    table.index = pd.MultiIndex.from_product([labels, names], names=[by, "plan"])
    flags = {s.plan.name: doubts.about_a_plan(subjects, s.plan) for s in scenarios}
    for name, runaway in zip(names, doubts.about_habits(subjects, daily), strict=True):
        flags[name] += runaway
    for name in failed:
        flags[name].append("some draws have usage growing without bound on it, so it is left empty")
    table["flags"] = ["; ".join(flags[name]) for name in names] * len(labels)
    table.attrs["notes"] = _notes(subjects, table, flags, unpriced)
    return table if by else table.droplevel(0)


def _average(parts: Any, members: Any) -> tuple[_Figures, int]:
    """Means over each group's customers, given their number by group and unit.

    Surplus is averaged over the customers who have one. Also returns how many do not.
    """
    total = variance = count = 0.0
    for units, figures in parts:
        present = np.ones_like(figures.variance)
        present[..., _SURPLUS] = ~np.isnan(figures.variance[..., _SURPLUS])
        weights = members[:, units].toarray()
        total += np.einsum("gu,dupf->dgpf", weights, np.where(present, figures.draws, 0.0))
        variance += np.einsum("gu,upf->gpf", weights**2, np.where(present, figures.variance, 0.0))
        count += np.tensordot(weights, present, 1)
    counted = np.where(count, count, np.nan)
    unpriced = members.sum() - np.asarray(count)[..., _SURPLUS[0]].max(axis=1).sum()
    return _Figures(total / counted, variance / counted**2), round(unpriced)


def _notes(
    subjects: Subjects, table: pd.DataFrame, flags: dict[str, list[str]], unpriced: int
) -> list[str]:
    said = [*doubts.about_the_fit(subjects), *doubts.about_plans(flags)]
    if unpriced and not subjects.refusal:
        said.append(
            f"For {unpriced:,} of {len(subjects.unit):,} customers eta is not credibly positive. "
            "They have no money figures of their own, and surplus is averaged without them."
        )
    why = {"utility": "The paper's utility leaves out the value of choice; go by surplus.",
           "surplus": "Do not rely on that part of the ranking."}  # fmt: skip
    for name, reason in why.items():
        if len(wrong := table.index[table[f"misranked_{name}"]].unique("plan")):
            said.append(
                f"By {name}, {', '.join(map(repr, wrong))} ranks above a plan that is better in "
                f"every term. {reason}"
            )
    sd = (table["usage_upper"] - table["usage_lower"]) / 3.92
    if (table["usage_error"] > np.maximum(0.5 * sd, 0.002 * table["usage"])).mean() > 0.25:
        said.append("The simulation error is not small beside the intervals. Ask for more paths.")
    return said
