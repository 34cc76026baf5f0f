"""The bars on which the allocator decides, and those on which the guard may act."""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.time.as_of import first_bars
from rck_alloc.data.time.calendar import RECENT, coming_bars, period_ends
from rck_alloc.data.time.dates import frequency, on_clock_of, show
from rck_alloc.engine.eligibility import eligible, has_enough_history, history_needed
from rck_alloc.engine.setting_types import Watch
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError

# The most weekdays and days in each period.
_LONGEST = {"daily": (1, 1), "weekly": (5, 7), "monthly": (23, 31)}


def is_due(dates: pd.DatetimeIndex, settings: Settings, first: int) -> Flags:
    """Return whether the allocator decides at each bar.

    The run starts at bar `first`, which is negative if that is before `dates`. A listed date on
    which the market was closed, or the run had not started, takes effect on the next bar.
    """
    return _named_by(settings.rebalance, dates, settings.calendar, first)


def is_watched(dates: pd.DatetimeIndex, settings: Settings, first: int) -> Flags:
    """Return whether `watch` lets the guard act at each bar, in a run that starts at `first`."""
    return _named_by(settings.watch, dates, settings.calendar, first)


def bars_between_looks(watch: Watch, bars_a_year: float) -> int:
    """Return the most bars from one look to the next. `bars_a_year` is the fewest in a year."""
    if isinstance(watch, int):
        return watch
    weekdays, days = _LONGEST[watch]
    if bars_a_year == 365:
        return days
    return max(round(weekdays * bars_a_year / 240), 1)


def _named_by(schedule: Any, dates: pd.DatetimeIndex, calendar: str | None, first: int) -> Flags:
    ages = np.arange(len(dates)) - first
    if isinstance(schedule, int):
        return ages % schedule == 0
    if not isinstance(schedule, str):
        listed_bars = first_bars(schedule, dates).clip(first)
        return np.isin(np.arange(len(dates)), listed_bars)
    if schedule == "never":
        return ages == 0
    return period_ends(dates, schedule, calendar)


def next_decision(dates: pd.DatetimeIndex, settings: Settings, first: int) -> pd.Timestamp | None:
    """Return the first bar after `dates` that is due, as far as it can be foreseen."""
    return _next_of(settings.rebalance, dates, settings.calendar, first)


def next_look(dates: pd.DatetimeIndex, settings: Settings, first: int) -> pd.Timestamp | None:
    """Return the first bar after `dates` on which the guard may act, unless that is every bar."""
    if not settings.guard or settings.watch == 1:
        return None
    watched = _next_of(settings.watch, dates, settings.calendar, first)
    return min(filter(None, [watched, next_decision(dates, settings, first)]))


def _next_of(
    schedule: Any, dates: pd.DatetimeIndex, calendar: str | None, first: int
) -> pd.Timestamp | None:
    if isinstance(schedule, str) and schedule == "never":
        return None
    is_listed = isinstance(schedule, pd.DatetimeIndex)
    if is_listed and first_bars(schedule, dates)[-1] < len(dates):
        return None
    recent = dates[-RECENT:]
    first_among_recent = first - (len(dates) - len(recent))
    bars_ahead = 32  # A month of daily bars is the commonest case.
    while True:
        coming = coming_bars(recent, bars_ahead, calendar)
        due = _named_by(schedule, recent.append(coming), calendar, first_among_recent)[
            len(recent) :
        ]
        if due.any():
            return coming[due][0]
        if is_listed and first_bars(schedule, recent.append(coming))[-1] < len(recent):
            return coming[0]  # The last bar will turn out to have ended its period.
        bars_ahead *= 2


def _can_start(market: Market, settings: Settings) -> Flags:
    """Return True from the first bar on which some asset can be held."""
    return np.maximum.accumulate(eligible(market, settings).any(axis=1))


def all_decision_bars(market: Market, settings: Settings) -> Ints:
    """Return the rebalance bars, of which there may be none."""
    allowed = _can_start(market, settings)
    if settings.start is not None:
        allowed &= market.dates >= on_clock_of(market.dates, settings.start)
    return np.flatnonzero(allowed & is_due(market.dates, settings, int(allowed.argmax())))


def decision_bars(market: Market, settings: Settings) -> Ints:
    """Return the rebalance bars. Raises InputError if the history is too short to backtest."""
    bars = all_decision_bars(market, settings)
    bars_after_first = len(market.dates) - 1 - bars[0] if len(bars) else 0
    if bars_after_first == 0:
        raise _nothing_to_backtest(market, settings)
    if settings.lag > bars_after_first:
        raise InputError(
            f"With a lag of {settings.lag:,} bars, no order would fill: only "
            f"{bars_after_first:,} follow the first decision. Shorten it."
        )
    return bars


def _nothing_to_backtest(market: Market, settings: Settings) -> InputError:
    dates = market.dates
    if not has_enough_history(market, settings)[:-1].any():
        return InputError(
            f"Too little history: the longest is {max(market.age.max(), 0)} returns, up to "
            f"{show(dates[-1])}. A run needs {history_needed(settings)} to start and at least one "
            f"more to show. {_remedy(dates, settings)}"
        )
    can_start = _can_start(market, settings)
    if not can_start.any():
        return InputError(
            "No asset is ever in the universe while it has enough history, so nothing can be held. "
            "Check the universe's dates and names."
        )
    earliest = max(dates[can_start][0], on_clock_of(dates, settings.start) or dates[0])
    return InputError(
        f"No rebalance date falls between {show(earliest)}, the earliest start, and the last "
        f"bar, {show(dates[-1])}. Give more data, start earlier or rebalance more often."
    )


def check_history(market: Market, settings: Settings, name: str) -> None:
    """Raise InputError if no asset has enough history for a decision on the last bar."""
    if not has_enough_history(market, settings)[-1].any():
        raise InputError(
            f"Too little history: {max(market.age[-1].max(), 0)} returns, and {name} needs "
            f"{history_needed(settings)}. {_remedy(market.dates, settings)}"
        )


def _remedy(dates: pd.DatetimeIndex, settings: Settings) -> str:
    if frequency(dates) == "daily" or not isinstance(settings.window, int):
        return "Give more data, or set min_window lower to start on less."
    return (
        f'These bars are {frequency(dates)}: give the window as a time, such as window="5y" '
        "(--window 5y), or set min_window lower to start on less."
    )
