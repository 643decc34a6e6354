"""Everything that relies on private or undocumented parts of Numba and PyTensor.

pyproject.toml bounds their versions, and tests/inference/test_internals.py names the part that
a new version has changed. The reasons for relying on them:

- `call_by_symbol` uses Numba's `overloads`, `library`, `fndesc`, `cgutils` and call convention.
  Numba copies a callee's code into each caller and optimises it anew. PyTensor and nutpie nest
  several callers, which for the kernel takes ten seconds a model. A call by symbol takes none.
- `register_with_numba` uses PyTensor's `register_funcify_and_cache_key`, so that those callers
  can still be cached on disk.
- `bare_function` uses PyTensor's `function.vm.jit_fn`. PyTensor's wrapper around it keeps state,
  so the threads of several chains could not share it.
- `array_signature` uses Numba's `nopython_signatures`, so that an Op's types are written once.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel.compiling import kernel_source


class ArrayType(NamedTuple):
    dtype: str
    ndim: int


class Signature(NamedTuple):
    arguments: list[ArrayType]
    results: list[ArrayType]


def array_signature(function: Any) -> Signature:
    """The types of a Numba function that has one signature, all of arrays."""
    (signature,) = function.nopython_signatures
    results = getattr(signature.return_type, "types", [signature.return_type])
    return Signature(
        arguments=[ArrayType(str(kind.dtype), kind.ndim) for kind in signature.args],
        results=[ArrayType(str(kind.dtype), kind.ndim) for kind in results],
    )


def register_with_numba(op_class: type) -> None:
    """Have PyTensor's Numba backend run these Ops by calling their class's `function`."""

    @register_funcify_and_cache_key(op_class)
    def funcify(op: Any, **_: Any) -> tuple[Any, str]:
        return call_by_symbol(type(op).function)


def bare_function(function: Any, size: int) -> Callable[[Floats], tuple[Floats, ...]]:
    """The Numba function inside a PyTensor function of one vector, which threads can share."""
    data = [variable.get_value(borrow=True) for variable in function.get_shared()]
    with warnings.catch_warnings(action="ignore", category=numba.NumbaPerformanceWarning):
        function.vm.jit_fn(np.zeros(size), *data)  # compile before the threads start
    return lambda x: function.vm.jit_fn(x, *data)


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
    own_source = Path(function.py_func.__code__.co_filename).read_bytes()
    source = own_source + kernel_source() + Path(__file__).read_bytes()
    symbol = f"bayes_irl_{function.__qualname__}_{hashlib.sha256(source).hexdigest()[:24]}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    @intrinsic
    def call(typing: Any, arrays: Any) -> Any:
        def contiguous(array: Floats) -> Floats:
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

    def caller(*arrays: Floats) -> Any:
        return call(arrays)

    caller.__name__ = caller.__qualname__ = f"call_{symbol}"
    return numba.njit(caller, no_cpython_wrapper=True), symbol
