"""Designed offers, against brute force and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from tests import recursion
from tests.conftest import FLAT, PAPER, PLAN, SMALL, TRUTH

SHORT = bi.Plan("short", 6, 160, 0.5, days=10)
RANGES = {"fee": (0, 80), "quota": (300, 700), "price": (0.1, 0.6), "unit_cost": 0.03}


def test_the_offer_is_as_good_as_a_brute_force_search():
    def worth(price):
        found = recursion.totals(FLAT, bi.Plan("p", 0, 300, price, days=10), step=2)
        return found["log_sum"] / TRUTH["eta"], price * found["overage"] - 0.05 * found["usage"]

    current = [values[80] for values in worth(0.5)]
    # The fee can rise by what the customer gains, so the best gain is that in value plus margin.
    best = max((sum(worth(price)) - sum(current))[25:].max() for price in np.linspace(0.05, 0.6, 6))
    policy = bi.Policy(FLAT.utility, quota_cap=300)
    found = policy.design_offers(
        fee=(0, 60), quota=(50, 300), price=(0.05, 0.6), unit_cost=0.05, current=SHORT
    )
    assert found.summary.loc["margin", "mean"] == pytest.approx(best, rel=0.02)
    assert found.summary.loc["take_up", "mean"] == 1
    assert 0 < found.summary.loc["surplus", "mean"] < 0.02 * best


def test_a_menu_adds_up_and_agrees_with_the_comparison(varied, tmp_path):
    ids = varied.usage.customers.index[:24]
    ranges = RANGES | {"price": 0.3}
    one, menu = (
        varied.design_offers(**ranges, menu=n, customers=ids, draws=40, paths=8) for n in (1, 2)
    )
    assert menu.summary.loc["margin", "mean"] > one.summary.loc["margin", "mean"] > 0
    assert menu.summary.loc["surplus", "lower"] > 0
    menu.to_csv(tmp_path / "offers.csv")
    written = pd.read_csv(tmp_path / "offers.csv", index_col="customer")
    assert written.margin_change.mean() == pytest.approx(menu.summary.loc["margin", "mean"])
    assert written.offer.value_counts().to_dict() == menu.offers.customers.to_dict()

    name, row = written.take_up.idxmax(), written.loc[written.take_up.idxmax()]
    plans = [
        p
        for wanted in (row.current_plan, row.offer)
        for p in (*varied.usage.plans, *menu.plans)
        if p.name == wanted
    ]
    table = varied.compare_plans(plans, customers=[name])
    assert row.take_up == pytest.approx(table.p_best_surplus.iloc[1], abs=0.1)
    assert row.margin_change == pytest.approx(
        (table.bill - 0.03 * table.usage).diff().iloc[1], rel=0.15
    )


def test_a_public_offer_earns_no_more_than_a_targeted_one(varied):
    terms = RANGES | {"quota": 600, "price": 0.1, "customers": varied.usage.customers.index[:24]}
    targeted, public = (
        varied.design_offers(**terms, public=p, draws=40, paths=8).summary.loc["margin", "mean"]
        for p in (False, True)
    )
    assert 0 < public <= targeted


def test_the_top_up_matches_the_recursion():
    after = recursion.totals(FLAT, bi.Plan("p", 0, 200, 0.5), days=4)
    days = FLAT.simulate(SHORT, 40000, seed=1).to_frame()
    left = days.quota_left[days.days_left == 4].to_numpy()
    change = {
        k: np.diff(np.interp([left, left + 60], np.arange(201), v), axis=0)[0]
        for k, v in after.items()
    }
    found = bi.Policy(FLAT.utility, quota_cap=200).design_top_up(
        size=60, fee=(0, 40), unit_cost=0.02, days_left=4, current=SHORT
    )
    fee = found.offers.fee.item()
    takes = (left <= 64) & (change["log_sum"] / TRUTH["eta"] > fee)
    margin = takes * (fee + 0.5 * change["overage"] - 0.02 * change["usage"])
    assert_allclose(
        found.summary.loc[["take_up", "margin"], "mean"], [takes.mean(), margin.mean()], rtol=0.05
    )


def test_nothing_is_recommended_when_nothing_pays():
    for found in (
        FLAT.design_offers(fee=(100, 200), quota=100, price=1, unit_cost=0, current=PLAN),
        FLAT.design_top_up(size=50, fee=(0, 1), unit_cost=5, current=PLAN),
        PAPER.design_offers(**RANGES, current=PLAN),
    ):
        assert found.verdict.startswith("No offer is recommended")
        assert found.offers.empty


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fee": (5, 1)}, "lowest, highest"),
        ({"quota": (0, np.inf)}, "finite"),
        ({"current": None}, "current="),
        ({"unit_cost": -1}, "at least 0"),
    ],
)
def test_bad_requests_are_explained(options, words):
    with pytest.raises(bi.InputError, match=words):
        FLAT.design_offers(**RANGES | {"current": PLAN} | options)


def test_identical_customers_are_not_targeted_by_their_luck(pooled):
    terms = {"fee": (0, 150), "quota": 600, "price": 0.1, "unit_cost": 0.03, "current": SMALL}
    found = pooled.design_offers(**terms, draws=40)
    best = bi.Policy(FLAT.utility, quota_cap=600).design_offers(**terms)
    assert found.assignments.margin_change.nunique() == 1
    assert found.offers.fee.item() == pytest.approx(best.offers.fee.item(), rel=0.1)
