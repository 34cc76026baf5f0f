"""The lock that lets one writer at a time into a run or account folder, and how to wait."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rck_alloc._support.files import make_folder, writing_to
from rck_alloc.errors import InputError

LOCK = ".lock"
LONGEST_WAIT = 600  # seconds
_SILENT_WAIT = 2  # seconds. An ordinary write ends sooner, and is not worth a message.
_PAUSE = 0.05  # seconds

_log = logging.getLogger("rck_alloc")

# The thread and the folder of each lock that this process holds.
_held: set[tuple[int, str]] = set()


def attempts(obstacle: str, remedy: str) -> Iterator[None]:
    """Yield for each attempt at something that may be busy, with pauses that Ctrl-C can end.

    A long wait is logged once, with the clause `obstacle` and the sentence `remedy`. At the end of
    the longest, this raises InputError.
    """
    start = time.monotonic()
    is_logged = False
    while True:
        yield
        waited = time.monotonic() - start
        if waited >= LONGEST_WAIT:
            raise InputError(f"{obstacle}, so nothing was done. {remedy} Then try again.")
        if waited >= _SILENT_WAIT and not is_logged:
            _log.warning(
                f"{obstacle}. {remedy} Waiting for up to {LONGEST_WAIT / 60:.0f} minutes; Ctrl-C "
                "gives up."
            )
            is_logged = True
        time.sleep(_PAUSE)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for any other writer, and keep the rest out until the block ends.

    A thread that holds the lock may take it again. The system frees it if the process dies.
    """
    from filelock import FileLock, Timeout

    holder = (threading.get_ident(), os.path.abspath(folder))
    if holder in _held:
        yield
        return
    lock = FileLock(folder / LOCK, timeout=0)
    obstacle = f"Another save or update of {folder} is still running"
    with writing_to(folder):
        make_folder(folder)
        for _ in attempts(obstacle, "Let it end."):
            with suppress(Timeout):
                lock.acquire()
                break
    _held.add(holder)
    try:
        yield
    finally:
        _held.remove(holder)
        with suppress(OSError):  # The work is saved, and the lock ends with the process.
            lock.release()
