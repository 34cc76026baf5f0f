"""The one model of what trading costs. It answers four questions:

1. What does an order cost? `order_cost`, of which `commission` is the part that any size pays.
2. What can be afforded? `affordable` for one purchase, and `affordable_share` for several.
3. What is the dearest exit? `dearest_exit` and `dearest_log_cost`, for which the guard keeps room.
4. What does a little more cost? `marginal_rate`, and `typical_rates` for the solver.

The functions are plain Python. `compiled` hands the same ones to the step, so those call no other.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import ByAsset, for_each_asset

DEFAULT_BPS = 5.0
# A solver takes costs as rates, so a commission is spread over an order of this share of wealth.
TYPICAL_ORDER = 0.1
DEAREST_RATE = 0.1  # A commission that is spread so counts for no more than this.

# The step asks about one asset. Python may also ask with an index, and then gets an array.
Assets: TypeAlias = Any
Amount: TypeAlias = Any
ALL = slice(None)


class CostModel(NamedTuple):
    """Only this file reads the fields. Arrays are by asset."""

    rates: Floats  # as a share of the value traded
    highest_rate: float
    commissions: Floats  # money for each order
    highest_commission: float


def cost_model(assets: pd.Index, cost_bps: ByAsset, commission: ByAsset | None = None) -> CostModel:
    """Return the model for these assets. One that a value does not cover has the default."""
    rates = for_each_asset("cost_bps", cost_bps, list(assets), DEFAULT_BPS) / 1e4
    commissions = for_each_asset("commission", commission or 0.0, list(assets), 0.0)
    return CostModel(
        rates=rates,
        highest_rate=float(rates.max(initial=0.0)),
        commissions=commissions,
        highest_commission=float(commissions.max(initial=0.0)),
    )


def order_cost(model: CostModel, asset: Assets, value: Amount, per_money: float) -> Amount:
    """Return the whole cost of an order. `per_money` is 1 of money in the units of `value`."""
    return abs(value) * model.rates[asset] + (value != 0.0) * model.commissions[asset] * per_money


def commission(model: CostModel, asset: Assets) -> Amount:
    """Return the money that an order costs however small it is."""
    return model.commissions[asset]


def dearest_commission(model: CostModel) -> float:
    """Return the highest of those. If it is 0, it costs nothing to split a trade into orders."""
    return model.highest_commission


def affordable(model: CostModel, asset: int, cash: float, per_money: float) -> float:
    """Return the value that this cash buys. With `per_money` of 0, no commission is due."""
    return max(cash - model.commissions[asset] * per_money, 0.0) / (1.0 + model.rates[asset])


def affordable_share(model: CostModel, assets: Assets, values: Floats, cash: float) -> float:
    """Return the share of these purchases that the cash pays for, if all shrink alike."""
    after_commissions = max(cash - model.commissions[assets].sum(), 0.0)
    return min(after_commissions / (values * (1 + model.rates[assets])).sum(), 1.0)


def dearest_exit(model: CostModel, value: float) -> float:
    """Return the most that selling positions of this size can cost, commissions apart."""
    return value * model.highest_rate


def dearest_log_cost(model: CostModel) -> float:
    """Return the most that one trade can take off log wealth, for each unit of exposure."""
    return -math.log1p(-model.highest_rate)


def marginal_rate(model: CostModel, asset: Assets) -> Amount:
    """Return what one more unit of value adds to the cost of an order."""
    return model.rates[asset]


def typical_rates(model: CostModel, balance: float, min_order: float) -> Floats:
    """Return each asset's cost as a share of the value traded, in an order of typical size."""
    order = max(TYPICAL_ORDER * balance, min_order, model.highest_commission / DEAREST_RATE)
    return model.rates + model.commissions / order
