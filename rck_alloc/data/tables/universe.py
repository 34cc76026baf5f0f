"""Which assets may be held, by date."""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags
from rck_alloc.data.tables.dated import columns_for, dated_table, refuse_cells, rows_known


def checked_universe(name: str, value: Any) -> pd.DataFrame:
    """Return a table by date and asset, with 1 for a member and 0 for any other."""
    table = dated_table(name, value).fillna(0.0)
    refuse_cells(
        name, table, ~table.isin([0, 1]), "Write 1 or True for a member, else 0 or nothing."
    )
    return table


def members(universe: pd.DataFrame | None, dates: pd.DatetimeIndex, assets: pd.Index) -> Flags:
    """Return, for each bar and asset, whether it is a member. With no universe, all are.

    Before the universe's first row, nothing is a member.
    """
    if universe is None:
        return np.ones((len(dates), len(assets)), bool)
    rows = columns_for("universe", universe, assets, 0.0) > 0
    return np.vstack([rows, np.zeros_like(rows[:1])])[rows_known(universe.index, dates)]
