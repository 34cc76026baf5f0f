"""The one model of what trading costs. The step, the guard and share orders all ask it.

The functions are plain Python, so that the step can compile them and other code can call them.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import ByAsset, for_each_asset

DEFAULT_BPS = 5.0


class CostModel(NamedTuple):
    """What a trade costs, and what bounds its size. Arrays are by asset."""

    rates: Floats  # as a share of the value traded
    highest_rate: float
    commissions: Floats  # money for each order
    highest_commission: float
    min_order: float  # money; 0 for none
    max_weights: Floats  # A small order is not rounded up past these.


def cost_model(
    assets: pd.Index,
    cost_bps: ByAsset,
    commission: ByAsset | None = None,
    min_order: float | None = None,
    max_weights: Floats | None = None,
) -> CostModel:
    """Return the model for these assets. One that a value does not cover has the default."""
    rates = for_each_asset("cost_bps", cost_bps, list(assets), DEFAULT_BPS) / 1e4
    commissions = for_each_asset("commission", commission or 0.0, list(assets), 0.0)
    return CostModel(
        rates=rates,
        highest_rate=float(rates.max(initial=0.0)),
        commissions=commissions,
        highest_commission=float(commissions.max(initial=0.0)),
        min_order=min_order or 0.0,
        max_weights=np.full(len(assets), np.inf) if max_weights is None else max_weights,
    )


def counts_orders(model: CostModel) -> bool:
    """Return whether it matters into how many orders a trade is split."""
    return model.highest_commission > 0.0 or model.min_order > 0.0


def order_cost(model: CostModel, asset: int, value: float, per_money: float) -> float:
    """Return the whole cost of an order. `per_money` is 1 of money in the units of `value`."""
    return abs(value) * model.rates[asset] + (value != 0.0) * model.commissions[asset] * per_money


def order_costs(model: CostModel, values: Floats) -> Floats:
    """Return `order_cost` for every asset at once. `values` are money, with assets last."""
    all_assets: Any = slice(None)
    return cast(Floats, order_cost(model, all_assets, cast(float, values), 1.0))


def worst_exit_cost(model: CostModel, exposure: float) -> float:
    """Return the most that selling this exposure can cost. Both are shares of wealth."""
    return exposure * model.highest_rate


def worst_log_cost(model: CostModel) -> float:
    """Return the most that one trade can take off log wealth, for each unit of exposure."""
    return -math.log1p(-model.highest_rate)
