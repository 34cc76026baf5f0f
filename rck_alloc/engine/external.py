"""One bar at a time, for holdings that someone else keeps: a broker, or another backtester."""

from collections.abc import Callable

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Hold
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.engine.driver import Driver
from rck_alloc.engine.guard.failures import failure_events
from rck_alloc.engine.results.diagnostics import leaver_event
from rck_alloc.engine.settings import Settings, for_assets
from rck_alloc.engine.snapshots import ClosedBar, Valuation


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
        is_look: bool = True,
    ) -> tuple[ClosedBar, list[Event]]:
        """Close one bar. Return it, and its events as far as the holdings can show them.

        Args:
            held: The weights held now. Assets that were not reported before must come last.
            target: The bar's decision, or None if none is due.
            market: Gives these assets' prices up to now. It is called only to refit the stress.
            balance: The money that the holdings are worth, if a setting is money.
            is_look: `watch` lets the guard act at this bar.
        """
        driver = self._driver
        is_first_report = self._assets is None
        if self._assets != len(held):
            self._assets = len(held)
            driver.settings = for_assets(self._settings, held.index)
        simulation = driver.start_still(date, held.index, target is not None, is_look, market)
        simulation.set_money(opening_sum=balance / wealth)
        weights = held.to_numpy(float)
        simulation.run_to_decision(0)
        simulation.restate(Valuation(weights * balance, (1 - weights.sum()) * balance))
        if is_first_report:
            simulation.assume_target(weights)
        if target is not None:
            simulation.record_decision(0, target)
        closed = simulation.closed_bar(0)
        self._wealth[date] = wealth
        self._budget_used[date] = closed.budget_used

        events = simulation.events()
        if target is not None:
            leavers = held.index[(weights != 0) & ~closed.members]
            events += [leaver_event(self._settings, date, asset) for asset in leavers]
        if closed.budget_used > 1 or closed.floor > wealth:
            bars = pd.DataFrame({"wealth": self._wealth, "budget_used": self._budget_used})
            failures = failure_events(bars.assign(cash=1.0), self._settings, events=None)
            events += [event for event in failures if event.date == date]
        return closed, events
