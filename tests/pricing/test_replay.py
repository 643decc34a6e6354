"""Replay against the record, plain re-rating and the backward recursion."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from tests import panels, recursion
from tests.conftest import FLAT, PLAN, SMALL, TRUTH, flat

pytestmark = pytest.mark.usefixtures("unchecked")
QUICK = {"draws": 40, "paths": 8}
TIERED = bi.Plan("tiered", 12, 300, 0.2, tiers=[(400, 0.6)], block=25)
PACKS = bi.Plan("packs", 12, 400, np.inf, packs=[(50, 6), (150, 14)])
CAPPED = bi.Plan("capped", 9, 350, np.inf)
SLOW = bi.Plan("slow", 20, 400, 0, throttled=True)
TASTES = {"pack": -2, "pack_need": 5, "pack_days": 0.5, "throttle": 0.1}
POLICY = bi.Policy(bi.Utility(**TRUTH, extra=TASTES), quota_cap=600)


def on_plan(usage, plan):
    return usage.bills([replace(plan, name="own")]).set_index("customer")[["usage", "bill"]]


def billed(days, plan):
    """The analyst's own figures: each cycle's total and its bill."""
    cycles = days.assign(pack=days.get("pack", 0.0)).groupby(["customer", "cycle"])
    bills = cycles.apply(lambda own: float(plan.bill(own.usage.sum(), own.pack[own.pack > 0])))
    return pd.DataFrame({"usage": cycles.usage.sum(), "bill": bills})


@pytest.fixture(scope="module")
def rough():
    """Calendar months, some cut short, with missing days, a spike and a made-up quota."""
    rng = np.random.default_rng(1)
    series = {f"c{n}": panels.household(rng, 140, rng.uniform(0.6, 1.6)) for n in range(12)}
    series["c0"][40] *= 30
    series["dead"] = np.zeros(140)
    days = panels.frame_of(series).sample(frac=0.93, random_state=1)
    usage = bi.read_usage(days[days.date > "2024-01-09"], bi.Plan("own", 10, 250, 0.2))
    return bi.Model.read("customers").fit(usage, "laplace", seed=1, draws=100)


@pytest.mark.parametrize("eta", [None, 0.7])
def test_the_own_plan_gives_back_the_record(rough, eta):
    (plan,), cycles = rough.usage.plans, rough.usage.bills().dropna(subset="bill")
    found = rough.compare_plans(plan, eta=eta, **QUICK).iloc[0]
    assert_allclose(found[["usage", "rerated_usage"]].tolist(), cycles.usage.mean())
    assert_allclose(found[["rerated_bill", "paid"]].tolist(), cycles.bill.mean())
    assert found.bill == pytest.approx(cycles.bill.mean() if eta else np.nan, nan_ok=True)
    assert (found.cycles, found.untried) == (len(cycles), 0)
    each = rough.compare_plans(plan, by="customer", eta=eta, **QUICK)
    assert_allclose(each.usage, cycles.groupby("customer").usage.mean(), atol=1e-9)
    assert "have no record" in " ".join(each.attrs["notes"])


@pytest.mark.parametrize("eta", [0, 1e-9])
def test_no_price_response_is_rerating(rough, eta):
    plans = [bi.Plan("tight", 5, 100, 0.5), TIERED, bi.Plan("all", 50, np.inf, 0)]
    table = rough.compare_plans(plans, eta=eta, **QUICK)
    expected = [on_plan(rough.usage, plan).mean() for plan in plans]
    assert_allclose(table[["usage", "bill"]], expected, rtol=1e-6)
    assert_allclose(table[["rerated_usage", "rerated_bill"]], expected)
    assert_allclose(table.bill_response, 0, atol=1e-5)
    assert (table.untried == 1).all()


def test_who_gains_and_who_loses(rough):
    (own,), other = rough.usage.plans, bi.Plan("other", 9, 260, 0.3)
    before, after = (on_plan(rough.usage, plan).bill for plan in (own, other))
    change = after.groupby("customer").mean() / before.groupby("customer").mean() - 1
    table = rough.compare_plans([own, other], **QUICK)
    assert 0 < (change > 0.25).mean() < (change > 0.1).mean() < 1
    assert table.rise_over_10.tolist() == pytest.approx([0, (change > 0.1).mean()])
    assert table.rise_over_25.tolist() == pytest.approx([0, (change > 0.25).mean()])
    assert table.attrs["bill_changes"]["rerated"]["own"]["within 1%"] == 1


def test_a_price_lowers_usage_but_not_that_of_those_set_apart():
    rng = np.random.default_rng(1)
    series = {f"c{n}": panels.household(rng, 91) for n in range(8)} | {"same": np.full(91, 12.0)}
    usage = bi.read_usage(panels.frame_of(series), bi.Plan("own", 10, 250, 0.2))
    fit = bi.Model(by="customer").fit(usage, "map")
    table = fit.compare_plans(bi.Plan("tight", 5, 100, 0.5), by="customer", eta=1).droplevel(1)
    assert (table.usage < table.rerated_usage).drop("same").all()
    assert table.usage["same"] == pytest.approx(12 * 91 / 3)


@pytest.mark.slow
def test_every_tariff_gives_back_its_record_and_predicts_the_others():
    plans = [TIERED, PACKS, CAPPED, SLOW, PLAN]
    usage = POLICY.simulate(plans, 6, 100, seed=1)
    fit, days = bi.Model().fit(usage, "laplace", seed=1), usage.to_frame()
    for plan in plans:
        own = days[days.plan == plan.name]
        found = fit.compare_plans(plan, customers=own.customer.unique(), **QUICK).iloc[0]
        assert_allclose(found[["usage", "bill"]].tolist(), billed(own, plan).mean(), rtol=1e-7)
        assert found.rerated_bill == pytest.approx(found.bill)
    found, truth = fit.compare_plans(plans, **QUICK), POLICY.compare_plans(plans)
    for name in ("usage", "bill", "packs", "surplus_change"):
        sd = (found[f"{name}_upper"] - found[f"{name}_lower"]) / 3.92
        assert (abs(found[name] - truth[name]) <= 4 * sd + 1e-9).all(), name
    assert_allclose(found.usage, truth.usage, rtol=0.02)


@pytest.mark.parametrize("days", [30, 12])
def test_replay_matches_the_backward_recursion(days):
    policy, plan = bi.Policy(FLAT.utility, quota_cap=600), bi.Plan("p", 16, 17 * days, 0.5, days)
    fit = bi.Model().fit(policy.simulate([PLAN, SMALL], 8, 150, seed=1), "laplace", seed=1)
    exact = {name: values[-1] for name, values in recursion.totals(policy, plan, 2).items()}
    found = fit.compare_plans(plan, **QUICK).iloc[0]
    for name in ("usage", "overage", "run_out"):
        sd = (found[f"{name}_upper"] - found[f"{name}_lower"]) / 3.92
        assert found[name] == pytest.approx(exact[name], abs=3.5 * sd), name
    assert found.usage == pytest.approx(exact["usage"], rel=0.01)


@pytest.mark.parametrize(("cycles", "customers"), [(1, 200), (10, 20)])
def test_the_interval_holds_the_luck_of_the_cycles(cycles, customers):
    usage = FLAT.simulate(PLAN, cycles, customers, seed=1)
    found = bi.Model().fit(usage, "laplace", seed=1).compare_plans(PLAN, **QUICK).iloc[0]
    error = billed(usage.to_frame(), PLAN).bill.sem()
    assert (found.bill_upper - found.bill_lower) / 3.92 == pytest.approx(error, rel=0.1)


def test_rollover_plan_changes_and_days_cut_short_by_a_cap():
    days = flat(kappa=0).simulate(PLAN, 3, 12, seed=1).to_frame()
    days = days[["customer", "cycle", "days_left", "usage"]].assign(plan="basic")
    days.loc[(days.customer == "c01") & (days.days_left < 12), "plan"] = "small"
    days["quota_left"] = np.where((days.customer == "c02") & (days.days_left == 30), 680, np.nan)
    capped = days[days.customer == "c03"].assign(plan="capped")
    capped["usage"] = capped.groupby("cycle").usage.transform(
        lambda own: np.diff(own.cumsum().clip(upper=350), prepend=0)
    )
    days.loc[capped.index] = capped
    fit = bi.Model().fit(bi.read_usage(days, [PLAN, SMALL, CAPPED]), "laplace", seed=1)
    plans = [PLAN, SMALL, CAPPED, replace(PLAN, name="all", quota=np.inf)]
    table = fit.compare_plans(plans, by="customer", **QUICK)
    totals = days.groupby(["customer", "cycle"]).usage.sum()
    assert table.paid["c01", "basic"] == pytest.approx(SMALL.bill(totals["c01"]).mean())
    assert table.untried["c01", "basic"] == pytest.approx(11 / 30)
    rolled_over = replace(PLAN, quota=680).bill(totals["c02"]).mean()
    assert table.loc[("c02", "basic"), ["bill", "paid"]].tolist() == pytest.approx(
        [rolled_over] * 2
    )
    assert table.usage["c03", "capped"] == pytest.approx(350)
    assert table.usage["c03", "all"] > 1.5 * 350


def test_a_longer_cycle_repeats_a_shorter_record():
    usage = FLAT.simulate(PLAN, 2, 10, seed=1)
    found = bi.Model().fit(usage, "map").compare_plans(bi.Plan("long", 0, 0, 1, days=120), eta=0)
    assert found.bill.item() == pytest.approx(120 * usage.to_frame().usage.mean())


def test_a_simulation_that_misses_the_record_gives_no_money_figures():
    calm = bi.Policy(bi.Utility(**TRUTH | {"mu": 0.0}, extra={"habit": 0.001}))
    usage = calm.simulate(SMALL, 6, 10, seed=1)
    fit = bi.Model(terms=["habit"]).fit(usage, "laplace", seed=1)
    late = {"quota_left": 60, "days_left": 7, **QUICK}
    assert fit.compare_plans(SMALL, **late).bill.notna().all()

    posterior = result_of(fit).groups["posterior"].assign(habit=lambda p: 4 * p["beta"])
    posterior["coefficients"] = (
        posterior[result_of(fit).model.names].to_dataarray("term").transpose(..., "term")
    )
    wild = replace(fit, _result=replace(result_of(fit), groups={"posterior": posterior}))
    days = usage.to_frame()
    for asked in (late, {"customers": ["new"], **QUICK}):
        table = wild.compare_plans(SMALL, **asked)
        assert table[["bill", "surplus", "rank_surplus"]].isna().all(axis=None)
        assert "above their recorded mean usage" in " ".join(table.attrs["notes"])
    assert table.rerated_bill.item() == pytest.approx(billed(days, SMALL).bill.mean())
    last_week = billed(days[days.days_left <= 7], replace(SMALL, quota=60)).bill.mean()
    assert wild.compare_plans(SMALL, **late).rerated_bill.item() == pytest.approx(last_week)
    assert "recorded mean" in wild.design_top_up(size=99, fee=(0, 99), unit_cost=0, **QUICK).reason
    assert wild.compare_plans(SMALL, **QUICK).usage.item() == pytest.approx(30 * days.usage.mean())
    assert not wild.checks().table.passed["by_day"]


def test_runs_of_idle_days_are_not_carried_to_another_quota():
    days = flat(kappa=0).simulate(SMALL, 6, 30, seed=1).to_frame()
    away = days.days_left.between(14, 24) & (days.cycle % 3 == 0)
    days = days.assign(usage=days.usage * ~away).drop(columns="quota_left")
    fit = bi.Model().fit(bi.read_usage(days, SMALL), "laplace", seed=1)
    assert fit.diagnostics["idle_runs"]
    free = [bi.Plan(str(quota), 0, quota, 0) for quota in (10, 400)]
    assert_allclose(*fit.compare_plans(free, **QUICK).usage)


@pytest.mark.parametrize("name", ["water", "megaline", "london"])
def test_measured_customers_get_back_their_record(public, name):
    folder = public / name
    if name == "water":
        columns = {"customer": "user_key", "usage": "litres"}
        usage = bi.read_usage(
            folder / "daily.csv", folder / "plans.csv", columns=columns, negative="drop"
        )
    elif name == "megaline":
        tables = {"customers": folder / "customers.csv", "outside": "drop"}
        usage = bi.read_usage(folder / "sessions.csv", folder / "plans.csv", **tables)
    else:
        days = pd.read_csv(folder / "daily.csv.gz", usecols=[0, 1, 2], nrows=30_000)
        usage = bi.read_usage(days, bi.Plan("made up", 10, 200, 0.15), missing="skip")
    fit, bills = bi.Model().fit(usage, "map"), usage.bills()
    for plan in usage.plans:
        own = bills[bills.plan == plan.name]
        found = fit.compare_plans(plan, customers=own.customer.unique(), eta=0.1).iloc[0]
        assert_allclose(found[["usage", "bill"]].tolist(), own[["usage", "bill"]].mean(), rtol=1e-6)
