"""A file's bytes, unpacked and as UTF-8."""

import io
import re
import zipfile
from pathlib import Path
from typing import IO, Any

import chardet
from xopen import xopen

from bayes_irl.errors import InputError
from bayes_irl.reading.files import limits
from bayes_irl.reading.rules import option

ZIP = b"PK\x03\x04"
_UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# Left to choose among code pages, chardet is wrong on half of small Western tables. Held to
# Windows-1252, it passes other pages and mixed files, which splits a customer in two. They show
# as runs of accents, or symbols inside words.
_GARBLED = re.compile(r"[\xc0-\xff]{4}|[^\W\d]{2}[¹³¿¥£¯][^\W\d]|[ƒ†‡ˆ‰‹›˜]|[ÃÂ][\x80-\xbf]")


def unpack(path: Path, is_zip: bool) -> bytes:
    size = path.stat().st_size
    limits.require_within(str(path), size, limits.BYTES, "bytes")
    most = max(size, limits.unpacked(size))
    pieces, total = [], 0
    try:
        with _only_member(path) if is_zip else _contents(path) as stream:
            while piece := stream.read(max(size, 2**24)):
                pieces.append(piece)
                total += len(piece)
                limits.require_within(str(path), total, most, "bytes unpacked")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format has errors of its own
        raise InputError(f"{path} cannot be unpacked ({error}). Copy or export it again.") from None
    return b"".join(pieces)


def _contents(path: Path) -> IO[bytes]:
    """xopen is not told the name, as a browser may unpack a file and leave its .gz.

    Only a .zst is taken at its word, as it may open with a frame that xopen does not know.
    """
    packing: Any = "zst" if path.suffix == ".zst" else None
    return xopen(io.BytesIO(path.read_bytes()), "rb", threads=0, format=packing)


def _only_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        if len(members) != 1:
            raise InputError(
                f"{path} holds {len(members)} files. Unpack it and give the folder; if it is a "
                "spreadsheet, save it as xlsx or CSV."
            )
        return archive.open(members[0])


def as_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text as UTF-8, and a note if its encoding was assumed.

    `encoding` is used only for text that is not Unicode.
    """
    if data.isascii() and 0 not in data:  # chardet takes 25 times as long to say so
        return data, None
    detected = chardet.detect(
        data, max_bytes=len(data), include_encodings=[*_UNICODE, "cp1252"], compat_names=False
    )["encoding"]
    if detected is None:
        raise InputError(f"{name} is not text. Save it as CSV, xlsx or Parquet.")
    codec = detected if detected in _UNICODE else encoding or detected
    try:
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        raise _undecodable(name, data[: error.start], codec) from None
    if codec in _UNICODE or encoding:
        return text.encode(), None
    if garbled := _GARBLED.search(text):
        raise _undecodable(name, data[: garbled.start()], codec)
    remedy = f"If names look wrong, use {option('encoding', 'NAME')}."
    return text.encode(), f"{name} was read as Windows-1252. {remedy}"


def _undecodable(name: str, valid: bytes, codec: str) -> InputError:
    line = valid.count(b"\n") + 1
    expected = "UTF-8 or Windows-1252" if codec == "cp1252" else codec
    return InputError(
        f"{name}, line {line}: the text is not valid {expected}. Save it as UTF-8, or name its "
        f"code page with {option('encoding', 'NAME')}."
    )
