"""Who is billed for which cycles, and what becomes of the days without a row."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.usage import census
from tests.conftest import FLAT
from tests.usage.panels import BIG, PLAN, by_hand, panel, sessions


def without_some(days, share=0.1, run=1, seed=1):
    kept = np.random.default_rng(seed).random(len(days) // run + 1) > share
    return days[kept.repeat(run)[: len(days)]]


def test_a_whole_record_is_billed_as_by_hand():
    days = panel()
    usage = bi.read_usage(days, PLAN)
    bills, revenue = usage.bills(), usage.revenue()
    assert_allclose(bills.bill, by_hand(days))
    assert (bills.status == "recorded").all()
    assert (bills.bill_lower == bills.bill_upper).all()
    assert_allclose(revenue.revenue, by_hand(days).groupby("date").sum())
    assert bills.attrs["total"]["bill"] == pytest.approx(by_hand(days).sum())


def test_a_log_has_zeros_and_fees_where_it_has_no_rows():
    days = panel(idle=0.4, level=30)
    days.loc[(days.customer == "c000") & (days.date.dt.month == 3), "usage"] = 0
    days.loc[days.customer == "c001", "usage"] = 0
    listed = pd.DataFrame({"customer": days.customer.unique(), "start": "2023-05-01", "end": None})
    usage = bi.read_usage(sessions(days), PLAN, customers=listed)
    assert "log of events" in repr(usage)
    assert_allclose(usage.bills().bill, by_hand(days))
    assert set(usage.bills().query("customer == 'c001'").status) == {"no usage"}


@pytest.mark.parametrize("run", [1, 10])
def test_a_series_is_estimated_without_bias_and_its_interval_holds(run):
    errors, inside = [], []
    for seed in range(12):
        days = panel(60, seed=seed)
        total = (
            bi.read_usage(without_some(days, run=run, seed=seed), PLAN, missing="skip")
            .bills()
            .attrs["total"]
        )
        errors.append(total["bill"] / by_hand(days).sum() - 1)
        inside.append(total["bill_lower"] <= by_hand(days).sum() <= total["bill_upper"])
    assert abs(np.mean(errors)) < 0.01
    assert np.mean(inside) >= 0.75


def test_draws_are_billed_and_not_their_mean():
    """A day is 0 or 20, so the missing one is expected to leave some quota, and may well not."""
    days = panel(1, "2024-01-31").assign(usage=[0.0, 20.0] * 15 + [0.0]).drop(index=15)
    row = bi.read_usage(days, bi.Plan("p", 0, 295, 1)).bills().iloc[0]
    assert row.usage < row.quota
    assert row.bill_lower == 0 < row.bill
    assert row.bill == pytest.approx(row.bill_upper / 2, rel=0.5)


def test_a_missing_day_follows_the_others_on_its_date():
    days = panel(80, "2024-01-31").assign(usage=10.0)
    days.loc[days.date == "2024-01-15", "usage"] = 30.0
    gap = (days.customer == "c000") & (days.date == "2024-01-15")
    first = bi.read_usage(days[~gap], PLAN, readings="usage").bills().iloc[0]
    assert (first.estimated_days, first.recorded_usage) == (1, 300)
    assert first.usage == pytest.approx(330, abs=0.1)


def test_a_meter_that_catches_up_after_a_gap_does_not_fill_it_with_that_day():
    days = (
        panel(1, "2024-12-31").assign(usage=10.0).query("not '2024-03-01' <= date < '2024-10-01'")
    )
    days.loc[days.date == "2024-10-01", "usage"] = 2150.0
    with pytest.warns(bi.DataWarning):
        bills = bi.read_usage(days, PLAN, missing="skip").bills()
    assert bills.usage[3] == pytest.approx(300, rel=0.2)


def test_the_quota_left_allows_for_missing_days_but_never_makes_a_day_pass_a_cap():
    days = panel(1, "2024-01-31").assign(usage=10.0).drop(index=[4, 5, 6])
    usage = bi.read_usage(days, PLAN, missing="skip")
    assert usage.to_frame().quota_left[4] == pytest.approx(550 - 70)
    capped = bi.read_usage(days, bi.Plan("cap", 9, 290, np.inf), missing="skip")
    assert (capped.to_frame().quota_left >= 10).all()
    assert capped.bills()[["usage", "bill"]].iloc[0].tolist() == pytest.approx([290, 9])


def test_days_left_out_of_the_fit_are_still_billed():
    days = without_some(panel())
    kept, dropped = (bi.read_usage(days, PLAN, uncertain=rule) for rule in ("keep", "drop"))
    assert len(dropped) < 0.6 * len(kept)
    assert_allclose(dropped.bills().recorded_usage, kept.bills().recorded_usage)


def test_it_asks_only_if_the_file_does_not_show_and_it_matters():
    days = panel(idle=0.4, level=30)
    with pytest.raises(bi.InputError, match=r"have no row.*--missing zero.*--missing skip"):
        bi.read_usage(days[days.usage > 0], PLAN)
    assert "not recorded" in repr(bi.read_usage(without_some(days), PLAN))
    assert "not recorded" in repr(bi.read_usage(without_some(panel(idle=0), 0.005), PLAN))
    named = days[days.usage > 0].rename(columns={"date": "session_date"})
    assert "log of events" in repr(bi.read_usage(named, PLAN))
    hours = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=24 * 60, freq="h")})
    hours["usage"] = np.random.default_rng(1).gamma(2, 1, len(hours))
    assert "not recorded" in repr(bi.read_usage(hours[hours.date.dt.day % 5 > 0], PLAN))


def test_cut_cycles_are_left_out_or_completed():
    days = panel(40)
    bills = bi.read_usage(days[days.date.between("2024-01-20", "2024-05-28")], PLAN).bills()
    by_month = bills.groupby(bills.start.dt.month)
    assert by_month.status.first().tolist() == ["cut", *["recorded"] * 3, "estimated"]
    assert by_month.bill.count().tolist() == [0, 40, 40, 40, 40]
    assert by_month.bill.sum()[5] == pytest.approx(
        by_hand(days).groupby("date").sum().iloc[-1], rel=0.05
    )
    only = bi.read_usage(days[days.date < "2024-01-11"], PLAN).bills()
    assert only.usage.mean() == pytest.approx(3.1 * only.recorded_usage.mean(), rel=0.05)
    assert (only.bill_upper > only.bill_lower).mean() > 0.7


def test_rows_that_stop_are_a_leaver_unless_the_customers_table_says_otherwise():
    days = panel(4)
    days = days[(days.customer != "c000") | days.date.between("2024-02-10", "2024-03-20")]
    usage = bi.read_usage(days, PLAN)
    assert_allclose(usage.bills().bill, by_hand(days))
    assert "taken to have left" in repr(usage)
    assert "taken to have joined" in repr(usage)
    listed = pd.DataFrame({"customer": days.customer.unique(), "end": None})
    stays = bi.read_usage(days, PLAN, customers=listed).bills().query("customer == 'c000'")
    assert stays.estimated_days.tolist() == [0, 11, 30, 31]


def test_usage_that_is_kept_from_after_the_end_opens_no_billed_cycle():
    days = panel(2)
    listed = pd.DataFrame({"customer": ["c000", "c001"], "end": ["2024-02-29", None]})
    bills = bi.read_usage(days, PLAN, customers=listed).bills().query("customer == 'c000'")
    assert bills.status.tolist() == ["recorded"] * 2 + ["after the end"] * 3
    assert bills.bill.sum() == pytest.approx(by_hand(days)["c000"].iloc[:2].sum())


def test_a_line_up_replaces_plans_by_name():
    days = panel().assign(plan=lambda own: np.where(own.customer < "c010", "p", "big"))
    usage, dearer = bi.read_usage(days, [PLAN, BIG]), replace(PLAN, fee=25, quota=500)
    bills = usage.bills([dearer, replace(BIG, name="new")])
    expected = [by_hand(days[days.plan == plan.name], plan) for plan in (dearer, BIG)]
    assert_allclose(bills.bill, pd.concat(expected))
    assert "Nobody holds 'new'" in " ".join(bills.attrs["notes"])


def test_a_line_up_may_change_the_cycle():
    days = panel(end="2024-06-30")
    quarterly = replace(PLAN, months=3, fee_per="month", quota_per="month")
    totals = days.groupby(["customer", days.date.dt.quarter]).usage.sum()
    expected = 60 + 0.3 * (totals - 1650).clip(lower=0)
    assert_allclose(bi.read_usage(days, PLAN).bills([quarterly]).bill, expected)
    assert_allclose(bi.read_usage(days, quarterly).bills().bill, expected)
    assert_allclose(bi.read_usage(days, quarterly).bills([PLAN]).bill, by_hand(days))


def test_an_increment_that_the_reader_did_not_know_of_is_refused():
    rows, rounding = sessions(panel(3)), replace(PLAN, increment=5)
    with pytest.raises(bi.InputError, match="--increment 5"):
        bi.read_usage(rows, PLAN).bills([rounding])
    bills = bi.read_usage(rows, PLAN, increment=5).bills([rounding])
    assert (bills.usage + bills.rounding).sum() == pytest.approx(
        (5 * np.ceil(rows.usage / 5)).sum()
    )


def test_the_two_parts_of_a_split_share_the_ledger():
    usage = FLAT.simulate(PLAN, 4, 3, seed=1)
    parts = pd.concat([part.bills() for part in usage.split()]).sort_values(["customer", "cycle"])
    pd.testing.assert_frame_equal(parts.reset_index(drop=True), usage.bills())


@pytest.mark.parametrize("kind", ["series", "log"])
def test_partitions_have_the_same_bills(kind, monkeypatch):
    monkeypatch.setattr(census, "PART_ROWS", 3000)
    days = panel(90).query("date > '2024-01-05'")
    listed = pd.DataFrame({"customer": [f"c{n:03}" for n in range(100)], "start": None})
    rows = without_some(days, run=3) if kind == "series" else sessions(days)
    whole = bi.read_usage(rows, PLAN, customers=listed)
    parts = bi.read_usage(dd.from_pandas(rows, npartitions=3), PLAN, customers=listed)
    assert len(parts._states._numbers) > 3
    assert whole.bills().customer.nunique() == 100
    for line_up in (None, [replace(PLAN, rollover=True)]):
        pd.testing.assert_frame_equal(parts.bills(line_up), whole.bills(line_up))
        pd.testing.assert_frame_equal(parts.revenue(line_up), whole.revenue(line_up))
    assert parts.notes[-2:] == whole.notes[-2:]


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (days := panel()).to_csv("usage.csv", index=False)
    for name, fee in (("plans", 20), ("cut", 19)):
        (tmp_path / f"{name}.csv").write_text(f"plan,fee,quota,price\np,{fee},550,0.3\n")
    (tmp_path / "prices.csv").write_text("date,fee\n2024-01-01,17\n2024-04-01,20\n")
    command = "bills usage.csv --plans plans.csv --prices prices.csv --line-up cut.csv --out out"
    assert main(command.split()) == 0
    assert "-100.00 on the revenue as listed today" in capsys.readouterr().out
    assert_allclose(pd.read_csv("out/bills.csv").bill, by_hand(days) - 1)
    assert pd.read_csv("out/revenue.csv").cycles.tolist() == [20] * 5


def test_megaline(public):
    folder = public / "megaline"
    tables = folder / "sessions.csv", folder / "plans.csv"
    usage = bi.read_usage(*tables, customers=folder / "customers.csv", outside="drop")
    bills = usage.bills()
    assert len(bills) == bills.bill.count() == 3313
    assert bills.groupby("plan").bill.sum().round(2).tolist() == [99_219.91, 76_484.02]
    surf = replace(usage.plans[0], fee=25, quota=20_480)
    assert usage.bills([surf]).bill.sum().round(2) == 154_409.33
    row = bi.Model().fit(usage, "map").compare_plans(usage.plans).iloc[0]
    assert round(row.paid * row.cycles, 2) == 175_703.93
