"""Simulated panels with the faults of measured ones. No policy of ours made them."""

import numpy as np
import pandas as pd

import bayes_irl as bi

FLAT = bi.Plan("flat", 10, 0, 0.2)


def household(rng, days, size=1.0, noise=0.4):
    """Log-normal days around a level that drifts."""
    level = 0.03 * rng.standard_normal(days).cumsum()
    return 10 * size * np.exp(level + noise * rng.standard_normal(days))


def _with_spike(rng, days):
    usage = household(rng, days, 0.01)
    usage[rng.integers(days)] *= 1e5
    return usage


def _away(rng, days):
    usage = household(rng, days)
    usage[days // 4 : days // 4 + min(days // 2, 120)] = 0
    return usage


ODD = {
    "constant": lambda rng, days: np.full(days, 7.0),
    "steady": lambda rng, days: 7 * (1 + 1e-3 * rng.standard_normal(days)),
    "dead": lambda rng, days: np.zeros(days),
    "away": _away,
    "spike": _with_spike,
    "giant": lambda rng, days: household(rng, days, 1e4),
    "tiny": lambda rng, days: household(rng, days, 1e-4),
}


def frame_of(series):
    """From each customer's daily usage, by name."""
    return pd.concat(
        pd.DataFrame(
            {"customer": name, "date": pd.date_range("2024-01-01", periods=len(own)), "usage": own}
        )
        for name, own in series.items()
    )


def households(count=12, days=182, seed=0):
    rng = np.random.default_rng(seed)
    return frame_of({f"c{n:02}": household(rng, days) for n in range(count)})


def panel(seed, customers=None, days=None):
    """Any size, length and spread of sizes, with any share of odd meters, on a made-up quota."""
    rng = np.random.default_rng(seed)
    customers = customers or rng.choice([9, 15, 40])
    days = days or rng.choice([21, 49, 120, 730 if customers < 15 else 180])
    sizes = np.exp(rng.uniform(-1, 1, customers) * rng.choice([0.7, np.log(100)]))
    series = {
        f"c{n}": household(rng, days, size, rng.uniform(0.1, 0.9)) for n, size in enumerate(sizes)
    }
    odd = rng.choice(list(ODD), rng.integers(1, customers // 2 + 1))
    series |= {f"{kind}{n}": ODD[kind](rng, days) for n, kind in enumerate(odd)}
    frame = frame_of(series)
    frame["segment"] = np.where(pd.factorize(frame.customer)[0] % 2, "odd", "even")
    quota = rng.uniform(0.5, 1.2) * 30 * frame.groupby("customer").usage.mean().median()
    return bi.read_usage(frame, bi.Plan("made up", 10, quota, 0.2), readings="usage")
