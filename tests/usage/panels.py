"""Simulated days, with the bills that an analyst would work out from them."""

import numpy as np
import pandas as pd

import bayes_irl as bi

PLAN, BIG = bi.Plan("p", 20, 550, 0.3), bi.Plan("big", 35, 700, 0.3)


def panel(customers=20, end="2024-05-31", idle=0.05, level=20.0, seed=0):
    """Log-normal days from January 2024, of customers who differ in size."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2024-01-01", end)
    shape = (customers, len(dates))
    sizes = level * rng.lognormal(0, 0.25, (customers, 1))
    usage = sizes * rng.lognormal(0, 0.5, shape) * (rng.random(shape) >= idle)
    index = pd.MultiIndex.from_product([[f"c{n:03}" for n in range(customers)], dates])
    return pd.DataFrame(
        {"usage": usage.ravel()}, index.set_names(["customer", "date"])
    ).reset_index()


def by_hand(days, plan=PLAN):
    totals = days.groupby(["customer", days.date.dt.to_period("M")]).usage.sum()
    return plan.fee + plan.price * (totals - plan.quota).clip(lower=0)


def sessions(days, seed=0):
    """The days with usage, each split into one to three rows."""
    active = days[days.usage > 0]
    counts = np.random.default_rng(seed).integers(1, 4, len(active))
    rows = active.loc[active.index.repeat(counts)]
    shares = pd.Series(np.random.default_rng(seed).random(len(rows)), rows.index)
    return rows.assign(usage=rows.usage * shares / shares.groupby(level=0).transform("sum"))
