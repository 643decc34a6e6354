"""Calling compiled functions from PyTensor's Numba backend without compiling them again.

Numba copies a callee's code into each caller and optimises it anew. PyTensor and nutpie nest
several callers, which for the kernel takes ten seconds a model. A call by symbol takes none,
and the callers can still be cached on disk.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


@contextmanager
def _without_lock(builder: Any) -> Iterator[None]:
    """Let other chains run meanwhile. Under nutpie's own compiler the lock is not held at all."""

    def python(name: str, result: Any, *args: Any) -> Any:
        kind = ir.FunctionType(result, [arg.type for arg in args])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    thread = cgutils.alloca_once(builder, cgutils.voidptr_t)
    held = cgutils.is_true(builder, python("PyGILState_Check", ir.IntType(32)))
    with builder.if_then(held):
        builder.store(python("PyEval_SaveThread", cgutils.voidptr_t), thread)
    yield
    with builder.if_then(held):
        python("PyEval_RestoreThread", ir.VoidType(), builder.load(thread))


def call_by_symbol(function: Any) -> tuple[Any, str]:
    """A Numba function that calls `function`, which has one signature, all of arrays.

    Also returns the symbol. It changes with the source, so it can serve as a cache key.
    """
    (compiled,) = function.overloads.values()
    result, parameters = compiled.signature.return_type, compiled.signature.args
    source = Path(function.py_func.__code__.co_filename).read_bytes() + Path(__file__).read_bytes()
    symbol = f"bayes_irl_{function.__qualname__}_{hashlib.sha256(source).hexdigest()[:24]}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    @intrinsic
    def call(typing: Any, arrays: Any) -> Any:
        def contiguous(array: Any) -> Any:
            return np.ascontiguousarray(array)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            given = zip(arrays, cgutils.unpack_tuple(builder, args[0]), parameters, strict=True)
            values, copies = [], []
            for kind, value, wanted in given:
                if kind.layout != "C":
                    copy = typing.resolve_function_type(
                        typing.resolve_value_type(np.ascontiguousarray), [kind], {}
                    )
                    value = context.compile_internal(builder, contiguous, copy, [value])
                    copies.append((wanted, value))
                values.append(value)
            convention = context.call_conv
            callee = cgutils.get_or_insert_function(
                builder.module, convention.get_function_type(result, parameters), symbol
            )
            with _without_lock(builder):
                status, value = convention.call_function(
                    builder, callee, result, parameters, values
                )
            for copy in copies:
                context.nrt.decref(builder, *copy)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return result(arrays), emit

    def caller(*arrays: Any) -> Any:
        return call(arrays)

    caller.__name__ = caller.__qualname__ = f"call_{symbol}"
    return numba.njit(caller, no_cpython_wrapper=True), symbol
