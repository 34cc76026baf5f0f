"""The bars still to come: an exchange's sessions, or else a guess from the latest bars."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Ints
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import frequency, session_shift, show
from rck_alloc.data.time.periods import PERIODS, covered_until, ends_unfinished
from rck_alloc.errors import InputError, unknown

RECENT = 64  # bars that show the spacing
LONGEST_CLOSURE = pd.Timedelta(days=12)  # holidays such as the lunar new year
MONTHS_IN = {"monthly": 1, "quarterly": 3, "yearly": 12}


def checked_calendar(code: object) -> str:
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    found = {name.upper(): name for name in known}.get(str(code).upper())
    if found is None:
        raise unknown("calendar", code, known)
    return found


def coming_bars(dates: pd.DatetimeIndex, count: int, calendar: str | None) -> pd.DatetimeIndex:
    """Return the `count` bars after the last of `dates`. Only a calendar knows of holidays."""
    recent, last = dates[-RECENT:], dates[-1]
    spacing = frequency(recent)
    if calendar is not None:
        if spacing != "daily":
            raise InputError(f"calendar is for daily bars, and these are {spacing}. Leave it out.")
        coming = _sessions_after(last, count, calendar)
        if (~recent.day_of_week.isin(_year(calendar, last.year).sessions.day_of_week)).mean() > 0.1:
            raise InputError(
                f"The prices have days of the week on which {calendar} never opens. Give the "
                "calendar of their own exchange, or leave calendar out."
            )
        return coming
    if spacing in MONTHS_IN:
        step = pd.DateOffset(months=MONTHS_IN[spacing])
        months = pd.DatetimeIndex([last + step * n for n in range(1, count + 1)])
        return months + pd.offsets.MonthEnd(0) if last.day > 24 else months
    step = pd.Series(recent).diff().median()
    if spacing == "daily" and not (recent.day_of_week >= 5).any():
        step = pd.offsets.BDay()
    elif spacing == "daily" and len(recent) > 7:
        open_days = np.isin(range(7), recent.day_of_week).tolist()
        step = pd.offsets.CustomBusinessDay(weekmask=open_days)
    return pd.date_range(last + step, periods=count, freq=step)


def _periods(dates: pd.DatetimeIndex, period: str, calendar: str | None) -> Ints:
    """Return a number for the period of each bar, and for that of the next one to come."""
    days = dates.append(coming_bars(dates, 1, calendar)) + session_shift(dates)
    unit = PERIODS[period]
    if period == "weekly":
        saturdays, sundays = np.bincount(days.day_of_week, minlength=7)[5:]
        if sundays > max(2 * saturdays, len(days) / 50):  # Sunday starts the week.
            unit = "W-SAT"
    return days.to_period(unit).asi8


def period_ends(dates: pd.DatetimeIndex, period: str, calendar: str | None) -> Flags:
    """Return whether each bar is the last of its period. For the final one, the calendar tells."""
    is_last = np.diff(_periods(dates, period, calendar)) != 0
    is_last[-1] &= not ends_unfinished(dates)
    return is_last


def shorter_than_bars(period: str, dates: pd.DatetimeIndex) -> bool:
    lengths = ["intraday", *PERIODS]
    return lengths.index(period) < lengths.index(frequency(dates))


def last_days(period: str, after: pd.Timestamp, until: pd.Timestamp) -> pd.DatetimeIndex:
    """Return the last day of each period that ends between two dates. Days are weekdays."""
    if period == "daily":
        ends = pd.bdate_range(after, until)
    else:
        ends = pd.period_range(after, until, freq=PERIODS[period]).end_time.normalize()
    return ends[(after < ends) & (ends <= until)].as_unit("us")


def periods_ended(dates: pd.DatetimeIndex, period: str, calendar: str | None) -> Ints:
    """Return how many periods end with each bar, or have ended since the bar before it."""
    if shorter_than_bars(period, dates):
        closes = covered_until(dates).as_unit("us")
        ended_so_far = last_days(period, closes[0], closes[-1]).searchsorted(closes, "right")
        return np.diff(ended_so_far, prepend=0)
    counts = period_ends(dates, period, calendar).astype(np.int64)
    if period != "daily":  # A hole in the dates may swallow whole periods.
        counts[1:] += (np.diff(_periods(dates, period, calendar))[:-1] - 1).clip(0)
    return counts


def fewest_bars_a_year(dates: pd.DatetimeIndex) -> float:
    """Return how many bars like the last ones a year is sure to have, whatever its holidays."""
    recent = dates[-RECENT:]
    if (spacing := frequency(recent)) == "intraday":
        days = (dates + session_shift(dates)).normalize().unique()
        return len(dates) / len(days) * fewest_bars_a_year(days)
    if spacing == "daily":
        return 365 if recent.day_of_week.nunique() == 7 else 240
    return 52 if spacing == "weekly" else 12 / MONTHS_IN[spacing]


def missing_bars(dates: pd.DatetimeIndex, first: int, calendar: str | None) -> list[Event]:
    """Return the holes before the bars from `first` on. With no calendar, only long ones show."""
    usual, events = pd.Series(dates[:first][-RECENT:]).diff().median(), []
    for before, date in zip(dates[first - 1 : -1], dates[first:], strict=True):
        if calendar is None or calendar_notice(calendar, date):
            hole = date - before > max(1.5 * usual, LONGEST_CLOSURE)
        else:
            hole = _sessions_after(before, 1, calendar)[0] < date.normalize()
        if hole:
            detail = (
                f"The prices have no bar since {show(before)}, so the whole move since then counts "
                "as that of this one date. Check that the prices are complete."
            )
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
