"""The files that several commands write."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayes_irl.api.fit import Fit, comparison_for_report, result_of
from bayes_irl.api.model import Model
from bayes_irl.api.usage import Usage
from bayes_irl.cli import printing
from bayes_irl.diagnostics import cached
from bayes_irl.pricing.market import Offers
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.reading.files.export import write_csv
from bayes_irl.reading.files.parts import replacing_parts, write_part
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.daily import PACK


def publish(
    fitted: Fit[Model], out: Path, plans: pd.DataFrame | None = None, offers: Sequence[Offers] = ()
) -> None:
    result = result_of(fitted)
    fitted.save(out / "fit.nc")
    tables = {"summary.csv": fitted.summary()}
    if "segment" in result.model.levels:
        tables["by_segment.csv"] = fitted.segments()
    if result.is_per_customer and not result.usage.is_sample:
        tables["by_customer.csv"] = fitted.customers()
    if set_apart := result.set_apart:
        tables["set_apart.csv"] = pd.Series(set_apart).rename_axis("customer").to_frame("reason")
    for name, table in tables.items():
        write_csv(table, out / name)
    print(f"\n{fitted}")
    if len(fitted.usage.customers) > 1:
        print(f"\n{textwrap.fill(cached.differences(result).verdict, 100)}")
    print(f"\n{fitted.checks()}")
    if not isinstance(tested := cached.tested(result), str):
        print(f"\n{printing.backtest(tested)}")
    if plans is None:
        plans = comparison_for_report(fitted, None)
        print(f"\n{printing.comparison(plans)}")
    fitted.report(out / "report.html", plans, offers)
    print(f"\nWrote report.html, fit.nc, {', '.join(tables)} in {out} (seed {fitted.seed}).")


def write_simulated(usage: Usage, out: Path) -> None:
    days = usage.to_frame()
    days["day"] = days.groupby(["customer", "cycle"]).cumcount() + 1
    write_csv(
        days.filter(["customer", "date", "cycle", "day", "plan", "usage", PACK]), out / "usage.csv"
    )
    write_csv(plans_table(usage.plans), out / "plans.csv")
    print(f"Wrote usage.csv and plans.csv in {out}.")


def write_parts(usage: Partitions, out: Path) -> None:
    with replacing_parts(out, ["days"], usage.folder) as folder:
        usage.map_parts(lambda part, n: write_part(part.to_frame(), folder / "days", n), "Writing")
