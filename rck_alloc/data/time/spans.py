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
    """A count, a time in lower case, or one of `words`."""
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
    match = _TIME.fullmatch(time)
    assert match
    return float(match[1]) * _YEARS[match[2]]


def bars_in(span: int | str, years: Floats) -> Ints:
    """For each bar, how many returns reach back over the span: to the bar nearest its start, or
    one more than there are if the data begins too late."""
    if isinstance(span, int):
        return np.full(len(years), span)
    starts, bars = years - years_in(span), np.arange(len(years))
    edges = np.append(-np.diff(years[:2]).sum() / 2, (years[:-1] + years[1:]) / 2)
    return np.maximum(bars - (np.searchsorted(edges, starts, "right") - 1), 1)
