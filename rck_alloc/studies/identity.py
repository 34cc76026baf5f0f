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
from typing import Any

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
    """With a hash of the source, which is the same on any system."""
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


def _fingerprint(value: Any, seen: set[int]) -> Any:
    """Code and the values that it refers to, followed as far as installed packages."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        return json.dumps(plain([value, getattr(value, "index", None)]))
    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), value.co_names, _fingerprint(value.co_consts, seen)]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [_fingerprint(item, seen) for item in value]
    if isinstance(value, partial):
        return _fingerprint([value.func, value.args, value.keywords], seen)
    if inspect.ismethod(value):
        return _fingerprint([value.__func__, value.__self__], seen)
    if not hasattr(value, "__dict__"):
        return repr(value)
    named = isinstance(value, type | types.FunctionType | types.ModuleType)
    module = (
        value if inspect.ismodule(value) else inspect.getmodule(value if named else type(value))
    )
    file = getattr(module, "__file__", None) or ""
    settled = getattr(module, "__name__", "").partition(".")[0] in ("rck_alloc", "builtins")
    if id(value) in seen or (named and (settled or is_installed(file))):
        return getattr(value, "__name__", "")
    seen.add(id(value))
    if inspect.ismodule(value):
        return Path(file).read_bytes().hex() if file.endswith(".py") else value.__name__
    if inspect.isfunction(value):
        used = globals_used(value)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _fingerprint(
            [value.__code__, value.__defaults__, value.__kwdefaults__, used, cells], seen
        )
    state = {k: v for k, v in vars(value).items() if k in ("__call__", "__init__") or k[:2] != "__"}
    return _fingerprint([state, value.__bases__ if isinstance(value, type) else type(value)], seen)


def fingerprint(value: Any) -> str:
    return json.dumps(plain(_fingerprint(value, set())))


def identity(strategies: Iterable[Strategy], *others: Any) -> str:
    described = [
        [
            s.name,
            s.settings,
            s.parameters,
            [each.index for each in s.parameters.values() if isinstance(each, pd.DataFrame)],
            fingerprint([s.allocator_code, s.estimator_code]),
        ]
        for s in strategies
    ]
    return json.dumps(plain([own_version(), described, others]))
