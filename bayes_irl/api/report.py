"""What goes into a report: the decision, and a comparison of plans."""

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from bayes_irl.api.arguments import as_whole_comparison
from bayes_irl.api.projection import Options, Proposals, asked_of, proposals_for
from bayes_irl.api.questions import Plans, in_question
from bayes_irl.api.usage import billed
from bayes_irl.atomic import PathLike, replacing
from bayes_irl.diagnostics.summary import parameter_table
from bayes_irl.errors import InputError
from bayes_irl.inference.result import Result
from bayes_irl.pricing import comparison
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.market import Offers
from bayes_irl.report.decision import Decision
from bayes_irl.tariffs.proposal import TODAY

_REPORTED_DAYS, _REPORTED_PLANS = 500_000, 10  # the most that a report compares unasked
_THINNED_DAYS = 20_000  # what they cost, where each customer can take just some of the draws
_PROJECTED_CUSTOMERS = 500  # the most that are projected unasked: each takes up to 25 ms
_PARTS = {"by_month", "bridge", "moves", "by_customer", "basis", "changes"}


def write(
    path: PathLike, decision: Decision, compared: pd.DataFrame, offers: Sequence[Offers] = ()
) -> None:
    from bayes_irl.report import page

    text = page.render(decision, parameter_table(decision.fit), compared, offers)
    with replacing(path) as scratch:
        scratch.write_text(text, "utf-8", errors="replace")


def decision_for(result: Result, proposals: Proposals, **options: Unpack[Options]) -> Decision:
    """`proposals` may be a finished projection. A fit that holds a sample projects only that."""
    statement = billed(result.partitions or result.usage, None, 0)
    recorded = result, statement.revenue, int(statement.bills["customer"].nunique())
    if isinstance(proposals, pd.DataFrame) and "revenue_change" in proposals:
        return Decision(*recorded, _whole_projection(proposals))
    asked = asked_of(result, **options).about(proposals_for(result.usage, proposals))
    if options.get("usage") is None:
        asked = asked._replace(source=None)
    if asked.question.proposals:
        return Decision(*recorded, asked.project(progress=True).table)
    if len(asked.cohort.customers) > _PROJECTED_CUSTOMERS:
        refusal = "For the months ahead, give the report some proposals, or run `project`."
        return Decision(*recorded, None, refusal)
    try:
        return Decision(*recorded, asked.project(progress=True).table)
    except InputError as error:
        return Decision(*recorded, None, str(error))


def _whole_projection(table: pd.DataFrame) -> pd.DataFrame:
    has_columns = set(table.attrs.get("columns", [None])) <= set(table.columns)
    if not (has_columns and _PARTS.issubset(table.attrs) and TODAY in table.index):
        raise InputError(
            "The report needs all the columns and parts of a projection, and its row for today. "
            "Give the table as project returned it, or give the proposals."
        )
    return table


def comparison_for(result: Result, plans: Plans | None) -> pd.DataFrame:
    """`plans` if they are a finished comparison. By default, the fit's commonest are compared."""
    if isinstance(plans, pd.DataFrame) and "surplus" in plans:
        table = as_whole_comparison(plans)
        if table.index.nlevels > 1:
            raise InputError(
                "The report shows the whole population. Compare the plans without `by`."
            )
        return table
    usage = result.usage
    if plans is None:
        commonest = usage.days["plan"].value_counts().index[:_REPORTED_PLANS]
        plans = [plan for plan in usage.used_plans if plan.name in commonest]
    some = None
    count = max(len(usage.customers) * _REPORTED_DAYS // len(usage), 1)
    if len(usage) > _REPORTED_DAYS:
        some = usage.customers.index.to_series().sample(count, random_state=0).tolist()
    cohort, scenarios = in_question(Cohort.of(result, some), plans)
    effort = Effort.of(cohort, None, None, 0).thinned(cohort, _THINNED_DAYS)
    table = comparison.compare(cohort, scenarios, None, effort, progress=True)
    table.attrs["columns"] = table.columns.tolist()
    table.attrs["runs"] = effort.runs
    if some:
        table.attrs["notes"].append(
            f"These figures are for a random {count:,} customers; the intervals leave out that "
            "sampling."
        )
    return table
