"""Warnings that point at the user's own line of code."""

import inspect
import warnings
from collections.abc import Sequence

from rck_alloc.errors import RckWarning

MOST_WARNINGS = 10


def warn(messages: Sequence[str]) -> None:
    """Raise an `RckWarning` for each message. Of very many, the last says how many are left out."""
    if len(messages) > MOST_WARNINGS:
        more = f"{len(messages) - MOST_WARNINGS} more warnings like these are in a result's events."
        messages = [*messages[:MOST_WARNINGS], more]
    for message in messages:
        warnings.warn(message, RckWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """Return the stack level, as `warn` counts it, of the first code outside this package."""
    frame = inspect.currentframe()
    depth = 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "rck_alloc":
        frame = frame.f_back
        depth += 1
    return depth
