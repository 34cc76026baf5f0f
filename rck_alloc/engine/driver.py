"""The one way into the compiled step, for backtests, studies, accounts, `allocate` and hosts.

The *step* is the code in `kernel/`, compiled by Numba, that takes an account through a bar. A
*host* is another backtester, such as bt, that runs one of our strategies.

A `Driver` belongs to one account, and carries its state from bar to bar. It starts a `Simulation`
for some bars at a time: a backtest's whole history, the days since a live account's last update,
or the one bar that a host asks about.

    driver = Driver(settings, dates_up_to_the_opening)
    simulation = driver.start(market, bars, due)   # builds the step's inputs
    simulation.take_decisions(decider)             # asks the allocator at each bar that is due
    simulation.finish()                            # runs the step to the end
    simulation.tables(), simulation.events()       # what happened at each bar, and what to tell
"""

from collections.abc import Callable
from functools import cache
from types import ModuleType

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.time.calendar import RECENT, fewest_bars_a_year
from rck_alloc.data.time.dates import YEAR
from rck_alloc.engine import step_inputs
from rck_alloc.engine.costs.by_bar import bar_costs
from rck_alloc.engine.costs.model import NO_BAR_COSTS
from rck_alloc.engine.guard.budget import empty_budget
from rck_alloc.engine.kernel.state import (
    BY_ASSET,
    REFIT_BARS,
    Moves,
    Step,
    StressHistory,
    empty_decisions,
    empty_guard_log,
    empty_log,
    opening_state,
    state_from,
    state_values,
    widened,
    with_rings,
)
from rck_alloc.engine.schedule import is_watched
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.simulation import Simulation
from rck_alloc.engine.snapshots import SavedState
from rck_alloc.solvers.backends import NATIVE


@cache
def kernel(by_order: bool = False) -> ModuleType:
    """Return the module that enters the compiled step, which is loaded at first use."""
    from rck_alloc._support.kernels import load

    name = "order_entry" if by_order else "plain_entry"
    return load(f"rck_alloc.engine.kernel.{name}", likely_next=NATIVE)


@cache
def _advance(by_order: bool) -> Callable[[Step, int, int], None]:
    """Return the step without Numba's check of its types, which takes longer than a bar does."""
    advance = kernel(by_order).advance
    if not hasattr(advance, "signatures"):  # NUMBA_DISABLE_JIT leaves a plain function.
        return advance
    return advance.get_overload(advance.signatures[0])


class Driver:
    """Carries one account from each simulation to the next.

    Args:
        settings: Those of the account's strategy.
        dates: The market's bars up to the account's first one. They show how long a bar is.
        past: For an account that has closed bars already, a table by date with two columns:
            `wealth`, and `cash` for the value of 1 left in cash. From these the guard works out its
            budget: how many more entry dates may breach before the bound is broken.
        state: The state after those bars, which may have been under other settings. Without it,
            the account is all in cash.
    """

    def __init__(
        self,
        settings: Settings,
        dates: pd.DatetimeIndex,
        past: pd.DataFrame | None = None,
        state: SavedState | None = None,
    ) -> None:
        self.settings = settings
        self._recent = dates[-RECENT:]
        self._bars_a_year = fewest_bars_a_year(dates)
        self._rules = step_inputs.rules(settings, pd.Index([]), self._bars_a_year)
        self._by_order = self._rules.orders.picks_orders or bool(settings.tax_rate)
        self._state = opening_state(0, settings.lag, self._rules.span)
        if state is not None:
            self._state = with_rings(state_from(state), settings.lag, self._rules.span)
        self._assets: pd.Index | None = None  # those that the rules were made for
        self._years = np.empty(0)  # each closed bar's date as a number of years, for `peak_years`
        self._cash_index: float | None = None  # at the last closed bar
        self._past_wealth: pd.Series | None = None
        relative_wealth = np.empty(0)
        if past is not None and len(past):
            self._years = _in_years(past.index)
            self._cash_index = float(past["cash"].iloc[-1])
            self._past_wealth = past["wealth"]
            relative_wealth = (past["wealth"] / past["cash"]).to_numpy()
            if state is None:
                self._state.totals.age = len(past)
                self._state.totals.peak_at = -1  # This makes the guard search for the peak.
        self._rebuild_budget(relative_wealth, len(relative_wealth))

    def reset_guard(self) -> None:
        """Have the guard find the peak and fit its stress anew, as its settings have changed."""
        self._state.totals.peak_at = -1
        self._state.totals.refit_in = 2  # It counts down at the next bar, and fits at 1.

    def start(self, market: Market, bars: slice, due: Ints) -> Simulation:
        """Start on these bars of the market, which follow the account's last.

        `due` are those with a decision.
        """
        dates = market.dates[bars]
        self._make_room(len(dates), market.assets)
        oldest_peak = self._oldest_peaks(dates)
        moves = step_inputs.market_moves(self.settings, market, bars, self._cash_index, oldest_peak)
        if self._rules.watch > 1:
            first = bars.start - int(self._state.totals.age)
            moves.watched[:] = is_watched(market.dates, self.settings, first)[bars]
        self._cash_index = float(moves.cash_index[-1])
        history = step_inputs.stress_history(self._rules, market, bars)
        return self._simulation(dates, market.assets, bars.start, due, moves, history)

    def start_still(
        self,
        date: pd.Timestamp,
        assets: pd.Index,
        is_due: bool,
        is_look: bool,
        market: Callable[[], Market],
    ) -> Simulation:
        """Start on one bar, numbered 0, in which no price moves.

        This is for `allocate` and hosts, whose holdings are valued by a broker or by the host.
        `market` gives these assets' returns up to the date. It is called only if they are needed.
        """
        dates = pd.DatetimeIndex([date])
        self._make_room(1, assets)
        oldest_peak = self._oldest_peaks(dates)
        self._recent = self._recent[self._recent < date][-RECENT:].append(dates)
        costs = NO_BAR_COSTS
        if not self._rules.costs.is_plain:
            costs = bar_costs(self.settings, market()).of(slice(-1, None))
        moves = step_inputs.still_moves(self.settings, self._recent, assets, costs, oldest_peak)
        moves.watched[:] = is_look
        totals = self._state.totals
        refits = is_due or totals.age % REFIT_BARS == 0
        if self._rules.watch > 1:
            refits = is_due or is_look or totals.age - totals.looked_at >= self._rules.watch
        returns = market() if refits and self._rules.stress_bars else None
        history = step_inputs.stress_history(self._rules, returns, slice(-1, None))
        return self._simulation(dates, assets, 0, np.flatnonzero([is_due]), moves, history)

    def _simulation(
        self,
        dates: pd.DatetimeIndex,
        assets: pd.Index,
        first: int,
        due: Ints,
        moves: Moves,
        history: StressHistory,
    ) -> Simulation:
        step = Step(
            state=self._state,
            budget=self.budget,
            rules=self._rules,
            moves=moves,
            history=history,
            decisions=empty_decisions(
                due - first, len(dates), len(assets), self._rules.tax_rate > 0
            ),
            log=empty_log(len(dates), len(assets)),
            guard_log=empty_guard_log(len(dates)),
        )
        kernel(self._by_order).advance(step, 0, 0)  # This checks the types, once.
        advance = _advance(self._by_order)
        return Simulation(step, advance, dates, assets, first, due, self._past_wealth)

    def _make_room(self, bars: int, assets: pd.Index) -> None:
        """Make room for so many more bars, and for any new assets, which must come last."""
        if self._assets is None or len(assets) > len(self._assets):
            self._assets = assets
            self._rules = step_inputs.rules(self.settings, assets, self._bars_a_year)
            self._state = widened(self._state, len(assets))
        age = int(self._state.totals.age)
        if self.settings.guard and age + bars > len(self.budget.entries):
            self._rebuild_budget(self.budget.entries[:age], max(age + bars, 2 * age))

    def _oldest_peaks(self, dates: pd.DatetimeIndex) -> Ints:
        """Take in new bars. Returns, for each, the account's age at the oldest peak that counts."""
        if not self.settings.peak_years:
            return np.zeros(len(dates), np.int64)
        years = _in_years(dates)
        self._years = np.append(self._years, years)
        return np.searchsorted(self._years, years - self.settings.peak_years - 1e-9)

    def _rebuild_budget(self, relative_wealth: Floats, capacity: int) -> None:
        """Book the wealth so far in a new budget for the guard, which can take `capacity` bars."""
        settings = self.settings
        self.budget = empty_budget(settings.alpha, settings.lam, capacity if settings.guard else 0)
        kernel(self._by_order)  # Loading it this early lets it compile beside the solver.
        if settings.guard:
            from rck_alloc.engine.guard.heaps import book_entries

            bars = len(relative_wealth)
            self.budget.entries[:bars] = relative_wealth
            book_entries(self.budget, 0, bars, self._rules.span, self._rules.advance_bars)


def _in_years(dates: pd.DatetimeIndex) -> Floats:
    return (dates.values - np.datetime64(0, "s")) / YEAR.to_timedelta64()


def rearranged(
    saved: SavedState, revaluations: Floats, to_columns: Callable[[Floats], Floats]
) -> SavedState:
    """Return a state with its holdings multiplied, and then its assets in other columns."""
    state = state_values(state_from(saved))
    state["holdings"] *= revaluations
    return state | {name: to_columns(state[name]) for name in BY_ASSET}
