"""The bars still to come: an exchange's sessions, or else a guess from the latest bars."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import frequency, session_shift, show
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
        if (~recent.day_of_week.isin(_year(calendar, last.year).sessions.day_of_week)).mean() > 0.1:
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
        open_days = np.isin(range(7), recent.day_of_week).tolist()
        step = pd.offsets.CustomBusinessDay(weekmask=open_days)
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
        if calendar is None or calendar_notice(calendar, date):
            hole = date - before > max(1.5 * usual, LONGEST_CLOSURE)
        else:
            hole = _sessions_after(before, 1, calendar)[0] < date.normalize()
        if hole:
            detail = f"The prices have no bar since {show(before)}. All between counts as this one."
            events.append(Event(date, "bars missing", "", detail))
    return events


def calendar_notice(calendar: str | None, date: pd.Timestamp) -> str | None:
    """Return what the user should know if the calendar has no record of this date."""
    if calendar is None:
        return None
    year = _year(calendar, date.year)
    if year.first_known <= date.normalize() <= year.last_known:
        return None
    edge = f"ends on {show(year.last_known)}"
    if date < year.first_known:
        edge = f"starts on {show(year.first_known)}"
    return (
        f"The calendar {calendar} {edge}. Beyond that, every weekday counts as a session, so a "
        "decision that is due before a holiday comes a bar late. A newer exchange_calendars may "
        "know the holidays."
    )


def _sessions_after(last: pd.Timestamp, count: int, calendar: str) -> pd.DatetimeIndex:
    found, year = pd.DatetimeIndex([]), last.year
    while len(found) < count:
        sessions = _year(calendar, year).sessions
        found = found.append(sessions[sessions > last])
        year += 1
    return found[:count]


class _Year(NamedTuple):
    """One year of a calendar. Outside the known dates, its sessions are the usual weekdays."""

    sessions: pd.DatetimeIndex
    first_known: pd.Timestamp
    last_known: pd.Timestamp


@lru_cache(maxsize=16)
def _year(calendar: str, year: int) -> _Year:
    from exchange_calendars import get_calendar

    days = pd.date_range(f"{year}-01-01", f"{year}-12-31")
    try:
        return _Year(get_calendar(calendar, days[0], days[-1]).sessions, days[0], days[-1])
    except ValueError:  # The exchange's holidays are recorded only for some years.
        exchange = get_calendar(calendar)
    first = exchange.bound_min() or days[0]
    last = exchange.bound_max() or days[-1]
    # Some exchanges trade from Sunday to Thursday, and some hold a rare session at a weekend.
    counts = np.bincount(exchange.sessions[-250:].day_of_week, minlength=7)
    is_open = (counts > counts.max() / 2)[days.day_of_week]
    is_known = (first <= days) & (days <= last)
    if is_known.sum() > 1:
        recorded = get_calendar(calendar, days[is_known][0], days[is_known][-1]).sessions
        is_open = np.where(is_known, days.isin(recorded), is_open)
    return _Year(days[is_open], first, last)
