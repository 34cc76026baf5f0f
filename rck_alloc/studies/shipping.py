"""Packs a job so that every worker runs the code that the user has now."""

import hashlib
import os
import pickle
import sys
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from rck_alloc.errors import InputError, RckWarning
from rck_alloc.studies.identity import is_installed, own_version

_unpacked: dict[str, Any] = {}


class OtherVersion(InputError):
    pass


def _users_modules() -> dict[str, ModuleType]:
    files = {
        name: vars(module).get("__file__")
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and name.partition(".")[0] not in ("rck_alloc", "__main__")
    }
    return {
        name: sys.modules[name]
        for name, file in files.items()
        if str(file).endswith(".py") and not is_installed(str(file))
    }


def code_stamp() -> str:
    """Changes when one of the user's modules does, as a job may import those as it runs."""
    stamps = []
    for name, module in sorted(_users_modules().items()):
        with suppress(OSError):
            status = os.stat(str(module.__file__))
            stamps.append((name, status.st_mtime_ns, status.st_size))
    return hashlib.sha256(repr((stamps, sys.path)).encode()).hexdigest()


def pack(job: Any) -> bytes:
    """The user's own functions and classes travel whole, with the values that they refer to."""
    try:
        with ExitStack() as stack:
            for name in _users_modules().keys() - cloudpickle.list_registry_pickle_by_value():
                if (module := sys.modules[name]).__name__ == name:
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            packed = cloudpickle.dumps(job)
    except Exception as first:
        try:
            packed = cloudpickle.dumps(job)
        except Exception as error:
            raise InputError(
                f"The strategy cannot be sent to workers ({error}). Use workers=1."
            ) from None
        message = (
            f"The strategy cannot be copied to workers ({first}), so they import it from disk."
        )
        warnings.warn(message, RckWarning, stacklevel=2)
    return pickle.dumps((own_version(), packed))


def unpack(key: str, packed: bytes | Path) -> Any:
    """A worker does so once for each job."""
    if key not in _unpacked:
        version, job = pickle.loads(packed.read_bytes() if isinstance(packed, Path) else packed)
        if version != own_version():
            raise OtherVersion(
                f"A worker has another version of rck-alloc: {own_version()}, not {version}. "
                "Install the same one everywhere, and restart the workers."
            )
        _unpacked.clear()
        _unpacked[key] = pickle.loads(job)
    return _unpacked[key]
