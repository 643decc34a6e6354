"""Bills: beside PySAM's, on London with days taken out, and in time beside reading.

python -m benchmarks.bills oracle | gaps DAILY_CSV | speed
"""

import argparse
import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import bayes_irl as bi
from benchmarks import reading
from benchmarks.measure import in_fresh_process, print_machine, timed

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


def oracle(tariffs=500):
    rng, gaps, at_minimum = np.random.default_rng(1), [], []
    for _ in range(tariffs):
        plan, daily = random_tariff(rng), rng.lognormal(2, 0.6) * rng.gamma(3, 1 / 3, len(YEAR))
        bills = bi.read_usage(pd.DataFrame({"date": YEAR, "usage": daily}), plan).bills()
        gaps += list(np.abs(bills.bill / by_pysam(plan, daily) - 1))
        at_minimum += list(bills.minimum_charge > 0)
    print(
        f"{len(gaps):,} bills of {tariffs} tariffs, {np.mean(at_minimum):.0%} at their minimum: "
        f"the largest relative gap to PySAM is {max(gaps):.1e}"
    )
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


def gaps(path, seeds=10):
    """Overage charges beside those of the whole record, over the months that the ledger counts."""
    days = complete_months(path)
    totals = days.groupby(["customer", days.date.dt.to_period("M").dt.start_time]).usage.sum()
    listed = days.groupby("customer").date.agg(start="min", end="max").reset_index()
    print(f"{len(totals):,} months of {len(listed):,} households")
    for quota in (200, 400):
        plan = bi.Plan("made up", 10, quota, 0.15)
        whole = plan.price * (totals - quota).clip(lower=0)
        for run, cut in itertools.product((1, 7, 20), (0, 5, 12, 20)):
            rows = []
            for seed in range(seeds):
                some = thinned(days, run, cut, np.random.default_rng(seed))
                usage = bi.read_usage(some, plan, customers=listed, missing="skip")
                rows.append(beside(usage, whole))
            found = pd.DataFrame(rows)
            print(
                f"quota {quota}, runs of {run}, {cut} days cut: as recorded "
                f"{found.recorded.mean():+.0%}, ledger {found.error.mean():+.1%} (worst "
                f"{found.error.abs().max():.1%}, interval ±{found.half_width.mean():.1%}); totals "
                f"covered {found.total.mean():.0%}, single bills {found.bills.mean():.0%}"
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
        "half_width": (total["bill_upper"] - total["bill_lower"]) / 2 / truth.sum(),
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


def speed():
    with tempfile.TemporaryDirectory() as folder:
        for missing in (0.0, 0.1):
            seconds = []
            for rows in (10**6, 10**7):
                in_fresh_process(write, path := Path(folder) / "usage.csv", rows, missing)
                (read, bill), peak = in_fresh_process(read_and_bill, path)
                print(
                    f"{rows:,} days, {missing:.0%} more missing: billed in {bill:.2f} s, "
                    f"{bill / read:.2f}× the {read:.2f} s of reading, {peak:.2f} GB"
                )
                seconds.append(bill)
            print(f"ten times the days take {seconds[1] / seconds[0]:.1f} times as long to bill")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=("oracle", "gaps", "speed"))
    parser.add_argument("daily", nargs="?", help="London's daily.csv.gz")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", bi.DataWarning)
    print_machine()
    {"oracle": oracle, "speed": speed, "gaps": lambda: gaps(asked.daily)}[asked.what]()


if __name__ == "__main__":
    main()
