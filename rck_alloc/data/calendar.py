"""The bars still to come: an exchange's sessions, or else a guess from the latest bars."""

from functools import lru_cache

import pandas as pd

from rck_alloc.data.dates import frequency, show
from rck_alloc.errors import InputError, unknown

RECENT = 64  # bars that show the spacing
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
        return _sessions_after(last, count, calendar)
    if spacing in _MONTHS:
        months = pd.date_range(last, periods=count + 1, freq=f"{_MONTHS[spacing]}ME")
        if months[0].month == last.month:
            return months[1:]
    weekdays = spacing == "daily" and not (recent.day_of_week >= 5).any()
    step = pd.offsets.BDay() if weekdays else pd.Series(recent).diff().median()
    return pd.date_range(last + step, periods=count, freq=step)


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
