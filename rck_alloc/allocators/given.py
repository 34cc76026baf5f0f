"""Allocators whose weights the user gives: a fixed mix, buy and hold, and a table by date."""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import OTHERS, checked_by_asset, for_each_asset
from rck_alloc._support.notices import warn
from rck_alloc.allocators.context import Context
from rck_alloc.allocators.standard import traits
from rck_alloc.data.tables.dated import columns_for, dated_table, rows_known
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError
from rck_alloc.solvers.region import Region

NO_WARM_UP = {"min_window": 0}


def _checked_mix(name: str, value: Any) -> dict[Any, float]:
    mix = checked_by_asset(name, value)
    return mix if isinstance(mix, dict) else {OTHERS: mix}


def _checked_table(name: str, value: Any) -> pd.DataFrame:
    table = dated_table(name, value)
    if (empty := table.isna().to_numpy()).any():
        rows = int(empty.all(axis=1).sum())
        warn(
            [
                f"{name}: empty cells count as 0."
                + f" {rows} empty row(s) are no decision." * (rows > 0)
            ]
        )
        table = dated_table(name, table.dropna(how="all").fillna(0.0))
    return table


@traits(defaults=NO_WARM_UP, checks={"weights": _checked_mix})
def fixed_mix(context: Context, weights: dict[Any, float]) -> dict[Any, float]:
    """The same weights at every decision, such as SPY=0.6,IEF=0.4. The rest is cash."""
    return {asset: weights.get(asset, weights.get(OTHERS, 0.0)) for asset in context.assets}


@traits(defaults=NO_WARM_UP, checks={"weights": _checked_mix}, schedule=lambda weights: "never")
def buy_and_hold(context: Context, weights: dict[Any, float]) -> dict[Any, float]:
    """Buys these weights once, and lets them drift."""
    return fixed_mix(context, weights)


@traits(
    defaults=NO_WARM_UP, checks={"weights": _checked_table}, schedule=lambda weights: weights.index
)
def weights_table(context: Context, weights: pd.DataFrame) -> dict[Any, float]:
    """The weights of a table made elsewhere, each row from its date on."""
    known = weights[: context.date]
    return fixed_mix(context, known.iloc[-1].to_dict() if len(known) else {})


class StaticWeights:
    """The weights of one of those allocators for a whole market, checked once.

    The engine reads them from here, which is far quicker than asking at each bar.
    """

    def __init__(
        self, weights: Any, dates: pd.DatetimeIndex, assets: pd.Index, region: Region
    ) -> None:
        if isinstance(weights, pd.DataFrame):
            if "cash" not in assets.map(str).str.lower():  # it is what the others leave
                weights = weights.loc[:, weights.columns.map(str).str.lower() != "cash"]
            rows = columns_for("the weights", weights, assets, 0.0)
            self._known, places = rows_known(weights.index, dates), weights.index
        else:
            rows = for_each_asset("the weights", weights, list(assets), 0.0)[None]
            self._known, places = np.zeros(len(dates), np.int64), None
        for row in np.flatnonzero(region.outside(rows))[:1]:
            where = "" if places is None else f" of {show(places[row])}"
            hint = " Give fractions: 0.6 means 60%." * bool(np.abs(rows[row]).sum() > 20)
            raise InputError(f"In the weights{where}, {region.violation(rows[row], assets)}.{hint}")
        self._rows = np.vstack([rows, np.zeros(len(assets))])

    def at(self, bars: Any) -> Floats:
        return self._rows[self._known[bars]]


STATIC_ALLOCATORS = (fixed_mix, buy_and_hold, weights_table)


def static_weights_of(allocator: Any) -> object:
    """Return the weights that a built allocator was given, or None if it is not one of these."""
    ours = any(getattr(allocator, "func", None) is each for each in STATIC_ALLOCATORS)
    return allocator.keywords["weights"] if ours else None
