"""The user's own expected returns, which move the means of the estimator's scenarios."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.by_asset import checked_by_asset, for_each_asset
from rck_alloc.data.market import Market
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.load import read_table
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.tables.by_asset import (
    by_date_and_asset,
    columns_for,
    kind_by_asset,
    refuse_cells,
)
from rck_alloc.data.time.as_of import rows_known
from rck_alloc.errors import InputError
from rck_alloc.solvers.scenarios import Scenarios

_NAMES = frozenset(["forecast", "expected", "return", "alpha"])  # of a long table's values
_KIND = kind_by_asset("forecast", _NAMES)
_AS_FRACTIONS = "That looks like a percentage. Give a fraction: 0.05 means 5% a year."


def checked_forecasts(name: str, value: Any) -> object:
    """Return one number, a dict by asset, or a table by date and asset."""
    has_rows = isinstance(value, Mapping) and any(isinstance(v, Mapping) for v in value.values())
    if has_rows or as_file(value) or isinstance(as_pandas(value), pd.DataFrame):
        table = read_table(name, value, _KIND, lambda rows: by_date_and_asset(rows, _NAMES, np.nan))
        values = table.to_numpy()
        # A few may be huge, as those taken from past returns can be.
        mostly_huge = np.nanmedian(np.append(np.abs(values), 0.0)) > 0.5
        highest = 1 if mostly_huge else 3
        refuse_cells(name, table, (values > highest) | (values <= -1), _AS_FRACTIONS)
        return table
    fixed = checked_by_asset(name, value)
    by_asset = fixed if isinstance(fixed, dict) else {"all": fixed}
    for asset, forecast in by_asset.items():
        if not -1 < forecast <= 1:
            raise InputError(f"{name}: {asset!r} is {forecast:g}. {_AS_FRACTIONS}")
    return fixed


class Forecasts:
    """Yearly expected returns over cash, laid out for one market. NaN stands for none."""

    def __init__(self, forecasts: object, weight: float, market: Market) -> None:
        if isinstance(forecasts, pd.DataFrame):
            rows = columns_for("forecasts", forecasts, market.assets, np.nan)
            self._row_of_bar = rows_known(forecasts.index, market.dates)
        else:
            rows = for_each_asset("forecasts", forecasts, list(market.assets), np.nan)[None]
            self._row_of_bar = np.zeros(len(market.dates), np.int64)
        self._rows = np.vstack([rows, np.nan * rows[:1]])  # Row -1 is for bars before the first.
        self._weight = weight

    def applied(self, scenarios: Scenarios, bar: int, columns: Ints, years: float) -> Floats:
        """Return the scenarios' returns with their means moved. Each covers so many years."""
        wanted = (1 + self._rows[self._row_of_bar[bar], columns]) ** years
        means = np.average(scenarios.returns, axis=0, weights=scenarios.probabilities)
        shifts = self._weight * np.nan_to_num(wanted - means)
        return np.maximum(scenarios.returns + shifts, 0.0)  # A loss cannot be more than total.
