"""Knows prices that were built from returns, even after they have been joined to other tables.

Such prices start at 100 whatever a share costs, so no order may be sized on them. The reader notes
that in `DataFrame.attrs`, but pandas drops those in `concat` and `join`, and does not carry them
with a column. So the numbers themselves are remembered, for as long as the process runs.
"""

from collections import deque

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats

# Orders are sized on the last rows, so of a large table only about so many cells are kept.
CELLS_KEPT = 100_000
TABLES_KEPT = 200
CLOSES_COMPARED = 10  # Real closes do not equal so many compounded ones, bit for bit.

_built: deque[tuple[np.ndarray, Floats]] = deque(maxlen=TABLES_KEPT)


def remember_rebased(prices: pd.DataFrame) -> None:
    """Note that these prices were built from returns."""
    rows = max(CELLS_KEPT // prices.shape[1], 2 * CLOSES_COMPARED)
    latest = prices.iloc[-rows:]
    _built.append((latest.index.values, latest.to_numpy(float, copy=True)))


def rebased_assets(prices: pd.DataFrame) -> pd.Index:
    """Return the assets whose latest closes are ones that were built from returns."""
    is_rebased = np.zeros(prices.shape[1], bool)
    for dates, built in _built:
        _, rows, built_rows = np.intersect1d(prices.index.values, dates, return_indices=True)
        if not len(rows):
            continue
        ours = prices.iloc[rows[-CLOSES_COMPARED:]].to_numpy(float)
        theirs = built[built_rows[-CLOSES_COMPARED:]]
        for column in np.flatnonzero(np.isin(ours, theirs).any(axis=0)):
            is_rebased[column] |= _is_among(ours[:, column], theirs)
    return prices.columns[is_rebased]


def _is_among(closes: Floats, table: Floats) -> bool:
    """Return whether a column of the table has these closes, gaps apart."""
    is_priced = ~np.isnan(closes)
    closes = closes[is_priced]
    if (closes == closes[0]).all():  # A real price can stay at 100 too.
        return False
    table = table[is_priced]
    is_equal = table == closes[:, None]
    is_other = ~is_equal & ~np.isnan(table)
    return bool(((is_equal.sum(axis=0) > 1) & ~is_other.any(axis=0)).any())
