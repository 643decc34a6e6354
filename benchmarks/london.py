"""Fits to measured households on made-up quotas, where no fit should find a price response.

    python -m benchmarks.london FOLDER [--model real] [--samples 20] [--all] [--nuts]

FOLDER holds daily.csv.gz (see docs/london.md). Quotas are 0.7 and 1.1 times the median month.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks.findings import reports_planning
from benchmarks.measure import print_machine, timed

QUOTAS, SIZES = (0.7, 1.1), (10, 50, 200)


def on_a_quota(days, share):
    months = days.groupby(["customer", days.date.dt.month]).usage.sum()
    plan = bi.Plan("made up", fee=10, quota=share * months.median(), price=0.15)
    return bi.read_usage(days[["customer", "date", "usage"]], plan, missing="skip")


def sample(days, size, seed):
    chosen = np.random.default_rng([seed, size]).choice(days.customer.unique(), size, replace=False)
    return days[days.customer.isin(chosen)]


def panels(days, samples, with_all):
    early = days[days.date < days.date.min() + pd.Timedelta(weeks=7)]
    for period, own in (("7 weeks", early), ("year", days)):
        for size in SIZES:
            for seed in range(samples):
                yield period, size, sample(own, size, seed)
        if with_all:
            yield period, own.customer.nunique(), own


def outcome(model, usage, method):
    few = {} if method == "nuts" else {"draws": 200}
    fit, seconds = timed(model.fit, usage, method, seed=1, progress=False, **few)
    eta = fit.summary().loc["eta"]
    return {
        "converged": fit.converged,
        "credible": fit.diagnostics["price_response"] == "positive",
        "planning": reports_planning(fit),
        "set_apart": len(fit.diagnostics["set_apart"]),
        "seconds": seconds,
        "z": eta["mean"] / eta["sd"],
    } | {k: fit.diagnostics[k] for k in ("r_hat", "ess", "divergences") if k in fit.diagnostics}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="real")
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--nuts", action="store_true", help="only NUTS, on 200 households")
    parser.add_argument("--all", action="store_true", help="also fit all the households")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    days = pd.read_csv(asked.folder / "daily.csv.gz", parse_dates=["date"])
    model, rows = bi.Model.read(asked.model), []
    if asked.nuts:
        print(outcome(model, on_a_quota(sample(days, 200, 0), QUOTAS[0]), "nuts"))
        return
    for period, size, own in panels(days, asked.samples, asked.all):
        for share in QUOTAS:
            found = outcome(model, on_a_quota(own, share), "laplace")
            rows.append({"period": period, "households": size, **found})
            print(share, rows[-1], flush=True)
    summary = {"converged": ["size", "sum"], "credible": "sum", "planning": "sum"}
    summary |= {"set_apart": "mean", "seconds": "median"}
    print(pd.DataFrame(rows).groupby(["period", "households"]).agg(summary))


if __name__ == "__main__":
    main()
