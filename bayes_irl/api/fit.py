"""`Fit`: a fitted model, and what can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar, Unpack

import pandas as pd
import xarray as xr

from bayes_irl.api import report
from bayes_irl.api.line_ups import LineUpQuestions
from bayes_irl.api.policy import FittedPolicy, Policy, policy_from
from bayes_irl.api.projection import (
    Names,
    Options,
    Proposals,
    barred_for,
    on_sale_today,
)
from bayes_irl.api.questions import Elasticity, PlanQuestions, Plans, plans_for, warn
from bayes_irl.api.simulation import customer_policy, typical_policy
from bayes_irl.api.usage import PartitionedUsage, Usage, source_of, states_of, usage_from
from bayes_irl.atomic import PathLike
from bayes_irl.diagnostics import cached, scoring
from bayes_irl.diagnostics.assuming import assuming
from bayes_irl.diagnostics.backtest import backtest
from bayes_irl.diagnostics.checks import Checks
from bayes_irl.diagnostics.heterogeneity import Heterogeneity, heterogeneity
from bayes_irl.diagnostics.summary import overview, parameter_table, with_the_verdict
from bayes_irl.errors import InputError, require_count, require_known
from bayes_irl.inference import choices, estimates, saved_fits
from bayes_irl.inference.result import Result
from bayes_irl.pricing import every_customer
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.covariates import FutureColumns, future_covariates
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.forecast import forecast
from bayes_irl.pricing.market import Offers
from bayes_irl.pricing.projection import backtest as by_months
from bayes_irl.pricing.projection.job import Question
from bayes_irl.pricing.projection.line_ups import MOST_MONTHS
from bayes_irl.reading.listed import as_label
from bayes_irl.seeds import Seed, generator, repeatable
from bayes_irl.tariffs.plan import Plan

ModelT = TypeVar("ModelT")  # `Model`, whose file imports this one


@dataclass(frozen=True, eq=False, repr=False)
class Fit(PlanQuestions, LineUpQuestions, Generic[ModelT]):
    """A posterior with its `model`, `usage`, `method`, `seed` and library `versions`.

    Read `converged` and `warnings` before the numbers; `diagnostics` holds what they rest on.
    A "map" fit is a posterior of one draw.
    """

    model: ModelT
    _result: Result

    @cached_property
    def usage(self) -> Usage:
        return usage_from(self._result.usage)

    @property
    def method(self) -> str:
        return self._result.method

    @property
    def seed(self) -> int | None:
        return self._result.seed

    @property
    def converged(self) -> bool:
        return self._result.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._result.warnings

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        return self._result.diagnostics

    @property
    def versions(self) -> Mapping[str, str]:
        return self._result.versions

    @property
    def _source(self) -> Result:
        return self._result

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ and PyMC, in the user's units. It is a copy, free to change."""
        from bayes_irl.inference.graph import arviz_versions

        observed = xr.Dataset(
            {"usage": ("usage_dim_0", self._result.usage.days["usage"].to_numpy())}
        )
        data = {**self._result.groups, "observed_data": observed}
        return arviz_versions.inference_data(
            {k: group.copy(deep=True) for k, group in data.items()}
        )

    def predictive(
        self, usage: Usage | None = None, *, draws: int = 400, seed: Seed = 0, progress: bool = True
    ) -> Any:
        """ArviZ data for `plot_ppc` and `loo`, on the fit's usage or on new `usage`.

        For about so many `draws` it has `posterior_predictive` by day, each given the days before
        it, and `log_likelihood` by cycle. PyMC's own functions take `idata` instead.
        """
        states = None if usage is None else states_of(usage, "Give a Usage in memory, or none.")
        data, notes = scoring.predictive(self._result, states, draws, generator(seed), progress)
        warn(notes)
        return data

    def assuming(self, elasticity: Elasticity) -> "Fit[ModelT]":
        """The same fit with this elasticity, or a range, in place of its response to price."""
        return Fit(self.model, assuming(self._result, elasticity))

    def summary(self) -> pd.DataFrame:
        """By parameter: mean, sd, 95% interval, diagnostics, and whether the data identify it."""
        return parameter_table(self._result)

    def customers(self, customers: estimates.Customers = None, *, seed: Seed = 0) -> pd.DataFrame:
        """By customer: each coefficient's posterior mean, with `_lower` and `_upper` (95%).

        `customers` is a list of ids, or a frame with their segment and attributes. Any that the
        fit has not `seen` are predicted from their segment or the population, by the median.
        """
        table = estimates.by_customer(self._result, customers, generator(seed))
        warn(table.attrs.get("notes", ()))
        return with_the_verdict(self._result, table)

    def segments(self) -> pd.DataFrame:
        """The same by segment."""
        return with_the_verdict(self._result, estimates.by_segment(self._result))

    def unpooled(self) -> pd.DataFrame:
        """The same from each customer's own days alone, for comparison. These are mostly noise."""
        return estimates.unpooled(self._result)

    def policy(
        self, *, customer: str | None = None, segment: str | None = None
    ) -> Policy | FittedPolicy:
        """The policy at the posterior mean: the typical customer's, or one group's.

        Where customers are of several kinds, it has the median one, from those who ignore the
        price to those who plan ahead. For one customer, it is the median of their draws.
        """
        result = self._result
        if customer is not None and segment is not None:
            raise InputError("Ask for a customer's policy or a segment's, not both.")
        if customer is not None:
            require_known("customer", customer := as_label(customer), result.usage.customers.index)
            return policy_from(customer_policy(result, customer))
        if segment is not None:
            require_known("segment", segment := as_label(segment), self.segments().index)
        return policy_from(typical_policy(result, segment))

    def heterogeneity(self, *, permutations: int = 999, seed: Seed = 0) -> Heterogeneity:
        """A calibrated test of whether customers differ. It prints as a verdict."""
        count = require_count("permutations", permutations, least=99, most=10**5)
        return heterogeneity(self._result, count, generator(seed))

    def apply(
        self,
        usage: Usage | PartitionedUsage,
        out: PathLike,
        plans: Plans | None = None,
        *,
        past_terms: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Estimate every customer in `usage`, and compare any `plans` for each, part by part.

        The tables of `customers()` and `compare_plans(by="customer")` go to `out`/customers and
        `out`/plans as Parquet. It returns their means: by plan, or else by parameter.
        """
        source = source_of(usage, "Give the customers' usage as read_usage returns it.")
        effort = Effort.of(Cohort.of(self._result), draws, paths, seed, many=True)
        asked = () if plans is None else plans_for(self._result, plans)
        table = every_customer.roll_out(
            self._result, source, out, asked, past_terms, effort, progress
        )
        warn(table.attrs["notes"])
        return table

    def forecast(
        self,
        plan: Plan | str | None = None,
        *,
        cycles: int | None = None,
        customers: estimates.Customers = None,
        columns: FutureColumns = None,
        elasticity: Elasticity = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """By customer, their next whole cycle: `usage`, `bill` and the chance to `run_out`.

        It is on their last plan, or on `plan`: a Plan, or the name of one in the fit. Those who
        have left are left out, and nobody else moves or leaves. `_lower` and `_upper` are 95%
        predictive intervals. `attrs["total"]` has the sums over the customers.

        With `cycles`, the figures are summed over so many, and `attrs["by_cycle"]` and
        `attrs["by_month"]` have the parts. `columns` gives covariates' future values: a number
        for each, or a table with a `date`.
        """
        if isinstance(plan, str):
            known = {one.name: one for one in self._result.usage.plans}
            require_known("plan", plan, known)
            plan = known[plan]
        if not isinstance(plan, Plan | None):
            raise InputError("A forecast is on one Plan, or the name of one. Ask for each in turn.")
        cohort = Cohort.of(assuming(self._result, elasticity), customers)
        given = future_covariates(self._result, columns)
        table = forecast(cohort, plan, cycles, given, generator(seed), progress)
        warn(table.attrs["notes"])
        return table

    def backtest(
        self,
        *,
        months: int | None = None,
        today: Names | None = None,
        barred: bool | Names = False,
        seed: Seed = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The last cycle held out and `forecast` by a new fit, beside a `repeat` of the one before.

        `error` is the customers' absolute errors over their usage, `bias` the error in the total,
        `coverage` that of the 95% intervals, and `bill_error` the same as `error` for bills.

        With `months`, so many are held out and projected instead, with `today` and `barred` as in
        `project`. The revenue, usage, moves and leavers then stand beside the `actual` ones.
        """
        result = self._result
        if months is None:
            return backtest(result, generator(seed), progress)
        question = Question(
            {},
            require_count("months", months, most=MOST_MONTHS),
            on_sale=on_sale_today(result, today),
            barred=barred_for(result, barred, not result.usage.is_sample),
            seed=repeatable(seed),
        )
        return by_months.backtest(result, question, progress)

    def loo(self, *, progress: bool = True) -> Any:
        """ArviZ's PSIS-LOO, by cycle. `arviz.compare` takes a dict of these."""
        return scoring.loo(self._result, progress)

    def score(self, usage: Usage, *, seed: Seed = 0, progress: bool = True) -> pd.DataFrame:
        """The log predictive density of each cycle of held-out usage; higher is better."""
        states = states_of(
            usage, "Scoring needs a Usage, such as the second part of usage.split()."
        )
        table = scoring.log_score(self._result, states, generator(seed), progress)
        warn(table.attrs["notes"])
        return table

    def checks(self) -> Checks:
        """Predictive checks on whole simulated cycles. They print as a verdict."""
        return cached.checks(self._result)

    def placebo(self) -> pd.DataFrame:
        """η and the log-likelihood, refitted against several multiples of the real quota."""
        return cached.shifted(self._result).copy()

    def report(
        self,
        path: PathLike,
        plans: Plans | None = None,
        offers: Offers | Sequence[Offers] = (),
        *,
        proposals: Proposals = None,
        **options: Unpack[Options],
    ) -> None:
        """Write one self-contained HTML page, which opens with the decision.

        `proposals` and the `options` are those of `project`; or give its finished table.
        `plans` are plans to compare, or a finished `compare_plans`; by default the fit's own.
        `offers` are results of `design_offers` and `design_top_up`.
        """
        offers = [offers] if isinstance(offers, Offers) else offers
        offers = () if offers is None else offers
        if not isinstance(offers, Sequence) or not all(isinstance(one, Offers) for one in offers):
            raise InputError("`offers` takes what design_offers and design_top_up return.")
        result = assuming(self._result, options.pop("elasticity", None))
        compared = report.comparison_for(result, plans)
        report.write(path, report.decision_for(result, proposals, **options), compared, offers)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file. It holds the daily usage too, so it is as private as the data."""
        saved_fits.write(choices.with_choices(self._result), path)

    def __repr__(self) -> str:
        return overview(self._result).as_text()

    def _repr_html_(self) -> str:
        return overview(self._result).as_html()


def result_of(fit: Fit[ModelT]) -> Result:
    """What the front holds."""
    if not isinstance(fit, Fit):
        raise InputError("Give a Fit, from fit, Model.fit or load.")
    return fit._result  # noqa: SLF001
