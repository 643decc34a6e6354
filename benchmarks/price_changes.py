"""The response to London's dynamic prices, its placebos, and simulated customers with a season.

    python -m benchmarks.price_changes FOLDER [london] [placebos] [simulated] [--households N]

FOLDER holds daily.csv.gz and prices.csv (see docs/london.md).
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks.london import sample
from benchmarks.measure import print_machine, timed

REAL = bi.Model.read("real")
TRUE_SENSITIVITY = 1.5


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


def describe(fit):
    falls = ten_pence(fit)
    return f"{falls.mean():.2f}% (sd {falls.std():.3f}), {fit.diagnostics['price_response']}"


def london(days, prices):
    fit, seconds = timed(fitted, days, prices)
    print(
        f"{describe(fit)}, in {seconds:.0f} s", fit.diagnostics["response"], *fit.warnings, sep="\n"
    )
    print(fit.summary().loc["elasticity"], flush=True)


def placebos(days, prices, households):
    """Ten with half the flat households called `dtou`, and ten with the prices some weeks late."""
    for seed in range(10):
        flat = sample(days[days.plan == "flat"], households, seed)
        false = np.random.default_rng(seed).permutation(flat.customer.unique())[: households // 2]
        labelled = flat.assign(plan=np.where(flat.customer.isin(false), "dtou", "flat"))
        print("false labels:", describe(fitted(labelled, prices)), flush=True)
    for weeks in range(2, 12):
        late = prices.groupby("plan").price.transform(lambda own, n=7 * weeks: np.roll(own, n))
        fit = fitted(sample(days, households, weeks), prices.assign(price=late))
        print(f"{weeks} weeks late:", describe(fit), flush=True)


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


def simulated(repeats=20):
    for has_controls in (True, False):
        fits = [fitted(*with_a_season(seed, has_controls)) for seed in range(repeats)]
        found = pd.DataFrame(fit.summary().loc["sensitivity"] for fit in fits)
        inside = (found.lower <= TRUE_SENSITIVITY) & (found.upper >= TRUE_SENSITIVITY)
        verdicts = pd.Series(fit.diagnostics["price_response"] for fit in fits).value_counts()
        print(
            f"controls {has_controls}: mean {found['mean'].mean():.2f}, {inside.sum()} cover",
            dict(verdicts),
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", default=["london", "placebos", "simulated"])
    parser.add_argument("--households", type=int, default=200, help="in each placebo")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    days = pd.read_csv(asked.folder / "daily.csv.gz", parse_dates=["date"])
    prices = pd.read_csv(asked.folder / "prices.csv", parse_dates=["date"])
    if "london" in asked.studies:
        london(days, prices)
    if "simulated" in asked.studies:
        simulated()
    if "placebos" in asked.studies:
        placebos(days, prices, asked.households)
