"""Tariffs as they are written in files: each is billed rightly, or refused with its cause."""

import io

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_irl.errors.DataWarning")
HEAD = "plan,fee,quota,price"


def table(text):
    return text and pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str)


def days(first="2024-04-01", last="2024-04-30"):
    """Ten kWh a day."""
    return pd.DataFrame({"customer": "c1", "date": pd.date_range(first, last), "kWh": 10.0})


def bills(plans, usage=None, customers=None, prices=None, **options):
    tables = {"customers": table(customers), "prices": table(prices)}
    usage = days() if usage is None else usage
    return bi.read_usage(usage, table(plans), **tables, **options).bills().bill.tolist()


@pytest.mark.parametrize(
    ("plans", "bill"),
    [
        (f"{HEAD}|p,£0.50/day,0,£0.25/kWh", 15 + 75),
        (f"{HEAD}|p,£3.50 a week,0,0.25", 15 + 75),
        (f"{HEAD}|p,30 per quarter,0,0.25", 10 + 75),
        (f"{HEAD}|p,120 p.a.,0,0.25", 10 + 75),
        (f"{HEAD}|p,10/month,0,0.25", 10 + 75),
        (f"{HEAD},fee_per|p,0.5,0,0.25,day", 15 + 75),
        ("plan,Standing charge (£/day),quota,price|p,0.50,0,0.25", 15 + 75),
        ("plan,daily_fee,quota,price|p,0.50,0,0.25", 15 + 75),
        ("plan,Fee (€/year),quota,price|p,120,0,0.25", 10 + 75),
        ("plan,AnnualFee,quota,price|p,120,0,0.25", 10 + 75),
        (f"{HEAD}|p,£10,8 kWh/day,£0.25/kWh", 10 + 60 * 0.25),
        ("plan,fee,Allowance (kWh per year),price|p,10,2400,0.25", 10 + 100 * 0.25),
        (f"{HEAD},tiers|p,0,0,0.1,8 kWh/day: 0.5", 24 + 30),
        (f"{HEAD},tiers,tiers_mode|p,0,0,1,100: 0.5,volume", 150),
        (f"{HEAD},tiers,tiers_mode|p,0,0,1,100: 0.5,graduated", 200),
        (f"{HEAD},tiers,volume|p,0,0,1,300: 0.5,yes", 300),
        (f"{HEAD},minimum_charge|p,5,0,0.1,50", 50),
        (f"{HEAD},Min. charge|p,5,0,0.1,$2/day", 60),
        (f"{HEAD},commitment|p,5,0,0.1,0.5 MWh", 55),
        (f"{HEAD},Minimum (kWh/year)|p,5,0,0.1,6000", 55),
        (f"{HEAD},season|p,0,0,0.1,Oct-Mar|p,0,0,0.3,April to September", 90),
        (f"{HEAD},season,tiers|p,0,0,0.1,,|p,,,0.2,21 Apr - 31 May,250: 1", 20 + 10 + 50),
        (f"{HEAD},description,plan_id,colour|p,10,0,0.1,5 GB a month,17,red", 40),
        (f"{HEAD},discount|p,10,0,0.1,", 40),
    ],
)
def test_april(plans, bill):
    assert bills(plans) == pytest.approx([bill])


@pytest.mark.parametrize(
    "cycle", ["bill_frequency|bimonthly", "months|2", "billing period|2 months"]
)
def test_cycles_of_several_months(cycle):
    header, cell = cycle.split("|")
    found = bills(f"{HEAD},{header}|p,40,500,0.5,{cell}", days("2024-03-01"))
    assert found == [40 + 110 * 0.5]


@pytest.mark.parametrize(("rollover", "last"), [("no", 500), ("yes", 100), ("2 cycles", 0)])
def test_rollover(rollover, last):
    usage = days("2024-04-01", "2024-06-30")
    usage["kWh"] = np.where(usage.date < "2024-06-01", 1.0, 30.0)
    assert bills(f"{HEAD},rollover|p,0,400,1,{rollover}", usage) == [0, 0, last]


def test_minimums_may_be_money_in_one_row_and_usage_in_another():
    plans = bi.read_plans(
        table(f"{HEAD},minimum|a,5,0,0.1,$40|b,5,0,0.1,500 kWh|c,5,0,1,"), unit="kWh"
    )
    assert [plan.minimum for plan in plans] == [40, 55, 0]


def test_each_call_is_rounded_up():
    calls = days().rename(columns={"kWh": "seconds"})
    calls = pd.concat([calls, calls.assign(seconds=65)])
    assert bills(f"{HEAD},increment|p,0,0,$0.10/min,60 s", calls) == pytest.approx([30 * 0.3])


@pytest.mark.parametrize(
    "anchor", ["billing_cycle_anchor|2024-01-31", "bill_cycle_day|31", "cycle_day|31 Dec 2022"]
)
def test_anchors(anchor):
    header, cell = anchor.split("|")
    found = bills(
        f"{HEAD}|p,0,0,1", days("2024-01-31", "2024-04-29"), f"customer,{header}|c1,{cell}"
    )
    assert found == [290, 310, 300]


@pytest.mark.parametrize(
    ("customers", "usage", "expected"),
    [
        (
            "c1,team,2024-04-01,|c1,business,2024-04-29,",
            days(),
            {"no": 90, "yes": 34 + 90, "fee": 124},
        ),
        ("c1,team,2024-04-16,", days("2024-04-16"), {"no": 55, "yes": 15 + 50, "fee": 15 + 25}),
        (
            "c1,team,2024-04-01,2024-04-15",
            days(last="2024-04-15"),
            {"no": 55, "yes": 65, "fee": 40},
        ),
    ],
)
def test_proration(customers, usage, expected):
    for rule, bill in expected.items():
        plans = f"{HEAD},prorate|team,30,100,0.5,{rule}|business,90,1000,1,{rule}"
        assert bills(plans, usage, f"customer,plan,start,end|{customers}") == pytest.approx([bill])


@pytest.mark.parametrize(
    ("prices", "bill"),
    [
        ("valid_from,valid_to,price|2024-01-01,,0.2|2024-04-06,2024-04-10,0.4", 10 + 50 + 20),
        ("date,end,price|2024-04-06,2024-04-10 23:59:59,0.4", 10 + 50 + 20),
        ("from,until,price|2024-01-01,2024-04-06,0.4|2024-04-06,9999-12-31,0.2", 10 + 50 + 20),
        ("date,tiers|2024-04-21,250: 1", 10 + 50 + 50),
        ("date,fee|2024-01-01,$240/year", 20 + 60),
    ],
)
def test_prices(prices, bill):
    assert bills(f"{HEAD}|s,10,0,0.2", prices=prices) == pytest.approx([bill])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"plans": f"{HEAD},discount|p,1,0,1,10%"},
            "'discount' may be a term.*--ignore 'discount'",
        ),
        ({"plans": f"{HEAD},summer|p,1,0,1,0.3"}, "'summer' may be a term"),
        ({"plans": f"{HEAD},tier_rule|p,1,0,1,stairstep"}, "'tier_rule' may be a term"),
        ({"plans": f"{HEAD},tiers_mode|p,1,0,1,stairstep"}, "must be yes or no, or volume"),
        ({"plans": f"{HEAD}|p,1/fortnight,0,1"}, "period that is not understood"),
        ({"plans": f"{HEAD}|p,1 bi-monthly,0,1"}, "period that is not understood"),
        ({"plans": f"{HEAD}|p,1,9 kWh/2 months,1"}, "period that is not understood"),
        ({"plans": "plan,Fee (€/semester),quota,price|p,1,0,1"}, "period that is not understood"),
        ({"plans": "plan,Fee (per seat),quota,price|p,1,0,1"}, "period that is not understood"),
        ({"plans": f"{HEAD}|p,1,0,1/kWh/day"}, "a price is for a unit"),
        ({"plans": f"{HEAD},rollover|p,1,9,1,50"}, "as in 3 cycles"),
        ({"plans": f"{HEAD},frequency|p,1,9,1,often"}, "not a length of cycle"),
        ({"plans": f"{HEAD},season|p,1,0,1,summer|p,1,0,2,winter"}, "does not give its dates"),
        ({"plans": f"{HEAD},season|p,1,0,1,Jun-Sep"}, "do not cover each day"),
        ({"plans": f"{HEAD},season,block|p,1,0,1,,5|p,1,0,2,Jun,9"}, "another `block`"),
        ({"prices": "date,price,vat|2024-01-01,1,0.2"}, "'vat' may be a term"),
        ({"prices": "date,end,price|2024-02-01,2024-01-01,1"}, "before the row's date"),
        ({"prices": "date,fee|2024-01-01,1/day"}, "for a day, but the plan's fee"),
        ({"customers": "customer,next_renewal|c1,2024-05-09"}, "cycle_day=next_renewal.*--ignore"),
        ({"customers": "customer,InvoiceDay|c1,9"}, "when billing cycles open"),
    ],
)
def test_no_term_is_dropped_in_silence(tables, words):
    with pytest.raises(bi.InputError, match=words):
        bills(**{"plans": f"{HEAD}|p,1,0,1"} | tables)


def test_other_attributes_of_customers_are_no_anchors():
    customers = "customer,lifecycle_stage,auto_renew,renewal_chance,cycles_late|c1,2,yes,0.4,3"
    assert bills(f"{HEAD}|p,0,0,1", customers=customers) == [300]


def test_the_ways_to_go_on(tmp_path, monkeypatch):
    plans, customers = f"{HEAD},discount|p,0,0,1,10%", "customer,next_renewal|c1,2024-05-01"
    assert bills(plans, customers=customers, ignore=["discount", "next_renewal"]) == [300]
    named = {"columns": {"cycle_day": "next_renewal"}, "ignore": "discount"}
    assert bills(plans, customers=customers, **named) == [300]
    monkeypatch.chdir(tmp_path)
    table(plans).to_csv("plans.csv", index=False)
    command = "simulate --plans plans.csv --customers 1 --out out"
    assert (main(command.split()), main([*command.split(), "--ignore", "discount"])) == (2, 0)
