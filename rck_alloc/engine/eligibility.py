"""How much history each decision has, and which assets have enough of it."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import frequency, years_since_first
from rck_alloc.data.time.spans import bars_in, years_in
from rck_alloc.engine.forecasts import members
from rck_alloc.engine.settings import EXPANDING, STRESS_YEARS, Settings


def seasoned(market: Market, settings: Settings) -> Flags:
    """Bars by assets: whether it has `min_window` of history."""
    return market.age >= bars_in(settings.min_window, market.years)[:, None]


def eligible(market: Market, settings: Settings) -> Flags:
    """The same, and in the universe."""
    enough = seasoned(market, settings)
    return enough if settings.universe is None else enough & members(settings.universe, market)


def longest_windows(market: Market, settings: Settings) -> Ints:
    """By bar: the returns that the window asks for. It has fewer if one of its assets has."""
    return bars_in(
        len(market.dates) if settings.window == EXPANDING else settings.window, market.years
    )


def rows_needed(settings: Settings, dates: pd.DatetimeIndex) -> slice:
    """The latest rows of prices that give the same decisions as all of them."""
    if settings.window == EXPANDING or len(dates) < 2:
        return slice(None)
    spans = (
        settings.window,
        settings.min_window,
        f"{STRESS_YEARS}y" if settings.stress == "auto" else 0,
    )
    years = years_since_first(dates) if any(isinstance(s, str) for s in spans) else np.zeros(1)
    # Enough more than the window to carry a price into its first row.
    return slice(
        -(max(int(bars_in(s, years)[-1]) for s in spans) + settings.delist_after + 2), None
    )


def needed(settings: Settings) -> str:
    """`min_window` in words."""
    least = settings.min_window
    return f"{least} returns" if isinstance(least, int) else f"{least} of history"


def bar_length_notices(
    dates: pd.DatetimeIndex, settings: Settings, defaults: frozenset[str]
) -> list[str]:
    """What the `defaults` that were made for daily bars mean on these, and what to set."""
    spacing, notices = frequency(dates), []
    if spacing == "daily":
        return []
    bar = years_since_first(dates)[-1] / (len(dates) - 1)
    if "window" in defaults and isinstance(settings.window, int) and settings.min_window:
        notices.append(
            f"window={settings.window} counts bars: {_in_words(settings.window * bar)} of these "
            f"{spacing} ones, and a warm-up of {_in_words(_years(settings.min_window, bar))}. "
            'Give it as a time, such as window="5y" (--window 5y).'
        )
    if spacing != "intraday" and "lag" in defaults:
        notices.append(
            f"lag=1 fills each order one {spacing} bar after its decision. If you can trade near "
            "the close that you decide on, set lag=0."
        )
    if (
        spacing != "intraday"
        and "stress" in defaults
        and settings.guard
        and settings.stress != "auto"
    ):
        notices.append(
            f"stress={settings.stress:g} is meant for daily bars, and {spacing} ones can "
            "lose more. "
            'Set it higher, or to "auto".'
        )
    return notices


def _years(span: int | str, bar: float) -> float:
    return years_in(span) if isinstance(span, str) else span * bar


def _in_words(years: float) -> str:
    return f"{years:.3g} years" if years > 0.5 else f"{years * 365.25:.3g} days"
