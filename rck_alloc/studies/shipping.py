"""Packs a job so that every worker runs the code that the user has now."""

import hashlib
import os
import pickle
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from rck_alloc._support.notices import warn
from rck_alloc.errors import InputError
from rck_alloc.studies.identity import is_installed, own_version

_NOT_THE_USERS = ("rck_alloc", "__main__")  # cloudpickle copies the script in any case.
_unpacked: dict[str, Any] = {}  # in a worker: its latest job, by key


class OtherVersion(InputError):
    """A worker has another version of this package."""


def _users_modules() -> dict[str, ModuleType]:
    """Return the imported modules that are neither installed nor part of Python, by name."""
    modules = {}
    for name, module in list(sys.modules.items()):
        if isinstance(module, ModuleType) and name.partition(".")[0] not in _NOT_THE_USERS:
            file = str(vars(module).get("__file__"))
            if file.endswith(".py") and not is_installed(file):
                modules[name] = module
    return modules


def code_stamp() -> str:
    """Return a hash that changes with any of the user's modules, which a job may import."""
    stamps = []
    for name, module in sorted(_users_modules().items()):
        with suppress(OSError):
            status = os.stat(str(module.__file__))
            stamps.append((name, status.st_mtime_ns, status.st_size))
    return hashlib.sha256(repr((stamps, sys.path)).encode()).hexdigest()


def pack(job: object) -> bytes:
    """Return the job as bytes, with the user's own code and the values that it refers to."""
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
        warn([f"The strategy cannot be copied to workers ({first}), so they import it from disk."])
    return pickle.dumps((own_version(), packed))


def unpack(key: str, packed: bytes | Path) -> Any:
    """Return the job in a worker, which unpacks each one only once."""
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
