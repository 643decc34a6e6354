"""Tables whose log says which of their files are current: Delta Lake, and Spark's streams."""

import json
import posixpath
import re
import tempfile
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from bayes_irl.errors import InputError
from bayes_irl.locations import Location, Url, binary_file, files_under
from bayes_irl.reading.files.table import Overlay

DELTA, SPARK = "_delta_log", "_spark_metadata"
KINDS = {DELTA: "a Delta Lake table", SPARK: "the output of a Spark stream"}
EXPORT = "Export the table's current rows to a new folder as plain Parquet."


def current_files(root: Location, log: str) -> dict[str, Overlay]:
    """By their paths from the table's root."""
    try:
        files = _of_delta(root) if log == DELTA else _of_spark(root)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged log fails in many ways
        raise InputError(
            f"{root} is {KINDS[log]} whose log cannot be read ({error}). {EXPORT}"
        ) from None
    if any(re.match(r"/|\w+:/", name) or ".." in name.split("/") for name in files):
        raise InputError(f"{root} is {KINDS[log]} with files outside its folder. {EXPORT}")
    return files


def _of_delta(root: Location) -> dict[str, Overlay]:
    """The library reads the log, but not the rows, whose file and place it would not tell."""
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(
            f'{root} is a Delta Lake table. Install the extra: pip install ".[delta]".'
        ) from None
    if not isinstance(root, Url):
        return _overlays(DeltaTable(root.resolve().as_uri()))
    # deltalake knows neither fsspec's stores nor their credentials, so it gets a copy of the log.
    with tempfile.TemporaryDirectory(prefix="bayes-irl-") as copy, root.opened() as (store, path):
        for name in files_under(root):
            if name.parts[0] == DELTA or name.match("deletion_vector_*.bin"):
                Path(copy, name).parent.mkdir(parents=True, exist_ok=True)
                store.get_file(posixpath.join(path, name), str(Path(copy, name)))
        return _overlays(DeltaTable(copy))


def _overlays(table: Any) -> dict[str, Overlay]:
    headers = None
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        fields = table.schema().fields
        headers = {f.metadata["delta.columnMapping.physicalName"]: f.name for f in fields}
    files = {}
    actions = pa.table(table.get_add_actions())
    for added in actions.select(list({"path", "partition"} & {*actions.column_names})).to_pylist():
        values = (added.get("partition") or {}).items()
        keys = {key: None if value is None else str(value) for key, value in values}
        files[unquote(added["path"])] = Overlay(keys, headers)
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for address, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            name = unquote(address.as_py()).removeprefix(unquote(table.table_uri)).lstrip("/")
            deleted = 1 + np.flatnonzero(~kept.values.to_numpy(zero_copy_only=False))
            files[name] = files[name]._replace(deleted=deleted)
    return files


def _of_spark(root: Location) -> dict[str, Overlay]:
    """Each batch lists its files, and a compact one those of all before it too."""
    names = files_under(root)
    depth = max((len(Overlay.of_folders(name).keys) for name in names), default=0)
    logged = (name for name in names if name.parts[:-1] == (SPARK,) and name.stem.isdecimal())
    batches = {int(name.stem): name for name in logged if name.suffix in ("", ".compact")}
    first = max((number for number, name in batches.items() if name.suffix), default=0)
    files = {}
    for number in range(first, max(batches, default=-1) + 1):
        if number not in batches:
            raise ValueError(f"batch {number} is missing")
        with binary_file(root / str(batches[number])) as file:
            _version, *entries = file.read().splitlines()
        for entry in map(json.loads, entries):
            # The path is where the file was written, and the table may have moved since.
            name = "/".join(unquote(entry["path"]).split("/")[-1 - depth :])
            files[name] = Overlay.of_folders(PurePosixPath(name))
            if entry.get("action") == "delete":
                del files[name]
    return files
