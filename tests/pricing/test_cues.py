"""Customers who go by the last bill, by an alert, or by a rule of thumb for their pace."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.usage import states_of
from bayes_irl.policy.interface import policy_at
from bayes_irl.policy.real.coefficients import CALENDAR
from bayes_irl.policy.real.cues import (
    BILLED_PRICE,
    Alerts,
    LastBill,
    Pace,
    felt_on_record,
    usual_cues,
)
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.simulation import simulate
from bayes_irl.usage.state import State
from benchmarks import cued_worlds, worlds
from tests.flexible import coefficients

pytestmark = pytest.mark.filterwarnings("ignore::bayes_irl.FitWarning")

PLAN = bi.Plan("p", 10, 300, 0.5)
PLANS = [bi.Plan(*plan) for plan in (*worlds.SOLD, worlds.ASKED[3], worlds.ASKED[4])]
FORMS = [
    LastBill(),
    LastBill(0.2, 0.5, reacts=True, delay=5, half_life=20.0),
    Alerts(),
    Alerts(0.75, 0.7, early=0.5, at_once=True, half_life=0.2),
    *(Pace(rule, 0.4) for rule in Pace.OPTIONS["rule"]),
]


def steady(daily, plan=PLAN):
    """One customer, with the same usage on each day of a cycle."""
    cycle, day = np.divmod(np.arange(30 * len(daily)), 30)
    days = {"customer": "a", "cycle": cycle, "day": day + 1, "usage": np.repeat(daily, 30)}
    return states_of(bi.read_usage(pd.DataFrame(days), plan), "")


def felt_prices(cue, usage):
    """Of each day's first unit, by cycle and day."""
    free, price, _ = felt_on_record(cue, usage)
    return (price * (free <= 0)).reshape(-1, 30)


def test_the_last_bill_sets_the_price_of_the_next_cycle():
    usage = steady([20.0, 5.0, 12.0, 5.0])
    assert_allclose(felt_prices(LastBill(), usage).T, [[0, 0.5, 0, 0.5]] * 30)
    average = [0, 0.5 * 300 / 600, 0, 0.5 * 60 / 360]
    assert_allclose(felt_prices(LastBill(ramp=1.0), usage)[:, 0], average)
    assert_allclose(felt_prices(LastBill(memory=0.5), usage)[:, 0], [0, 0.25, 0.125, 0.3125])
    assert felt_prices(LastBill(earlier=True), usage)[0, 0] == pytest.approx(0.25)


def test_a_bill_may_come_late_and_wear_off():
    felt = felt_prices(LastBill(delay=5, half_life=10.0), steady([20.0, 5.0, 5.0])).ravel()
    assert_allclose(felt[[34, 35, 45, 55, 64, 65]], [0, 0.5, 0.25, 0.125, 0.5**3.9, 0])


def test_on_tiers_it_is_that_of_the_last_tier_reached():
    usage = steady([20.0, 5.0, 5.0], bi.Plan("t", 10, 0, 0.1, tiers=[(400, 0.7)]))
    assert_allclose(felt_prices(LastBill(), usage)[:, 0], [0, 0.7, 0.1])


@pytest.mark.parametrize(("listed", "day"), [((), 16), ((0.4, 1.0), 8), ((1.0,), 20)])
def test_an_alert_tells_from_the_next_morning(listed, day):
    (felt,) = felt_prices(Alerts(0.79), steady([15.0], replace(PLAN, alerts=listed)))
    assert_allclose(felt, 0.5 * (np.arange(30) >= day))


def test_a_plan_that_lists_no_alerts_is_to_have_the_fitted_plans():
    _, alerts, _ = usual_cues(steady([15.0], replace(PLAN, alerts=(0.6, 0.75, 0.9, 1))))
    assert (alerts.first, alerts.last) == (0.6, 0.9)


def test_only_those_ahead_of_an_even_pace_feel_the_price():
    slow, fast = felt_prices(Pace(), steady([9.0, 11.0]))
    assert not slow.any()
    assert_allclose(fast, 0.5 * (np.arange(30) > 0))
    assert_allclose(felt_prices(Pace(ramp=0.4), steady([11.0]))[0, 1:], 0.5 * 0.75)


def test_an_even_pace_is_that_of_the_calendar_month():
    dates = pd.date_range("2023-01-01", "2023-03-31")
    days = pd.DataFrame({"customer": "a", "date": dates, "usage": 10.5})
    free, price, _ = felt_on_record(Pace(), states_of(bi.read_usage(days, PLAN), ""))
    is_ahead = pd.Series(price * (free <= 0) > 0).groupby(dates.month).any()
    assert is_ahead.tolist() == [True, False, True]  # 28 days of 10.5 fit in 300


def test_a_felt_price_scales_the_day_as_a_real_one_would():
    family = RealFamily(CALENDAR, cues=(LastBill(),))
    policy = policy_at(family, coefficients(1, family, cue=1, idle_price=0))
    state, numbers = State.on_plan(PLAN, 250, 20), np.linspace(0.1, 0.99, 9)
    free = policy.day(state, numbers).usage
    stung = policy.day(state.with_columns({BILLED_PRICE: 0.5}), numbers).usage
    assert_allclose(stung, free / (1 + 3 * 0.5), rtol=1e-5)


@pytest.mark.parametrize("cue", FORMS, ids=repr)
def test_the_filter_reads_a_record_as_the_simulator_wrote_it(cue):
    """Then each day's quantile is the number that drew it."""
    family, plan = RealFamily(CALENDAR, cues=(cue,)), bi.Plan("p", 10, 450, 0.5, tiers=[(600, 1)])
    own = coefficients(3, family, cue=1)
    named = dict(zip(family.names, own.T, strict=True))
    usage = simulate(family, named, (plan,), 4, 3, np.random.default_rng(1), {})
    numbers, is_active = np.random.default_rng(1).random(len(usage)), usage.days["usage"] > 0
    found = family.filtered(usage, own).distribution
    assert_allclose(found[is_active], numbers[is_active], atol=1e-4)


def fitted(world, customers=60, cycles=6):
    population = cued_worlds.Population(cued_worlds.WORLDS[world], customers, cycles, seed=1)
    fit = bi.fit(bi.read_usage(population.usage(), PLANS[:2]), seed=1, draws=200, progress=False)
    return fit, population.truth().loc[[plan.name for plan in PLANS]]


@pytest.fixture(scope="module")
def stung():
    return fitted("bill_shock")


def assert_found(fit, truth, way):
    assert fit.summary().loc[way, "mean"] > 0.6
    found = fit.compare_plans(PLANS, draws=40, progress=False)
    assert (found.bill / truth.bill - 1).abs().mean() < 0.08
    assert (
        abs(found.usage / truth.usage - 1).mean()
        < abs(found.rerated_usage / truth.usage - 1).mean() / 2
    )


def test_those_who_go_by_the_last_bill_are_found(stung):
    assert_found(*stung, "goes_by_last_bill")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "way"), [("alert_steps", "goes_by_alerts"), ("pace_line", "paces_by_rule")]
)
def test_so_are_the_others(world, way):
    assert_found(*fitted(world), way)


def test_a_replay_across_cycles_gives_back_the_record_on_the_own_plan(stung):
    fit, _ = stung
    own = fit.usage.to_frame().query("plan == 'small'").customer.unique()[:12]
    found = fit.compare_plans(PLANS[:1], customers=list(own), by="customer", progress=False)
    assert_allclose(found.bill, found.paid, rtol=1e-6)


def test_a_forecast_remembers_the_last_bill(stung):
    fit, _ = stung
    bills = fit.usage.bills().pivot(index="customer", columns="start", values="overage")
    totals = fit.usage.bills().pivot(index="customer", columns="start", values="usage")
    change = fit.forecast(progress=False).usage / totals.iloc[:, -1]
    before, last = bills.iloc[:, -2] > 0, bills.iloc[:, -1] > 0
    assert change[last & ~before].median() < 0.75
    assert change[before & ~last].median() > 1.25


def test_the_cue_is_saved_and_serves_a_policy_and_newcomers(stung, tmp_path):
    fit, truth = stung
    fit.save(tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert result_of(loaded).family.cues == result_of(fit).family.cues
    assert loaded.policy().kind == "goes by the last bill"
    new = loaded.compare_plans(PLANS[2:], customers=[f"new {n}" for n in range(12)], progress=False)
    assert new.usage["tight"] / new.usage["unlimited"] == pytest.approx(
        truth.usage["tight"] / truth.usage["unlimited"], abs=0.1
    )


@pytest.mark.slow
def test_where_few_days_cannot_tell_the_ways_apart_several_keep_a_share():
    fit, truth = fitted("pace_line", customers=14, cycles=4)
    shares = fit.summary().reindex(["plans_ahead", "paces_by_rule", "goes_by_alerts"])
    assert (shares.upper > 0.2).sum() >= 2
    found = fit.compare_plans(PLANS, progress=False)
    assert truth.usage.between(found.usage_lower, found.usage_upper).all()
