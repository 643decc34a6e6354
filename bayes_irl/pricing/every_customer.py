"""A fit applied to every customer, a part at a time, with the results written as Parquet."""

import os
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.atomic import PathLike
from bayes_irl.diagnostics.summary import with_the_verdict
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.diagnostics.warnings.fit import about_set_apart
from bayes_irl.diagnostics.warnings.price_history import about_histories, about_lacking_history
from bayes_irl.errors import InputError, numerical_failures
from bayes_irl.inference import estimates
from bayes_irl.inference.new_customers import Gaps
from bayes_irl.inference.result import Result
from bayes_irl.pricing import comparison
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.portable import PortableFit
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.tariffs.plan import Plan
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates
from bayes_irl.writing.parts import replacing_parts, write_part

FOLDERS = ("customers", "plans")
_DRAWS = 400  # behind each customer's intervals
_MEANS = ("usage", "overage", "run_out", "rerated_bill", "bill", "surplus_change")


class _Done(NamedTuple):
    """Of a part: its weighted sums, their weights, who is set apart, and what is assumed."""

    sums: pd.DataFrame
    weights: pd.DataFrame
    set_apart: dict[str, str]
    gaps: Gaps


@dataclass(frozen=True)
class _Job:
    """What a worker needs."""

    portable: PortableFit
    scenarios: list[Scenario]
    effort: Effort
    folder: Path

    def __call__(self, part: DailyStates, number: int) -> "_Done":
        """Write a part's results."""
        fit, part = self.portable.for_part(part)
        estimated, compared = [], []
        for own in self.portable.in_blocks(fit, part):
            rng = np.random.default_rng(self.effort.seed)  # the same for every block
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
        return _Done(sums, counts, dict(fit.set_apart), Gaps.of(fit, part.customers))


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
    sample = usage if isinstance(usage, DailyStates) else usage.sample
    portable = PortableFit.of(cohort, sample, max(_DRAWS, effort.draws), effort.seed, bool(plans))
    conversion = portable.conversion
    plans = tuple(conversion.plan(plan) if plan in sample.plans else plan for plan in plans)
    sample = conversion.states(sample)
    scenarios = [Scenario.whole(plan, sample.prices if past_terms else None) for plan in plans]
    shared = usage.folder if isinstance(usage, Partitions) else None
    with replacing_parts(out, FOLDERS, shared) as folder:
        job = _Job(portable, scenarios, effort, folder)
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
