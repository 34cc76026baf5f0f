"""What the adapters share: one strategy, asked about prices that a host serves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.prices import checked, warn
from rck_alloc.engine.history import History
from rck_alloc.engine.live_guard import LiveGuard
from rck_alloc.engine.schedule import period_ends
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble
from rck_alloc.solvers.limits import narrowed

_HOSTS_OWN = ("lag", "start", "end", "cash_rate", "delisting_return")


def hosted(allocator: Any, options: Mapping[str, Any], host: str) -> Strategy:
    """The host fills at once, so the lag is 0."""
    for name in _HOSTS_OWN:
        if name in options and not (name == "lag" and options[name] == 0):
            raise InputError(f"{host} decides {name!r} itself. Leave that setting out.")
    strategy = assemble([allocator], {**options, "lag": 0})[0]
    if "cost_bps" in options and not strategy.settings.guard:
        raise InputError(f"{host} charges the costs. cost_bps is only for the guard to allow for.")
    return strategy


class Adviser:
    """The state of one run inside a host."""

    def __init__(self, strategy: Strategy, scheduled: bool = False) -> None:
        self.strategy, self.settings = strategy, strategy.settings
        self._parts = strategy.new_allocator(), strategy.new_estimator()
        self._guard = LiveGuard(self.settings) if self.settings.guard else None
        self._scheduled = scheduled or self.settings.guard
        self._latest: pd.Series | None = None
        self._bars_since, self._warned = 0, False

    def rows_needed(self) -> slice:
        window = self.settings.window
        # Enough more than the window to carry a price into its first row.
        return slice(
            -(window + self.settings.delist_after + 2) if isinstance(window, int) else 0, None
        )

    def targets(self, prices: pd.DataFrame, held: pd.Series) -> pd.Series | None:
        """The decision on the last row, or None while there is too little history."""
        recent = prices.iloc[self.rows_needed()]
        if recent.isna().all(axis=None):
            return None
        market = self.strategy.market(checked(recent, quiet=True).prices)
        if market.age[-1].max() < self.settings.min_window:
            return None
        history = History(market, self._among(market.assets), self.strategy.name, *self._parts)
        weights = held.reindex(market.assets, fill_value=0.0).to_numpy(float)
        return pd.Series(history.decide(len(market.dates) - 1, lambda: weights)[0], market.assets)

    def _among(self, assets: pd.Index) -> Settings:
        """A host's universe changes, so the limits may name assets that are not in it now."""
        limits = self.settings.limits
        if isinstance(limits.max_weight, tuple):  # by position: only the whole universe will do
            return self.settings
        fitted = narrowed(limits, assets, assets, limits.borrow_spread)
        if fitted != limits and not self._warned:
            self._warned = True
            warn(["The limits name assets that the host does not offer now. Check their spelling."])
        return replace(self.settings, limits=fitted)

    def _is_due(self, calendar: pd.DatetimeIndex, now: pd.Timestamp) -> bool:
        rebalance, place = self.settings.rebalance, calendar.get_loc(now)
        if not self._scheduled:
            return True
        if isinstance(rebalance, int):
            return self._latest is None or self._bars_since >= rebalance
        nearby = calendar[max(place - 64, 0) : place + 2]
        return len(nearby) > 1 and bool(period_ends(nearby, rebalance)[nearby.get_loc(now)])

    def step(
        self,
        prices: Any,
        held: pd.Series,
        wealth: float,
        calendar: pd.DatetimeIndex,
        now: pd.Timestamp,
    ) -> pd.Series | None:
        """The weights to trade to at this bar, or None to hold. `prices()` gives them up to now."""
        self._bars_since += 1
        decided = self.targets(prices(), held) if self._is_due(calendar, now) else None
        if decided is not None:
            self._latest, self._bars_since = decided, 0
        if self._guard is None or self._latest is None:
            return decided
        wanted = float(self._latest.sum())
        size = self._guard.order(wealth, float(np.abs(held).sum()), wanted, decided is not None)
        weights = None if size is None else self._latest * (size / wanted if wanted else 0.0)
        traded = 0.0 if weights is None else weights.sub(held, fill_value=0.0).abs().sum()
        self._guard.record(wealth * (1 - self.settings.cost_bps / 1e4 * traded))
        return weights
