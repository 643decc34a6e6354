"""The rules of xlsx, Parquet, Delta Lake and zstd. Parquet is read whole and in partitions."""

import datetime
import json
import struct
import uuid
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayes_irl as bi
from bayes_irl.usage import census
from tests.reading.files import UNLIMITED, by_customer, daily

DAYS = [datetime.date(2024, 3, day) for day in range(14, 18)]


def workbook(folder, rows, merged=(), edits=()):
    """`edits` replace text in the sheet's XML, to give what other programs write."""
    book = openpyxl.Workbook()
    for row in [["customer", "date", "usage"], *rows]:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "book.xlsx", "w") as edited,
    ):
        for name in plain.namelist():
            text = plain.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for old, new in edits:
                text = text.replace(old, new)
            edited.writestr(name, text)
    return folder / "book.xlsx"


def test_a_date_only_cell_is_not_midnight(tmp_path):
    readings = [["a", DAYS[0], 100], ["a", DAYS[1], 103]]
    path = workbook(tmp_path, readings)
    assert daily(bi.read_usage(path, UNLIMITED, readings="cumulative")) == {"03-15": 3}
    stamped = [[who, pd.Timestamp(day).to_pydatetime(), value] for who, day, value in readings]
    path = workbook(tmp_path, stamped)
    assert daily(bi.read_usage(path, UNLIMITED, readings="cumulative")) == {"03-14": 3}


@pytest.mark.parametrize("day", [DAYS[0], datetime.datetime(2024, 3, 14)])
def test_sessions_that_are_alike_are_kept(tmp_path, day):
    path = workbook(tmp_path, [["a", day, amount] for amount in [1, *range(100, 0, -2), 1]])
    assert daily(bi.read_usage(path, UNLIMITED, readings="usage")) == {"03-14": 2552}


@pytest.mark.parametrize(
    "stored", ["8.94450010000000E+18", "8944500100000000000", "1234567890123450"]
)
def test_ids_that_a_workbook_rounded_are_refused(tmp_path, stored):
    path = workbook(tmp_path, [[777, DAYS[0], 1]], edits=[(">777<", f">{stored}<")])
    with pytest.raises(bi.InputError, match=r"row 2.*rounded.*as text"):
        bi.read_usage(path, UNLIMITED)


def test_long_ids_are_kept_if_they_are_whole(tmp_path):
    ids = ["8944500100000000001", "8944500100000000000"]
    rows = [[777, DAYS[0], 1], [778, DAYS[0], 2]]
    path = workbook(tmp_path, rows, edits=[(">777<", f">{ids[0]}<"), (">778<", f">{ids[1]}<")])
    frame = pd.DataFrame({"customer": map(int, ids), "date": DAYS[0], "usage": [1, 2]})
    for source in path, frame:
        assert by_customer(bi.read_usage(source, UNLIMITED)) == {ids[0]: [1], ids[1]: [2]}
    for ids in frame.customer.astype(float), np.float32([20_000_001, 20_000_000]):
        with pytest.raises(bi.InputError, match="rounded"):
            bi.read_usage(frame.assign(customer=ids), UNLIMITED)


@pytest.mark.parametrize("result", ["<v />", "", "<v>0</v>"])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, result):
    rows = [["a", DAYS[0], 1], ["a", DAYS[1], "=1+2"], ["a", DAYS[2], 1]]
    with pytest.raises(bi.InputError, match=r"row 3.*'usage' is a formula.*never calculated"):
        bi.read_usage(
            workbook(tmp_path, rows, edits=[("<v />", result)]), UNLIMITED, missing="zero"
        )


def test_formulas_with_results_or_in_totals_are_read(tmp_path):
    path = workbook(tmp_path, [["a", DAYS[0], "=1+2"]], edits=[("<v />", "<v>3</v>")])
    assert daily(bi.read_usage(path, UNLIMITED)) == {"03-14": 3}
    path = workbook(tmp_path, [["a", DAYS[0], 3], ["Total", None, "=SUM(C2:C2)"]])
    assert daily(bi.read_usage(path, UNLIMITED)) == {"03-14": 3}


def test_merged_cells_name_each_row_but_count_once(tmp_path):
    rows = [["a", DAYS[0], 1], [None, None, 2], [7, DAYS[0], 5], [None, DAYS[1], None]]
    path = workbook(tmp_path, rows, merged=["A2:A3", "B2:B3", "A4:A5", "C4:C5"])
    assert by_customer(bi.read_usage(path, UNLIMITED)) == {"a": [3], "7": [5]}
    with pytest.raises(bi.InputError, match="must name the customer"):
        bi.read_usage(workbook(tmp_path, rows, merged=["A2:A3", "B2:B3"]), UNLIMITED)


@pytest.fixture(params=[None, "local"], ids=["whole", "partitioned"])
def days_of(request, monkeypatch):
    """Each day as (customer, month and day, usage)."""
    monkeypatch.setattr(census, "PART_ROWS", 3)

    def days_of(source, plans=UNLIMITED, **options):
        usage = bi.read_usage(source, plans, scheduler=request.param, **options)
        frame = usage.to_frame().compute() if request.param else usage.to_frame()
        return sorted(
            zip(frame.customer, frame.date.dt.strftime("%m-%d"), frame.usage, strict=True)
        )

    return days_of


def write(path, customer=("a",), date=None, usage=None, int96=False, **more):
    path.parent.mkdir(parents=True, exist_ok=True)
    size = len(customer)
    columns = {"customer": customer, "date": DAYS[:1] * size if date is None else date}
    table = pa.table(columns | {"usage": [1.0] * size if usage is None else usage} | more)
    pq.write_table(table, path, use_deprecated_int96_timestamps=int96, store_schema=not int96)
    return path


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


def commit(root, version, *actions):
    (root / "_delta_log").mkdir(exist_ok=True)
    (root / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def delta(tmp_path):
    """A table in which 2 has replaced 1, beside a file that was never committed."""
    for name, usage in {"old": 1.0, "new one": 2.0, "aborted": 4.0}.items():
        write(tmp_path / f"zone=x/{name}.parquet", usage=[usage])
    commit(tmp_path, 0, {"add": {"path": "zone=x/old.parquet"}})
    added = {"path": "zone=x/new%20one.parquet", "partitionValues": {"zone": "x"}}
    commit(tmp_path, 1, {"add": added}, {"remove": {"path": "zone=x/old.parquet"}})
    return tmp_path


def test_a_delta_table_is_its_latest_version(delta, days_of):
    assert days_of(delta) == days_of(delta / "zone=x") == [("a", "03-14", 2)]
    (delta / f"_delta_log/{0:020}.json").unlink()
    with pytest.raises(bi.InputError, match=r"Delta Lake.*version 0 is missing"):
        days_of(delta)
    checkpoint = pa.table({"add": [{"path": "zone=x/old.parquet"}, None]})
    pq.write_table(checkpoint, delta / f"_delta_log/{0:020}.checkpoint.parquet")
    assert days_of(delta) == [("a", "03-14", 2)]


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ({"add": {"path": "zone=x/old.parquet", "deletionVector": {"size": 1}}}, "deletion vec"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        ({"protocol": {"readerFeatures": ["somethingNew"]}}, "somethingNew"),
        ({"add": {"path": "../elsewhere.parquet"}}, "outside its folder"),
        ({"add": {"path": "gone.parquet"}}, "gone.parquet does not exist"),
        ({"add": 5}, "log cannot be read"),
    ],
)
def test_a_delta_table_that_cannot_be_followed_is_refused(delta, action, words):
    commit(delta, 2, action)
    with pytest.raises(bi.InputError, match=words):
        bi.read_usage(delta, UNLIMITED)


def test_an_iceberg_table_is_refused(tmp_path):
    write(tmp_path / "data/0.parquet")
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata/v1.metadata.json").write_text("{}")
    with pytest.raises(bi.InputError, match=r"Iceberg.*plain Parquet"):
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
