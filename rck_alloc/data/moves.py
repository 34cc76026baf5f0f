"""Tells an asset's ordinary moves from those that leave the price for an order in doubt.

Moves are measured as factors: a doubling and a halving are both 2.
"""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.anomalies import is_spike

# In the study set, the largest daily move is 3.0, and none above 1.9 is over 27 deviations.
ALWAYS_IN_DOUBT = 3.5
NEVER_IN_DOUBT = 1.9
DEVIATIONS_IN_DOUBT = 30
CLOSES_IN_DOUBT = 5  # A move under ALWAYS_IN_DOUBT that so many closes keep to is taken as real.
# Two prices of about the same day may differ by so many deviations, within these bounds.
ORDINARY_DEVIATIONS = 5
LEAST_ORDINARY = 1.15
MOST_ORDINARY = 1.5
MOST_RETURNS = 250  # from which the deviation is measured
FEWEST_RETURNS = 4


class Jump(NamedTuple):
    """A move from one close of an asset to its next."""

    asset: Hashable
    date: pd.Timestamp
    before: float
    after: float

    @property
    def move(self) -> float:
        return self.after / self.before - 1

    @property
    def may_be_crash(self) -> bool:
        """Whether it is a fall of a size that markets have seen."""
        return 1 < self.before / self.after < ALWAYS_IN_DOUBT


def factor_between(one: float, other: float) -> float:
    """Return the larger of two prices over the smaller."""
    return max(one / other, other / one)


def deviation_of(closes: Floats) -> float:
    """Return the standard deviation of one asset's recent log returns, or 0 if it has too few."""
    returns = np.diff(np.log(closes[closes > 0][-MOST_RETURNS - 1 :]))
    return float(returns.std(ddof=1)) if len(returns) >= FEWEST_RETURNS else 0.0


def ordinary_factor(closes: Floats) -> float:
    """Return the largest move that would be no surprise after these closes of one asset."""
    factor = math.exp(ORDINARY_DEVIATIONS * deviation_of(closes))
    return min(max(factor, LEAST_ORDINARY), MOST_ORDINARY)


def doubtful_jumps(closes: pd.DataFrame, first: int) -> Iterator[Jump]:
    """Yield the moves, from the row `first` on, that are more likely faults than real.

    A spike that the next close has undone leaves no doubt, and neither does that close.
    """
    table = closes.to_numpy()
    for column in _columns_with_range(table, first):
        rows = np.flatnonzero(table[:, column] > 0)
        series = table[rows, column]
        moves = np.diff(np.log(series))
        is_large = (np.abs(moves) > math.log(NEVER_IN_DOUBT)) & (rows[1:] >= first)
        for step in np.flatnonzero(is_large).tolist():
            if _is_in_doubt(series, moves, step):
                date = closes.index[rows[step + 1]]
                yield Jump(closes.columns[column], date, series[step], series[step + 1])


def _columns_with_range(table: Floats, first: int) -> np.ndarray:
    """Return the columns that may hold a large move from the row `first` on, to save time."""
    recent = table[max(first - 1, 0) :]
    lacks_closes = ~(recent > 0).all(axis=0)
    return np.flatnonzero(lacks_closes | (recent.max(axis=0) > NEVER_IN_DOUBT * recent.min(axis=0)))


def _is_in_doubt(series: Floats, moves: Floats, step: int) -> bool:
    is_undone = step + 1 < len(moves) and is_spike(moves[step], moves[step + 1])
    undoes = step > 0 and is_spike(moves[step - 1], moves[step])
    if is_undone or undoes:
        return False
    size = abs(moves[step])
    if size >= math.log(ALWAYS_IN_DOUBT):
        return True
    is_recent = len(moves) - step <= CLOSES_IN_DOUBT
    return is_recent and 0 < DEVIATIONS_IN_DOUBT * deviation_of(series[: step + 1]) < size
