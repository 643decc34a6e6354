"""A file's bytes, unpacked and as UTF-8."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Protocol

import charset_normalizer
import pyarrow as pa

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits
from bayes_irl.reading.rules import option


class _Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


_ZSTD = b"\x28\xb5\x2f\xfd"
_SKIPPABLE_FRAME = rb"^[\x50-\x5f]\x2a\x4d\x18"  # with which a zstd file may open instead
# By the bytes that a compressed file begins with.
_OPENERS: dict[bytes, Callable[[Path], AbstractContextManager[_Stream]]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    _ZSTD: lambda path: pa.input_stream(path, compression="zstd"),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What other code pages look like as Windows-1252: runs of accents, or symbols inside words.
_GARBLED = re.compile(r"[\xc0-\xff]{4}|[^\W\d]{2}[¹³¿¥£¯][^\W\d]|[ƒ†‡ˆ‰‹›˜]|[ÃÂ][\x80-\xbf]")


def unpack(path: Path) -> bytes:
    size = path.stat().st_size
    limits.require_within(str(path), size, limits.BYTES, "bytes")
    with path.open("rb") as file:
        start = re.sub(rb"^BZh\d", b"BZh9", file.read(8))
    if re.match(_SKIPPABLE_FRAME, start):
        start = _ZSTD
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
    if start.startswith(b"PK\x03\x04"):
        opener = _only_member
    if opener is None:
        return path.read_bytes()
    parts, total = [], 0
    try:
        with opener(path) as stream:
            while part := stream.read(2**24):
                parts.append(part)
                total += len(part)
                limits.require_within(str(path), total, limits.unpacked(size), "bytes unpacked")
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Copy or export it again.") from None
    return b"".join(parts)


def _only_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        if len(members) != 1:
            raise InputError(
                f"{path} holds {len(members)} files. Unpack it and give the folder; if it is a "
                "spreadsheet, save it as xlsx or CSV."
            )
        return archive.open(members[0])


def _evident_codec(data: bytes) -> str | None:
    """The encoding shown by a byte order mark, or by the zero in every other byte of UTF-16."""
    for mark, codec in _MARKS.items():
        if data.startswith(mark):
            return codec
    start = data[:2000]
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def as_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text as UTF-8, and a note if its encoding was assumed.

    `encoding` is used only for text that is not Unicode.
    """
    marked = _evident_codec(data)
    if not marked and 0 in data[:2000]:
        raise InputError(f"{name} is not text. Save it as CSV, xlsx or Parquet.")
    if not marked and data.isascii():
        return data, None
    for codec in [marked] if marked else ["utf-8", encoding or "cp1252"]:
        try:
            text = data.decode(codec)
        except UnicodeDecodeError as error:
            at = error.start
            continue
        if codec != "cp1252" or encoding:
            return text.encode(), None
        if not (garbled := _GARBLED.search(text)):
            return (
                text.encode(),
                f"{name} was read as Windows-1252. If names look wrong, use "
                f"{option('encoding', 'NAME')}.",
            )
        at = garbled.start()
    guess = charset_normalizer.from_bytes(data[max(at - 10**4, 0) : at + 10**5]).best()
    line = data.count(b"\n", 0, at) + 1
    expected = marked or encoding or "UTF-8 or Windows-1252"
    hint = f"; it may be {guess.encoding}" if guess and not marked else ""
    raise InputError(
        f"{name}, line {line}: the text is not valid {expected}. "
        f"Save it as UTF-8, or name its code page with {option('encoding', 'NAME')}{hint}."
    )
