"""How the kernel is compiled: its two decorators, and the array types of its signatures."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import types

VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
CUBE = types.Array(types.float64, 3, "C", readonly=True)
INDEX = types.Array(types.int64, 1, "C", readonly=True)


def kernel_source(folder: Path = Path(__file__).parent) -> bytes:
    """The text of every source file in a kernel's folder."""
    return b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))


_CHECKSUM = zlib.crc32(kernel_source())

# For helpers that become part of the loops that call them.
inline: Callable[..., Any] = numba.njit(
    fastmath={"contract"}, error_model="numpy", forceinline=True, no_cpython_wrapper=True
)


def compiled(*arguments: types.Type, fastmath: str = "contract") -> Callable[..., Any]:
    """A decorator that compiles a function for these argument types and caches it on disk.

    Numba's cache watches a function's own file only, so the function's name is given the
    checksum of this kernel, and of the function's own if that is another.
    """
    options = {"fastmath": {"contract", fastmath}, "error_model": "numpy", "nogil": True}

    def decorate(function: Callable[..., object]) -> Any:
        folder, checksum = Path(function.__code__.co_filename).parent, _CHECKSUM
        if folder.name == "kernel" and folder != Path(__file__).parent:
            checksum = zlib.crc32(kernel_source(folder), checksum)
        function.__qualname__ += f"_{checksum:x}"
        return numba.njit([arguments], cache=True, **options)(function)

    return decorate
