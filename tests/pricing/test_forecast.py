"""Forecasts of the next cycle, and the backtest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.cli import main
from tests.conftest import FLAT, PLAN, SMALL
from tests.flexible import REAL, coefficients, simulate


def test_it_agrees_with_the_true_policy(pooled):
    found = pooled.forecast("small")
    truth = FLAT.simulate(SMALL, cycles=4000, seed=1).to_frame().groupby("cycle").usage.sum()
    expected = truth.quantile([0.5, 0.025, 0.975])
    assert_allclose(found[["usage", "usage_lower", "usage_upper"]].mean(), expected, rtol=0.03)
    assert found.bill.mean() == pytest.approx(SMALL.bill(truth).mean(), rel=0.05)
    assert found.run_out.mean() == pytest.approx((truth > SMALL.quota).mean(), abs=0.03)
    total = found.attrs["total"]
    assert total["usage"] == pytest.approx(40 * truth.mean(), rel=0.03)
    assert total["usage_upper"] - total["usage_lower"] > 3.5 * truth.std() * 40**0.5
    assert set(pooled.forecast().plan) == {PLAN.name, SMALL.name}


def test_it_starts_from_the_latest_level_and_takes_the_next_whole_month():
    plan = bi.Plan("free", 10, np.inf, 0)
    own = coefficients(8, slow_gain=0.1, slow_decay=0.999, variation=0.2)
    days = simulate(own, plan, 4, np.random.default_rng(1)).query("date <= '2024-04-20'")
    days.loc[(days.customer == "c000") & (days.date > "2024-03-10"), "usage"] *= 3
    fit = REAL.fit(
        bi.read_usage(days[["customer", "date", "usage"]], plan), "laplace", 1, draws=100
    )
    found = fit.forecast()
    assert (found.start == pd.Timestamp("2024-05-01")).all()
    assert (found.days == 31).all()
    latest = 31 * days.query("date > '2024-03-25'").groupby("customer").usage.mean()
    assert latest.between(found.usage_lower, found.usage_upper).all()
    assert found.usage["c000"] == pytest.approx(latest["c000"], rel=0.25)


def test_the_backtest_sets_it_beside_repeating_the_cycle_before(pooled):
    table = pooled.backtest()
    totals = pooled.usage.to_frame().groupby(["customer", "cycle"]).usage.sum().unstack()
    before, last = totals.iloc[:, -2], totals.iloc[:, -1]
    assert table.loc["repeat", "error"] == pytest.approx((before - last).abs().sum() / last.sum())
    assert table.loc["repeat", "bias"] == pytest.approx(before.sum() / last.sum() - 1)
    assert table.loc["forecast", "coverage"] > 0.85
    assert table.attrs["customers"] == 40


def test_refusals(pooled):
    with pytest.raises(bi.InputError, match="none for 'nobody'"):
        pooled.forecast(customers=["nobody"])
    with pytest.raises(bi.InputError, match="no fitted plan has packs"):
        pooled.forecast(replace(PLAN, packs=[(50, 5)]))
    with pytest.raises(bi.InputError, match="one cycle"):
        bi.Model().fit(FLAT.simulate(PLAN, 1, 3, seed=1), "map").backtest()


def test_the_command(pooled, tmp_path, capsys):
    pooled.save(tmp_path / "fit.nc")
    assert main(["forecast", str(tmp_path / "fit.nc"), "--backtest", "--out", str(tmp_path)]) == 0
    assert "Over the 40 customers" in capsys.readouterr().out
    assert_allclose(pd.read_csv(tmp_path / "forecast.csv").usage, pooled.forecast().usage)
    assert len(pd.read_csv(tmp_path / "backtest.csv")) == 2


@pytest.fixture(scope="module")
def weather():
    """Fourteen months in which each degree adds 3% to usage, on a plan with no overage."""
    rng, dates = np.random.default_rng(0), pd.date_range("2023-01-01", "2024-02-29")
    heat = (
        15 - 10 * np.cos(2 * np.pi * dates.day_of_year / 365) + 3 * rng.standard_normal(len(dates))
    )
    frame = pd.concat(
        pd.DataFrame({"customer": n, "date": dates, "heat": heat, "usage": np.exp(0.03 * heat)})
        for n in range(12)
    )
    frame["usage"] *= np.exp(0.3 * rng.standard_normal(len(frame)))
    model = replace(bi.Model.read("real"), terms=[bi.Term("heat", "slope", "heat")])
    return model.fit(bi.read_usage(frame, bi.Plan("all", 20, np.inf, 0)), seed=1, draws=100)


def test_a_year_follows_the_season_and_adds_up(weather):
    table = weather.forecast(cycles=12)
    by_cycle, by_month = table.attrs["by_cycle"], table.attrs["by_month"]
    assert by_month.usage["2024-07"] / by_month.usage["2025-01"] == pytest.approx(
        np.exp(0.58), rel=0.1
    )
    assert (table.bill == 240).all()
    assert (table.days == 365).all()
    assert by_cycle.groupby("customer").usage.sum().to_numpy() == pytest.approx(
        table.usage, rel=0.02
    )
    assert by_cycle.start[:12].tolist() == pd.date_range("2024-03", periods=12, freq="MS").tolist()


def test_future_weather_moves_the_forecast_by_its_slope(weather):
    dates = pd.date_range("2024-03-01", "2024-04-30")
    hot_april = pd.DataFrame({"date": dates, "Heat": 10.0 + 10 * (dates.month == 4), "by": "x"})
    normal, hot = (
        weather.forecast(cycles=2, columns=given).attrs["by_month"].usage
        for given in ({"heat": 10}, hot_april)
    )
    assert normal.iloc[0] == pytest.approx(12 * 31 * np.exp(0.3 + 0.045), rel=0.05)
    assert (hot / normal).tolist() == pytest.approx([1, np.exp(0.3)], rel=0.04)
    with pytest.raises(bi.InputError, match="no value for 2024-05-01"):
        weather.forecast(cycles=3, columns=hot_april)


def test_a_log_gives_the_level_of_the_days_that_it_stands_for():
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", "2024-02-25")
    events = pd.concat(
        pd.DataFrame({"customer": n, "date": dates[n % 7 :: 7], "usage": rng.lognormal(0, 0.1, 8)})
        for n in range(28)
    )
    log = bi.read_usage(events, bi.Plan("all", 20, np.inf, 0), missing="zero", readings="daily")
    assert len(log.to_frame()) == 28 * 50
    total = bi.fit(log, "map").forecast().attrs["total"]
    assert total["usage"] == pytest.approx(events.usage.sum() * 31 / 56, rel=0.03)


def test_rare_users_are_forecast_to_use_as_much_as_before():
    rng, dates = np.random.default_rng(0), pd.date_range("2023-01-01", "2023-12-31")
    amounts = (rng.random((60, 365)) < 0.05) * rng.lognormal(0, 0.7, (60, 365))
    days = pd.DataFrame(amounts, columns=dates).stack().rename_axis(["customer", "date"])
    usage = bi.read_usage(days.reset_index(name="usage"), bi.Plan("all", 20, np.inf, 0))
    total = bi.fit(usage, "map").forecast(cycles=12).attrs["total"]
    assert total["usage"] == pytest.approx(amounts.sum(), rel=0.1)


def test_a_fall_through_every_cycle_is_no_fall_in_level():
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", "2024-01-31")
    amounts = np.linspace(3, 1, 31) * rng.lognormal(0, 0.2, (20, 31))
    days = pd.DataFrame(amounts, columns=dates).stack().rename_axis(["customer", "date"])
    usage = bi.read_usage(days.reset_index(name="usage"), bi.Plan("all", 20, np.inf, 0))
    total = bi.fit(usage, "map").forecast().attrs["total"]
    assert total["usage"] == pytest.approx(amounts.sum() * 29 / 31, rel=0.05)
