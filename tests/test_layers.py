"""Imports run one way, and no part reaches into another's private names."""

import ast
import graphlib
import re

from tests.conftest import ROOT

PACKAGE = ROOT / "bayes_irl"
# A part imports only from those before it. Modules of a folder that has listed parts come last.
LAYERS = [
    *(
        "arrays",
        "errors",
        "seeds",
        "caches",
        "locations",
        "atomic",
        "progress",
        "display",
        "threads",
    ),
    *("writing", "tariffs", "usage", "policy.kernel", "policy", "choice"),
    *("reading.rules", "reading.files", "reading.columns", "reading.days", "reading.partitions"),
    *("reading", "inference", "diagnostics", "pricing", "report", "api", "plots", "cli"),
    "__main__",
]


def modules():
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        if name != "__init__":
            yield name.removesuffix(".__init__"), ast.parse(path.read_text("utf-8"))


MODULES = dict(modules())


def imported(tree):
    """Dotted names, wherever in the file they are imported."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_modules(tree):
    for name in imported(tree):
        if name.startswith("bayes_irl.") and name != "bayes_irl.__version__":
            name = name.removeprefix("bayes_irl.")
            yield name if name in MODULES else name.rpartition(".")[0]


def layer(module):
    return next(n for n, part in enumerate(LAYERS) if f"{module}.".startswith(f"{part}."))


def test_each_part_imports_only_earlier_ones():
    pairs = [(name, other) for name, tree in MODULES.items() for other in own_modules(tree)]
    assert len(pairs) > 500
    assert [(name, other) for name, other in pairs if layer(other) > layer(name)] == []


def test_no_files_import_each_other():
    graph = {name: set(own_modules(tree)) - {name} for name, tree in MODULES.items()}
    assert len([*graphlib.TopologicalSorter(graph).static_order()]) == len(MODULES)


def test_only_the_graph_imports_pymc():
    sampling = ("pymc", "pytensor", "nutpie", "arviz")
    users = {
        name
        for name, tree in MODULES.items()
        if any(other.split(".")[0] in sampling for other in imported(tree))
    }
    outside = {name for name in users if not name.startswith("inference.graph")}
    assert outside <= {"api.model", "api.fit", "inference.paper.fitting"}  # for their annotations


def test_no_private_name_crosses_a_file():
    for name, tree in MODULES.items():
        ours = [other for other in imported(tree) if other.startswith("bayes_irl.")]
        assert [other for other in ours if re.search(r"\._[^_]", other)] == [], name
        for node in ast.walk(tree):
            if isinstance(node, ast.arg) and node.arg == "self":
                assert node.annotation is None, name
    for template in (PACKAGE / "report").glob("*.html"):
        assert not re.search(r"\w\._[a-z]", template.read_text("utf-8"))


def test_pricing_and_checks_know_a_policy_only_by_its_interface():
    hidden = ("policy.paper", "policy.family", "policy.kernel")
    for name, tree in MODULES.items():
        if name.startswith(("pricing", "diagnostics", "report")):
            assert [other for other in own_modules(tree) if other.startswith(hidden)] == [], name
