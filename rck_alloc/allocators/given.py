"""Allocators whose weights the user gives: a fixed mix, buy and hold, and a table by date."""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import OTHERS
from rck_alloc.allocators.context import Context
from rck_alloc.allocators.standard import traits
from rck_alloc.data.tables.by_asset import columns_for
from rck_alloc.data.tables.weights import checked_mix, checked_table, mix_for, without_cash
from rck_alloc.data.time.as_of import rows_known
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError
from rck_alloc.solvers.region import Region

NO_WARM_UP = {"min_window": 0}


@traits(defaults=NO_WARM_UP, checks={"weights": checked_mix})
def fixed_mix(context: Context, weights: dict[Any, float]) -> dict[Any, float]:
    """The same weights at every decision, such as SPY=0.6,IEF=0.4. The rest is cash."""
    return {asset: weights.get(asset, weights.get(OTHERS, 0.0)) for asset in context.assets}


@traits(defaults=NO_WARM_UP, checks={"weights": checked_mix}, schedule=lambda weights: "never")
def buy_and_hold(context: Context, weights: dict[Any, float]) -> dict[Any, float]:
    """Buys these weights once, and lets them drift."""
    return fixed_mix(context, weights)


@traits(
    defaults=NO_WARM_UP, checks={"weights": checked_table}, schedule=lambda weights: weights.index
)
def weights_table(context: Context, weights: pd.DataFrame) -> dict[Any, float]:
    """The weights of a table made elsewhere, each row from its date on."""
    known = weights[: context.date]
    return fixed_mix(context, known.iloc[-1].to_dict() if len(known) else {})


class StaticWeights:
    """The weights of a fixed mix, buy and hold or a table at every bar, checked once.

    The engine reads them from here, which is far quicker than asking at each bar.
    """

    def __init__(
        self, weights: Any, dates: pd.DatetimeIndex, assets: pd.Index, region: Region
    ) -> None:
        weights = without_cash(weights, assets)
        is_table = isinstance(weights, pd.DataFrame)
        if is_table:
            rows = columns_for("the weights", weights, assets, 0.0)
            self._row_of_bar = rows_known(weights.index, dates)
        else:
            rows = mix_for(weights, assets)[None]
            self._row_of_bar = np.zeros(len(dates), np.int64)
        is_outside = region.outside(rows)
        if is_outside.any():
            row = is_outside.argmax()
            where = f" of {show(weights.index[row])}" if is_table else ""
            message = f"In the weights{where}, {region.violation(rows[row], assets)}."
            if np.abs(rows[row]).sum() > 20:
                message += " Give fractions: 0.6 means 60%."
            raise InputError(message)
        # Row -1 is all cash, for the bars before the table's first date.
        self._rows = np.vstack([rows, np.zeros(len(assets))])

    def at(self, bars: Any) -> Floats:
        """Return the weights in force at these bars, as bars by assets."""
        return self._rows[self._row_of_bar[bars]]


STATIC_ALLOCATORS = (fixed_mix, buy_and_hold, weights_table)


def static_weights_of(allocator: Any) -> object:
    """Return the weights that a built allocator was given, or None if it is not one of these."""
    ours = any(getattr(allocator, "func", None) is each for each in STATIC_ALLOCATORS)
    return allocator.keywords["weights"] if ours else None
