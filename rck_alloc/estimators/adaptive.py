"""Scenarios that follow the current volatility."""

import numpy as np

from rck_alloc._support.checks import number
from rck_alloc.estimators.shrunk import blended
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
    squares = (window.bar_returns - window.bar_returns.mean(axis=0)) ** 2
    weights = 0.5 ** (np.arange(len(squares))[::-1] / bars)
    # A spell of unchanged prices must not make an asset look riskless.
    ratios = (weights @ squares / weights.sum() / (squares.mean(axis=0) + 1e-300)).clip(0.04)
    returns = blended(window, prior_years, prior_sharpe, recent_weight).returns
    mean = returns.mean(axis=0)
    return Scenarios(np.maximum(mean + (returns - mean) * ratios**0.25, 0.0))
