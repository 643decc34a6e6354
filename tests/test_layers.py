"""Imports run one way."""

import ast

from tests.conftest import ROOT

LAYERS = [
    "errors",
    "atomic",
    "progress",
    "display",
    "threads",
    "plans",
    "policy",
    "data",
    "inference",
    "analysis",
    "report",
]


def test_each_layer_imports_only_earlier_ones():
    package, checked = ROOT / "bayes_irl", 0
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if layer not in LAYERS:
            continue
        allowed = LAYERS[: LAYERS.index(layer) + 1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                top, *rest = getattr(node, "module", node.names[0].name).split(".")
                assert top != "bayes_irl" or not rest or rest[0] in allowed, path
                assert top not in ("pymc", "pytensor") or "inference" in allowed, path
                checked += 1
    assert checked > 100
