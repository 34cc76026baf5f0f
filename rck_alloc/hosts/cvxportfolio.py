"""Any allocator as a policy for cvxportfolio."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from cvxportfolio.policies import Policy

from rck_alloc._support.notices import warn
from rck_alloc.api.options import Allocator, Options
from rck_alloc.data.reader.kinds import compounded
from rck_alloc.data.time.dates import show
from rck_alloc.engine.eligibility import rows_needed
from rck_alloc.hosts._adviser import Adviser, hosted

# An unexplained change of value is a flow beyond this share, plus this cost on what was traded.
LEAST_FLOW = 0.005
MOST_COST = 0.05


class RckPolicy(Policy):
    """A cvxportfolio policy that trades to the weights of any allocator.

    It decides at every period of the simulator or, with `rebalance=` or the guard, on its own
    schedule. While there is too little history, it holds what it has, and warns. Returns and
    wealth are taken relative to the simulator's cash account.

    Args:
        allocator: A registered name, a function, a class or a table of weights.
        **options: Settings and parameters, as for `rck_alloc.backtest`. The simulator fills the
            orders and charges the costs, so `cost_bps` is only for the guard or `holding_period`.

    Raises:
        InputError: An option is wrong, or is cvxportfolio's to decide, such as `lag`, `cash_rate`
            or `start`.

    Examples:
        >>> import cvxportfolio as cvx
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> from rck_alloc.hosts.cvxportfolio import RckPolicy
        >>> prices = ra.sample_prices().loc["2022-06":, ["KO", "XOM"]]
        >>> returns = prices.pct_change().shift(-1).dropna()  # dated at each period's start
        >>> data = cvx.UserProvidedMarketData(
        ...     returns.assign(cash=0.0), cash_key="cash", min_history=pd.Timedelta(0)
        ... )
        >>> simulator = cvx.MarketSimulator(market_data=data)
        >>> result = simulator.backtest(RckPolicy("rck", window=60), start_time="2022-12-19")
        >>> result.w.iloc[-1].round(2).to_dict()
        {'KO': 0.0, 'XOM': 1.0, 'cash': 0.0}
    """

    def __init__(self, allocator: Allocator = "rck", **options: Unpack[Options]) -> None:
        self._strategy = hosted(allocator, options, "cvxportfolio")
        self._adviser: Adviser | None = None
        self._last_date: pd.Timestamp | None = None
        self._last_value = 0.0
        self._last_weights: pd.Series | None = None
        self._unit = 1.0  # what the value is divided by, to leave out interest and flows
        self._universe = pd.Index([])
        self._coming_dates = pd.DatetimeIndex([])
        self._is_executing = False

    def __repr__(self) -> str:
        return f"RckPolicy({self._strategy.name!r})"

    def execute(self, *arguments: object, **options: object) -> object:
        """Return the trades for one period, as any cvxportfolio policy does.

        Calls for one period after another go on as one account. Any other call starts a new one.

        Args:
            *arguments: Those of cvxportfolio's `Policy.execute`: the holdings, the market data and
                the time.
            **options: The same, by name.

        Returns:
            What `Policy.execute` returns: the trades in money, the time, and the trades in shares.
        """
        self._is_executing = True
        try:
            return super().execute(*arguments, **options)
        finally:
            self._is_executing = False

    def initialize_estimator(self, trading_calendar: pd.DatetimeIndex, **_: Any) -> None:
        """Start a new account, unless the same one goes on. cvxportfolio calls this.

        Args:
            trading_calendar: The periods still to come.
            **_: cvxportfolio's other arguments, of which only `universe` is read.
        """
        # A backtest calls this as it starts, and again whenever its universe changes.
        coming_dates = trading_calendar.tz_localize(None)
        universe = _.get("universe", self._universe)
        has_same_end = coming_dates[-1:].equals(self._coming_dates[-1:])
        is_same_backtest = has_same_end and not universe.equals(self._universe)
        if not (is_same_backtest or self._is_executing):
            self._adviser = None
        self._universe = universe
        self._coming_dates = coming_dates

    def values_in_time(
        self,
        t: pd.Timestamp,
        current_weights: pd.Series,
        current_portfolio_value: float,
        past_returns: pd.DataFrame,
        **_: object,
    ) -> pd.Series:
        """Return the weights to trade to in this period. cvxportfolio calls this.

        Args:
            t: The start of the period.
            current_weights: The shares of wealth held now, with cash last.
            current_portfolio_value: The account's value, in money.
            past_returns: The net returns of earlier periods, dates by assets, with cash last.
            **_: cvxportfolio's other arguments, which are not read.

        Returns:
            Shares of wealth, with cash last. They are `current_weights` if no trade is due.

        Raises:
            AllocatorError: The allocator failed, or its weights cannot be traded.
        """
        if past_returns.empty:
            return current_weights
        is_new_account = past_returns.index[-1] != self._last_date
        if self._adviser is None or is_new_account:
            self._adviser = Adviser(self._strategy)
            self._unit = 1.0
            self._last_weights = None
        adviser = self._adviser
        self._note_period(t, current_portfolio_value, current_weights, past_returns.iloc[-1])

        # A row of returns is dated at the start of its period, and cash is the last column.
        recent = past_returns.iloc[rows_needed(self._strategy.settings, past_returns.index)]
        dates = recent.index.insert(len(recent), t).tz_localize(None)
        next_date = self._coming_dates[self._coming_dates > dates[-1]][:1]
        held = current_weights.iloc[:-1]
        was_too_early = adviser.was_too_early
        weights = adviser.step(
            lambda: _prices_over_cash(recent, dates),
            held,
            current_portfolio_value / self._unit,
            dates.append(next_date),
            dates[-1],
        )
        if adviser.was_too_early and not was_too_early:
            warn([f"Too little history on {show(t)}: {self!r} does not invest until it has more."])
        elif is_new_account and self._is_executing and not adviser.has_decided:
            notice = (
                f"{show(t)} is no decision date, so {self!r} buys nothing yet. It waits for the "
                "next date of its schedule, which rebalance= or a table of weights sets."
            )
            warn([notice])
        if weights is None:
            return current_weights
        risky = weights.reindex(held.index, fill_value=0.0).to_numpy()
        return pd.Series(np.append(risky, 1 - risky.sum()), current_weights.index)

    def _note_period(
        self, date: pd.Timestamp, value: float, weights: pd.Series, returns: pd.Series
    ) -> None:
        """Keep the last period's interest, and any flow in it, from counting as a gain."""
        if flow := self._flow(value, weights, returns):
            self._unit /= 1 - flow
            notice = (
                f"On {show(date)}, {flow:+.1%} of the value is taken as a flow, not as a return: "
                "the returns do not explain it, so it counts as a deposit or withdrawal."
            )
            warn([notice])
        self._unit *= 1 + returns.iloc[-1]
        self._last_date = date
        self._last_value = value
        self._last_weights = weights

    def _flow(self, value: float, weights: pd.Series, returns: pd.Series) -> float:
        """Return the share of `value` that was paid in since the last period, or else 0."""
        if self._last_weights is None or (returns <= -1).any():
            return 0.0
        # The last period's holdings before and after its trades, as shares of today's value.
        before = self._last_weights * self._last_value / value
        after = weights / (1 + returns.fillna(0.0))
        surplus = after.sum() - self._last_value / value
        traded = after.sub(before, fill_value=0.0).drop(weights.index[-1]).abs().sum()
        is_explained = -LEAST_FLOW - MOST_COST * traded < surplus < LEAST_FLOW
        return 0.0 if is_explained else float(surplus / after.sum())


def _prices_over_cash(returns: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.DataFrame:
    gross = 1 + returns.to_numpy()
    return pd.DataFrame(compounded(gross[:, :-1] / gross[:, -1:] - 1), dates, returns.columns[:-1])
