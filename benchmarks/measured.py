"""`real` on measured water and electricity: scores, checks, forecasts and made-up quotas.

    python -m benchmarks.measured DATA BASELINE [STUDY...] [--households 300]

DATA holds water/ and london/ (see docs/water.md and docs/london.md). The score on the last months
uses every London household, and all else a random sample. BASELINE is the script of a smoothing
model. Its `log_scores(days, held)` gives the log density of each day that is held out, and its
`last_months(days, count)` marks each customer's last months.
"""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import bayes_irl as bi
from bayes_irl.policy.real.cues import CUES
from benchmarks.findings import reports_planning
from benchmarks.london import on_a_quota, read_days, sample
from benchmarks.tables import Script, count, number, span

SCRIPT = Script("measured", __doc__)
SCRIPT.parser.add_argument("data", type=Path)
SCRIPT.parser.add_argument("baseline", type=Path)
SCRIPT.parser.add_argument("--households", type=int, default=300)

REAL = bi.Model.read("real")
WINDOWS = 15


def fitted(usage):
    return REAL.fit(usage, "laplace", seed=1, draws=400, progress=False)


def panels(data, households=None):
    """Water, and London's households or a sample of them."""
    water = pd.read_csv(data / "water" / "daily.csv", parse_dates=["date"])
    water = water.rename(columns={"user_key": "customer", "litres": "usage"}).query("usage >= 0")
    london = read_days(data)
    if households:
        london = sample(london, households, seed=7)
    return {"Water": water, "London": london}.items()


def baseline_of(asked):
    return SimpleNamespace(**runpy.run_path(str(asked.baseline)))


def log_score(early, late):
    return fitted(early).score(late, progress=False).log_score.sum() / len(late)


@SCRIPT.study("Panel", "Log score a day", "The baseline's")
def scores(asked):
    """On each customer's last three months, from earlier days alone."""
    baseline = baseline_of(asked)
    for name, days in panels(asked.data):
        score = log_score(*on_a_quota(days, 0.9).split(3))
        ordered = days.sort_values(["customer", "date"], ignore_index=True)
        smoothed = baseline.log_scores(ordered, baseline.last_months(ordered, 3)).mean()
        yield name, number(score, ".3f"), number(smoothed, ".3f")


@SCRIPT.study("Panel", "Checks passed", "Those that fail")
def checks(asked):
    for name, days in panels(asked.data, asked.households):
        checked = fitted(on_a_quota(days, 0.9)).checks()
        yield name, count(checked.table.passed), "; ".join(checked.failed.title) or "None"


@SCRIPT.study(
    "Panel",
    "Absolute error",
    "That of repeating the last month",
    "Months in which repeating is better",
    "Customers inside the 95% interval",
)
def forecasts(asked):
    """Each of the last six months in turn is the last one."""
    for name, days in panels(asked.data, asked.households):
        month, tables = days.date.dt.to_period("M"), {}
        for last in np.unique(month)[-6:]:
            fit = REAL.fit(on_a_quota(days[month <= last], 0.9), "map", progress=False)
            tables[last.strftime("%B")] = fit.backtest(progress=False)
        months = pd.concat(tables).swaplevel()
        forecast, repeat = months.loc["forecast"], months.loc["repeat"]
        yield (
            name,
            f"{forecast.error.mean():.1%}",
            f"{repeat.error.mean():.1%}",
            ", ".join(forecast.index[repeat.error < forecast.error]) or "None",
            f"{forecast.coverage.mean():.0%}",
        )


@SCRIPT.study("Panel", "Change in usage", "Its interval's upper end, at most", "Planning reported")
def quotas(asked):
    """The change in usage from removing a made-up quota."""
    unlimited = bi.Plan("none", 10, np.inf, 0)
    for name, days in panels(asked.data, asked.households):
        fits = [fitted(on_a_quota(days, share)) for share in (0.5, 0.9, 1.3)]
        table = pd.concat(fit.compare_plans([unlimited], progress=False) for fit in fits)
        yield (
            name,
            span(table.usage / table.rerated_usage - 1, "z.1%"),
            f"{(table.usage_upper / table.rerated_usage - 1).max():.1%}",
            count([reports_planning(fit) for fit in fits]),
        )


def on_a_usual_quota(days, share=1.0):
    return bi.Plan("made up", 10, share * 30 * days.groupby("customer").usage.mean().median(), 0.15)


def window(days, length, rng):
    """A random run of so many days."""
    start = rng.integers((days.date.max() - days.date.min()).days - length)
    since = (days.date - days.date.min()).dt.days - start
    return days.loc[since.between(0, length - 1), ["customer", "date", "usage"]]


def lead(days, weeks, seed, baseline):
    """After a random run of weeks: the next two weeks' log score a day, less that of smoothing."""
    some = window(days, 7 * (weeks + 2), np.random.default_rng([seed, weeks, 1]))
    is_late = some.date >= some.date.min() + pd.Timedelta(weeks=weeks)
    some = some.assign(is_late=is_late)[some.customer.isin(some.customer[~is_late])]
    some = some.sort_values(["customer", "date"], ignore_index=True)
    plan, is_late = on_a_usual_quota(some), some.pop("is_late")
    early, late = (bi.read_usage(some[rows], plan, missing="skip") for rows in (~is_late, is_late))
    return log_score(early, late) - baseline.log_scores(some, is_late).mean()


@SCRIPT.study("Panel", "Weeks fitted", "Mean lead over the baseline", "Least lead")
def windows(asked):
    baseline = baseline_of(asked)
    for (name, days), weeks in itertools.product(panels(asked.data, asked.households), (5, 10)):
        leads = [lead(days, weeks, seed, baseline) for seed in range(WINDOWS)]
        yield name, weeks, number(np.mean(leads), "z.2f"), number(min(leads), "z.2f")


@SCRIPT.study("Panel", "Fits that report a response", "Fits that report a cue")
def false_cues(asked):
    """On random customers, periods and made-up quotas."""
    for name, days in panels(asked.data, asked.households):
        responses, cues = [], []
        for seed in range(2 * WINDOWS):
            rng = np.random.default_rng([seed, 2])
            size = int(days.customer.nunique() * rng.choice([0.25, 0.5, 1]))
            some = window(sample(days, size, seed), rng.choice([100, 180, 360]), rng)
            plan = on_a_usual_quota(some, rng.choice([0.6, 0.8, 1, 1.3]))
            fit = fitted(bi.read_usage(some, plan, missing="skip"))
            responses.append(fit.diagnostics["price_response"] == "positive")
            cues.append(fit.summary().index.isin(list(CUES)).any())
        yield name, count(responses), count(cues)


if __name__ == "__main__":
    SCRIPT.run()
