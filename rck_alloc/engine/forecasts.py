"""The user's own view of the assets: which may be held, and what they are expected to return."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.by_asset import checked_by_asset, for_each_asset
from rck_alloc.data.market import Market
from rck_alloc.data.tables.dated import columns_for, dated_table, is_file, refuse_cells, rows_known
from rck_alloc.errors import InputError
from rck_alloc.solvers.scenarios import Scenarios

_AS_FRACTIONS = "That looks like a percentage. Give a fraction: 0.05 means 5% a year."


def checked_universe(name: str, value: Any) -> pd.DataFrame:
    table = dated_table(name, value).fillna(0.0)
    refuse_cells(
        name, table, ~table.isin([0, 1]), "Write 1 or True for a member, else 0 or nothing."
    )
    return table


def members(universe: pd.DataFrame, market: Market) -> Flags:
    """Bars by assets. Before its first row, nothing is a member."""
    rows = columns_for("universe", universe, market.assets, 0.0) > 0
    return np.vstack([rows, np.zeros_like(rows[:1])])[rows_known(universe.index, market.dates)]


def checked_forecasts(name: str, value: Any) -> Any:
    """A value by asset, or a dated table of them."""
    dated = isinstance(value, Mapping) and any(isinstance(v, Mapping) for v in value.values())
    if dated or is_file(value) or isinstance(value, pd.DataFrame):
        table = dated_table(name, value)
        values = table.to_numpy()
        # A few may be huge, as those taken from past returns can be.
        most = 1 if np.nanmedian(np.append(np.abs(values), 0.0)) > 0.5 else 3
        refuse_cells(name, table, (values > most) | (values <= -1), _AS_FRACTIONS)
        return table
    fixed = checked_by_asset(name, value)
    for asset, each in fixed.items() if isinstance(fixed, dict) else [("all", fixed)]:
        if not -1 < each <= 1:
            raise InputError(f"{name}: {asset!r} is {each:g}. {_AS_FRACTIONS}")
    return fixed


class Forecasts:
    """Yearly expected returns over cash, laid out for one market. NaN where there is none."""

    def __init__(self, forecasts: Any, weight: float, market: Market) -> None:
        if isinstance(forecasts, pd.DataFrame):
            rows = columns_for("forecasts", forecasts, market.assets, np.nan)
            self._known = rows_known(forecasts.index, market.dates)
        else:
            rows = for_each_asset("forecasts", forecasts, list(market.assets), np.nan)[None]
            self._known = np.zeros(len(market.dates), np.int64)
        self._rows, self._weight = np.vstack([rows, np.nan * rows[:1]]), weight

    def applied(self, scenarios: Scenarios, bar: int, columns: Any, years: float) -> Floats:
        """The returns with their means moved. A scenario covers so many years."""
        wanted = (1 + self._rows[self._known[bar], columns]) ** years
        means = np.average(scenarios.returns, axis=0, weights=scenarios.probabilities)
        shifts = self._weight * np.nan_to_num(wanted - means)
        return np.maximum(scenarios.returns + shifts, 0.0)  # a loss cannot be more than total
