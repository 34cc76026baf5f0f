"""The guard around bets. A stake can be lost whole and no more, and nothing lags.

So the allowance of falls and the floors are those of any run, and the cap is the cushion itself.
Importing this module loads Numba.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from rck_alloc._support.arrays import new_struct
from rck_alloc.engine.guard.budget import empty_budget
from rck_alloc.engine.guard.floors import fixed_floor
from rck_alloc.engine.guard.heaps import book_entries, share_used
from rck_alloc.engine.guard.room import no_room, size_of_rebalance
from rck_alloc.engine.kernel.state import Totals
from rck_alloc.engine.settings import Settings

LOCKED_BELOW = 0.005  # With a smaller cushion above a hard floor, the bankroll counts as locked.
_ROUNDING = 1e-9  # of wealth, which is never staked


def _in_python(function: Any) -> Callable[..., Any]:
    """Return a rule of the compiled step as a function that Python can call."""
    return getattr(function, "py_func", function)


class StakeGuard:
    """Follows one bankroll's wealth, and says how much of it may be at stake.

    Attributes:
        floor: Wealth must stay above this, whatever the open bets do.
        is_locked: A hard floor leaves next to nothing to stake.
        budget_used: The share of the allowance of falls that is used.
    """

    def __init__(self, settings: Settings, bars: int, may_stay_open: bool) -> None:
        self._budget = empty_budget(settings.alpha, settings.lam, bars)
        self._totals = new_struct(Totals)
        self._rules = SimpleNamespace(
            max_loss=settings.max_loss or 1.0,
            max_drawdown=settings.max_drawdown or 1.0,
            stress_bars=0,
        )
        # An open bet cannot be sold, and no allowance has paid for the dates that it spans.
        self._least_share = float(self._budget.levels.max()) if may_stay_open else 0.0
        if may_stay_open:
            self._least_share = max(self._least_share, 1 - self._rules.max_drawdown)
        self._wealth = 1.0
        self.floor = 0.0
        self.is_locked = False
        self.budget_used = 0.0

    def book(self, wealth: float) -> None:
        """Take in the wealth at the end of the next bar."""
        budget = self._budget
        bar = int(self._totals.age)
        hard_floor = _in_python(fixed_floor)(self._totals, budget.entries, self._rules, 0, wealth)
        budget.entries[bar] = wealth
        book_entries(budget, bar, bar + 1, 0, 0)
        self._totals.age += 1
        self._wealth = wealth
        self.floor = float(max(budget.floors.highest, hard_floor, self._least_share * wealth))
        self.is_locked = bool(hard_floor > (1 - LOCKED_BELOW) * wealth)
        self.budget_used = float(_in_python(share_used)(budget, bar))

    def allowed(self, wanted: float, at_stake: float, stress: float) -> float:
        """Return how much of the `wanted` sum may be staked, beside what is `at_stake` already.

        Each unit that is staked can lose `stress`.
        """
        cushion = (1 - _ROUNDING) * self._wealth - self.floor
        cap = max(cushion / stress - at_stake, 0.0)
        room = _in_python(no_room)()._replace(cap=cap, most=cap, most_levered=math.inf)
        return float(_in_python(size_of_rebalance)(room, wanted))
