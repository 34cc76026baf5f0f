"""Loads compiled modules at first use. With an empty cache, two are compiled side by side."""

import atexit
import importlib
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import config
from numba.core import event

# The process is too short-lived to gain from collecting garbage, or from tidying up at its end.
_PROGRAM = """
import gc, os, sys
gc.disable()
_, module, *sys.path = sys.argv
__import__(module)
os._exit(0)
"""
_PATIENCE = 300  # seconds
_started: dict[str, subprocess.Popen[bytes]] = {}


def load(module: str, likely_next: str | None = None) -> Any:
    """If `module` must be compiled, another process fills the cache for `likely_next` meanwhile.

    That only saves time. If the process fails, loading compiles as usual, or raises the cause.
    """
    if process := _started.pop(module, None):
        with suppress(subprocess.TimeoutExpired):
            process.wait(_PATIENCE)
    with event.install_listener("numba:compile", _Starter(likely_next)):
        return importlib.import_module(module)


class _Starter(event.Listener):
    def __init__(self, module: str | None) -> None:
        self._module = module

    def on_start(self, compilation: Any) -> None:
        module, self._module = self._module, None
        can_share = compilation.data["dispatcher"].stats.cache_path is not None
        if module and module not in sys.modules and can_share:
            _start(module)

    def on_end(self, _: Any) -> None:
        pass


def _start(module: str) -> None:
    import joblib

    # In a frozen or embedding program, the executable is that program.
    if joblib.cpu_count() > 1 and Path(sys.executable or "").name.lower().startswith("python"):
        with suppress(OSError):
            _started[module] = process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, module, *map(str, sys.path)],
                env=os.environ | {"NUMBA_CACHE_DIR": str(config.CACHE_DIR)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            atexit.register(_stop, process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
