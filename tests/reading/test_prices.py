"""The prices table, and the states that follow from it."""

import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.api.usage import states_of
from bayes_irl.cli import main

BASIC = bi.Plan("basic", fee=10, quota=20, price=1.0)
OTHER = bi.Plan("other", fee=5, quota=0, price=0.7)
DATES = pd.date_range("2024-01-01", "2024-03-31")
DAYS = pd.concat(
    pd.DataFrame({"customer": name, "date": DATES, "usage": 1.0, "plan": plan})
    for name, plan in {"ann": "basic", "bob": "basic", "cy": "other"}.items()
)
CUSTOMERS = pd.DataFrame({"customer": ["ann", "bob", "cy"], "cycle_day": [1, 20, 1]})
HISTORY = "date,plan,price,fee,quota|2024-02-10,basic,3,12,25|2023-06-01,basic,2,,"


@pytest.fixture
def read(tmp_path):
    def read(text, days=DAYS, plans=(BASIC, OTHER), **options):
        (tmp_path / "prices.csv").write_text(text.replace("|", "\n") + "\n", "utf-8")
        return bi.read_usage(days, plans, prices=tmp_path / "prices.csv", **options)

    return read


def test_a_price_applies_at_once_and_a_quota_from_the_next_cycle(read):
    usage = read(HISTORY, customers=CUSTOMERS)
    days = usage.to_frame().set_index(["customer", "date"])
    assert days.price["ann"].tolist() == [2] * 40 + [3] * 51
    assert set(days.price["cy"]) == {0.7}
    assert days.quota_left["ann"][["2024-02-01", "2024-02-11", "2024-03-01"]].tolist() == [
        20,
        10,
        25,
    ]
    assert days.quota_left["bob"][["2024-01-20", "2024-02-20"]].tolist() == [20, 25]
    assert usage.prices.price.tolist() == [2, 3]
    assert "Price history: 2 rows for 1 plan" in repr(usage)
    assert "stay as listed: 'other'" in repr(usage)
    assert all(part.prices.equals(usage.prices) for part in usage.split())
    assert bi.read_usage(DAYS, [BASIC, OTHER]).prices is None


def test_a_cycle_begins_on_its_date_even_if_that_day_is_missing(read):
    gap = DAYS[DAYS.date != "2024-03-01"]
    days = read("date,plan,quota|2024-03-02,basic,99", gap).to_frame()
    assert days.quota_left.max() == 20


def test_a_customer_who_joins_after_a_change_has_the_new_quota(read):
    joined = pd.DataFrame({"customer": ["ann"], "start": ["2024-02-15"]})
    late = DAYS[(DAYS.customer == "ann") & (DAYS.date >= "2024-02-15")]
    assert read(HISTORY, late, customers=joined).to_frame().quota_left[0] == 25


@pytest.mark.parametrize(
    "text",
    [
        "Valid from;Tariff;Unit price|01.06.2023;BASIC;2,00 €|20.02.2024;basic;3,50 €",
        "Effective date,plan,price|1 Jun 2023,basic,2|20 Feb 2024,basic,3.5|20 Feb 2024,basic,3.5",
        "date,plan,price (per GB)|2023-06-01,basic,2000|2024-02-20,basic,3500",
        "date,plan,price,fee|2023-06-01,basic,2,|2024-01-05,basic,,11|2024-02-20,basic,3.5,",
    ],
)
def test_other_spellings_give_the_same_prices(read, text):
    days = read(text, unit="MB").to_frame()
    assert days.price[:91].tolist() == pytest.approx([2] * 50 + [3.5] * 41)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2024-01-01,gold,1,", "line 2: 'gold'.*not one of the plans"),
        ("2024-01-01,basic,1,|2024-01-01,basic,2,", "line 3: '2'.*clashes with .*line 2"),
        ("2024-01-05,basic,1,", "no price for plan 'basic' before 2024-01-05.*from 2024-01-01"),
        ("2024-01-01,basic,-1,", "line 2.*negative"),
        ("2024-01-01,basic,1,|2024-01-02,basic,,", "line 3.*must be a number"),
        (",basic,1,", "line 2.*must hold the date"),
        ("2024-01-01,,1,", "line 2.*must name the plan"),
        ("2024-01-01 16:30,basic,1,", "line 2.*time of day"),
        ("2024-01-01,basic,cap,", "line 2.*hard cap.*plan of its own"),
        ("2024-01-01,basic,1,unlimited", "line 2.*unlimited.*plan of its own"),
    ],
)
def test_bad_rows_are_explained(read, rows, words):
    with pytest.raises(bi.InputError, match=rf"prices\.csv.*{words}"):
        read(f"date,plan,price,quota|{rows}")


def test_numbered_cycles_need_dates(read):
    days = pd.DataFrame({"cycle": 1, "day": [1, 2, 4], "usage": 1.0})
    history = "date,price|2024-01-01,2|2024-01-03,3"
    with pytest.raises(bi.InputError, match="has no date"):
        read(history, days, BASIC)
    dated = days.assign(date=["2024-01-01", "2024-01-02", "2024-01-04"])
    assert read(history, dated, BASIC, missing="zero").to_frame().price[:4].tolist() == [2, 2, 3, 3]


def test_tiers_keep_their_own_prices(read):
    tiered = bi.Plan("basic", fee=10, quota=20, price=1.0, tiers=[(26, 5.0)])
    state = states_of(read(HISTORY, plans=[tiered, OTHER])).state(set())
    (tier,) = state.tiers
    assert set((state.price + tier.step)[:182]) == {5.0}
    assert set(tier.step[182:]) == {0.0}


def test_partitions_have_the_same_days(read, tmp_path):
    DAYS.to_parquet(tmp_path / "days.parquet")
    whole = read(HISTORY, customers=CUSTOMERS)
    parts = read(HISTORY, tmp_path / "days.parquet", customers=CUSTOMERS, scheduler="local")
    pd.testing.assert_frame_equal(parts.sample.to_frame(), whole.to_frame())
    pd.testing.assert_frame_equal(parts.prices, whole.prices)


def test_what_prepare_writes_reads_back_the_same(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = read(HISTORY)
    DAYS.to_csv("days.csv", index=False)
    (tmp_path / "plans.csv").write_text("plan,fee,quota,price\nbasic,10,20,1\nother,5,0,0.7\n")
    command = "prepare days.csv --plans plans.csv --prices prices.csv --out out"
    assert main(command.split()) == 0
    again = bi.read_usage("out/daily.csv", "out/daily_plans.csv", prices="out/daily_prices.csv")
    pd.testing.assert_frame_equal(again.prices, expected.prices)
    pd.testing.assert_frame_equal(again.bills(), expected.bills())
