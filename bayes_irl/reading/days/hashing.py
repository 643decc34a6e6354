"""Finding the few rows that may be equal, by sorting their hashes."""

import numba
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayes_irl.arrays import Places

Hashes = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def of_numbers(*columns: NDArray[np.generic]) -> Hashes:
    """A hash of each row of these columns of 64-bit numbers."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes ^= column.view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _GOLDEN
    return hashes


def of_cells(cells: pa.ChunkedArray) -> Hashes:
    """A hash of each cell of text or whole numbers."""
    if pa.types.is_integer(cells.type):
        return of_numbers(cells.fill_null(0).cast(pa.int64(), safe=False).to_numpy())
    pieces = [np.empty(0, np.uint64)]
    for chunk in cells.cast(pa.large_string()).chunks:
        _, offsets, data = chunk.buffers()
        bounds = np.frombuffer(offsets, np.int64)[chunk.offset : chunk.offset + len(chunk) + 1]
        pieces.append(_of_texts(bounds, np.frombuffer(data or b"", np.uint8)))
    return of_numbers(np.concatenate(pieces))


@numba.njit(cache=True, nogil=True)
def _of_texts(bounds: Places, data: NDArray[np.uint8]) -> Hashes:
    """FNV-1a, over the bytes that are not spaces."""
    hashes = np.empty(len(bounds) - 1, np.uint64)
    for text in range(len(hashes)):
        value = np.uint64(0xCBF29CE484222325)
        for at in range(bounds[text], bounds[text + 1]):
            if data[at] > 32:
                value = (value ^ np.uint64(data[at])) * np.uint64(0x100000001B3)
        hashes[text] = value
    return hashes


def shared(hashes: Hashes) -> Places:
    """In order, the places of the hashes that occur more than once, and of a few by chance."""
    bits = np.uint64(len(hashes).bit_length())
    packed = hashes >> bits << bits | np.arange(len(hashes), dtype=np.uint64)
    packed.sort()
    pairs = np.flatnonzero((packed[1:] ^ packed[:-1]) >> bits == 0)
    is_shared = np.zeros(len(hashes), bool)
    for side in pairs, pairs + 1:
        is_shared[packed[side] & ((np.uint64(1) << bits) - np.uint64(1))] = True
    return np.flatnonzero(is_shared)
