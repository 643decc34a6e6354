"""The water case study, and a forecast of Megaline's bills.

    python -m benchmarks.water DATA [STUDY...]

DATA holds water/ and megaline/ (see docs/water.md).
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_irl as bi
from benchmarks.tables import Script, count, number

SCRIPT = Script("water", __doc__)
SCRIPT.parser.add_argument("data", type=Path)

HELD_OUT = 3  # each household's last cycles
MODELS = {
    "`pooled`": bi.Model(),
    "By customer": bi.Model(by="customer"),
    "with `habit` and `weekend`": bi.Model(by="customer", terms=["habit", "weekend"]),
    "and `tail`: the `customers` preset": bi.Model.read("customers"),
}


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


@SCRIPT.study("Response to price", "Litres a cycle", "Bill", "Checks passed", page="water.md")
def real(asked):
    usage = read(asked.data / "water")
    fit = bi.fit(usage, seed=1, progress=False)
    today = fit.compare_plans(usage.plans, progress=False).iloc[0]
    checks = count(fit.checks().table.passed)
    yield fit.diagnostics["price_response"], f"{today.usage:,.0f}", f"{today.bill:.2f}", checks


@SCRIPT.study(
    "Model",
    "Held-out log score",
    "Households above the baseline",
    "Placebo",
    "Checks passed",
    "Set apart",
    page="water.md",
)
def presets(asked):
    usage = read(asked.data / "water")
    early, late = usage.split(HELD_OUT)
    baseline = hurdle_gamma(early, late)
    yield "Hurdle-gamma baseline", number(baseline.sum() / len(late), ".3f"), "", "", "", ""
    for title, model in MODELS.items():
        scores = model.fit(early, "laplace", 1).score(late).log_score.groupby("customer").sum()
        fit = model.fit(usage, "laplace", 1)
        yield (
            title,
            number(scores.sum() / len(late), ".3f"),
            f"{(scores > baseline[scores.index]).mean():.0%}",
            number(placebo(fit), ".2f"),
            count(fit.checks().table.passed),
            len(fit.diagnostics.get("set_apart", ())),
        )


@SCRIPT.study("Customers", "Forecast", "December's bills", "Repeating November", page="water.md")
def megaline(asked):
    """The fit knows of no session, joiner or leaver after November."""

    def is_known(dates):
        return pd.to_datetime(dates) < "2018-12-01"

    folder = asked.data / "megaline"
    sessions, plans = pd.read_csv(folder / "sessions.csv"), folder / "plans.csv"
    customers = pd.read_csv(folder / "customers.csv")
    bills = bi.read_usage(sessions, plans, customers=customers).bills()
    customers["churn_date"] = customers.churn_date.where(is_known(customers.churn_date))
    joined = customers[is_known(customers.reg_date)]
    usage = bi.read_usage(sessions[is_known(sessions.session_date)], plans, customers=joined)
    forecast = bi.fit(usage, seed=1, progress=False).forecast(progress=False)
    by_month = bills[bills.customer.isin(forecast.index)].groupby("start").bill.sum()
    totals = forecast.attrs["total"]["bill"], by_month["2018-12-01"], by_month["2018-11-01"]
    yield len(forecast), *(f"{total:,.0f}" for total in totals)


if __name__ == "__main__":
    SCRIPT.run()
