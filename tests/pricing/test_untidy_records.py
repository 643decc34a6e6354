"""Comparisons, forecasts, backtests and offers on records with gaps, cut cycles and leavers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from tests.conftest import FLAT, SMALL
from tests.usage.panels import BIG, PLAN, by_hand, panel, sessions

pytestmark = pytest.mark.usefixtures("unchecked")
QUICK = {"draws": 40, "progress": False}


def fitted(usage, model="customers"):
    return bi.Model.read(model).fit(usage, "laplace", seed=1, draws=100, progress=False)


@pytest.mark.parametrize("model", ["customers", "real"])
def test_missing_days_do_not_lower_the_bill(model):
    days = panel()
    fit = fitted(bi.read_usage(days.sample(frac=0.9, random_state=1), PLAN), model)
    row = fit.compare_plans([PLAN], eta=0.1, **QUICK).iloc[0]
    assert row.bill == pytest.approx(by_hand(days).mean(), rel=0.04)
    assert row.bill == pytest.approx(fit.usage.bills().bill.mean())
    assert (
        row.bill_lower < row.rerated_bill_lower < row.bill < row.rerated_bill_upper < row.bill_upper
    )


@pytest.mark.parametrize("dates", [("2024-01-20", "2024-05-10"), ("2024-01-04", "2024-05-28")])
def test_cut_cycles_do_not_pass_for_whole_ones(dates):
    days = panel(40)
    fit = bi.Model().fit(bi.read_usage(days[days.date.between(*dates)], PLAN), "map")
    expected = [by_hand(days, plan).mean() for plan in (PLAN, BIG)]
    assert_allclose(fit.compare_plans([PLAN, BIG]).rerated_bill, expected, rtol=0.06)
    table = fit.backtest()
    assert abs(table.bias).max() < 0.1


def test_a_log_is_forecast_with_its_idle_days_and_its_idle_customers():
    days = panel(30, "2024-06-30", idle=0.4, level=30)
    days.loc[days.customer == "c000", "usage"] = 0
    listed = pd.DataFrame({"customer": days.customer.unique(), "end": None})
    fit = fitted(bi.read_usage(sessions(days[days.date < "2024-06-01"]), PLAN, customers=listed))
    table = fit.forecast()
    total, june = table.attrs["total"], by_hand(days[days.date >= "2024-06-01"]).sum()
    assert total["bill_lower"] < june < total["bill_upper"]
    assert table.loc["c000", ["usage", "bill", "days"]].tolist() == [0, 20, 30]
    rows = fit.compare_plans([PLAN, BIG], by="customer", eta=0.1, **QUICK).loc["c000"]
    assert rows[["bill", "rerated_bill", "cycles"]].to_numpy().tolist() == [
        [20, 20, 5],
        [35, 35, 5],
    ]


@pytest.fixture(scope="module")
def with_leavers():
    """Of 24 customers, 2 left in March, 3 on 6 May and 1 on the last day; 1 will on 10 June."""
    days = FLAT.simulate(SMALL, 6, 24, seed=1).to_frame().query("date < '2024-06-01'")
    ends = ["2024-03-12"] * 2 + ["2024-05-06"] * 3 + ["2024-05-31", "2024-06-10"] + [None] * 17
    listed = pd.DataFrame({"customer": days.customer.unique(), "end": pd.to_datetime(ends)})
    plan = replace(SMALL, prorate=True)
    return fitted(
        bi.read_usage(days[["customer", "date", "usage"]], plan, customers=listed, outside="drop")
    )


def test_those_who_have_left_are_not_forecast(with_leavers):
    table = with_leavers.forecast()
    assert table.index.tolist() == [f"c{n:02}" for n in range(7, 25)]
    assert table.days.tolist() == [10] + [30] * 17
    assert table.bill_lower["c07"] < SMALL.fee
    assert "6 of the 24 customers have left" in " ".join(table.attrs["notes"])
    assert with_leavers.backtest().attrs["customers"] == 18
    with pytest.raises(bi.InputError, match="have left"):
        with_leavers.forecast(customers=["c01"])


@pytest.mark.slow
def test_nor_are_they_made_offers(with_leavers, tmp_path):
    common = {"unit_cost": 0.0, "eta": 0.3, **QUICK}
    plan = with_leavers.design_offers(fee=(10, 90), quota=900, price=0.4, **common)
    pack = with_leavers.design_top_up(size=100, fee=(0, 60), paths=8, **common)
    for offers in (plan, pack):
        assert offers.assignments.index.tolist() == [f"c{n:02}" for n in range(7, 25)]
    with_leavers.apply(with_leavers.usage, tmp_path, with_leavers.usage.plans, **QUICK)
    assert pd.read_parquet(tmp_path / "plans").has_left.sum() == 6


def test_another_name_leaves_usage_as_it_is():
    flat = bi.Plan("flat", 10, 0, 0.2)
    fit = fitted(bi.read_usage(panel(8), flat), "real")
    own, renamed = (fit.forecast(plan) for plan in (None, replace(flat, name="same")))
    assert_allclose(renamed[["usage", "bill"]], own[["usage", "bill"]])


def test_without_a_response_another_price_leaves_usage_as_it_is():
    plan = bi.Plan("quota", 10, round(20 * panel(8).usage.mean()), 0.2)
    fit = fitted(bi.read_usage(panel(8), plan), "real")
    assert fit.diagnostics["price_response"] == "unclear"
    assert_allclose(fit.forecast(replace(plan, price=0.21)).usage, fit.forecast().usage)


def test_a_forecast_starts_with_the_quota_that_rolls_over():
    days = panel(12, level=20)
    days["usage"] *= np.where(days.date < "2024-05-01", 1, 0.01)
    plans = [PLAN, replace(PLAN, rollover=True)]
    plain, kept = (bi.Model().fit(bi.read_usage(days, plan), "map").forecast() for plan in plans)
    assert plain.run_out.mean() > 0.1
    assert kept.run_out.max() == 0
    assert (kept.bill == PLAN.fee).all()
