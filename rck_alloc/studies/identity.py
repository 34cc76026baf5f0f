"""What makes two jobs the same, so that one may resume from the other's saved cells."""

import hashlib
import inspect
import json
import os
import sys
import sysconfig
import types
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from rck_alloc._support.json import plain
from rck_alloc.engine.allocator_state import globals_used
from rck_alloc.engine.strategy import Strategy


@cache
def _own_source() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    return hashlib.sha256(text.encode()).hexdigest()


def own_version() -> str:
    """Return the version with a hash of the source, which is the same on any system."""
    return f"{sys.modules['rck_alloc'].__version__} ({_own_source()[:12]})"


@cache
def is_installed(file: str) -> bool:
    """Return whether a module's file is part of Python, or of an installed package."""
    # Python may name its library by a symbolic link and import it by the real path, or the reverse.
    libraries = {
        spelling + "/"
        for folder in (sysconfig.get_path("stdlib"), os.path.dirname(os.__file__))
        for spelling in _spellings(folder)
    }
    return any(
        "/site-packages/" in path or "/dist-packages/" in path or path.startswith(tuple(libraries))
        for path in _spellings(file)
    )


def _spellings(path: str) -> set[str]:
    """Return the path as given and with links resolved, in lower case and with forward slashes."""
    return {each.replace("\\", "/").lower() for each in (path, path and os.path.realpath(path))}


def _describe(value: object, seen: set[int]) -> object:
    """Return a value as nested lists, following code as far as installed packages."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        return json.dumps(plain([value, getattr(value, "index", None)]))
    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), value.co_names, _describe(value.co_consts, seen)]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return _describe(list(value.items()), seen)
    if isinstance(value, list | tuple):
        return [_describe(item, seen) for item in value]
    if isinstance(value, partial):
        return _describe([value.func, value.args, value.keywords], seen)
    if inspect.ismethod(value):
        return _describe([value.__func__, value.__self__], seen)
    if not hasattr(value, "__dict__"):
        return repr(value)
    if id(value) in seen or _is_library_code(value):
        return getattr(value, "__name__", "")
    seen.add(id(value))
    if inspect.ismodule(value):
        file = getattr(value, "__file__", None) or ""
        return Path(file).read_bytes().hex() if file.endswith(".py") else value.__name__
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = [value.__defaults__, value.__kwdefaults__]
        return _describe([value.__code__, *defaults, globals_used(value), cells], seen)
    state = {
        name: each
        for name, each in vars(value).items()
        if name in ("__call__", "__init__") or not name.startswith("__")
    }
    return _describe([state, value.__bases__ if isinstance(value, type) else type(value)], seen)


def _is_library_code(value: object) -> bool:
    """Return whether it is a module, class or function of Python or of an installed package."""
    if not isinstance(value, type | types.FunctionType | types.ModuleType):
        return False
    module = inspect.getmodule(value)
    package = getattr(module, "__name__", "").partition(".")[0]
    return package in ("rck_alloc", "builtins") or is_installed(
        getattr(module, "__file__", "") or ""
    )


def fingerprint(value: object) -> str:
    """Return text that changes with the value's state, and with any of the user's code in it."""
    return json.dumps(plain(_describe(value, set())))


def identity(strategies: Iterable[Strategy], *others: object) -> str:
    """Return text that changes whenever these strategies could give other results."""
    described = []
    for strategy in strategies:
        tables = [each for each in strategy.parameters.values() if isinstance(each, pd.DataFrame)]
        code = fingerprint([strategy.allocator_code, strategy.estimator_code])
        dates = [table.index for table in tables]
        described.append([strategy.name, strategy.settings, strategy.parameters, dates, code])
    return json.dumps(plain([own_version(), described, others]))
