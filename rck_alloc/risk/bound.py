"""Falls below the wealth on a start date: the drawdown whose chance α^λ limits.

A start date is any date on which one could have put money in. It has a breach at the level α if
wealth is later below α times what it was on that date.
"""

import math

import numpy as np

from rck_alloc._support.arrays import Floats, Ints

LEVELS = (0.9, 0.8, 0.7, 0.6, 0.5)


def levels_with(alpha: float) -> Floats:
    """Return the standard levels and the user's own, highest first."""
    return np.array(sorted({*LEVELS, alpha}, reverse=True))


def breach_counts(wealth: Floats, levels: Floats) -> Ints:
    """Return, for each level α, the number of start dates s with W[t] < α W[s] at some later t.

    >>> breach_counts(np.array([1.0, 1.2, 0.8, 0.9]), np.array([0.9, 0.7]))
    array([2, 1])
    """
    lowest_later = np.minimum.accumulate(wealth[:0:-1])[::-1]
    return np.array([np.count_nonzero(lowest_later < level * wealth[:-1]) for level in levels])


def breach_shares(wealth: Floats, levels: Floats) -> Floats:
    """Return `breach_counts` as shares of the start dates. Nobody can start at or after ruin."""
    until_ruin = wealth[: np.count_nonzero(wealth) + 1]
    return breach_counts(until_ruin, levels) / (len(until_ruin) - 1)


def bound_ratios(shares: Floats, levels: Floats, lam: float) -> Floats:
    """Return the limit used at each level: the share that fell, divided by the α^λ allowed."""
    allowed = np.maximum(levels**lam, 1e-300)  # a huge λ can round α^λ to 0
    return shares / allowed


def realised_lambda(wealth: Floats) -> float:
    """Return the largest λ whose constraint the path's own returns meet.

    That is the positive root of mean(x^-λ) = 1. It is 0 for a path that did not grow, and infinite
    for one that never fell.
    """
    from scipy.optimize import brentq

    if wealth[-1] <= 0:
        return 0.0
    log_returns = np.diff(np.log(wealth))
    # Cash divided by its own growth is 1 only up to rounding.
    if not len(log_returns) or log_returns.min() > -1e-13:
        return math.inf
    if log_returns.mean() <= 0:
        return 0.0

    def strain(lam: float) -> float:
        """Return (mean(x^-λ) - 1) / λ. The division removes the root at 0."""
        if not lam:
            return float(-log_returns.mean())
        return float(np.expm1(-lam * log_returns).mean() / lam)

    # At this λ, the worst return alone brings the mean above 1.
    too_high = math.log(2 * len(log_returns)) / -log_returns.min()
    return float(brentq(strain, 0.0, too_high, xtol=1e-14))
