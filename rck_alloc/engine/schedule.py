"""The bars on which the allocator decides."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.time.calendar import RECENT, coming_bars, period_ends
from rck_alloc.data.time.dates import frequency, on_clock_of, show
from rck_alloc.engine.eligibility import eligible, needed, seasoned
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError


def is_due(dates: pd.DatetimeIndex, settings: Settings, first: int) -> Flags:
    """Whether the schedule names each bar. The run starts at bar `first`, which may lie before
    `dates`. A listed date that is no bar, or is before the start, falls on the next."""
    rebalance, ages = settings.rebalance, np.arange(len(dates)) - first
    if isinstance(rebalance, int):
        return ages % rebalance == 0
    if isinstance(rebalance, str):
        return (
            ages == 0 if rebalance == "never" else period_ends(dates, rebalance, settings.calendar)
        )
    return (
        np.bincount(dates.searchsorted(rebalance).clip(first), minlength=len(dates))[: len(dates)]
        > 0
    )


def next_decision(dates: pd.DatetimeIndex, settings: Settings, first: int) -> pd.Timestamp | None:
    """The first bar after `dates` that `is_due`, as far as it can be foreseen."""
    recent, count, rebalance = dates[-RECENT:], 1, settings.rebalance
    if rebalance[-1] <= dates[-1] if isinstance(rebalance, pd.Index) else rebalance == "never":
        return None
    while True:
        coming = coming_bars(recent, count, settings.calendar)
        due = is_due(recent.append(coming), settings, first - len(dates) + len(recent))
        if due[len(recent) :].any():
            return coming[due[len(recent) :]][0]
        count *= 2


def _ready(market: Market, settings: Settings) -> Flags:
    """From the first bar on which an asset can be held."""
    return np.maximum.accumulate(eligible(market, settings).any(axis=1))


def all_decision_bars(market: Market, settings: Settings) -> Ints:
    allowed = _ready(market, settings)
    if settings.start is not None:
        allowed &= market.dates >= on_clock_of(market.dates, settings.start)
    return np.flatnonzero(allowed & is_due(market.dates, settings, int(allowed.argmax())))


def decision_bars(market: Market, settings: Settings) -> Ints:
    """The same, if they leave something to backtest."""
    dates, bars = market.dates, all_decision_bars(market, settings)
    if len(bars) and bars[0] < len(dates) - 1:
        if settings.lag > 1 and bars[0] + settings.lag >= len(dates):
            raise InputError(
                f"With a lag of {settings.lag:,} bars, no order would fill: only "
                f"{len(dates) - 1 - bars[0]:,} follow the first decision. Shorten it."
            )
        return bars
    if not seasoned(market, settings)[:-1].any():
        raise InputError(
            f"Too little history: the longest is {max(market.age.max(), 0)} returns, up to "
            f"{show(dates[-1])}. A run needs {needed(settings)} to start and at least one "
            f"more to show. {_remedy(dates, settings)}"
        )
    if not (ready := _ready(market, settings)).any():
        raise InputError("The universe never has a member with enough history. Check its dates.")
    earliest = max(dates[ready][0], on_clock_of(dates, settings.start) or dates[0])
    raise InputError(
        f"No rebalance date falls between {show(earliest)}, the earliest start, and the last "
        f"bar, {show(dates[-1])}. Give more data, start earlier or rebalance more often."
    )


def check_history(market: Market, settings: Settings, name: str) -> None:
    """Refuse to decide on the last bar if no asset has enough history there."""
    if not seasoned(market, settings)[-1].any():
        raise InputError(
            f"Too little history: {max(market.age[-1].max(), 0)} returns, and {name} needs "
            f"{needed(settings)}. {_remedy(market.dates, settings)}"
        )


def _remedy(dates: pd.DatetimeIndex, settings: Settings) -> str:
    if frequency(dates) == "daily" or not isinstance(settings.window, int):
        return "Give more data, or a smaller window or min_window."
    return (
        f'These bars are {frequency(dates)}: give the window as a time, such as window="5y" '
        "(--window 5y)."
    )
