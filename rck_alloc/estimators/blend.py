"""The shrunk and adaptive estimators' passes over a window, compiled."""

import math

from rck_alloc._support.arrays import Floats, FloatTable
from rck_alloc._support.jit import FLOAT, INT, array, entry, summing

# A spell of unchanged prices must not make an asset look riskless.
LEAST_VARIANCE_RATIO = 0.04


@summing
def _sum_and_dot(row: Floats, other: Floats) -> tuple[float, float]:
    total, product = 0.0, 0.0
    for k in range(len(row)):
        total += row[k]
        product += row[k] * other[k]
    return total, product


@entry(array(FLOAT, 2, readonly=True), FLOAT, FLOAT, FLOAT, INT, array(FLOAT, 2), allocates=False)
def move_means(
    returns: FloatTable, trust: float, sharpe: float, weight: float, recent: int, moved: FloatTable
) -> None:
    """Give each asset the mean `trust` times its own plus the rest times the prior's, and mix that
    with `weight` of its mean over the `recent` bars.

    Tables are assets by bars. `moved` has one more row, as room for the equal-weight portfolio.
    """
    (assets, bars), market = returns.shape, moved[-1]
    for k in range(bars):
        market[k] = 0.0
    for asset in range(assets):
        row = returns[asset]
        for k in range(bars):
            market[k] += row[k]
    level = _sum_and_dot(market, market)[0] / bars
    for k in range(bars):
        market[k] = (market[k] - level) / assets
    volatility = math.sqrt(_sum_and_dot(market, market)[1] / bars)
    for asset in range(assets):
        row, into = returns[asset], moved[asset]
        total, product = _sum_and_dot(row, market)
        mean, latest = total / bars, _sum_and_dot(row[bars - recent :], market)[0] / recent
        prior = 1.0 + (sharpe * product / bars / volatility if volatility > 1e-12 else 0.0)
        shift = (1 - weight) * (trust * mean + (1 - trust) * prior) + weight * latest - mean
        for k in range(bars):
            into[k] = max(row[k] + shift, 0.0)  # a loss cannot be more than total


@summing
def _variance_ratio(row: Floats, weights: Floats, total_weight: float) -> float:
    """Return the weighted variance of the row, divided by its plain variance."""
    mean = _sum_and_dot(row, row)[0] / len(row)
    squares = 0.0
    weighted_squares = 0.0
    for k in range(len(row)):
        square = (row[k] - mean) * (row[k] - mean)
        squares += square
        weighted_squares += weights[k] * square
    return weighted_squares / total_weight / (squares / len(row) + 1e-300)


@entry(array(FLOAT, 2, readonly=True), array(FLOAT, 1), array(FLOAT, 2), allocates=False)
def follow_volatility(bar_returns: FloatTable, weights: Floats, scenarios: FloatTable) -> None:
    """Move each asset's deviations in `scenarios` halfway, in logs, to its current volatility.

    That is the volatility of `bar_returns` under `weights`. Tables are assets by bars.
    """
    total_weight = _sum_and_dot(weights, weights)[0]
    for asset in range(len(scenarios)):
        ratio = _variance_ratio(bar_returns[asset], weights, total_weight)
        scale = math.sqrt(math.sqrt(max(ratio, LEAST_VARIANCE_RATIO)))
        row = scenarios[asset]
        mean = _sum_and_dot(row, row)[0] / len(row)
        for k in range(len(row)):
            row[k] = max(mean + (row[k] - mean) * scale, 0.0)
