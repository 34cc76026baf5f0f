"""Numba set-up for the hot loops. Importing this module loads Numba, so import it late."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

FLOAT, INT, FLAG = numba.float64, numba.int64, numba.boolean

_log = logging.getLogger("rck_alloc")
# NumPy's error model drops the zero test on division, which lets loops vectorise.
# Without reference counting (_nrt) a call costs no atomic operations, but cannot allocate.
_INNER = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def array(item: Any, dimensions: int, layout: str = "C", *, readonly: bool = False) -> Any:
    """An array type for a signature. Layout "A" takes any strides with one compilation."""
    return numba.types.Array(item, dimensions, layout, readonly=readonly)


def record(cls: type, *fields: Any) -> Any:
    """A NamedTuple type for a signature."""
    return numba.types.NamedTuple(fields, cls)


def inner(function: F) -> F:
    """Compile a function that only compiled code calls. It must not allocate."""
    return numba.njit(fastmath=False, **_INNER)(function)


def summing(function: F) -> F:
    """Like `inner`, but sums may be reordered so that they vectorise."""
    return numba.njit(fastmath={"reassoc", "contract"}, **_INNER)(function)


class _Announcer(event.Listener):
    """Says once that the wait is a compilation. Numba sends no event when its cache answers."""

    said = False

    def on_start(self, _: Any) -> None:
        if not _Announcer.said:
            _Announcer.said = True
            _log.warning("rck-alloc: compiling for this machine. This happens once; please wait.")

    def on_end(self, _: Any) -> None:
        pass


def entry(*signature: Any, allocates: bool = True) -> Callable[[F], F]:
    """Compile a function that Python calls, now, or load it from the cache on disk."""

    def decorate(function: F) -> F:
        # Numba checks only the entry's own file for changes. Naming the cache after every
        # source in the folder keeps an upgrade from running the old code of a callee.
        sources = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
        function.__qualname__ += "_" + digest.hexdigest()[:10]
        with event.install_listener("numba:compile", _Announcer()):
            options = _INNER | {"no_cpython_wrapper": False, "_nrt": allocates}
            return numba.njit(signature, cache=True, nogil=True, **options)(function)

    return decorate
