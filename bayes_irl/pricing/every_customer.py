"""A fit applied to every customer, a part at a time, with the results written as Parquet."""

import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.atomic import PathLike
from bayes_irl.diagnostics.scoring import require_fitted_terms
from bayes_irl.diagnostics.summary import with_the_verdict
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.diagnostics.warnings.fit import about_set_apart
from bayes_irl.diagnostics.warnings.price_history import about_histories, about_lacking_history
from bayes_irl.diagnostics.warnings.refusals import REJECTION
from bayes_irl.errors import InputError, numerical_failures
from bayes_irl.inference import estimates
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.new_customers import Gaps, completed
from bayes_irl.inference.new_usage import Conversion
from bayes_irl.inference.result import Result, thinned, with_customers
from bayes_irl.inference.screening import Screen
from bayes_irl.pricing import comparison
from bayes_irl.pricing.coefficients import floor_of
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.reading.files.parts import replacing_parts, write_part
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.tariffs.plan import Plan
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.splitting import after

FOLDERS = ("customers", "plans")
_DRAWS = 400  # behind each customer's intervals
_BLOCK = 1000  # customers whose draws are in hand at once
_MEANS = ("usage", "overage", "run_out", "rerated_bill", "bill", "surplus_change")


class _Done(NamedTuple):
    """Of a part: its weighted sums, their weights, who is set apart, and what is assumed."""

    sums: pd.DataFrame
    weights: pd.DataFrame
    set_apart: dict[str, str]
    gaps: Gaps


@dataclass(frozen=True)
class _Job:
    """What a worker needs. The `fit` itself has no customers."""

    fit: Result
    earlier: DailyStates  # the fit's own days
    conversion: Conversion
    newcomers: Callable[[DailyStates, Collection[str]], Floats] | None  # in a fit by customer
    screen: Screen
    scenarios: list[Scenario]
    effort: Effort
    folder: Path

    def __call__(self, part: DailyStates, number: int) -> "_Done":
        """Write a part's results."""
        part = self._reconciled(part)
        set_apart = self.screen.reasons(self._with_history(part))
        fit = replace(self.fit, diagnostics={**self.fit.diagnostics, "set_apart": set_apart})
        estimated, compared = [], []
        for block in _blocks(part) if self.newcomers else [part]:
            rng = np.random.default_rng(self.effort.seed)  # the same for every block
            own = self._given(fit, block)
            estimated.append(estimates.by_customer(own, None, rng))
            if self.scenarios:
                cohort = Cohort.of(own).replaying()
                compared.append(
                    comparison.compare(cohort, self.scenarios, "customer", self.effort, False)
                )
        table = with_the_verdict(fit, pd.concat(estimated))
        write_part(table, self.folder / "customers", number)
        figures = table[estimates.columns(own)].T.rename_axis("parameter").stack().to_frame("mean")
        weights = figures.notna()
        if self.scenarios:
            table = pd.concat(compared)
            write_part(table, self.folder / "plans", number)
            rank = table["rank_surplus"]
            figures = table[list(_MEANS)].assign(
                best_for=(rank == 1).where(rank.notna()).astype(float)
            )
            weights = figures.notna().mul(table["cycles"], axis=0).assign(best_for=rank.notna())
        level = "plan" if self.scenarios else "parameter"
        sums, counts = (x.groupby(level, sort=False).sum() for x in (figures * weights, weights))
        return _Done(sums, counts, set_apart, Gaps.of(fit, part.customers))

    def _given(self, fit: Result, usage: DailyStates) -> Result:
        """The fit as if it were to these customers, who are estimated given its population."""
        posterior = fit.groups["posterior"]
        if estimate := self.newcomers:
            whole = self._with_history(usage)
            posterior = with_customers(posterior, whole, lambda own: estimate(own, fit.set_apart))
        return replace(fit, usage=usage, groups={"posterior": posterior})

    def _with_history(self, usage: DailyStates) -> DailyStates:
        """A customer whom the fit knows has its earlier days too."""
        return replace(after(usage, self.earlier)[0], given_census=usage.given_census)

    def _reconciled(self, part: DailyStates) -> DailyStates:
        """In the fit's unit, with what the fit knows of its customers and of the whole."""
        fitted = self.fit.usage.census
        census = replace(fitted, plans=sorted({*fitted.plans, *part.census.plans}))
        customers = completed(
            self.earlier.customers, tuple(self.fit.model.predictors), part.customers
        )
        return replace(self.conversion.states(part), customers=customers, given_census=census)


def _blocks(part: DailyStates) -> Iterator[DailyStates]:
    count = len(part.customers)
    for first in range(0, count, _BLOCK):
        block = part.of_customers(np.arange(first, min(first + _BLOCK, count)))
        block = block.with_own_ledger(None if first else part.ledger.without_usage.index)
        yield replace(block, given_census=part.given_census)


@numerical_failures()
@one_blas_thread()
def roll_out(
    result: Result,
    usage: DailyStates | Partitions,
    out: PathLike,
    plans: tuple[Plan, ...],
    past_terms: bool,
    effort: Effort,
    progress: bool,
) -> pd.DataFrame:
    if not isinstance(out, str | os.PathLike):
        raise InputError(
            'The second argument of apply is the folder to write, as in apply(usage, "out", plans).'
        )
    cohort = Cohort.of(result)
    posterior = result.groups["posterior"]
    estimator, newcomers = estimator_of(result.model), None
    sample = usage if isinstance(usage, DailyStates) else usage.sample
    require_fitted_terms(cohort.family, sample.used_plans)
    conversion = Conversion.between(sample, result.usage)
    plans = tuple(conversion.plan(plan) if plan in sample.plans else plan for plan in plans)
    sample = conversion.states(sample)
    scenarios = [Scenario.whole(plan, sample.prices if past_terms else None) for plan in plans]
    if result.is_per_customer:
        if not cohort.has_no_response:  # else it would depend on who shares a block
            posterior = posterior.assign_attrs(floor_of(posterior))
        posterior = thinned(posterior, estimates.picks(result, max(_DRAWS, effort.draws)))
        newcomers = estimator.newcomers(result, posterior, effort.seed)
    bare = result.usage.of_customers(np.zeros(1, int)).with_own_ledger()
    bare = replace(bare, given_census=result.usage.census)
    fit = replace(result, usage=bare, groups={"posterior": posterior}, partitions=None)
    if plans:  # the checks need the fit's days
        fit = replace(fit, diagnostics={**fit.diagnostics, REJECTION: cohort.rejection})
    shared = usage.folder if isinstance(usage, Partitions) else None
    with replacing_parts(out, FOLDERS, shared) as folder:
        screen = estimator.screen(result.model, result.usage)
        job = _Job(fit, result.usage, conversion, newcomers, screen, scenarios, effort, folder)
        done = usage.map_parts(job, "Customers" if progress else None)
    table: pd.DataFrame = sum(part.sums for part in done) / sum(part.weights for part in done)
    everyone = replace(cohort, is_everyone=False, replays=True)
    flags = ((plan.name, plan_warnings.about_a_plan(everyone, plan)) for plan in plans)
    notes = (
        plan_warnings.about_the_fit(everyone)
        if plans
        else plan_warnings.about_assumptions(everyone)
    )
    notes += plan_warnings.about_plans(dict(flags))
    gaps = reduce(add, (part.gaps for part in done))
    table.attrs["notes"] = [*conversion.notes, *gaps.notes, *notes]
    table.attrs["notes"] += about_histories(sample, plans, past_terms)
    table.attrs["notes"] += about_lacking_history(result.usage, sample)
    table.attrs["unit"] = result.usage.unit
    if set_apart := {name: why for part in done for name, why in part.set_apart.items()}:
        table.attrs["notes"].append(about_set_apart(set_apart, True, ASSUMED in result.diagnostics))
        table.attrs["set_apart"] = set_apart
    return table
