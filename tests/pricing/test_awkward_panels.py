"""On any record, comparisons, forecasts and projections give finite answers or a refusal."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi

ODDITIES = {
    "constant": lambda x, rng: np.full_like(x, x.mean()),
    "zero": lambda x, rng: 0 * x,
    "dormant": lambda x, rng: x * (np.arange(len(x)) < rng.integers(len(x))),
    "late": lambda x, rng: x * (np.arange(len(x)) > rng.integers(len(x))),
    "stepped": lambda x, rng: x * np.where(np.arange(len(x)) > rng.integers(len(x)), 1, 1e-3),
    "counts": lambda x, rng: 1.0 * rng.binomial(3, 0.4, len(x)),
    "on or off": lambda x, rng: 20.0 * (rng.random(len(x)) < 0.5),
    "spike": lambda x, rng: x * np.where(np.arange(len(x)) == rng.integers(len(x)), 1e5, 1),
    "rare": lambda x, rng: x * (rng.random(len(x)) < 0.04),
    "wild": lambda x, rng: x * np.exp(3 * rng.standard_normal(len(x))),
    "growing": lambda x, rng: x * np.exp(np.linspace(-5, 0, len(x))),
    "huge": lambda x, rng: x * 1e6,
}


def awkward(seed):
    """A few customers or some dozens, over days or months, of whom some or all are odd."""
    rng = np.random.default_rng(seed)
    customers, length = rng.choice([1, 3, 8, 25]), rng.choice([6, 35, 70, 130])
    kinds = rng.choice(list(ODDITIES), rng.choice([1, 1, 4]))
    share, unit = rng.choice([0.3, 1.0]), rng.choice([1e-4, 1.0, 1e7])
    rows = []
    for customer in range(customers):
        amounts = 20 * rng.lognormal(0, 0.4) * rng.lognormal(0, 0.5, length)
        if rng.random() < share:
            amounts = ODDITIES[rng.choice(kinds)](amounts, rng)
        dates = pd.date_range("2024-01-01", periods=length)
        rows.append(pd.DataFrame({"customer": f"c{customer}", "date": dates, "usage": amounts}))
    days = pd.concat(rows).assign(usage=lambda days: days.usage * unit)
    month = 30 * (days.usage.mean() or unit)
    quota = month * rng.choice([0.0, 0.7, 1.2])
    tiers = [(quota + month / 2, 20 / month)] if rng.random() < 0.3 else []
    return days, bi.Plan("own", 10, quota, 10 / month, tiers=tiers), rng.choice([None, -0.3])


def answers(seed):
    days, plan, elasticity = awkward(seed)
    other = bi.Plan("other", 12, plan.quota / 2, 1.5 * plan.price)
    usage = bi.read_usage(days, plan)
    fit = bi.fit(usage, seed=1, elasticity=elasticity, draws=100, progress=False)
    proposals = {"same": [plan], "dearer": [replace(other, name="own")], "new": [plan, other]}
    projected = fit.project(proposals, months=3, progress=False)
    assert np.isfinite(projected).all(axis=None)
    assert not projected.loc["same"].filter(like="_change").any()
    return fit, fit.compare_plans([plan, other], progress=False), fit.forecast(progress=False)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_answers_are_finite_or_refused(seed):
    try:
        fit, compared, forecast = answers(seed)
    except bi.InputError as refusal:
        assert len(str(refusal)) > 30
        return
    figures = [name + end for name in ("usage", "bill") for end in ("", "_lower", "_upper")]
    if "eta" in fit.diagnostics["unidentified"]:
        assert "cannot be predicted without eta" in compared["flags"]["other"]
        compared = compared.drop("other")
    assert np.isfinite(compared[[*figures, "rerated_bill"]]).all(axis=None)
    assert np.isfinite(forecast[figures]).all(axis=None)
    heaviest = fit.usage.to_frame().groupby("customer").usage.max()
    assert (forecast.usage <= 4 * 31 * heaviest.max()).all()
