"""Short records, and customers who are constant, dormant, stepped up or counted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.usage import states_of
from bayes_irl.inference.engine import elimination
from bayes_irl.usage.regimes import as_they_are_now, days_dormant

pytestmark = pytest.mark.filterwarnings("ignore::bayes_irl.FitWarning")

PLAN = bi.Plan("p", 20, 550, 0.3)


def as_days(amounts, start="2024-01-01"):
    """From a row of amounts for each customer."""
    ids, dates = (
        [f"c{n:03}" for n in range(len(amounts))],
        pd.date_range(start, periods=amounts.shape[1]),
    )
    index = pd.MultiIndex.from_product([ids, dates], names=["customer", "date"])
    return pd.DataFrame({"usage": amounts.ravel()}, index).reset_index()


def fitted(amounts, plan=PLAN):
    return bi.fit(bi.read_usage(as_days(amounts), plan), seed=1, draws=100, progress=False)


def odd_amounts():
    """January to May."""
    amounts = np.random.default_rng(0).lognormal(np.log(20) - 0.125, 0.5, (20, 152))
    amounts[0], amounts[1] = 25.0, 0.0
    amounts[2, :91] /= 1000
    amounts[3, 91:] /= 1000
    amounts[4, 91:] = 0.0
    amounts[5, :100] = 0.0
    return amounts


def test_breaks_are_found_where_they_are():
    usage = states_of(bi.read_usage(as_days(odd_amounts()), PLAN), "")
    kept = np.diff(as_they_are_now(usage).customer_bounds)
    assert kept.tolist() == [152, 152, 61, 61, 152, 52, *[152] * 14]
    assert days_dormant(usage).tolist() == [0, 152, 0, 0, 61, *[0] * 15]


def test_a_rare_user_has_neither_started_late_nor_stopped():
    amounts = 5.0 * (np.random.default_rng(0).random((100, 90)) < 0.04)
    usage = states_of(bi.read_usage(as_days(amounts[amounts.any(axis=1)]), PLAN), "")
    assert len(as_they_are_now(usage)) > 0.98 * len(usage)
    assert (days_dormant(usage) > 0).mean() < 0.03


def test_odd_customers_are_forecast_as_they_are_now():
    fit = fitted(odd_amounts())
    table = fit.forecast(progress=False)
    assert fit.customers().scale_upper.iloc[1] < 100  # one who never used any is like the others
    assert_allclose(table.usage[:6], [750, 0, 600, 0.6, 0, 600], rtol=0.15)
    assert_allclose(table.bill.iloc[[0, 1, 3]], [80, 20, 20], rtol=0.05)
    assert table.bill.iloc[4] < 25
    assert table.usage_upper.iloc[4] > 0  # they may come back


def test_the_mean_bill_keeps_the_rare_heavy_cycles():
    """One cycle in forty passes this quota, so trimming would leave just the fee."""
    rng, plan = np.random.default_rng(0), bi.Plan("p", 0, 1320, 1.0)
    truth = plan.bill(rng.lognormal(3, 1, (10**5, 30)).sum(axis=1)).mean()
    table = fitted(rng.lognormal(3, 1, (60, 366)), plan).forecast(progress=False)
    assert truth < 2 * table.bill.mean()
    assert table.bill.mean() < 4 * truth


def test_small_counts_are_fitted_and_forecast():
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.25, 0.55, (20, 1))
    fit = fitted(1.0 * rng.binomial(3, chance, (20, 152)), bi.Plan("p", 10, 35, 1.0))
    assert fit.converged
    assert fit.diagnostics["price_response"] != "positive"
    assert fit.forecast(progress=False).usage.sum() == pytest.approx(90 * chance.sum(), rel=0.05)


def test_the_weather_of_one_shared_cycle_is_no_trend_and_no_weekday():
    rng = np.random.default_rng(1)
    weather = np.interp(np.arange(49), [0, 10, 20, 35, 48], [0.2, -0.3, 0.25, 0.1, 0.4])
    weather += 0.05 * rng.standard_normal(49)
    noise = rng.uniform(0.04, 0.25, (200, 1)) * rng.standard_normal((200, 49))
    amounts = rng.lognormal(3, 0.8, (200, 1)) * np.exp(
        rng.uniform(0, 2, (200, 1)) * weather + noise
    )
    early, late = bi.read_usage(as_days(amounts, "2023-10-29"), PLAN).split(1)
    fit = bi.fit(early, seed=1, draws=100, progress=False)
    summary = fit.summary()
    assert (summary.loc["trend", "mean"], summary.loc["trend", "identified"]) == (0, False)
    assert summary.loc["monday":"sunday", "mean"].abs().max() < 0.1
    seen, unseen = (
        fit.score(part, progress=False).log_score.sum() / len(part) for part in (early, late)
    )
    assert unseen > seen - 0.8


def test_apply_adds_new_days_to_a_known_customers_history(tmp_path):
    rng = np.random.default_rng(0)
    days = as_days(rng.lognormal(3, 0.5, (12, 1)) * rng.lognormal(0, 0.6, (12, 157)))
    is_new = days.date >= "2024-06-01"
    fit = bi.fit(bi.read_usage(days[~is_new], PLAN), seed=1, draws=200, progress=False)

    def applied(name, rows):
        fit.apply(bi.read_usage(rows, PLAN), tmp_path / name, progress=False)
        table = pd.read_parquet(tmp_path / name / "customers").sort_values("customer")
        return table[["scale", "scale_lower", "scale_upper"]].to_numpy()

    assert_allclose(applied("new", days[is_new]), applied("all", days), rtol=1e-3)


@pytest.mark.slow
def test_megalines_december_is_forecast_better_than_by_repeating_november(public):
    folder = public / "megaline"
    sessions, customers = (
        pd.read_csv(folder / f"{name}.csv") for name in ("sessions", "customers")
    )
    bills = bi.read_usage(sessions, folder / "plans.csv", customers=customers).bills()
    bills = bills.pivot(index="customer", columns="start", values="bill")

    def is_known(dates):
        return pd.to_datetime(dates) < "2018-12-01"

    customers["churn_date"] = customers.churn_date.where(is_known(customers.churn_date))
    known = sessions[is_known(sessions.session_date)], folder / "plans.csv"
    usage = bi.read_usage(*known, customers=customers[is_known(customers.reg_date)])
    table = bi.fit(usage, seed=1, draws=200, progress=False).forecast(progress=False)
    november, december = bills.loc[table.index].iloc[:, -2:].sum()
    assert abs(table.attrs["total"]["bill"] - december) < abs(november - december) / 2


def test_a_numerical_failure_is_an_input_error(monkeypatch):
    def spoilt(*arguments):
        return elimination.SharedSystem(np.zeros(2), np.full((2, 2), np.nan))

    monkeypatch.setattr(elimination, "shared_system", spoilt)
    with pytest.raises(bi.InputError, match="arithmetic broke down"):
        fitted(odd_amounts())
