"""Each row's time, and the day that a daily bar with a time of day belongs to."""

import re
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.reader.headers import is_named
from rck_alloc.data.reader.options import ReadOptions, option
from rck_alloc.data.reader.stamps import FOUR_DIGIT_YEAR, Times, month_named, parse_dates
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.vocabulary import DATE_PARTS, word
from rck_alloc.errors import InputError

# Hours of the day.
EARLIEST_MIDNIGHT = 11
LATE_IN_UTC = 22
# A market that trades from Sunday to Thursday closes before these.
PAST_ITS_CLOSE_IN_UTC = 13
PAST_ITS_CLOSE = 18


def times(table: Table, time_column: int | None, options: ReadOptions) -> Times:
    column = table.cells[table.date_column]
    if column.isna().any():
        row = int(column.isna().to_numpy().argmax())
        raise InputError(f"{table.where(row)} has no date. Correct or delete it.")
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.end_time.dt.floor("s")
    if column.dtype.kind == "M" and time_column is None:
        return Times.of(pd.DatetimeIndex(column)).in_zone(options.timezone)
    if time_column is not None:
        day = column.astype(str).str.removesuffix(" 00:00:00")
        clock = table.cells[time_column].astype(str)
        column = day + " " + clock.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", regex=True)
    codes, texts = pd.factorize(column)
    local, offsets = parse_dates(
        [str(text) for text in texts],
        options.date_order,
        lambda code: table.where(int(np.argmax(codes == code))),
    ).in_zone(options.timezone)
    return Times(local[codes], offsets[codes])


def trading_days(table: Table, stamps: Times, options: ReadOptions) -> pd.DatetimeIndex:
    """A bar stamped at its evening open, or in UTC at its local midnight, is the next day's."""
    days = stamps.local.normalize()
    hours = np.asarray((stamps.local - days) / pd.Timedelta(hours=1))
    east = np.asarray(stamps.offsets / pd.Timedelta(hours=1))  # NaN if the zone is not known
    later, doubtful = np.zeros(len(days), dtype=bool), False
    opens_the_next_month = _opens_the_next_month(days, hours, east) and options.timezone is None
    for hour in np.unique(hours[(hours >= EARLIEST_MIDNIGHT) & (hours % 0.25 == 0)]):
        alike = np.isin(hours, [hour - 1, hour, hour + 1])  # summer time moves it
        fridays, saturdays, sundays = np.bincount(days[alike].unique().day_of_week, minlength=7)[4:]
        own = hours == hour
        zone = east[own][0]
        in_utc = zone == 0 and options.timezone is None
        if opens_the_next_month:
            later[own] = True
        elif sundays > 3 * max(fridays, saturdays):
            sure = hour >= (PAST_ITS_CLOSE_IN_UTC if zone <= 0 else PAST_ITS_CLOSE)
            later[own], doubtful = sure, doubtful or not (sure or zone > 0)
        elif in_utc and (not fridays or saturdays):  # the weekdays do not tell
            later[own] = hour >= LATE_IN_UTC
            doubtful |= bool(saturdays) and hour < LATE_IN_UTC
    if later.any() or doubtful:
        found = (
            f"{later.sum():,} bar(s) stamped on the evening before their day were dated a day later"
            if later.any()
            else "the bars were dated as written, but may start at another zone's midnight, and so "
            "be a day early"
        )
        table.notices.append(
            f"{table.name}: {found}. To date them by their market's clock, pass "
            f"{option('timezone', 'Asia/Tokyo')} or the like."
        )
    return days + pd.to_timedelta(later.astype(int), "D").as_unit("us")


def _opens_the_next_month(days: pd.DatetimeIndex, hours: Floats, east: Floats) -> bool:
    """Return whether monthly or longer bars are stamped late on the last evening before their own.

    No large market closes that late in UTC, and weekdays say nothing about such bars.
    """
    is_late = hours.min() >= LATE_IN_UTC - 1 and hours.max() >= LATE_IN_UTC
    is_in_utc = not np.nan_to_num(east).any()
    return bool(is_late and is_in_utc and days.is_month_end.all() and days.nunique() > 1)


def join_date_parts(table: Table) -> Table:
    """Beside a column of years, those of quarters, months and days become part of the date."""
    labels = table.header[-1] if table.header else []
    if not FOUR_DIGIT_YEAR.fullmatch(str(table.cells[table.date_column].iloc[0]).strip()):
        return table
    years = table.cells[table.date_column].astype(str).str.strip()
    if sum(len(str(label)) > 2 and bool(month_named(str(label))) for label in labels) > 9:
        raise InputError(
            f"{table.name} has years down and months across. Give each month a row of its own."
        )
    places = {DATE_PARTS[word(x)]: p for p, x in enumerate(labels) if word(x) in DATE_PARTS}
    if "month" in places:
        dates = years + "-" + table.cells[places["month"]].map(_count)
        dates += "-" + table.cells[places["day"]].map(_count) if "day" in places else ""
    elif "quarter" in places:
        quarters = table.cells[places["quarter"]].map(_count)
        dates = years + "-" + quarters.map(lambda q: str(3 * int(q)) if q.isdecimal() else q)
    else:
        dates, places = years + "-12-31", {}
    table.cells[table.date_column] = dates
    for place in places.values():
        table.cells[place] = np.nan
        for row in (row for row in table.header if place < len(row) and is_named(row[place])):
            row[place] = ""
    return table


def _count(cell: Any) -> str:
    """3, 3.0, Q3 and March are all 3. Anything else is left for the date's error."""
    digits = re.fullmatch(r"[QM]?(\d\d?)(\.0)?", str(cell).strip(), re.IGNORECASE)
    return digits[1] if digits else str(month_named(str(cell)) or "?")
