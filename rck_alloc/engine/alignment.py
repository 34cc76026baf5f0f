"""Starts several strategies together, so that they are compared over the same dates."""

from collections.abc import Sequence

import pandas as pd

from rck_alloc.data.market import Market
from rck_alloc.data.tables.weights import mix_for
from rck_alloc.data.time.dates import on_clock_of, session_shift
from rck_alloc.engine.eligibility import eligible, is_ignored
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.settings import DECLARED, Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError


class Markets:
    """Lays out one table of prices, and does so anew only for settings that change the layout."""

    def __init__(self, prices: pd.DataFrame) -> None:
        self.prices = prices
        self._key: list[object] | None = None
        self._market: Market | None = None

    def of(self, strategy: Strategy) -> Market:
        key = _market_key(strategy.settings)
        if self._market is None or key != self._key:
            self._market = strategy.market(self.prices)
            self._key = key
        return self._market

    def first_decision(self, strategy: Strategy) -> pd.Timestamp:
        """Return the strategy's first date. Raises InputError, with its name, if it has none."""
        market = self.of(strategy)
        try:
            settings = _waiting_for_its_assets(strategy, market).settings
            return market.dates[decision_bars(market, settings)[0]]
        except InputError as error:
            raise InputError(f"{strategy.name}: {error}") from None

    def aligned(self, strategies: Sequence[Strategy]) -> list[Strategy]:
        """Return the strategies, each waiting for the one that needs the most history."""
        firsts = [self.first_decision(strategy) for strategy in strategies]
        latest = max(firsts)
        aligned = []
        for strategy, first in zip(strategies, firsts, strict=True):
            must_wait = first < latest or isinstance(strategy.static_weights, dict)
            aligned.append(starting(strategy, latest, self.prices.index) if must_wait else strategy)
        return aligned


def starting(strategy: Strategy, start: pd.Timestamp, bars: pd.DatetimeIndex) -> Strategy:
    """Return the strategy with `start` set to exactly that one of the bars."""
    if session_shift(bars):  # Here a plain midnight would stand for the start of a session.
        start = start.tz_localize("UTC")
    return strategy.with_settings(start=start)


def _market_key(settings: Settings) -> list[object]:
    key = []
    for name, declaration in DECLARED.items():
        if declaration.shapes_market:
            value = getattr(settings, name)
            if isinstance(value, pd.Series | pd.DataFrame):
                dates = value.index.as_unit("us").values.tobytes()
                value = dates, value.to_numpy().tobytes(), list(getattr(value, "columns", ()))
            key.append(value)
    return key


def _waiting_for_its_assets(strategy: Strategy, market: Market) -> Strategy:
    """Return a fixed mix set to start once all its assets can be held, and any other as it is."""
    mix = strategy.static_weights
    if not isinstance(mix, dict):
        return strategy
    in_mix = mix_for(mix, market.assets) != 0
    for asset in market.assets[in_mix & is_ignored(strategy.settings, market.assets)]:
        raise InputError(f"{asset!r} is in both the weights and ignore. Take it out of one.")
    dates = market.dates[eligible(market, strategy.settings)[:, in_mix].all(axis=1)]
    if strategy.settings.start is not None:
        dates = dates[dates >= on_clock_of(market.dates, strategy.settings.start)]
    if dates.empty:
        raise InputError("Its assets can never all be held at once. Leave one out of the weights.")
    return starting(strategy, dates[0], market.dates)
