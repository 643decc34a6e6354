"""Terms beyond the fee, quota and price, through simulation, fits and replay."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from tests.conftest import FLAT, SMALL, TRUTH, flat

pytestmark = pytest.mark.usefixtures("unchecked")
QUICK = {"draws": 40, "paths": 8, "progress": False}
COMMITTED = bi.Plan("committed", 2, 0, 0.4, minimum=162)
FURTHER = {
    "volume": replace(SMALL, tiers=[(450, 0.1)], volume=True),
    "rollover": replace(SMALL, quota=560, rollover=True),
    "increment": replace(SMALL, increment=4),
    "minimum": replace(SMALL, minimum=40),
    "by the day": replace(SMALL, fee=0.4, quota=13, fee_per="day", quota_per="day"),
    "two months": replace(SMALL, months=2, fee_per="month", quota_per="month"),
    "seasons": replace(SMALL, seasons=[bi.Season("Jan-Jun", price=0.1, tiers=[(500, 0.3)])]),
}


def test_a_minimum_is_a_fee_with_the_quota_that_it_pays_for(pooled):
    same = bi.Plan("same", 162, 400, 0.4)
    names = ["usage", "bill", "surplus"]
    for source, error in ((pooled, 1e-9), (FLAT, 1e-3)):  # fresh simulation has its own
        table = source.compare_plans([COMMITTED, same], draws=40, progress=False)[names]
        assert_allclose(table.loc["committed"], table.loc["same"], rtol=error)
    days = FLAT.simulate(same, 4, 10, seed=1).to_frame()[["customer", "date", "usage"]]
    fits = [bi.Model().fit(bi.read_usage(days, plan), "map") for plan in (COMMITTED, same)]
    assert_allclose(*(fit.summary()["mean"] for fit in fits))
    assert (fits[0].usage.to_frame().quota_left == 0).all()


@pytest.mark.parametrize("name", FURTHER)
def test_simulated_customers_are_fitted_and_billed(name):
    """Fresh simulation, replay and the ledger of the simulated days all come to one bill."""
    plan, policy = FURTHER[name], flat(kappa=0)
    usage = policy.simulate(plan, 12 // plan.months, 60, seed=1)
    fit, bills = bi.Model().fit(usage, "laplace", seed=1), usage.bills().bill
    eta = fit.summary().loc["eta"]
    assert abs(eta["mean"] - TRUTH["eta"]) < 3.5 * eta["sd"]
    assert fit.compare_plans(plan, **QUICK).bill.item() == pytest.approx(bills.mean())
    fresh = policy.compare_plans(plan, progress=False).iloc[0]
    assert fresh.bill == pytest.approx(bills.mean(), abs=4 * bills.sem())
    is_approximate = name in ("volume", "rollover", "increment")
    assert ("bill" in fresh["flags"]) == is_approximate


@pytest.fixture(scope="module")
def on_a_plain_plan():
    usage = flat(kappa=0).simulate(SMALL, 12, 60, seed=2)
    return bi.Model(without=["kappa"]).fit(usage, "laplace", seed=1)


@pytest.mark.parametrize("name", FURTHER)
def test_replay_predicts_a_term_that_nobody_had(on_a_plain_plan, name):
    plan, policy = FURTHER[name], flat(kappa=0)
    row = on_a_plain_plan.compare_plans(plan, **QUICK).iloc[0]
    truth = policy.simulate(plan, 12 // plan.months, 400, seed=3).bills()
    for figure in ("usage", "bill"):
        sd = np.hypot((row[f"{figure}_upper"] - row[f"{figure}_lower"]) / 3.92, truth[figure].sem())
        assert row[figure] == pytest.approx(truth[figure].mean(), abs=3.5 * sd), figure


def test_another_unit_gives_the_same_bills(tmp_path):
    def plan(size):
        season = bi.Season("Feb", price=0.2 / size, tiers=[(500 * size, 0.5 / size)])
        return bi.Plan("p", 12, 400 * size, 0.4 / size, increment=2 * size, seasons=[season])

    days = FLAT.simulate(SMALL, 4, 10, seed=1).to_frame()[["customer", "date", "usage"]]
    days = days.sample(frac=0.9, random_state=1)
    fit = bi.Model().fit(bi.read_usage(days, plan(1), unit="MB"), "map")
    other = bi.read_usage(days.assign(usage=days.usage / 1000), plan(0.001), unit="GB")
    table = fit.apply(other, tmp_path, other.plans, progress=False)
    assert table.rerated_bill.item() == pytest.approx(fit.usage.bills().bill.mean())
