"""Calendar arithmetic. Years are measured on the calendar, never as a count of bars."""

import re
from collections.abc import Iterable
from datetime import date, time, timezone
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError

YEAR = pd.Timedelta(days=365.25)
DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
INSTANT = pd.Timedelta(microseconds=1)
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+ ?(Z|[-+]\d\d:?\d\d)")


def years_since_first(dates: pd.DatetimeIndex) -> Floats:
    return np.asarray((dates - dates[0]) / YEAR)


def show(moment: pd.Timestamp) -> str:
    """Return the date as text, with its time if it has one."""
    return str(moment.date()) if moment.time() == time.min else str(moment)


def moment(name: str, value: Any, *, last: bool = False) -> pd.Timestamp:
    """Return a date from a setting. With `last`, a year, month or day stands for its final instant.

    One with a zone keeps it, until `on_clock_of` meets it with the bars.
    """
    try:
        if isinstance(value, date | np.datetime64) or _ZONED.fullmatch(str(value)):
            if (stamp := pd.Timestamp(value)).tz:
                return stamp.as_unit("us")
            value = show(stamp)
        if str(value)[:4].isdigit():  # year first, so day and month cannot be mixed up
            period = pd.Period(str(value))
            return (period.end_time if last else period.start_time).floor("us")
    except ValueError:
        pass
    raise InputError(f"{name} must be a date like 2020-12-31 (year, month, day), not {value!r}.")


def moments(name: str, values: Iterable[object]) -> pd.DatetimeIndex:
    """Return dates from a setting. If any has a zone, all get one."""
    stamps = [moment(name, each) for each in values]
    local = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    return with_one_zone(local, pd.to_timedelta([stamp.utcoffset() for stamp in stamps]))


def with_one_zone(local: pd.DatetimeIndex, offsets: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Return local times as an index, with their largest offset from UTC as its zone, if any.

    Each keeps its instant. With summer time's offset, a winter's midnight stays on its own date.
    """
    local = local.as_unit("us")
    if offsets.isna().all():
        return local
    largest = offsets.max()
    in_that_zone = local + (largest - offsets.fillna(largest))
    return in_that_zone.as_unit("us").tz_localize(timezone(largest.to_pytimedelta()))


def frequency(dates: pd.DatetimeIndex) -> str:
    """Return the usual spacing of the bars, in a word."""
    if len(dates) < 2:
        return "daily"
    days = np.median(np.diff(dates.values) / np.timedelta64(1, "D"))
    names = ((0.9, "intraday"), (4.5, "daily"), (10, "weekly"), (45, "monthly"), (135, "quarterly"))
    return next((name for longest, name in names if days < longest), "yearly")


def _are_intraday(dates: pd.DatetimeIndex) -> bool:
    return not dates.is_normalized and frequency(dates) == "intraday"


def as_bar_dates(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return a host's stamps as prices are dated: by local day or, within a day, in UTC."""
    local = stamps.tz_localize(None)
    if _are_intraday(local):
        return stamps if stamps.tz is None else stamps.tz_convert(None)
    return local.normalize() if local.normalize().is_unique else local


def session_shift(dates: pd.DatetimeIndex) -> pd.Timedelta:
    """Return what to add to intraday bars so that each session falls on its own local date.

    It is zero unless sessions span midnight, as Sydney's do in UTC. The nightly break tells.
    """
    if not _are_intraday(dates):
        return pd.Timedelta(0)
    hours = np.unique((dates - dates.normalize()) / HOUR)
    gaps = np.diff(hours)
    if not len(gaps) or gaps.max() <= max(4, 24 - hours[-1] + hours[0]):
        return pd.Timedelta(0)
    night = hours[gaps.argmax()] + gaps.max() / 2
    return pd.Timedelta(hours=round(24 - night if night > 10 else -night))


def on_clock_of(dates: pd.DatetimeIndex, stamp: Any) -> Any:
    """Return a `moment`, or None, as it compares with these bars."""
    if stamp is None:
        return None
    if stamp.tz:
        return stamp.tz_convert(None) if _are_intraday(dates) else stamp.tz_localize(None)
    whole_day = stamp.normalize() in (stamp, stamp + INSTANT - DAY)
    return stamp - session_shift(dates) if whole_day else stamp


def up_to(prices: pd.DataFrame, end: pd.Timestamp | None) -> pd.DataFrame:
    return prices[: on_clock_of(prices.index, end)]
