"""Plans side by side: for the population, each segment or each customer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.diagnostics.warnings.price_history import about_histories
from bayes_irl.errors import numerical_failures, require_choice
from bayes_irl.pricing import figures, simulation_check
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.figures import Part
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.pricing.rerating import BANDS, Rerating
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.progress import track
from bayes_irl.tariffs.traits import only_charges
from bayes_irl.usage import unknown_days
from bayes_irl.usage.daily import require_attribute

_BATCH_DRAWS = 2**17  # draws × replicates × units × plans in hand at once
_WORTH = ("surplus", "surplus_change", "rank_utility", "rank_surplus", "p_best_utility",
          "p_best_surplus")  # fmt: skip


@dataclass(frozen=True)
class _Grouping:
    """Each customer's row of the table, and their weight in it."""

    labels: pd.Index
    group: Places
    weights: Floats

    @classmethod
    def of(cls, cohort: Cohort, by: str | None) -> "_Grouping":
        """Every recorded cycle counts once, so the mean bill is the revenue over the cycles."""
        customers, weights = cohort.customers, cohort.weights * cohort.cycles
        if by is None:
            return cls(pd.Index([0]), np.zeros(len(customers), np.int64), weights)
        require_choice("`by`", by, ("segment", "customer"))
        if by == "customer":
            return cls(customers.index, np.arange(len(customers)), weights)
        group, labels = pd.factorize(require_attribute(customers, "segment"), sort=True)
        return cls(labels, group, weights)

    def mean(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Of values by customer and plan, over those who have one: a number for each table row."""
        weights = self.weights if weights is None else weights
        members = sparse.coo_array((weights, (self.group, np.arange(len(weights)))))
        total = members @ ~np.isnan(values)
        return np.ravel(members @ np.nan_to_num(values) / np.where(total, total, np.nan))


class _ByUnit:
    """What a comparison keeps of each unit while their draws pass by, shaped (units, plans)."""

    def __init__(self, units: int, plans: int) -> None:
        self.usage, self.bill, self.surplus = np.empty((3, units, plans))
        self.unbounded: set[str] = set()

    def noting(self, parts: Iterable[Part]) -> Iterator[Part]:
        for part in parts:
            self.usage[part.units] = part.figures["usage"].mean(axis=0)
            self.bill[part.units] = part.figures["bill"].mean(axis=0)
            self.surplus[part.units] = part.figures["surplus"].mean(axis=0)
            self.unbounded |= part.unbounded
            yield part


@numerical_failures()
def compare(
    cohort: Cohort, scenarios: list[Scenario], by: str | None, effort: Effort, progress: bool
) -> pd.DataFrame:
    """A row for each group and plan, with the warnings in `attrs["notes"]`."""
    names = [scenario.plan.name for scenario in scenarios]
    grouping = _Grouping.of(cohort, by)
    size = max(_BATCH_DRAWS // (effort.draws * effort.replicates * len(names)), 1)
    batches = cohort.batches(np.arange(len(cohort.keys)), size, effort.draws)
    by_unit = _ByUnit(len(cohort.keys), len(names))
    parts = by_unit.noting(
        Part.of(Batch.of(cohort, effort, units), scenarios)
        for units in track(batches, "Replaying" if cohort.replays else "Simulating", progress)
    )
    if by == "customer":
        table = pd.concat(figures.table_of(part.figures, scenarios) for part in parts)
        table = table.iloc[(cohort.unit[:, None] * len(names) + np.arange(len(names))).ravel()]
    else:
        members = sparse.coo_array((grouping.weights, (grouping.group, cohort.unit))).tocsc()
        table = figures.table_of(figures.average(parts, members), scenarios)
    table = table.set_axis(pd.MultiIndex.from_product([grouping.labels, names], names=[by, "plan"]))

    rerating = Rerating.of(cohort, scenarios)
    _add_rerating(table, cohort, rerating, grouping)
    if cohort.has_no_response:
        _assume_no_response(table, cohort, scenarios, rerating, grouping)
    misses = simulation_check.daily_usage(cohort, effort).misses(grouping.group)
    _withhold_money(table, cohort, refusals.is_unrealistic(misses))
    bills = by_unit.bill[cohort.unit]
    if cohort.bills_without_response:
        stays = [only_charges(scenario.plan) for scenario in scenarios] & ~np.isnan(bills)
        bills = np.where(stays, rerating.bill, bills)
    changes = _add_bill_changes(table, cohort, rerating, bills, grouping)

    plans = [scenario.plan for scenario in scenarios]
    daily_usage = by_unit.usage / [scenario.days_left for scenario in scenarios]
    flags = plan_warnings.flags(cohort, plans, daily_usage, by_unit.unbounded)
    if by == "customer":
        table["has_left"] = cohort.has_left.repeat(len(names))
    table["flags"] = ["; ".join(flags[name]) for name in names] * len(grouping.labels)
    table = cohort.marked(table)
    unpriced = int(np.isnan(by_unit.surplus[cohort.unit]).all(axis=1).sum())
    table.attrs["notes"] = [
        *plan_warnings.about_the_fit(cohort),
        *plan_warnings.about_the_record(cohort, rerating.unknown_share(cohort.cycles)),
        *plan_warnings.about_plans(flags),
        *plan_warnings.about_withholding(cohort, misses, unpriced),
        *plan_warnings.about_the_table(table),
    ]
    if cohort.fit:
        past_terms = any(scenario.history is not None for scenario in scenarios)
        table.attrs["notes"] += about_histories(cohort.fit.usage, plans, past_terms)
    table.attrs["unit"] = cohort.fit.usage.unit if cohort.fit else None
    table.attrs["bill_changes"] = changes
    return table if by else table.droplevel(0)


def _columns(table: pd.DataFrame, names: Iterable[str]) -> list[str]:
    ends = ("", "_lower", "_upper", "_error")
    return [name + end for name in names for end in ends if name + end in table]


def _add_rerating(
    table: pd.DataFrame, cohort: Cohort, rerating: Rerating, grouping: _Grouping
) -> None:
    table["rerated_usage"] = grouping.mean(rerating.usage)
    table["rerated_bill"] = grouping.mean(rerating.bill)
    ends = unknown_days.interval(np.array([*map(grouping.mean, rerating.bill_draws)]))
    table["rerated_bill_lower"], table["rerated_bill_upper"] = ends
    table["paid"] = grouping.mean(rerating.paid)
    table["untried"] = grouping.mean(rerating.untried)
    table["recorded_days"] = grouping.mean(rerating.recorded_days)
    cycles = np.bincount(grouping.group, cohort.cycles * ~cohort.is_new)
    table["cycles"] = cycles.astype(int).repeat(rerating.bill.shape[1])
    simulated = table["bill_response"].isna()
    for end in ("", "_lower", "_upper"):
        response = table[f"bill{end}"] - table["rerated_bill"]
        table.loc[simulated, f"bill_response{end}"] = response
    table.loc[simulated, "bill_response_error"] = table["bill_error"]


def _assume_no_response(
    table: pd.DataFrame,
    cohort: Cohort,
    scenarios: list[Scenario],
    rerating: Rerating,
    grouping: _Grouping,
) -> None:
    """Without a credible η, usage stays the same. Its interval still spans the fitted response."""
    if not cohort.replays or cohort.columns or cohort.family.surplus_caveat:
        return
    if not all(only_charges(plan) for plan in cohort.fitted_plans):
        return
    can_stay = np.tile(
        [only_charges(scenario.plan) for scenario in scenarios], len(grouping.labels)
    )
    stays = can_stay & table["usage"].notna()
    same = {
        name: grouping.mean(getattr(rerating, name)) for name in ("usage", "overage", "run_out")
    }
    same["run_out_day"] = figures.mean_day(grouping.mean(rerating.run_out_days), same["run_out"])
    if cohort.bills_without_response:
        bill = table["rerated_bill"].to_numpy().reshape(len(grouping.labels), -1)
        days = np.array([scenario.days_left / scenarios[0].days_left for scenario in scenarios])
        change = bill - bill[:, :1] * days
        same |= {"bill": bill.ravel(), "bill_response": 0 * bill.ravel()}
        same |= {"surplus": -bill.ravel(), "utility": -bill.ravel()}
        if only_charges(scenarios[0].plan):
            same |= {"bill_change": change.ravel(), "surplus_change": 0.0 - change.ravel()}
    for name, values in same.items():
        table.loc[stays, name] = values[stays]
        table[f"{name}_lower"] = np.minimum(table[f"{name}_lower"], table[name])
        table[f"{name}_upper"] = np.maximum(table[f"{name}_upper"], table[name])


def _withhold_money(table: pd.DataFrame, cohort: Cohort, unrealistic: Mask) -> None:
    """`unrealistic` marks the groups whose fresh simulation misses their record."""
    by_group = table["surplus"].notna().to_numpy().reshape(len(unrealistic), -1)
    plans = by_group.shape[1]
    unpriced = refusals.lacks_a_bill(cohort, np.asarray(by_group.any(axis=1)))
    table.loc[(unpriced | unrealistic).repeat(plans), _columns(table, figures.BILLS)] = np.nan
    table.loc[unrealistic.repeat(plans), _columns(table, _WORTH)] = np.nan
    table.loc[unrealistic.repeat(plans), ["misranked_utility", "misranked_surplus"]] = False


def _add_bill_changes(
    table: pd.DataFrame, cohort: Cohort, rerating: Rerating, bills: Floats, grouping: _Grouping
) -> dict[str, dict[str, dict[str, float]]]:
    """Add the shares whose bill rises. Returns the shares by kind of bill, plan and band."""
    bands = {"rerated": rerating.bands(rerating.bill), "predicted": rerating.bands(bills)}
    if table["bill"].isna().all():
        del bands["predicted"]
    ends = np.array(list(BANDS.values()))
    for percent in (10, 25):
        shares = {
            kind: grouping.mean(by_band[..., ends > percent / 100].sum(axis=-1), cohort.weights)
            for kind, by_band in bands.items()
        }
        predicted = shares.get("predicted", np.nan)
        table[f"rise_over_{percent}"] = np.where(table["bill"].isna(), shares["rerated"], predicted)
    changes: dict[str, dict[str, dict[str, float]]] = {}
    for kind, by_band in bands.items():
        totals = np.tensordot(cohort.weights, np.nan_to_num(by_band), 1)
        for plan, total in zip(table.index.unique("plan"), totals, strict=True):
            if total.any():
                in_bands = dict(zip(BANDS, (total / total.sum()).tolist(), strict=True))
                changes.setdefault(kind, {})[plan] = in_bands
    return changes
