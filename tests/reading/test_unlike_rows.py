"""Rows that are summed into a day are one customer's usage of one thing, each counted once."""

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.cli import main
from tests.reading.files import UNLIMITED, by_customer, daily, saved


def side_by_side(header, *values, times=("11:00", "12:00", "13:00"), days=(14, 15), usage="usage"):
    """A row for each value at each time. The first value uses 1, the second 10, and so on."""
    rows = [
        f"a,2024-03-{day} {time},{value},{10**k}"
        for day in days
        for time in times
        for k, value in enumerate(values)
    ]
    return "|".join([f"customer,date,{header},{usage}", *rows])


@pytest.mark.parametrize("times", [("11:00", "12:00", "13:00"), ("",)])
@pytest.mark.parametrize(
    ("header", "kept", "other"),
    [
        ("Register", "Offtake Day", "Injection Day"),
        ("Register", "E1", "E2"),
        ("Read Type", "Active Import Interval", "Active Export Interval"),
        ("Con/Gen", "Consumption", "Generation"),
        ("Channel", "1", "2"),
        ("OBIS", "1.8.0", "2.8.0"),
        ("TYPE", "Electric usage", "Natural gas usage"),
        ("service", "compute", "storage"),
        ("band", "peak", "Total"),
        ("Suunta", "Kulutus", "Tuotanto"),
    ],
)
def test_other_registers_and_services_are_asked_about(read, header, kept, other, times):
    text = side_by_side(header, kept, other, times=times, days=range(14, 20))
    with pytest.raises(bi.InputError, match=rf"line 3: '{other}' in column '{header}'.*--where"):
        read(text)
    assert set(daily(read(text, where={header: kept})).values()) == {len(times)}
    for both in [kept, other], "*":
        assert set(daily(read(text, where={header: both})).values()) == {11 * len(times)}


def test_exports_are_named_before_their_signs_or_a_missing_customer(read):
    text = "date,flow,kWh|2024-03-14,import,2|2024-03-14,export,-1|2024-03-15,import,3"
    with pytest.raises(bi.InputError, match=r"'export'.*not usage.*--where flow=import"):
        read(text)


def test_every_register_of_usage_is_suggested(read):
    with pytest.raises(bi.InputError, match="=Offtake Day' --where 'Register=Offtake Night' "):
        read(side_by_side("Register", "Offtake Day", "Offtake Night", "Injection"))


def test_services_among_sessions_are_asked_about_unless_they_share_a_unit(read):
    rows = "a,2024-03-14 09:12,data,50|a,2024-03-14 10:31,voice,3|a,2024-03-14 17:02,sms,1"
    with pytest.raises(bi.InputError, match=r"column 'type' is not the same kind"):
        read(f"customer,date,type,usage|{rows}")
    assert daily(read(f"customer,date,type,usage (MB)|{rows}")) == {"03-14": 54}


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Register", ("Offtake Day", "Offtake Night")),
        ("rate type", ("Peak", "Off-peak")),
        ("direction", ("upload", "download")),
        ("meter serial", ("A17", "B21")),
        ("app", ("mail", "maps")),
    ],
)
def test_parts_of_one_quantity_add_up(read, header, values):
    assert daily(read(side_by_side(header, *values))) == {"03-14": 33, "03-15": 33}


def test_registers_that_export_nothing_are_no_question(read):
    text = side_by_side("Register", "Afname", "Injectie").replace(",10", ",0")
    assert daily(read(text)) == {"03-14": 3, "03-15": 3}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", ["s", "h", "D"])
def test_sessions_whose_columns_vary_freely_are_no_question(seed, unit):
    rng, size = np.random.default_rng(seed), 12 * 5**seed
    frame = pd.DataFrame(
        {
            "customer": rng.choice(list("abc"), size),
            "date": pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.uniform(0, 20, size), "D"),
            "usage": rng.gamma(2, 10, size),
            "session_id": np.arange(size),
            "type": rng.choice(["video", "web", "music"], size),
            "service": rng.choice(["mail", "maps"], size),
            "direction": rng.choice(["in", "out"], size),
            "status": rng.choice(["ok", "failed", "error"], size),
            "action": rng.choice(["view", "export", "edit"], size),
            "environment": rng.choice(["production", "test"], size),
            "roaming": rng.random(size) < 0.3,
        }
    )
    frame["heating"] = np.where(frame.customer == "a", "gas", "electric")
    usage = bi.read_usage(frame.assign(date=frame.date.dt.floor(unit)), UNLIMITED)
    assert usage.to_frame().usage.sum() == pytest.approx(frame.usage.sum())


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("electricity_status", "valid", "invalid"),
        ("Quality", "A", "N"),
        ("status", "OK", "Error"),
        ("is_valid", "true", "false"),
        ("remark", "", "INVALID"),
    ],
)
def test_rows_flagged_invalid_are_asked_about(read, header, good, bad):
    rows = f"2024-03-14,3,{good}|2024-03-15,0,{bad}|2024-03-16,4,{good}|2024-03-17,,{bad}"
    text = f"date,kWh,{header}|{rows}"
    with pytest.raises(bi.InputError, match=rf"line 3.*'{header}'.*invalid.*{header}={good} "):
        read(text)
    assert daily(read(text, where={header: good})) == {"03-14": 3, "03-16": 4}


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"Register": ["E1", "E3"]}, "has 'E3' in column 'Register'.*'B1', 'E1'"),
        ({"Regster": "E1"}, "no columns 'Regster'"),
        ({"Register": "E1", "usage": 10}, "together"),
        ({"Register": []}, "no value"),
        ({"Register": [{}]}, "text or a number"),
        ("Register=E1", "by column"),
    ],
)
def test_a_condition_that_cannot_be_meant_is_refused(read, where, words):
    with pytest.raises(bi.InputError, match=words):
        read(side_by_side("Register", "E1", "B1"), where=where)


def test_the_command_line_chooses_rows_and_accounts_for_the_rest(tmp_path, capsys):
    text = "date,Register,flag,low,high|2024-03-14,B1,,9,9|2024-03-14,E1,,1,2"
    text += "|2024-03-14,E2,,3,4|2024-03-15,E1,invalid,0,0"
    plans = saved(tmp_path, "plan,fee,quota,price|p,1,90,1", "plans.csv")
    command = ["prepare", str(saved(tmp_path, text)), "--plans", str(plans), "--out", str(tmp_path)]
    options = ["--where", "Register=E1", "--where", "register=e2", "--where", "flag="]
    assert main([*command, *options, "--column", "usage=low", "--column", "usage=high"]) == 0
    assert " 2 rows left out by --where" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "daily.csv").usage.tolist() == [10]
    fates = ["not_selected", "kept", "rows_summed", "not_selected"]
    assert pd.read_csv(tmp_path / "rows.csv").fate.tolist() == fates
    assert main([*command, "--column", "date=low", "--column", "date=high"]) == 2


@pytest.mark.parametrize(
    "header", ["msisdn_origin", "Caller", "SubscriptionId", "IMSI", "liittyma"]
)
def test_a_unique_number_may_be_the_customer(read, header):
    text = f"timestamp,{header},usage|2024-03-14 00:00,900000000,5|2024-03-14 00:05,900000001,1"
    with pytest.raises(bi.InputError, match=f"'{header}' may be one.*customer={header}"):
        read(text)
    expected = {"900000000": [5], "900000001": [1]}
    assert by_customer(read(text, columns={"customer": header})) == expected
    assert daily(read(text, columns={"customer": "(none)"})) == {"03-14": 6}


def test_a_meter_that_several_accounts_share_is_not_the_customer(read):
    rows = [
        f"{owner},2024-03-{day},m-{k},Out {k},1 GB,{k * size}"
        for day in range(10, 16)
        for owner, size in [("a", 1), ("b", 10)]
        for k in (1, 2)
    ]
    text = "|".join(["SubscriptionId,Date,MeterId,MeterName,UnitOfMeasure,Quantity", *rows])
    with pytest.raises(bi.InputError, match="may be 'SubscriptionId' or 'MeterId'"):
        read(text)
    usage = read(text, columns={"customer": "SubscriptionId"})
    assert (by_customer(usage), usage.unit) == ({"a": [3] * 6, "b": [30] * 6}, "GB")


def test_names_that_are_no_plans_may_be_customers(read, tmp_path):
    text = "name,start_time,usage|ann,2024-03-14 02:00,15|bob,2024-03-14 03:00,7"
    plans = saved(tmp_path, "plan,fee,quota,price|basic,20,300,0.2", "plans.csv")
    for columns in {}, {"plan": "(none)"}:
        with pytest.raises(bi.InputError, match="customer=name"):
            read(text, plans, columns=columns)
    assert by_customer(read(text, plans, columns={"customer": "name"})) == {"ann": [15], "bob": [7]}


def test_ids_match_across_unicode_forms_and_spaces(read):
    text = "customer,date,usage|Zoe\u0308 A,2024-03-14,1|Zo\xeb\xa0A,2024-03-15,2"
    listed = pd.DataFrame({"customer": ["Zoe\u0308\u202fA"], "plan": ["caf\xe9"]})
    plans = [UNLIMITED, bi.Plan("cafe\u0301", 1, np.inf, 0)]
    assert by_customer(read(text, plans, customers=listed)) == {"Zo\xeb A": [1, 2]}


EVENTS = (
    "{},customer,timestamp,usage,received|e1,a,2024-03-14 10:00,5,10:00:01|"
    "e2,a,2024-03-14 11:00,7,11:00:01|{},11:00:31|e3,a,2024-03-15 09:00,2,09:00:01"
)


@pytest.mark.parametrize(
    ("header", "again", "first_day"),
    [
        ("event_id", "e2,a,2024-03-14 11:00,7", 12),
        ("TransactionId", "e2,a,2024-03-15 00:01,7", 12),
        ("id", "e2,a,2024-03-14 11:00,7", 12),
        ("session_id", "e2,a,2024-03-14 11:15,7", 19),  # a long session's next record
        ("event_id", "e4,a,2024-03-14 11:00,7", 19),
    ],
)
def test_a_repeated_event_id_is_a_duplicate(read, header, again, first_day):
    assert daily(read(EVENTS.format(header, again))) == {"03-14": first_day, "03-15": 2}


def test_an_event_with_two_amounts_is_asked_about(read):
    text = EVENTS.format("event_id", "e2,a,2024-03-14 11:00,8")
    with pytest.raises(bi.InputError, match=r"line 4: 'e2' in column 'event_id'.*--duplicates"):
        read(text)
    assert [daily(read(text, duplicates=one))["03-14"] for one in ("keep", "drop")] == [20, 12]


def hours(day, again, usage=1):
    rows = [f"{day} {hour:02}:00,1" for hour in range(1, 9)]
    return "|".join(["timestamp,usage", *rows, *(f"{day} {hour:02}:00,{usage}" for hour in again)])


@pytest.mark.parametrize(
    ("day", "again", "options", "total"),
    [
        ("2012-10-28", [2], {}, 9),
        ("2012-11-04", [1], {}, 9),
        ("2012-04-01", [2], {}, 9),
        ("2012-10-14", [2], {}, 8),
        ("2012-11-11", [1], {}, 8),
        ("2012-10-28", [5], {}, 8),
        ("2012-10-28", [2, 2], {}, 9),
        ("2012-10-28", range(1, 9), {}, 8),
        ("2012-10-28", [2], {"timezone": "Asia/Tokyo"}, 8),
        ("2012-09-23", [1], {"timezone": "Asia/Jerusalem"}, 9),
    ],
)
def test_only_a_real_clock_change_excuses_a_repeated_hour(read, day, again, options, total):
    assert list(daily(read(hours(day, again), **options)).values()) == [total]


def test_an_hour_with_two_values_needs_a_clock_change_too(read):
    assert daily(read(hours("2012-10-28", [2], usage=5))) == {"10-28": 13}
    text = hours("2012-10-14", [2], usage=5)
    with pytest.raises(bi.InputError, match=r"line 10.*clocks.*--duplicates"):
        read(text)
    assert [daily(read(text, duplicates=one))["10-14"] for one in ("keep", "drop")] == [13, 8]


def test_sessions_stamped_by_the_hour_are_no_repeated_hours(read):
    rows = [f"2024-03-14 {h:02}:00,{k + 1}" for h in range(6) for k in range(h % 3 + 1)]
    assert daily(read("|".join(["date,usage", *rows]))) == {"03-14": 20}


def test_duplicates_at_midnight_on_autumn_sundays_are_dropped(read):
    rows = [
        f"2012-{day} {time},{amount}"
        for day in ("10-13", "10-14", "10-28", "11-11")
        for time, amount in [("00:00", 0.25), ("00:00", 0.25), ("00:30", 0.5), ("13:00", 0.125)]
    ]
    assert set(daily(read("|".join(["timestamp,usage", *rows]))).values()) == {0.875}


def glitch(*middle):
    values = [10, 40, 50, 20, *middle, 60, 20, 30, 40]
    stamps = pd.date_range("2024-03-14 00:30", periods=len(values), freq="8h")
    return pd.DataFrame({"date": stamps, "usage": values})


@pytest.mark.parametrize("negative", ["drop", "zero"])
@pytest.mark.parametrize(
    ("middle", "added"),
    [
        ((250_000, -249_970), 30),
        ((-5000, 5030), 30),
        ((9000, 10, 20, 5, -8990), 45),
        ((25, -20), 25),
    ],
)
def test_a_spike_goes_with_the_negative_value_that_reverses_it(middle, added, negative):
    usage = bi.read_usage(glitch(*middle), UNLIMITED, negative=negative)
    assert usage.to_frame().usage.sum() == 270 + added
    assert ("spikes cancelled" in repr(usage)) == (max(middle) > 100)


def test_a_day_that_is_implausibly_large_for_its_customer_is_named(read):
    rows = [
        f"{who},2024-03-{day},{size}"
        for who, size in [("a", 9), ("b", 9000)]
        for day in (11, 12, 13)
    ]
    with pytest.warns(bi.DataWarning, match=r"for 'a' on 2024-03-14 \(9,000\)\. It was kept"):
        usage = read("|".join(["customer,date,usage", *rows, "a,2024-03-14,9000"]))
    assert by_customer(usage)["a"] == [9, 9, 9, 9000]
