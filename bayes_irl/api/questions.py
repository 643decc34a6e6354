"""The questions about plans that a `Fit` and a bare `Policy` both answer."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias, cast

import pandas as pd

from bayes_irl.api.arguments import with_names_resolved
from bayes_irl.diagnostics.assuming import assuming
from bayes_irl.diagnostics.warnings.plans import about_leavers
from bayes_irl.errors import FitWarning, InputError, require_choice, require_count
from bayes_irl.inference.estimates import Customers
from bayes_irl.inference.new_customers import about_customers
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import KnownPolicy
from bayes_irl.pricing import bounds, comparison, offers, top_up
from bayes_irl.pricing.behaviour import stated
from bayes_irl.pricing.bounds import EtaBounds
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.market import Market, Offers
from bayes_irl.pricing.scenario import Scenario, scenarios_for
from bayes_irl.pricing.search import as_range
from bayes_irl.reading.files.sources import Source, is_source
from bayes_irl.reading.read import read_plans
from bayes_irl.seeds import Seed
from bayes_irl.tariffs.plan import Plan, as_plans
from bayes_irl.usage.daily import DailyStates

Eta = float | tuple[float, float] | EtaBounds | None
Elasticity = float | tuple[float, float] | None
Range = float | tuple[float, float]
Plans: TypeAlias = Plan | Iterable[Plan | str] | Source
MAX_PLANS = 200


def plans_for(
    source: Result | KnownPolicy | DailyStates, given: Plans, ignore: Sequence[str] = ()
) -> tuple[Plan, ...]:
    """Plans as they are, or read from a table in the unit of the source's usage."""
    usage = source.usage if isinstance(source, Result) else source
    if isinstance(usage, DailyStates):
        given = with_names_resolved(usage, given)
    if not is_source(given):
        plans = as_plans(cast("Iterable[Plan]", given))
    elif isinstance(usage, DailyStates):
        plans = read_plans(given, unit=usage.unit, kilo=usage.kilo, ignore=ignore)
    else:
        plans = read_plans(given)
    require_count("The number of plans", len(plans), most=MAX_PLANS)
    return plans


def in_question(
    cohort: Cohort,
    plans: Plans,
    quota_left: float | Mapping[str, float] | None = None,
    days_left: int | None = None,
    past_terms: bool = False,
) -> tuple[Cohort, list[Scenario]]:
    """The scenarios of a comparison, and the cohort as it is to be asked about them."""
    history = cohort.fit.usage.prices if cohort.fit and past_terms else None
    scenarios = scenarios_for(plans_for(cohort.source, plans), quota_left, days_left, history)
    starts = (Plan("any", 0, scenario.quota_left, 0) for scenario in scenarios)
    cohort = cohort.for_plans((*starts, *(scenario.plan for scenario in scenarios)))
    return (cohort.replaying() if days_left is None else cohort), scenarios


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=3)


class PlanQuestions(ABC):
    """These methods share some arguments.

    customers: ids, or a frame with their segments and attributes; by default, the fit's.
    eta: a number, a range or `eta_bounds`, to use in place of the fitted η.
    elasticity: a number or a range, to assume in place of a `real` fit's response.
    columns: values at which to hold covariates or `recent_usage`, in place of those on record.
    draws, paths: posterior draws, and simulated cycles for each. The default suits the fit's size.
    """

    @property
    @abstractmethod
    def _source(self) -> Result | KnownPolicy: ...

    def _assuming(self, elasticity: Elasticity, eta: Eta) -> Result | KnownPolicy:
        if elasticity is None:
            return self._source
        if eta is not None:
            raise InputError("An elasticity stands for an eta. Give one of them, not both.")
        if not isinstance(self._source, Result):
            raise InputError("An elasticity is taken at a fit's prices. For a policy, pass eta=.")
        return assuming(self._source, elasticity)

    def compare_plans(
        self,
        plans: Plans,
        *,
        by: str | None = None,
        customers: Customers = None,
        quota_left: float | Mapping[str, float] | None = None,
        days_left: int | None = None,
        past_terms: bool = False,
        eta: Eta = None,
        elasticity: Elasticity = None,
        columns: Mapping[str, float] | None = None,
        draws: int | None = None,
        paths: int | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """What a cycle on each plan brings a customer: overall, or `by` "segment" or "customer".

        A fit replays its customers' recorded cycles. `rerated_bill` is the bill if their usage
        stayed the same. Figures have `_lower` and `_upper` (95%) and `_error` (from simulation).
        Changes are from the first plan. `quota_left` (one number, or one for each plan's name) and
        `days_left` start mid-cycle; below zero, it is the overage so far. Doubts are raised as
        warnings and kept in `attrs["notes"]`.

        Plans are billed as they are listed. With `past_terms`, one that the fit's price history
        names has the terms of each recorded date instead.
        """
        cohort = Cohort.of(self._assuming(elasticity, eta), customers, eta, columns)
        cohort, scenarios = in_question(cohort, plans, quota_left, days_left, past_terms)
        effort = Effort.of(cohort, draws, paths, seed)
        table = comparison.compare(cohort, scenarios, by, effort, progress)
        table.attrs["columns"] = table.columns.tolist()
        warn(table.attrs["notes"])
        return table

    def eta_bounds(
        self,
        chosen: Plan | str,
        menu: Iterable[Plan] | Source,
        *,
        customer: str | None = None,
        value: str = "utility",
        columns: Mapping[str, float] | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> EtaBounds:
        """The η at which `chosen` is the best of the menu, by "utility" or by "surplus"."""
        plans = plans_for(self._source, menu)
        if not isinstance(chosen, Plan):
            named = {plan.name: plan for plan in plans}
            require_choice("The chosen plan", chosen, named)
            chosen = named[chosen]
        plans = as_plans([chosen, *(plan for plan in plans if plan != chosen)])
        customers = None if customer is None else [customer]
        cohort = Cohort.of(self._source, customers, None, columns)
        if cohort.is_idle.all():
            raise InputError(
                f"Customer {customer!r} has no usage, so their choice says nothing of eta."
            )
        cohort = cohort.only(~cohort.is_idle).for_plans(plans)
        if len(cohort.keys) > 1:
            raise InputError(
                "Customers differ in this fit. Say whose choice it was, with customer=."
            )
        if cohort.fit and customer is not None:
            warn(about_customers(cohort.fit, cohort.customers))
        effort = replace(Effort.of(cohort, 40, 16, seed), level_paths=2048)
        return bounds.eta_bounds(cohort, chosen, list(plans[1:]), value, effort, progress)

    def design_offers(
        self,
        *,
        fee: Range,
        quota: Range,
        price: Range,
        unit_cost: float,
        menu: int = 1,
        public: bool = False,
        like: Plan | None = None,
        current: Plan | None = None,
        customers: Customers = None,
        eta: Eta = None,
        elasticity: Elasticity = None,
        looking: Range | None = None,
        churn: Range | None = None,
        churn_elasticity: Range | None = None,
        columns: Mapping[str, float] | None = None,
        draws: int | None = None,
        paths: int | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> Offers:
        """Up to `menu` new plans, within the ranges, that add most to the expected margin.

        A customer takes one only if its surplus beats that of their last plan, or of `current`.
        Each is sent the one offer that earns most, if any; a `public` menu is open to them all.
        The offers have the other terms of the plan `like`, or none. Those who have left get none.

        Customers act as slowly as the record's moves show, and takers may stay longer. `looking`,
        `churn` and `churn_elasticity` are assumptions in place of the record, as in `Fit.project`.
        """
        told = stated(looking, churn, churn_elasticity)
        if any(told) and not isinstance(self._source, Result):
            raise InputError("A bare policy has no ledger for inertia or churn. Use a fit.")
        like = None if like is None else as_plans(like)[0]
        fees = as_range("fee", fee)
        quotas = as_range("quota", quota, may_be_infinite=True)
        prices = as_range("price", price, may_be_infinite=True)
        size = require_count("menu", menu, most=5)
        cohort = Cohort.of(self._assuming(elasticity, eta), customers, eta, columns).replaying(
            whole_cycles=True
        )
        market = replace(_market(cohort, unit_cost, current, draws, paths, seed), told=told)
        return offers.design(market, like, fees, quotas, prices, size, public, progress)

    def design_top_up(
        self,
        *,
        size: Range,
        fee: Range,
        unit_cost: float,
        days_left: int = 7,
        current: Plan | None = None,
        customers: Customers = None,
        eta: Eta = None,
        elasticity: Elasticity = None,
        columns: Mapping[str, float] | None = None,
        draws: int | None = None,
        paths: int | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> Offers:
        """The pack of extra quota, offered with `days_left` to go, that adds most to the margin."""
        sizes, fees = as_range("size", size), as_range("fee", fee)
        if not sizes.highest:
            raise InputError("A top-up's size must be more than 0.")
        cohort = Cohort.of(self._assuming(elasticity, eta), customers, eta, columns)
        market = _market(cohort, unit_cost, current, draws, paths, seed)
        days = require_count("days_left", days_left, most=market.plans[0].cycle_days - 1)
        if reason := market.refusal(market.plans):
            return Offers(reason=reason)
        return top_up.design(market, sizes, fees, days, progress)


def _market(
    cohort: Cohort,
    unit_cost: float,
    current: Plan | None,
    draws: int | None,
    paths: int | None,
    seed: Seed,
) -> Market:
    """Of the customers who stay. Those who have used nothing show no taste for any plan."""
    notes = tuple(about_leavers(cohort))
    cohort = cohort.remaining("make an offer to")
    if cohort.is_idle.all():
        raise InputError("None of these customers has any usage by which to value an offer.")
    cohort = cohort.only(~cohort.is_idle)
    cohort = cohort.for_plans(as_plans(cohort.current_plans(current)[0]))
    market = Market.of(cohort, Effort.of(cohort, draws, paths, seed), unit_cost, current)
    return replace(market, notes=notes)
