"""Loops over values by asset. The step may not allocate, so NumPy's functions will not do."""

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner


@inner
def net(values: Floats) -> float:
    """Return the sum."""
    total = 0.0
    for value in values:
        total += value
    return total


@inner
def gross(values: Floats) -> float:
    """Return the sum of the sizes, in which a short position counts like a long one."""
    total = 0.0
    for value in values:
        total += abs(value)
    return total


@inner
def copy(into: Floats, values: Floats) -> None:
    """Set `into` to `values`."""
    for asset in range(len(values)):
        into[asset] = values[asset]


@inner
def as_weights(into: Floats, holdings: Floats, wealth: float) -> None:
    """Set `into` to each holding's share of the wealth."""
    for asset in range(len(holdings)):
        into[asset] = holdings[asset] / wealth


@inner
def distance_between(one: Floats, other: Floats) -> float:
    """Return the turnover from one set of weights to another."""
    total = 0.0
    for asset in range(len(one)):
        total += abs(one[asset] - other[asset])
    return total
