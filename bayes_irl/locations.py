"""Where a file is: on this machine, or at a URL that fsspec can reach."""

import glob
import os
import posixpath
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import urlsplit

from bayes_irl.errors import InputError

PathLike = str | os.PathLike[str]

_URL = r"(\w+::)*[A-Za-z][\w+.-]+://"  # one letter would be a Windows drive
_COLLAPSED_URL = r"(?i)(s3a?|gc?s|az|abfss?|adl|hdfs|https?|s?ftp|memory|file):[/\\](?![/\\])"
_SECRETS = r"(?<=://)[^/@\s]*:[^/\s]*@"


def _split(address: str) -> tuple[str, str, str]:
    """What precedes the host and path, those, and any query or further URLs.

    In a chain such as simplecache::zip://usage::s3://bucket/all.zip, the first URL has the path.
    """
    before, path, after = re.findall(r"(?s)(.*?://)((?:\[[\w:.]+\]|(?!::)[^?])*)(.*)", address)[0]
    return before, path, after


@dataclass(frozen=True, repr=False)
class Url:
    """It joins as a `Path` does, and prints without any password or signature.

    universal-pathlib does not serve: it joins after a signature, and prints FTP without its host.
    """

    address: str

    def __fspath__(self) -> str:
        return self.address

    def __str__(self) -> str:
        return re.sub(_SECRETS, "", self.address.partition("?")[0])

    __repr__ = __str__

    def __truediv__(self, name: str) -> "Url":
        before, path, after = _split(self.address)
        return self if name == "." else Url(before + posixpath.join(path, name) + after)

    @property
    def name(self) -> str:
        return PurePosixPath(_split(str(self))[1]).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> "Url":
        before, path, after = _split(self.address)
        return Url(before + posixpath.dirname(path.rstrip("/")) + after)

    @property
    def is_web(self) -> bool:
        return bool(re.match(r"(?i)(\w+::)*https?://", self.address))

    def resolve(self) -> "Url":
        return self

    @contextmanager
    def opened(self, doing: str = "read") -> Iterator[tuple[Any, str]]:
        """Its fsspec file system and its path there. Any failure in the block names the URL."""
        try:
            import fsspec

            # A cached file system would remember listings that have since changed.
            yield fsspec.url_to_fs(self.address, skip_instance_cache=True)
        except (InputError, MemoryError):
            raise
        except ImportError as error:
            raise InputError(
                f"{self} is a URL, which needs fsspec and its package for that kind of store "
                f'({error}). Install the extra, pip install ".[remote]", and s3fs, gcsfs or adlfs '
                "for an object store. Or use a local file."
            ) from None
        except Exception as error:  # each store's client has errors of its own
            if isinstance(error, FileNotFoundError) and doing == "read":
                raise InputError(
                    f"{self} does not exist, or cannot be reached. Check the address and your "
                    "access to it."
                ) from None
            cause = re.sub(_SECRETS + r"|\?\S+", "", f"{type(error).__name__}: {error}")
            raise InputError(
                f"Cannot {doing} {self} ({cause}). Check the address and your access to it."
            ) from None


Location = Path | Url


def located(given: object) -> Location:
    """A URL, or a path with any ~ expanded."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Give a path or a URL here, not {type(given).__name__}.")
    is_remote_path = not isinstance(given, Url) and re.match(_URL, str(given))  # such as a UPath
    text = str(given) if is_remote_path else os.fsdecode(given)
    if text.startswith("file://"):
        from urllib.request import url2pathname

        if urlsplit(text).netloc in ("", "localhost"):
            return Path(url2pathname(urlsplit(text).path))
        text = text.removeprefix("file://")
    if re.match(_URL, text):
        return Url(text)
    if re.match(_COLLAPSED_URL, text):
        raise InputError(
            "This looks like a URL that has lost a slash, as it does in a pathlib.Path. Give it as "
            f"text that begins {text.partition(':')[0]}://."
        )
    return Path(os.path.expanduser(text))


@contextmanager
def local_copy(place: Location, most: float = float("inf")) -> Iterator[Path]:
    """A path as it is, or a URL's file of at most `most` bytes. Errors name the URL."""
    if isinstance(place, Path):
        yield place
        return
    with tempfile.TemporaryDirectory(prefix="bayes-irl-") as folder:
        copy = Path(folder, f"copy{place.suffix}")
        with place.opened() as (store, path):
            about = store.info(path)
            if about["type"] == "directory":
                raise InputError(f"{place} is a folder. Give a file in it.")
            if (about.get("size") or 0) > most:
                raise InputError(
                    f"{place} has more than {most:,} bytes, which is the limit. Check that it is "
                    "the right file; if so, split it up."
                )
            store.get_file(path, str(copy))
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(place))) from None


@contextmanager
def binary_file(place: Location) -> Iterator[IO[bytes]]:
    """For reading. From a URL, only the bytes that are read are fetched."""
    if isinstance(place, Path):
        with place.open("rb") as file:
            yield file
        return
    with place.opened() as (store, path), store.open(path) as file:
        yield file


def is_folder(place: Location) -> bool:
    """A web server's page of links is not taken for one."""
    if isinstance(place, Path):
        return os.path.isdir(place)
    with place.opened() as (store, path):
        return not place.is_web and bool(store.isdir(path))


def files_under(folder: Location) -> list[PurePosixPath]:
    """At any depth, and relative to it."""
    if isinstance(folder, Path):
        paths = filter(os.path.isfile, folder.rglob("*"))
        return [PurePosixPath(path.relative_to(folder).as_posix()) for path in paths]
    with folder.opened() as (store, path):
        names = [
            PurePosixPath(posixpath.relpath(f"/{name}", f"/{path}")) for name in store.find(path)
        ]
    return [name for name in names if name.parts and ".." not in name.parts]


def move(store: Any, source: str, target: str) -> None:
    """One file of an fsspec store. Unless the store can rename, `mv` takes run[1] for a pattern."""
    if glob.has_magic(source + target):
        with suppress(NotImplementedError):  # then it can only rename
            store.cp_file(source, target)
            store.rm_file(source)
            return
    store.mv(source, target)
