"""Falls below the wealth at entry: the drawdown that α^λ bounds."""

import math

import numpy as np

from rck_alloc._support.arrays import Floats, Ints

LEVELS = (0.9, 0.8, 0.7, 0.6, 0.5)


def levels_with(alpha: float) -> Floats:
    """The standard levels and the user's own, highest first."""
    return np.array(sorted({*LEVELS, alpha}, reverse=True))


def breach_counts(wealth: Floats, levels: Floats) -> Ints:
    """For each level α, the number of dates s with W[t] < α W[s] at some later t.

    >>> breach_counts(np.array([1.0, 1.2, 0.8, 0.9]), np.array([0.9, 0.7]))
    array([2, 1])
    """
    lowest_later = np.minimum.accumulate(wealth[:0:-1])[::-1]
    return np.array([np.count_nonzero(lowest_later < level * wealth[:-1]) for level in levels])


def breach_shares(wealth: Floats, levels: Floats) -> Floats:
    """`breach_counts` as shares of the entry dates. Nobody can enter at or after ruin."""
    solvent = wealth[: np.count_nonzero(wealth) + 1]
    return breach_counts(solvent, levels) / (len(solvent) - 1)


def bound_ratios(shares: Floats, levels: Floats, lam: float) -> Floats:
    """Each share divided by its α^λ, which a huge λ can round to 0."""
    return shares / np.maximum(levels**lam, 1e-300)


def realised_lambda(wealth: Floats) -> float:
    """The largest λ whose constraint the path's own returns meet: the root of mean(x^-λ) = 1.

    It is 0 for a path that did not grow, and infinite for one that never fell.
    """
    from scipy.optimize import brentq

    if wealth[-1] <= 0:
        return 0.0
    gains = np.diff(np.log(wealth))
    # Cash divided by its own growth is 1 only up to rounding.
    if not len(gains) or gains.min() > -1e-13:
        return math.inf
    if gains.mean() <= 0:
        return 0.0

    def strain(lam: float) -> float:
        return float(np.expm1(-lam * gains).mean() / lam if lam else -gains.mean())

    # There, the worst return alone brings the mean above 1.
    beyond = math.log(2 * len(gains)) / -gains.min()
    return float(brentq(strain, 0.0, beyond, xtol=1e-14))
