"""`real` on measured water and electricity: scores, checks, forecasts and made-up quotas.

    python -m benchmarks.measured FOLDER [STUDY...] [--households 300] [--baseline SCRIPT]

FOLDER holds water/ and london/ (see docs/water.md and docs/london.md). The scores use every London
household, and the other studies a random sample. `windows` needs SCRIPT, a smoothing model whose
`log_scores(days, held)` gives the log density of each day that is held out.
"""

import argparse
import itertools
import runpy
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import bayes_irl as bi
from bayes_irl.policy.real.cues import CUES
from benchmarks.findings import reports_planning
from benchmarks.london import on_a_quota, sample
from benchmarks.measure import print_machine, timed

REAL = bi.Model.read("real")
WINDOWS = 15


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


def on_a_usual_quota(days, share=1.0):
    return bi.Plan("made up", 10, share * 30 * days.groupby("customer").usage.mean().median(), 0.15)


def window(days, length, rng):
    """A random run of so many days."""
    start = rng.integers((days.date.max() - days.date.min()).days - length)
    since = (days.date - days.date.min()).dt.days - start
    return days.loc[since.between(0, length - 1), ["customer", "date", "usage"]]


def windows(days, baseline):
    """Random five and ten weeks: the next two weeks' log score a day, less that of smoothing."""
    leads = {}
    for weeks, seed in itertools.product((5, 10), range(WINDOWS)):
        some = window(days, 7 * (weeks + 2), np.random.default_rng([seed, weeks, 1]))
        is_late = some.date >= some.date.min() + pd.Timedelta(weeks=weeks)
        some = some.assign(is_late=is_late)[some.customer.isin(some.customer[~is_late])]
        some = some.sort_values(["customer", "date"], ignore_index=True)
        plan, is_late = on_a_usual_quota(some), some.pop("is_late")
        early, late = (
            bi.read_usage(some[rows], plan, missing="skip") for rows in (~is_late, is_late)
        )
        score = fitted(early).score(late, progress=False).log_score.sum() / len(late)
        leads[weeks, seed] = score - baseline.log_scores(some, is_late).mean()
    return f"\n{pd.Series(leads).groupby(level=0).agg(['min', 'mean']).round(3)}"


def false_cues(days):
    """Random customers, periods and made-up quotas: how many fits report a response, or a cue."""
    found = []
    for seed in range(2 * WINDOWS):
        rng = np.random.default_rng([seed, 2])
        size = int(days.customer.nunique() * rng.choice([0.25, 0.5, 1]))
        some = window(sample(days, size, seed), rng.choice([100, 180, 360]), rng)
        plan = on_a_usual_quota(some, rng.choice([0.6, 0.8, 1, 1.3]))
        fit = fitted(bi.read_usage(some, plan, missing="skip"))
        is_credible = fit.diagnostics["price_response"] == "positive"
        found.append((is_credible, fit.summary().index.isin(list(CUES)).any()))
    responses, cues = np.sum(found, axis=0)
    return f"of {len(found)} fits, {responses} report a response and {cues} a cue"


STUDIES = {study.__name__: study for study in (scores, checks, forecasts, quotas, false_cues)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--baseline", type=Path, help="for windows: the smoothing model's script")
    parser.add_argument("--households", type=int, default=300)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    water = pd.read_csv(asked.folder / "water" / "daily.csv", parse_dates=["date"])
    water = water.rename(columns={"user_key": "customer", "litres": "usage"}).query("usage >= 0")
    london = pd.read_csv(asked.folder / "london" / "daily.csv.gz", parse_dates=["date"])
    if asked.baseline:
        baseline = SimpleNamespace(**runpy.run_path(str(asked.baseline)))
        STUDIES["windows"] = partial(windows, baseline=baseline)
    for name in asked.studies or STUDIES:
        some = london if name == "scores" else sample(london, asked.households, seed=7)
        for label, days in (("water", water), ("London", some)):
            print(f"{name}, {label}: {STUDIES[name](days)}", flush=True)
