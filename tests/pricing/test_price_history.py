"""Fits, bills and comparisons where prices change."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bayes_irl.pricing.next_cycle import next_cycle
from bayes_irl.pricing.record import Record

import bayes_irl as bi
from bayes_irl.api.usage import states_of
from bayes_irl.diagnostics.prediction import totals
from tests.conftest import FIXTURES, FLAT, TRUTH

PLAN = bi.Plan("basic", fee=12, quota=300, price=9.0)  # a price that was never charged
OLD, NEW = bi.Plan("old", 12, 300, 0.1), bi.Plan("new", 15, 400, 0.4)
PRICES = pd.DataFrame(
    {
        "date": ["2024-01-01", "2024-03-20", "2024-03-31"],
        "price": [0.1, None, 0.4],
        "fee": [None, 15, None],
        "quota": [None, 400, None],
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
    usage = states_of(bi.read_usage(both, plan, prices=prices))
    assert Record(usage).paid == pytest.approx([bill, bill])
    amount, left = (usage.days[name].to_numpy() for name in ("usage", "quota_left"))
    found = totals(usage, np.ones(62, bool), amount, left, usage.bought)
    assert found.bill == pytest.approx([bill, bill])


def test_eta_is_recovered_and_compression_changes_nothing():
    usage = usage_with_a_rise(150)
    fits = [bi.Model().fit(usage, "map", compress=compress) for compress in (True, False)]
    assert "nodes" in fits[0].diagnostics["compression"]
    compressed, exact = (own.summary().loc["eta", "mean"] for own in fits)
    assert compressed == pytest.approx(exact, rel=1e-3)
    assert exact == pytest.approx(TRUTH["eta"], rel=0.1)


def test_the_own_plan_gives_back_the_record(fit):
    table = fit.compare_plans(PLAN, by="customer", **QUICK)
    used = fit.usage.to_frame().groupby("customer").usage.sum() / 6
    np.testing.assert_allclose(table.usage, used)
    for name in ("bill", "rerated_bill", "paid"):
        np.testing.assert_allclose(table[name], bills_by_hand(fit.usage).mean(axis=1))
    assert (table.untried == 0).all()
    assert any("follow their price history" in note for note in table.attrs["notes"])


def test_the_own_plan_gives_back_the_record_with_tiers_and_blocks(fit):
    plan = replace(PLAN, tiers=[(350, 0.6)], block=7)
    prices = pd.concat([PRICES, pd.DataFrame({"date": ["2024-02-22"], "price": [0.2]})])
    days = fit.usage.to_frame()[["customer", "date", "usage"]]
    tiered = bi.Model().fit(bi.read_usage(days, plan, prices=prices), "map")
    row = tiered.compare_plans(plan, eta=0.3, progress=False).iloc[0]
    assert row.usage == pytest.approx(row.rerated_usage)
    assert row.bill == pytest.approx(row.paid)


def test_another_plan_is_at_one_price(fit):
    never = replace(PLAN, name="never")
    table = fit.compare_plans([PLAN, OLD, NEW, never], **QUICK)
    assert table.untried.tolist() == pytest.approx([0, 0.5, 0.5, 1])
    assert "price is outside the fitted range (0.1 to 0.4)" in table["flags"]["never"]
    assert table["flags"]["basic"] == ""
    used = fit.usage.to_frame().groupby(["customer", "cycle"]).usage.sum()
    assert table.rerated_bill["old"] == pytest.approx(OLD.bill(used).mean())
    truth = FLAT.compare_plans([OLD, NEW], progress=False)
    assert table.usage[["old", "new"]].tolist() == pytest.approx(truth.usage.tolist(), rel=0.03)
    # Half of the history is each of the two.
    for name in ("bill", "surplus"):
        assert table[name]["basic"] == pytest.approx(table[name][["old", "new"]].mean(), rel=0.03)


def test_a_changed_plan_of_the_same_name_is_told_to_be_at_one_price(fit):
    table = fit.compare_plans(replace(OLD, name="basic"), **QUICK)
    assert table.untried.item() == pytest.approx(0.5)
    assert any("without the history: 'basic'" in note for note in table.attrs["notes"])


def test_without_dates_a_plan_has_its_latest_terms(fit):
    table = fit.compare_plans([PLAN, NEW], quota_left=50, days_left=10, paths=8, **QUICK)
    assert table.bill["basic"] == table.bill["new"]
    assert table.rerated_bill["basic"] == table.rerated_bill["new"]


def test_an_offer_competes_with_the_latest_terms(fit):
    ranges = {"fee": (10, 60), "quota": 600, "price": 0.4, "unit_cost": 0.01}
    own, new = (fit.design_offers(**ranges, current=plan, **QUICK) for plan in (None, NEW))
    assert own.plans and own.plans == new.plans
    assert any("last price, fee and quota" in note for note in own.notes)


def test_a_forecast_takes_the_latest_terms(fit):
    ahead = next_cycle(states_of(fit.usage), None, []).days
    assert [set(values) for values in ahead.terms] == [{0.4}, {15}, {400}]
    own, new = (fit.forecast(plan, progress=False).bill for plan in (None, NEW))
    np.testing.assert_allclose(own, new)


def test_apply_follows_the_history_of_its_usage(fit, tmp_path):
    usage = usage_with_a_rise(5)
    table = fit.apply(usage, tmp_path, PLAN, **QUICK)
    assert table.bill.item() == pytest.approx(bills_by_hand(usage).mean())
    bare = bi.read_usage(usage.to_frame()[["customer", "date", "usage"]], PLAN)
    assert "read without one" in fit.apply(bare, tmp_path, **QUICK).attrs["notes"][0]


def test_the_report_shows_what_was_charged(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("12 to 15", "300 to 400", "0.1 to 0.4", "follow their price history"):
        assert words in page


def test_a_saved_fit_keeps_its_history(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bi.load(tmp_path / "fit.nc").usage.prices, fit.usage.prices)
    stored = bi.load(FIXTURES / "prices-format1.nc")
    paid = stored.compare_plans(PLAN, progress=False).paid.item()
    assert paid == pytest.approx(bills_by_hand(stored.usage).mean())
    assert bi.load(FIXTURES / "hierarchy-format1.nc").usage.prices is None
