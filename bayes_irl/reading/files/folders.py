"""The tables in a folder, and the columns that partitioned data keep outside their files."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from bayes_irl.errors import InputError
from bayes_irl.locations import Location
from bayes_irl.reading.files import delta
from bayes_irl.reading.files.table import Table

PARQUET_SUFFIXES = {".parquet", ".pq"}
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zst", ".zip", ".xlsx"}
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class File(NamedTuple):
    path: Location
    keys: dict[str, str | None]  # the partition columns, and this file's value of each


class Listing(NamedTuple):
    files: list[File]
    notes: tuple[str, ...]  # on what was left out


def files_in(folder: Path) -> Listing:
    """The tables under a folder, but for hidden, scratch and superseded files."""
    everything = sorted(folder.rglob("*"))
    _require_no_other_log(folder, everything)
    visible = [
        path
        for path in everything
        if path.is_file()
        and not any(part.startswith((".", "_", "~$")) for part in path.relative_to(folder).parts)
    ]
    tables = [path for path in visible if path.suffix.lower() in _SUFFIXES | PARQUET_SUFFIXES]
    notes = []
    if ignored := sorted(set(visible) - set(tables)):
        notes.append(f"Not tables, so not read: {', '.join(path.name for path in ignored[:10])}.")
    files = {path: _keys(path.relative_to(folder)) for path in tables}
    for root in _delta_roots(folder, everything):
        current = _current_under(folder, root)
        stale = [p for p in files if p not in current and p.resolve().is_relative_to(root)]
        for path in stale:
            del files[path]
        for path, keys in current.items():
            files[path] = files.get(path, {}) | keys
        notes.append(
            f"{root.name} is a Delta Lake table. Files that are not in its latest version, and "
            f"were not read: {len(stale):,}."
        )
    return Listing([File(path, keys) for path, keys in files.items()], tuple(notes))


def _require_no_other_log(folder: Path, everything: list[Path]) -> None:
    for path in everything:
        is_iceberg = path.parent.name == "metadata" and path.name.endswith(".metadata.json")
        if is_iceberg or path.name == ".hoodie":
            raise InputError(
                f"{folder} holds an Apache {'Iceberg' if is_iceberg else 'Hudi'} table, whose "
                f"files may include superseded rows. {delta.EXPORT}"
            )


def _delta_roots(folder: Path, everything: list[Path]) -> list[Path]:
    """The Delta Lake tables in the folder, and any of which it is one partition."""
    roots = [path.parent.resolve() for path in everything if path.name == delta.LOG]
    above = folder.resolve()
    while "=" in above.name:
        above = above.parent
        if (above / delta.LOG).is_dir():
            roots.append(above)
    return roots


def _current_under(folder: Path, root: Path) -> dict[Path, dict[str, str | None]]:
    """The table's current files that lie in the folder, with paths that begin as its own does."""
    absolute = folder.resolve()
    return {
        folder / path.relative_to(absolute): keys
        for path, keys in delta.current_files(root).items()
        if path.is_relative_to(absolute)
    }


def _keys(relative: Path) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in relative.parts[:-1])
    return {
        unquote(key): None if value in ("", _HIVE_NULL) else unquote(value)
        for key, equals, value in pairs
        if equals
    }


def with_keys(table: Table, keys: dict[str, str | None]) -> Table:
    cells = table.cells
    for key, value in keys.items():
        if key not in cells.column_names:
            cells = cells.append_column(key, pa.repeat(pa.scalar(value, pa.string()), len(cells)))
    return replace(table, cells=cells)
