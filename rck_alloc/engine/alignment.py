"""Starts several strategies together, so that they are compared over the same dates."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from rck_alloc._support.by_asset import for_each_asset
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import on_clock_of, session_shift
from rck_alloc.engine.eligibility import eligible
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError


class Markets:
    """Strategies with the same data settings share one market."""

    def __init__(self, prices: pd.DataFrame) -> None:
        self.prices = prices
        self._last: tuple[tuple[object, ...], Market] | None = None

    def of(self, strategy: Strategy) -> Market:
        settings = strategy.settings
        cash: object = settings.cash_rate
        if isinstance(rate := settings.cash_rate, pd.Series):
            cash = rate.index.as_unit("us").values.tobytes(), rate.to_numpy().tobytes()
        key = (settings.end, cash, settings.delist_after, settings.delisting_return)
        if self._last is None or self._last[0] != key:
            self._last = key, strategy.market(self.prices)
        return self._last[1]

    def first_decision(self, strategy: Strategy) -> pd.Timestamp:
        market = self.of(strategy)
        try:
            return market.dates[decision_bars(market, _once_listed(strategy, market).settings)[0]]
        except InputError as error:
            raise InputError(f"{strategy.name}: {error}") from None

    def aligned(self, strategies: Sequence[Strategy]) -> list[Strategy]:
        """Each waits for the one that needs the most history."""
        firsts = [self.first_decision(strategy) for strategy in strategies]
        return [
            starting(strategy, max(firsts), self.prices.index)
            if first < max(firsts) or isinstance(strategy.given, dict)
            else strategy
            for strategy, first in zip(strategies, firsts, strict=True)
        ]


def starting(strategy: Strategy, start: pd.Timestamp, bars: pd.DatetimeIndex) -> Strategy:
    if session_shift(bars):  # where a bar at midnight is not the first of its day
        start = start.tz_localize("UTC")
    return replace(strategy, settings=strategy.settings.replace(start=start))


def _once_listed(strategy: Strategy, market: Market) -> Strategy:
    """A fixed mix waits until all of its assets can be held."""
    if not isinstance(strategy.given, dict):
        return strategy
    wanted = for_each_asset("the weights", strategy.given, list(market.assets), 0.0) != 0
    dates = market.dates[eligible(market, strategy.settings)[:, wanted].all(axis=1)]
    dates = dates[dates >= (on_clock_of(market.dates, strategy.settings.start) or market.dates[0])]
    if not len(dates):
        raise InputError("Its assets can never all be held at once. Leave one out of the weights.")
    return starting(strategy, dates[0], market.dates)
