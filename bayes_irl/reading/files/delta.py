"""Delta Lake tables, whose log says which of the folder's Parquet files are current."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet

from bayes_irl.errors import InputError

LOG = "_delta_log"
EXPORT = "Export the table's current rows to a new folder as plain Parquet."
_ACTIONS = ("add", "metaData", "protocol")  # those of a checkpoint that matter
# Features that leave the meaning of the data files alone, or whose use is checked below.
_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "vacuumProtocolCheck",
}


def current_files(root: Path) -> dict[Path, dict[str, str | None]]:
    """The files of the latest version, each with its values of the partition columns."""
    try:
        return _replay(root)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"{root} is a Delta Lake table whose log cannot be read ({error}). {EXPORT}"
        ) from None


def _replay(root: Path) -> dict[Path, dict[str, str | None]]:
    added: dict[str, dict[str, Any]] = {}
    settings: dict[str, str] = {}
    features: set[str] = set()
    for version in _versions(root):
        # Within a version the order means nothing, and a file may be removed and added again.
        for action in version:
            if action.get("remove"):
                added.pop(unquote(action["remove"]["path"]), None)
        for action in version:
            if action.get("add"):
                added[unquote(action["add"]["path"])] = action["add"]
            if action.get("metaData"):
                settings = dict(action["metaData"].get("configuration") or {})
            if action.get("protocol"):
                features = set(action["protocol"].get("readerFeatures") or ())
    unsupported = sorted(features - _FEATURES)
    if settings.get("delta.columnMapping.mode", "none") != "none":
        unsupported.append("column mapping")
    if any(add.get("deletionVector") for add in added.values()):
        unsupported.append("deletion vectors")
    if any(re.match(r"/|\w+:/", path) or ".." in Path(path).parts for path in added):
        unsupported.append("files outside its folder")
    if unsupported:
        raise InputError(
            f"{root} is a Delta Lake table with {' and '.join(unsupported)}, which cannot be "
            f"read. {EXPORT}"
        )
    return {root / path: dict(add.get("partitionValues") or {}) for path, add in added.items()}


def _versions(root: Path) -> Iterator[list[dict[str, Any]]]:
    """The actions of the latest whole checkpoint, then those of each later commit."""
    commits: dict[int, Path] = {}
    checkpoints: dict[tuple[int, int], list[Path]] = {}  # by version and number of parts
    for path in (root / LOG).iterdir():
        if found := re.fullmatch(r"(\d{20})\.json", path.name):
            commits[int(found[1])] = path
        if found := re.fullmatch(
            r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet", path.name
        ):
            checkpoints.setdefault((int(found[1]), int(found[2] or 1)), []).append(path)
    whole = {version: paths for (version, n), paths in checkpoints.items() if len(paths) == n}
    start = max(whole, default=-1)
    if whole:
        yield [action for path in whole[start] for action in _checkpoint(path)]
    for version in range(start + 1, max([*commits, 0]) + 1):
        if version not in commits:
            raise ValueError(f"version {version} is missing")
        lines = commits[version].read_text("utf-8").split("\n")
        yield [json.loads(line) for line in lines if line.strip()]


def _checkpoint(path: Path) -> list[dict[str, Any]]:
    with pyarrow.parquet.ParquetFile(path) as file:
        present = [name for name in _ACTIONS if name in file.schema_arrow.names]
        return list(file.read(present).to_pylist())
