"""A length of history: a number of bars, or a time such as "5y" or "6mo"."""

import re
from typing import Any

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.checks import whole
from rck_alloc.errors import InputError, unknown

_YEARS = {"y": 1.0, "mo": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
_TIME = re.compile(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_YEARS)})")


def checked_span(name: str, value: Any, *words: str, least: int = 1) -> int | str:
    """Return a number of bars, a time in lower case, or one of `words`."""
    if not isinstance(value, str):
        return whole(name, value, least)
    if value.lstrip("-").isdecimal():
        return whole(name, int(value), least)
    if value in words or (_TIME.fullmatch(value.lower()) and years_in(value.lower()) > 0):
        return value.lower()
    if value[:1].isalpha() and words:
        raise unknown(name, value, [*words, "a number of bars", "a time like 5y"])
    others = "".join(f', or "{word}"' for word in words)
    raise InputError(
        f'{name} must be a number of bars, or a time like "5y", "6mo", "2w" or "10d"{others}; '
        f"not {value!r}."
    )


def years_in(time: str) -> float:
    """Return a checked time, such as "6mo", in years."""
    match = _TIME.fullmatch(time)
    assert match
    return float(match[1]) * _YEARS[match[2]]


def bars_in(span: int | str, years: Floats) -> Ints:
    """Return, for each bar, how many returns reach back over the span.

    A time reaches to the bar nearest its start. If the data begins too late for that, the answer
    is one more return than there is.
    """
    if isinstance(span, int):
        return np.full(len(years), span)
    first_spacing = np.diff(years[:2]).sum()
    midpoints = np.append(-first_spacing / 2, (years[:-1] + years[1:]) / 2)
    nearest_bars = np.searchsorted(midpoints, years - years_in(span), "right") - 1
    return np.maximum(np.arange(len(years)) - nearest_bars, 1)
