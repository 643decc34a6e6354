"""`real` on measured water and electricity: scores, checks, forecasts and made-up quotas.

    python -m benchmarks.measured FOLDER [STUDY...] [--households 300]

FOLDER holds water/ and london/ (see docs/water.md and docs/london.md). The scores use every London
household, and the other studies a random sample.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks.findings import reports_planning
from benchmarks.london import on_a_quota, sample
from benchmarks.measure import print_machine, timed

REAL = bi.Model.read("real")


def fitted(usage):
    return REAL.fit(usage, "laplace", seed=1, draws=400, progress=False)


def scores(days):
    """On each customer's last three months, from earlier days alone."""
    early, late = on_a_quota(days, 0.9).split(3)
    fit, seconds = timed(fitted, early)
    score = fit.score(late, progress=False).log_score.sum() / len(late)
    return f"{score:.3f} a day; the fit took {seconds:.0f} s"


def checks(days):
    return fitted(on_a_quota(days, 0.9)).checks()


def forecasts(days):
    """Each of the last six months in turn is the last one."""
    month, tables = days.date.dt.to_period("M"), {}
    for last in np.unique(month)[-6:]:
        fit = REAL.fit(on_a_quota(days[month <= last], 0.9), "map", progress=False)
        tables[str(last)] = fit.backtest(progress=False)[["error", "bias", "coverage"]].unstack()
    table = pd.DataFrame(tables).T
    table.loc["mean"] = table.mean()
    return f"\n{table.round(3).to_string()}"


def quotas(days):
    """The change in usage from removing the quota: as predicted, and its interval's upper end."""
    rows = {}
    for share in (0.5, 0.9, 1.3):
        fit = fitted(on_a_quota(days, share))
        table = fit.compare_plans([bi.Plan("none", 10, np.inf, 0)], progress=False).iloc[0]
        changes = 100 * (table[["usage", "usage_upper"]].astype(float) / table.rerated_usage - 1)
        rows[share] = {
            **changes.round(2),
            "verdict": fit.diagnostics["price_response"],
            "planning": reports_planning(fit),
        }
    return f"\n{pd.DataFrame(rows).T}"


STUDIES = {study.__name__: study for study in (scores, checks, forecasts, quotas)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--households", type=int, default=300)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    water = pd.read_csv(asked.folder / "water" / "daily.csv", parse_dates=["date"])
    water = water.rename(columns={"user_key": "customer", "litres": "usage"}).query("usage >= 0")
    london = pd.read_csv(asked.folder / "london" / "daily.csv.gz", parse_dates=["date"])
    for name in asked.studies:
        some = london if name == "scores" else sample(london, asked.households, seed=7)
        for label, days in (("water", water), ("London", some)):
            print(f"{name}, {label}: {STUDIES[name](days)}", flush=True)
