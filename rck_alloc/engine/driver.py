"""The one way into the compiled step, for backtests, studies, accounts, `allocate` and hosts.

The *step* is the code in `kernel/`, compiled by Numba, that takes an account through a bar. A
*host* is another backtester, such as bt, that runs one of our strategies.

A `Driver` belongs to one account, and carries its state from bar to bar. It takes the account
through a *stretch* of bars at a time: a backtest's whole history, the days since a live account's
last update, or the one bar that a host asks about.

    driver = Driver(settings, dates_up_to_the_opening)
    stretch = driver.start(market, bars, due)   # builds the step's inputs
    stretch.take_decisions(decider)             # asks the allocator at each bar that is due
    stretch.finish()                            # runs the step to the end
    stretch.log, stretch.events()               # what happened at each bar, and what to tell
"""

from collections.abc import Callable
from functools import cache
from types import ModuleType

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.allocators.context import HOLD, Hold
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.time.calendar import RECENT, fewest_bars_a_year
from rck_alloc.data.time.dates import YEAR
from rck_alloc.engine import step_inputs
from rck_alloc.engine.decisions import Decider, once_per_spell
from rck_alloc.engine.guard.budget import empty_budget
from rck_alloc.engine.kernel.state import (
    CLOSE,
    LOOK,
    MOVE,
    NO_ORDER,
    PHASES,
    Moves,
    State,
    StressHistory,
    empty_decisions,
    empty_guard_log,
    empty_log,
    opening_state,
    scaled_to,
    widened,
)
from rck_alloc.engine.past import AccountView
from rck_alloc.engine.results.diagnostics import step_events
from rck_alloc.engine.settings import Settings, picks_orders
from rck_alloc.solvers.backends import NATIVE

Progress = Callable[[str, int, int], None]  # It is given a label, the steps done, and all steps.


@cache
def kernel(by_order: bool = False) -> ModuleType:
    """Return the module that enters the compiled step, which is loaded at first use."""
    from rck_alloc._support.kernels import load

    name = "order_entry" if by_order else "plain_entry"
    return load(f"rck_alloc.engine.kernel.{name}", likely_next=NATIVE)


class Driver:
    """Carries one account from each stretch of bars to the next.

    Args:
        settings: Those of the account's strategy.
        dates: The market's bars up to the account's first one. They show how long a bar is.
        past: For an account that has closed bars already, a table by date with two columns:
            `wealth`, and `cash` for the value of 1 left in cash. From these the guard works out its
            budget: how many more entry dates may breach before the bound is broken.
        state: The state after those bars. It is copied. Without it, the account is all in cash.
    """

    def __init__(
        self,
        settings: Settings,
        dates: pd.DatetimeIndex,
        past: pd.DataFrame | None = None,
        state: State | None = None,
    ) -> None:
        self.settings = settings
        self.by_order = picks_orders(settings)
        self._recent = dates[-RECENT:]
        self._bars_a_year = fewest_bars_a_year(dates)
        self.rules = step_inputs.rules(settings, None, self._bars_a_year)
        self.state = (
            widened(state, len(state.holdings)) if state else opening_state(0, settings.lag)
        )
        self._assets: pd.Index | None = None  # those that the rules were made for
        self._years = np.empty(0)  # each closed bar's date as a number of years, for `peak_years`
        self._cash_index: float | None = None  # at the last closed bar
        self.past_wealth: pd.Series | None = None
        relative_wealth = np.empty(0)
        if past is not None and len(past):
            self._years = _in_years(past.index)
            self._cash_index = float(past["cash"].iloc[-1])
            self.past_wealth = past["wealth"]
            relative_wealth = (past["wealth"] / past["cash"]).to_numpy()
            if state is None:
                self.state.totals.age = len(past)
                self.state.totals.peak_at = -1  # This makes the guard search for the peak.
        self._rebuild_budget(relative_wealth, len(relative_wealth))

    def start(self, market: Market, bars: slice, due: Ints) -> "Stretch":
        """Return a stretch over these bars of the market, which follow the account's last.

        `due` are the bars with a decision, counted from the first of the stretch.
        """
        dates = market.dates[bars]
        self._make_room(len(dates), market.assets)
        oldest_peak = self._oldest_peaks(dates)
        moves = step_inputs.market_moves(self.settings, market, bars, self._cash_index, oldest_peak)
        self._cash_index = float(moves.cash_index[-1])
        history = step_inputs.stress_history(self.rules, market, bars)
        return Stretch(self, dates, market.assets, moves, history, due)

    def start_still(
        self, date: pd.Timestamp, assets: pd.Index, is_due: bool, market: Market | None
    ) -> "Stretch":
        """Return a stretch of one bar in which no price moves.

        This is for `allocate` and hosts, whose holdings are valued by a broker or by the host.
        `market` has these assets' returns up to the date. It is needed only to refit the stress.
        """
        dates = pd.DatetimeIndex([date])
        self._make_room(1, assets)
        oldest_peak = self._oldest_peaks(dates)
        self._recent = self._recent[self._recent < date][-RECENT:].append(dates)
        moves = step_inputs.still_moves(self.settings, self._recent, assets, oldest_peak)
        history = step_inputs.stress_history(self.rules, market, slice(-1, None))
        due = np.array([0] if is_due else [], np.int64)
        return Stretch(self, dates, assets, moves, history, due)

    def _make_room(self, bars: int, assets: pd.Index) -> None:
        """Make room for so many more bars, and for any new assets, which must come last."""
        if self._assets is None or len(assets) > len(self._assets):
            self._assets = assets
            self.rules = step_inputs.rules(self.settings, assets, self._bars_a_year)
            self.state = widened(self.state, len(assets))
        age = int(self.state.totals.age)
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
        kernel(self.by_order)  # Loading it this early lets it compile beside the solver.
        if settings.guard:
            from rck_alloc.engine.guard.heaps import book_entries

            bars = len(relative_wealth)
            self.budget.entries[:bars] = relative_wealth
            book_entries(self.budget, 0, bars, settings.lag, self.rules.advance_bars)


def _in_years(dates: pd.DatetimeIndex) -> Floats:
    return (dates.values - np.datetime64(0, "s")) / YEAR.to_timedelta64()


class Stretch:
    """Some bars in the life of an account, counted from the first of them.

    Each bar has three phases. MOVE brings in the prices, and fills the order that is due. LOOK
    notes the account as the allocator will see it. CLOSE takes the decision, and places the order.

    The step runs only as far as someone asks. So an allocator that never looks at the account
    costs one compiled call for the whole stretch, and one that does costs a call for each look.

    Attributes:
        due: The bars with a decision. A *row* is a place in this list.
        state, rules, moves: The step's inputs. They can be adjusted until the step has used them.
        decisions, log, guard_log: What the step fills in.
    """

    def __init__(
        self,
        driver: Driver,
        dates: pd.DatetimeIndex,
        assets: pd.Index,
        moves: Moves,
        history: StressHistory,
        due: Ints,
    ) -> None:
        self.dates = dates
        self.assets = assets
        self.due = due
        self.state = driver.state
        self.rules = driver.rules
        self.moves = moves
        self.decisions = empty_decisions(due, len(dates), len(assets))
        self.log = empty_log(len(dates), len(assets))
        self.guard_log = empty_guard_log(len(dates))
        self._by_order = driver.by_order
        self._budget = driver.budget
        self._history = history
        self._past_wealth = driver.past_wealth
        self._first_age = int(self.state.totals.age)
        self._phases_run = 0
        self._decision_events: list[Event] = []

    def take_decisions(self, decider: Decider, progress: Progress | None = None) -> None:
        """Ask the allocator at each bar that is due, in order."""
        first_bar = decider.market.dates.get_loc(self.dates[0])
        earlier_events = len(decider.events)
        rows = len(self.due)
        if decider.static:  # The weights were given beforehand, so all rows are set at once.
            self.decisions.targets[:] = decider.static_targets(first_bar + self.due)
            if progress:
                progress(decider.name, rows, rows)
        else:
            for row, bar in enumerate(self.due.tolist()):
                decision = decider.decide(first_bar + bar, self.account_at(row))
                self.record_decision(row, decision.target)
                if progress:
                    progress(decider.name, row + 1, rows)
        self._decision_events = once_per_spell(
            decider.events[earlier_events:], self.dates[self.due]
        )

    def account_at(self, row: int) -> AccountView:
        """Return the account as one decision finds it. Reading that runs the step so far."""
        return _AccountAt(self, row)

    def record_decision(self, row: int, target: Floats | Hold) -> None:
        """Enter one decision, for a caller that has asked the allocator itself."""
        if target is HOLD:
            self.decisions.holds[row] = True
        else:
            self.decisions.targets[row] = target

    def state_before_decision(self, bar: int) -> State:
        """Run up to where the bar's prices and fills are in, and return the state there.

        The caller may then put the real holdings into it.
        """
        self._run_to(bar, LOOK)
        return self.state

    def close(self, bar: int) -> None:
        """Run to the end of this bar."""
        self._run_to(bar + 1, MOVE)

    def finish(self) -> "Stretch":
        """Run to the end, and return the stretch."""
        self.close(len(self.dates) - 1)
        return self

    @property
    def bar(self) -> int:
        """The latest bar that the step has been run into."""
        return (self._phases_run - 1) // PHASES

    @property
    def bars_closed(self) -> int:
        """How many bars have closed. After `finish` that is all, unless wealth ran out."""
        return int(self.state.totals.age) - self._first_age

    @property
    def ran_out(self) -> bool:
        """Whether the account was ever empty, or could not pay a withdrawal."""
        return bool((self.log.units == 0).any() or (self.log.flows > self.moves.flows).any())

    def order(self) -> Floats | None:
        """Return the weights of the order placed at the latest bar, or None if it had none."""
        size = self.log.ordered[self.bar]
        return None if size == NO_ORDER else scaled_to(self.state.target, size)

    def events(self) -> list[Event]:
        """Return what the decisions and the step met, up to the bar of any ruin."""
        last_date = self.dates[min(self.bars_closed, len(self.dates) - 1)]
        events = self._decision_events + step_events(self)
        return [event for event in events if event.date <= last_date]

    def _run_to(self, bar: int, phase: int) -> None:
        """Run every phase that comes before this one."""
        stop = PHASES * bar + phase
        if stop <= self._phases_run:
            return
        # Numba takes longer to check the arguments' types than to run a bar, so it checks once.
        by_order = self._by_order
        advance = _unchecked_advance(by_order) if self._phases_run else kernel(by_order).advance
        inputs = self.state, self._budget, self.rules, self.moves, self._history
        outputs = self.decisions, self.log, self.guard_log
        advance(*inputs, *outputs, self._phases_run, stop)
        self._phases_run = stop


@cache
def _unchecked_advance(by_order: bool) -> Callable[..., None]:
    advance = kernel(by_order).advance
    if not hasattr(advance, "signatures"):  # NUMBA_DISABLE_JIT leaves a plain function.
        return advance
    return advance.get_overload(advance.signatures[0])


class _AccountAt:
    """The account as one decision of a stretch finds it. Reading it runs the step that far."""

    def __init__(self, stretch: Stretch, row: int) -> None:
        self._stretch = stretch
        self._row = row
        self._bar = int(stretch.due[row])

    def held(self) -> Floats:
        self._stretch._run_to(self._bar, CLOSE)
        return self._stretch.decisions.held[self._row]

    def balance(self) -> float:
        stretch = self._stretch
        stretch._run_to(self._bar, CLOSE)
        return float(stretch.decisions.balances[self._row])

    def wealth(self) -> pd.Series:
        stretch = self._stretch
        stretch._run_to(self._bar, CLOSE)
        values = np.append(stretch.log.wealth[: self._bar], stretch.decisions.wealth[self._row])
        wealth = pd.Series(values, stretch.dates[: self._bar + 1])
        return wealth if stretch._past_wealth is None else pd.concat([stretch._past_wealth, wealth])
