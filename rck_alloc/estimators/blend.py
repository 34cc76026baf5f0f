"""The shrunk estimators' passes over a window, compiled."""

import math

from rck_alloc._support.arrays import Floats, FloatTable
from rck_alloc._support.jit import FLOAT, INT, array, entry, summing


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
