"""Writing a file so that a failure leaves the earlier version whole."""

import os
import posixpath
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_irl.errors import InputError
from bayes_irl.locations import PathLike as PathLike
from bayes_irl.locations import Url, located, move


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that the folder is writable and the disk has room."
        ) from error


def require_writable(path: PathLike) -> None:
    """Refuse a folder for results now, not after the work is done."""
    folder = located(path)
    if isinstance(folder, Url):
        _require_store(folder)
        with folder.opened("write") as (store, inside):
            if store.isfile(inside):
                raise InputError(f"{folder} is a file. Give a folder.")
        return
    nearest = next(one for one in (folder, *folder.absolute().parents) if os.path.exists(one))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a writable folder.")


def hidden_name() -> str:
    return f".{uuid.uuid4().hex}"


def copy_access(earlier: Path, new: Path) -> None:
    """Give `new` the owner, group and permissions of the file or folder that it replaces."""
    before = earlier.stat()
    mode = stat.S_IMODE(before.st_mode)
    if hasattr(os, "chown"):
        with suppress(OSError):  # only an administrator can give a file away
            os.chown(new, before.st_uid, -1)
        with suppress(OSError):
            os.chown(new, -1, before.st_gid)
    if new.stat().st_gid != before.st_gid:  # another group must not gain the old one's rights
        mode &= ~stat.S_IRWXG
    with suppress(OSError, AttributeError):  # under an access list, the group's bits are its mask
        acl = "system.posix_acl_access"
        os.setxattr(new, acl, os.getxattr(earlier, acl))
    if stat.S_IMODE(new.stat().st_mode) != mode:
        new.chmod(mode)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    place = located(path)
    replace = _uploading(place) if isinstance(place, Url) else _renaming(place)
    with writing(place), replace as scratch:
        yield scratch


@contextmanager
def _renaming(path: Path) -> Iterator[Path]:
    target = path.resolve()
    if path.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file's name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(hidden_name() + target.suffix)
    try:
        scratch.touch(0o600 if target.exists() else 0o666)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            copy_access(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _uploading(url: Url) -> Iterator[Path]:
    _require_store(url)
    with tempfile.TemporaryDirectory(prefix="bayes-irl-") as folder:
        yield (scratch := Path(folder, f"upload{url.suffix}"))
        with url.opened("write") as (store, target):
            if store.isdir(target):
                raise InputError(f"Cannot write {url}: it is a folder. Give a file's name.")
            parent = posixpath.dirname(target)
            store.makedirs(parent, exist_ok=True)
            beside = posixpath.join(parent, hidden_name())
            try:
                store.put_file(str(scratch), beside)
                move(store, beside, target)
            except BaseException:
                with suppress(Exception):  # the first error says more
                    store.rm_file(beside)
                raise


def _require_store(url: Url) -> None:
    if url.is_web:
        raise InputError(
            f"Cannot write {url}: a web address can only be read. Use the store's own kind of "
            "URL, such as s3://, or a local path."
        )
