"""From weights to orders in whole shares."""

import math

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats


def whole_share_orders(
    weights: Floats, shares: Floats, prices: Floats, tradable: Flags, cash: float, cost: float
) -> Floats:
    """Shares to buy (positive) or sell. No position is rounded up past its weight, and purchases
    with their costs never exceed the cash plus what the sales bring in."""
    values = shares * prices
    wealth = after = cash + values.sum()
    for _ in range(20):  # the weights apply to what is left after costs
        after = wealth - cost * np.abs(weights * after - values)[tradable].sum()
    wanted = np.floor(weights * after / prices - shares + 1e-9)
    orders = np.where(tradable, np.maximum(wanted, -np.floor(shares)), 0.0)
    buys = np.maximum(orders, 0.0)
    available = max(cash + (1 - cost) * (buys - orders) @ prices, 0.0)
    scale = available / max((1 + cost) * float(buys @ prices), 1e-300)
    return orders if scale >= 1 else orders - buys + np.floor(buys * math.nextafter(scale, 0))


def order_table(assets: pd.Index, orders: Floats, shares: Floats, prices: Floats) -> pd.DataFrame:
    """Sales come first, since they pay for the purchases."""
    table = pd.DataFrame(
        {
            "shares": orders.astype(np.int64),
            "price": prices,
            "value": orders * prices,
            "shares_after": shares + orders,
        },
        index=assets.rename("asset"),
    )
    return table[orders != 0].sort_values("value", kind="stable")
