"""Finds daily stamps that stand on the evening before their own day.

Futures are stamped at their evening open, and eastern markets at their local midnight in UTC.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.time.dates import HOUR

# Hours of the day.
EARLIEST_MIDNIGHT = 11
LATE_IN_UTC = 22
# A market that trades from Sunday to Thursday closes before these.
PAST_ITS_CLOSE_IN_UTC = 13
PAST_ITS_CLOSE = 18


class Evenings(NamedTuple):
    is_next_day: Flags  # by stamp
    is_doubtful: bool  # Some of the others may be the next day's too.


def evenings_before(
    local: pd.DatetimeIndex, offsets: pd.TimedeltaIndex, *, zone_is_stated: bool = False
) -> Evenings:
    """Return which stamps are the next day's. Sundays without Fridays are the sign of it.

    `offsets` are the stamps' distances from UTC, and NaT where the zone is not known.
    """
    days = local.normalize()
    hours = np.asarray((local - days) / HOUR)
    hours_east = np.asarray(offsets / HOUR)
    is_next_day = np.zeros(len(days), dtype=bool)
    is_doubtful = False
    opens_the_next_month = not zone_is_stated and _opens_the_next_month(days, hours, hours_east)
    for hour in np.unique(hours[(hours >= EARLIEST_MIDNIGHT) & (hours % 0.25 == 0)]):
        alike = np.isin(hours, [hour - 1, hour, hour + 1])  # Summer time moves it.
        fridays, saturdays, sundays = np.bincount(days[alike].unique().day_of_week, minlength=7)[4:]
        own = hours == hour
        zone = hours_east[own][0]
        is_in_utc = zone == 0 and not zone_is_stated
        if opens_the_next_month:
            is_next_day[own] = True
        elif sundays > 3 * max(fridays, saturdays):
            is_sure = hour >= (PAST_ITS_CLOSE_IN_UTC if zone <= 0 else PAST_ITS_CLOSE)
            is_next_day[own] = is_sure
            is_doubtful |= not (is_sure or zone > 0)
        elif is_in_utc and (not fridays or saturdays):  # The weekdays do not tell.
            is_next_day[own] = hour >= LATE_IN_UTC
            is_doubtful |= bool(saturdays) and hour < LATE_IN_UTC
    return Evenings(is_next_day, is_doubtful)


def _opens_the_next_month(days: pd.DatetimeIndex, hours: Floats, east: Floats) -> bool:
    """Return whether monthly or longer bars are stamped late on the last evening before their own.

    No large market closes that late in UTC, and weekdays say nothing about such bars.
    """
    is_late = hours.min() >= LATE_IN_UTC - 1 and hours.max() >= LATE_IN_UTC
    is_in_utc = not np.nan_to_num(east).any()
    return bool(is_late and is_in_utc and days.is_month_end.all() and days.nunique() > 1)
