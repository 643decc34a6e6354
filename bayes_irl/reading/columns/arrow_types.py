"""Arrow's many types, reduced to text, numbers, dates and times."""

import json
import re
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_PERIOD = "pandas.period"


def plain(field: pa.Field, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if frequency := _frequency(field):
        return _from_periods(_storage(cells), frequency)
    cells = _storage(cells)
    if pa.types.is_dictionary(cells.type):
        kind = cells.type.value_type
        kind = pa.large_string() if pa.types.is_string_view(kind) else kind
        cells = cells.cast(pa.dictionary(pa.int32(), kind)).cast(kind)
    if pa.types.is_string_view(cells.type) or pa.types.is_null(cells.type):
        return cells.cast(pa.large_string())
    if pa.types.is_binary_view(cells.type):
        cells = cells.cast(pa.large_binary())
    return _from_uuids(cells) if _holds_uuids(cells) else cells


def _storage(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if not isinstance(cells.type, pa.BaseExtensionType):
        return cells
    return pa.chunked_array([chunk.storage for chunk in cells.chunks], cells.type.storage_type)


def _frequency(field: pa.Field) -> str | None:
    """That of a column of pandas periods. Until pandas registers the type, it is in metadata."""
    if getattr(field.type, "extension_name", None) == _PERIOD:
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == _PERIOD.encode():
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _from_periods(ordinals: pa.ChunkedArray, frequency: str) -> pa.ChunkedArray:
    """The start of each period of up to a day. A longer one becomes its first and last date."""
    encoded = pc.dictionary_encode(ordinals).combine_chunks()
    periods = pd.PeriodIndex.from_ordinals(encoded.dictionary.to_numpy(), freq=frequency)
    starts, ends = periods.start_time, periods.end_time
    if (ends - starts > pd.Timedelta(days=1)).any():
        distinct = pa.array(starts.strftime("%Y-%m-%d") + " to " + ends.strftime("%Y-%m-%d"))
    else:
        distinct = pa.array(starts)
    return pa.chunked_array([distinct.take(encoded.indices)])


def _holds_uuids(cells: pa.ChunkedArray) -> bool:
    """Sixteen bytes each, and either declared to be so or not text."""
    if cells.type == pa.binary(16):
        return True
    if cells.type not in (pa.binary(), pa.large_binary()):
        return False
    try:
        cells.cast(pa.large_string())
    except pa.ArrowInvalid:
        return bool(pc.all(pc.equal(pc.binary_length(cells), 16)).as_py())
    return False


def _from_uuids(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    encoded = pc.dictionary_encode(cells).combine_chunks()
    texts = [str(uuid.UUID(bytes=raw)) for raw in encoded.dictionary.to_pylist()]
    return pa.chunked_array([pa.array(texts, pa.large_string()).take(encoded.indices)])


def offset_seconds(text: str) -> float:
    """From an offset such as +02, -0330 or +05:30."""
    sign = -1.0 if text.startswith("-") else 1.0
    hours = int(text[1:3])
    minutes = int(text[3:].lstrip(":") or 0)
    return sign * (3600 * hours + 60 * minutes)


def _is_offset(zone: str | None) -> bool:
    return bool(re.fullmatch(r"[-+]\d\d(:?\d\d)?", zone or ""))


def local_times(stamps: pa.ChunkedArray, zone: str) -> pa.ChunkedArray:
    """What the zone's clocks showed. Older versions of Arrow know named zones only."""
    unit = stamps.type.unit
    if not _is_offset(zone):
        return pc.local_timestamp(stamps.cast(pa.timestamp(unit, zone)))
    shift = pa.scalar(np.timedelta64(int(offset_seconds(zone)), "s")).cast(pa.duration(unit))
    return pc.add(stamps.cast(pa.timestamp(unit)), shift)


def as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    zone = getattr(cells.type, "tz", None)
    if zone and _is_offset(zone):
        return pc.binary_join_element_wise(local_times(cells, zone).cast(pa.string()), zone, "")
    return cells.cast(pa.string())


def stacked(arrays: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    """One array after another, in a type that loses nothing of any."""
    filled = [array for array in arrays if array.null_count < len(array)]
    kind = _common_type(filled)
    chunks = []
    for array in arrays:
        if array.null_count == len(array):
            chunks.append(pa.nulls(len(array), kind))
        elif kind == pa.string():
            chunks += as_text(array).chunks
        else:
            chunks += array.cast(kind, safe=False).chunks  # only nanoseconds can be lost
    return pa.chunked_array(chunks, kind)


def _common_type(arrays: list[pa.ChunkedArray]) -> pa.DataType:
    kinds = {array.type for array in arrays}
    if len(kinds) == 1:
        return kinds.pop()
    if not kinds:
        return pa.string()
    if all(map(pa.types.is_timestamp, kinds)) and len({kind.tz for kind in kinds}) == 1:
        return pa.timestamp("us", kinds.pop().tz)
    if all(map(pa.types.is_integer, kinds)):
        return pa.string() if pa.uint64() in kinds else pa.int64()
    if all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
        whole = [array for array in arrays if pa.types.is_integer(array.type)]
        largest = max((pc.max(array).as_py() for array in whole), default=0)
        return pa.float64() if largest < 2**53 else pa.string()
    return pa.string()
