"""The one model of what trading costs. The step, the guard and share orders all ask it.

The functions are plain Python, so that the step can compile them and other code can call them.
"""

import math
from typing import Any, NamedTuple, cast

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import ByAsset, for_each_asset

DEFAULT_BPS = 5.0


class CostModel(NamedTuple):
    rates: Floats  # by asset, as a share of the value traded
    highest_rate: float


def cost_model(cost_bps: ByAsset, assets: pd.Index) -> CostModel:
    """Return the model for these assets. One that `cost_bps` does not cover has the default."""
    rates = for_each_asset("cost_bps", cost_bps, list(assets), DEFAULT_BPS) / 1e4
    return CostModel(rates, float(rates.max(initial=0.0)))


def trade_cost(model: CostModel, asset: int, value: float) -> float:
    """Return the cost of buying (a positive value) or selling this value of one asset."""
    return abs(value) * model.rates[asset]


def trade_costs(model: CostModel, values: Floats) -> Floats:
    """Return `trade_cost` for every asset at once. The last axis of `values` is by asset."""
    all_assets: Any = slice(None)
    return cast(Floats, trade_cost(model, all_assets, cast(float, values)))


def worst_exit_cost(model: CostModel, exposure: float) -> float:
    """Return the most that selling this exposure can cost. Both are shares of wealth."""
    return exposure * model.highest_rate


def worst_log_cost(model: CostModel) -> float:
    """Return the most that one trade can take off log wealth, for each unit of exposure."""
    return -math.log1p(-model.highest_rate)
