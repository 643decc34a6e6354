"""Fits, bills and comparisons where prices change."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from tests.conftest import FIXTURES, FLAT, TRUTH

PLAN = bi.Plan("basic", fee=15, quota=400, price=0.4)
OLD, NEW = bi.Plan("old", 12, 300, 0.1), bi.Plan("new", 15, 400, 0.4)
PRICES = pd.DataFrame(
    {
        "date": ["2024-01-01", "2024-03-20", "2024-03-31"],
        "price": [0.1, None, 0.4],
        "fee": [12, 15, None],
        "quota": [300, 400, None],
    }
)
QUICK = {"draws": 40, "progress": False}


def usage_with_a_rise(customers):
    """Three cycles of 30 days on the old terms, and three on the new."""
    old = FLAT.simulate(OLD, 3, customers, seed=1).to_frame()
    new = FLAT.simulate(NEW, 3, customers, seed=2).to_frame()
    days = pd.concat([old, new.assign(cycle=new.cycle + 3)])
    days["day"] = 31 - days.days_left
    elapsed = 30 * (days.cycle - days.cycle.min()) + days.day - 1
    days["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(elapsed, "D")
    return bi.read_usage(days[["customer", "cycle", "day", "date", "usage"]], PLAN, prices=PRICES)


@pytest.fixture(scope="module")
def fit():
    return bi.Model().fit(usage_with_a_rise(30), "laplace", seed=1)


def bills_by_hand(usage):
    used = usage.to_frame().groupby(["customer", "cycle"]).usage.sum().to_numpy().reshape(-1, 6)
    return np.hstack([OLD.bill(used[:, :3]), NEW.bill(used[:, 3:])])


@pytest.mark.parametrize(
    ("terms", "bill"),
    [
        ({}, 10 + 5 * 2 + 6 * 3),
        ({"tiers": [(28, 7.0)]}, 10 + 5 * 2 + 3 * 3 + 3 * 7),
        ({"block": 4}, 10 + 8 * 2 + 4 * 3),
    ],
)
def test_each_days_overage_is_billed_at_its_price(terms, bill):
    """A unit a day in January: five days past the quota at 2, and then six at 3."""
    plan = bi.Plan("basic", fee=10, quota=20, price=1.0, **terms)
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", "2024-01-31"), "usage": 1.0})
    prices = pd.DataFrame({"date": ["2024-01-01", "2024-01-26"], "price": [2, 3]})
    both = pd.concat([days.assign(customer="ann"), days.assign(customer="bob")])
    assert bi.read_usage(both, plan, prices=prices).bills().bill.tolist() == pytest.approx(
        [bill] * 2
    )


def test_eta_is_recovered_and_compression_changes_nothing():
    usage = usage_with_a_rise(150)
    fits = [bi.Model().fit(usage, "map", compress=compress) for compress in (True, False)]
    assert "nodes" in fits[0].diagnostics["compression"]
    compressed, exact = (own.summary().loc["eta", "mean"] for own in fits)
    assert compressed == pytest.approx(exact, rel=1e-3)
    assert exact == pytest.approx(TRUTH["eta"], rel=0.1)


def test_the_own_plan_gives_back_the_record(fit):
    table = fit.compare_plans(PLAN, by="customer", past_terms=True, **QUICK)
    used = fit.usage.to_frame().groupby("customer").usage.sum() / 6
    np.testing.assert_allclose(table.usage, used)
    for name in ("bill", "rerated_bill", "paid"):
        np.testing.assert_allclose(table[name], bills_by_hand(fit.usage).mean(axis=1))
    assert (table.untried == 0).all()
    assert any("past terms of each date" in note for note in table.attrs["notes"])


@pytest.mark.usefixtures("unchecked")
def test_the_own_plan_gives_back_the_record_with_tiers_and_blocks(fit):
    plan = replace(PLAN, tiers=[(450, 0.6)], block=7)
    prices = pd.concat([PRICES, pd.DataFrame({"date": ["2024-02-22"], "price": [0.2]})])
    days = fit.usage.to_frame()[["customer", "date", "usage"]]
    tiered = bi.Model().fit(bi.read_usage(days, plan, prices=prices), "map")
    row = tiered.compare_plans(plan, eta=0.3, past_terms=True, progress=False).iloc[0]
    assert row.usage == pytest.approx(row.rerated_usage)
    assert row.bill == pytest.approx(row.paid)


def test_a_plan_is_at_its_listed_terms_under_any_name(fit):
    never = replace(PLAN, name="never", price=9.0)
    table = fit.compare_plans([PLAN, OLD, NEW, never, replace(NEW, name="cut", fee=14)], **QUICK)
    assert table.untried.tolist() == pytest.approx([0.5, 0.5, 0.5, 1, 0.5])
    pd.testing.assert_series_equal(table.loc["basic"], table.loc["new"], check_names=False)
    assert table.bill_change["cut"] == pytest.approx(-1)
    assert table.paid.tolist() == pytest.approx([bills_by_hand(fit.usage).mean()] * 5)
    assert "price is outside the fitted range (0.1 to 0.4)" in table["flags"]["never"]
    used = fit.usage.to_frame().groupby(["customer", "cycle"]).usage.sum()
    assert table.rerated_bill["old"] == pytest.approx(OLD.bill(used).mean())
    truth = FLAT.compare_plans([OLD, NEW], progress=False)
    assert table.usage[["old", "new"]].tolist() == pytest.approx(truth.usage.tolist(), rel=0.03)


def test_the_past_terms_are_half_of_each(fit):
    table = fit.compare_plans([PLAN, OLD, NEW], past_terms=True, **QUICK)
    for name in ("bill", "surplus"):
        assert table[name]["basic"] == pytest.approx(table[name][["old", "new"]].mean(), rel=0.03)


def test_offers_and_forecasts_take_the_listed_terms(fit):
    ranges = {"fee": (10, 60), "quota": 600, "price": 0.4, "unit_cost": 0.01}
    own, new = (fit.design_offers(**ranges, current=plan, **QUICK) for plan in (None, NEW))
    assert own.plans and own.plans == new.plans
    own, named, new = (fit.forecast(plan, progress=False).bill for plan in (None, "basic", NEW))
    np.testing.assert_allclose([own, named], [new, new])


def test_a_forecast_takes_what_is_announced_and_warns_of_an_outdated_listing():
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", "2024-03-31")})
    days["usage"] = np.random.default_rng(1).gamma(4, 1, len(days))
    prices = pd.DataFrame({"date": ["2024-01-01", "2024-04-01"], "fee": [17, 25]})
    plan = bi.Plan("flat", 20, np.inf, 0)
    with pytest.warns(bi.DataWarning, match="listed with another fee"):
        fit = bi.Model().fit(bi.read_usage(days, plan, prices=prices), "map")
    assert fit.usage.bills().bill.tolist() == [17] * 3
    assert (fit.forecast().bill.item(), fit.forecast(plan).bill.item()) == (25, 20)


def test_apply_can_follow_the_history_of_its_usage(fit, tmp_path):
    usage = usage_with_a_rise(5)
    table = fit.apply(usage, tmp_path, PLAN, past_terms=True, **QUICK)
    assert table.bill.item() == pytest.approx(bills_by_hand(usage).mean())
    listed, renamed = fit.apply(usage, tmp_path, [PLAN, NEW], **QUICK).bill
    assert listed == renamed
    bare = bi.read_usage(usage.to_frame()[["customer", "date", "usage"]], PLAN)
    assert "read without one" in fit.apply(bare, tmp_path, **QUICK).attrs["notes"][0]


def test_the_report_shows_what_was_charged(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("12 to 15", "300 to 400", "0.1 to 0.4", "at their listed terms"):
        assert words in page


def test_a_saved_fit_keeps_its_history(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bi.load(tmp_path / "fit.nc").usage.prices, fit.usage.prices)
    stored = bi.load(FIXTURES / "prices-format1.nc")
    paid = stored.compare_plans(PLAN, progress=False).paid.item()
    assert paid == pytest.approx(bills_by_hand(stored.usage).mean())
    assert bi.load(FIXTURES / "hierarchy-format1.nc").usage.prices is None
