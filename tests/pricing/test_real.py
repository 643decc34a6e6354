"""Pricing under `real`, against the record and against economics."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi


@pytest.fixture(scope="module")
def fit(planners):
    return planners[0]


@pytest.fixture(scope="module")
def some(fit):
    return fit.usage.customers.index[:8]


@pytest.fixture(scope="module")
def plans(fit):
    (had,) = fit.usage.plans
    changes = {"fee": had.fee + 3, "price": 2 * had.price, "quota": 1.4 * had.quota}
    changed = (replace(had, name=term, **{term: value}) for term, value in changes.items())
    return [had, *changed, bi.Plan("all", 70, np.inf, 0)]


@pytest.fixture(scope="module")
def each(fit, some, plans):
    return fit.compare_plans(plans, by="customer", customers=some)


def on(each, plan):
    return each.xs(plan, level="plan")


def test_the_plan_that_they_had_gives_back_their_record(fit, some, each):
    recorded = fit.usage.bills().groupby("customer")[["usage", "bill"]].mean().loc[some]
    assert_allclose(on(each, "plain")[["usage", "bill"]], recorded)
    assert_allclose(on(each, "plain").filter(like="bill_response"), 0, atol=1e-9)


def test_a_fee_only_moves_money(each):
    assert_allclose(on(each, "fee").usage, on(each, "plain").usage)
    for end in ("", "_lower", "_upper"):
        changes = on(each, "fee")[[f"bill_change{end}", f"surplus_change{end}"]]
        assert_allclose(changes, [[3, -3]] * len(changes))
    assert (on(each, "fee").p_best_surplus == 0).all()


def test_with_a_known_response_nobody_uses_less_on_a_kinder_plan(fit, some, plans):
    """A fitted response also has an error of form on each new plan, which may go either way."""
    each = fit.compare_plans(plans, by="customer", customers=some, eta=0.3)
    usage = each.usage.unstack()[["price", "plain", "quota", "all"]]
    assert (usage.diff(axis=1).iloc[:, 1:] > -1e-3).all(axis=None)


def test_usage_falls_with_the_price_and_rises_with_the_quota(each):
    usage = each.usage.unstack()[["price", "plain", "quota", "all"]]
    assert (usage.mean().diff().iloc[1:] > 0).all()
    assert on(each, "price").bill_response.mean() < 0 < on(each, "quota").bill_response.mean()
    assert_allclose(on(each, "all")[["bill_lower", "bill", "bill_upper"]], 70)


def test_a_higher_price_costs_them_less_than_rerating_says(each):
    """They could have kept their usage, so what they choose instead leaves them no worse off."""
    dearer, had = on(each, "price").mean(numeric_only=True), on(each, "plain").bill.mean()
    assert had - dearer.rerated_bill < dearer.surplus_change < 0
    assert_allclose(each.p_best_surplus.groupby("customer").sum(), 1)


def test_the_mean_is_that_of_the_customers(fit, some, plans, each):
    names = ["usage", "bill", "surplus_change"]
    table = fit.compare_plans([plans[0], plans[2]], customers=some)
    pd.testing.assert_frame_equal(table[names], each[names].groupby("plan").mean().loc[table.index])


def test_no_response_is_rerating(fit, some, plans):
    table = fit.compare_plans(plans[2:], customers=some, eta=0)
    assert_allclose(table[["usage", "bill"]], table[["rerated_usage", "rerated_bill"]])


def test_an_offer_gains_what_the_comparison_says(fit, some, plans):
    terms = {"fee": (0, 150), "quota": 700, "price": 0.3, "unit_cost": 0.01}
    offer = fit.design_offers(**terms, customers=some)
    taker = offer.assignments.take_up.idxmax()
    table = fit.compare_plans([plans[0], *offer.plans], customers=[taker])
    row = offer.assignments.loc[taker]
    assert row.take_up == pytest.approx(table.p_best_surplus.iloc[1], abs=0.1)
    assert offer.summary.loc["margin", "mean"] > 0
    assert offer.summary.loc["surplus", "mean"] > 0


def test_customers_too_few_to_share_a_date_get_every_answer(fit, plans, tmp_path):
    """The fit then has no dates' shocks."""
    days = fit.usage.to_frame()
    usage = bi.read_usage(days[days.customer.isin(days.customer.unique()[:3])], plans[0])
    few = bi.fit(usage, seed=1, draws=100)
    assert few.idata.posterior.sizes["date"] == 0
    assert few.compare_plans(plans).usage["plain"] == pytest.approx(usage.bills().usage.mean())
    assert few.backtest().error.notna().all()
    assert few.customers(["new"]).scale.gt(0).all()
    assert few.apply(usage, tmp_path / "scores")["mean"].notna().all()
    few.report(tmp_path / "report.html")
