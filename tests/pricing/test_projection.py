"""Projections, against accounting identities, closed forms and a simulated market's truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.inference import choices
from bayes_irl.policy.interface import Reach
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.pricing.projection.sums import BRIDGE
from benchmarks import year_ahead
from tests.panels import FLAT, households

OTHER = bi.Plan("other", 5, 0, 0.2)


@pytest.fixture(scope="module")
def operator(restless):
    _, proposals, fit = restless
    small, large, huge = fit.usage.plans
    proposals = {
        "same": [huge, small, large],
        "middle": proposals["add a middle plan"],
        "dearer": [replace(small, fee=24, price=0.3), large, huge],
        "merged": bi.Proposal([large, huge], start="2025-04-01", moves={"small": "large"}),
    }
    return fit, proposals, fit.project(proposals, unit_cost=0.01)


def test_todays_line_up_against_itself_is_exactly_zero(operator):
    *_, table = operator
    assert not table.loc["same"].filter(like="_change").any()
    assert not table.attrs["by_customer"].loc["same"].filter(like="_change").any(axis=None)
    assert not table.attrs["bridge"].loc["same", list(BRIDGE)].any()
    assert table.loc["same", "probability_of_loss"] == 0


def test_the_parts_add_up(operator):
    *_, table = operator
    parts, figures = table.attrs, ["revenue", "usage", "left"]
    for name in ("by_month", "by_plan", "by_month_and_plan"):
        sums = parts[name].groupby("proposal", sort=False)[figures].sum()
        assert_allclose(sums, table[figures])
    assert_allclose(parts["bridge"][list(BRIDGE)].sum(axis=1), table.revenue_change[1:], atol=1e-6)
    assert_allclose(table.margin, table.revenue - 0.01 * table.usage)
    assert_allclose(table.customers + table.left, parts["customers"])
    assert_allclose(parts["by_customer"].groupby("proposal", sort=False).left.sum(), table.left)
    assert_allclose(
        parts["moves"].groupby("proposal", sort=False).customers.sum(), table.moved, atol=0.05
    )
    assert (table.revenue_lower < table.revenue).all()
    assert (table.revenue < table.revenue_upper).all()


def test_each_step_of_the_bridge_has_its_cause(operator):
    bridge = operator[2].attrs["bridge"]
    assert not bridge.loc["middle", ["rerating", "usage_response"]].any()
    assert bridge.loc["dearer", "rerating"] > -bridge.loc["dearer", "usage_response"] > 0
    assert operator[2].attrs["by_plan"].loc[("middle", "middle"), "customers"] > 1


def test_a_proposal_changes_nothing_before_its_start_and_then_moves_the_holders(operator):
    parts = operator[2].attrs
    assert not parts["by_month"].loc["merged"][:3].filter(like="_change").any(axis=None)
    holders = parts["by_month_and_plan"].loc["merged"].xs("small", level="plan").customers
    assert (holders[:3] > 5).all()
    assert not holders[3:].any()


def test_nobody_joins_a_closed_plan_and_the_barred_stay(operator):
    fit, proposals, _ = operator
    closed = fit.project(
        {"middle": proposals["middle"]}, 3, today=["small", "huge"], barred=["small"]
    )
    moves = closed.attrs["moves"].reset_index()
    assert "large" not in set(moves.query("proposal == 'today'")["to"])
    assert not closed.attrs["by_customer"].query("plan == 'small'").moved.any()
    assert closed.moved["middle"] > 0
    assert not fit.project({"middle": proposals["middle"]}, 3, barred=True).moved.any()


def test_without_an_effect_of_the_bill_no_line_up_changes_who_leaves(operator):
    fit, proposals, _ = operator
    table = fit.project(proposals, months=4, churn_elasticity=0)
    assert_allclose(table.left, table.left["today"])
    assert_allclose(table.attrs["bridge"].churn, 0, atol=1e-9)


def test_a_table_with_parts_can_be_printed_and_joined(operator):
    *_, table = operator
    with pd.option_context("display.max_columns", 4):
        assert "..." in repr(table)
    assert len(pd.concat([table, table.head(1)])) == len(table) + 1


@pytest.mark.pymc
def test_moves_and_leaving_are_saved_with_the_fit(operator, tmp_path, monkeypatch):
    fit = operator[0]
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delattr(choices, "_fit")
    loaded = bi.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.choices().summary(), fit.choices().summary())
    assert loaded.choices().idata["posterior"]["churn"].shape == (4, 100)
    assert "sensitivity" in loaded.idata["posterior"]
    assert f"{loaded.choices().leavers} leavers" in repr(loaded.choices())


def test_partitions_give_the_same_answer(operator, tmp_path):
    fit, proposals, table = operator
    tables = year_ahead.operator_of("restless", seed=4, customers=60)[0].tables()
    tables["usage"].to_parquet(tmp_path / "usage.parquet")
    usage = year_ahead.usage_of(tables | {"usage": tmp_path / "usage.parquet"}, scheduler="local")
    found = fit.project({"dearer": proposals["dearer"]}, usage=usage)
    assert found.attrs["customers"] == table.attrs["customers"]
    assert_allclose(found.revenue, table.revenue[found.index], rtol=0.01)
    assert_allclose(found.revenue_change, table.revenue_change[found.index], rtol=0.05)


def test_days_far_from_the_quota_need_no_simulation(operator, monkeypatch):
    fit = operator[0]
    some = fit.usage.customers.index[:20]
    quick = fit.forecast("small", customers=some)

    def always(self, draws):
        return Reach(np.zeros(draws.shape[:-1]), np.ones(draws.shape[:-1], bool))

    monkeypatch.setattr(RealFamily, "reach", always)
    plain = fit.forecast("small", customers=some)
    assert_allclose(quick[["usage", "bill"]], plain[["usage", "bill"]], rtol=0.003)


def unlimited_offer(operator, **assumed):
    """To the customer who most surely holds back, on a plan that makes them."""
    fit, _, table = operator
    keen = fit.customers().reacts[table.attrs["by_customer"].loc["today"].index].idxmax()
    terms = {"fee": (20, 600), "quota": np.inf, "price": 0, "current": bi.Plan("t", 20, 100, 0.5)}
    return fit.design_offers(**terms, unit_cost=0, customers=keen, **assumed).summary["mean"]


def test_an_offer_is_taken_as_slowly_as_customers_look(operator):
    at_once, slowly = (unlimited_offer(operator, looking=p, churn=0) for p in (1, 0.1))
    assert at_once["take_up"] > 0
    assert_allclose(slowly, at_once * np.mean(1 - 0.9 ** np.arange(1, 13)))


def test_takers_who_stay_longer_add_to_the_margin(operator):
    without, with_it = (unlimited_offer(operator, churn=0.05, churn_elasticity=e) for e in (0, 3))
    assert with_it["margin"] > without["margin"] > 0


def test_with_no_moves_or_leavers_a_fee_is_paid_twelve_times_by_all(utility):
    table = utility.project({"up": [replace(FLAT, fee=11)]})
    assert_allclose(table.loc["up"].filter(like="revenue_change"), 12 * 12)
    assert table.loc["up", "break_even_churn"] == pytest.approx(144 / table.revenue["up"])
    assert table.revenue["today"] == pytest.approx(144 * 10 + 0.2 * table.usage["today"])
    assert table.attrs["by_month"].loc["up"].index[0] == pd.Period("2024-07")
    assert set(table.attrs["basis"].status) == {"unknown"}
    assert any("season is unknown" in note for note in table.attrs["notes"])
    total = utility.forecast(cycles=12).attrs["total"]
    assert table.revenue["today"] == pytest.approx(total["bill"], rel=0.03)


def test_what_is_unknown_widens_the_intervals_and_not_the_figures(utility):
    table = utility.project({"price": [replace(FLAT, price=0.3)], "new": [FLAT, OTHER]})
    rerated = 0.1 * table.usage["today"]
    assert table.revenue_change["price"] == pytest.approx(rerated)
    assert table.usage_change["price"] == 0 > table.usage_change_lower["price"]
    assert (
        table.revenue_change["new"] == table.moved["new"] == 0 > table.revenue_change_lower["new"]
    )


def test_an_assumed_elasticity_moves_usage_by_that_much(utility):
    table = utility.project({"up": [replace(FLAT, price=0.21)]}, 3, elasticity=-0.3)
    assert table.usage_change["up"] / table.usage["today"] == pytest.approx(
        1.05**-0.3 - 1, rel=0.05
    )
    assert table.usage["today"] == pytest.approx(utility.project(months=3).usage["today"], rel=0.01)
    assert table.attrs["basis"].status["response"] == "assumed"


def test_stated_churn_has_its_closed_form(utility):
    doubled = {"doubled": [replace(FLAT, fee=20, price=0.4)]}
    table = utility.project(doubled, churn=0.02, churn_elasticity=0)
    # The record shows nobody leaving as it ends, so that step is still to come.
    assert_allclose(table.left, 12 * (1 - 0.98**13), rtol=0.01)
    assert any("2.00% a month" in note for note in table.attrs["notes"])
    table = utility.project(doubled, churn=0.001, churn_elasticity=1)
    assert table.left["doubled"] / table.left["today"] == pytest.approx(25 / 13, rel=0.04)
    assert table.attrs["bridge"].churn["doubled"] < 0


def test_stated_looking_has_its_closed_form(utility):
    table = utility.project({"free": [FLAT, bi.Plan("free", 0, np.inf, 0)]}, looking=0.1)
    assert table.moved["free"] == pytest.approx(12 * (1 - 0.9**11), rel=0.05)


def test_newcomers_are_like_todays_customers(utility):
    alone, with_them = (utility.project(months=3, newcomers=count) for count in (0, 6))
    assert with_them.customers["today"] == pytest.approx(12 + 18)
    ratio = with_them.attrs["by_month"].revenue / alone.attrs["by_month"].revenue
    assert_allclose(ratio, [1.5, 2.0, 2.5])


def test_known_ends_other_cycle_days_and_quarters_are_followed():
    quarterly, days = bi.Plan("quarterly", 90, np.inf, 0, months=3), households(4)
    listed = pd.DataFrame({
        "customer": ["c00", "c01", "c02", "c03"], "plan": ["all", "all", "all", "quarterly"],
        "cycle_day": [1, 15, 1, 1], "end": [None, None, "2024-09-10", None],
    })  # fmt: skip
    usage = bi.read_usage(days, [bi.Plan("all", 20, np.inf, 0), quarterly], customers=listed)
    table = bi.fit(usage, "map").project()
    assert table.revenue["today"] == pytest.approx(20 * (12 + 12 + 3) + 90 * 4)
    by_month = table.attrs["by_month"].loc["today"]
    assert by_month.left.tolist() == [0, 0, 1, *[0] * 9]
    assert by_month.customers.tolist() == [4, 4, *[3] * 10]


def test_the_papers_model_projects_a_record_without_dates(pooled):
    fit = bi.Model().fit(
        bi.read_usage(pooled.usage.to_frame().drop(columns="date"), pooled.usage.plans),
        "laplace",
        seed=1,
    )
    table = fit.project(months=2)
    assert table.attrs["by_month"].loc["today"].index.tolist() == [1, 2]
    paid = fit.usage.bills().groupby("customer").bill.mean().sum()
    assert table.revenue["today"] == pytest.approx(2 * paid, rel=0.05)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"proposals": {"Today": [FLAT]}}, "other than 'today'"),
        ({"proposals": {"a": [FLAT, FLAT]}}, "Proposal 'a': Two plans"),
        ({"proposals": {"a": bi.Proposal([OTHER], moves={"x": "other"})}}, "no such plan today"),
        ({"proposals": {"a": bi.Proposal([FLAT], start="2030-01-01")}}, "after the last month"),
        ({"proposals": {"a": [replace(FLAT, months=2)]}}, "length of a cycle"),
        ({"proposals": {"a": [replace(FLAT, quota=9, price=0, throttled=True)]}}, "throttling"),
        ({"months": 61}, "at most 60"),
        ({"churn": 15}, "as 0.015"),
        ({"barred": ["nobody"]}, "no plan or customer 'nobody'"),
        ({"today": ["nothing"]}, "no plan 'nothing'"),
        ({"columns": {"heat": 3}}, "No term of this model reads"),
    ],
)
def test_a_slip_is_refused_with_its_cause(utility, asked, message):
    with pytest.raises(bi.InputError, match=message):
        utility.project(**asked)


def test_a_backtest_sets_the_ledger_beside_a_projection_that_has_not_seen_it(operator):
    fit = operator[0]
    table, bills = fit.backtest(months=6), fit.usage.bills()
    ends = year_ahead.operator_of("restless", 4, 60)[0].tables()["customers"].set_index("customer")
    there = ends[(ends.start < "2024-07") & ~(ends.end < "2024-07")]
    bills = bills[bills.customer.isin(there.index)]
    has_moved = bills.plan != bills.groupby("customer").plan.shift()
    late = bills.start >= "2024-07"
    assert table.attrs["customers"] == len(there)
    assert table.actual["revenue"] == pytest.approx(bills.bill[late].sum())
    assert table.actual[["moved", "left"]].tolist() == [has_moved[late].sum(), there.end.count()]
    assert table.inside["revenue"]


def test_the_command_writes_every_table_and_names_a_bad_row(utility, tmp_path, capsys):
    utility.save(tmp_path / "fit.nc")
    path, out = tmp_path / "proposals.csv", tmp_path / "out"
    command = ["project", str(tmp_path / "fit.nc"), "--proposals", str(path), "--out", str(out)]
    path.write_text("proposal,plan,fee,quota,price\n=up,flat,11,0,0.2\n")
    assert (
        main([*command, "--months", "2", "--barred", "--unit-cost", "0.1", "--backtest", "2"]) == 0
    )
    assert "+24 (+24 to +24)" in capsys.readouterr().out
    assert pd.read_csv(out / "projection.csv").proposal.tolist() == ["today", "'=up"]
    assert pd.read_csv(out / "projection_by_month.csv").month[:2].tolist() == ["2024-07", "2024-08"]
    assert len(list(out.glob("projection*.csv"))) == 10
    path.write_text("proposal,plan,fee,quota,price\nup,flat,11,0,0.2\ndown,flat,less,0,0.2\n")
    assert main(command) == 2
    assert "proposals.csv, line 3" in capsys.readouterr().err


@pytest.mark.slow
def test_a_markets_year_is_projected_better_than_by_rerating():
    market, proposals = year_ahead.operator_of("restless", seed=6, customers=500)
    fit = bi.fit(year_ahead.usage_of(market.tables()), seed=1)
    errors = year_ahead.errors(fit.project(proposals), market.truth())
    assert errors["change"] < errors["nobody moves"] / 3
    assert errors["covered"] >= 0.8
    assert errors["revenue"] < 0.04
