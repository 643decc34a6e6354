"""Counterfactual plans, against a recursion and against economics."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.policy.utility import coefficients_of
from tests import recursion
from tests.conftest import FLAT, PAPER, PLAN, SMALL, TRUTH, flat

inf = np.inf
QUICK = {"draws": 40, "paths": 8}
MONEY = [
    "bill",
    "bill_change",
    "surplus",
    "surplus_change",
    "rank_surplus",
    "rank_utility",
    "p_best_surplus",
]


def test_the_papers_policy_matches_an_independent_simulation():
    table = PAPER.compare_plans([bi.Plan(str(q), 0, q, 0.55) for q in (600, 300, 900)])
    expected = {
        "usage": ([628.39, 400.59, 730.35], [0.07, 0.07, 0.23]),
        "overage": ([30.92, 100.59, 0.268], [0.06, 0.07, 0.006]),
        "utility": ([0.790, -5.324, 3.356], [0.007, 0.007, 0.004]),
    }
    for name, (values, errors) in expected.items():
        assert (abs(table[name] - values) < 3.5 * np.hypot(errors, table[f"{name}_error"])).all()


@pytest.mark.parametrize("policy", [FLAT, PAPER], ids=["flat", "spliced"])
@pytest.mark.parametrize("start", [{}, {"quota_left": 90, "days_left": 5}], ids=["whole", "late"])
def test_matches_the_backward_recursion(policy, start):
    plan = bi.Plan("p", 7, 250, 0.4, days=12)
    exact = {
        k: v[start.get("quota_left", -1)]
        for k, v in recursion.totals(policy, plan, days=start.get("days_left")).items()
    }
    eta, found = policy.utility.eta, policy.compare_plans(plan, **start).iloc[0]
    exact |= {"bill": 7 + 0.4 * exact["overage"], "utility": exact.pop("reward") - 7 * eta}
    exact["surplus"] = exact.pop("log_sum") / eta - 7
    for name, value in exact.items():
        assert found[name] == pytest.approx(
            value, abs=4 * found[f"{name}_error"] + 3e-4 * abs(value)
        ), name


def test_running_out_and_habits_match_plain_simulation():
    policy = bi.Policy(
        bi.Utility(**TRUTH | {"mu": 0.02}, extra={"habit": 8e-4, "weekend": 0.02, "pace": 0.02})
    )
    days = policy.simulate(PLAN, cycles=8, customers=4000, seed=1).to_frame().query("cycle > 1")
    ended = days[(days.usage > days.quota_left) & (days.quota_left > 0)]
    found = policy.compare_plans(PLAN).iloc[0]
    assert found.usage == pytest.approx(30 * days.usage.mean(), rel=0.003)
    assert found.run_out == pytest.approx(len(ended) / 28000, abs=0.011)
    assert found.run_out_day == pytest.approx(31 - ended.days_left.mean(), abs=0.1)


def test_a_plan_does_not_differ_from_itself(varied):
    table = varied.compare_plans([PLAN, SMALL, replace(PLAN, name="again")], **QUICK)
    pd.testing.assert_series_equal(
        table.iloc[0], table.iloc[2], check_names=False, check_exact=True
    )
    assert (table.filter(like="_change").iloc[2] == 0).all()
    assert table.p_best_surplus.sum() == pytest.approx(1)


def test_company_and_order_change_no_customers_answer(varied):
    before = varied.summary()
    everyone = varied.compare_plans([PLAN, SMALL], by="customer", **QUICK)
    some = varied.compare_plans(
        [PLAN, SMALL], by="customer", customers=["c77", "new", "c02"], **QUICK
    )
    other = varied.compare_plans([PLAN, SMALL], by="customer", customers=["newer", "new"], **QUICK)
    pd.testing.assert_frame_equal(some.loc[["c77", "c02"]], everyone.loc[["c77", "c02"]], rtol=1e-9)
    pd.testing.assert_frame_equal(some.loc["new"], other.loc["new"], rtol=1e-9)
    by_segment = varied.compare_plans([PLAN, SMALL], by="segment", **QUICK)
    assert_allclose(by_segment.usage["early"], everyone.usage[:60].groupby("plan").mean())
    pd.testing.assert_frame_equal(before, varied.summary())


def test_intervals_are_the_posteriors_and_the_error_is_small(pooled):
    plan = bi.Plan("third", 15, 500, 0.5)
    found = pooled.compare_plans(plan, draws=40).iloc[0]
    mean, sd = coefficients_of(pooled.policy().utility), pooled.summary().sd
    bills = [
        [
            bi.Policy(bi.Utility(**mean | {k: mean[k] + s * sd[k] / 4}))
            .compare_plans(plan, **QUICK)
            .bill.item()
            for s in (1, -1)
        ]
        for k in mean
    ]
    slopes = -np.diff(bills).ravel() * 2 / sd
    linear = np.sqrt(slopes @ np.cov(pooled.idata.posterior["coefficients"][0].T) @ slopes)
    assert (found.bill_upper - found.bill_lower) / 3.92 == pytest.approx(linear, rel=0.15)
    assert found.bill_error < 0.1 * linear


@settings(max_examples=15)
@given(
    st.floats(0.01, 0.06),
    st.floats(0.001, 0.005),
    st.floats(0, 0.002),
    st.floats(0.05, 0.6),
    st.floats(100, 700),
    st.floats(0.05, 1),
)
def test_surplus_follows_fee_price_and_quota(mu, beta, gamma, eta, quota, price):
    base = bi.Plan("base", 20, quota, price)
    changed = [{"fee": 23}, {"price": 1.5 * price}, {"quota": 1.2 * quota}]
    plans = [base, *(replace(base, name=str(change), **change) for change in changed)]
    table = bi.Policy(bi.Utility(mu, beta, gamma, eta, idle=1.3)).compare_plans(
        plans, draws=40, paths=64
    )
    _, fee, dearer, larger = table.surplus_change
    slack = 4 * table.surplus_change_error + 1e-9
    assert fee == pytest.approx(-3)
    assert dearer <= slack.iloc[2]
    assert larger >= -slack.iloc[3]


def test_an_unlimited_plan_is_a_very_large_quota(pooled):
    plans = [PLAN, bi.Plan("all", 50, inf, inf), bi.Plan("huge", 50, 12000, 0.5)]
    with pytest.warns(
        bi.FitWarning, match="quota is outside the fitted range .400 to 600.*capped at 600"
    ):
        table = pooled.compare_plans(plans, **QUICK)
    assert table.usage["all"] == pytest.approx(table.usage["huge"])
    assert table.usage["basic"] < table.usage["all"] < 1.5 * table.usage["basic"]
    assert table.loc["all", ["bill", "overage", "run_out"]].tolist() == [50, 0, 0]
    assert table["flags"]["basic"] == ""


def test_a_worse_plan_that_ranks_higher_is_flagged():
    table = PAPER.compare_plans([PLAN, replace(PLAN, name="steep", price=20)], **QUICK)
    assert table.misranked_utility.tolist() == [False, True]
    assert any("better in every term" in note for note in table.attrs["notes"])


@pytest.mark.parametrize("eta", [-0.02, 0])
def test_no_money_without_a_price_response(eta):
    fit = bi.Model().fit(flat(eta=eta).simulate(PLAN, 100, seed=1), "laplace", seed=1)
    with pytest.warns(bi.FitWarning, match="No bill, surplus"):
        table = fit.compare_plans([PLAN, SMALL], **QUICK)
    assert table[MONEY].isna().all(axis=None)
    assert table.usage.notna().all()
    assert "No offer is recommended: eta is" in repr(
        fit.design_offers(fee=(0, 50), quota=500, price=0.5, unit_cost=0)
    )


def test_covariates_come_from_the_record_or_are_held():
    policy = bi.Policy(bi.Utility(**TRUTH, extra={"heat": 0.002}), terms=[bi.Term("heat")])
    heat = np.tile([0.0, 10.0], 45)
    fit = bi.Model(terms=policy.terms).fit(
        policy.simulate(PLAN, 3, 40, seed=1, columns={"heat": heat}), "map"
    )
    cold, usual, hot = (
        fit.compare_plans(PLAN, columns=c, **QUICK).usage.item()
        for c in ({"heat": 0}, None, {"heat": 10})
    )
    assert cold < usual < hot
    assert usual == pytest.approx(30 * fit.usage.to_frame().usage.mean(), rel=0.01)


CAPS = [bi.Plan("s", 10, 150, inf), bi.Plan("m", 22, 350, inf), bi.Plan("l", 34, 480, inf)]


def test_bounds_under_hard_caps_are_the_papers_ratios():
    rewards = flat(eta=0).compare_plans(CAPS).utility
    found = FLAT.eta_bounds("m", CAPS)
    assert found.table.fee.tolist() == ["cheaper", "dearer"]
    assert_allclose([found.lower, found.upper], (rewards.diff().iloc[[2, 1]] / 12), rtol=0.02)
    assert (FLAT.eta_bounds("s", CAPS).upper, FLAT.eta_bounds("l", CAPS).lower) == (inf, 0)


@pytest.mark.parametrize(("value", "total"), [("utility", "reward"), ("surplus", "log_sum")])
def test_bounds_with_finite_prices_are_where_the_values_cross(value, total):
    menu = [bi.Plan("s", 5, 120, 0.3, days=10), bi.Plan("l", 15, 240, 0.3, days=10)]
    found = FLAT.eta_bounds("l", menu, value=value)

    def lead(eta):
        small, large = (
            recursion.totals(flat(eta=eta), p, step=2)[total][-1] - eta * p.fee for p in menu
        )
        return large - small

    assert lead(0.97 * found.upper) > 0 > lead(1.03 * found.upper)
    assert found.agrees == (found.lower <= TRUTH["eta"] <= found.upper)


def test_equal_fees_and_impossible_choices():
    same_fee = [CAPS[1], replace(CAPS[2], fee=22)]
    assert "says nothing" in FLAT.eta_bounds("l", same_fee).verdict
    assert "'l' is better at every eta" in FLAT.eta_bounds("m", same_fee).verdict
    assert not FLAT.eta_bounds("m", [CAPS[1], replace(CAPS[1], name="sale", fee=20)]).explained
    conflict = FLAT.eta_bounds("m", [replace(CAPS[0], fee=0), CAPS[1], replace(CAPS[2], fee=23)])
    assert "conflict" in conflict.verdict
    with pytest.raises(bi.InputError, match="No eta explains"):
        FLAT.compare_plans(PLAN, eta=conflict)


@pytest.mark.slow
def test_bounds_carry_eta_into_a_fit_of_hard_caps():
    fit = bi.Model().fit(FLAT.simulate(CAPS[1], 200, seed=1), "laplace", seed=1)
    blind = fit.compare_plans([CAPS[1], PLAN], **QUICK)
    assert blind.usage.isna().tolist() == [False, True]
    assert blind[MONEY].isna().all(axis=None)
    bounds = fit.eta_bounds("m", CAPS)
    assert "only evidence" in bounds.verdict
    assert bounds.outer[0] <= 0  # so few cycles leave the bounds themselves too uncertain
    assert fit.compare_plans([CAPS[1], PLAN], eta=bounds, **QUICK)[MONEY].isna().all(axis=None)
    fit = bi.Model().fit(FLAT.simulate(CAPS[1], 30, 100, seed=1), "laplace", seed=1)
    bounds = fit.eta_bounds("m", CAPS)
    found = fit.compare_plans([CAPS[1], PLAN], eta=bounds).loc["basic"]
    middle = flat(eta=(bounds.lower + bounds.upper) / 2).compare_plans(PLAN).bill.item()
    assert found.bill_lower < middle < found.bill_upper
