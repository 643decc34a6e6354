"""What a row's value is counted in, and which time it covers."""

import pandas as pd
import pytest

import bayes_irl as bi
from tests.reading.files import UNLIMITED, daily, saved

MIXED = "date,usage,unit|2024-03-14,1.5,GB|2024-03-14,500,MB|2024-03-15,2,gigabytes"


def series(header, start, values, step="15min"):
    stamps = pd.date_range(start, periods=len(values), freq=step)
    return "|".join([header, *(f"{t},{value}" for t, value in zip(stamps, values, strict=True))])


@pytest.mark.parametrize(
    ("options", "unit", "amount"), [({}, "MB", 2000), ({"unit": "GB"}, "GB", 2)]
)
@pytest.mark.parametrize("header", ["unit", "UnitOfMeasure", "in"])
def test_a_unit_column_is_converted(read, header, options, unit, amount):
    usage = read(MIXED.replace("unit", header), **options)
    assert (daily(usage), usage.unit) == ({"03-14": amount, "03-15": amount}, unit)


@pytest.mark.parametrize(
    ("text", "words", "settled", "total"),
    [
        (f"{MIXED}|2024-03-15,7,min", "line 5: 'min'.*--where", {"where": {"unit": "M*B"}}, 500),
        (f"{MIXED}|2024-03-15,7,furlongs", "cannot be added", {"where": {"unit": "GB"}}, 1.5),
        (
            "date,usage,unit|2024-03-14,2,MB|2024-03-14,8,Mb",
            "cannot be added",
            {"where": {"usage": 2}},
            2,
        ),
        (
            "date,usage,unit|2024-03-14,2,crates|2024-03-14,8,jars",
            "--where",
            {"where": {"unit": "jars"}},
            8,
        ),
        (f"{MIXED}|2024-03-15,7,", "must give the unit", {"where": {"unit": "GB"}}, 1.5),
        (
            "date,Volume,Eenheid|2024-03-14,2,m³|2024-03-14,22,kWh",
            "--where",
            {"where": {"Eenheid": "kWh"}},
            22,
        ),
        (
            "date,usage (kWh),UOM|2024-03-14,2,Wh",
            r"contradicts.*unit=\(none\)",
            {"columns": {"unit": "(none)"}},
            2,
        ),
    ],
)
def test_units_that_do_not_convert_are_refused(read, text, words, settled, total):
    with pytest.raises(bi.InputError, match=words):
        read(text)
    assert read(text, **settled).to_frame().usage.sum() == total


def test_a_unit_column_converts_the_plans_and_flats_are_no_units(read, tmp_path):
    plans = saved(tmp_path, "plan,fee,quota,price|p,1,60 GB,2/GB", "plans.csv")
    assert read(MIXED, plans).plans[0].quota == 60_000
    usage = read("customer,date,usage,Unit|a,2024-03-14,5,4B|b,2024-03-14,5,2L")
    assert (usage.to_frame().usage.tolist(), usage.unit) == ([5, 5], None)


@pytest.mark.parametrize(
    ("header", "unit", "amount"),
    [
        ("Usage (El 1)", None, 3),
        ("Usage (15 min)", None, 3),
        ("Usage (peak hours)", None, 3),
        ("Usage (El 1) [kWh]", "kWh", 3),
        ("kWh (main meter)", "kWh", 3),
        ("Usage(Real energy in kilowatt-hours)", "kWh", 3),
        ("Usage (requests)", "requests", 3),
        ("Usage (GB/day)", "GB", 3),
        ("Usage (1000 gal)", "gallons", 3000),
        ("usage_therms", "therms", 3),
    ],
)
def test_a_bracket_is_a_unit_only_if_it_holds_one(read, header, unit, amount):
    usage = read(f"date,{header}|2024-03-14,3")
    assert (usage.unit, daily(usage)) == (unit, {"03-14": amount})


def test_a_word_is_a_unit_if_the_quota_is_written_in_it(read, tmp_path):
    plans = saved(tmp_path, "plan,fee,quota,price (incl. VAT)|p,1,90 washes,2", "plans.csv")
    usage = read("date,Usage (washes)|2024-03-14,3", plans)
    assert (usage.unit, usage.plans[0].quota) == ("washes", 90)


def test_of_several_quotas_the_one_in_the_usages_unit_is_taken(read, tmp_path):
    text = "mb_per_month_included,minutes_included,usd_monthly_pay,price,plan_name|900,40,15,1,s"
    plans = saved(tmp_path, text, "plans.csv")
    quotas = [
        read(f"date,{unit}_used|2024-03-14,9", plans).plans[0].quota for unit in ("mb", "min")
    ]
    assert quotas == [900, 40]


@pytest.mark.parametrize(
    ("header", "options", "unit", "scale"),
    [
        ("Consumption (kW)", {}, "kWh", 1),
        ("power_w", {}, "Wh", 1),
        ("Consumption (kW)", {"unit": "Wh"}, "Wh", 1000),
        ("value", {"unit": "W"}, "Wh", 1),
        ("Usage (l/min)", {}, "litres", 60),
    ],
)
def test_power_becomes_energy(read, header, options, unit, scale):
    usage = read(series(f"date,{header}", "2024-03-14 23:00", [2, 1, 3, 4, 2, 1, 3, 2]), **options)
    assert (daily(usage), usage.unit) == ({"03-14": 2.5 * scale, "03-15": 2 * scale}, unit)


@pytest.mark.parametrize(
    ("text", "energy"),
    [
        (
            "date,time,value,unit|" + "|".join(f"2024-03-14,{t}:00,2,kW" for t in ("9:00", "9:30")),
            2,
        ),
        ("date,start time,end time,kW|2024-03-14,09:00,09:29,2|2024-03-14,11:00,11:59,3", 4),
        ("period,kW|2024-03-14 09:00 - 09:15,8", 2),
        ("Unit: kW|date,00:00,06:00,12:00,18:00|2024-03-14,1,2,1,2", 36),
        ("date,kW|" + "|".join(f"2024-03-14 {h:02}:00,1" for h in (1, 2, 3, 9, 10, 11)), 6),
        (
            series("date,kW", "2024-03-14", [6] * 4, "30min")
            + series("", "2024-03-14 02:00", [6] * 6, "10min"),
            18,
        ),
    ],
)
def test_the_length_of_an_interval_is_found(read, text, energy):
    assert daily(read(text)) == {"03-14": energy}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,kW|2024-03-14,2|2024-03-15,1", "power.*no time of day"),
        ("date,kW|2024-03-14 09:00,2", "power.*too few"),
        ("date,kW|" + "|".join(f"2024-03-14 09:{m:02},1" for m in (0, 1, 4, 11, 30, 59)), "uneven"),
        ("date,usage,unit|2024-03-14 09:00,2,kW|2024-03-14 09:00,1,kWh", "--where unit=kW"),
    ],
)
def test_power_without_a_length_is_refused(read, text, words):
    with pytest.raises(bi.InputError, match=words):
        read(text)


def test_a_label_may_give_both_the_kind_and_the_unit(read):
    rows = [
        f"2024-03-14 {time},Active {kind} (kW),{power}"
        for time in ("09:00", "09:30")
        for kind, power in [("Import", 3), ("Export", 1)]
    ]
    text = "|".join(["date,Read Type,value", *rows])
    with pytest.raises(bi.InputError, match="marks export"):
        read(text)
    usage = read(text, where={"Read Type": "*import*"})
    assert (daily(usage), usage.unit) == ({"03-14": 3}, "kWh")


def test_numbered_hours_are_times_on_request(read):
    text = "Date,Hour,kW|" + "|".join(f"2024-03-14,{hour},2" for hour in range(1, 25))
    with pytest.raises(bi.InputError, match=r"power.*--column time="):
        read(text)
    assert daily(read(text, columns={"time": "Hour"})) == {"03-14": 48}


def test_energy_beside_power_is_the_usage(read):
    assert daily(read("date,kW,kWh,kvarh|2024-03-14,9,2,1")) == {"03-14": 2}


def test_power_whose_unit_is_in_the_title_and_whose_times_may_be_ends(read):
    title = "Identifiant;Type;Date de debut;Unite|299;Courbe;14/03/2024;W|"
    values = [1000, 3000, 2000, 4000, 600, 200, 800, 400]
    text = title + series("Horodate,Valeur", "2024-03-14 22:30+01:00", values, "30min").replace(
        ",", ";"
    )
    with pytest.raises(bi.InputError, match=r"power.*--stamps"):
        read(text)
    usage = read(text, stamps="end")
    assert (daily(usage), usage.unit) == ({"03-14": 5000, "03-15": 1000}, "Wh")


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("interval_end", {}, [13, 9]),
        ("lineItem/UsageEndDate", {}, [13, 9]),
        ("Hour Ending", {}, [13, 9]),
        ("timestamp", {}, [13, 9]),  # as only then are the days whole
        ("timestamp", {"stamps": "start"}, [4, 13, 5]),
        ("interval_start", {}, [4, 13, 5]),
    ],
)
def test_an_interval_belongs_to_the_day_it_covers(read, header, options, expected):
    text = series(f"{header},kwh", "2024-03-14 06:00", [1, 2, 1, 9, 1, 2, 1, 5], "6h")
    assert list(daily(read(text, **options)).values()) == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,end time,kwh|2024-03-14,12:00,1|2024-03-15,00:00,2|2024-03-15,12:00,4", {}),
        ("date,end time,kwh|2024-03-14,12:00,1|2024-03-14,24:00,2|2024-03-15,12:00,4", {}),
        ("date,end time,kwh|2024-03-14,12:00,1|2024-03-14,00:00,2|2024-03-15,12:00,4", {}),
        ("end,kwh|2024-03-14 23:59:59,3|2024-03-15 23:59:59,4", {}),
        ("end,kwh|2024-03-15 00:00,3|2024-03-16 00:00,4", {}),
        ("end,kwh|2024-03-14T23:00Z,3|2024-03-15T23:00Z,4", {"timezone": "Europe/Paris"}),
        ("end date,kwh|2024-03-14,3|2024-03-15,4", {}),
        ("date,kwh|2024-03-15,3|2024-03-16,4", {"stamps": "end"}),
        ("end_time,kwh|2024-03-14 00:07,3|2024-03-15 01:30,4", {}),
    ],
)
def test_ends_as_they_are_written(read, text, options):
    assert daily(read(text, **options)) == {"03-14": 3, "03-15": 4}


def test_a_day_that_ends_in_the_morning_is_mostly_the_day_before(read):
    text = series("period_end,kwh", "2024-03-15 06:00", [3, 1, 2], "D")
    assert daily(read(text)) == {"03-14": 3, "03-15": 1, "03-16": 2}


@pytest.mark.parametrize(
    "text",
    [
        series("date,kWh", "2024-01-01", [410, 380, 300], "MS"),
        series("date,kWh", "2024-01-01", [41, 38, 30, 33], "7D"),
        series("date,kWh", "2024-01-01", [41, 38, 30], "QS"),
        "date,kWh|2024-01-20,410|2024-02-17,380|2024-03-22,300|2024-04-20,310",
        "start date,end date,kWh|2024-01-20,2024-02-19,410",
        "Billing period,kWh|20/01/2024 - 19/02/2024,410|20/02/2024 - 01/03/2024,90",
        "from,to,kWh|2024-01-01,2024-01-02,4|2024-01-02,2024-01-03,5|2024-01-03,2024-01-09,30",
        "customer,2024-01-01,2024-02-01,2024-03-01|a,410,380,300",
        "customer,date,kWh|"
        + "|".join(f"a,2024-01-{day:02},{9 + day % 2}" for day in range(1, 31))
        + "|b,2024-01-01,300|b,2024-02-01,310|b,2024-03-01,290|b,2024-04-01,305",
    ],
)
def test_long_periods_are_not_days(read, text):
    with pytest.raises(bi.InputError, match=r"line \d.*not daily values.*--readings daily"):
        read(text, missing="zero")
    usage = read(text, readings="daily")
    assert len(usage) == usage.account["rows_read"]


def test_meter_readings_months_apart_are_warned_of(read):
    with pytest.warns(bi.DataWarning, match="not daily values"):
        usage = read("date,reading|2024-01-01,100|2024-02-01,410", readings="cumulative")
    assert set(daily(usage).values()) == {10}


def test_months_are_not_days(read):
    with pytest.raises(bi.InputError, match=r"'Jan 2024'.*is a month"):
        read("date,kWh|Jan 2024,410|Feb 2024,380")


@pytest.mark.parametrize(
    "text",
    [
        "date,usage|2024-01-03,1|2024-01-19,2|2024-02-20,1|2024-02-24,2",
        "start,end,usage|2024-01-03 09:00,2024-01-07 10:00,1|2024-01-08 09:00,2024-01-08 10:00,2|"
        "2024-01-09 17:00,2024-01-09 18:00,3",
        "start,end,usage|2024-01-03,2024-12-31,1|2024-01-04,2024-12-31,2|2024-01-05,2024-12-31,3",
    ],
)
def test_rare_or_long_sessions_are_not_periods(read, text):
    assert read(text).to_frame().usage.sum() == 6


def test_pandas_periods(tmp_path):
    frame = pd.DataFrame({"date": pd.period_range("2024-03-14", periods=2), "usage": [3, 4]})
    frame.to_parquet(tmp_path / "usage.parquet")
    for source in frame, frame.set_index("date").rename_axis(None), tmp_path / "usage.parquet":
        assert daily(bi.read_usage(source, UNLIMITED)) == {"03-14": 3, "03-15": 4}
    with pytest.raises(bi.InputError, match="not daily values"):
        bi.read_usage(frame.assign(date=pd.period_range("2024-01", periods=2, freq="M")), UNLIMITED)
