"""Projections and year-long forecasts, against the truth and beside the usual estimates.

    python -m benchmarks.year_ahead [STUDY...] [--seeds 0 1 2] [--data ../shared/data]

markets: 1,500 simulated customers × 24 months in each market, with five proposals. Errors in the
    change of revenue are in points of today's revenue; the time is over that of the fit.
backtest: the same markets cut at month 18, with the last six months projected.
london: 375 measured households' second year, from their first.
scale: the time and peak memory of projecting from partitions, for so many --customers and
    --proposals.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import bayes_irl as bi
from benchmarks import market, other_market
from benchmarks.measure import in_fresh_process, print_machine, timed

MARKETS = (*market.MARKETS, "other")
_COPY = 1000  # customers in each file of the scale study


def operator_of(name, seed, customers=1500):
    """With its proposals."""
    if name == "other":
        operator, proposals = other_market.Operator(customers, seed), other_market.PROPOSALS
    else:
        operator = market.Operator(market.MARKETS[name], customers, seed)
        proposals = market.PROPOSALS
    return operator, {k: [bi.Plan(*plan) for plan in plans] for k, plans in proposals.items()}


def usage_of(tables, **options):
    others = {name: table for name, table in tables.items() if name != "usage"}
    return bi.read_usage(tables["usage"], **others, **options)


def errors(table, truth):
    change = 100 * table.filter(like="revenue_change")[1:] / table.revenue["today"]
    true = truth.change[1:]
    return {
        "change": (change.revenue_change - true).abs().mean(),
        "nobody moves": (truth.nobody_moves[1:] - true).abs().mean(),
        "covered": true.between(change.revenue_change_lower, change.revenue_change_upper).mean(),
        "revenue": abs(table.revenue["today"] / truth.revenue["today"] - 1),
        "leavers": abs(table.left["today"] / truth.left["today"] - 1),
    }


def markets(arguments):
    rows = {}
    for name in MARKETS:
        for seed in arguments.seeds:
            operator, proposals = operator_of(name, seed)
            fit, fitting = timed(bi.fit, usage_of(operator.tables()), seed=1, progress=False)
            table, projecting = timed(fit.project, proposals, progress=False)
            rows[name, seed] = errors(table, operator.truth()) | {
                "bills drive churn": float(fit.choices().bills_drive_churn),
                "time": projecting / fitting,
            }
    table = pd.DataFrame(rows).T
    return pd.concat([table, table.groupby(level=0, sort=False).mean()]).round(3)


def backtest(arguments):
    rows = {}
    for name in MARKETS:
        for seed in arguments.seeds:
            fit = bi.fit(usage_of(operator_of(name, seed)[0].tables()), seed=1, progress=False)
            rows[name, seed] = fit.backtest(months=6, progress=False)
    return pd.concat(rows).round()


def london(arguments):
    days = pd.read_csv(arguments.data / "london" / "two_years.csv.gz", parse_dates=["date"])
    days["customer"], month = days.customer.astype(str), days.date.dt.to_period("M")
    usage = bi.read_usage(days[month < "2013-03"], bi.Plan("flat", 5, 0, 0.14), missing="skip")
    forecast = bi.fit(usage, seed=1, progress=False).forecast(cycles=12, progress=False)
    found = forecast.attrs["by_cycle"]
    found = found.set_index(["customer", found.start.dt.to_period("M").rename("date")])
    daily = days.groupby(["customer", month]).usage.mean()
    found["actual"] = daily * found.days
    found["last_year"] = daily.rename(lambda own: own + 12, level="date") * found.days
    found = found.dropna(subset=["actual", "last_year"])
    rows = {}
    for name, column in (("forecast", "usage"), ("last year's month", "last_year")):
        totals = found.groupby("date")[[column, "actual"]].sum()
        rows[name] = {
            "household": (found[column] - found.actual).abs().sum() / found.actual.sum(),
            "total": (totals[column] / totals.actual - 1).abs().mean(),
        }
    rows["forecast"]["covered"] = found.actual.between(found.usage_lower, found.usage_upper).mean()
    return pd.DataFrame(rows).T.round(3)


def _project_from(folder, count, asked):
    proposals, files = operator_of("ordinary", 0, 10)[1], sorted(folder.glob("*.parquet"))
    proposals = dict(list(proposals.items())[:asked])
    customers = pd.read_csv(folder / "customers.csv")[:count]
    plans = [bi.Plan(*plan) for plan in market.TODAY]
    usage = bi.read_usage(files[: count // _COPY], plans, customers=customers, scheduler="local")
    table, seconds = timed(
        bi.load(folder / "fit.nc").project, proposals, usage=usage, progress=False
    )
    return seconds, table.revenue["today"] / count


def scale(arguments):
    """With a fit to other customers of the market, so that every one is estimated afresh."""
    rows = {}
    with tempfile.TemporaryDirectory() as name:
        folder, listed = Path(name), []
        first = operator_of("ordinary", 0, 500)[0].tables()
        bi.fit(usage_of(first), seed=1, progress=False).save(folder / "fit.nc")
        for copy in range(max(arguments.customers) // _COPY):
            tables = operator_of("ordinary", 1 + copy, _COPY)[0].tables()
            for table in (tables["usage"], tables["customers"]):
                table["customer"] = f"{copy}-" + table.customer
            tables["usage"].to_parquet(folder / f"{copy:04}.parquet")
            listed.append(tables["customers"])
        pd.concat(listed).to_csv(folder / "customers.csv", index=False)
        for count in arguments.customers:
            (seconds, revenue), peak = in_fresh_process(
                _project_from, folder, count, arguments.proposals
            )
            rows[count] = {"ms a customer": 1e3 * seconds / count, "GB": peak, "revenue": revenue}
            print(count, rows[count], flush=True)
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["ms a customer"] / table["ms a customer"].iloc[0]).round(2)


STUDIES = {study.__name__: study for study in (markets, backtest, london, scale)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["markets", "london"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--customers", type=int, nargs="+", default=[4000, 100_000])
    parser.add_argument("--proposals", type=int, default=5)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    for study in arguments.studies:
        print(f"\n{study}\n{STUDIES[study](arguments).to_string()}", flush=True)
