"""The bars still to come: an exchange's sessions, or else a guess from the latest bars."""

from functools import lru_cache

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags
from rck_alloc.data.dates import frequency, session_shift, show
from rck_alloc.data.events import Event
from rck_alloc.errors import InputError, unknown

RECENT = 64  # bars that show the spacing
LONGEST_CLOSURE = pd.Timedelta(days=12)  # holidays such as the lunar new year
PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


def checked_calendar(code: object) -> str:
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    found = {name.upper(): name for name in known}.get(str(code).upper())
    if found is None:
        raise unknown("calendar", code, known)
    return found


def coming_bars(dates: pd.DatetimeIndex, count: int, calendar: str | None) -> pd.DatetimeIndex:
    """The `count` bars after the last of `dates`. Without a calendar, no holiday is known."""
    recent, last = dates[-RECENT:], dates[-1]
    spacing = frequency(recent)
    if calendar is not None:
        if spacing != "daily":
            raise InputError(f"calendar is for daily bars, and these are {spacing}. Leave it out.")
        coming = _sessions_after(last, count, calendar)
        if (~recent.day_of_week.isin(_sessions(calendar, last.year).day_of_week)).mean() > 0.1:
            raise InputError(
                f"The prices have days on which {calendar} never opens. Drop calendar."
            )
        return coming
    if spacing in _MONTHS:
        step = pd.DateOffset(months=_MONTHS[spacing])
        months = pd.DatetimeIndex([last + step * n for n in range(1, count + 1)])
        return months + pd.offsets.MonthEnd(0) if last.day > 24 else months
    step = pd.Series(recent).diff().median()
    if spacing == "daily" and not (recent.day_of_week >= 5).any():
        step = pd.offsets.BDay()
    elif spacing == "daily" and len(recent) > 7:
        step = pd.offsets.CustomBusinessDay(weekmask=np.isin(range(7), recent.day_of_week))
    return pd.date_range(last + step, periods=count, freq=step)


def period_ends(dates: pd.DatetimeIndex, period: str, calendar: str | None) -> Flags:
    """Whether each bar is the last of its period. For the final one, the calendar tells."""
    days = dates.append(coming_bars(dates, 1, calendar)) + session_shift(dates)
    unit = PERIODS[period]
    if period == "weekly":
        saturdays, sundays = np.bincount(days.day_of_week, minlength=7)[5:]
        unit = "W-SAT" if sundays > max(2 * saturdays, len(days) / 50) else unit  # Sunday starts it
    periods = days.to_period(unit)
    return np.asarray(periods[:-1] != periods[1:])


def fewest_bars_a_year(dates: pd.DatetimeIndex) -> float:
    """How many bars like the last ones a year is sure to have, whatever its holidays."""
    recent = dates[-RECENT:]
    if (spacing := frequency(recent)) == "intraday":
        days = (dates + session_shift(dates)).normalize().unique()
        return len(dates) / len(days) * fewest_bars_a_year(days)
    if spacing == "daily":
        return 365 if recent.day_of_week.nunique() == 7 else 240
    return 52 if spacing == "weekly" else 12 / _MONTHS[spacing]


def missing_bars(dates: pd.DatetimeIndex, first: int, calendar: str | None) -> list[Event]:
    """Holes before the bars from `first` on. Without a calendar, only long ones can be told."""
    usual, events = pd.Series(dates[:first][-RECENT:]).diff().median(), []
    for before, date in zip(dates[first - 1 : -1], dates[first:], strict=True):
        if calendar is None:
            hole = date - before > max(1.5 * usual, LONGEST_CLOSURE)
        else:
            hole = _sessions_after(before, 1, calendar)[0] < date.normalize()
        if hole:
            detail = f"The prices have no bar since {show(before)}. All between counts as this one."
            events.append(Event(date, "bars missing", "", detail))
    return events


def _sessions_after(last: pd.Timestamp, count: int, calendar: str) -> pd.DatetimeIndex:
    found, year = pd.DatetimeIndex([]), last.year
    while len(found) < count:
        try:
            sessions = _sessions(calendar, year)
        except ValueError as error:
            raise InputError(
                f"The calendar {calendar} does not reach far enough past {show(last)}: {error} "
                "Upgrade exchange_calendars, or leave calendar out."
            ) from None
        found, year = found.append(sessions[sessions > last]), year + 1
    return found[:count]


@lru_cache(maxsize=16)
def _sessions(calendar: str, year: int) -> pd.DatetimeIndex:
    import exchange_calendars

    return exchange_calendars.get_calendar(calendar, f"{year}-01-01", f"{year}-12-31").sessions
