"""The bars on which the allocator decides."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Ints
from rck_alloc.data.dates import frequency, show
from rck_alloc.data.market import Market
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError

_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q"}


def period_ends(dates: pd.DatetimeIndex, rebalance: str) -> Flags:
    """Whether each bar is the last of its period. For the final bar, the calendar decides."""
    usual = frequency(dates[-64:])
    weekends = bool((dates[-64:].day_of_week >= 5).any())
    step = pd.offsets.BDay() if usual == "daily" and not weekends else _typical_step(dates)
    periods = dates.append(pd.DatetimeIndex([dates[-1] + step])).to_period(_PERIODS[rebalance])
    return np.asarray(periods[:-1] != periods[1:])


def _typical_step(dates: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Series(dates[-64:]).diff().median()


def all_decision_bars(market: Market, settings: Settings) -> Ints:
    allowed = np.maximum.accumulate(market.age.max(axis=1) >= settings.min_window)
    if settings.start is not None:
        allowed &= market.dates >= settings.start
    if isinstance(settings.rebalance, int):
        return np.flatnonzero(allowed)[:: settings.rebalance]
    return np.flatnonzero(allowed & period_ends(market.dates, settings.rebalance))


def decision_bars(market: Market, settings: Settings) -> Ints:
    """The same, if they leave something to backtest."""
    dates, oldest = market.dates, market.age.max(axis=1)
    if not (oldest[:-1] >= settings.min_window).any():
        raise InputError(
            f"Too little history: the longest is {max(oldest.max(), 0)} returns, up to "
            f"{show(dates[-1])}. A run needs {settings.min_window} to start and at least one "
            "more to show. Give more data, or a smaller window or min_window."
        )
    bars = all_decision_bars(market, settings)
    if not len(bars) or bars[0] == len(dates) - 1:
        earliest = max(dates[oldest >= settings.min_window][0], settings.start or dates[0])
        raise InputError(
            f"No rebalance date falls between {show(earliest)}, the earliest start, and the last "
            f"bar, {show(dates[-1])}. Give more data, start earlier or rebalance more often."
        )
    return bars
