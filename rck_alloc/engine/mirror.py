"""The step for an account that someone else keeps: a broker, or another backtester."""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Hold
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.state import NO_ORDER, Moves, Rules, opening_state, scaled_to, widened
from rck_alloc.engine.stepper import Stepper, budget_after


class Advice(NamedTuple):
    weights: Floats | None  # to trade to, or None to leave the holdings alone
    cap: float  # the guard's
    floor: float


class Mirror:
    """The keeper moves the prices and reports each bar. Wealth is in units of cash, from 1."""

    def __init__(self, settings: Settings, past_wealth: Floats) -> None:
        self._settings = settings
        self._state = opening_state(0, settings.lag)
        self._state.totals.age = len(past_wealth)
        self._budget, self._is_new = budget_after(past_wealth, settings, 1), True

    def step(
        self, rules: Rules, held: Floats, wealth: float, target: Floats | Hold | None
    ) -> Advice:
        """`target` is the bar's decision, if it has one. New assets must come last."""
        count, age = len(held), int(self._state.totals.age)
        if count > len(self._state.holdings):
            self._state = widened(self._state, count)
        if age == len(self._budget.entries):
            self._budget = budget_after(self._budget.entries, self._settings, age)
        due = np.zeros(int(target is not None), np.int64)
        stepper = Stepper(self._state, self._budget, rules, _standstill(count), due)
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
        cash_growth=np.ones(1),
        cash_index=np.ones(1),
        borrow_fee=np.zeros(1),
        flows=np.zeros(1),
    )
