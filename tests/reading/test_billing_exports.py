"""Exports from billing systems: fees and reversals, corrections, long rows, durations and ids."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.usage import census
from tests.conftest import FLAT, PLAN
from tests.reading.files import UNLIMITED, by_customer, daily, saved

CLOUD = (
    "lineItem/UsageAccountId,bill/BillingPeriodStartDate,bill/BillingPeriodEndDate,"
    "lineItem/LineItemType,lineItem/UsageStartDate,lineItem/UsageEndDate,lineItem/UsageAmount,"
    "pricing/unit"
)


def cloud_bill(*rows):
    lines = (
        f"1111,2024-03-01T00:00:00Z,2024-04-01T00:00:00Z,{kind},2024-{start}T00:00:00Z,"
        f"2024-{end}T00:00:00Z,{amount},Hrs"
        for kind, start, end, amount in rows
    )
    return "|".join([CLOUD, *lines])


USED = [("Usage", "03-01", "03-02", 4), ("DiscountedUsage", "03-02", "03-03", 9)]


@pytest.mark.parametrize(
    "kind",
    ["SavingsPlanNegation", "RIFee", "Tax", "Credit", "Refund of usage", "Purchase", "storno"],
)
def test_rows_of_money_are_asked_about(read, kind):
    text = cloud_bill(*USED, (kind, "03-01", "03-02", 20))
    with pytest.raises(bi.InputError, match=r"line 4: .*LineItemType.*=Usage"):
        read(text)
    usage = read(text, where={"lineItem/LineItemType": ["Usage", "DiscountedUsage"]})
    assert (daily(usage), usage.unit) == ({"03-01": 4, "03-02": 9}, "hours")
    assert daily(read(text, where={"lineItem/LineItemType": "*"}))["03-01"] == 24


def test_rows_of_money_without_an_amount_need_no_question(read):
    assert daily(read(cloud_bill(*USED, ("Tax", "03-01", "03-02", 0)))) == {"03-01": 4, "03-02": 9}


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [("payment_type", "credit", "debit"), ("category", "coffee", "tea"), ("city", "Fee", "Ulm")],
)
def test_other_words_are_not_money(read, header, one, other):
    text = f"customer,date,usage,{header}|a,2024-03-14,1,{one}|a,2024-03-15,2,{other}"
    assert by_customer(read(text)) == {"a": [1, 2]}


def test_a_reversal_shows_by_its_cost_in_any_language(read):
    text = "date,usage,cost,laji|2024-03-14,20,2.5,k|2024-03-14,20,-2.5,h|2024-03-15,3,-1,k"
    with pytest.raises(bi.InputError, match=r"line 3: '-2.5' in column 'cost' is the opposite"):
        read(text)
    assert by_customer(read(text, where={"laji": "k"})) == {"customer": [20, 3]}


def test_a_row_for_the_month_does_not_land_on_its_first_day(read):
    text = cloud_bill(*USED, ("Usage", "03-01", "04-01", 62))
    with pytest.raises(bi.InputError, match=r"line 4.*31 days.*--readings spread.*--where"):
        read(text)
    with pytest.warns(bi.DataWarning, match="not daily values"):
        days = daily(read(text, readings="spread"))
    assert [*days.values()] == [6, 11, *[2] * 29]


def test_the_charge_period_is_the_rows_own(read):
    text = (
        "BillingPeriodEnd,BillingPeriodStart,ChargePeriodEnd,ChargePeriodStart,ConsumedQuantity,"
        "PricingQuantity,PricingUnit,ConsumedUnit|"
        "2024-04-01,2024-03-01,2024-03-15,2024-03-14,1500,1.5,GB,MB|"
        "2024-04-01,2024-03-01,2024-03-16,2024-03-15,500,0.5,GB,MB"
    )
    usage = read(text)
    assert (daily(usage), usage.unit) == ({"03-14": 1500, "03-15": 500}, "MB")
    assert "until = 'ChargePeriodEnd'" in repr(usage)


def test_two_dates_of_a_row_are_asked_about(read):
    with pytest.raises(bi.InputError, match="2 columns that could be the date"):
        read("call_date,event_date,usage|2024-03-14,2024-03-20,5")


LONG = [
    ("2024-03-28 08:00", "2024-03-28 10:00", 7200, 1000),
    ("2024-03-29 23:00", "2024-03-30 01:00", 7200, 2000),
    ("2024-03-30 12:00", "2024-04-02 12:00", 259200, 6000),
    ("2024-04-03 08:00", "NULL", 600, 500),
]


@pytest.mark.parametrize("left_out", ["acctstoptime", "acctsessiontime"])
def test_a_long_session_is_shared_by_its_hours(left_out):
    frame = pd.DataFrame(
        LONG, columns=["acctstarttime", "acctstoptime", "acctsessiontime", "usage"]
    )
    usage = bi.read_usage(frame.drop(columns=left_out), UNLIMITED)
    assert [*daily(usage).values()] == [1000, 2000, 1000, 2000, 2000, 1000, 500]
    assert usage.account["rows_spread"] == 1
    on_one_day = bi.read_usage(frame, UNLIMITED, readings="daily")
    assert daily(on_one_day)["03-30"] == 6000


@pytest.mark.parametrize(("first_end", "last_end"), [("03-02", "03-04"), ("03-03", "03-05")])
def test_periods_are_spread_whether_or_not_their_last_day_counts(read, first_end, last_end):
    text = f"start,end,usage|2024-03-01,2024-{first_end},4|2024-03-03,2024-{last_end},6"
    with pytest.warns(bi.DataWarning, match="not daily values"):
        assert [*daily(read(text, readings="spread")).values()] == [2, 2, 3, 3]


def test_a_session_that_outlasts_the_export_does_not_make_the_others_idle():
    starts = pd.date_range("2024-03-01 09:00", "2024-03-31 09:00").repeat(20)
    frame = pd.DataFrame({"customer": np.arange(620) % 20, "start": starts, "usage": 30.0})
    frame["end"] = frame.start + pd.Timedelta(hours=1)
    frame.loc[619, "end"] = pd.Timestamp("2024-04-25 09:00")
    usage = bi.read_usage(frame, UNLIMITED, missing="zero")
    assert usage.to_frame().date.max() == pd.Timestamp("2024-03-31")
    assert usage.account["shares_beyond"] == 25


@pytest.mark.parametrize(
    ("rows", "days"),
    [
        ("14,10|15,12|15,-12|15,9|16,8|16,-3", [10, 9, 5]),
        ("14,10|15,12|15,-12|15,12", [10, 12]),  # billed again as it was
        ("14,12|15,30|16,4|16,-12", [0, 30, 4]),  # a late reversal finds its row
        ("14,20|15,3|16,-5", [15, 3, 0]),
        ("14,4|15,3|16,-5", [2, 0, 0]),
    ],
)
def test_negative_rows_are_netted(read, rows, days):
    text = "|".join(["date,usage", *(f"2024-03-{row}" for row in rows.split("|"))])
    with pytest.raises(bi.InputError, match="--negative net"):
        read(text)
    assert [*daily(read(text, negative="net")).values()] == days


def test_a_correction_shares_its_rows_id_and_a_doubled_export_is_still_seen(read):
    rows = "e1,2024-03-14 09:00,8|e1,2024-03-14 09:00,-3|e2,2024-03-15 09:00,2"
    assert [*daily(read(f"event_id,date,usage|{rows}|{rows}", negative="net")).values()] == [5, 2]


def test_a_correction_cannot_take_back_what_was_not_used(read):
    with pytest.raises(bi.InputError, match=r"line 4.*takes back more"):
        read("user,date,usage|a,2024-03-14,50|b,2024-03-14,1|b,2024-03-15,-5", negative="net")


@pytest.mark.parametrize("seed", range(5))
def test_netting_keeps_each_customers_total(seed):
    rng = np.random.default_rng(seed)
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 20, 150), "D")
    rows = pd.DataFrame({"customer": rng.integers(0, 4, 150), "date": dates})
    rows["usage"] = rng.gamma(2, size=150)
    back = rows.sample(30, random_state=seed)
    back["usage"] *= -rng.choice([1, 0.4], 30)
    back["date"] += pd.to_timedelta(rng.choice([0, 0, 3], 30), "D")
    frame = pd.concat([rows, back], ignore_index=True)
    days = bi.read_usage(frame, UNLIMITED, negative="net", missing="zero").to_frame()
    assert days.usage.min() >= 0
    totals = frame.groupby("customer").usage.sum().tolist()
    assert days.groupby("customer").usage.sum().tolist() == pytest.approx(totals)


@pytest.mark.parametrize(
    ("header", "short", "long", "unit", "total"),
    [
        ("duration", "00:00:10", "00:02:35", "seconds", 165),
        ("duration", "0:10", "26:00:05", "seconds", 93615),
        ("duration (mm:ss)", "0:10", "75:35", "seconds", 4545),
        ("duration (hh:mm)", "0:10", "2:35", "seconds", 9900),
        ("duration", "0 days 00:00:10.5", "1 days 00:00:00", "seconds", 86410.5),
        ("duration", "PT10S", "2m 35s", "seconds", 165),
        ("Minutes", "00:00:30", "00:02:00", "minutes", 2.5),
    ],
)
def test_durations(read, header, short, long, unit, total):
    text = f"date,{header}|2024-03-14 09:00,{short}|2024-03-14 10:00,{long}"
    usage = read(text, columns={"usage": header})
    assert (usage.unit, daily(usage)) == (unit, {"03-14": total})


def test_durations_of_a_frame_meet_a_plan_in_minutes(tmp_path):
    frame = pd.DataFrame({"date": ["2024-03-14"], "usage": pd.to_timedelta(["00:12:00"])})
    plans = saved(tmp_path, "plan,fee,quota,price|p,1,10 min,$0.50/min", "plans.csv")
    usage = bi.read_usage(frame, plans)
    assert usage.plans[0].bill(usage.to_frame().usage.sum()) == pytest.approx(2)


def test_a_duration_in_two_parts_is_asked_about(read):
    with pytest.raises(bi.InputError, match=r"'2:35'.*\(mm:ss\) or \(hh:mm\)"):
        read("date,usage|2024-03-14,2:35")


@pytest.mark.parametrize(
    "price", ["$5 per 1,000 gallons", "$5/1 000 gal", "$5 per thousand gallons", "5/1k gallons"]
)
def test_a_price_for_a_thousand(tmp_path, price):
    quota = "2,000" if "," in price else "2000"  # which the price then shows to be thousands
    plans = saved(tmp_path, f'plan,fee,quota,price|p,10,"{quota} gallons","{price}"', "plans.csv")
    (plan,) = bi.read_plans(plans, unit="gallons")
    assert (plan.quota, plan.price) == (2000, 0.005)


TWO_PLANS = [bi.Plan("small", 1, np.inf, 0), bi.Plan("large", 2, np.inf, 0)]


@pytest.mark.parametrize("columns", [{"segment": "plan"}, {"segment": "plan", "plan": "plan"}])
@pytest.mark.parametrize("is_listed", [False, True])
def test_the_plan_may_be_the_segment_too(columns, is_listed):
    frame = pd.DataFrame(
        {"customer": ["a", "b"], "date": "2024-03-14", "usage": 1, "plan": ["small", "large"]}
    )
    listed = frame[["customer", "plan"]] if is_listed else None
    rows = frame.drop(columns="plan") if is_listed else frame
    usage = bi.read_usage(rows, TWO_PLANS, customers=listed, columns=columns)
    assert list(usage.to_frame().plan) == list(usage.customers.segment) == ["small", "large"]


def test_partitions_see_ids_that_differ_in_case_across_their_parts(monkeypatch):
    monkeypatch.setattr(census, "PART_ROWS", 5)
    ids = [f"c{number}" for number in range(40)]
    frame = pd.DataFrame({"customer": [*ids, "C7"], "date": "2024-03-14", "usage": 1.0})
    frame.loc[40, "date"] = "2024-03-15"
    with pytest.raises(bi.InputError, match="'C7' and 'c7' differ only in case"):
        bi.read_usage(dd.from_pandas(frame, 2), UNLIMITED)
    usage = bi.read_usage(dd.from_pandas(frame, 2), UNLIMITED, id_case="lower")
    assert usage.bills().customer.nunique() == 40


def test_compare_reads_plans_by_the_fits_kilo(tmp_path):
    usage = FLAT.simulate(PLAN, 2, 3, seed=1).to_frame()[["customer", "date", "usage"]]
    plan = bi.Plan("p", 10, 600, 0.5)
    fit = bi.Model().fit(bi.read_usage(usage, plan, unit="MB", kilo=1024), "map", progress=False)
    fit.save(tmp_path / "fit.nc")
    text = "plan,fee,quota,price|in GB,0,0.25 GB,1/MB|in MB,0,256 MB,1/MB"
    plans = saved(tmp_path, text, "plans.csv")
    assert (
        main(["compare", str(tmp_path / "fit.nc"), "--plans", str(plans), "--out", str(tmp_path)])
        == 0
    )
    bills = pd.read_csv(tmp_path / "comparison.csv", index_col="plan").rerated_bill
    assert bills["in GB"] == pytest.approx(bills["in MB"])


def test_ids_that_differ_only_in_case_are_asked_about(read):
    text = "customer,date,usage|ab1,2024-03-14,1|AB1,2024-03-15,2|c,2024-03-14,3"
    with pytest.raises(bi.InputError, match=r"'AB1' and 'ab1' differ only in case.*--id-case"):
        read(text)
    assert by_customer(read(text, id_case="keep")) == {"AB1": [2], "ab1": [1], "c": [3]}
    listed = pd.DataFrame({"customer": ["Ab1", "C"]})
    assert by_customer(read(text, id_case="lower", customers=listed)) == {"ab1": [1, 2], "c": [3]}
    with pytest.raises(bi.InputError, match="'C' and 'c' differ only in case"):
        read("customer,date,usage|c,2024-03-14,3", customers=listed)
