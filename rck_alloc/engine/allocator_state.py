"""What an allocator or estimator remembers from one decision to the next."""

import dis
import inspect
import io
import pickle
import re
import types
from collections.abc import Iterator
from functools import partial
from typing import Any

import cloudpickle

# Their functions and classes keep nothing between calls.
_FORGETFUL = {"rck_alloc", "builtins", "math", "numpy", "pandas", "scipy", "cvxpy"}
_CONSTANT = (type(None), bool, int, float, complex, str, bytes)


def can_remember(value: object, seen: frozenset[int] = frozenset()) -> bool:
    """Return whether it may keep state. Only a function that can change nothing is sure not to."""
    if isinstance(value, _CONSTANT) or id(value) in seen:
        return False
    if isinstance(value, partial):
        value = (value.func, *value.args, *value.keywords.values())
    if isinstance(value, tuple | frozenset):
        return any(can_remember(each, seen) for each in value)
    if inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value):
        module = value.__name__ if inspect.ismodule(value) else value.__module__
        if (module or "").partition(".")[0] in _FORGETFUL:
            return False
    if not inspect.isfunction(value) or _assigns_outside(value.__code__):
        return True
    return can_remember(tuple(_reached_by(value)), seen | {id(value)})


def is_built_in(part: object) -> bool:
    """Return whether an allocator or estimator is one of the package's own."""
    module = getattr(part.func if isinstance(part, partial) else part, "__module__", None)
    return (module or "").partition(".")[0] == "rck_alloc"


def code_within(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield the code itself, and that of its comprehensions and inner functions."""
    yield code
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from code_within(each)


def globals_used(function: types.FunctionType) -> dict[str, object]:
    """Return the global values that the function names."""
    names = (name for code in code_within(function.__code__) for name in code.co_names)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _reached_by(function: types.FunctionType) -> Iterator[object]:
    yield from globals_used(function).values()
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()
    yield from vars(function).values()


def _assigns_outside(code: types.CodeType) -> bool:
    return any(
        step.opname in ("STORE_GLOBAL", "STORE_ATTR", "IMPORT_NAME")
        or (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
        for each in code_within(code)
        for step in dis.get_instructions(each)
    )


class _CopyingPickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Store a class without cloudpickle's tag, so that loading it makes a copy.

        With the tag, loading would overwrite the user's own class.
        """
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not inspect.isclass(value):
            return reduced
        make, arguments, *rest = reduced
        untagged = (
            None if isinstance(each, str) and re.fullmatch("[0-9a-f]{32}", each) else each
            for each in arguments
        )
        return make, tuple(untagged), *rest


def to_bytes(value: object) -> bytes | None:
    """Return the code and state as bytes, or None if they hold something like an open file."""
    content = io.BytesIO()
    try:
        _CopyingPickler(content).dump(value)
    except Exception:  # whatever an object's own __reduce__ raises
        return None
    return content.getvalue()


def from_bytes(content: bytes) -> Any:
    """Return a copy of what `to_bytes` was given. This runs the code that `content` holds."""
    return pickle.loads(content)
