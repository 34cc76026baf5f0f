"""A length of history: a number of bars, or a time such as "5y" or "6mo"."""

import re
from typing import Any

from rck_alloc._support.checks import whole
from rck_alloc.errors import InputError

_YEARS = {"y": 1.0, "mo": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
_TIME = re.compile(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_YEARS)})")


def checked_span(name: str, value: Any, *words: str) -> int | str:
    """A count, a time in lower case, or one of `words`."""
    if not isinstance(value, str):
        return whole(name, value, 1)
    if value.lstrip("-").isdecimal():
        return whole(name, int(value), 1)
    if value in words or (_TIME.fullmatch(value.lower()) and years_in(value.lower()) > 0):
        return value.lower()
    others = "".join(f', or "{word}"' for word in words)
    raise InputError(
        f'{name} must be a number of bars, or a time like "5y", "6mo", "2w" or "10d"{others}; '
        f"not {value!r}."
    )


def years_in(time: str) -> float:
    match = _TIME.fullmatch(time)
    assert match
    return float(match[1]) * _YEARS[match[2]]
