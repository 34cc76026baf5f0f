import ast
from functools import cache
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support import ROOT

ORDER = [
    *("errors", "_support", "solvers", "risk", "data", "estimators", "allocators", "engine"),
    *("studies", "report", "extension", "trading", "storage", "api", "testing", "hosts"),
    *("__init__", "cli", "__main__"),
]
FILES = {
    path.relative_to(ROOT / "rck_alloc").with_suffix("").parts: path
    for path in (ROOT / "rck_alloc").rglob("*.py")
}


def files_used(source, package):
    """The files that the source of a module in `package` imports, however it spells that."""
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
                candidates = below, [*below, "__init__"], below[:-1], [*below[:-1], "__init__"]
                yield next(each for each in map(tuple, candidates) if each in FILES)


@cache
def imports():
    return {
        file: set(files_used(path.read_text(), ["rck_alloc", *file[:-1]])) - {file}
        for file, path in FILES.items()
    }


def test_each_layer_imports_only_from_those_before_it():
    for file, used in imports().items():
        for other in used:
            assert ORDER.index(other[0]) <= ORDER.index(file[0]), f"{file} imports {other}"


def test_only_the_engine_imports_the_kernel():
    importers = [
        file
        for file, used in imports().items()
        if any(other[:2] == ("engine", "kernel") for other in used)
    ]
    assert {file[0] for file in importers} == {"engine"}


def test_no_files_import_each_other_even_in_a_long_circle():
    try:
        TopologicalSorter(imports()).prepare()
    except CycleError as error:
        pytest.fail(" -> ".join("/".join(file) for file in error.args[1]))


@pytest.mark.parametrize(
    ("source", "file"),
    [
        ("from rck_alloc import api", "api/__init__"),
        ("def f():\n    import os, rck_alloc.engine.kernel.step", "engine/kernel/step"),
        ("if TYPE_CHECKING:\n    from rck_alloc.engine import driver", "engine/driver"),
        ("from .. import (\n    storage,\n)", "storage/__init__"),
        ("from ..risk.bound import LEVELS", "risk/bound"),
        ("from rck_alloc import backtest", "__init__"),
        ("import rck_alloc as ra", "__init__"),
    ],
)
def test_every_spelling_of_an_import_is_seen(source, file):
    assert list(map("/".join, files_used(source, ["rck_alloc", "solvers"]))) == [file]
