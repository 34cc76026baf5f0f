"""The lock that lets one writer at a time into a run or account folder."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rck_alloc._support.files import make_folder, writing_to
from rck_alloc.errors import InputError

LOCK = ".lock"
LONGEST_WAIT = 600  # seconds

# The thread and the folder of each lock that this process holds.
_held: set[tuple[int, str]] = set()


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
    lock = FileLock(folder / LOCK, timeout=LONGEST_WAIT)
    with writing_to(folder):
        make_folder(folder)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another save or update of {folder} is still running, so this one was not "
                "saved. Try again when that has ended."
            ) from None
    _held.add(holder)
    try:
        yield
    finally:
        _held.remove(holder)
        with suppress(OSError):  # The work is saved, and the lock ends with the process.
            lock.release()
