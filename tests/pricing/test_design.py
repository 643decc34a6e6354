"""Solving and searching, against closed forms, plain searches and the projection itself."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.projection import asked_of
from bayes_irl.cli import main
from bayes_irl.pricing import search
from bayes_irl.pricing.design.levers import Scaling
from bayes_irl.pricing.design.space import Space
from bayes_irl.pricing.projection.sketch import Change, Sketch
from bayes_irl.pricing.search import Range, Score, Stride
from tests.panels import FLAT, households

TIERS = bi.Plan("flat", 10, 0, 0.1, tiers=[(200, 0.2), (350, 0.4)])
SHORT = {"months": 2, "progress": False}
LEAVING = {"churn": 0.05, "churn_elasticity": 4.0, "months": 8, "progress": False}


def test_the_search_finds_a_peak_and_the_point_on_a_limit():
    ranges = [Range(0, 4), Range(7, 7), Range(0, 10)]

    def best(score):
        start = search.best_of(score, search.scan(ranges, 8))
        return search.climb(score, ranges, start, Stride(20, 0.25))

    def value(point):
        return -((point[0] - 3) ** 2) - (point[2] - 5) ** 2

    assert_allclose(best(lambda p: Score(value(p))), [3, 7, 5], atol=0.02)
    assert_allclose(best(lambda p: Score(value(p), [p[0] + p[2] - 6])), [2, 7, 4], atol=0.05)


def test_scaling_every_charge_scales_every_bill():
    plan = replace(TIERS, quota=50, minimum=15, packs=[(100, 9)])
    plan = replace(plan, seasons=[bi.Season("Jun-Aug", price=0.15, fee=12, tiers=[(300, 0.5)])])
    (scaled,) = Scaling.of(bi.Proposal([plan]), "flat").at(1.3).plans
    usage = np.linspace(0, 600, 13)
    forms = [(replace(own, seasons=()), own.in_season(own.seasons[0])) for own in (plan, scaled)]
    for old, new in zip(*forms, strict=True):
        assert_allclose(new.bill(usage, packs=[100]), 1.3 * old.bill(usage, packs=[100]))


def test_only_the_named_terms_are_scaled():
    other = bi.Plan("a: b", 20, 100, 0.3, tiers=[(150, 0.6)])
    scaling = Scaling.of(bi.Proposal([TIERS, other]), ["flat:tier 3", "a: b:quota", "Fees"])
    assert scaling.at(2.0).plans == (
        replace(TIERS, fee=20, tiers=[(200, 0.2), (350, 0.8)]),
        replace(other, fee=40, quota=200, tiers=[(250, 0.6)]),
    )


def test_with_no_response_the_factor_follows_from_the_shares_of_revenue(utility):
    today = utility.project(**SHORT).loc["today"]
    fees = 12 * 2 * FLAT.fee
    for vary, base in (("fee", fees), ("price", today.revenue - fees)):
        solved = utility.solve(vary=vary, revenue_change=0.05, **SHORT)
        assert solved.factor == pytest.approx(1 + 0.05 * today.revenue / base, rel=1e-4)
    assert utility.solve(**SHORT)[:] == (FLAT,)


def test_tiers_are_made_neutral_and_serve_as_a_line_up(utility, tmp_path):
    solved = utility.solve([TIERS], elasticity=-0.3, **SHORT)
    (plan,) = solved
    assert_allclose(
        [plan.price, *dict(plan.tiers).values()], solved.factor * np.array([1, 2, 4]) / 10
    )
    solved.to_csv(tmp_path / "solved.csv")
    for given in (solved, {"listed": list(solved)}, tmp_path / "solved.csv"):
        table = utility.project(given, elasticity=-0.3, **SHORT)
        assert abs(table.revenue_change.iloc[1]) < 1e-4 * table.revenue["today"]
    assert 0.3 < solved.probability_of_shortfall < 0.7
    changes = solved.by_customer.sort_values("bill").bill_change
    assert changes.iloc[0] < 0 < changes.iloc[-1]
    assert utility.usage.bills(solved).bill.equals(utility.usage.bills([plan]).bill)


def test_a_response_that_is_left_out_makes_a_shortfall_likely(utility):
    assert utility.solve(revenue_change=0.2, **SHORT).probability_of_shortfall > 0.8


def test_a_target_out_of_reach_says_how_near_one_can_get(utility):
    with pytest.raises(bi.InputError, match="nearest") as raised:
        utility.solve(vary="fee", revenue_change=0.9, **LEAVING)
    nearest, factor = map(
        float, re.search(r"is (\S+)%, .* of ([\d.]+)\.", str(raised.value)).groups()
    )
    around = {str(k): [replace(FLAT, fee=10 * factor * k)] for k in (0.85, 1, 1.15)}
    table = utility.project(around, **LEAVING)
    changes = 100 * table.revenue_change / table.revenue["today"]
    assert changes.idxmax() == "1"
    assert changes["1"] == pytest.approx(nearest, abs=0.02)
    just_under = utility.solve(vary="fee", revenue_change=(nearest - 0.05) / 100, **LEAVING)
    assert 1 < just_under.factor < factor


def test_a_line_up_that_nobody_would_hold_is_not_called_neutral(utility):
    new = replace(TIERS, name="tiers")
    with pytest.raises(bi.InputError, match="keep their plan's name"):
        utility.solve([new], **SHORT)
    with pytest.raises(bi.InputError, match="keep their plan's name"):
        utility.best_line_up(line_up=[new], within=0.1, barred=True, extrapolate=True, **SHORT)
    moved = utility.solve(bi.Proposal([new], moves={"flat": "tiers"}), **SHORT)
    assert moved.moves == {"flat": "tiers"}
    assert moved.factor == utility.solve([TIERS], **SHORT).factor


def test_a_sketch_with_all_the_draws_is_the_projection(restless):
    _, proposals, fit = restless
    proposal = bi.Proposal(proposals["add a middle plan"])
    asked = asked_of(result_of(fit), months=3, unit_cost=0.01).about({"p": proposal})
    sketched = Sketch.of(asked, is_open=False).change("p", proposal)
    whole = Change.projected(asked.project(False), "p")
    assert_allclose(sketched[:3], whole[:3], atol=1e-9)
    assert_allclose(np.sort(sketched.bill_changes), np.sort(whole.bill_changes), atol=1e-9)


def test_a_rough_sketch_is_corrected_by_the_projection(utility, monkeypatch):
    exact = utility.solve([TIERS], **SHORT).factor
    monkeypatch.setattr("bayes_irl.pricing.projection.sketch._CYCLES", 6 * 2 * 8)
    assert utility.solve([TIERS], **SHORT).factor == pytest.approx(exact, rel=3e-4)


def test_a_target_is_met_for_other_customers_who_pay_far_more_in_a_tier(utility):
    days = households(6, seed=5)
    larger = bi.read_usage(days.assign(customer="n" + days.customer, usage=3 * days.usage), FLAT)
    table = utility.solve([TIERS], "tier 3", usage=larger, **SHORT).projection
    assert table.attrs["customers"] == 6
    assert abs(table.revenue_change["solved"]) < 1e-4 * table.revenue["today"]


@pytest.fixture(scope="module")
def best(utility):
    return utility.best_line_up({"flat": {"fee": (5, 80)}}, extrapolate=True, **LEAVING)


def test_the_winner_matches_a_plain_grid_and_is_valued_afresh(utility, best):
    grid = {str(fee): [replace(FLAT, fee=fee)] for fee in range(5, 80, 4)}
    table = utility.project({"best": best, **grid}, **LEAVING)
    assert 10 < best[0].fee < 70
    assert best[0].fee * 2 % 1 == 0
    assert table.margin_change["best"] > 0.99 * table.margin_change.max()
    assert table.margin_change["best"] == best.projection.margin_change["best"]
    assert "customers leave" in best.notes[0]


def test_the_trade_off_gives_up_margin_for_lower_bills(best):
    table = best.trade_off
    assert [*table.index] == [*best.alternatives, "best"]
    assert table.bill_change.is_monotonic_increasing
    assert table.margin_change.is_monotonic_increasing
    assert_allclose(table.bill_change, table["flat:fee"] - FLAT.fee, atol=1e-9)
    assert len(bi.plots.trade_off(best).texts) == len(table)


@pytest.mark.parametrize(
    ("limits", "fee"),
    [({"max_bill_rise": 3.2}, 13.2), ({"max_bill_rise": "5%", "share_above": 0.25}, None)],
)
def test_a_fee_rises_as_far_as_the_limit_on_bills(utility, limits, fee):
    found = utility.best_line_up({"flat": {"fee": (8, 20)}}, **limits, **SHORT)
    bills = np.sort(found.by_customer.eval("bill - bill_change"))
    most = fee or FLAT.fee + 0.05 * bills[3]
    assert most - 0.15 < found[0].fee <= most


def test_limits_on_churn_and_usage_bind(utility):
    ranges = {"flat": {"fee": (5, 20)}}
    found = utility.best_line_up(ranges, max_extra_churn=0.03, **LEAVING)
    assert 0.025 < found.projection.left_change["best"] / 12 <= 0.03
    ranges = {"flat": {"price": (0.15, 0.4)}}
    options = {"elasticity": -0.3, "max_usage_change": -0.1, **LEAVING, "churn_elasticity": 15}
    table = utility.best_line_up(ranges, **options | {"months": 4}).projection
    assert -0.12 < table.usage_change["best"] / table.usage["today"] <= -0.1


def test_a_limit_on_churn_allows_for_an_effect_of_the_bill_that_is_unknown(utility):
    options = {"max_extra_churn": 0.02, "churn": 0.05, "months": 6, "progress": False}
    found = utility.best_line_up({"flat": {"fee": (5, 20)}}, **options)
    assert found.projection.left_change["best"] == 0
    table = utility.project(found, months=6, churn=0.05, churn_elasticity=(0, 1.5))
    assert 0.015 < table.left_change["proposal"] / 12 <= 0.02


def test_limits_that_cannot_be_kept_are_refused(utility):
    with pytest.raises(bi.InputError, match=r"100\.0% of customers' bills rise by over 1"):
        utility.best_line_up({"flat": {"fee": (12, 20)}}, max_bill_rise=1, **SHORT)


def test_the_search_keeps_near_the_record_and_says_what_set_the_terms(utility):
    found = utility.best_line_up({"flat": {"fee": (1, 100)}}, **SHORT)
    assert found[0].fee == 2 * FLAT.fee
    for words in ("holds the charges down", "narrowed", "at an end"):
        assert words in " ".join(found.notes)


def test_printable_values_are_short_near_and_within_their_range():
    rng = np.random.default_rng(0)
    for size, share in itertools.product(10 ** rng.uniform(-4, 5, 20), rng.random(5)):
        ranges = {"flat": {"fee": (size, 2 * size)}}
        space = Space.of(bi.Proposal([replace(FLAT, fee=size)]), ranges, None)
        (value,) = space.rounded((size * (1 + share),))
        assert value in (size, 2 * size) or value == float(f"{value:.3g}")
        assert size <= value <= 2 * size
        assert value == pytest.approx(size * (1 + share), rel=0.0125)


@pytest.mark.slow
def test_a_new_plan_is_added_and_idle_terms_stay(restless):
    fit = restless[2]
    ranges = {"new": {"fee": (20, 45), "quota": 700, "price": 0.15}, "spare": {"price": (0.1, 0.2)}}
    line_up = [*fit.usage.plans, bi.Plan("spare", 90, 10**6, 0.13)]
    found = fit.best_line_up(ranges, line_up=line_up, months=4, progress=False)
    assert found[:4] == tuple(line_up)
    assert (found[4].name, found[4].quota) == ("new", 700)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("solve", {"vary": "colour"}, "cannot be varied"),
        ("solve", {"vary": "tier 2"}, "no 'tier 2'"),
        ("solve", {"vary": []}, "Give a term"),
        ("solve", {"revenue_change": 5}, "as a share"),
        ("solve", {"line_up": {"a": [FLAT], "b": [TIERS]}}, "one line-up"),
        ("solve", {"month": 3}, "option of a projection"),
        ("best_line_up", {}, "nothing to search"),
        ("best_line_up", {"ranges": {"fee": (1, 2)}}, "by plan and term"),
        ("best_line_up", {"ranges": {"falt": {"fee": (1, 2)}}}, "no plan 'falt'"),
        ("best_line_up", {"ranges": {"flat": {"tier 2": (1, 2)}}}, "no tier 2"),
        ("best_line_up", {"ranges": {"flat": {"fee": (30, 40)}}}, "extrapolate"),
        ("best_line_up", {"within": 20}, "between 0 and 1"),
        ("best_line_up", {"within": 0.1, "max_usage_change": -0.05}, "elasticity="),
        ("best_line_up", {"within": 0.1, "max_extra_churn": 0.01}, "churn="),
        ("best_line_up", {"within": 0.1, "share_above": 0.1}, "max_bill_rise"),
    ],
)
def test_slips_are_refused(utility, method, arguments, message):
    with pytest.raises(bi.InputError, match=message):
        getattr(utility, method)(**arguments, **SHORT)


def test_the_commands(utility, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    utility.save("fit.nc")
    (tmp_path / "tiers.csv").write_text("plan,fee,quota,price,tiers\nflat,10,0,0.1,200: 0.2\n")
    common = ["fit.nc", "--months", "2", "--elasticity", "-0.3", "--out", "."]
    assert main(["solve", *common, "--line-up", "tiers.csv", "--revenue-change", "-5%"]) == 0
    table = pd.read_csv("solved_projection.csv")
    assert table.revenue[1] / table.revenue[0] == pytest.approx(0.95, abs=1e-4)
    assert main(["solve", *common, "--line-up", "solved.csv"]) == 2
    assert "one of the inputs" in capsys.readouterr().err
    limit = ["--max-bill-rise", "2"]
    assert main(["best-line-up", *common, "--range", "flat:fee=8:15", *limit]) == 0
    assert pd.read_csv("best.csv").fee[0] == 12
    assert (tmp_path / "trade_off.png").stat().st_size
