"""Compiling a function only as a part of its callers. This relies on private parts of Numba.

Numba optimises each function and makes machine code of it, and does both again in every caller.
Calls in the kernels nest eight deep, so most of that work is thrown away. pyproject.toml bounds
Numba's version, and tests/policy/test_compiling.py fails if these parts change.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class _Unoptimised(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """Numba would store a pointer in the machine code, of which there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class PartOfCaller(compiler.Compiler):
    """A `pipeline_class` for functions that Python never calls."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Unoptimised(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()
