"""Tables with a log: Delta Lake, Spark's streams, Iceberg and Hudi."""

import json
import struct
import sys
import uuid
import zlib
from urllib.parse import quote

import fsspec
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import bayes_irl as bi
from tests.reading.files import DAYS, UNLIMITED, write


def rows(*usage):
    size = len(usage)
    return pa.table(
        {"customer": ["007"] * size, "date": DAYS[:size], "usage": usage, "zone": ["x y"] * size}
    )


def commit(root, *actions):
    version = len([*root.glob("_delta_log/*.json")])
    (root / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def last(root, kind):
    """The latest action of this kind."""
    logs = sorted(root.glob("_delta_log/*.json"))
    actions = [json.loads(line) for log in logs for line in log.read_text().splitlines()]
    return [action[kind] for action in actions if kind in action][-1]


def uploaded(folder):
    url = f"memory://{uuid.uuid4().hex}/table"
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        fsspec.filesystem("memory").put_file(path, f"{url}/{path.relative_to(folder).as_posix()}")
    return url


@pytest.fixture
def delta(tmp_path):
    """A table in which 2 has replaced 1, beside a file that was never committed."""
    for usage in 1.0, 2.0:
        write_deltalake(tmp_path / "new", rows(usage), mode="overwrite", partition_by=["zone"])
    write(tmp_path / "new/zone=x%20y/aborted.parquet", usage=[4.0])
    return (tmp_path / "new").rename(tmp_path / "run [1] #é")


def test_a_delta_table_is_its_latest_version(delta, days_of):
    url = uploaded(delta)
    for source in delta, delta / "zone=x%20y", delta.parent, url, f"{url}/zone=x%20y":
        assert days_of(source, where={"zone": "x y"}) == [("007", "03-14", 2)]


def test_a_delta_log_may_begin_with_a_checkpoint(delta, days_of):
    DeltaTable(delta.as_uri()).create_checkpoint()
    (delta / f"_delta_log/{0:020}.json").unlink()
    assert days_of(delta) == [("007", "03-14", 2)]


def test_rows_in_a_deletion_vector_are_left_out(tmp_path, days_of):
    root = tmp_path / "my table"
    settings = {"delta.enableDeletionVectors": "true"}
    write_deltalake(root, rows(1.0, -2.0, 3.0), partition_by=["zone"], configuration=settings)
    # One 64-bit roaring bitmap, of one bucket with one container, which holds the row 1.
    bitmap = struct.pack("<IQIIIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 1)
    stored = struct.pack(">BI", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    (root / f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(stored)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1, "cardinality": 1}
    added = last(root, "add")
    commit(
        root,
        {"remove": {"path": added["path"], "dataChange": True}},
        {"add": added | {"deletionVector": vector | {"sizeInBytes": len(bitmap)}}},
    )
    for source in root, uploaded(root):
        assert days_of(source, missing="skip") == [("007", "03-14", 1), ("007", "03-16", 3)]


def test_mapped_columns_have_their_latest_names(tmp_path, days_of):
    table = rows(1.0).append_column("corrected", [[5.0]])
    settings = {"delta.columnMapping.mode": "name"}
    write_deltalake(tmp_path, table, partition_by=["customer"], configuration=settings)
    assert days_of(tmp_path) == [("007", "03-14", 1)]
    about = last(tmp_path, "metaData")
    schema = json.loads(about["schemaString"])
    schema["fields"] = [field for field in schema["fields"] if field["name"] != "usage"]
    renamed = json.dumps(schema).replace('"corrected"', '"usage"')
    commit(tmp_path, {"metaData": about | {"schemaString": renamed}})
    assert days_of(tmp_path) == [("007", "03-14", 5)]


FEATURES = {"readerFeatures": ["somethingNew"], "writerFeatures": ["somethingNew"]}


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("protocol", {"minReaderVersion": 3, "minWriterVersion": 7} | FEATURES, "somethingNew"),
        ("add", {"path": "../elsewhere.parquet"}, "outside its folder"),
        ("add", {"path": "gone.parquet"}, "gone.parquet does not exist"),
        ("add", {"path": None}, "log cannot be read"),
    ],
)
def test_a_delta_table_that_cannot_be_followed_is_refused(delta, kind, change, words):
    commit(delta, {kind: last(delta, kind) | change})
    with pytest.raises(bi.InputError, match=words):
        bi.read_usage(delta, UNLIMITED)


def test_a_gap_in_a_delta_log_is_refused(delta):
    commit(delta, {"commitInfo": {}})
    (delta / f"_delta_log/{1:020}.json").unlink()
    with pytest.raises(bi.InputError, match="log cannot be read"):
        bi.read_usage(delta, UNLIMITED)


def test_delta_lake_names_its_extra(delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(bi.InputError, match=r'pip install ".\[delta\]"'):
        bi.read_usage(delta, UNLIMITED)


def test_a_spark_stream_is_its_committed_files(tmp_path, days_of):
    for name, usage in {"a b": 1.0, "c": 2.0, "uncommitted": 4.0, "expired": 8.0}.items():
        write(tmp_path / f"zone=x/{name}.parquet", usage=[usage])
    (log := tmp_path / "_spark_metadata").mkdir()
    for batch, name in {"8": "expired", "9.compact": "a b", "10": "c", ".11.tmp": "d"}.items():
        entry = {"path": f"s3a://bucket/run=1/zone=x/{quote(name)}.parquet", "action": "add"}
        (log / batch).write_text(f"v1\n{json.dumps(entry)}")
    for source in tmp_path, tmp_path / "zone=x", uploaded(tmp_path):
        assert days_of(source) == [("a", "03-14", 3)]
    (tmp_path / "zone=x/c.parquet").unlink()
    with pytest.raises(bi.InputError, match=r"c\.parquet does not exist"):
        days_of(tmp_path)
    (log / "10").rename(log / "11")
    with pytest.raises(bi.InputError, match=r"Spark stream.*batch 10 is missing"):
        days_of(tmp_path)


@pytest.mark.parametrize("below", ["", "/data", "/data/zone=x"])
@pytest.mark.parametrize(
    ("kind", "mark"),
    [
        ("Iceberg", "metadata/v1.metadata.json"),
        ("Hudi", "data/.hoodie/hoodie.properties"),
        ("Hudi", "data/zone=x/.hoodie_partition_metadata"),
    ],
)
def test_other_logs_are_refused(tmp_path, below, kind, mark):
    write(tmp_path / "data/zone=x/0.parquet")
    (tmp_path / mark).parent.mkdir(exist_ok=True)
    (tmp_path / mark).write_text("{}")
    for root in tmp_path, uploaded(tmp_path):
        with pytest.raises(bi.InputError, match=rf"{kind}.*plain Parquet"):
            bi.read_usage(f"{root}{below}", UNLIMITED)
