"""The step for an account that someone else keeps: a broker, or another backtester."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import only_for
from rck_alloc.allocators.context import Hold
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import YEAR
from rck_alloc.engine.driver import Stepper, budget_after, oldest_peaks, rules_of
from rck_alloc.engine.kernel.state import (
    NO_ORDER,
    REFIT_BARS,
    Moves,
    opening_state,
    scaled_to,
    widened,
)
from rck_alloc.engine.settings import Settings


class Advice(NamedTuple):
    weights: Floats | None  # to trade to, or None to leave the holdings alone
    cap: float  # the guard's
    floor: float


class ExternalAccount:
    """The keeper moves the prices and reports each bar. Wealth is in units of cash, from 1."""

    def __init__(self, settings: Settings, dates: pd.DatetimeIndex, past: pd.Series) -> None:
        """`dates` are the bars up to now, and `past` is the wealth before now."""
        self._settings, self._spacing = settings, dates
        self._years = [date.value / YEAR.value for date in past.index]
        self._state, self._is_new = opening_state(0, settings.lag), True
        self._state.totals.age, self._state.totals.peak_at = len(past), -1
        self._rules = rules_of(settings.replace(cost_bps=0), pd.Index([]), dates)
        self._budget = budget_after(past.to_numpy(), settings, self._rules.advance, 1)

    def step(
        self,
        date: pd.Timestamp,
        held: pd.Series,
        wealth: float,
        target: Floats | Hold | None,
        market: Callable[[], Market],
    ) -> Advice:
        """`target` is the bar's decision, if it has one. New assets must come last in `held`.

        `market()` gives their prices up to now, and is called only to fit the stress.
        """
        settings, count, age = self._settings, len(held), int(self._state.totals.age)
        if count > len(self._state.holdings):
            own = settings.replace(cost_bps=only_for(settings.cost_bps, held.index))
            self._state, self._rules = (
                widened(self._state, count),
                rules_of(own, held.index, self._spacing),
            )
        if age == len(self._budget.entries):
            self._budget = budget_after(self._budget.entries, settings, self._rules.advance, age)
        self._years.append(date.value / YEAR.value)
        moves = _standstill(count)
        if settings.peak_years:
            moves.oldest_peak[0] = oldest_peaks(np.array(self._years), settings)[-1]
        if self._rules.stress_bars and (target is not None or age % REFIT_BARS == 0):
            known = market()
            moves = moves._replace(
                history=known.growth, first=len(known.dates) - 1, ages=known.age[-1:]
            )
        stepper = Stepper(
            self._state,
            self._budget,
            self._rules,
            moves,
            np.zeros(int(target is not None), np.int64),
        )
        state = stepper.state_at(0)
        state.holdings[:], state.totals.cash = held * wealth, (1 - held.sum()) * wealth
        if self._is_new:  # the last target is not known, so the holdings stand in for it
            state.target[:], self._is_new = held, False
        if target is not None:
            stepper.decide(0, target)
        log = stepper.finish().log
        weights = None if log.ordered[0] == NO_ORDER else scaled_to(state.target, log.ordered[0])
        return Advice(weights, float(log.cap[0]), float(log.floor[0]))


def _standstill(assets: int) -> Moves:
    return Moves(
        growth=np.ones((1, assets)),
        tradable=np.ones((1, assets), bool),
        retired=np.zeros((1, assets), bool),
        members=np.empty((1, 0), bool),
        history=np.ones((1, assets)),
        first=0,
        ages=np.zeros((1, assets), np.int64),
        oldest_peak=np.zeros(1, np.int64),
        cash_growth=np.ones(1),
        cash_index=np.ones(1),
        borrow_fee=np.zeros(1),
        flows=np.zeros(1),
    )
