"""Writing a file or a folder so that a failure leaves the earlier version whole."""

import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_irl.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that the folder is writable and the disk has room."
        ) from error


def _beside(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f".{uuid.uuid4().hex}{target.suffix}")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    with writing(path):
        scratch = _beside(target := Path(path).resolve())
        try:
            yield scratch
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: PathLike, ours: Collection[str]) -> Iterator[Path]:
    """The same for a folder, which may hold only the subfolders `ours` with their part files."""
    with writing(path):
        target = Path(path).resolve()
        for entry in target.rglob("*"):
            top, *rest = entry.relative_to(target).parts
            if top not in ours or (
                entry.is_file() and not (rest and entry.match("part-*.parquet"))
            ):
                raise InputError(
                    f"{path} holds {entry.name}, which would be lost. Use a new folder."
                )
        if target.is_file():
            raise InputError(f"{path} is a file. Give a folder.")
        scratch, old = _beside(target), _beside(target)
        try:
            scratch.mkdir()
            yield scratch
            if target.exists():
                target.rename(old)
            scratch.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
            for folder in scratch, old:
                shutil.rmtree(folder, ignore_errors=True)
