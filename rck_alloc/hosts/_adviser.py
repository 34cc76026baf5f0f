"""What the adapters share: one strategy, asked about prices that a host serves."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import only_for
from rck_alloc.allocators.context import HOLD, Hold
from rck_alloc.data.market import Market
from rck_alloc.data.prices import checked, warn
from rck_alloc.data.time.calendar import RECENT
from rck_alloc.engine.decisions import Decider, Known
from rck_alloc.engine.eligibility import rows_needed, seasoned
from rck_alloc.engine.external import ExternalAccount
from rck_alloc.engine.schedule import is_due
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble, unpacked
from rck_alloc.solvers.limits import narrowed

_HOSTS_OWN = (
    "lag",
    "start",
    "end",
    "cash_rate",
    "delisting_return",
    "capital",
    "flows",
    "benchmark",
)


def hosted(allocator: Any, options: Mapping[str, Any], host: str) -> Strategy:
    """The host fills at once, so the lag is 0."""
    options = unpacked(options)
    for name in _HOSTS_OWN:
        if name in options and not (name == "lag" and options[name] == 0):
            raise InputError(f"{host} decides {name!r} itself. Leave that setting out.")
    strategy = assemble([allocator], {**options, "lag": 0})[0]
    if "cost_bps" in options and not (strategy.settings.guard or strategy.settings.holding_period):
        raise InputError(
            f"{host} charges the costs. cost_bps is only for the guard or holding_period."
        )
    if strategy.settings.limits.borrow_spread:
        warn([f"borrow_spread only sizes the bet here. Set the cost of borrowing in {host} too."])
    return strategy


def keeps_schedule(strategy: Strategy) -> bool:
    """If not, it decides whenever the host asks."""
    return strategy.settings.guard or strategy.own_schedule or "rebalance" not in strategy.unstated


class Adviser:
    """The state of one run inside a host."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy, self.settings = strategy, strategy.settings
        self._parts, self._scheduled = strategy.new_parts(), keeps_schedule(strategy)
        self._mirror: ExternalAccount | None = None  # from the first decision on
        self._assets = pd.Index([])  # all that were ever held or offered, in the mirror's order
        self._wealth: dict[pd.Timestamp, float] = {}
        self._fitted = pd.Index([]), self.settings
        self._unit, self._warned = 1.0, False
        self.has_decided = self.was_too_early = False

    def targets(self, prices: pd.DataFrame, held: pd.Series) -> pd.Series | Hold | None:
        """The decision on the last row, or None while there is too little history."""
        recent = prices.iloc[rows_needed(self.settings, prices.index)]
        if recent.isna().all(axis=None):
            return None
        market = self.strategy.market(checked(recent, quiet=True, wide=True).prices)
        if not seasoned(market, self.settings)[-1].any():
            return None
        decider = Decider(market, self._among(market.assets), self.strategy.name, self._parts)
        account = Known(_in_order(held, market.assets), self._wealth or {market.dates[-1]: 1.0})
        target = decider.decide(len(market.dates) - 1, account)[0]
        return HOLD if target is HOLD else pd.Series(target, market.assets)

    def _market_of_all(self, prices: pd.DataFrame, assets: pd.Index) -> Market:
        """Also for assets that the host no longer offers, and that have no price."""
        recent = prices.iloc[rows_needed(self.settings, prices.index)].reindex(columns=assets)
        return self.strategy.market(recent.tz_localize(None).astype(float))

    def _among(self, assets: pd.Index) -> Settings:
        """A host's universe changes, so the limits may name assets that are not in it now."""
        if assets.equals(self._fitted[0]):
            return self._fitted[1]
        limits, values = self.settings.limits, vars(self.settings)
        changes: Any = {
            k: _columns_among(values[k], assets) for k in ("cost_bps", "forecasts", "universe")
        }
        # Caps by position fit only the whole universe.
        by_position = isinstance(limits.max_weight, tuple)
        fitted = limits if by_position else narrowed(limits, assets, assets, limits.borrow_spread)
        if fitted != limits and not self._warned:
            self._warned = True
            warn(["The limits name assets that the host does not offer now. Check their spelling."])
        self._fitted = assets, self.settings.replace(limits=fitted, **changes)
        return self._fitted[1]

    def _is_due(self, calendar: pd.DatetimeIndex, now: pd.Timestamp) -> bool:
        if not self._scheduled:
            return True
        place = calendar.get_loc(now)
        nearby = calendar[max(place - RECENT, 0) : place + 2]
        here, earlier = nearby.get_loc(now), max(len(self._wealth) - 1, 0)
        return len(nearby) > 1 and bool(is_due(nearby, self.settings, here - earlier)[here])

    def step(
        self,
        prices: Callable[[], pd.DataFrame],
        held: pd.Series,
        wealth: float,
        calendar: pd.DatetimeIndex,
        now: pd.Timestamp,
    ) -> pd.Series | None:
        """The weights to trade to at this bar, or None to hold. `prices()` gives them up to now."""
        if self._mirror is not None:
            self._wealth[now] = wealth / self._unit
        due = self._is_due(calendar, now)
        target = self.targets(prices(), held) if due else None
        if due and target is None:
            self.was_too_early |= not self.has_decided
            target = held * 0.0 if self.has_decided else None  # nothing is on offer any more
        self.has_decided |= target is not None
        if self._mirror is None:
            if target is None and self.settings.guard and held.any():
                target = held  # what it starts with is guarded from the first bar
            if target is None:
                return None
            so_far = calendar[: calendar.get_loc(now) + 1]
            self._mirror = ExternalAccount(self.settings, so_far, pd.Series(dtype=float))
            self._unit, self._wealth[now] = wealth, 1.0
        offered = target.index if isinstance(target, pd.Series) else self._assets
        self._assets = assets = self._assets.append([offered, held.index]).unique()
        if isinstance(target, pd.Series):
            target = _in_order(target, assets)
        held = pd.Series(_in_order(held, assets), assets)
        weights = self._mirror.step(
            now,
            held,
            self._wealth[now],
            target,
            lambda: self._market_of_all(prices(), assets),
        ).weights
        return None if weights is None else pd.Series(weights, assets)


def _columns_among(value: Any, assets: pd.Index) -> Any:
    if not isinstance(value, pd.DataFrame):
        return only_for(value, assets)
    return value.reindex(columns=assets)


def _in_order(weights: pd.Series, assets: pd.Index) -> Floats:
    return weights.reindex(assets, fill_value=0.0).to_numpy(float)
