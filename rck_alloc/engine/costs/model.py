"""The one model of what trading costs. It answers four questions:

1. What does an order cost? `order_cost`, of which `commission` is the part that any size pays.
2. What can be afforded? `affordable` for one purchase, and `affordable_share` for several.
3. What is the dearest exit? `dearest_exit` and `dearest_log_cost`, for which the guard keeps room.
4. What does a little more cost? `marginal_rate`, or `typical_rates` and `impact_steps`.

A `CostModel` holds for one bar. What changes from bar to bar is in `BarCosts`, and `move_to` copies
it in. The functions are plain Python. `compiled` hands the same ones to the step, so those call no
other.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, FloatTable
from rck_alloc._support.by_asset import ByAsset, each_of, for_each_asset
from rck_alloc.engine.costs.commission import as_schedule, has_rates

DEFAULT_BPS = 5.0
# A solver takes costs as rates, so a commission is spread over an order of this share of wealth.
TYPICAL_ORDER = 0.1
DEAREST_RATE = 0.1  # A commission that is spread so counts for no more than this.
# Impact takes at most this share of an order. Much beyond it, selling more would bring in less.
MOST_IMPACT = 0.5
MOST_RATE = 0.9  # The guard's sums need a rate below 1.
# The solver sees impact as linear between these sizes of a trade, in shares of wealth.
_STEPS = np.append(0.0, 2.0 ** np.arange(-12, 3))

# The step asks about one asset. Python may also ask with an index, and then gets an array.
Assets: TypeAlias = Any
Amount: TypeAlias = Any
ALL = slice(None)


class CostModel(NamedTuple):
    """Only this file reads the fields. Arrays are by asset, and sums are money for each order."""

    is_plain: bool  # An order pays only `rates` and `commissions`.
    rates: Floats  # as a share of the value traded
    commissions: Floats  # what the smallest order pays
    highest_commission: float
    per_order: Floats  # These four are the broker's schedule.
    fee_rates: Floats  # its rate, with its sum per share as a rate
    minimums: Floats
    maximums: Floats
    impacts: Floats  # An order of the money x loses this times √x of its value.
    highest_rate: Floats  # one number: the most that any coming order pays for each unit


class BarCosts(NamedTuple):
    """Tables of bars by assets, for a model that is not plain. Otherwise they have no rows."""

    fee_rates: FloatTable
    impacts: FloatTable
    jump_impacts: FloatTable  # what `impacts` would be after calm bars and one return of 100%

    def of(self, bars: slice) -> "BarCosts":
        return BarCosts(*(table[bars] for table in self))


NO_BAR_COSTS = BarCosts(*np.empty((3, 0, 0)))


def cost_model(
    assets: pd.Index, cost_bps: ByAsset, commission: Any = None, has_impact: bool = False
) -> CostModel:
    """Return the model for these assets. One that a value does not cover has the default."""
    rates = for_each_asset("cost_bps", cost_bps, list(assets), DEFAULT_BPS) / 1e4
    is_plain = not (has_impact or has_rates(commission))
    per_order = np.zeros(len(assets))
    minimums = np.full(len(assets), -np.inf)
    maximums = np.full(len(assets), np.inf)
    if commission:
        schedules = [as_schedule(each) for each in each_of("commission", commission, assets, 0.0)]
        per_order[:] = [each.per_order for each in schedules]
        minimums[:] = [-np.inf if each.minimum is None else each.minimum for each in schedules]
        maximums[:] = [np.inf if each.maximum is None else each.maximum for each in schedules]
    commissions = per_order.clip(minimums, maximums)
    return CostModel(
        is_plain=is_plain,
        rates=rates,
        commissions=commissions,
        highest_commission=float(commissions.max(initial=0.0)),
        per_order=per_order,
        fee_rates=np.zeros(len(assets)),
        minimums=minimums,
        maximums=maximums,
        impacts=np.zeros(len(assets)),
        highest_rate=np.array([rates.max(initial=0.0)]),
    )


def move_to(model: CostModel, by_bar: BarCosts, bar: int) -> None:
    """Make the model that of this bar."""
    if not model.is_plain:
        for asset in range(len(model.rates)):
            model.fee_rates[asset] = by_bar.fee_rates[bar, asset]
            model.impacts[asset] = by_bar.impacts[bar, asset]


def at_bar(model: CostModel, by_bar: BarCosts, bar: int) -> CostModel:
    """Return the model of this bar, and leave the given one as it is."""
    if model.is_plain:
        return model
    return model._replace(fee_rates=by_bar.fee_rates[bar], impacts=by_bar.impacts[bar])


def order_cost(model: CostModel, asset: Assets, value: Amount, per_money: float) -> Amount:
    """Return the whole cost of an order. `per_money` is 1 of money in the units of `value`.

    If that is 0, only the costs in proportion count.
    """
    size = abs(value)
    if model.is_plain:
        return size * model.rates[asset] + (value != 0.0) * model.commissions[asset] * per_money
    if per_money == 0.0:
        return size * (model.rates[asset] + model.fee_rates[asset])
    money = size / per_money
    fee = model.per_order[asset] + model.fee_rates[asset] * money
    fee = np.minimum(np.maximum(fee, model.minimums[asset]), model.maximums[asset])
    impact = np.minimum(model.impacts[asset] * np.sqrt(money), MOST_IMPACT)
    return size * (model.rates[asset] + impact) + (value != 0.0) * fee * per_money


def parts_paid(model: CostModel, by_bar: BarCosts, orders: Floats) -> dict[str, Floats]:
    """Return by bar the `commissions` and the `impact` of orders in money, if there can be any."""
    parts = {}
    if model.is_plain:
        if model.highest_commission:
            parts["commissions"] = (orders != 0) @ model.commissions
        return parts
    nothing = np.zeros(len(model.rates))
    fees_alone = model._replace(rates=nothing, fee_rates=by_bar.fee_rates, impacts=nothing)
    fees = order_cost(fees_alone, ALL, orders, 1.0).sum(axis=1)
    if model.highest_commission or by_bar.fee_rates.any():
        parts["commissions"] = fees
    if by_bar.jump_impacts.any():
        with_impact = fees_alone._replace(impacts=by_bar.impacts)
        parts["impact"] = order_cost(with_impact, ALL, orders, 1.0).sum(axis=1) - fees
    return parts


def commission(model: CostModel, asset: Assets) -> Amount:
    """Return the money that an order costs however small it is."""
    return model.commissions[asset]


def dearest_commission(model: CostModel) -> float:
    """Return the highest of those. If it is 0, it costs nothing to split a trade into orders."""
    return model.highest_commission


def marginal_rate(model: CostModel, asset: Assets, money: Amount) -> Amount:
    """Return the most that one more unit of value adds to an order of up to this money."""
    if model.is_plain:
        return model.rates[asset]
    impact = np.minimum(model.impacts[asset] * np.sqrt(money), MOST_IMPACT)
    return model.rates[asset] + np.maximum(model.fee_rates[asset], 0.0) + 1.5 * impact


def affordable(model: CostModel, asset: int, cash: float, per_money: float, rate: float) -> float:
    """Return the value that this cash buys at a `marginal_rate`.

    With `per_money` of 0, no commission is due.
    """
    return max(cash - model.commissions[asset] * per_money, 0.0) / (1.0 + rate)


def affordable_share(model: CostModel, assets: Assets, values: Floats, cash: float) -> float:
    """Return the share of these purchases that the cash pays for, if all shrink alike."""
    after_commissions = max(cash - model.commissions[assets].sum(), 0.0)
    rates = marginal_rate(model, assets, np.abs(values))
    return min(after_commissions / (values * (1 + rates)).sum(), 1.0)


def expect_orders(
    model: CostModel, by_bar: BarCosts, bar: int, largest: Floats, stress: float, span: int
) -> None:
    """Set the dearest rate for the coming span, in which no order has more money than `largest`.

    Each of its bars may move a price by the stress. That raises impact, and the cost per share.
    """
    jump = stress / (1.0 - stress)
    highest = 0.0
    for asset in range(len(model.rates)):
        if largest[asset] > 0.0:
            jumps = span * (jump * by_bar.jump_impacts[bar, asset]) ** 2
            impact = math.sqrt((model.impacts[asset] ** 2 + jumps) * largest[asset])
            fee = max(model.fee_rates[asset], 0.0) / (1.0 - stress)
            highest = max(highest, model.rates[asset] + fee + min(impact, MOST_IMPACT))
    model.highest_rate[0] = min(highest, MOST_RATE)


def dearest_exit(model: CostModel, value: float) -> float:
    """Return the most that selling positions of this size can cost, apart from `commission`."""
    return value * model.highest_rate[0]


def dearest_log_cost(model: CostModel) -> float:
    """Return the most that one trade can take off log wealth, for each unit of exposure."""
    return -math.log1p(-model.highest_rate[0])


def typical_rates(model: CostModel, balance: float, min_order: float, with_impact: bool) -> Floats:
    """Return each asset's cost as a share of the value traded, in an order of typical size.

    If the balance is not known, it is infinite, and only the costs in proportion count.
    """
    if balance == math.inf:
        return order_cost(model, ALL, 1.0, 0.0).clip(0.0)
    order = max(TYPICAL_ORDER * balance, min_order, model.highest_commission / DEAREST_RATE, 1e-9)
    if model.is_plain:
        return model.rates + model.commissions / order
    if not with_impact:
        model = model._replace(impacts=np.zeros(len(model.rates)))
    return (order_cost(model, ALL, order, 1.0) / order).clip(0.0)  # A solver takes no rebate.


def impact_steps(model: CostModel, assets: Assets, balance: float) -> tuple[Floats, Floats] | None:
    """Return sizes of a trade as shares of wealth, and by asset how impact's rate rises at each."""
    if not (0 < balance < math.inf and model.impacts[assets].any()):
        return None
    slopes = np.diff(_STEPS**1.5) / np.diff(_STEPS)
    rises = np.diff(slopes, prepend=0.0)
    return _STEPS[:-1], np.outer(rises, model.impacts[assets] * math.sqrt(balance))
