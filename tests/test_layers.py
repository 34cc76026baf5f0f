import ast

import pytest

from tests.support import ROOT

ORDER = [
    *("errors", "_support", "solvers", "risk", "data", "estimators", "allocators", "engine"),
    *("studies", "report", "extension", "trading", "storage", "api", "testing", "hosts"),
    *("__init__", "cli", "__main__"),
]


def layers_used(source, package):
    """The layers that the source of a module in `package` imports, however it spells that."""
    for node in ast.walk(ast.parse(source)):
        paths = []
        if isinstance(node, ast.Import):
            paths = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            paths = [[*base, alias.name] for alias in node.names]
        for top, *below in paths:
            if top == "rck_alloc":
                yield below[0] if below and below[0] in ORDER else "__init__"


def test_each_layer_imports_only_from_those_before_it():
    for path in (ROOT / "rck_alloc").rglob("*.py"):
        *package, _ = parts = path.relative_to(ROOT).with_suffix("").parts
        for used in layers_used(path.read_text(), package):
            assert ORDER.index(used) <= ORDER.index(parts[1]), f"{path} imports {used}"


@pytest.mark.parametrize(
    ("source", "layer"),
    [
        ("from rck_alloc import api", "api"),
        ("def f():\n    import os, rck_alloc.engine.kernel.step", "engine"),
        ("from .. import (\n    storage,\n)", "storage"),
        ("from ..risk.bound import LEVELS", "risk"),
        ("from rck_alloc import backtest", "__init__"),
        ("import rck_alloc as ra", "__init__"),
    ],
)
def test_every_spelling_of_an_import_is_seen(source, layer):
    assert list(layers_used(source, ["rck_alloc", "solvers"])) == [layer]
