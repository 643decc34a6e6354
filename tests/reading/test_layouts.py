"""Finding the header, and tables that are not a plain row for each amount."""

import pytest

import bayes_irl as bi
from tests.reading.files import UNLIMITED, daily, saved

BILLED = (
    "Name,X|Account Number,1|Service,2||TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES|"
    "Electric usage,2024-03-14,00:00,00:59,0.50,kWh,$0.10,|"
    "Electric usage,2024-03-14,01:00,01:59,2.50,kWh,$0.15,|"
    "Electric usage,2024-03-15,00:00,00:59,1.50,kWh,$0.10,|"
    "Electric usage,2024-03-15,01:00,01:59,2.50,kWh,$0.15,"
)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (BILLED, {}),
        (BILLED, {"date": "DATE", "usage": "USAGE"}),
        ("date,start time,usage,unit|2024-03-14,00:00,3.00,kWh|2024-03-15,00:00,4.00,kWh", {}),
        ("what,when,much|Usage,2024-03-14,3|Usage,2024-03-15,4", {"date": "when", "usage": "much"}),
        (
            "Account,Start date,Total|7,2024-03-14,7|Dia,Gasto|2024-03-14,3|2024-03-15,4",
            {"date": "Dia", "usage": "Gasto"},
        ),
        ("Account,Start date,Total|7,2024-03-14,7||Date,Usage|2024-03-14,3|2024-03-15,4", {}),
        ("From,2024-03-14,To,2024-03-15|Date,Usage|2024-03-14,3|2024-03-15,4", {}),
        (
            "Date,Hour,kWh|2024-03-14,1,1|2024-03-14,2,2|2024-03-15,1,1|2024-03-15,2,3",
            {},
        ),
        ("From (date);From (time);Volume|14/03/2024;11:00:00;3|15/03/2024;11:00:00;4", {}),
    ],
)
def test_the_real_header_is_found(read, text, columns):
    assert daily(read(text, columns=columns)) == {"03-14": 3, "03-15": 4}


def test_columns_with_one_header_are_told_apart(read):
    text = (
        "End Date,03/15/2024,,,,,|"
        "Start Interval Date/Time,Usage,Units,Interval,Usage,Units,Interval|"
        "03/14/2024 00:00,1.5,kwh,30min,700,wh,15min|03/14/2024 00:15,-,-,-,800,wh,15min"
    )
    for columns in {}, {"usage": "Usage"}, {"usage": "kwh"}:
        with pytest.raises(bi.InputError, match=r"'Usage#1'.*'Usage#2'"):
            read(text, columns=columns)
    found = [read(text, columns={"usage": name}) for name in ("Usage#1", "Usage#2")]
    assert [(daily(one)["03-14"], one.unit) for one in found] == [(1.5, "kWh"), (1500, "Wh")]


def test_several_usage_columns_are_added_on_request(read, tmp_path):
    text = (
        "Datum,Verbruik laag (kWh),Verbruik hoog (Wh)|2024-03-14,3,8000|2024-03-15,2,|2024-03-16,,"
    )
    both = {"usage": ["Verbruik laag", "Verbruik hoog"]}
    usage = read(text, columns=both)
    assert (daily(usage), usage.account["blank_usage"]) == ({"03-14": 11, "03-15": 2}, 1)
    assert (
        "Verbruik hoog"
        in repr(read(text, columns={"usage": "Verbruik laag"})).split("Not counted")[1]
    )
    files = [tmp_path / "usage.csv", saved(tmp_path, text.replace("03-1", "03-2"), "later.csv")]
    assert list(daily(bi.read_usage(files, UNLIMITED, columns=both)).values()) == [11, 2, 11, 2]
    with pytest.raises(
        bi.InputError, match=r"'-8000' in column 'Verbruik hoog \(Wh\)' is negative"
    ):
        read(text.replace("8000", "-8000"), columns=both)
    with pytest.raises(bi.InputError, match="cannot be converted"):
        read(text.replace("(Wh)", "(m3)"), columns=both)
    with pytest.raises(bi.InputError, match="Name each column once"):
        read(text, columns={"usage": ["Verbruik laag"] * 2})


def test_two_running_registers_are_added(read):
    text = "date,T1,T2|2024-03-13,100,500|2024-03-14,101,502|2024-03-15,104,503"
    usage = read(text, columns={"usage": ["T1", "T2"]}, readings="cumulative")
    assert daily(usage) == {"03-14": 3, "03-15": 4}


@pytest.mark.parametrize(
    "form",
    [
        " 2024-03-{0} 23:00 to 2024-03-{1} 00:00",
        "from {0}/03/2024 23:00 to {1}/03/2024 00:00",
        "{0}.03.2024 23:00 - {1}.03.2024 00:00",
        "2024-03-{0}T23:00+01:00/2024-03-{1}T00:00+01:00",
        "2024-03-{0} 23:00 – 00:00",
        "2024-03-{0} to 2024-03-{1}",
    ],
)
def test_a_period_counts_on_the_day_it_starts(read, form):
    text = f"Time period,Usage|{form.format(14, 15)},3|{form.format(15, 16)},4"
    assert daily(read(text)) == {"03-14": 3, "03-15": 4}


@pytest.mark.parametrize("units", [",kWh", "YYYY-MM-DD,[kWh]", "local,(kWh)"])
def test_a_row_of_units_belongs_to_the_header(read, units):
    usage = read(f"date,energy|{units}|2024-03-14,3", columns={"usage": "energy"})
    assert (daily(usage), usage.unit) == ({"03-14": 3}, "kWh")


def test_plans_may_have_a_row_of_units(read, tmp_path):
    plans = saved(tmp_path, "plan,fee,quota,price|,EUR,GB,EUR/GB|S,9,2,5", "plans.csv")
    assert read("date,MB|2024-03-14,70", plans).plans == (bi.Plan("S", 9, 2000, 0.005),)


def test_customers_may_have_a_row_of_units_and_other_digits(read, tmp_path):
    listed = saved(tmp_path, "customer,age|,years|a,３４．５", "customers.csv")
    usage = read("customer,interval_end,usage|a,45365.5,3", customers=listed)
    assert (usage.customers["age (years)"].tolist(), daily(usage)) == ([34.5], {"03-14": 3})


def test_a_date_may_head_the_rows_of_its_times(read):
    text = "Date;Usage|15/03/2024;|23:30:00;170|23:30:00;170|23:00:00;100|14/03/2024;|23:30:00;60"
    assert daily(read(text)) == {"03-14": 60, "03-15": 270}
    with pytest.raises(bi.InputError, match=r"line 2.*their total"):
        read(text.replace("15/03/2024;", "15/03/2024;270"))


@pytest.mark.parametrize("hours", [2, 24])  # the longer ones go to the fast parser first
@pytest.mark.parametrize("between", ["", "|====|Kind: power, hourly|From:,2024-03-20|"])
def test_stacked_tables_are_named_and_can_be_chosen(read, hours, between):
    def block(*days):
        rows = (f"2024-03-{day} {hour:02}:00,1" for day in days for hour in range(hours))
        return "|".join(["time,usage", *rows])

    text = f"{block(14, 15, 16)}|{between}{block(20)}"
    with pytest.raises(bi.InputError, match=r"several tables.*lines 1, \d+\. .*--table"):
        read(text)
    assert [len(read(text, table=choice)) for choice in (1, "2", "all")] == [3, 1, 4]
    with pytest.raises(bi.InputError, match="several tables"):
        read(text, table=3)


def test_stacked_tables_may_have_other_headers(read):
    text = "date,usage|2024-03-14,3||Gas|Day,Meter,Volume|2024-03-14,m,4"
    with pytest.raises(bi.InputError, match="several tables"):
        read(text, table="all")
    assert [daily(read(text, table=choice))["03-14"] for choice in (1, 2)] == [3, 4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("100,NEM12,202403171200,A,B|200,1234567890,E1,1,E1,N1,M,KWH,30,|900", "NEM12.*Convert"),
        ("200,1234567890,E1,1,E1,N1,M,KWH,30,|300,20240314,0.25,0.25,A", "NEM12"),
        ("100,NEM13,202403171200,A,B|250,1234567890,11,1,11,,M,E,412|900", "NEM13.*interval data"),
        ("<?xml version='1.0'?>|<feed><espi:IntervalReading/></feed>", "Green Button XML.*CSV"),
        ("<?xml version='1.0'?>|<rows/>", "is XML"),
        ("<!DOCTYPE html>|<p>Please log in", "web page"),
        ('[{"date": "2024-03-14", "usage": 3}]', "is JSON"),
    ],
)
def test_other_formats_are_named(read, text, words):
    with pytest.raises(bi.InputError, match=words):
        read(text)
