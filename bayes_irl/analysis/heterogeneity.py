"""Whether customers differ by more than noise.

If they are all alike, it does not matter whose cycle is whose. So the test adds up each customer's
scores at the pooled estimate, and compares them with sums over shuffled cycles.
"""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.inference.hierarchy.structure import add_up
from bayes_irl.inference.mode import inverse
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.result import Result, describe
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.usage import Usage
from bayes_irl.progress import track

LEVEL = 0.05
_DETECTABLE = 1.96 + 0.84  # standard errors, for 80% power at the 5% level


@dataclass(frozen=True, eq=False, repr=False)
class Heterogeneity:
    """`p_value` tests whether customers on one plan differ at all. In `table`, by parameter:

    p_value: the same for this parameter, allowing for there being several.
    estimate: the pooled value.
    spread, spread_lower, spread_upper: the sd between the fit's groups, if it has any.
    apparent_sd: the sd between customers' separate estimates.
    noise_share: the share of that variance that is noise.
    cycle_sd: the noise in an estimate from one cycle.
    cycles_needed: cycles of each, to tell two typical customers apart; inf if none differ.
    """

    p_value: float
    table: pd.DataFrame
    customers: int
    cycles: int
    testable: bool

    @property
    def differ(self) -> bool:
        return self.p_value <= LEVEL

    def cycles_to_detect(self, parameter: str, difference: float) -> float:
        """Cycles of each that show a given difference between two customers 4 times in 5."""
        if parameter not in self.table.index or not difference:
            raise InputError(f"Give one of {', '.join(self.table.index)}, and a difference.")
        return float(_cycles_for(self.table.loc[parameter, "cycle_sd"], difference))

    @property
    def verdict(self) -> str:
        table = self.table
        if not self.testable:
            return (
                "These data cannot tell whether customers differ: that takes several customers on "
                "one plan, with two or more cycles each."
            )
        found = table[table["p_value"] <= LEVEL]
        if not self.differ:
            said = (
                f"No evidence that customers differ (p = {self.p_value:.3g}): noise alone explains "
                "the spread of their separate estimates. That does not prove them alike."
            )
            if "eta" in table.index:
                needed = self.cycles_to_detect("eta", table.loc["eta", "estimate"] / 2 or np.nan)
                said += (
                    f" To see two customers' eta differ by half would take {needed:,.0f} cycles of "
                    "each."
                )
            return said
        said = f"Customers really differ (p = {self.p_value:.3g})"
        if found.empty:
            return said + ", though no one parameter can be singled out."
        clearest = found["noise_share"].idxmin()
        share, needed = found.loc[clearest, ["noise_share", "cycles_needed"]]
        said += (
            f". It shows most clearly in {clearest}, where {share:.0%} of the apparent spread is "
            f"noise and two typical customers can be told apart in {needed:,.0f} "
            f"cycle{'s' * (needed != 1)} of each."
        )
        if others := [name for name in found.index if name != clearest]:
            said += f" It also shows in {', '.join(others)}, perhaps only as an echo of that."
        return said

    def __repr__(self) -> str:
        table = self.table.dropna(axis=1, how="all").rename_axis(None)
        return (
            f"{textwrap.fill(self.verdict, 100)}\n{table.to_string(float_format='{:.3g}'.format)}"
        )


def _cycles_for(cycle_sd: Any, difference: Any) -> Any:
    return np.ceil(2 * (_DETECTABLE * cycle_sd / difference) ** 2)


@dataclass(frozen=True)
class CycleScores:
    """How far each cycle pulls the pooled estimate, as a deviation per √day within its stratum."""

    names: list[str]
    estimate: Floats
    values: Floats
    days: Floats
    customer: Any
    stratum: Any

    @classmethod
    def of(cls, problem: Problem) -> "CycleScores":
        usage, mode = problem.usage, problem.default_mode
        keep = np.array([name not in problem.unidentified for name in problem.spec._names])
        bounds = usage._cycle_bounds
        scores = problem.likelihood.derivatives(mode.point, bounds, order=1)[1]
        pulls = (scores @ mode.covariance)[:, keep] * len(usage)
        days, stratum = np.diff(bounds).astype(float), _strata(usage)
        pulls -= days[:, None] * (add_up(pulls, stratum) / add_up(days, stratum)[:, None])[stratum]
        names = np.array(problem.spec._names)[keep].tolist()
        return cls(
            names,
            mode.point[keep],
            pulls / np.sqrt(days)[:, None],
            days,
            usage._customer[bounds[:-1]],
            stratum,
        )


def _strata(usage: Usage) -> Any:
    """Cycles swap within a plan, as their variance depends on it, and a month, for the seasons.

    Months with too few customers to swap among are merged.
    """
    first = usage._days.iloc[usage._cycle_bounds[:-1]]
    dated = first["date"].notna().all()
    period = first["date"].to_numpy("datetime64[M]").view(np.int64) if dated else first["cycle"]
    keys = pd.DataFrame({"plan": first["plan"], "period": period, "customer": first["customer"]})
    present = keys.groupby(["plan", "period"])["customer"].transform("nunique")
    needed = keys.groupby("plan")["customer"].transform("nunique").clip(upper=10)
    keys["period"] = keys["period"].where(present >= needed, np.iinfo(np.int64).min)
    return keys.groupby(["plan", "period"]).ngroup().to_numpy()


def heterogeneity(
    result: Result, permutations: int, rng: np.random.Generator, progress: bool = True
) -> Heterogeneity:
    usage = result.usage
    if len(usage.customers) < 2:
        raise InputError("There is one customer in this fit, and it takes two to differ.")
    scores = CycleScores.of(Problem(result.model._pooled, usage))
    customers = pd.Series(scores.customer)
    swappable = customers.groupby(scores.stratum).transform("nunique") > 1
    testable = bool(scores.names) and bool(customers[swappable].duplicated().any())
    p_values = np.ones(1 + len(scores.names))
    if testable:
        p_values = _permutation_test(scores, permutations, rng, progress)
    table = pd.DataFrame(
        {"p_value": p_values[1:], "estimate": scores.estimate},
        pd.Index(scores.names, name="parameter"),
    )
    table[["spread", "spread_lower", "spread_upper"]] = np.nan
    if result.model.by:
        spread = result._groups["posterior"]["spread"].sel(parameter=scores.names).to_numpy()
        found = describe(spread.reshape(-1, len(table)), table.index)
        table[["spread", "spread_lower", "spread_upper"]] = found[["mean", "lower", "upper"]]
    table = table.assign(**_variance_components(scores))
    table.loc[table["p_value"] > LEVEL, "cycles_needed"] = np.inf
    return Heterogeneity(
        float(p_values.min()), table, len(usage.customers), usage._cycles, testable
    )


def _permutation_test(
    scores: CycleScores, permutations: int, rng: np.random.Generator, progress: bool
) -> Floats:
    """P-values for all parameters together and for each, against the largest statistic."""
    starts = np.flatnonzero(np.diff(scores.customer, prepend=-1))
    counts = np.diff(starts, append=len(scores.customer))[:, None]
    metric = inverse(scores.values.T @ scores.values + 1e-300 * np.eye(len(scores.names)))
    places, order = np.argsort(scores.stratum, kind="stable"), np.arange(len(scores.stratum))
    statistics = np.empty((1 + permutations, 1 + len(scores.names)))
    for row in track(statistics, "Shuffling", progress):  # the first row is the data as they are
        sums = np.add.reduceat(scores.values[order], starts) / np.sqrt(counts)
        products = sums.T @ sums
        row[0], row[1:] = (products * metric).sum(), np.diag(products)
        order[places] = np.argsort(scores.stratum + rng.random(len(order)))
    standard = (statistics - statistics.mean(axis=0)) / statistics.std(axis=0).clip(1e-300)
    p_values: Floats = (standard.max(axis=1)[:, None] >= standard[0] - 1e-9).mean(axis=0)
    return p_values


def _variance_components(scores: CycleScores) -> dict[str, Floats]:
    """A one-way analysis of variance of the cycles' estimates, weighted by their days."""
    root, days = np.sqrt(scores.days)[:, None], add_up(scores.days, scores.customer)[:, None]
    own = add_up(scores.values * root, scores.customer) / days
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = ((scores.values - root * own[scores.customer]) ** 2).sum(axis=0)
        # Centring each stratum used up some of the freedom within customers.
        freedom = (len(root) - len(days)) * (1 - scores.stratum.max() / len(root))
        within = residuals / (freedom or np.nan)
        between = (days * own**2).sum(axis=0) / (len(days) - 1)
        typical_days = (days.sum() - (days**2).sum() / days.sum()) / (len(days) - 1)
        real = np.maximum(between - within, 0) / typical_days
        cycle_sd = np.sqrt(within / np.median(scores.days))
        return {
            "apparent_sd": np.sqrt(between / typical_days),
            "noise_share": np.minimum(within / between, 1),
            "cycle_sd": cycle_sd,
            "cycles_needed": _cycles_for(cycle_sd, np.sqrt(2 * real)),
        }
