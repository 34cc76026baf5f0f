"""Falls from a peak: the familiar drawdown, which α^λ does not limit."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats


def underwater(wealth: Floats) -> Floats:
    """Return the share of wealth lost at each bar since the highest point, the start included."""
    return 1 - wealth / np.maximum.accumulate(wealth)


def longest_under_water(wealth: Floats, years: Floats) -> float:
    """Return the most years from a peak until it is reached again, or until the end."""
    is_at_peak = underwater(wealth) == 0
    last_peak = np.maximum.accumulate(np.where(is_at_peak, years, 0.0))
    was_under = ~is_at_peak[:-1] | ~is_at_peak[1:]
    return float((years[1:] - last_peak[:-1])[was_under].max(initial=0.0))


def drawdown_table(wealth: pd.Series) -> pd.DataFrame:
    """Return every spell below a peak, deepest first.

    The columns are the `peak`, `trough` and `recovery` dates, the `depth` (0.2 is 20%), and the
    calendar `days` from the peak to the recovery. A spell still open has no recovery date, and its
    days run to the last bar.
    """
    dates = wealth.index
    depth = underwater(wealth.to_numpy())
    edges = np.diff((depth > 0).astype(int), prepend=0, append=0)
    starts = np.flatnonzero(edges == 1)  # the first bar of each spell
    stops = np.flatnonzero(edges == -1)  # the bar after its last
    spells = zip(starts, stops, strict=True)
    troughs = np.array([start + depth[start:stop].argmax() for start, stop in spells], int)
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
