"""Numba set-up for the hot loops. Importing this module loads Numba, so import it late."""

import inspect
import logging
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numba
from numba.core import event
from numba.core.errors import NumbaError

from rck_alloc._support.arrays import Flags, Floats, Ints, Struct, dtype_of
from rck_alloc._support.linking import PartCompiler
from rck_alloc._support.sources import digest_with_imports

F = TypeVar("F", bound=Callable[..., Any])

FLOAT, INT, FLAG = numba.float64, numba.int64, numba.boolean

_ITEMS: dict[Any, Any] = {Floats: FLOAT, Ints: INT, Flags: FLAG}
_SCALARS: dict[Any, Any] = {float: FLOAT, int: INT, bool: FLAG}

_log = logging.getLogger("rck_alloc")
# NumPy's error model drops the zero test on division, which lets loops vectorise.
# Without reference counting (_nrt) a call costs no atomic operations, but cannot allocate.
_ALWAYS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = _ALWAYS | {"no_cpython_wrapper": True, "_nrt": False, "pipeline_class": PartCompiler}


def array(item: Any, dimensions: int, layout: str = "C", *, readonly: bool = False) -> Any:
    """An array type for a signature. Layout "A" takes any strides with one compilation."""
    return numba.types.Array(item, dimensions, layout, readonly=readonly)


def _type_of(annotation: Any) -> Any:
    """Numba's type for a number, an array, a Struct, or a NamedTuple of those."""
    if get_origin(annotation) is Annotated:
        kind, dimensions = get_args(annotation)
        return array(_ITEMS[kind], dimensions)
    if annotation in _ITEMS:
        return array(_ITEMS[annotation], 1)
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if issubclass(annotation, Struct):
        return numba.from_dtype(dtype_of(annotation))
    fields = [_type_of(each) for each in annotation.__annotations__.values()]
    return numba.types.BaseTuple.from_types(fields, annotation)


def inner(function: F) -> F:
    """Compile a function that only compiled code calls. It cannot make or return an array."""
    return numba.njit(fastmath=False, **_INNER)(function)


def tiny(function: F) -> F:
    """Like `inner`, but always inlined: handing it its arguments would take longer than it does."""
    return numba.njit(forceinline=True, **_INNER)(function)


def summing(function: F) -> F:
    """Like `inner`, but sums may be reordered so that they vectorise."""
    return numba.njit(fastmath={"reassoc", "contract"}, **_INNER)(function)


@cache
def _say_once(message: str) -> None:
    _log.warning("rck-alloc: %s", message)


class _Announcer(event.Listener):
    """Says that the wait is a compilation. Numba sends no event when its cache answers."""

    def on_start(self, _: Any) -> None:
        _say_once("compiling for this machine. This happens once; please wait.")

    def on_end(self, _: Any) -> None:
        pass


def _cached(jit: Callable[..., Any], types: Any, function: F) -> F:
    """A cache that is damaged is rebuilt, and one that cannot be written is done without."""
    try:
        try:
            return jit(types, cache=True)(function)
        except (NumbaError, OSError):
            raise
        except Exception:  # whatever unpickling raises
            jit(cache=True)(function).recompile()  # with no signature, it only empties the index
            _say_once("the cache of compiled code was damaged, and is rebuilt.")
            return jit(types, cache=True)(function)
    except (OSError, RuntimeError):
        _say_once(
            "compiled code cannot be cached here, so each run compiles anew. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )
        return jit(types)(function)


def entry(*signature: Any, allocates: bool = True) -> Callable[[F], F]:
    """Compile a function that Python calls, now, or load it from the cache on disk.

    Without a signature, its annotations give one.
    """

    def decorate(function: F) -> F:
        parameters = inspect.signature(function).parameters.values()
        types = signature or tuple(_type_of(each.annotation) for each in parameters)
        # Numba checks only the entry's own file for changes. Naming the cache after every
        # source that it imports keeps an upgrade from running the old code of a callee.
        function.__qualname__ += "_" + digest_with_imports(Path(inspect.getfile(function)))[:10]
        with event.install_listener("numba:compile", _Announcer()):
            jit = partial(numba.njit, nogil=True, _nrt=allocates, **_ALWAYS)
            return _cached(jit, types, function)

    return decorate
