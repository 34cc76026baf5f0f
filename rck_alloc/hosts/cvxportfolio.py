"""Any allocator as a policy for cvxportfolio."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from cvxportfolio.policies import Policy

from rck_alloc.api.options import Allocator, Options
from rck_alloc.data.reader.kinds import compounded
from rck_alloc.engine.windows import rows_needed
from rck_alloc.hosts._adviser import Adviser, hosted


class RckPolicy(Policy):
    """Decides at every period of the simulator or, with `rebalance=` or the guard, on its own
    schedule. It holds what it has while there is too little history.

    Returns and wealth are taken relative to the simulator's cash account.

    Args:
        allocator, **options: As for `rck_alloc.backtest`.
    """

    def __init__(self, allocator: Allocator = "rck", **options: Unpack[Options]) -> None:
        self._strategy = hosted(allocator, options, "cvxportfolio")
        self._adviser: Adviser | None = None
        self._last: pd.Timestamp | None = None

    def __repr__(self) -> str:
        return f"RckPolicy({self._strategy.name!r})"

    def initialize_estimator(self, trading_calendar: pd.DatetimeIndex, **_: Any) -> None:
        # This is also called when the universe changes, so it must not end the run's state.
        self._coming = trading_calendar.tz_localize(None)

    def values_in_time(
        self,
        t: pd.Timestamp,
        current_weights: pd.Series,
        current_portfolio_value: float,
        past_returns: pd.DataFrame,
        **_: Any,
    ) -> pd.Series:
        if past_returns.empty:
            return current_weights
        if self._adviser is None or past_returns.index[-1] != self._last:
            self._adviser, self._cash = Adviser(self._strategy), 1.0
        self._last, self._cash = t, self._cash * (1 + past_returns.iloc[-1, -1])
        recent = past_returns.iloc[rows_needed(self._strategy.settings, past_returns.index)]
        # A row of returns is dated at the start of its period, and cash is the last column.
        dates = recent.index.insert(len(recent), t).tz_localize(None)

        def prices() -> pd.DataFrame:
            gross = 1 + recent.to_numpy()
            relative = compounded(gross[:, :-1] / gross[:, -1:] - 1)
            return pd.DataFrame(relative, dates, recent.columns[:-1])

        held, wealth = current_weights.iloc[:-1], current_portfolio_value / self._cash
        calendar = dates.append(self._coming[self._coming > dates[-1]][:1])
        weights = self._adviser.step(prices, held, wealth, calendar, dates[-1])
        if weights is None:
            return current_weights
        risky = weights.reindex(held.index, fill_value=0.0).to_numpy()
        return pd.Series(np.append(risky, 1 - risky.sum()), current_weights.index)
