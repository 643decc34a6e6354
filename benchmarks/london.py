"""Fits to measured households on made-up quotas, where no fit should find a price response.

    python -m benchmarks.london DATA [STUDY...] [--samples N]

DATA holds london/ (see docs/london.md). Quotas are 0.7 and 1.1 times the median month. The study
`nuts`, which no page shows, fits 200 households by NUTS.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks.findings import reports_planning
from benchmarks.measure import timed
from benchmarks.tables import Script

SCRIPT = Script("london", __doc__)
SCRIPT.parser.add_argument("data", type=Path)
SCRIPT.parser.add_argument("--samples", type=int, help="of each size; by default 5, or 20")

QUOTAS, SIZES = (0.7, 1.1), (10, 50, 200)


def read_days(data):
    return pd.read_csv(data / "london" / "daily.csv.gz", parse_dates=["date"])


def on_a_quota(days, share):
    months = days.groupby(["customer", days.date.dt.month]).usage.sum()
    plan = bi.Plan("made up", fee=10, quota=share * months.median(), price=0.15)
    return bi.read_usage(days[["customer", "date", "usage"]], plan, missing="skip")


def sample(days, size, seed):
    chosen = np.random.default_rng([seed, size]).choice(days.customer.unique(), size, replace=False)
    return days[days.customer.isin(chosen)]


def panels(days, samples, with_all):
    early = days[days.date < days.date.min() + pd.Timedelta(weeks=7)]
    for period in (early, days):
        for size in SIZES:
            for seed in range(samples):
                yield sample(period, size, seed)
        if with_all:
            yield period


def verdicts(model, usage):
    """Whether the fit converges, calls η credible, and reports planning."""
    fit = model.fit(usage, "laplace", seed=1, draws=200, progress=False)
    return fit.converged, fit.diagnostics["price_response"] == "positive", reports_planning(fit)


@SCRIPT.study("Model", "Fits", "Converged", "η credible", "Planning reported", page="london.md")
def quotas(asked):
    days = read_days(asked.data)
    for name, samples, with_all in ("real", 5, False), ("customers", 20, True):
        fits = [
            verdicts(bi.Model.read(name), on_a_quota(panel, share))
            for panel in panels(days, asked.samples or samples, with_all)
            for share in QUOTAS
        ]
        yield f"`{name}`", len(fits), *np.sum(fits, axis=0)


@SCRIPT.study("Model", "Seconds", "R-hat", "ESS", "Divergences", "Response", page=None)
def nuts(asked):
    usage = on_a_quota(sample(read_days(asked.data), 200, 0), QUOTAS[0])
    for name in ("customers", "real"):
        fit, seconds = timed(bi.Model.read(name).fit, usage, "nuts", seed=1, progress=False)
        health = (round(fit.diagnostics[key], 3) for key in ("r_hat", "ess", "divergences"))
        yield f"`{name}`", f"{seconds:.0f}", *health, fit.diagnostics["price_response"]


if __name__ == "__main__":
    SCRIPT.run()
