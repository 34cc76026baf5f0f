"""Means pulled to a prior, since a window's best assets look better than they are."""

import math
from functools import cache
from types import ModuleType

import numpy as np

from rck_alloc._support.checks import number
from rck_alloc.estimators.window import Window
from rck_alloc.solvers.scenarios import Scenarios


def shrunk(window: Window, prior_years: float = 20.0, prior_sharpe: float = 0.3) -> Scenarios:
    """The window's returns, with each asset's mean pulled toward what its market risk earns.

    The prior mean is the asset's beta to the equal-weight portfolio, times that portfolio's
    volatility, times `prior_sharpe` a year. It counts as much as `prior_years` of data.
    """
    return blended(window, prior_years, prior_sharpe, recent_weight=0.0)


def blended(
    window: Window, prior_years: float = 20.0, prior_sharpe: float = 0.3, recent_weight: float = 0.1
) -> Scenarios:
    """Shrunk means, blended with the mean of the latest year, since returns tend to persist.

    A window shorter than a year gets that much less of `recent_weight`.
    """
    # The share of each mean that comes from the window. The rest comes from the prior.
    trust = window.years / (window.years + number("prior_years", prior_years, 0))
    sharpe = number("prior_sharpe", prior_sharpe) * math.sqrt(window.horizon / window.bars_per_year)
    weight = number("recent_weight", recent_weight, 0, 1) * min(window.years, 1.0)
    returns = np.ascontiguousarray(window.returns.T, dtype=np.float64)
    bars_in_last_year = min(max(round(window.bars_per_year), 1), returns.shape[1])
    moved = np.empty((len(returns) + 1, returns.shape[1]))  # The last row is working space.
    kernels().move_means(returns, trust, sharpe, weight, bars_in_last_year, moved)
    return Scenarios(moved[:-1].T)


@cache
def kernels() -> ModuleType:
    """Return the estimators' compiled passes, which are loaded at first use."""
    from rck_alloc.estimators import blend

    return blend
