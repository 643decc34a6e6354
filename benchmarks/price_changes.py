"""The response to London's dynamic prices, its placebos, and simulated customers with a season.

    python -m benchmarks.price_changes DATA [STUDY...] [--households 100]

DATA holds london/ (see docs/london.md). No page shows the study `simulated`.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks.london import read_days, sample
from benchmarks.tables import Script, count, number

SCRIPT = Script("price_changes", __doc__)
SCRIPT.parser.add_argument("data", type=Path)
SCRIPT.parser.add_argument("--households", type=int, default=100, help="in each placebo")

REAL = bi.Model.read("real")
TRUE_SENSITIVITY = 1.5
LAGS = 7  # days over which the errors of the difference in differences may be correlated


def read_prices(data):
    return pd.read_csv(data / "london" / "prices.csv", parse_dates=["date"])


def with_prices(days, prices):
    plans = [bi.Plan(name, 0, 0, own.price.median()) for name, own in prices.groupby("plan")]
    return bi.read_usage(days, plans, prices=prices, missing="skip")


def fitted(days, prices):
    return REAL.fit(with_prices(days, prices), "laplace", seed=1, draws=400, progress=False)


def ten_pence(fit):
    """The fall in usage from a price 0.10 above the usual one, in percent, by draw."""
    sensitivity = fit.idata.posterior["sensitivity"].to_numpy().ravel()
    usual = fit.diagnostics["response"]["price"]
    return 100 * 0.1 * sensitivity / (1 + np.abs(sensitivity) * (usual + 0.1))


def is_credible(fit):
    return fit.diagnostics["price_response"] == "positive"


def difference_in_differences(days, prices):
    """The same fall and its Newey-West standard error, from the plans' daily gap in log usage."""
    active = days[days.usage > 0]
    logs = np.log(active.usage)
    logs -= logs.groupby(active.customer).transform("mean")
    usage = logs.groupby([active.date, active.plan]).mean().unstack()
    price = prices.pivot(index="date", columns="plan", values="price").loc[usage.index]
    months = pd.get_dummies(usage.index.month)
    weekdays = pd.get_dummies(usage.index.day_of_week, drop_first=True)
    design = np.column_stack([price.dtou - price.flat, months, weekdays])
    gap, inverse = (usage.dtou - usage.flat).to_numpy(), np.linalg.pinv(design)
    coefficients = inverse @ gap
    influence = inverse[0] * (gap - design @ coefficients)
    apart = np.abs(np.subtract.outer(np.arange(len(gap)), np.arange(len(gap))))
    variance = influence @ np.maximum(1 - apart / (LAGS + 1), 0) @ influence
    return -100 * 0.1 * coefficients[0], 100 * 0.1 * np.sqrt(variance)


@SCRIPT.study("Estimate", "Fall", "Standard error", "Elasticity", "Credible", page="london.md")
def response(asked):
    days, prices = read_days(asked.data), read_prices(asked.data)
    fit = fitted(days, prices)
    falls = ten_pence(fit)
    yield (
        "`real`, on all households",
        f"{falls.mean():.2f}%",
        f"{falls.std():.2f}",
        number(fit.summary().loc["elasticity", "mean"], ".3f"),
        "yes" if is_credible(fit) else "no",
    )
    fall, error = difference_in_differences(days, prices)
    yield "Difference in differences", f"{fall:.2f}%", f"{error:.2f}", "", ""


def with_false_labels(days, prices, households):
    for seed in range(10):
        flat = sample(days[days.plan == "flat"], households, seed)
        false = np.random.default_rng(seed).permutation(flat.customer.unique())[: households // 2]
        yield flat.assign(plan=np.where(flat.customer.isin(false), "dtou", "flat")), prices


def with_late_prices(days, prices, households):
    for weeks in range(2, 12):
        late = prices.groupby("plan").price.transform(lambda own, n=7 * weeks: np.roll(own, n))
        yield sample(days, households, weeks), prices.assign(price=late)


@SCRIPT.study("Placebo", "η credible", "Largest fall, in sds from zero", page="london.md")
def placebos(asked):
    days, prices = read_days(asked.data), read_prices(asked.data)
    for title, panels in (
        ("Half of the flat households labelled `dtou`", with_false_labels),
        ("The prices 2 to 11 weeks late", with_late_prices),
    ):
        fits = [fitted(*panel) for panel in panels(days, prices, asked.households)]
        largest = max(falls.mean() / falls.std() for falls in map(ten_pence, fits))
        yield title, count([is_credible(fit) for fit in fits]), number(largest, ".1f")


def with_a_season(seed, has_controls, customers=80, days=180):
    """Log-normal usage with runs, a season and shared weather. The price doubles half-way."""
    rng = np.random.default_rng(seed)
    dates, time = pd.date_range("2024-01-01", periods=days), np.arange(days)
    noise = rng.normal(0, 0.3, (customers + 1, days))
    for day in time[1:]:
        noise[:, day] += 0.5 * noise[:, day - 1]
    shared = 0.25 * np.cos(2 * np.pi * time / 365 + rng.uniform(0, 6.3)) + 0.15 * noise[0]
    rises = np.arange(customers) < (customers // 2 if has_controls else customers)
    price = np.where(rises[:, None] & (time >= days // 2), 0.4, 0.2)
    free = np.exp(rng.normal(2, 0.4, (customers, 1)) + shared + noise[1:])
    table = pd.DataFrame(
        {
            "customer": np.arange(customers).repeat(days),
            "date": np.tile(dates, customers),
            "usage": (free / (1 + TRUE_SENSITIVITY * price)).ravel(),
            "plan": np.where(rises, "rises", "stays").repeat(days),
        }
    )
    rows = [(dates[0], "rises", 0.2), (dates[days // 2], "rises", 0.4), (dates[0], "stays", 0.2)]
    return table, pd.DataFrame(rows[: 2 + has_controls], columns=["date", "plan", "price"])


@SCRIPT.study("Controls", "True sensitivity", "Mean estimate", "Covered", "Credible", page=None)
def simulated(_):
    for has_controls in (True, False):
        fits = [fitted(*with_a_season(seed, has_controls)) for seed in range(20)]
        rows = pd.DataFrame(fit.summary().loc["sensitivity"] for fit in fits)
        yield (
            "yes" if has_controls else "no",
            TRUE_SENSITIVITY,
            number(rows["mean"].mean(), ".2f"),
            count((rows.lower <= TRUE_SENSITIVITY) & (rows.upper >= TRUE_SENSITIVITY)),
            count([is_credible(fit) for fit in fits]),
        )


if __name__ == "__main__":
    SCRIPT.run()
