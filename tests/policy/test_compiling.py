"""Kernels compile when they are first used, and their helpers only as a part of them."""

import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numba.core import event

from bayes_irl.policy.kernel.compiling import VECTOR, Compiled, helper

IMPORTING = """
from numba.core import caching, event
caching.Cache.load_overload = lambda *_: None  # as on first use
with event.install_recorder("numba:compile") as compiles:
    import bayes_irl.policy.foresight.density, bayes_irl.policy.kernel.many_kinks
    import bayes_irl.policy.real.kernel.gradients, bayes_irl.policy.real.kernel.loops
print(len(compiles.buffer))
"""


def test_importing_the_kernels_compiles_nothing():
    said = subprocess.run([sys.executable, "-c", IMPORTING], capture_output=True, check=True)
    assert said.stdout.split() == [b"0"]


def test_a_kernel_is_compiled_once_for_threads_and_for_compiled_callers():
    def first(values):
        return values[0]

    kernel = Compiled(first, numba.njit([(VECTOR,)]))
    with event.install_recorder("numba:compile") as compiles, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(kernel, np.eye(4))) == [1, 0, 0, 0]
        assert numba.njit(lambda values: 2 * kernel(values))(np.ones(1)) == 2
    compiled = [one.data["dispatcher"].py_func for _, one in compiles.buffer if one.is_start]
    assert compiled.count(first) == 1
    assert gc.isenabled()


def test_a_helper_has_no_machine_code_of_its_own():
    """If this fails on a new Numba, see the private parts that policy/kernel/linking.py uses."""
    square = helper(lambda x: x * x)
    assert numba.njit(lambda x: square(x) + 1)(3.0) == 10
    (result,) = square.overloads.values()
    engine = square.targetctx.codegen()._engine
    assert engine.is_symbol_defined(result.fndesc.llvm_func_name) is False
