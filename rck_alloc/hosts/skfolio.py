"""Any allocator as an optimiser for skfolio."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from skfolio.optimization import BaseOptimization
from sklearn.utils.validation import validate_data

from rck_alloc._support.arrays import Numbers, Table
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import whole
from rck_alloc._support.notices import warn
from rck_alloc.allocators.context import HOLD
from rck_alloc.api.options import NameOrCallable
from rck_alloc.data.reader.kinds import prices_from_returns
from rck_alloc.engine.settings import DECLARED
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.registry import ALLOCATOR, BUILT_IN, registry
from rck_alloc.hosts._adviser import Adviser, hosted
from rck_alloc.solvers.limits import Limits


class RckOptimization(BaseOptimization):
    """A skfolio optimiser that fits the weights of any allocator.

    The weights may sum to less than 1: the rest is cash. A setting left at None keeps the
    allocator's default. As in scikit-learn, the arguments are checked by `fit`.

    Args:
        allocator: A registered name, a function or a class.
        alpha: The share of starting wealth to stay above: 0.7 is a fall of 30%.
        beta: The chance allowed of ever falling below `alpha`: 0.1 is 10%.
        lam: The risk aversion λ, in place of log β / log α.
        estimator: What turns the returns into scenarios: a registered name, a function or a class.
        window: How many of the latest returns to use. By default all that `fit` is given.
        horizon: The number of bars that one scenario covers.
        guard: Only False or None. The guard needs the wealth path, which `fit` never sees, so an
            allocator that has it by default needs False.
        limits: The position limits.
        parameters: Those of the allocator and the estimator, such as `{"fraction": 0.3}`.
        portfolio_params: Passed to the portfolio that `predict` returns, as in skfolio.
        previous_weights: The weights held before, which the allocator sees as `context.held`.
        fallback: What answers if `fit` fails, as in skfolio.
        raise_on_failure: Whether a failed `fit` raises an error, as in skfolio.

    Attributes:
        weights_: After `fit`, the share of wealth in each asset, in the order of the columns.

    Examples:
        >>> import rck_alloc as ra
        >>> from rck_alloc.hosts.skfolio import RckOptimization
        >>> returns = ra.sample_prices().loc["2018":, ["AAPL", "KO", "XOM"]].pct_change().dropna()
        >>> RckOptimization("rck", alpha=0.8).fit(returns).weights_.round(2).tolist()
        [0.37, 0.15, 0.06]
    """

    def __init__(
        self,
        allocator: NameOrCallable = "rck",
        alpha: float | None = None,
        beta: float | None = None,
        lam: float | None = None,
        estimator: NameOrCallable | None = None,
        window: int | None = None,
        horizon: int | None = None,
        guard: bool | None = None,
        limits: Limits | None = None,
        parameters: Mapping[str, object] | None = None,
        portfolio_params: dict[str, object] | None = None,
        previous_weights: ByAsset | Numbers | None = None,
        fallback: BaseOptimization | Sequence[BaseOptimization | str] | str | None = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(portfolio_params, fallback, previous_weights, raise_on_failure)
        self.allocator = allocator
        self.alpha = alpha
        self.beta = beta
        self.lam = lam
        self.estimator = estimator
        self.window = window
        self.horizon = horizon
        self.guard = guard
        self.limits = limits
        self.parameters = parameters

    @property
    def needs_previous_weights(self) -> bool:
        """Whether skfolio must run the folds in order, and pass each the weights of the last.

        It must for an allocator that is not built in, since that may read `context.held`.
        """
        own = registry().resolve(ALLOCATOR, self.allocator).origin != BUILT_IN
        return own or super().needs_previous_weights

    def _strategy(self, length: int) -> Strategy:
        options = {
            name: value
            for name, value in self.get_params(deep=False).items()
            if value is not None and (name in DECLARED or name == "parameters")
        }
        options |= {"window": length, "min_window": length}
        strategy = hosted(self.allocator, options, "skfolio")
        if strategy.settings.guard:
            raise InputError(
                "The guard needs the wealth path, which a skfolio optimiser never sees. Pass "
                "guard=False to do without it, or backtest in rck_alloc, bt or cvxportfolio."
            )
        return strategy

    def fit(self, X: Table, y: object = None) -> "RckOptimization":
        """Ask the allocator for its weights after the last row of `X`, and set `weights_`.

        Args:
            X: Net returns (0.01 is 1%), dates by assets. Undated rows count as business days.
            y: Not used.

        Returns:
            This optimiser.

        Raises:
            InputError: A setting is wrong, the guard is on, or `X` repeats a date or does not look
                like net returns.
            AllocatorError: The allocator failed, or its weights cannot be traded.
        """
        returns = _dated(X, validate_data(self, X))
        length = len(returns)
        if self.window not in (None, "expanding"):
            length = min(whole("window", self.window, 1), length)
        try:
            strategy = self._strategy(length)
        except InputError as error:
            if self.fallback is not None:  # It would take over at every fit, in silence.
                warn([f"Only the fallback can answer: {error}"])
            raise
        prices = prices_from_returns("X", returns, in_memory=True)
        held = self._held(returns.columns)
        targets = Adviser(strategy).targets(prices, held)
        if targets is None:
            raise InputError("Every asset in X ends in a total loss, so there is nothing to hold.")
        weights = held if targets is HOLD else targets
        self.weights_ = np.array(weights[returns.columns], dtype=float)
        return self

    def _held(self, assets: pd.Index) -> pd.Series:
        weights: Any = 0.0 if self.previous_weights is None else self.previous_weights
        is_by_position = np.ndim(weights) == 1 and not isinstance(weights, pd.Series)
        if is_by_position and len(weights) != len(assets):
            raise InputError(f"previous_weights needs one weight for each of {len(assets)} assets.")
        return pd.Series(weights, assets).fillna(0.0)


def _dated(table: Table, values: np.ndarray) -> pd.DataFrame:
    """Return the checked values with the table's labels, oldest first."""
    dates = getattr(table, "index", None)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.end_time.floor("s")
    if not isinstance(dates, pd.DatetimeIndex):
        dates = pd.bdate_range("2000-01-04", periods=len(values))
    if not dates.is_unique:
        raise InputError("X repeats a date. For resampled rows, pass X.reset_index(drop=True).")
    assets = pd.Index(getattr(table, "columns", range(values.shape[1])))
    return pd.DataFrame(values, dates, assets).sort_index()
