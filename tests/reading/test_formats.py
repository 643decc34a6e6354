"""The rules of Parquet, its folders and packed text. Parquet is read whole and in partitions."""

import bz2
import datetime
import gzip
import lzma
import struct
import uuid
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayes_irl as bi
from bayes_irl.usage import census
from tests.reading.files import DAYS, UNLIMITED, daily, saved, write


def test_int96_stamps_are_utc_and_may_be_far_off(tmp_path, days_of):
    path = write(tmp_path / "u.parquet", date=[datetime.datetime(2024, 3, 14, 23, 30)], int96=True)
    listed = tmp_path / "customers.parquet"
    table = pa.table({"customer": ["a"], "end": [datetime.datetime(9999, 12, 31)]})
    pq.write_table(table, listed, use_deprecated_int96_timestamps=True, store_schema=False)
    options = {"customers": listed, "outside": "drop"}
    assert days_of(path, **options) == [("a", "03-14", 1)]
    assert days_of(path, timezone="Europe/Madrid", **options) == [("a", "03-15", 1)]


def test_hives_null_partition_is_empty(tmp_path, days_of):
    write(tmp_path / "usage/plan=__HIVE_DEFAULT_PARTITION__/0.parquet")
    assert days_of(tmp_path / "usage") == [("a", "03-14", 1)]
    (folder := tmp_path / "ids/customer=__HIVE_DEFAULT_PARTITION__").mkdir(parents=True)
    pq.write_table(pa.table({"date": DAYS[:1], "usage": [1]}), folder / "0.parquet")
    with pytest.raises(bi.InputError, match="must name the customer"):
        days_of(tmp_path / "ids")


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16), pa.binary()])
def test_uuid_ids(tmp_path, days_of, kind):
    one = uuid.UUID("f47ac10b-58cc-4372-a567-0e02b2c3d479")
    path = write(tmp_path / "u.parquet", pa.array([one.bytes], pa.binary(16)).cast(kind))
    listed = pd.DataFrame({"customer": [one]})
    assert days_of(path, customers=listed) == [(str(one), "03-14", 1)]


def test_files_may_differ_in_their_types(tmp_path, days_of):
    large = 2**60 + 1
    stamps = [
        pa.array([pd.Timestamp(day)], pa.timestamp(u))
        for day, u in zip(DAYS[:2], ["ms", "ns"], strict=True)
    ]
    write(tmp_path / "0.parquet", pa.array([7], pa.int32()), stamps[0], pa.array([1], pa.int8()))
    write(tmp_path / "1.parquet", pa.array([7], pa.int64()), stamps[1])
    write(tmp_path / "2.parquet", pa.array([large], pa.int64()), stamps[1])
    assert days_of(tmp_path) == [(str(large), "03-15", 1), ("7", "03-14", 1), ("7", "03-15", 1)]


@pytest.mark.parametrize("amounts", [[0.1, 0.2, 0.7, 0], [0.6, 0.3, 0.1, 0]])
def test_32_bit_usage_may_just_meet_a_hard_cap(amounts):
    frame = pd.DataFrame({"date": DAYS, "usage": np.float32(amounts)})
    cap = bi.Plan("cap", 1, 1, np.inf)
    days = bi.read_usage(frame, cap).to_frame()
    assert days.quota_left[2:].tolist() == days.usage[2:].tolist()
    with pytest.raises(bi.InputError, match="hard cap"):
        bi.read_usage(frame.assign(usage=frame.usage * 1.0001), cap)


@pytest.mark.parametrize("offset", ["+02:00", "-03:30"])
def test_stamps_with_a_fixed_offset(offset):
    stamps = pd.to_datetime([f"2024-03-14T00:30{offset}", f"2024-03-14T23:30{offset}"])
    frame = pd.DataFrame({"date": stamps, "usage": [1, 2]})
    assert daily(bi.read_usage(frame, UNLIMITED)) == {"03-14": 3}
    assert len(bi.read_usage(frame, UNLIMITED, timezone="UTC")) == 2


def test_zstd_may_open_with_a_skippable_frame(tmp_path):
    packed = pa.compress(b"date,usage\n2024-03-14,3\n", "zstd", asbytes=True)
    (tmp_path / "u.csv.zst").write_bytes(struct.pack("<III", 0x184D2A5E, 4, 0) + packed)
    assert daily(bi.read_usage(tmp_path / "u.csv.zst", UNLIMITED)) == {"03-14": 3}


@pytest.mark.parametrize("name", ["usage.csv.gz", "usage"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_packing_is_known_by_the_contents(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(b"date,usage\n2024-03-14,3\n"))
    assert daily(bi.read_usage(tmp_path / name, UNLIMITED)) == {"03-14": 3}


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, partial(pa.compress, codec="zstd", asbytes=True)],
)
def test_a_packed_file_that_is_cut_short_is_refused(tmp_path, pack):
    rows = "".join(f"{customer},2024-03-14,3\n" for customer in range(30_000))
    (tmp_path / "usage").write_bytes(pack(f"customer,date,usage\n{rows}".encode())[:-20])
    with pytest.raises(bi.InputError, match="cannot be unpacked"):
        bi.read_usage(tmp_path / "usage", UNLIMITED)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["€", "Œuvre™", "ÑÑ"])
def test_a_lone_accent_far_down_is_decoded(tmp_path, encoding, name):
    rows = "".join(f"{customer},2024-03-14,3,{'x' * 1100}|" for customer in range(200))
    path = saved(
        tmp_path, f"customer,date,usage,note|{rows}{name},2024-03-14,3,", encoding=encoding
    )
    assert name in bi.read_usage(path, UNLIMITED).customers.index


def test_text_in_two_encodings_is_refused(tmp_path):
    rows = "José,2024-03-14,1\n".encode() + "José,2024-03-15,1\n".encode("cp1252")
    (tmp_path / "usage.csv").write_bytes(b"customer,date,usage\n" + rows)
    with pytest.raises(bi.InputError, match=r"line 2.*not valid UTF-8 or Windows-1252"):
        bi.read_usage(tmp_path / "usage.csv", UNLIMITED)


def test_parquet_needs_no_suffix(tmp_path, days_of):
    write(tmp_path / "000000_0")
    write(tmp_path / "000001_0.c000", usage=[2.0])
    write(tmp_path / "more.parquet", usage=[4.0])
    (tmp_path / "README").write_text("Usage by day")
    assert days_of(tmp_path) == [("a", "03-14", 7)]
    assert days_of(tmp_path / "000000_0") == [("a", "03-14", 1)]


def test_a_folder_without_tables_names_what_it_has(tmp_path):
    (tmp_path / "usage.xls").write_bytes(b"")
    with pytest.raises(bi.InputError, match=r"has no rows.*not read: usage\.xls"):
        bi.read_usage(tmp_path, UNLIMITED)


def test_partitions_follow_the_rules_on_what_rows_mean(tmp_path, days_of):
    ends = list(pd.date_range("2024-03-14 06:00", periods=8, freq="6h"))
    for name, unit in ("B1", "kvarh"), ("E1", "kW"):  # the first file has no selected row
        more = {"Register": [name] * 16, "unit": [unit] * 16, "night": [0.5] * 16}
        write(tmp_path / f"{name}.parquet", ["a"] * 8 + ["b"] * 8, ends * 2, **more)
    with pytest.raises(bi.InputError, match="--where"):
        days_of(tmp_path)
    with pytest.raises(bi.InputError, match="has 'E2' in column 'Register'"):
        days_of(tmp_path, where={"Register": ["E1", "E2"]})
    options = {"where": {"Register": "E1"}, "columns": {"usage": ["usage", "night"]}}
    expected = [(who, day, 36) for who in "ab" for day in ("03-14", "03-15")]
    assert days_of(tmp_path, **options) == expected


def test_partitions_give_the_same_account_and_warnings(tmp_path, monkeypatch):
    monkeypatch.setattr(census, "PART_ROWS", 4)
    customers = np.repeat(list("abcd"), 4)
    path = write(tmp_path / "u.parquet", customers, DAYS * 4, [1, 2, 900, 1] * 4)
    found = []
    for scheduler in None, "local":
        with pytest.warns(bi.DataWarning, match="'b' on 2024-03-16"):
            usage = bi.read_usage(
                path, UNLIMITED, where={"customer": list("abc")}, scheduler=scheduler
            )
        found.append((usage.account, usage.notes))
    assert found[0] == found[1]
