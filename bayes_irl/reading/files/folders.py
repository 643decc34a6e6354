"""The tables in a folder, on this machine or at a URL.

pyarrow.dataset does not serve: it reads the key 007 as 7, gives every file the first one's format
and columns, and follows no table's log.
"""

import re
from pathlib import PurePosixPath
from typing import NamedTuple

from bayes_irl.errors import InputError, listed
from bayes_irl.locations import Location, files_under, is_folder
from bayes_irl.reading.files import logs, parquet
from bayes_irl.reading.files.table import Overlay

SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zst", ".zip", ".xlsx"}  # not Parquet
_ICEBERG = r"(^|/)metadata/v?\d[^/]*\.metadata\.json(\.gz)?$"
_HUDI = r"(^|/)\.hoodie(/|$|_partition_metadata)"


class File(NamedTuple):
    path: Location
    overlay: Overlay


class Listing(NamedTuple):
    files: list[File]
    notes: tuple[str, ...]  # on what was left out


def files_in(folder: Location) -> Listing:
    """The tables under a folder, but for hidden, scratch and superseded files."""
    top, below = folder.resolve(), PurePosixPath()
    while "=" in top.name:  # one partition of a table, whose log is further up
        top, below = top.parent, top.name / below
    names = files_under(folder)
    _require_no_other_log(folder, top, names)
    files = {below / name: Overlay.of_folders(name) for name in names if not _is_hidden(name)}
    notes = []
    logged: set[PurePosixPath] = set()
    for log in _logs(top, below, names):
        root = log.parent
        outer = Overlay.of_folders(log.relative_to(below)).keys if below in log.parents else {}
        current = {
            root / name: overlay._replace(keys=outer | overlay.keys)
            for name, overlay in logs.current_files(top / str(root), log.name).items()
            if (root / name).is_relative_to(below)
        }
        stale = {name for name in files if name.is_relative_to(root)} - set(current)
        files = {name: files[name] for name in files if name not in stale} | current
        logged |= set(current)
        notes.append(
            f"{root.name or top.name} is {logs.KINDS[log.name]}. Files that are not in its latest "
            f"version, and were not read: {len(stale):,}."
        )
    tables, others = [], []
    for name in sorted(files):
        path = folder / str(name.relative_to(below))
        is_named = name.suffix.lower() in SUFFIXES | parquet.SUFFIXES
        if is_named or name in logged or parquet.is_parquet(path):
            tables.append(File(path, files[name]))
        else:
            others.append(name.name)
    if others:
        notes.append(f"Not tables, so not read: {listed(others, 10)}.")
    if notes and not tables:
        raise InputError(" ".join([f"{folder} has no rows.", *notes, "Check the folder."]))
    return Listing(tables, tuple(notes))


def _is_hidden(name: PurePosixPath) -> bool:
    return any(part.startswith((".", "_", "~$")) for part in name.parts)


def _logs(top: Location, below: PurePosixPath, names: list[PurePosixPath]) -> list[PurePosixPath]:
    """From `top`: those of tables in the folder, and of any of which it is a partition."""
    folders = {name.parent for name in names if name.parent.name in logs.KINDS}
    inside = {below / log for log in folders if not _is_hidden(log.parent)}
    above = {root / log for root in (below, *below.parents) for log in logs.KINDS}
    every = inside | {log for log in above if is_folder(top / str(log))}
    # A stream's output that was converted to Delta Lake keeps its old log.
    return sorted(every - {log.parent / logs.SPARK for log in every if log.name == logs.DELTA})


def _require_no_other_log(folder: Location, top: Location, names: list[PurePosixPath]) -> None:
    if top.name == "data" and top.parent.name and is_folder(beside := top.parent / "metadata"):
        names = names + ["metadata" / name for name in files_under(beside)]
    if is_folder(top / ".hoodie"):
        names = [*names, PurePosixPath(".hoodie")]
    for kind, pattern in ("Iceberg", _ICEBERG), ("Hudi", _HUDI):
        if any(re.search(pattern, str(name)) for name in names):
            raise InputError(
                f"{folder} holds files of an Apache {kind} table, which may include superseded "
                f"rows. {logs.EXPORT}"
            )
