"""One bar at a time, for holdings that someone else keeps: a broker, or another backtester."""

from collections.abc import Callable

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Hold
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.engine.driver import Driver, Stretch
from rck_alloc.engine.guard.failures import failure_events
from rck_alloc.engine.kernel.state import REFIT_BARS
from rck_alloc.engine.results.diagnostics import leaver_event
from rck_alloc.engine.settings import Settings, for_assets


class ExternalAccount:
    """The keeper moves the prices, fills the orders, and reports the holdings at each bar.

    Wealth is in units of cash, and starts at 1.

    Args:
        settings: They may name assets that the keeper has not reported yet.
        dates: The bars up to the first one that is reported. They show how long a bar is.
        past: The wealth by date before that bar, if the account is not new.
    """

    def __init__(
        self, settings: Settings, dates: pd.DatetimeIndex, past: pd.Series | None = None
    ) -> None:
        self._settings = settings
        table = None if past is None else pd.DataFrame({"wealth": past, "cash": 1.0})
        self._driver = Driver(settings, dates, table)
        self._assets: int | None = None  # how many were reported last
        self._wealth = {} if past is None else past.to_dict()
        self._budget_used = dict.fromkeys(self._wealth, 0.0)

    def step(
        self,
        date: pd.Timestamp,
        held: pd.Series,
        wealth: float,
        target: Floats | Hold | None,
        market: Callable[[], Market],
        balance: float = 1.0,
    ) -> Stretch:
        """Close one bar, and return it. Its `order()` has the weights to trade to.

        Args:
            held: The weights held now. Assets that were not reported before must come last.
            target: The bar's decision, or None if none is due.
            market: Gives these assets' prices up to now. It is called only to refit the stress.
            balance: The money that the holdings are worth, if a setting is money.
        """
        driver = self._driver
        is_first_report = self._assets is None
        if self._assets != len(held):
            self._assets = len(held)
            driver.settings = for_assets(self._settings, held.index)
        is_due = target is not None
        refits = driver.rules.stress_bars and (is_due or driver.state.totals.age % REFIT_BARS == 0)
        stretch = driver.start_still(date, held.index, is_due, market() if refits else None)

        stretch.moves.opening_sum[0] = balance / wealth
        weights = held.to_numpy(float)
        state = stretch.state_before_decision(0)
        state.holdings[:] = weights * wealth
        state.totals.cash = (1 - weights.sum()) * wealth
        if is_first_report:  # The last target is not known, so the holdings stand in for it.
            state.target[:] = weights
        if target is not None:
            stretch.record_decision(0, target)
        stretch.finish()
        self._wealth[date] = wealth
        self._budget_used[date] = stretch.guard_log.budget_used[0]
        return stretch

    def events(self, stretch: Stretch) -> list[Event]:
        """Return the events of the bar just closed, as far as the holdings can show them."""
        date = stretch.dates[0]
        events = stretch.events()
        if len(stretch.due):
            is_leaver = (stretch.decisions.held[0] != 0) & ~stretch.moves.members[0]
            events += [leaver_event(date, asset) for asset in stretch.assets[is_leaver]]
        guard = stretch.guard_log
        if guard.budget_used[0] > 1 or guard.floor[0] > self._wealth[date]:
            bars = pd.DataFrame({"wealth": self._wealth, "budget_used": self._budget_used})
            failures = failure_events(bars.assign(cash=1.0), self._settings, events=None)
            events += [event for event in failures if event.date == date]
        return events
