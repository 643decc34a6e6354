"""From rows to daily states: cycles, quota, gaps and the account of it all."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_irl as bi
from tests.conftest import FLAT, PLAN, SMALL

TEN = bi.Plan("ten", fee=1, quota=10, price=2)
BIG = bi.Plan("big", fee=1, quota=100, price=1)


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str)


def read(rows, plans=TEN, customers=None, header="customer,date,usage", **options):
    listed = customers and table(customers)
    return bi.read_usage(table(f"{header} {rows}"), plans, customers=listed, **options)


def states(usage, columns=("usage", "quota_left", "days_left")):
    return usage.to_frame()[list(columns)].to_numpy().tolist()


def counted(usage):
    return {
        key: n
        for key, n in usage.account.items()
        if n and key not in ("rows_read", "partial_cycles")
    }


def test_rows_are_sorted_summed_and_spent():
    usage = read("a,2024-02-03,1 a,2024-02-01,4 a,2024-02-02,9 a,2024-02-01,2")
    assert states(usage) == [[6, 10, 29], [9, 4, 28], [1, 0, 27]]
    assert counted(usage) == {"rows_summed": 1}
    assert usage.account["partial_cycles"] == 1


@pytest.mark.parametrize(
    ("options", "expected", "account"),
    [
        ({}, [[4, 10, 31], [1, 6 - (4 + 1) / 2, 29]], {"days_skipped": 1, "uncertain_days": 1}),
        ({"missing": "zero"}, [[4, 10, 31], [0, 6, 30], [1, 6, 29]], {"days_filled": 1}),
        ({"uncertain": "drop"}, [[4, 10, 31]], {"days_skipped": 1, "uncertain_dropped": 1}),
    ],
)
def test_gaps(options, expected, account):
    usage = read("a,2024-01-01,4 a,2024-01-03,1", **options)
    assert (states(usage), counted(usage)) == (expected, account)


def test_a_late_first_record_is_certain_only_from_a_known_start():
    rows = "a,2024-01-20,4 a,2024-01-21,1"
    assert counted(read(rows)) == {"uncertain_days": 2}
    assert counted(read(rows, customers="customer,start a,2024-01-20")) == {}


def test_negative_and_blank_rows():
    rows = "a,2024-01-01,-4 a,2024-01-02,3 a,2024-01-03,"
    assert states(read(rows, negative="zero")) == [[0, 10, 31], [3, 10, 30]]
    assert counted(read(rows, negative="drop")) == {
        "negative_dropped": 1,
        "blank_usage": 1,
        "uncertain_days": 1,
    }


def test_joining_and_leaving_bound_the_zeros():
    usage = read(
        "a,2024-01-03,1 a,2024-01-05,7 b,2024-01-01,2 b,2024-01-04,3",
        customers="customer,start,end a,2024-01-02,2024-01-04 b,2020-01-01, c,,",
        missing="zero",
        outside="drop",
    )
    assert usage.to_frame().groupby("customer").usage.agg(list).tolist() == [
        [0, 1, 0],
        [2, 0, 0, 3, 0],
    ]
    assert counted(usage) == {
        "after_end": 1,
        "outside_dropped": 1,
        "days_filled": 5,
        "customers_without_usage": 1,
    }


def test_a_new_plan_applies_at_once_and_a_billed_quota_overrides():
    header = "customer,date,usage,plan,quota_left"
    rows = "a,2024-01-01,12,ten, a,2024-01-02,3,big, a,2024-01-03,5,big,150 a,2024-01-04,1,big,"
    usage = read(rows, [TEN, BIG], header=header)
    assert states(usage, ["quota_left", "price"]) == [[10, 2], [88, 1], [150, 1], [145, 1]]
    assert counted(usage) == {"plan_changes": 1}


def test_weekly_cycles_run_from_the_start():
    week = bi.Plan("week", 1, 10, 1, days=7)
    usage = read("a,2024-01-09,1 a,2024-01-10,1", week, "customer,start a,2024-01-03")
    assert states(usage, ["cycle", "quota_left", "days_left"]) == [[1, 10 - 6, 1], [2, 10, 7]]


def test_numbered_cycles_and_covariates():
    header = "customer,cycle,day,usage,heat,segment"
    usage = read("007,3,2,4,10,x 007,3,2,1,20,x 7,3,30,2,5,y", header=header, missing="zero")
    frame = usage.to_frame()
    assert frame.groupby("customer").size().to_dict() == {"007": 30, "7": 30}
    assert frame.loc[1, ["usage", "days_left", "heat", "segment"]].tolist() == [5, 29, 15, "x"]
    assert frame.quota_left[:3].tolist() == [10, 10, 5]


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from("ab"), st.integers(0, 99), st.integers(0, 6)),
        min_size=1,
        max_size=40,
    ),
    st.integers(1, 31),
)
def test_states_match_a_walk_through_the_calendar(rows, cycle_day):
    frame = pd.DataFrame(rows, columns=["customer", "date", "usage"])
    frame["date"] = pd.Timestamp("2023-12-20") + pd.to_timedelta(frame.date, "D")
    listed = pd.DataFrame({"customer": ["a", "b"], "cycle_day": cycle_day})
    listed["start"] = listed.customer.map(frame.groupby("customer").date.min())
    calendar = pd.date_range("2023-11-01", "2024-05-31")
    openings = [day for day in calendar if day.day == min(cycle_day, day.days_in_month)]
    expected = []
    for _, own in frame.groupby("customer"):
        daily = own.groupby("date").usage.sum().asfreq("D", fill_value=0)
        for day, amount in daily.items():
            opened = max(o for o in openings if o <= day)
            used = daily[opened:day].sum() - amount
            expected.append(
                [amount, max(10 - used, 0), (min(o for o in openings if o > day) - day).days]
            )
    assert (
        states(
            bi.read_usage(
                frame, TEN, customers=listed, missing="zero", duplicates="keep", readings="usage"
            )
        )
        == expected
    )


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_states_read_back_as_they_are(form, tmp_path):
    plans = [PLAN, SMALL, bi.Plan("cap", 1, 200, np.inf), bi.Plan("all", 1, np.inf, 0)]
    source = frame = FLAT.simulate(plans, 2, 4, seed=1).to_frame()
    if form != "frame":
        source = tmp_path / f"usage.{form}"
        getattr(frame.drop(columns="quota_left"), f"to_{form}")(source, index=False)
    pd.testing.assert_frame_equal(bi.read_usage(source, plans).to_frame(), frame)


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (
            "a,2024-01-01,1 a,2024-01-02,-1",
            {},
            "line 3: '-1' in column 'usage' is negative.*--negative",
        ),
        ("a,2024-01-01,lots", {}, "line 2: 'lots'.*not a number"),
        ("a,2024-01-01,inf", {}, "line 2.*too large"),
        (",2024-01-01,1", {}, "line 2.*must name the customer"),
        ("a,2024-01-01,1 a,2024-02-30,1", {}, "line 3: '2024-02-30'.*not a date"),
        ("a,01/02/2024,1", {}, "line 2.*day-first or month-first.*--date-order"),
        ("a,2024-01-01,1 a,2024-01-02,1 a,9999-01-01,1", {"missing": "zero"}, "line 4.*50 years"),
        ("a,2024-01-01,1 a,2024-01-02,1 a,2042-01-01,1", {"missing": "zero"}, "line 4.*too far"),
        ("a,2024-01-01,11", {"plans": bi.Plan("cap", 1, 10, np.inf)}, "line 2.*hard cap"),
        ("a,2024-01-01,1", {"plans": [TEN, BIG]}, "line 2.*has no plan"),
        ("a,2024-01-01,1", {"columns": {"usage": "mb"}}, "no column 'mb'"),
        ("a,2024-01-01,1", {"customers": table("customer b")}, "lacks 1 .* 'a'"),
        ("a,2024-01-01,1", {"customers": table("customer a a")}, "listed twice"),
        ("a,2024-01-01,1", {"customers": table("customer,plan a,gold")}, "not one of the plans"),
        ("a,2024-01-01,1", {"plans": table("plan,fee,quota,price p,1,-5,1")}, "quota of plan 'p'"),
        ("a,2024-01-01,1", {"missing": "guess"}, "skip, zero"),
        ("a,2024-01-01,-1", {"negative": "drop"}, "leaves no day"),
        ("", {}, "has no rows"),
    ],
)
def test_bad_input_names_the_row_and_the_remedy(rows, options, words, tmp_path):
    (tmp_path / "usage.csv").write_text(f"customer,date,usage {rows}".replace(" ", "\n"))
    with pytest.raises(bi.InputError, match=words):
        bi.read_usage(tmp_path / "usage.csv", **{"plans": TEN} | options)
