"""Falls from a peak: the familiar drawdown, which α^λ does not bound."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats


def underwater(wealth: Floats) -> Floats:
    """The share of wealth lost since the highest point so far, the start included."""
    return 1 - wealth / np.maximum.accumulate(wealth)


def longest_under_water(wealth: Floats, years: Floats) -> float:
    """Return the most years from a peak until it is reached again, or until the end."""
    is_at_peak = underwater(wealth) == 0
    last_peak = np.maximum.accumulate(np.where(is_at_peak, years, 0.0))
    was_under = ~is_at_peak[:-1] | ~is_at_peak[1:]
    return float((years[1:] - last_peak[:-1])[was_under].max(initial=0.0))


def drawdown_table(wealth: pd.Series) -> pd.DataFrame:
    """Every spell below a peak, deepest first.

    Columns: `peak`, `trough` and `recovery` dates, `depth`, and the calendar `days` from the peak
    to the recovery. A spell still open has no recovery date, and its days run to the last bar.
    """
    depth, dates = underwater(wealth.to_numpy()), wealth.index
    edges = np.diff((depth > 0).astype(int), prepend=0, append=0)
    starts, stops = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
    troughs = np.array([a + depth[a:b].argmax() for a, b in zip(starts, stops, strict=True)], int)
    ends = dates[np.minimum(stops, len(dates) - 1)]
    table = pd.DataFrame(
        {
            "peak": dates[starts - 1],
            "trough": dates[troughs],
            "recovery": ends.where(stops < len(dates)),
            "depth": depth[troughs],
            "days": (ends - dates[starts - 1]).days,
        }
    )
    return table.sort_values("depth", ascending=False, kind="stable", ignore_index=True)
