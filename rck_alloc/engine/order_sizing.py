"""The trades with which the step would fill an order, for positions that it does not hold."""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.engine.costs.model import ALL, CostModel, order_cost
from rck_alloc.engine.costs.order_limits import OrderLimits
from rck_alloc.engine.driver import kernel
from rck_alloc.engine.kernel.state import WORK_ROWS
from rck_alloc.engine.snapshots import OpenOrder, Valuation


class Fill(NamedTuple):
    """The value to buy (positive) or sell of each asset, and the wealth after costs."""

    trades: Floats
    wealth: float


def fill_of(
    order: OpenOrder,
    held: Valuation,
    tradable: Flags,
    members: Flags,
    costs: CostModel,
    limits: OrderLimits,
) -> Fill:
    """Return the fill of an order at these values. `members` are the assets in the universe."""
    # These load Numba, and `order_entry` would compile code that most accounts do not need.
    from rck_alloc.engine.kernel.drafts import Draft
    from rck_alloc.engine.kernel.fills import size_trades

    # Compiled code takes no read-only arrays.
    weights, values, tradable = order.weights.copy(), held.values.copy(), tradable.copy()
    size = float(np.abs(weights).sum())
    mandate = limits.mandate
    worth = held.worth
    goals, trades = np.zeros((2, len(values)))
    work = np.zeros((WORK_ROWS, len(values)))
    draft = Draft(
        values, goals, trades, tradable, costs, mandate.caps, worth, 1.0, limits.min_order
    )
    if mandate.is_enforced:
        pinned = np.zeros(len(values), bool) if order.pinned is None else order.pinned.copy()
        size = kernel(True).fit_weights(draft, mandate, weights, size, order.ceiling, pinned, work)
    wealth, scale = size_trades(values, held.cash, weights, size, tradable, costs)
    goals[:] = np.where(tradable, scale * weights, values)
    if not limits.picks_fills:
        return Fill(goals - values, wealth)
    most_traded = order.max_turnover * worth
    exposure = np.abs(goals).sum() / wealth
    kernel(True).choose_orders(draft, exposure, order.ceiling, members.copy(), most_traded)
    if mandate.is_enforced:
        kernel(True).mend_orders(draft, mandate, weights, size, work)
    return Fill(trades, worth - float(order_cost(costs, ALL, trades, 1.0).sum()))
