"""Parquet data sets of a file for each part. A run replaces only the parts of an earlier one."""

import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from bayes_irl.atomic import copy_access, hidden_name, replacing, require_writable, writing
from bayes_irl.errors import InputError
from bayes_irl.locations import Location, PathLike, Url, binary_file, files_under, located, move

_MARK = b"bayes_irl"  # in a part's metadata, as other programs give their parts the same names
_PART = r"part-\d{5}\.parquet"


def write_part(frame: pd.DataFrame, folder: Path, number: int) -> None:
    flat = frame.reset_index(drop=not any(frame.index.names))
    table = pa.Table.from_pandas(flat, preserve_index=False)
    marked = table.replace_schema_metadata({**table.schema.metadata, _MARK: b"part"})
    with replacing(folder / f"part-{number:05}.parquet") as scratch:
        pyarrow.parquet.write_table(marked, scratch)


@contextmanager
def replacing_parts(
    path: PathLike, names: Collection[str], shared: Path | None = None
) -> Iterator[Path]:
    """Yield a scratch folder, whose data sets `names` replace those in `path` after the block.

    It is inside `shared`, if workers are to write it, and as open to them as that folder is.
    """
    out = located(path)
    require_writable(out)
    for name in names:
        _earlier_parts(out / name)
    with writing(out), tempfile.TemporaryDirectory(prefix="bayes-irl-", dir=shared) as scratch:
        folder = Path(scratch)
        for made in (folder, *(folder / name for name in names)):
            made.mkdir(exist_ok=True)
            if shared:
                shutil.copymode(shared, made)
        yield folder
        if isinstance(out, Url):
            _upload(folder, out, names)
        else:
            _install(folder, out, names)


def _earlier_parts(folder: Location) -> list[str]:
    """Their names. Anything else that a reader would take for data is refused."""
    if isinstance(folder, Url):
        with folder.opened("write") as (store, path):
            is_in_the_way = store.isfile(path)
        names = list(map(str, files_under(folder)))
    else:
        is_in_the_way = folder.is_symlink() or (folder.exists() and not folder.is_dir())
        with writing(folder):
            names = os.listdir(folder) if folder.is_dir() else []
    if is_in_the_way:
        raise _not_ours(folder)
    # Readers of Parquet pass over hidden files, such as .DS_Store and _SUCCESS.
    parts = [name for name in names if not name.startswith((".", "_"))]
    for name in parts:
        if not re.fullmatch(_PART, name) or not _is_marked(folder / name):
            raise _not_ours(folder / name)
    return parts


def _is_marked(part: Location) -> bool:
    if isinstance(part, Path) and (part.is_symlink() or not part.is_file()):
        return False
    with suppress(OSError), binary_file(part) as file, suppress(pa.ArrowException):
        return _MARK in (pyarrow.parquet.read_schema(file).metadata or {})
    return False


def _not_ours(place: Location) -> InputError:
    return InputError(
        f"{place} is in the way, and is not known to be from an earlier run. Move it, or use "
        "another folder."
    )


def _install(written: Path, out: Path, names: Collection[str]) -> None:
    """Each data set changes by a renaming, and all are put back if one fails."""
    earlier = {name: _earlier_parts(out / name) for name in names}
    out.mkdir(parents=True, exist_ok=True)
    new = {name: out / hidden_name() for name in names}
    old = {name: out / hidden_name() for name in names}
    renamings: list[tuple[Path, Path]] = []
    try:
        for name in names:
            _copy_parts(written / name, new[name], out / name, earlier[name])
        for name in names:
            for source, target in (out / name, old[name]), (new[name], out / name):
                if source.exists():
                    renamings.append((source, target))
                    source.rename(target)
    except BaseException:
        for source, target in reversed(renamings):
            if not source.exists():
                target.rename(source)
        for folder in new.values():
            shutil.rmtree(folder, ignore_errors=True)
        raise
    for name, folder in old.items():
        if folder.exists():
            _retire(folder, earlier[name], out / name)


def _copy_parts(written: Path, new: Path, current: Path, earlier: list[str]) -> None:
    """Copies belong to this user, whoever the workers are. No parts make no folder."""
    parts = sorted(written.glob("part-*.parquet"))
    if not parts:
        return
    new.mkdir(0o700 if current.exists() else 0o777)
    for part in parts:
        with replacing(new / part.name) as scratch:
            shutil.copyfile(part, scratch)
        if earlier:
            like = part.name if (current / part.name).exists() else earlier[0]
            copy_access(current / like, new / part.name)
        part.unlink()
    if current.exists():
        copy_access(current, new)


def _retire(old: Path, parts: list[str], current: Path) -> None:
    """Remove the earlier parts, and return anything else to where it was."""
    for name in parts:
        (old / name).unlink()
    if not current.exists() and any(old.iterdir()):
        old.rename(current)
        return
    for entry in old.iterdir():
        entry.rename(current / entry.name)
    old.rmdir()


def _upload(written: Path, out: Url, names: Collection[str]) -> None:
    """A store cannot rename a folder, so the parts move in one by one, once all have arrived."""
    earlier = {f"{name}/{part}" for name in names for part in _earlier_parts(out / name)}
    parts = sorted(part.relative_to(written).as_posix() for part in written.glob("*/part-*"))
    with out.opened("write") as (store, path):
        arrivals = {part: f"{path}/{part.partition('/')[0]}/{hidden_name()}" for part in parts}
        try:
            for part, arrival in arrivals.items():
                store.makedirs(arrival.rpartition("/")[0], exist_ok=True)
                store.put_file(str(written / part), arrival)
        except BaseException:
            for arrival in arrivals.values():
                with suppress(Exception):  # it may never have arrived
                    store.rm_file(arrival)
            raise
        for part, arrival in arrivals.items():
            move(store, arrival, f"{path}/{part}")
        for part in earlier - set(parts):
            store.rm_file(f"{path}/{part}")
