"""Checks of single settings. Each takes the name and the value, and returns a clean value."""

import math
from typing import Any, get_args

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import checked_by_asset, values_in
from rck_alloc._support.checks import LARGEST_COUNT, number, whole
from rck_alloc._support.declaration import Check
from rck_alloc.data.time.calendar import checked_calendar
from rck_alloc.data.time.dates import moment, moments, show
from rck_alloc.data.time.spans import checked_span
from rck_alloc.engine.setting_types import Schedule, Span, WatchPeriod
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers.limits import Limits

SCHEDULES = get_args(Schedule)
EXPANDING = "expanding"
AUTO = "auto"
UNDERWEIGHT = "underweight"
GRADUAL = "gradual"
FULL = "full"
MOST_UNWATCHED = 10_000  # bars
HIGHEST_FEE = 0.25  # a year. More is likelier to be a percentage.


def between(low: float, high: float = math.inf) -> Check:
    """Return the check for a number from `low` to `high`."""
    return lambda name, value: number(name, value, low, high)


def count(low: int, high: float = LARGEST_COUNT) -> Check:
    """Return the check for a whole number from `low` to `high`."""
    return lambda name, value: whole(name, value, low, high)


def numbers_by_asset(low: float, high: float = math.inf) -> Check:
    """Return the check for one number, or for one by asset, from `low` to `high`."""
    return lambda name, value: checked_by_asset(name, value, low, high)


def checked_elsewhere(name: str, value: object) -> object:
    """Return the value as it is, since it can be judged only together with others."""
    return value


def any_above_zero(value: object) -> bool:
    """Return whether a number, or any of those by asset, is above 0."""
    return any(values_in(value or 0.0))


def share(name: str, value: object) -> float:
    return number(name, value, 0, 1, strict=True)


def window(name: str, value: object) -> Span:
    return checked_span(name, EXPANDING if value is None else value, EXPANDING)


def min_window(name: str, value: object) -> Span:
    return checked_span(name, value, least=0)


def last_moment(name: str, value: object) -> pd.Timestamp:
    return moment(name, value, last=True)


def calendar(name: str, value: object) -> str:
    return checked_calendar(value)


def limits(name: str, value: object) -> Limits:
    if value is not None and not isinstance(value, Limits):
        raise InputError(f"{name} must be an rck_alloc.Limits, not {value!r}.")
    return value or Limits()


def one_of(words: Any) -> Check:
    """Return the check for one of the words of a `Literal`."""

    def check(name: str, value: object) -> object:
        if not isinstance(value, str) or value not in get_args(words):
            raise unknown(name, value, get_args(words))
        return value

    return check


def watch(name: str, value: object) -> object:
    """Return a number of bars, or the name of a period."""
    if not isinstance(value, str):
        return whole(name, 1 if value is None else value, 1, MOST_UNWATCHED)
    if value.lstrip("-").isdecimal():
        return watch(name, int(value))
    if value not in get_args(WatchPeriod):
        raise unknown(name, value, [*get_args(WatchPeriod), "a number of bars"])
    return value


def multipliers(name: str, value: object) -> object:
    is_text = isinstance(value, str) and "=" not in value
    if is_text or isinstance(value, list | tuple | set):
        raise InputError(f"{name} needs each contract's multiplier, as in ES=50 or {{'ES': 50}}.")
    return checked_by_asset(name, value, 1e-9)


def yearly_fee(name: str, value: object) -> float:
    fee = number(name, value, 0, 1)
    if fee >= HIGHEST_FEE:
        raise InputError(f"{name} is {fee:.0%} of wealth a year. Give a fraction: 0.01 means 1%.")
    return fee


def stress(name: str, value: object) -> float | str:
    if not isinstance(value, str):
        return share(name, value)
    if value != AUTO:
        raise InputError(f'{name} must be a share such as 0.2, or "auto", not {value!r}.')
    return value


def rebalance(name: str, value: Any) -> "int | str | pd.DatetimeIndex":
    """Return a number of bars, the name of a schedule, or dates in order."""
    if isinstance(value, str) and value.lstrip("-").isdecimal():
        value = int(value)
    elif isinstance(value, str) and value[:1].isdecimal():
        value = value.split(",")
    if isinstance(value, str):
        if value not in SCHEDULES:
            raise unknown(name, value, [*SCHEDULES, "a number of bars", "a list of dates"])
        return value
    if not isinstance(value, list | tuple | pd.Index | np.ndarray):
        return whole(name, value, 1)
    dates = value if isinstance(value, pd.DatetimeIndex) else moments(f"Each date of {name}", value)
    if dates.empty or dates.hasnans:
        raise InputError(f"{name} lists no dates, or a missing one.")
    out_of_order = dates[1:] <= dates[:-1]
    if out_of_order.any():
        place = out_of_order.argmax()
        raise InputError(
            f"{name}: {show(dates[place + 1])} follows {show(dates[place])}. "
            "Give each date once, oldest first."
        )
    return dates.as_unit("us").rename(None)
