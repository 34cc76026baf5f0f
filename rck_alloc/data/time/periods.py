"""Bars of a week or longer: which period each stands for, and when it closes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags
from rck_alloc.data.time.dates import frequency

PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
# A weekend and holidays can move a bar so many days from the edge of its period.
_SLACK_IN_A_WEEK = 3
_SLACK = 5


class Dating(NamedTuple):
    """How a series dates its periods.

    Attributes:
        by_start: Each bar is dated at the start of its period, and not at its close.
        ends: The last calendar day of each bar's period.
        is_whole: Whether each bar is dated like the rest, and so stands for its whole period.
    """

    by_start: bool
    ends: pd.DatetimeIndex
    is_whole: Flags


def dating_of(dates: pd.DatetimeIndex) -> Dating | None:
    """Return None for daily or shorter bars, and for those dated in the middle of their periods."""
    spacing = frequency(dates)
    if len(dates) < 3 or spacing in ("intraday", "daily"):
        return None
    periods = dates.to_period(PERIODS[spacing])
    ends = periods.end_time.normalize()
    days = dates.values.astype("datetime64[D]")
    weekdays_before = np.busday_count(periods.start_time.values.astype("datetime64[D]"), days)
    weekdays_after = np.busday_count(days + 1, ends.values.astype("datetime64[D]") + 1)
    slack = _SLACK_IN_A_WEEK if spacing == "weekly" else _SLACK
    if np.median(weekdays_after) == 0:
        return Dating(False, ends, np.asarray((ends - dates).days <= slack))
    if np.median(weekdays_before) <= (1 if spacing == "yearly" else 0):
        is_whole = (weekdays_before < slack - 1) | (weekdays_after == 0)
        return Dating(True, ends, is_whole)
    return None


def ends_unfinished(dates: pd.DatetimeIndex) -> bool:
    """Return whether the last bar was taken in the middle of its week, month, quarter or year."""
    dating = dating_of(dates)
    return dating is not None and not dating.is_whole[-1]


def covered_until(bars: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the last date whose news each bar has: for a whole period's bar, that period's end."""
    dating = dating_of(bars)
    if dating is None:
        return bars
    is_whole = dating.is_whole.copy()
    is_whole[:-1] &= dating.ends[:-1] != dating.ends[1:]
    if not dating.by_start:  # Only a later bar shows that the weekdays left were holidays.
        is_whole[-1] &= bars[-1] + pd.offsets.BDay() > dating.ends[-1]
    return bars.where(~is_whole, dating.ends.as_unit(bars.unit))


def closing_dates(dates: pd.DatetimeIndex, *, has_weekends: bool = False) -> pd.DatetimeIndex:
    """Return the date of each value's close. One that is dated at its period's start moves."""
    dating = dating_of(dates)
    if dating is None or not dating.by_start:
        return dates
    ends = covered_until(dates)
    if not has_weekends:
        weekdays = np.busday_offset(ends.values.astype("datetime64[D]"), 0, roll="backward")
        ends = pd.DatetimeIndex(weekdays).as_unit(dates.unit)
    return ends.where(ends > dates, dates)
