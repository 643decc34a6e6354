"""The water case study. Give it the folder with daily.csv and plans.csv (see docs/water.md).

Add `nuts` to make the last fit exact.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_irl as bi
from benchmarks.measure import timed

HELD_OUT = 3  # each household's last cycles


def hurdle_gamma(early, late):
    """Each household's own share of idle days and gamma density, by maximum likelihood."""
    everyone, total = early.to_frame(), {}
    known = dict(list(everyone.groupby("customer").usage))
    for name, usage in late.to_frame().groupby("customer").usage:
        own = known[name]
        idle = ((own == 0).sum() + 0.5) / (len(own) + 1)
        positive = (
            own[own > 0] if own[own > 0].nunique() > 2 else everyone.usage[everyone.usage > 0]
        )
        density = stats.gamma(*stats.gamma.fit(positive, floc=0)).logpdf(usage[usage > 0])
        total[name] = (usage == 0).sum() * np.log(idle) + (np.log1p(-idle) + density).sum()
    return pd.Series(total)


def placebo(fit):
    days = fit.usage.to_frame().query("usage > 0")
    return (
        fit.customers().eta * days.groupby("customer").usage.mean() * days.price.iloc[0]
    ).median()


def read(folder):
    columns = {"customer": "user_key", "usage": "litres"}
    return bi.read_usage(
        folder / "daily.csv", folder / "plans.csv", columns=columns, negative="drop"
    )


def main(folder, method="laplace"):
    warnings.simplefilter("ignore")
    usage = read(folder)
    early, late = usage.split(HELD_OUT)
    models = {
        "pooled": bi.Model(),
        "by customer": bi.Model(by="customer"),
        "with habit and weekend": bi.Model(by="customer", terms=["habit", "weekend"]),
        "customers": bi.Model.read("customers"),
    }
    baseline = hurdle_gamma(early, late)
    print(f"{usage}\nhurdle-gamma: held-out log score {baseline.sum() / len(late):.3f} a day")
    for name, model in models.items():
        score = model.fit(early, "laplace", 1).score(late).log_score.groupby("customer").sum()
        error = (score - baseline).std() * len(score) ** 0.5 / len(late)
        print(
            f"{name}: {score.sum() / len(late):.3f} (± {error:.3f} against the hurdle-gamma; "
            f"better for {(score > baseline[score.index]).mean():.0%} of households), placebo "
            f"{placebo(model.fit(usage, 'laplace', 1)):.3f}",
            flush=True,
        )
    fit, seconds = timed(models["customers"].fit, usage, method, seed=1, progress=False)
    print(fit, fit.diagnostics, f"{method}: {seconds:.0f} s, placebo {placebo(fit):.3f}", sep="\n")
    print(fit.checks(), fit.heterogeneity(), sep="\n")
    print(fit.compare_plans(usage.plans, progress=False).iloc[0].dropna())
    return fit


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
