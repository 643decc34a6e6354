"""Customers as an offer meets them, and the account of what it would earn."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.atomic import PathLike
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.diagnostics.warnings.choices import Stated
from bayes_irl.diagnostics.warnings.fit import is_too_narrow
from bayes_irl.errors import InputError, require_number
from bayes_irl.pricing import simulation_check
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.pricing.search import Range
from bayes_irl.pricing.uncertainty import interval, smooth_interval
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import other_terms
from bayes_irl.writing.tables import write_csv

_SEARCHED = 200  # kinds of customer that a search looks at; the winners are then tried on all
_SEARCHED_DAYS = 30_000
_BATCH = 500
_RESAMPLED, _MOST_RESAMPLED = 2000, 2**18  # draws of the luck; and those × kinds, for the memory


class Impact(NamedTuple):
    """What an offer changes for a customer in a cycle, each shaped (draws, kinds)."""

    take_up: Floats
    revenue: Floats
    margin: Floats
    surplus: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Offers:
    """What to offer whom. It is empty, with the `reason`, if nothing is to be recommended.

    offers: each offer's terms, the customers it goes to, and their expected take-up.
    summary: take-up, and the change in revenue, margin and surplus, per customer and cycle.
    assignments: by customer, the offer (if any), the chance of taking it and the margin gained.
    plans: the offers as plans, for `compare_plans`.
    """

    offers: pd.DataFrame = field(default_factory=pd.DataFrame)
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    assignments: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["customer", "offer"])
    )
    probability_of_loss: float = np.nan
    plans: tuple[Plan, ...] = ()
    reason: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        if self.reason:
            return f"No offer is recommended: {self.reason}."
        margin, first = self.summary.loc["margin"], self.offers.iloc[0]
        what = f"A menu of {len(self.offers)} plans"
        if "size" in first:
            what = f"A top-up of {first['size']:,.6g} for {first['fee']:.4g}"
        elif len(self.offers) == 1:
            what = (
                f"A plan with a fee of {first['fee']:.4g}, a quota of {first['quota']:,.6g} and a "
                f"price of {first['price']:.3g}"
            )
            if extras := other_terms(self.plans[0]):
                what += f" ({extras})"
        said = (
            f"{what} would be taken by {self.summary.loc['take_up', 'mean']:.0%} of customers, and "
            f"add {margin['mean']:.3g} to the margin per customer and cycle"
        )
        if np.isnan(margin["lower"]):
            return said + ", if the coefficients are exactly right."
        loss = f"{self.probability_of_loss:.0%}" if self.probability_of_loss else "below 3%"
        ends = f"{margin['lower']:.3g} to {margin['upper']:.3g}"
        return f"{said} (95%: {ends}). The chance of a loss is {loss}."

    def to_csv(self, path: PathLike) -> None:
        """Write which customer to offer what."""
        if self.reason:
            raise InputError(self.verdict)
        write_csv(self.assignments, path)

    def __repr__(self) -> str:
        tables = [
            t.to_string(float_format="{:.4g}".format) for t in (self.offers, self.summary) if len(t)
        ]
        notes = [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes]
        return "\n".join([textwrap.fill(self.verdict, 100), *tables, *notes])


@dataclass(frozen=True)
class Worth:
    """A scenario before its fee, in money: shaped (draws, replicates, kinds)."""

    value: Floats
    charges: Floats
    cost: Floats

    def __sub__(self, other: "Worth") -> "Worth":
        return Worth(self.value - other.value, self.charges - other.charges, self.cost - other.cost)


@dataclass(frozen=True)
class Market:
    """Customers of one unit on one plan are one kind. `kind` gives each customer's."""

    cohort: Cohort
    effort: Effort
    unit_cost: float
    plans: tuple[Plan, ...]
    unit: Places
    plan: Places
    count: Floats
    kind: Places
    notes: tuple[str, ...] = ()
    repeats: int = 1  # of each draw, with other luck in the recorded cycles
    told: Stated = field(default_factory=Stated)

    @classmethod
    def of(cls, cohort: Cohort, effort: Effort, unit_cost: float, current: Plan | None) -> "Market":
        plans, on = cohort.current_plans(current)
        if len({(plan.days, plan.months) for plan in plans}) > 1:
            raise InputError(
                "These customers' cycles differ in length. Design for one length at a time, with "
                "customers=."
            )
        pairs, kind, count = np.unique(
            np.column_stack([cohort.unit, on]), axis=0, return_inverse=True, return_counts=True
        )
        cost = require_number("unit_cost", unit_cost, least=0)
        resampled = min(_RESAMPLED, _MOST_RESAMPLED // len(count))
        has_luck = cohort.replays and effort.draws > 1
        return cls(
            cohort,
            effort,
            unit_cost=cost,
            plans=plans,
            unit=pairs[:, 0],
            plan=pairs[:, 1],
            count=count.astype(float),
            kind=kind.ravel(),
            repeats=max(resampled // effort.draws, 1) if has_luck else 1,
        )

    def refusal(self, plans: Iterable[Plan]) -> str | None:
        """Why no offer is to be designed. The check by simulation is slow, so it comes last."""
        if reason := refusals.of_offers(self.cohort, plans):
            return reason
        return refusals.of_simulation(simulation_check.overall_miss(self.cohort, self.effort))

    def count_unpriced(self, value: Floats) -> int:
        """The customers who have a NaN in `value`, whose last axis is by kind."""
        unpriced = np.isnan(value).reshape(-1, len(self.count)).any(axis=0)
        return int(self.count[unpriced].sum())

    def sample(self) -> "Market":
        """A smaller, rougher market to search in."""
        kept = np.isin(self.unit, self.cohort.some_units(_SEARCHED_DAYS, _SEARCHED))
        return replace(
            self,
            effort=self.effort.lighter(self.cohort.replays),
            unit=self.unit[kept],
            plan=self.plan[kept],
            count=self.count[kept],
            repeats=1,
        )

    def batches(self, kinds: Mask | slice = slice(None)) -> Iterable[Batch]:
        for units in self.cohort.batches(self.unit[kinds], _BATCH, self.effort.draws):
            yield Batch.of(self.cohort, self.effort, units)

    def worth(self, scenario: Scenario, batches: Iterable[Batch]) -> Worth:
        parts = []
        for batch in batches:
            outcomes = batch.resampled(scenario, repeats=self.repeats)
            value = outcomes.log_sum * batch.money.repeat(self.repeats, axis=0)[:, None]
            parts.append([value, outcomes.charges, self.unit_cost * outcomes.usage])
        return Worth(*np.concatenate(parts, axis=-1))

    def among_alike(self, worth: Worth) -> Worth:
        """Averaged over the customers on one plan whom a pooled or segment fit finds alike.

        Their records differ by luck alone, and an offer aimed at that luck would earn less.
        """
        cohort, fit = self.cohort, self.cohort.fit
        if fit is None or fit.is_per_customer or is_too_narrow(fit):
            return worth
        members = cohort.members[self.unit]
        groups = pd.DataFrame({"plan": self.plan, "segment": ""})
        if fit.model.levels:
            groups["segment"] = cohort.customers["segment"].to_numpy()[members]
        groups = groups[~np.isnan(worth.value).any(axis=(0, 1))]
        weights = cohort.cycles[members] * self.count
        parts = np.array([worth.value, worth.charges, worth.cost])
        for _, alike in groups.groupby(["plan", "segment"]):
            kinds = alike.index.to_numpy()
            parts[..., kinds] = np.average(parts[..., kinds], -1, weights[kinds], keepdims=True)
        return Worth(*parts)

    def account(
        self, terms: pd.DataFrame, choice: Places, effects: Floats, taken: Floats, notes: list[str]
    ) -> Offers:
        """`effects` is shaped (fields of `Impact`, draws, kinds), and `taken` (offers, kinds).

        `choice` is each kind's offer, or -1 for none.
        """
        totals = (effects @ self.count / self.count.sum()).T
        # Alike customers turn an offer down together, which only the quantiles show.
        lower, upper = np.stack([smooth_interval(totals), interval(totals)], axis=1)
        columns = {
            "mean": totals.mean(axis=0),
            "lower": lower.min(axis=0),
            "upper": upper.max(axis=0),
        }
        summary = pd.DataFrame(columns, Impact._fields)
        customers = np.bincount(choice + 1, self.count, len(terms) + 1)[1:].astype(int)
        offers = terms.assign(customers=customers, expected_takers=taken @ self.count)
        by_customer = Impact(*effects.mean(axis=1)[:, self.kind])
        assignments = (
            terms.reset_index().reindex(choice[self.kind]).set_axis(self.cohort.customers.index)
        )
        assignments.insert(
            0, "current_plan", np.array([plan.name for plan in self.plans])[self.plan[self.kind]]
        )
        assignments = assignments.assign(
            take_up=by_customer.take_up,
            margin_change=by_customer.margin,
            surplus_change=by_customer.surplus,
        )
        assignments = self.cohort.marked(assignments)
        margin = Impact(*totals.T).margin
        loss = float((margin < 0).mean()) if len(totals) > 1 else np.nan
        said = (*plan_warnings.about_the_fit(self.cohort), *self.notes, *notes)
        return Offers(offers, summary.rename_axis("change"), assignments, loss, notes=said)


def fees_to_try(willing: Floats, fee: Range, count: int) -> Floats:
    """The best fee is just under what somebody would pay, or at the top of the range."""
    inside = willing[(willing > fee.lowest) & (willing <= fee.highest)]
    fees = np.linspace(*fee, count // 4)
    if inside.size:
        edges = np.quantile(inside, np.linspace(0, 1, count), method="nearest")
        fees = np.concatenate([edges * (1 - 1e-9), fees])
    return np.unique(np.clip(fees, *fee))
