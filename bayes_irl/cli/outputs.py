"""The files that several commands write."""

import textwrap
from collections.abc import Sequence
from functools import partial

import pandas as pd

from bayes_irl.api.fit import Fit, comparison_for_report, result_of
from bayes_irl.api.model import Model
from bayes_irl.api.usage import Usage
from bayes_irl.cli import printing
from bayes_irl.cli.folder import Results
from bayes_irl.diagnostics import cached
from bayes_irl.locations import Location
from bayes_irl.pricing.market import Offers
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.daily import PACK
from bayes_irl.writing.parts import replacing_parts, write_part
from bayes_irl.writing.tables import write_together


def publish(
    fitted: Fit[Model],
    results: Results,
    plans: pd.DataFrame | None = None,
    offers: Sequence[Offers] = (),
    membership: pd.DataFrame | None = None,
) -> None:
    """The fit is written first, so that it is kept if the checks are interrupted."""
    result = result_of(fitted)
    tables = {"summary.csv": fitted.summary()}
    if "segment" in result.model.levels:
        tables["by_segment.csv"] = fitted.segments()
    if result.is_per_customer and not result.usage.is_sample:
        tables["by_customer.csv"] = fitted.customers()
    if set_apart := result.set_apart:
        tables["set_apart.csv"] = pd.Series(set_apart).rename_axis("customer").to_frame("reason")
    if membership is not None:
        tables["membership.csv"] = membership
    results.write({"fit.nc": fitted.save, **tables})
    print(f"\n{fitted}")
    if len(fitted.usage.customers) > 1:
        print(f"\n{textwrap.fill(cached.differences(result).verdict, 100)}")
    print(f"\n{fitted.checks()}")
    if not isinstance(tested := cached.tested(result), str):
        print(f"\n{printing.backtest(tested)}")
    if plans is None:
        plans = comparison_for_report(fitted, None)
        print(f"\n{printing.comparison(plans)}")
    results.write({"report.html": partial(fitted.report, plans=plans, offers=offers)})
    names = ", ".join(tables)
    print(f"\nWrote report.html, fit.nc, {names} in {results.out} (seed {fitted.seed}).")


def write_simulated(usage: Usage, out: Location, covariates: Sequence[str] = ()) -> None:
    days = usage.to_frame()
    days["day"] = days.groupby(["customer", "cycle"]).cumcount() + 1
    days = days.filter(["customer", "date", "cycle", "day", "plan", "usage", PACK, *covariates])
    write_together(out, {"usage.csv": days, "plans.csv": plans_table(usage.plans)})
    print(f"Wrote usage.csv and plans.csv in {out}.")


def write_parts(usage: Partitions, out: Location) -> None:
    with replacing_parts(out, ["days"], usage.folder) as folder:
        usage.map_parts(lambda part, n: write_part(part.to_frame(), folder / "days", n), "Writing")
