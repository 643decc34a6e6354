"""A fit applied to every customer, a part at a time, with the results written as Parquet."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.analysis import comparison, doubts, groups
from bayes_irl.analysis.outcomes import Effort, Scenario
from bayes_irl.analysis.scoring import require_fitted_terms
from bayes_irl.analysis.subjects import Subjects
from bayes_irl.atomic import PathLike, replacing_folder
from bayes_irl.data.export import write_part
from bayes_irl.data.partitions import PartitionedUsage
from bayes_irl.errors import InputError
from bayes_irl.inference.hierarchy.newcomers import conditional, thinned
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.result import Result
from bayes_irl.inference.scales import Scales
from bayes_irl.plans import Plan
from bayes_irl.policy.usage import Usage

FOLDERS = ("customers", "plans")
_DRAWS = 400  # behind each customer's intervals
_MEANS = ("usage", "overage", "run_out", "bill", "surplus_change")


@dataclass(frozen=True)
class _Job:
    """What a worker needs. The fit's own days stay behind."""

    fit: Result
    scales: Scales | None  # if customers have coefficients of their own
    scenarios: list[Scenario]
    effort: Effort
    folder: Path

    def __call__(self, part: Usage, number: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Write a part's results, and return their sums and counts."""
        part = replace(part, _census=replace(self.fit.usage._whole, plans=part._whole.plans))
        rng, fit = np.random.default_rng([self.effort.seed, number]), replace(self.fit, usage=part)
        if self.scales:
            own = conditional(fit.model, self.scales, fit._groups["posterior"], part, rng)
            fit = replace(fit, _groups={"posterior": own})
        write_part(table := groups.by_customer(fit, None, rng), self.folder / "customers", number)
        figures = table[groups.columns(fit)].T.rename_axis("parameter").stack().to_frame("mean")
        if self.scenarios:
            subjects = Subjects.of(fit)
            table = comparison.compare(subjects, self.scenarios, "customer", self.effort, False)
            write_part(table, self.folder / "plans", number)
            rank = table["rank_surplus"]
            figures = table[list(_MEANS)].assign(
                best_for=(rank == 1).where(rank.notna()).astype(float)
            )
        by_row = figures.groupby("plan" if self.scenarios else "parameter", sort=False)
        return by_row.sum(), by_row.count()


def roll_out(
    result: Result,
    usage: Usage | PartitionedUsage,
    out: PathLike,
    plans: tuple[Plan, ...],
    effort: Effort,
    progress: bool,
) -> pd.DataFrame:
    if not isinstance(usage, Usage | PartitionedUsage):
        raise InputError("Give the customers' usage as read_usage returns it.")
    subjects, posterior, scales = Subjects.of(result), result._groups["posterior"], None
    require_fitted_terms(
        subjects.family, (usage if isinstance(usage, Usage) else usage.sample)._used_plans
    )
    if "customer" in result.model._levels:
        scales = Problem(result.model, result.usage).scales
        posterior = thinned(posterior, groups.picks(result, max(_DRAWS, effort.draws)))
    kept: Any = {field.name: getattr(result, field.name) for field in fields(Result)}
    bare = replace(result.usage._of_customers(np.zeros(1, int)), _census=result.usage._whole)
    fit = Result(**kept | {"usage": bare, "_groups": {"posterior": posterior}, "_whole": None})
    with replacing_folder(out, FOLDERS) as folder:
        job = _Job(fit, scales, [Scenario.whole(plan) for plan in plans], effort, folder)
        sums, counts = zip(*usage._map(job, "Customers" if progress else None), strict=True)
    table: pd.DataFrame = sum(sums) / sum(counts)
    everyone = replace(subjects, customers=subjects.customers.copy())
    flags = ((plan.name, doubts.about_a_plan(subjects, plan)) for plan in plans)
    notes = [*doubts.about_the_fit(everyone), *doubts.about_plans(dict(flags))]
    table.attrs["notes"] = notes if plans else []
    return table
