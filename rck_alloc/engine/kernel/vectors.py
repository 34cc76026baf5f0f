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
def copy(into: Floats, values: Floats, divisor: float) -> None:
    """Set `into` to `values / divisor`."""
    for asset in range(len(values)):
        into[asset] = values[asset] / divisor
