"""Counts that run on: through a day, through a session, or over two columns."""

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from tests.reading.files import UNLIMITED, by_customer, daily


def amounts(usage):
    return usage.to_frame().usage.to_numpy()


def daily_counter(rng, hours, days=12):
    """Its readings, and the usage by day. Days differ so much that some open above the last."""
    rises = rng.gamma(2, size=(days, len(hours))) * rng.lognormal(0, 0.8, (days, 1))
    stamps = pd.date_range("2024-03-01", periods=days).repeat(len(hours))
    stamps += pd.to_timedelta(np.tile(hours, days), unit="h")
    return pd.DataFrame({"date": stamps, "usage": rises.cumsum(axis=1).ravel()}), rises.sum(axis=1)


@pytest.mark.parametrize("hours", [[8, 16, 23], [6, 12, 18, 24], [4, 8, 12, 16, 20, 23]])
@pytest.mark.parametrize("seed", range(5))
def test_a_counter_that_restarts_each_day(hours, seed):
    rng = np.random.default_rng(seed)
    frame, used = daily_counter(rng, hours, days=30)
    frame = frame.sample(frac=1, random_state=seed)
    with pytest.raises(bi.InputError, match=r"look cumulative.*--readings"):
        bi.read_usage(frame, UNLIMITED)
    assert amounts(bi.read_usage(frame, UNLIMITED, readings="cumulative")) == pytest.approx(used)


def test_a_counter_that_shows_zero_at_midnight(read):
    rows = [
        f"2024-03-{day}T{hour:02}:00:00Z,{step * count}"
        for day, step in [(14, 1), (15, 2), (16, 1.5)]
        for count, hour in enumerate([0, 4, 8, 12, 16, 20, 23])
    ]
    text = "|".join(["date,usage", *rows])
    with pytest.raises(bi.InputError, match="look cumulative"):
        read(text)
    assert daily(read(text, readings="cumulative")) == {"03-14": 6, "03-15": 12, "03-16": 9}


def test_a_meter_that_drops_out_each_midnight_is_no_daily_counter():
    stamps = pd.date_range("2024-03-01 06:00", periods=23, freq="6h")
    readings = np.where(stamps.hour == 0, 0, 100 + 2 * np.arange(23))
    frame = pd.DataFrame({"date": stamps, "usage": readings})
    assert amounts(bi.read_usage(frame, UNLIMITED, readings="cumulative")).sum() == 44


@pytest.mark.parametrize("meters", [1, 2])
def test_connections_with_a_meter_each_do_not_count_from_zero(meters):
    stamps = pd.date_range("2024-03-01 12:00", periods=100)
    frame = pd.concat(
        pd.DataFrame({"connection_id": k, "date": stamps, "usage": 500 * k + 10 * np.arange(100)})
        for k in range(1, meters + 1)
    )
    usage = bi.read_usage(
        frame,
        UNLIMITED,
        readings="cumulative",
        columns={"customer": "(none)"},
        where={"connection_id": "*"},
    )
    assert amounts(usage).tolist() == [10 * meters] * 99


def test_a_day_without_readings_gets_no_share_of_a_daily_counter():
    frame, used = daily_counter(np.random.default_rng(0), [8, 12, 16, 23])
    usage = bi.read_usage(frame[frame.date.dt.day != 5], UNLIMITED, readings="cumulative")
    assert amounts(usage) == pytest.approx(np.delete(used, 4))


@pytest.mark.parametrize("per_day", [1, 2, 3, 4, 24])
def test_ordinary_usage_is_not_asked_about(per_day):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        stamps = pd.date_range("2024-03-01", periods=20 * per_day, freq=f"{24 // per_day}h")
        values = rng.gamma(2, size=len(stamps))
        usage = bi.read_usage(pd.DataFrame({"date": stamps, "usage": values}), UNLIMITED)
        assert amounts(usage).sum() == pytest.approx(values.sum())


def test_a_daily_rhythm_on_a_base_load_is_no_counter():
    stamps = pd.date_range("2024-03-01", periods=120, freq="6h")
    values = np.tile([10, 11, 12.5, 14], 30) + np.random.default_rng(0).random(120) / 2
    usage = bi.read_usage(pd.DataFrame({"date": stamps, "usage": values}), UNLIMITED)
    assert amounts(usage).sum() == pytest.approx(values.sum())


SESSIONS = (
    "Acct-Session-Id,Acct-Status-Type,Event-Timestamp,usage|"
    "s1,Start,2024-03-14 08:00,0|s1,Interim-Update,2024-03-14 09:00,1100|"
    "s2,Interim-Update,2024-03-14 09:30,40|s1,Stop,2024-03-14 10:20,3000|"
    "s2,Stop,2024-03-15 00:30,100|s3,Stop,2024-03-17 19:30,5000"
)


def test_counts_that_run_on_within_sessions(read):
    with pytest.raises(bi.InputError, match=r"'Acct-Session-Id' and 'Acct-Status-Type'"):
        read(SESSIONS)
    by_rise = {"03-14": 3040, "03-15": 60, "03-16": 0, "03-17": 5000}
    assert daily(read(SESSIONS, readings="cumulative")) == by_rise
    stops = read(SESSIONS, where={"Acct-Status-Type": "Stop"})
    assert amounts(stops).sum() == 8100


def sessions(rng, count=40):
    sizes = rng.integers(1, 6, count)
    frame = pd.DataFrame({"session_id": np.arange(count).repeat(sizes)})
    frame["customer"] = frame.session_id % 3
    steps = pd.to_timedelta(frame.groupby("session_id").cumcount() * 7 + frame.session_id * 3, "h")
    frame["date"] = pd.Timestamp("2024-03-01 00:30") + steps
    return frame.assign(usage=rng.gamma(2, size=len(frame)))


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_sessions_give_the_days_of_their_rises(seed):
    frame = sessions(np.random.default_rng(seed))
    plain = bi.read_usage(frame, UNLIMITED, missing="zero")
    counted = frame.assign(usage=frame.groupby("session_id").usage.cumsum())
    with pytest.raises(bi.InputError, match="within a session"):
        bi.read_usage(counted, UNLIMITED)
    assert amounts(bi.read_usage(counted, UNLIMITED, readings="cumulative")) == pytest.approx(
        amounts(plain)
    )


@pytest.mark.parametrize("second_meter", [18_010, 7000])
def test_sessions_on_meters_that_did_not_start_at_zero(read, second_meter):
    text = (
        "transaction_id,date,usage|1,2024-03-14 08:00,18000|1,2024-03-14 09:00,18010|"
        f"2,2024-03-15 08:00,{second_meter}|2,2024-03-15 09:00,{second_meter + 7}"
    )
    assert daily(read(text, readings="cumulative")) == {"03-14": 10, "03-15": 7}


@pytest.mark.parametrize(
    ("octets", "gigawords"),
    [("Acct-Output-Octets", "Acct-Output-Gigawords"), ("acctoutputoctets", "acctoutputgigawords")],
)
def test_gigawords_are_added_to_their_octets(read, octets, gigawords):
    text = (
        f"date,{octets},Acct-Input-Gigawords,{gigawords}|2024-03-14,705032704,7,1|"
        "2024-03-15,900000000,7,|2024-03-16,5000000000,7,1"
    )
    assert daily(read(text, columns={"usage": octets}, unit="GB")) == {
        "03-14": 5,
        "03-15": 0.9,
        "03-16": 5,
    }
    with pytest.raises(bi.InputError, match="Name only the columns of octets"):
        read(text, columns={"usage": [octets, gigawords]})


def test_each_direction_has_its_own_gigawords(read):
    text = "customer,date,in_octets,out_octets,out_gigawords,in_gigawords|a,2024-03-14,1,2,3,4"
    usage = read(text, columns={"usage": ["in_octets", "out_octets"]})
    assert by_customer(usage) == {"a": [3 + 7 * 2**32]}


def test_an_upper_half_is_asked_about(read):
    text = "date,bytes_lo,bytes_hi|2024-03-14,5,1"
    with pytest.raises(bi.InputError, match=r"'bytes_hi' may hold the upper half.*gigawords="):
        read(text, columns={"usage": "bytes_lo"})
    for upper, total in [("bytes_hi", 5 + 2**32), ("(none)", 5)]:
        assert amounts(read(text, columns={"usage": "bytes_lo", "gigawords": upper})) == [total]
    tariffs = read(
        "date,kwh_low,kwh_high|2024-03-14,5,1", columns={"usage": ["kwh_low", "kwh_high"]}
    )
    assert amounts(tariffs) == [6]


@pytest.mark.parametrize("word", ["unavailable", "Unknown", "no data"])
def test_words_for_a_missing_reading(read, word):
    text = (
        f"date,usage|2024-03-14 00:00,100|2024-03-14 12:00,{word}|2024-03-15 00:00,108|"
        "2024-03-16 00:00,120"
    )
    usage = read(text, readings="cumulative")
    assert (daily(usage), usage.account["blank_usage"]) == ({"03-14": 8, "03-15": 12}, 1)
