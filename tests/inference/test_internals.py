"""The private parts of other libraries that `graph/internals.py` uses, and the dependency list."""

import ast
import re
import sys
import tomllib
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

pytestmark = pytest.mark.pymc

ROOT = Path(__file__).parents[2]


@contextmanager
def relying_on(library, part):
    """Give `internals`, and turn any failure into one that names the library and the part."""
    try:
        yield import_module("bayes_irl.inference.graph.internals")
    except Exception as error:
        pytest.fail(
            f"{library} {version(library)} has changed {part}, on which "
            f"bayes_irl/inference/graph/internals.py relies: {error!r}"
        )


@numba.njit("float64[::1](float64[::1])")
def double(x):
    if len(x) == 0:
        raise ValueError("empty")
    return 2 * x


class Double(Op):
    __props__ = ()
    function = double

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, storage):
        raise AssertionError("The Op was run in Python.")


@pytest.mark.parametrize(
    ("library", "module", "name"),
    [
        ("numba", "numba.core.cgutils", "get_or_insert_function"),
        ("llvmlite", "llvmlite.binding", "add_symbol"),
        ("pytensor", "pytensor.link.numba.dispatch.basic", "register_funcify_and_cache_key"),
        ("nutpie", "nutpie.compiled_pyfunc", "from_pyfunc"),
    ],
)
def test_private_names_can_be_imported(library, module, name):
    message = f"{library} {version(library)} no longer has {module}.{name}"
    try:
        assert hasattr(import_module(module), name), message
    except ImportError:
        pytest.fail(message)


def test_numba_gives_a_functions_signature():
    with relying_on("numba", "nopython_signatures") as internals:
        signature = internals.array_signature(double)
        assert signature.arguments == signature.results == [("float64", 1)]


def test_numba_calls_by_symbol():
    with relying_on("numba", "overloads, library, fndesc, cgutils or call_conv") as internals:
        call, _ = internals.call_by_symbol(double)
        outer = numba.njit(lambda x: call(x))
        strided = np.arange(6.0)[::2]
        assert_allclose(outer(strided), 2 * strided)
        with pytest.raises(ValueError, match="empty"):
            outer(np.empty(0))


def test_pytensor_runs_a_registered_op_in_numba():
    with relying_on("pytensor", "register_funcify_and_cache_key") as internals:
        internals.register_with_numba(Double)
        x = pt.dvector()
        assert_allclose(pytensor.function([x], Double()(x), mode="NUMBA")(np.ones(2)), [2, 2])


def test_pytensor_gives_its_bare_function():
    with relying_on("pytensor", "function.vm.jit_fn or function.get_shared") as internals:
        x, data = pt.dvector(), pytensor.shared(np.array([5.0, 7.0]))
        function = pytensor.function([x], [x - data], mode="NUMBA")
        (difference,) = internals.bare_function(function, 2)(np.ones(2))
        assert_allclose(difference, [-4, -6])


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + extras["dask"] + extras["delta"] + extras["remote"]
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in requirements}
    sources = (ROOT / "bayes_irl").rglob("*.py")
    imported = {package for path in sources for package in imported_packages(path)}
    ours = {"bayes_irl", "_typeshed"}  # the second exists only for type checkers
    missing = imported - declared - sys.stdlib_module_names - ours
    assert not missing, f"pyproject.toml does not declare {sorted(missing)}"
