"""Projections and year-long forecasts, against the truth and beside the usual estimates.

    python -m benchmarks.year_ahead [STUDY...] [--seeds 0 1 2] [--data DATA]

markets: 1,500 simulated customers × 24 months in each market, with five proposals. Errors in the
    change of revenue are in points of today's revenue.
speed: the time that those proposals take in `captive`, over that of the fit.
backtest: the same markets cut at month 18, with the last six months projected.
london: 375 measured households' second year, from their first. DATA holds london/.
scale: the time and peak memory of projecting from partitions, for so many --customers and
    --proposals.
"""

import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

import bayes_irl as bi
from benchmarks import market, other_market
from benchmarks.measure import in_fresh_process, timed
from benchmarks.tables import Script, count

SCRIPT = Script("year_ahead", __doc__)
SCRIPT.parser.add_argument("--data", type=Path, default=Path("data"))
SCRIPT.parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
SCRIPT.parser.add_argument("--customers", type=int, nargs="+", default=[3000, 24_000])
SCRIPT.parser.add_argument("--proposals", type=int, default=5)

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


@cache
def projected(name, seed):
    operator, proposals = operator_of(name, seed)
    fit, fitting = timed(bi.fit, usage_of(operator.tables()), seed=1, progress=False)
    table, projecting = timed(fit.project, proposals, progress=False)
    return errors(table, operator.truth()) | {
        "bills drive churn": fit.choices().bills_drive_churn,
        "time": projecting / fitting,
    }


@SCRIPT.study(
    "Market",
    "Change in revenue",
    "The same if nobody moves or responds",
    "True changes covered",
    "Today's revenue",
    "Leavers",
    "Bills are found to drive churn",
)
def markets(asked):
    for name in MARKETS:
        runs = pd.DataFrame(projected(name, seed) for seed in asked.seeds)
        mean = runs.mean()
        yield (
            f"`{name}`",
            f"{mean.change:.2f}",
            f"{mean['nobody moves']:.1f}",
            f"{mean.covered:.0%}",
            f"{mean.revenue:.1%}",
            f"{mean.leavers:.0%}",
            count(runs["bills drive churn"]),
        )


@SCRIPT.study("Market", "Time for five proposals, over the fit's")
def speed(asked):
    runs = pd.DataFrame(projected("captive", seed) for seed in asked.seeds)
    yield "`captive`", f"{runs.time.mean():.1f}"


@SCRIPT.study("Market", "Totals inside their intervals", "The others")
def backtest(asked):
    for name in MARKETS:
        tables = []
        for seed in asked.seeds:
            fit = bi.fit(usage_of(operator_of(name, seed)[0].tables()), seed=1, progress=False)
            tables.append(fit.backtest(months=6, progress=False))
        totals = pd.concat(tables)
        misses = [
            f"`{row.Index}`: {row.forecast:,.0f} ({row.lower:,.0f} to {row.upper:,.0f}) "
            f"for {row.actual:,.0f}"
            for row in totals[~totals.inside].itertuples()
        ]
        yield f"`{name}`", count(totals.inside), "; ".join(misses)


@SCRIPT.study(
    "Forecast",
    "Absolute error of a household's month",
    "That of a month's total",
    "Household-months inside the 95% interval",
)
def london(asked):
    days = pd.read_csv(asked.data / "london" / "two_years.csv.gz", parse_dates=["date"])
    days["customer"], month = days.customer.astype(str), days.date.dt.to_period("M")
    usage = bi.read_usage(days[month < "2013-03"], bi.Plan("flat", 5, 0, 0.14), missing="skip")
    forecast = bi.fit(usage, seed=1, progress=False).forecast(cycles=12, progress=False)
    found = forecast.attrs["by_cycle"]
    found = found.set_index(["customer", found.start.dt.to_period("M").rename("date")])
    daily = days.groupby(["customer", month]).usage.mean()
    found["actual"] = daily * found.days
    found["last_year"] = daily.rename(lambda own: own + 12, level="date") * found.days
    found = found.dropna(subset=["actual", "last_year"])

    def error_cells(column):
        household = (found[column] - found.actual).abs().sum() / found.actual.sum()
        totals = found.groupby("date")[[column, "actual"]].sum()
        return f"{household:.1%}", f"{(totals[column] / totals.actual - 1).abs().mean():.1%}"

    covered = found.actual.between(found.usage_lower, found.usage_upper).mean()
    yield "`forecast(cycles=12)`", *error_cells("usage"), f"{covered:.0%}"
    yield "Last year's month", *error_cells("last_year"), ""


def _project_from(folder, size, proposal_count):
    proposals, files = operator_of("ordinary", 0, 10)[1], sorted(folder.glob("*.parquet"))
    proposals = dict(list(proposals.items())[:proposal_count])
    customers = pd.read_csv(folder / "customers.csv")[:size]
    plans = [bi.Plan(*plan) for plan in market.TODAY]
    usage = bi.read_usage(files[: size // _COPY], plans, customers=customers, scheduler="local")
    fit = bi.load(folder / "fit.nc")
    return timed(fit.project, proposals, usage=usage, progress=False)[1]


@SCRIPT.study("Customers", "For each customer", "GB, with the reading")
def scale(asked):
    """With a fit to other customers of the market, so that every one is estimated afresh."""
    with tempfile.TemporaryDirectory() as name:
        folder, listed = Path(name), []
        first = operator_of("ordinary", 0, 500)[0].tables()
        bi.fit(usage_of(first), seed=1, progress=False).save(folder / "fit.nc")
        for copy in range(max(asked.customers) // _COPY):
            tables = operator_of("ordinary", 1 + copy, _COPY)[0].tables()
            for table in (tables["usage"], tables["customers"]):
                table["customer"] = f"{copy}-" + table.customer
            tables["usage"].to_parquet(folder / f"{copy:04}.parquet")
            listed.append(tables["customers"])
        pd.concat(listed).to_csv(folder / "customers.csv", index=False)
        for size in asked.customers:
            seconds, peak = in_fresh_process(_project_from, folder, size, asked.proposals)
            yield f"{size:,}", f"{1e3 * seconds / size:.0f} ms", f"{peak:.1f}"


if __name__ == "__main__":
    SCRIPT.run()
