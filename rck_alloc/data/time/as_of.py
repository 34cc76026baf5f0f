"""The one rule that puts a dated row on a bar: the first bar that closes at or after the row.

It has two steps. A `Clock` restates a table's stamps the way the prices' own were restated, which
settles zones and times of day. `first_bars` then finds the bar. docs/data.md has the full rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Ints
from rck_alloc._support.notices import warn
from rck_alloc.data.time.dates import DAY, HOUR, frequency, session_shift
from rck_alloc.data.time.evenings import evenings_before
from rck_alloc.data.time.periods import closing_dates, covered_until

Stamped = TypeVar("Stamped", pd.Series, pd.DataFrame, pd.DatetimeIndex)

# From which moment on it holds, the seconds from a bar's date to its stamp, and those from UTC.
Closing = tuple[str, float, float | None]
MOST_CLOSINGS = 200


def closings_of(
    days: pd.DatetimeIndex, local: pd.DatetimeIndex, offsets: pd.TimedeltaIndex
) -> list[Closing]:
    """Return what is lost when stamps (`local`, with `offsets` from UTC) are dated as `days`."""
    if local.equals(days) and offsets.isna().all():
        return []
    table = pd.DataFrame({"time": (local - days).total_seconds(), "zone": offsets.total_seconds()})
    table["since"] = days.where(days < local, local)
    table = table.sort_values("since")
    clock = table[["time", "zone"]].fillna(np.inf)
    changes = table[(clock != clock.shift()).any(axis=1)]
    if len(changes) > MOST_CLOSINGS:  # Stamps of the last trade differ every day.
        changes = table[:1].assign(time=table["time"].max())
    return [
        (row.since.isoformat(), row.time, None if np.isnan(row.zone) else row.zone)
        for row in changes.itertuples()
    ]


@dataclass(frozen=True, eq=False)
class Clock:
    """How one table of prices tells the time.

    Attributes:
        bars: The prices' dates: days with no time, or times within days, in UTC if they had a zone.
        closings: The times and zones that the bars were stamped with, if any. Of intraday bars,
            it has only the first one's zone.
    """

    bars: pd.DatetimeIndex
    closings: Sequence[Closing] = ()

    def restated(self, table: Stamped, *, adds_up: bool = False) -> Stamped:
        """Return the table on the prices' clock. Rows of one date add up, or the last wins."""
        if isinstance(table, pd.DatetimeIndex):
            return self.bar_dates(table).unique().sort_values()
        dates = self.bar_dates(table.index)
        self._warn_if_one_has_no_zone(table.index)
        if dates.equals(table.index):
            return table
        self._warn_if_all_slip(table.index, dates)
        table = table.set_axis(dates).sort_index(kind="stable")
        return table.groupby(level=0).sum() if adds_up else table[~table.index.duplicated("last")]

    def _warn_if_one_has_no_zone(self, stamps: pd.DatetimeIndex) -> None:
        if self.bars.is_normalized or not len(stamps):
            return
        if stamps.tz:
            without_zone = "the prices have"
            is_unclear = bool(stamps[0].utcoffset()) and not self.closings
        else:
            without_zone = "the table has"
            prices_are_off_utc = any(offset for _, _, offset in self.closings)
            needs_no_zone = stamps.is_normalized or stamps.isin(self.bars).all()
            is_unclear = prices_are_off_utc and not needs_no_zone
        if is_unclear:
            notice = (
                f"For the table from {stamps[0]}, {without_zone} no time zone, so those times "
                "count as UTC. Give a zone to both the prices and the table, or to neither."
            )
            warn([notice])

    def _warn_if_all_slip(self, stamps: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> None:
        prices_slip_too = any(seconds < 0 for _, seconds, _ in self.closings)
        all_slip = len(dates) > 2 and (dates > stamps.tz_localize(None)).all()
        if all_slip and self.bars.is_normalized and not prices_slip_too:
            warn(
                [
                    f"Each row of the table from {stamps[0]} is stamped after its day's close, "
                    "and counts on the next day. If it should not, give dates with no time."
                ]
            )

    def bar_dates(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the stamps as the bars are dated: by trading day or, on intraday bars, in UTC."""
        local = stamps.tz_localize(None)
        if not self.bars.is_normalized:
            if stamps.tz:
                return stamps.tz_convert(None)
            # A plain date stands for the start of that day's session.
            return local - session_shift(self.bars) if local.is_normalized else local
        if local.is_normalized:
            return local
        days = local.normalize()
        # With a zone, summer time can have moved a midnight by an hour.
        is_plain_date = local - days <= (HOUR if stamps.tz else pd.Timedelta(0))
        if is_plain_date.all():
            return days
        if self.closings:
            return days.where(is_plain_date, self._trading_days(stamps))
        if stamps.tz and local.equals(stamps.tz_convert(None)):  # UTC may not be the market's zone.
            is_next_day = evenings_before(local, local - local).is_next_day
            return days.where(~is_next_day, days + DAY).as_unit(stamps.unit)
        return days

    def _trading_days(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the day of the first close at or after each stamp, as the prices stamp closes."""
        since, seconds, zones = zip(*self.closings, strict=True)
        starts = pd.DatetimeIndex(since)
        times = stamps.tz_localize(None)
        if stamps.tz and None not in zones:
            offsets = pd.to_timedelta(zones, "s")
            in_utc = stamps.tz_convert(None)
            times = in_utc + offsets[_latest(starts - offsets, in_utc).clip(0)]
        closes = pd.to_timedelta(seconds, "s")[_latest(starts, times).clip(0)]
        # A bar that is stamped at midnight, or on the evening before, is stamped as it begins.
        from_close = times - closes
        days = from_close.ceil("D").where(closes > pd.Timedelta(0), from_close.floor("D"))
        return days.as_unit(stamps.unit).rename(stamps.name)


def _latest(dates: pd.DatetimeIndex, moments: pd.DatetimeIndex) -> Ints:
    """Return, for each moment, the place of the last date at or before it; or -1."""
    return np.searchsorted(dates.as_unit("us").values, moments.as_unit("us").values, "right") - 1


def first_bars(dates: pd.DatetimeIndex, bars: pd.DatetimeIndex) -> Ints:
    """Return, for each date, the first bar to close at or after it; `len(bars)` if none."""
    if dates.tz or bars.is_normalized:  # A host's prices have not restated its tables.
        dates = Clock(bars).bar_dates(dates)
    return np.searchsorted(covered_until(bars).as_unit("us").values, dates.as_unit("us").values)


def rows_known(dates: pd.DatetimeIndex, bars: pd.DatetimeIndex) -> Ints:
    """Return, for each bar, the latest of the rows that are known from these dates on; or -1."""
    return np.searchsorted(first_bars(dates, bars), np.arange(len(bars)), "right") - 1


def closes_known(dates: pd.DatetimeIndex, bars: pd.DatetimeIndex) -> Ints:
    """Return, for each bar, the latest of these rows of closing values that is known; or -1.

    Such a row describes a period, and is known only once that has ended.
    """
    dates = closing_dates(dates, has_weekends=frequency(bars) == "daily" and _has_weekends(bars))
    if frequency(bars) != "intraday" or frequency(dates) == "intraday":
        return rows_known(dates, bars)
    shift = session_shift(bars)
    day_ends = (dates + shift).normalize() + DAY - shift
    last_bars = bars.searchsorted(day_ends) - 1
    is_known = last_bars < len(bars) - 1  # The last day may go on.
    return np.searchsorted(last_bars[is_known], np.arange(len(bars)), "right") - 1


def _has_weekends(bars: pd.DatetimeIndex) -> bool:
    return bool((bars.day_of_week == 5).any())
