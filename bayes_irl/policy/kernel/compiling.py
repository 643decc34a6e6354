"""How the kernel is compiled: its decorators, and the array types of its signatures."""

import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import typeof_impl

from bayes_irl.policy.kernel.linking import PartOfCaller

VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
CUBE = types.Array(types.float64, 3, "C", readonly=True)
INDEX = types.Array(types.int64, 1, "C", readonly=True)


def kernel_source(folder: Path = Path(__file__).parent) -> bytes:
    """The text of every source file in a kernel's folder."""
    return b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))


_CHECKSUM = zlib.crc32(kernel_source())

# Of a function that only compiled code calls.
INTERNAL = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": PartOfCaller,
}
helper: Callable[..., Any] = numba.njit(**INTERNAL)
inline: Callable[..., Any] = numba.njit(**INTERNAL, forceinline=True)  # for the short ones


@contextmanager
def _uncollected() -> Iterator[None]:
    """Numba makes millions of objects, which the garbage collector would visit again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Compiled:
    """A Numba function of one signature, compiled or read from the cache when it is first used."""

    def __init__(self, function: Callable[..., object], decorator: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function, self._decorator = function, decorator
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with global_compiler_lock, _uncollected():  # of several threads, one compiles
                self._dispatcher = self._dispatcher or self._decorator(self._function)
        return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # what inspects a module or a class must not set off a compile
            raise AttributeError(name)
        return getattr(self.dispatcher, name)


@typeof_impl.register(Compiled)
def _type_of(function: Compiled, context: Any) -> Any:
    return typeof_impl(function.dispatcher, context)


def compiled(*arguments: types.Type, fastmath: str = "contract") -> Callable[..., Any]:
    """A decorator that compiles a function for these argument types, on its first use.

    Numba's disk cache watches a function's own file only, so the function's name is given the
    checksum of this kernel, and of the function's own if that is another.
    """
    options = {"fastmath": {"contract", fastmath}, "error_model": "numpy", "nogil": True}
    options["no_cfunc_wrapper"] = True

    def decorate(function: Callable[..., object]) -> Any:
        folder, checksum = Path(function.__code__.co_filename).parent, _CHECKSUM
        if folder.name == "kernel" and folder != Path(__file__).parent:
            checksum = zlib.crc32(kernel_source(folder), checksum)
        function.__qualname__ += f"_{checksum:x}"
        return Compiled(function, numba.njit([arguments], cache=True, **options))

    return decorate
