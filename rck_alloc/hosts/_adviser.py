"""What the adapters share: one strategy, asked about prices that a host serves."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.declaration import Support
from rck_alloc._support.notices import warn
from rck_alloc.allocators.context import HOLD, Hold
from rck_alloc.data.events import SERIOUS, Event
from rck_alloc.data.market import Market
from rck_alloc.data.prices import checked
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.calendar import RECENT
from rck_alloc.engine.decisions import Decider
from rck_alloc.engine.eligibility import has_enough_history, rows_needed
from rck_alloc.engine.external import ExternalAccount
from rck_alloc.engine.past import KnownAccount
from rck_alloc.engine.results.diagnostics import calendar_events
from rck_alloc.engine.schedule import is_due, is_watched
from rck_alloc.engine.settings import DECLARED, Settings, for_assets
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble
from rck_alloc.extension.options import unpacked
from rck_alloc.solvers.limits import narrowed


def hosted(
    allocator: object, options: Mapping[str, Any], host: str, clock: Clock | None = None
) -> Strategy:
    """Return the strategy for a host. Raises InputError for a setting that is the host's own.

    `clock` is that of the host's prices, once they are known.
    """
    options = unpacked(options)
    if options.get("lag") == 0:  # A host fills at once, so this changes nothing.
        del options["lag"]
    for name in options:
        if name in DECLARED and DECLARED[name].in_hosts is Support.REFUSED:
            raise InputError(f"{host} decides {name!r} itself. Leave that setting out.")
    strategy = assemble([allocator], {**options, "lag": 0}, clock)[0]
    settings = strategy.settings
    if "cost_bps" in options and not (settings.guard or settings.holding_period):
        raise InputError(
            f"{host} charges the costs. cost_bps is only for the guard or holding_period. Leave "
            f"it out, and set the costs in {host}."
        )
    if settings.limits.borrow_spread:
        warn([f"borrow_spread only sizes the bet here. Set the cost of borrowing in {host} too."])
    return strategy


def keeps_schedule(strategy: Strategy) -> bool:
    """Return whether the strategy picks its own dates. If not, it decides whenever it is asked."""
    return strategy.settings.guard or strategy.own_schedule or "rebalance" not in strategy.unstated


class Adviser:
    """The state of one run inside a host.

    Attributes:
        has_decided: The allocator has made a decision.
        was_too_early: Before that, a decision was due while there was too little history.
    """

    def __init__(self, strategy: Strategy) -> None:
        self.has_decided = False
        self.was_too_early = False
        self._strategy = strategy
        self._settings = strategy.settings
        self._parts = strategy.new_parts()
        self._account: ExternalAccount | None = None  # from the first decision on
        self._assets = pd.Index([])  # all that were ever held or offered, in the account's order
        self._opening_value = 1.0
        self._wealth: dict[pd.Timestamp, float] = {}
        self._offered = pd.Index([])  # at the last decision
        self._settings_for_offered = self._settings
        self._told: set[tuple[str, str]] = set()

    def step(
        self,
        prices: Callable[[], pd.DataFrame],
        held: pd.Series,
        value: float,
        dates: pd.DatetimeIndex,
        now: pd.Timestamp,
    ) -> pd.Series | None:
        """Return the weights to trade to at this bar, or None to leave the holdings alone.

        Args:
            prices: Gives the prices of the assets on offer, up to now.
            held: The weights held now.
            value: That of the host's account, in units of cash and free of flows.
            dates: The host's bars, with the next one if it is known.
        """
        if self._account is not None:
            self._wealth[now] = value / self._opening_value
        target = self._decision(prices, held) if self._is_due(dates, now) else None
        if self._account is None:
            if target is None and self._settings.guard and held.any():
                target = held  # What it starts with is guarded from the first bar.
            if target is None:
                return None
            self._account = ExternalAccount(self._settings, dates[: dates.get_loc(now) + 1])
            self._opening_value = value
            self._wealth[now] = 1.0

        offered = target.index if isinstance(target, pd.Series) else self._assets
        assets = self._assets = self._assets.append([offered, held.index]).unique()
        closed, events = self._account.step(
            now,
            pd.Series(_in_order(held, assets), assets),
            self._wealth[now],
            _in_order(target, assets) if isinstance(target, pd.Series) else target,
            lambda: self._market_of(assets, prices()),
            is_look=self._settings.watch == 1 or self._is_named_by(is_watched, dates, now),
        )
        self._tell(events)
        if now == dates[-1]:
            self._tell(calendar_events(self._settings, now))
        return None if closed.order is None else pd.Series(closed.order, assets, copy=True)

    def targets(self, prices: pd.DataFrame, held: pd.Series) -> pd.Series | Hold | None:
        """Return the decision on the last row, or None while there is too little history."""
        recent = prices.iloc[rows_needed(self._settings, prices.index)]
        if recent.isna().all(axis=None):
            return None
        market = self._strategy.market(checked(recent, quiet=True, wide=True).prices)
        if not has_enough_history(market, self._settings)[-1].any():
            return None
        settings = self._settings_for(market.assets)
        decider = Decider(market, settings, self._strategy.name, self._parts)
        wealth = self._wealth or {market.dates[-1]: 1.0}
        account = KnownAccount(_in_order(held, market.assets), wealth)
        target = decider.decide(len(market.dates) - 1, account).target
        self._tell(decider.events)
        return HOLD if target is HOLD else pd.Series(target, market.assets)

    def _decision(
        self, prices: Callable[[], pd.DataFrame], held: pd.Series
    ) -> pd.Series | Hold | None:
        target = self.targets(prices(), held)
        if target is not None:
            self.has_decided = True
            return target
        if self.has_decided:  # Nothing is on offer any more, so it goes to cash.
            return held * 0.0
        self.was_too_early = True
        return None

    def _is_due(self, dates: pd.DatetimeIndex, now: pd.Timestamp) -> bool:
        return not keeps_schedule(self._strategy) or self._is_named_by(is_due, dates, now)

    def _is_named_by(
        self, schedule: Callable[..., Flags], dates: pd.DatetimeIndex, now: pd.Timestamp
    ) -> bool:
        place = dates.get_loc(now)
        nearby = dates[max(place - RECENT, 0) : place + 2]
        if len(nearby) < 2:
            return False
        here = nearby.get_loc(now)
        age = max(len(self._wealth) - 1, 0)
        return bool(schedule(nearby, self._settings, here - age)[here])

    def _market_of(self, assets: pd.Index, prices: pd.DataFrame) -> Market:
        """Return a market of these assets, even of those that the host no longer offers."""
        recent = prices.iloc[rows_needed(self._settings, prices.index)].reindex(columns=assets)
        return self._strategy.market(recent.tz_localize(None).astype(float))

    def _settings_for(self, offered: pd.Index) -> Settings:
        """Return the settings without the assets that the host does not offer now."""
        if not offered.equals(self._offered):
            limits = self._settings.limits
            if not isinstance(limits.max_weight, tuple):  # Caps by position fit only all assets.
                limits = narrowed(limits, offered, offered, limits.borrow_spread)
            if limits != self._settings.limits:
                message = "The limits name assets that the host does not offer now."
                self._warn_once(("limits", ""), f"{message} Check their spelling.")
            self._offered = offered
            self._settings_for_offered = for_assets(self._settings, offered).replace(limits=limits)
        return self._settings_for_offered

    def _tell(self, events: list[Event]) -> None:
        """Warn of each kind of serious event once, since a host keeps no record of them."""
        for event in events:
            if event.kind in SERIOUS:
                self._warn_once((event.kind, event.asset), event.told())

    def _warn_once(self, subject: tuple[str, str], message: str) -> None:
        if subject not in self._told:
            self._told.add(subject)
            warn([message])


def _in_order(weights: pd.Series, assets: pd.Index) -> Floats:
    return weights.reindex(assets, fill_value=0.0).to_numpy(float)
