"""The bars on which the allocator decides."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Ints
from rck_alloc.data.calendar import RECENT, coming_bars
from rck_alloc.data.dates import show
from rck_alloc.data.market import Market
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError

_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q"}


def is_due(dates: pd.DatetimeIndex, settings: Settings, first: int) -> Flags:
    """Whether the schedule names each bar. A count of bars runs from bar `first`, which may lie
    before `dates`. For the final bar, the calendar tells whether its period ends there."""
    if isinstance(settings.rebalance, int):
        return (np.arange(len(dates)) - first) % settings.rebalance == 0
    following = coming_bars(dates, 1, settings.calendar)
    periods = dates.append(following).to_period(_PERIODS[settings.rebalance])
    return np.asarray(periods[:-1] != periods[1:])


def next_decision(dates: pd.DatetimeIndex, settings: Settings, first: int) -> pd.Timestamp:
    """The first bar after `dates` that `is_due`, as far as it can be foreseen."""
    recent, count = dates[-RECENT:], 1
    while True:
        coming = coming_bars(recent, count, settings.calendar)
        due = is_due(recent.append(coming), settings, first - len(dates) + len(recent))
        if due[len(recent) :].any():
            return coming[due[len(recent) :]][0]
        count *= 2


def all_decision_bars(market: Market, settings: Settings) -> Ints:
    allowed = np.maximum.accumulate(market.age.max(axis=1) >= settings.min_window)
    if settings.start is not None:
        allowed &= market.dates >= settings.start
    return np.flatnonzero(allowed & is_due(market.dates, settings, int(allowed.argmax())))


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


def check_history(market: Market, settings: Settings, name: str) -> None:
    """Refuse to decide on the last bar if no asset has enough history there."""
    if (oldest := market.age[-1].max()) < settings.min_window:
        raise InputError(
            f"Too little history: {max(oldest, 0)} returns, and {name} needs "
            f"{settings.min_window}. Give more data, or a smaller window or min_window."
        )
