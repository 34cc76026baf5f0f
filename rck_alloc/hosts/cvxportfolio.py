"""Any allocator as a policy for cvxportfolio."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from cvxportfolio.policies import Policy

from rck_alloc.api.options import Allocator, Options
from rck_alloc.data.prices import warn
from rck_alloc.data.reader.kinds import compounded
from rck_alloc.data.time.dates import show
from rck_alloc.engine.eligibility import rows_needed
from rck_alloc.hosts._adviser import Adviser, hosted

# An unexplained change of value is a flow beyond this share, plus this cost on what was traded.
LEAST_FLOW, MOST_COST = 0.005, 0.05


class RckPolicy(Policy):
    """Decides at every period of the simulator or, with `rebalance=` or the guard, on its own
    schedule. While there is too little history, it holds what it has, and warns.

    Returns and wealth are taken relative to the simulator's cash account.

    Args:
        allocator, **options: As for `rck_alloc.backtest`.
    """

    def __init__(self, allocator: Allocator = "rck", **options: Unpack[Options]) -> None:
        self._strategy = hosted(allocator, options, "cvxportfolio")
        self._adviser: Adviser | None = None
        self._last: pd.Timestamp | None = None
        self._universe, self._coming, self._executing = pd.Index([]), pd.DatetimeIndex([]), False
        self._before: tuple[float, pd.Series] | None = None  # the last value and weights

    def __repr__(self) -> str:
        return f"RckPolicy({self._strategy.name!r})"

    def execute(self, *arguments: Any, **options: Any) -> Any:
        """As for any policy. Calls for one period after another go on as one account."""
        self._executing = True
        try:
            return super().execute(*arguments, **options)
        finally:
            self._executing = False

    def initialize_estimator(self, trading_calendar: pd.DatetimeIndex, **_: Any) -> None:
        # A backtest calls this as it starts, and again whenever its universe changes.
        coming, universe = trading_calendar.tz_localize(None), _.get("universe", self._universe)
        goes_on = coming[-1:].equals(self._coming[-1:]) and not universe.equals(self._universe)
        if not (goes_on or self._executing):
            self._adviser = None
        self._universe, self._coming = universe, coming

    def _flow(self, value: float, weights: pd.Series, returns: pd.Series) -> float:
        """The share of `value` that was paid in since the last period, or else 0."""
        if self._before is None or (returns <= -1).any():
            return 0.0
        (last_value, last_weights), earlier = self._before, weights / (1 + returns.fillna(0.0))
        surplus = earlier.sum() - last_value / value
        traded = earlier.sub(last_weights * last_value / value, fill_value=0.0).drop(
            weights.index[-1]
        )
        explained = -LEAST_FLOW - MOST_COST * traded.abs().sum() < surplus < LEAST_FLOW
        return 0.0 if explained else float(surplus / earlier.sum())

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
        opens = past_returns.index[-1] != self._last
        if self._adviser is None or opens:
            self._adviser, self._cash, self._before = Adviser(self._strategy), 1.0, None
        if flow := self._flow(current_portfolio_value, current_weights, past_returns.iloc[-1]):
            self._cash /= 1 - flow  # so that the value of one unit stays
            warn([f"On {show(t)}, {flow:+.1%} of the value is taken as a flow, not as a return."])
        self._before = current_portfolio_value, current_weights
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
        told = self._adviser.was_too_early
        weights = self._adviser.step(prices, held, wealth, calendar, dates[-1])
        if self._adviser.was_too_early and not told:
            warn([f"Too little history on {show(t)}: {self!r} does not invest until it has more."])
        elif opens and self._executing and not self._adviser.has_decided:
            warn([f"{show(t)} is no decision date, so {self!r} buys nothing yet. See rebalance=."])
        if weights is None:
            return current_weights
        risky = weights.reindex(held.index, fill_value=0.0).to_numpy()
        return pd.Series(np.append(risky, 1 - risky.sum()), current_weights.index)
