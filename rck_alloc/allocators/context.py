"""What an allocator is given, and how its answer is read."""

from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import Any, Final, Protocol

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.scenarios import Scenarios
from rck_alloc.solvers.slots import Costs


class Hold(Enum):
    """The type of `HOLD`, for annotating an allocator that may return it.

    `HOLD` places no order, and the guard goes on with the last target. Returning `context.held` is
    not the same: prices move before that order fills, so it trades back to the old weights.

    Attributes:
        HOLD: The only member. Use it as `rck_alloc.HOLD`.

    Examples:
        >>> import rck_alloc as ra
        >>> def buy_once(context: ra.Context) -> dict[str, float] | ra.Hold:
        ...     return ra.HOLD if context.held.any() else {"KO": 0.5}
        >>> result = ra.backtest(ra.sample_prices().loc["2021":, ["KO"]], buy_once)
        >>> int((result.traded["KO"] != 0).sum())  # the number of trades
        1
    """

    HOLD = "HOLD"


HOLD: Final = Hold.HOLD
"""What an allocator returns to place no order at this decision. See `Hold`."""


class Past(Protocol):
    """One decision's view of the data. Each call returns a fresh copy that ends at its date."""

    assets: pd.Index
    lam: float

    def date(self) -> pd.Timestamp: ...
    def prices(self) -> pd.DataFrame: ...
    def scenarios(self) -> Scenarios: ...
    def held(self) -> Floats: ...
    def wealth(self) -> pd.Series: ...
    def cost(self) -> float | Floats: ...
    def solver_costs(self) -> Costs | None: ...
    def limits(self) -> Limits: ...
    def seed(self) -> tuple[int, ...]: ...


class Context:
    """All that an allocator may know at one decision.

    The engine makes one for each decision and passes it to the allocator; you never construct it.
    Nothing in it is later than `date`. Each part is built when it is first read, so one that you
    do not read costs nothing. Prices and scenarios are copies, which you may change.

    Attributes:
        date: The date of the decision.
        assets: The assets that can be held now.
        prices: The closes of the window, dates by assets.
        scenarios: The estimator's possible gross returns, with their probabilities.
        held: The weights held before this decision.
        wealth: A Series of one unit's value by date, from 1 at the start up to now.
        cost: The cost of trading, for a solver's `cost`.
        lam: The risk aversion λ.
        limits: The position limits, for a solver's `limits`.
        rng: Random numbers that repeat from run to run.

    Examples:
        >>> import rck_alloc as ra
        >>> def calmest(context: ra.Context) -> dict[str, float]:
        ...     volatility = context.prices.pct_change().std()
        ...     return {volatility.idxmin(): 0.5}  # the rest is cash
        >>> prices = ra.sample_prices().loc["2021":, ["AAPL", "KO", "XOM"]]
        >>> ra.backtest(prices, calmest).targets.iloc[-1].to_dict()
        {'AAPL': 0.0, 'KO': 0.5, 'XOM': 0.0}
    """

    def __init__(self, past: Past) -> None:
        self._past = past

    @property
    def date(self) -> pd.Timestamp:
        """The date of the decision. Its close is the latest price known."""
        return self._past.date()

    @property
    def assets(self) -> pd.Index:
        """The assets that can be held: those in the universe that have enough history.

        Every other part lists the assets in this order.
        """
        return self._past.assets

    @cached_property
    def prices(self) -> pd.DataFrame:
        """The window's closes, dates by assets, ending at `date`. Gaps carry the last price."""
        return self._past.prices()

    @cached_property
    def scenarios(self) -> Scenarios:
        """The estimator's scenarios, ready for `solve_rck` and the like.

        Their `returns` are scenarios by assets, gross (1.01 is a gain of 1%) and relative to cash.
        Each covers `horizon` bars.
        """
        return self._past.scenarios()

    @cached_property
    def held(self) -> pd.Series:
        """The share of wealth in each asset before this decision trades. The rest is cash."""
        return pd.Series(self._past.held(), index=self.assets, name="held")

    @cached_property
    def wealth(self) -> pd.Series:
        """The value of one unit of the account by date, from 1 at its start up to now.

        Deposits and withdrawals do not count as gains or losses.
        """
        return self._past.wealth().rename("wealth")

    @property
    def cost(self) -> "float | pd.Series":
        """The cost of trading as a share of the amount traded, for a solver's `cost`.

        It is spread over the run's `holding_period` and stated for one scenario's period, and is 0
        without that setting. It is one number, or a Series if costs differ by asset. It has the
        commission and the impact of an order of typical size, and half of the tax on a sale.
        """
        cost = self._past.cost()
        return cost if isinstance(cost, float) else pd.Series(cost, self.assets)

    @property
    def lam(self) -> float:
        """The run's risk aversion, log β / log α."""
        return self._past.lam

    @property
    def limits(self) -> Limits:
        """The run's limits, with the borrowing spread restated for one scenario's period."""
        return self._past.limits()

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers fixed by the run's `seed` and the date, so that a run repeats."""
        return np.random.default_rng((*self._past.seed(), 1))


def solver_costs(context: Context) -> Costs | None:
    """Return the holdings and all that it costs to leave them, or None if nothing does."""
    return context._past.solver_costs()


def as_weights(answer: Any, assets: pd.Index) -> Floats:
    """Return an allocator's dict, Series, array or Bet as one weight for each of `assets`.

    Raises InputError with a clause that the engine puts after the allocator's name and the date.
    """
    if isinstance(answer, Bet):
        labelled = answer.assets is not None and not answer.assets.equals(assets)
        answer = answer.weights if labelled else answer.values
    if answer is None:
        raise InputError("it returned None. Return weights, {} for all cash, or HOLD")
    try:
        if isinstance(answer, Mapping | pd.Series):
            names = list(answer.keys())
            values = np.array([value for _, value in answer.items()], dtype=np.float64)
            weights = np.zeros(len(assets))
            weights[_places(names, assets)] = values
        else:
            weights = np.asarray(answer, dtype=np.float64)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"its weights are not numbers ({error})") from None
    if weights.shape != (len(assets),):
        raise InputError(
            f"it returned shape {weights.shape} for {len(assets)} assets. "
            "Give one weight for each of context.assets, and leave cash out"
        )
    return weights


def _places(names: list[Any], assets: pd.Index) -> list[int]:
    """Return the position of each name in `assets`. Raises InputError for a wrong name."""
    if len(set(names)) < len(names):
        raise InputError("it named an asset twice. Give each asset one weight")
    for name in names:
        if name not in assets:
            raise InputError(
                f"it named {name!r}, which is unknown or has too little history. "
                "Choose from context.assets, and leave cash out"
            )
    return [assets.get_loc(name) for name in names]
