"""How much history each decision has, and which assets it may hold."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Ints
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.reader.vocabulary import word
from rck_alloc.data.tables.universe import members
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.data.time.spans import bars_in
from rck_alloc.engine.costs.by_bar import FEWEST_BARS, RECENT_BARS, has_impact, volume_events
from rck_alloc.engine.setting_checks import AUTO, EXPANDING
from rck_alloc.engine.settings import STRESS_YEARS, Settings


def has_enough_history(market: Market, settings: Settings) -> Flags:
    """Return, for each bar and asset, whether it has `min_window` of history."""
    least = bars_in(settings.min_window, market.years)
    if has_impact(settings):
        least = np.maximum(least, FEWEST_BARS)
    return market.age >= least[:, None]


def eligible(market: Market, settings: Settings) -> Flags:
    """Return, for each bar and asset, whether it has enough history and is in the universe."""
    in_universe = members(settings.universe, market.dates, market.assets)
    may_hold = has_enough_history(market, settings) & in_universe
    if settings.ignore:
        may_hold[:, is_ignored(settings, market.assets)] = False
    return may_hold


def is_ignored(settings: Settings, assets: pd.Index) -> Flags:
    """Return which assets are no part of the account, however a broker spells them."""
    return assets.map(word).isin([word(name) for name in settings.ignore or ()])


def check_volumes(settings: Settings, market: Market, first: int) -> list[Event]:
    """Return the `volume_events` of the assets that may be held, from the bar `first` on."""
    if not has_impact(settings):
        return []
    return volume_events(settings, market, eligible(market, settings), first)


def longest_windows(market: Market, settings: Settings) -> Ints:
    """Return, for each bar, how many returns `window` asks for. A young asset cuts it shorter."""
    window = len(market.dates) if settings.window == EXPANDING else settings.window
    return bars_in(window, market.years)


def rows_needed(settings: Settings, dates: pd.DatetimeIndex) -> slice:
    """Return the latest rows of prices that give the same decision as all of them."""
    if settings.window == EXPANDING or len(dates) < 2:
        return slice(None)
    spans = [settings.window, settings.min_window]
    if settings.stress == AUTO:
        spans.append(f"{STRESS_YEARS}y")
    if has_impact(settings):
        spans.append(RECENT_BARS + 1)
    has_times = any(isinstance(span, str) for span in spans)
    years = years_since_first(dates) if has_times else np.zeros(1)
    returns = max(int(bars_in(span, years)[-1]) for span in spans)
    # A few more are needed to carry a price into the window's first row.
    return slice(-(returns + settings.delist_after + 2), None)


def history_needed(settings: Settings) -> str:
    """Return `min_window` in words."""
    least = settings.min_window
    if has_impact(settings) and isinstance(least, int):
        least = max(least, FEWEST_BARS)
    return f"{least} returns" if isinstance(least, int) else f"{least} of history"
