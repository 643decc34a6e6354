"""Trials, against textbook estimators, known effects and the same usage read with its own plans."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_irl as bi
from bayes_irl.api.usage import states_of
from bayes_irl.cli import main
from bayes_irl.inference import choices
from bayes_irl.pricing.trials import estimates
from bayes_irl.pricing.trials.assignment import assign
from bayes_irl.pricing.trials.power import PowerCurve
from benchmarks import design, market, year_ahead
from tests import panels
from tests.panels import FLAT

DEARER, START = replace(FLAT, price=0.3), "2024-07-01"


def sized(count=80, days=274, seed=0):
    rng = np.random.default_rng(seed)
    sizes = enumerate(rng.lognormal(0, 0.6, count))
    return panels.frame_of({f"c{n:02}": panels.household(rng, days, size) for n, size in sizes})


def halves(days):
    ids = days.customer.unique()
    return pd.DataFrame({"customer": ids, "group": np.resize(["control", "new"], len(ids))})


def in_trial(days, groups, until="2100"):
    treated = groups.customer[groups.group != "control"]
    return days.customer.isin(treated) & (days.date >= START) & (days.date < until)


def test_the_estimate_is_that_of_one_regression_with_interactions():
    rng = np.random.default_rng(0)
    covariates, is_treated = rng.lognormal(size=(90, 3)), np.arange(90) < 40
    outcome = covariates.sum(axis=1) * (1 + is_treated * rng.lognormal(size=90))
    centred = np.column_stack([np.ones(90), covariates - covariates.mean(axis=0)])
    whole = np.column_stack([centred * is_treated[:, None], centred])
    inverse = np.linalg.pinv(whole)
    residuals = outcome - whole @ inverse @ outcome
    variance = inverse[0] ** 2 @ (residuals**2 / (1 - np.diag(whole @ inverse)))
    found = estimates.adjusted(outcome, is_treated, covariates)
    assert_allclose([found.effect, found.se], [inverse[0] @ outcome, np.sqrt(variance)])


@pytest.mark.parametrize("treated", [15, 100])
def test_skewed_outcomes_and_rare_leavers_are_seldom_significant_by_chance(treated):
    rng, found = np.random.default_rng(1), []
    for _ in range(1000):
        size, is_treated = rng.lognormal(0, 1, (200, 1)), np.arange(200) < treated
        outcome, has_left = size[:, 0] * rng.lognormal(0, 0.5, 200), rng.random(200) < 0.02
        tests = (
            estimates.adjusted(outcome, is_treated, size),
            estimates.of_shares(has_left, is_treated),
        )
        found.append([own.p_value < 0.05 for own in tests])
    assert (np.mean(found, axis=0) <= 0.07).all()


@pytest.mark.parametrize("share", [0.5, 0.25])
def test_the_power_is_that_of_simulated_read_outs(share):
    rng, shares = np.random.default_rng(2), np.array([1 - share, share])
    amounts = PowerCurve(np.array([[0.0], [0.5]]), np.array([[[5.0]] * 2, [[1.0]] * 2]), shares)
    churn = PowerCurve(np.array([[0.05], [0.12]]), None, shares)
    size, more = (int(own.needed(0.8, 60)) for own in (amounts, churn))
    found = []
    for _ in range(1000):
        before, is_treated = rng.normal(0, 2, (size, 1)), np.arange(size) < share * size
        outcome = before[:, 0] + 0.5 * is_treated + rng.standard_normal(size)
        of_amounts = estimates.adjusted(outcome, is_treated, before)
        is_treated = np.arange(more) < share * more
        of_churn = estimates.of_shares(rng.random(more) < 0.05 + 0.07 * is_treated, is_treated)
        found.append([of_amounts.p_value < 0.05, of_churn.p_value < 0.05])
    assert_allclose(np.mean(found, axis=0), 0.8, atol=0.05)
    assert amounts.detectable(0.8, size) == pytest.approx(0.5, rel=0.02)


def test_an_assignment_is_balanced_in_every_stratum_and_fair_to_everyone():
    rng = np.random.default_rng(3)
    base = pd.DataFrame({"plan": rng.choice([*"aab"], 57), "usage": rng.lognormal(size=57)})
    draws = [assign(base, 40, 10, np.random.default_rng(seed)) for seed in range(300)]
    for table in draws[:20]:
        strata = (table.group == "treated").groupby([table.plan, table.usage_band])
        assert (abs(strata.sum() - strata.size() / 4) < 1).all()
        assert (table.group == "treated").sum() == 10
    times = pd.concat(draws).query("group == 'treated'").index.value_counts()
    assert len(times) == 57
    assert abs(times - 300 * 10 / 57).max() < 4 * np.sqrt(300 * 10 / 57)
    assert_frame_equal(assign(base[::-1], 40, 10, np.random.default_rng(0)), draws[0])


@pytest.fixture(scope="module")
def ran():
    """The treated pay half as much again from July to September, and use a fifth less."""
    days = sized()
    groups = halves(days)
    days["without"] = days.usage
    days.loc[in_trial(days, groups), "usage"] *= 0.8
    return days.pop("without"), days, groups


def test_a_known_effect_is_found_and_the_totals_are_the_plain_ones(ran):
    without, days, groups = ran
    readout = bi.read_trial(bi.read_usage(days, FLAT), groups, start=START, line_up=[DEARER])
    late, effects = days.date >= START, readout.effects
    paid = days.usage * np.where(in_trial(days, groups), 0.3, 0.2)
    assert_allclose(readout.by_customer.revenue, 30 + paid[late].groupby(days.customer[late]).sum())
    usual = without[late].sum() / 80 / 3
    for outcome, truth in (("usage", -0.2 * usual), ("revenue", (0.24 - 0.2) * usual)):
        assert effects.effect_lower[outcome] < truth < effects.effect_upper[outcome]
    assert effects.significant.tolist() == [True, True, False]
    assert (effects.se < effects.unadjusted_se / 2)[:2].all()
    assert readout.cycles == 3


@pytest.mark.parametrize("missing", ["skip", "zero"])
def test_a_trials_terms_give_the_usage_that_plans_of_their_own_would(missing):
    days = sized(24)
    days = days[np.random.default_rng(0).random(len(days)) > 0.05 * (days.date.dt.day > 1)]
    groups, plan = halves(days), bi.Plan("capped", 10, 250, 0.2)
    tried = replace(plan, fee=12, quota=200, tiers=[(300, 0.5)], rollover=True)
    usage = bi.read_usage(days, plan, missing=missing)
    found = bi.read_trial(usage, groups, start=START, cycles=2, line_up=[tried]).usage
    days["plan"] = np.where(in_trial(days, groups, "2024-09"), "capped (trial)", "capped")
    own = bi.read_usage(days, [plan, replace(tried, name="capped (trial)")], missing=missing)
    assert_allclose(found.bills().bill, own.bills().bill)
    # The reader tracks the quota before it knows what all used on each date.
    columns = ["plan", "price", "quota_left"] if missing == "zero" else ["plan", "price"]
    assert_frame_equal(found.to_frame()[columns], own.to_frame()[columns])
    again = bi.read_trial(own, groups, start=START, cycles=2, line_up=[tried]).usage
    assert again.plans == own.plans


def test_moves_idle_customers_and_a_price_history_are_followed():
    days, other = sized(24), replace(FLAT, name="other", fee=7)
    listed = halves(days).assign(plan=np.resize(["flat", "flat", "other", "other"], 24))
    prices = pd.DataFrame({"date": ["2024-01-01", "2024-08-01"], "plan": "other", "fee": [6, 7]})
    days, customers = days[days.customer != "c01"], listed[["customer", "plan"]]
    usage = bi.read_usage(days, [FLAT, other], customers=customers, prices=prices, missing="zero")
    line_up = bi.Proposal([replace(FLAT, name="new", fee=11)], moves={"flat": "new"})
    bills = bi.read_trial(usage, listed, start=START, cycles=2, line_up=line_up).usage.bills()
    fees = bills.pivot_table("fee", "customer", "start").iloc[:4, -4:]
    assert fees.to_numpy().tolist() == [[10] * 4, [10, 11, 11, 10], [6, 6, 7, 7], [6, 6, 7, 7]]


def test_leavers_count_as_nothing_unless_they_left_before_the_start(ran):
    _, days, groups = ran
    ends = {"c00": "2024-05-31", "c01": "2024-07-31", "c03": "2024-07-31"}
    customers = groups[["customer"]].assign(end=groups.customer.map(ends))
    days = days[~(days.date > pd.to_datetime(days.customer.map(ends)))]
    readout = bi.read_trial(bi.read_usage(days, FLAT, customers=customers), groups, start=START)
    assert "c00" not in readout.by_customer.index
    assert readout.by_customer.usage["c01"] == pytest.approx(
        days.query("customer == 'c01' and date >= @START").usage.sum()
    )
    assert readout.effects.effect["churn"] == 2 / 40
    assert "1 of the assigned had left" in readout.notes[0]
    assert "same plans" in readout.notes[1]


def test_with_no_earlier_usage_the_effect_is_the_difference_in_means(ran):
    _, days, groups = ran
    late = days[days.date >= START]
    readout = bi.read_trial(bi.read_usage(late, FLAT), groups.set_index("customer"), start=START)
    means = late.groupby("customer").usage.sum().groupby(groups.group.to_numpy()).mean() / 3
    assert readout.effects.effect["usage"] == pytest.approx(means["new"] - means["control"])
    assert "no cycle on record before" in readout.notes[-1]


def test_an_unfinished_cycle_is_not_read(ran):
    _, days, groups = ran
    usage = bi.read_usage(days[days.date < "2024-08-06"], FLAT)
    readout = bi.read_trial(usage, groups, start=START, cycles=3)
    assert readout.cycles == 1
    assert "Only 1 of the trial's 3" in readout.notes[0]
    with pytest.raises(bi.InputError, match="no whole cycle"):
        bi.read_trial(usage, groups, start="2024-08-01")


@pytest.mark.parametrize("labels", [("Control ", "B"), (0, 1), (False, True), ("hold-out", "test")])
def test_groups_may_be_written_in_several_ways(ran, labels):
    _, days, groups = ran
    written = pd.DataFrame({"Account ID": groups.customer, "Arm": np.resize(labels, 80)})
    found = bi.read_trial(bi.read_usage(days, FLAT), written, start=START).by_customer.group
    assert found.tolist() == ["control", "treated"] * 40


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (lambda table: table.assign(group=np.resize([*"AB"], 80)), "name one of them 'control'"),
        (lambda table: table.assign(group=np.resize(["control", *"AB"], 80)), "Give two"),
        (lambda table: table.assign(group=[None, *table.group[1:]]), "must name the group"),
        (lambda table: pd.concat([table, table[:1]]), "listed twice"),
        (lambda table: table.replace("c07", "gone"), "lacks 1 of the trial's customers"),
        (lambda table: table.rename(columns={"group": "colour"}), "that name"),
        (lambda table: table[:12], "too small"),
    ],
)
def test_a_doubtful_assignment_is_refused(ran, changed, message):
    _, days, groups = ran
    with pytest.raises(bi.InputError, match=message):
        bi.read_trial(bi.read_usage(days, FLAT), changed(groups), start=START)


@pytest.mark.parametrize("months", [1, 3])
@pytest.mark.parametrize("proposal", ["fees up 15%", "add a middle plan"])
def test_being_put_on_a_trial_is_no_move(proposal, months):
    operator = market.Operator(market.MARKETS["restless"], 300, 0)
    ids, plans = operator.ids[operator.state["stays"]], market.PROPOSALS[proposal]
    usage = year_ahead.usage_of(operator.trial(plans, ids[::2], ids[1::2], months, 0, earlier=4))
    groups = pd.DataFrame({"customer": ids, "group": np.resize(["new", "control"], len(ids))})
    line_up = [bi.Plan(*plan) for plan in plans]
    tried = bi.read_trial(usage, groups, start="2025-01-01", line_up=line_up).usage
    plain, found = (choices._fit(states_of(own, ""), ()) for own in (usage, tried))
    assert set(found.on_trial) == {plan.name for plan in tried.plans[3:]} - (
        {"middle"} if months == 1 else set()
    )
    assert 0.7 * plain.counts["moves"] < found.counts["moves"] <= plain.counts["moves"]


def test_a_plan_that_went_on_sale_is_not_taken_for_a_trial():
    operator = market.Operator(market.MARKETS["restless"], 900, 1)
    plans = market.PROPOSALS["add a middle plan"]
    usage = year_ahead.usage_of(operator.trial(plans, operator.ids, [], 4, 0, earlier=3))
    assert usage.bills().query("plan == 'middle'").start.eq("2025-02-01").sum() >= 10
    assert choices._fit(states_of(usage, ""), ()).on_trial == []


@pytest.fixture(scope="module")
def designed(ran):
    fit = bi.fit(bi.read_usage(ran[1][ran[1].date < START], FLAT), seed=1, draws=100)
    return fit, fit.design_trial([DEARER], outcome="usage", elasticity=-0.5, progress=False)


def test_a_design_predicts_what_the_projection_does(designed):
    fit, trial = designed
    table = fit.project([DEARER], months=12, elasticity=-0.5, progress=False)
    by_month = table.attrs["by_month"].loc["proposal"]
    for cycles in (1, 3, 12):
        for outcome in ("revenue", "usage"):
            expected = by_month[f"{outcome}_change"][:cycles].mean() / 80
            assert trial.sizes.predicted[cycles, outcome] == pytest.approx(expected)
    assert trial.is_large_enough
    assert len(trial.assignment) == trial.sizes.customers[3, "usage"] <= trial.base == 80


def test_a_base_that_is_too_small_is_called_so(designed):
    trial = designed[0].design_trial([replace(FLAT, fee=10.5)], cycles=2, progress=False)
    assert trial.verdict.startswith("The base is too small")
    assert trial.sizes.customers[2, "revenue"] > len(trial.assignment) == 80
    assert trial.sizes.customers[2, "usage"] == np.inf
    assert trial.effects.predicted["revenue"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcome": "churn"}, "Nobody left"),
        ({"outcome": "profit"}, "one of revenue"),
        ({"size": 81}, "only 80"),
        ({"power": 80}, "between 0 and 1"),
        ({"months": 3}, "cycles="),
        ({"cycles": 99}, "shorter"),
        ({"proposal": bi.Proposal([DEARER], start="2024-06-01")}, "2024-07-01 or later"),
    ],
)
def test_slips_in_a_design_are_refused(designed, arguments, message):
    with pytest.raises(bi.InputError, match=message):
        designed[0].design_trial(**{"proposal": [DEARER]} | arguments)


def test_a_saved_design_reads_out_the_same_and_edits_count(designed, ran, tmp_path):
    trial, usage = designed[1], bi.read_usage(ran[1], FLAT)
    trial.save(tmp_path)
    effects = bi.read_trial(usage, trial).effects
    assert_allclose(effects.predicted, trial.effects.predicted)
    assert_frame_equal(bi.read_trial(usage, tmp_path).effects, effects)
    days = sized()
    days.loc[in_trial(days, trial.assignment.reset_index()), "usage"] *= 0.3
    surprise = bi.read_trial(bi.read_usage(days, FLAT), trial)
    assert surprise.effects.as_predicted.tolist() == [False, False, True]
    line_up = tmp_path / "trial_line_up.csv"
    pd.read_csv(line_up).assign(fee=11).to_csv(line_up, index=False)
    edited = bi.read_trial(usage, tmp_path)
    assert edited.effects.effect["revenue"] == pytest.approx(effects.effect["revenue"] + 1)
    assert "predicted" not in edited.effects
    (tmp_path / "trial.json").write_text(json.dumps({"format": 1}))
    with pytest.raises(bi.InputError, match="damaged"):
        bi.read_trial(usage, tmp_path)


@pytest.mark.slow
def test_from_a_design_to_a_measured_response_by_commands(designed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    designed[0].save("fit.nc")
    for name, plan in (("plans", FLAT), ("dearer", DEARER)):
        (tmp_path / f"{name}.csv").write_text(f"plan,fee,quota,price\nflat,10,0,{plan.price}\n")
    sizing = ["--line-up", "dearer.csv", "--elasticity", "-0.1", "--size", "80", "--cycles", "3"]
    assert main(["design-trial", "fit.nc", *sizing, "--out", "trial"]) == 0
    days = sized()
    days.loc[in_trial(days, pd.read_csv("trial/trial_assignment.csv")), "usage"] *= 1.5**-0.5
    days.to_csv("usage.csv", index=False)
    reading = ["usage.csv", "--plans", "plans.csv", "--trial", "trial", "--out", "out"]
    assert main(["read-trial", *reading]) == 0
    effects = pd.read_csv("out/readout.csv", index_col="outcome")
    assert effects.significant["usage"]
    assert_allclose(effects.predicted, pd.read_csv("trial/trial_effects.csv").predicted)
    assert main(["fit", *reading, "--seed", "1"]) == 0
    fit = bi.load("out/fit.nc")
    table = fit.project([DEARER], months=2, progress=False)
    assert table.attrs["basis"].status["response"] == "measured"
    assert table.usage["proposal"] / table.usage["today"] == pytest.approx(1.5**-0.5, abs=0.04)
    assert [*table.attrs["by_plan"].loc["today"].index] == ["flat"]


@pytest.mark.slow
def test_partitions_give_the_same_read_out_and_assignment(designed, ran, tmp_path):
    (fit, trial), days = designed, ran[1]
    days.to_parquet(tmp_path / "all.parquet")
    days[days.date < START].to_parquet(tmp_path / "early.parquet")
    whole, early = (
        bi.read_usage(tmp_path / f"{name}.parquet", FLAT, scheduler="local")
        for name in ("all", "early")
    )
    in_memory = bi.read_trial(bi.read_usage(days, FLAT), trial)
    assert_frame_equal(bi.read_trial(whole, trial).effects, in_memory.effects)
    again = fit.design_trial([DEARER], outcome="usage", elasticity=-0.5, usage=early)
    assert_frame_equal(again.assignment, trial.assignment)


@pytest.mark.slow
def test_a_trial_in_a_market_has_its_stated_power():
    operator = market.Operator(market.MARKETS["ordinary"], 300, 5)
    fit = bi.fit(year_ahead.usage_of(operator.tables()), seed=1, draws=100)
    dearer = [plan._replace(fee=plan.fee + 3) for plan in market.TODAY]
    found = design.tried(operator, fit, dearer, "revenue", repeats=80)
    assert found["stated"] == pytest.approx(0.8, abs=0.01)
    assert found["met"] == pytest.approx(0.8, abs=0.15)
