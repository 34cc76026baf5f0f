"""Calendar arithmetic. Years are measured on the calendar, never as a count of bars."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError

YEAR = pd.Timedelta(days=365.25)


def years_since_first(dates: pd.DatetimeIndex) -> Floats:
    return np.asarray((dates - dates[0]) / YEAR)


def show(moment: pd.Timestamp) -> str:
    """A date, with its time if it has one."""
    return str(moment.date()) if moment == moment.normalize() else str(moment)


def moment(name: str, value: Any, *, last: bool = False) -> pd.Timestamp:
    """A date from a setting. With `last`, a year, month or day stands for its final instant."""
    try:
        if isinstance(value, date | np.datetime64):
            stamp = pd.Timestamp(value).tz_localize(None)
            value = show(stamp)
        if str(value)[:4].isdigit():  # year first, so day and month cannot be mixed up
            period = pd.Period(str(value))
            return (period.end_time if last else period.start_time).floor("us")
    except ValueError:
        pass
    raise InputError(f"{name} must be a date like 2020-12-31, 2020-12 or 2020, not {value!r}.")


def frequency(dates: pd.DatetimeIndex) -> str:
    """The usual spacing of the bars, in a word."""
    if len(dates) < 2:
        return "daily"
    days = float(np.median(np.diff(years_since_first(dates)))) * 365.25
    names = ((0.9, "intraday"), (4.5, "daily"), (10, "weekly"), (45, "monthly"), (135, "quarterly"))
    return next((name for longest, name in names if days < longest), "yearly")
