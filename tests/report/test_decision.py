"""The opening of the report: its totals, and which proposal it names."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.report import decision_for
from bayes_irl.diagnostics import cached
from bayes_irl.report.advice import Advice
from bayes_irl.report.numbers import Money
from bayes_irl.tariffs import differences
from tests.policy.test_simulation import policy
from tests.reading.files import saved

PLAN = bi.Plan("basic", 10, 450, 0.3)
PROPOSALS = {name: [replace(PLAN, fee=fee)] for name, fee in [("cut", 9), ("up", 11), ("more", 12)]}
STAYING = {"churn": 1e-9, "churn_elasticity": 0}


@pytest.fixture(scope="module")
def fit():
    return bi.fit(policy().simulate(PLAN, 4, 12, seed=1), seed=1, draws=100, progress=False)


@pytest.fixture(scope="module")
def decision(fit):
    return decision_for(result_of(fit), PROPOSALS, months=3, **STAYING)


def verdict_of(decision):
    return Advice(decision).verdict


def edited(decision, proposal, **figures):
    table = decision.projection.copy()
    table.loc[proposal, [*figures]] = [*figures.values()]
    return replace(decision, projection=table)


def test_revenue_today_is_the_ledgers(fit, decision):
    used = fit.usage.to_frame().groupby(["customer", "cycle"]).usage.sum()
    assert decision.by_month.sum().sum() == pytest.approx((10 + 0.3 * (used - 450).clip(0)).sum())


def test_the_greatest_safe_gain_is_taken(decision):
    assert verdict_of(decision).answer == "Take “more”."
    assert decision.proposals.revenue_change.tolist() == pytest.approx([72, 36, -36])  # 12 × 3 fees
    assert (decision.pay_more("more"), decision.pay_more("cut")) == (1, 0)


def test_a_greater_gain_that_is_risky_is_named_and_not_taken(decision):
    verdict = verdict_of(edited(decision, "more", probability_of_loss=0.3))
    assert verdict.answer == "Take “up”."
    assert "“more” is expected to earn more, but it may well lose money" in verdict.detail


def test_without_a_safe_gain_a_trial_is_advised(decision):
    risky = edited(edited(decision, "up", probability_of_loss=0.2), "more", probability_of_loss=0.3)
    assert verdict_of(risky).answer.startswith("No proposal is a safe gain. Try “more”")


def test_without_a_gain_todays_plans_are_kept(fit):
    decision = decision_for(result_of(fit), {"cut": PROPOSALS["cut"]}, months=3)
    assert verdict_of(decision).answer == "Keep today's plans."


def test_a_rise_is_not_advised_outright_where_nobody_has_left(fit):
    decision = decision_for(result_of(fit), {"up": PROPOSALS["up"]}, months=3)
    share = 36 / decision.projection.revenue["up"]
    assert verdict_of(decision).answer == "Take “up”, if customers will not leave over it."
    assert f"If {share:.1%} of them left" in verdict_of(decision).detail
    assert decision.step("up", "churn") == "unknown"
    assert not decision.basis.words.str.contains("=|--").any()


def test_a_new_plan_is_not_said_to_change_nothing_where_nobody_has_moved(fit):
    cheaper = {"new": [PLAN, replace(PLAN, name="cheap", fee=5)]}
    decision = decision_for(result_of(fit), cheaper, months=6)
    assert decision.change("new") == "unknown"
    assert "needs a trial" in verdict_of(decision).detail


def test_a_gain_that_leaving_eats_up_by_the_end_is_not_safe(fit):
    dear = {"dear": [replace(PLAN, fee=40)]}
    decision = decision_for(result_of(fit), dear, months=6, churn=0.05, churn_elasticity=2)
    assert decision.part("by_month", "dear").revenue_change.iloc[-1] < 0
    assert not verdict_of(decision).answer.startswith("Take")


def test_a_model_that_forecasts_badly_asks_for_a_trial(decision, monkeypatch):
    backtest = cached.tested(decision.fit).assign(coverage=0.5)
    backtest.attrs["customers"] = 100
    monkeypatch.setattr(cached, "tested", lambda result: backtest)
    assert verdict_of(decision).answer == "Take “more”, if a trial bears it out."


def test_an_unconverged_fit_advises_nothing(decision):
    verdict = verdict_of(replace(decision, fit=replace(decision.fit, converged=False)))
    assert (verdict.answer, verdict.tone) == ("Do not decide on these figures.", "bad")


def test_a_finished_projection_must_be_whole(fit, decision):
    assert verdict_of(decision_for(result_of(fit), decision.projection)) == verdict_of(decision)
    for part in decision.projection.drop("today"), decision.projection[["revenue_change"]]:
        with pytest.raises(bi.InputError, match="as project returned it"):
            decision_for(result_of(fit), part)


def test_what_a_proposal_changes():
    today = {name: replace(PLAN, name=name) for name in ("a", "b", "c", "d")}
    plans = [replace(today["a"], fee=11.5, quota=np.inf), today["b"], bi.Plan("new", 5, 1, 2)]
    proposal = bi.Proposal(plans, start="2027-04-01", moves={"c": "a"})
    assert differences.in_words(proposal, today, today, "GB") == (
        "“a”: fee 10 → 11.50, quota 450 GB → unlimited. New plan “new”: fee 5, quota 1 GB, price "
        "2/GB. Customers on “c” are moved to “a”. “d” closes, and its customers keep it. From "
        "2027-04-01."
    )


@pytest.mark.parametrize(
    ("plans", "currency"),
    [
        ("plan,fee,quota,price|p,$10,5,$0.5", "$"),
        ("plan,Fee (€),quota,price|p,10,5,0.5", "€"),
        ("plan,fee_usd,quota,price|p,10,5,0.5", "USD"),
        ("plan,fee,quota,price,currency|p,10,5,0.5,chf", "CHF"),
        ("plan,fee,quota,price|p,10,5,0.5", None),
    ],
)
def test_the_plans_name_their_currency(tmp_path, plans, currency):
    days = pd.DataFrame({"date": ["2024-03-14"], "usage": [1]})
    assert bi.read_usage(days, saved(tmp_path, plans, "plans.csv")).currency == currency


def test_money():
    written = Money("$", 0)(-1234.5678), Money("CHF", 2)(3, True), Money(None, 0)(-0.2, True)
    assert written == ("−$1,235", "+3.00\xa0CHF", "0")
