"""Drives the compiled step over one stretch of bars."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.allocators.context import HOLD, Hold
from rck_alloc.data.market import Market
from rck_alloc.data.tables.cash_rate import late_cash_rate
from rck_alloc.data.time.calendar import fewest_bars_a_year
from rck_alloc.engine.forecasts import members
from rck_alloc.engine.guard.budget import BreachBudget, empty_budget
from rck_alloc.engine.kernel.costs import cost_rates
from rck_alloc.engine.kernel.state import (
    CLOSE,
    LOOK,
    MOVE,
    NO_BAND,
    NO_DECISION,
    PHASES,
    Decisions,
    Moves,
    Rules,
    State,
    empty_log,
)
from rck_alloc.engine.settings import STRESS_YEARS, Settings
from rck_alloc.solvers.backends import NATIVE


@cache
def kernel() -> Any:
    """The compiled step, loaded at first use."""
    from rck_alloc._support.kernels import load

    return load("rck_alloc.engine.kernel.step", likely_next=NATIVE)


def rules_of(settings: Settings, assets: pd.Index, dates: pd.DatetimeIndex) -> Rules:
    """`dates` end at the account's first bar, and show how long a bar is."""
    fitted, yearly = settings.stress == "auto", fewest_bars_a_year(dates)
    rates = cost_rates(settings.cost_bps, assets)
    # An allocator that weighs costs often answers with what it holds.
    least_band = NO_BAND if settings.holding_period is None else 1e-9
    return Rules(
        cost=float(rates.max(initial=0.0)),
        cost_shares=rates / (rates.max(initial=0.0) or 1.0),
        lag=settings.lag,
        guarded=settings.guard,
        stress=0.0 if fitted else float(settings.stress),
        stress_bars=round(STRESS_YEARS * yearly) if fitted else 0,
        advance=int((settings.guard_years or 0) * yearly),
        max_loss=settings.max_loss or 1.0,
        max_drawdown=settings.max_drawdown or 1.0,
        band=settings.band or least_band,
        max_turnover=settings.max_turnover or 0.0,
        attended=True,
    )


def moves_of(
    market: Market, settings: Settings, bars: slice, opened: int, cash_index: float | None
) -> Moves:
    """The account's first bar is `opened`. `cash_index` is that of the bar before, or None if
    the account starts with these bars."""
    cash_growth, universe = market.cash_growth[bars].copy(), settings.universe
    if cash_index is None:
        cash_index = cash_growth[0] = 1.0
    if np.isnan(cash_growth).any():
        raise late_cash_rate(settings.cash_rate, market.dates[bars][0])
    return Moves(
        growth=market.growth[bars],
        tradable=market.tradable[bars],
        retired=market.retired[bars],
        members=np.empty((len(cash_growth), 0), bool)
        if universe is None
        else members(universe, market)[bars],
        history=market.growth,
        first=int(bars.start),
        ages=market.age[bars],
        oldest_peak=oldest_peaks(market.years[opened:], settings)[bars.start - opened :][
            : len(cash_growth)
        ],
        cash_growth=cash_growth,
        cash_index=np.cumprod(np.append(cash_index, cash_growth))[1:],
        borrow_fee=settings.limits.borrow_spread * np.diff(market.years, prepend=0.0)[bars],
        flows=np.zeros(len(cash_growth)),
    )


def oldest_peaks(years: Floats, settings: Settings) -> Ints:
    """For each of an account's bars, the first whose wealth still counts as a peak."""
    return np.searchsorted(years, years - (settings.peak_years or np.inf) - 1e-9)


def budget_after(entries: Floats, settings: Settings, advance: int, more: int) -> BreachBudget:
    """The budget that the wealth so far, in units of cash, leaves; with room for `more` bars."""
    budget = empty_budget(settings.alpha, settings.lam, (len(entries) + more) * settings.guard)
    if settings.guard:
        budget.entries[: len(entries)] = entries
        kernel().book_entries(budget, 0, len(entries), settings.lag, advance)
        if not len(entries) and advance:  # nothing is booked yet, so see what the first will find
            allowed = np.floor(budget.bounds * advance - 1e-9) - (settings.lag + 1)
            budget.floors.short_level = budget.levels[allowed < 0].max(initial=0.0)
    return budget


class Stepper:
    """Bars are counted from the first of the stretch, and the caller decides in their order.

    It runs only as far as it is asked, so an allocator that never looks at the account costs one
    compiled call for the whole stretch.
    """

    def __init__(
        self, state: State, budget: BreachBudget, rules: Rules, moves: Moves, due: Ints
    ) -> None:
        self.state, self.budget, self.rules, self.moves, self.due = state, budget, rules, moves, due
        bars, assets = moves.growth.shape
        self.log, self.first_age, self._place = empty_log(bars, assets), int(state.totals.age), 0
        self.decisions = Decisions(
            rows=np.full(bars, NO_DECISION),
            targets=np.zeros((len(due), assets)),
            holds=np.zeros(len(due), bool),
            held=np.zeros((len(due), assets)),
            wealth=np.zeros(len(due)),
        )
        self.decisions.rows[due] = np.arange(len(due))
        kernel()  # ahead of the first solve, so that the two compile side by side

    def _reach(self, bar: int, phase: int) -> None:
        if (place := PHASES * bar + phase) > self._place:
            parts = self.state, self.budget, self.rules, self.moves, self.decisions, self.log
            advance = kernel().advance
            if self._place and hasattr(advance, "signatures"):  # not under NUMBA_DISABLE_JIT
                # Numba's check of the types takes longer than a bar. Once will do.
                advance = advance.get_overload(advance.signatures[0])
            advance(*parts, self._place, place)
            self._place = place

    def state_at(self, bar: int) -> State:
        """After the bar's move and fills, when a keeper may put the real holdings in."""
        self._reach(bar, LOOK)
        return self.state

    def look(self, row: int) -> tuple[Floats, float]:
        """The weights and the wealth that decision `row` finds."""
        self._reach(int(self.due[row]), CLOSE)
        return self.decisions.held[row], float(self.decisions.wealth[row])

    def decide(self, row: int, target: Floats | Hold) -> None:
        if target is HOLD:
            self.decisions.holds[row] = True
        else:
            self.decisions.targets[row] = target

    def finish(self) -> "Stepper":
        self._reach(len(self.log.wealth), MOVE)
        return self

    @property
    def closed(self) -> int:
        """The bars of the stretch that have closed: all of them in the end, short of ruin."""
        return int(self.state.totals.age) - self.first_age


class StepperView:
    """The account as one of a stepper's decisions finds it."""

    def __init__(
        self, stepper: Stepper, row: int, dates: pd.DatetimeIndex, before: pd.Series | None
    ) -> None:
        self._stepper, self._row, self._dates, self._before = stepper, row, dates, before

    def held(self) -> Floats:
        return self._stepper.look(self._row)[0]

    def wealth(self) -> pd.Series:
        now, bar = self._stepper.look(self._row)[1], self._stepper.due[self._row]
        since = pd.Series(np.append(self._stepper.log.wealth[:bar], now), self._dates[: bar + 1])
        return since if self._before is None else pd.concat([self._before, since])
