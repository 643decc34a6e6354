"""Bills: beside PySAM's, on London with days taken out, and in time beside reading.

    python -m benchmarks.bills [STUDY...] [--data DATA]

DATA holds london/ (see docs/london.md), which only `gaps` reads.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import bayes_irl as bi
from benchmarks import reading
from benchmarks.measure import in_fresh_process, timed
from benchmarks.tables import Script, count, span

SCRIPT = Script("bills", __doc__)
SCRIPT.parser.add_argument("--data", type=Path, default=Path("data"))

TARIFFS, SEEDS = 500, 10
YEAR = pd.date_range("2023-01-01", "2023-12-31")
_NO_LIMIT = 1e38  # PySAM's word for it


def random_tariff(rng):
    """Of the terms that both have: a fee, a quota by month or day, tiers, a minimum and seasons."""
    quota_per = rng.choice([None, "day"])
    month = 1 if quota_per else 30
    quota = month * rng.choice([0, rng.uniform(2, 8)])
    starts = quota + month * np.sort(rng.uniform(0.5, 12, rng.integers(4)))

    def prices():
        return {
            "price": rng.uniform(0.05, 0.4),
            "tiers": [(at, rng.uniform(0.05, 0.6)) for at in starts],
        }

    first, last = np.sort(rng.choice(pd.date_range("2023-02", "2023-11", freq="MS"), 2))
    dates = f"{pd.Timestamp(first):%b}-{pd.Timestamp(last):%b}"
    return bi.Plan(
        "p",
        rng.uniform(0, 30),
        quota,
        **prices(),
        minimum=rng.choice([0, rng.uniform(20, 120)]),
        seasons=[bi.Season(dates, **prices())][: rng.integers(2)],
        quota_per=quota_per,
    )


def by_pysam(plan, daily):
    from PySAM import Utilityrate5

    model, rows, period = Utilityrate5.new(), [], np.ones(12, int)
    for number, own in enumerate([plan, *map(plan.in_season, plan.seasons)], 1):
        bands = [(0, 0.0)] * (own.quota > 0) + [(own.quota, own.price), *own.tiers]
        ends = [*(start for start, _ in bands[1:]), _NO_LIMIT]
        unit = 2 if plan.quota_per else 0  # kWh a day, or a month
        rows += [[number, k + 1, end, unit, bands[k][1], 0] for k, end in enumerate(ends)]
    for season in plan.seasons:
        period[season.holds_on(YEAR[YEAR.day == 1].to_numpy())] = 2
    schedule = period[:, None].repeat(24, axis=1).tolist()
    model.assign(
        {
            "Lifetime": {
                "analysis_period": 1,
                "inflation_rate": 0,
                "system_use_lifetime_output": 0,
            },
            "SystemOutput": {"gen": [0.0] * 8760, "degradation": [0]},
            "Load": {"load": (daily / 24).repeat(24).tolist()},
            "ElectricityRates": {
                "en_electricity_rates": 1,
                "ur_metering_option": 0,
                "ur_monthly_fixed_charge": plan.fee,
                "ur_monthly_min_charge": plan.minimum,
                "ur_ec_tou_mat": rows,
                "ur_ec_sched_weekday": schedule,
                "ur_ec_sched_weekend": schedule,
            },
        }
    )
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


@SCRIPT.study("Tariffs", "Bills", "Largest relative gap to PySAM")
def oracle(_):
    rng, gaps = np.random.default_rng(1), []
    for _ in range(TARIFFS):
        plan, daily = random_tariff(rng), rng.lognormal(2, 0.6) * rng.gamma(3, 1 / 3, len(YEAR))
        bills = bi.read_usage(pd.DataFrame({"date": YEAR, "usage": daily}), plan).bills()
        gaps += list(np.abs(bills.bill / by_pysam(plan, daily) - 1))
    yield TARIFFS, f"{len(gaps):,}", f"{max(gaps):.0e}"
    assert max(gaps) < 1e-9


def complete_months(path):
    """Each household's longest run of them, so that its bills are all known."""
    days = pd.read_csv(path, usecols=["customer", "date", "usage"], parse_dates=["date"])
    month = days.groupby(["customer", days.date.dt.to_period("M")]).usage
    days = days[month.transform("size") == days.date.dt.days_in_month]
    days = days.sort_values(["customer", "date"])
    run = (days.groupby("customer").date.diff() != pd.Timedelta(days=1)).cumsum()
    longest = run.groupby(run).transform("size").groupby(days.customer).idxmax()
    return days[run.isin(run[longest])].reset_index(drop=True)


def thinned(days, run, cut, rng):
    """With a tenth of the days gone, in runs of about so many, and `cut` days off each end."""
    block = np.cumsum(rng.random(len(days)) < 1 / run)
    kept = (rng.random(block[-1] + 1) > 0.1)[block]
    margin = pd.Timedelta(days=cut)
    return days[kept & days.date.between(days.date.min() + margin, days.date.max() - margin)]


@SCRIPT.study(
    "Days cut from each end",
    "The rows alone",
    "The ledger, on average",
    "At worst",
    "Totals inside the 95% interval",
    "Single bills inside theirs",
)
def gaps(asked):
    """Overage charges beside those of the whole record, over the months that the ledger counts."""
    days = complete_months(asked.data / "london" / "daily.csv.gz")
    totals = days.groupby(["customer", days.date.dt.to_period("M").dt.start_time]).usage.sum()
    listed = days.groupby("customer").date.agg(start="min", end="max").reset_index()
    for cut in (0, 5, 12, 20):
        rows = {}
        for quota, run, seed in itertools.product((200, 400), (1, 7, 20), range(SEEDS)):
            plan = bi.Plan("made up", 10, quota, 0.15)
            some = thinned(days, run, cut, np.random.default_rng(seed))
            usage = bi.read_usage(some, plan, customers=listed, missing="skip")
            rows[quota, run, seed] = beside(usage, plan.price * (totals - quota).clip(lower=0))
        runs = pd.DataFrame.from_dict(rows, orient="index")
        means = runs.groupby(level=[0, 1]).mean()
        yield (
            cut,
            span(means.recorded, "z.0%"),
            span(means.error, "+z.1%"),
            f"{runs.error.abs().max():.1%}",
            count(runs.total),
            span(means.bills, ".0%"),
        )


def beside(usage, whole):
    (plan,), bills = usage.plans, usage.bills()
    total = bills.attrs["total"]
    bills = bills.set_index(["customer", "start"]).dropna(subset="bill")
    truth = whole[bills.index]
    recorded = plan.price * (bills.recorded_usage - plan.quota).clip(lower=0)
    is_inside = (plan.fee + truth).between(bills.bill_lower - 1e-9, bills.bill_upper + 1e-9)
    return {
        "recorded": recorded.sum() / truth.sum() - 1,
        "error": total["overage_charge"] / truth.sum() - 1,
        "total": total["bill_lower"] <= total["fee"] + truth.sum() <= total["bill_upper"],
        "bills": is_inside[(bills.estimated_days > 0) & (bills.bill_upper > plan.fee)].mean(),
    }


def write(path, rows, missing):
    rng = np.random.default_rng(1)
    table = pa.table(reading.days(round(rows / (1 - missing)), rng))
    table = table.filter(rng.random(len(table)) >= missing)
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def read_and_bill(path):
    rounds = []
    for _ in range(3):
        usage, read = timed(bi.read_usage, path, reading.PLAN, missing="skip")
        rounds.append((read, timed(usage.bills)[1]))
        del usage
    return np.min(rounds, axis=0)


@SCRIPT.study(
    "Days with no record",
    "Seconds",
    "Times the reading",
    "Times a million days",
    "GB, with the reading",
)
def speed(_):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "usage.csv"
        for title, missing in ("None", 0.0), ("A tenth", 0.1):
            in_fresh_process(write, path, 10**6, missing)
            (_, million), _ = in_fresh_process(read_and_bill, path)
            in_fresh_process(write, path, 10**7, missing)
            (read, bill), peak = in_fresh_process(read_and_bill, path)
            yield title, f"{bill:.1f}", f"{bill / read:.2f}", f"{bill / million:.1f}", f"{peak:.1f}"


if __name__ == "__main__":
    SCRIPT.run()
