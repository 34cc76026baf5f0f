"""Warnings, errors and other remarks, which go to standard error."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rck_alloc.errors import RckWarning

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_warned: set[str] = set()  # by the command that is running


def printable(text: object) -> str:
    """Return the text with its control characters spelt out, so that none moves the cursor."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def tell(text: object) -> None:
    """Print a line to standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def is_on_screen(notice: str) -> bool:
    """Return whether a notice was given as a warning, in the same place as the results go."""
    try:
        return notice in _warned and os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except OSError:  # A stream is no real file.
        return False


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def messages() -> Iterator[None]:
    """Show the library's log lines, and each of its warnings once, as plain lines."""
    _warned.clear()

    def show_once(message: object, *_: object, **__: object) -> None:
        if str(message) not in _warned:
            _warned.add(str(message))
            tell(f"Warning: {message}")

    logger = logging.getLogger("rck_alloc")
    earlier_level = logger.level
    handler = _ToStderr()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RckWarning)
            warnings.showwarning = show_once
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)
