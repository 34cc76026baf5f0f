"""Scenarios that follow the current volatility."""

import numpy as np

from rck_alloc._support.checks import number
from rck_alloc.estimators.shrunk import blended, kernels
from rck_alloc.estimators.window import Window
from rck_alloc.solvers.scenarios import Scenarios


def adaptive(
    window: Window,
    half_life: float = 0.15,
    prior_years: float = 20.0,
    prior_sharpe: float = 0.3,
    recent_weight: float = 0.1,
) -> Scenarios:
    """Blended scenarios, with each asset's deviations moved halfway to its current volatility.

    That is a moving average of squares with a half-life of `half_life` years, or six bars if that
    is more. Halfway, in logs, since volatility reverts while a position is held.
    """
    bars = max(number("half_life", half_life, 0, strict=True) * window.bars_per_year, 6)
    scenarios = blended(window, prior_years, prior_sharpe, recent_weight)
    bar_returns = np.ascontiguousarray(window.bar_returns.T, dtype=np.float64)
    # The latest bar has a weight of 1, which halves with each half-life back.
    weights = np.exp2(np.arange(1.0 - bar_returns.shape[1], 1.0) / bars)
    kernels().follow_volatility(bar_returns, weights, scenarios.returns.T)
    return scenarios
