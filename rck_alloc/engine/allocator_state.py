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


def can_remember(value: Any, seen: frozenset[int] = frozenset()) -> bool:
    """False only for a function that reaches nothing which it could change."""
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


def is_built_in(part: Any) -> bool:
    module = getattr(part.func if isinstance(part, partial) else part, "__module__", None)
    return (module or "").partition(".")[0] == "rck_alloc"


def code_within(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code itself, and that of its comprehensions and inner functions."""
    yield code
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from code_within(each)


def globals_used(function: types.FunctionType) -> dict[str, Any]:
    names = (name for code in code_within(function.__code__) for name in code.co_names)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _reached_by(function: types.FunctionType) -> Iterator[Any]:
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
        """cloudpickle tags a class that it stores whole, and loading it would then overwrite
        the user's own class of that tag. Without the tag, it makes a copy."""
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not inspect.isclass(value):
            return reduced
        make, arguments, *rest = reduced
        untagged = (
            None if isinstance(each, str) and re.fullmatch("[0-9a-f]{32}", each) else each
            for each in arguments
        )
        return make, tuple(untagged), *rest


def frozen(value: Any) -> bytes | None:
    """Code and state as bytes. None if it holds something like an open file."""
    content = io.BytesIO()
    try:
        _CopyingPickler(content).dump(value)
    except Exception:  # whatever an object's own __reduce__ raises
        return None
    return content.getvalue()


def thawed(content: bytes) -> Any:
    """This runs the code that `content` holds."""
    return pickle.loads(content)
