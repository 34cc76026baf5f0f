"""What cash earns."""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.errors import InputError

HIGH_RATE = 0.2  # more likely meant as a percentage


def checked_rate(rate: Any) -> "float | pd.Series":
    """A yearly rate as a fraction: one number, or a Series of the rate in force from each date."""
    if isinstance(rate, pd.DataFrame) and rate.shape[1] == 1:
        rate = rate.iloc[:, 0]
    if not isinstance(rate, pd.Series):
        return number("cash_rate", rate, -0.5, 1)
    if isinstance(rate.index, pd.PeriodIndex):
        rate = rate.to_timestamp()  # in force from the period's start
    if not isinstance(rate.index, pd.DatetimeIndex) or rate.index.hasnans:
        raise InputError("A cash_rate series needs dates as its index. Use pandas.to_datetime.")
    rate = rate.dropna().sort_index().tz_localize(None)
    if rate.empty or not rate.index.is_unique:
        raise InputError("A cash_rate series needs at least one rate, and one only for each date.")
    for day in (rate.idxmin(), rate.idxmax()):
        number(f"cash_rate on {show(day)}", rate[day], -0.5, 1)
    return rate.astype(float)


def cash_growth(rate: "float | pd.Series", dates: pd.DatetimeIndex) -> tuple[Floats, list[Event]]:
    """The gross return of cash over each bar, at the rate known when the bar began.

    It is NaN for bars that begin before a series does.
    """
    spans = np.diff(years_since_first(dates), prepend=0.0)
    if not isinstance(rate, pd.Series):
        return (1 + rate) ** spans, _if_high(rate, dates)
    rate = rate.set_axis(rate.index.as_unit(dates.unit))
    rates = np.append(0.0, rate.reindex(dates[:-1], method="ffill").to_numpy())
    last, events = rate.index[-1], _if_high(rate.quantile(0.75), dates)
    spacing = rate.index.to_series().diff().median() if len(rate) > 1 else pd.Timedelta(0)
    if dates[-1] - last > 2 * spacing + pd.Timedelta(days=7):
        detail = f"The cash rate ends here; its last value, {rate.iloc[-1]:.2%}, is carried on."
        events.append(Event(last, "cash rate carried", "", detail))
    return (1 + rates) ** spans, events


def _if_high(rate: float, dates: pd.DatetimeIndex) -> list[Event]:
    detail = (
        f"Cash earns {rate:.0%} a year. If you meant {rate:.2g}%, give the rate as a fraction: "
        f"{rate / 100:.2g}."
    )
    return [Event(dates[-1], "cash rate high", "", detail)] * bool(rate >= HIGH_RATE)


def late_cash_rate(rate: pd.Series, needed: pd.Timestamp) -> InputError:
    return InputError(
        f"The cash rate starts on {show(rate.index[0])}, but is needed from {show(needed)}. "
        "Give an earlier rate, or a later start."
    )
