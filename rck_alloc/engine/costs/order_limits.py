"""What bounds the size of an order, and whether the step must pick its orders one by one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.engine.setting_checks import UNDERWEIGHT
from rck_alloc.engine.settings import Settings, sums_of_money
from rck_alloc.solvers.limits import region_of


class OrderLimits(NamedTuple):
    """The rules for single orders.

    Attributes:
        min_order: The smallest order in money, or 0.
        max_weights: By asset. A small order is not rounded up past these.
        to_underweight: A flow trades the assets that are furthest from their targets.
        picks_fills: It matters into how many orders a rebalance is split.
        picks_flows: A flow trades some holdings, and not all in proportion.
    """

    min_order: float
    max_weights: Floats
    to_underweight: bool
    picks_fills: bool
    picks_flows: bool

    @property
    def picks_orders(self) -> bool:
        return self.picks_fills or self.picks_flows


def order_limits(settings: Settings, assets: pd.Index) -> OrderLimits:
    """Return the limits for these assets, of which there may be none yet."""
    to_underweight = settings.flows_to == UNDERWEIGHT
    limits = OrderLimits(
        min_order=settings.min_order or 0.0,
        max_weights=np.full(len(assets), np.inf),
        to_underweight=to_underweight,
        picks_fills=bool(sums_of_money(settings)),
        picks_flows=to_underweight or bool(settings.min_order),
    )
    # A host never picks orders, and its position limits may name assets that it has yet to offer.
    if limits.picks_orders and len(assets):
        limits.max_weights[:] = region_of(settings.limits, len(assets), assets).caps
    return limits
