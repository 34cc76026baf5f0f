"""From weights to orders in whole lots."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.engine.kernel.costs import trade_cost
from rck_alloc.engine.kernel.state import Rules

DUST = 1e-9  # a weight, or a part of a lot, that is only rounding


class Positions(NamedTuple):
    shares: Floats
    cash: float


@dataclass(frozen=True, eq=False)
class Quotes:
    """The terms on which orders are drawn up."""

    assets: pd.Index
    prices: Floats  # 1 for an asset that has none
    tradable: Flags
    lots: Floats
    rules: Rules

    @property
    def rates(self) -> Floats:
        return self.rules.cost * self.rules.cost_shares

    def worth(self, positions: Positions) -> float:
        return float(positions.cash + positions.shares @ self.prices)

    def weights(self, positions: Positions) -> Floats:
        return positions.shares * self.prices / self.worth(positions)

    def after(self, positions: Positions, orders: Floats) -> Positions:
        values = orders * self.prices
        spent = values.sum() + trade_cost(values, self.rates).sum()
        return Positions(positions.shares + orders, float(positions.cash - spent))


def orders_toward(weights: Floats, held: Positions, quotes: Quotes, most: float) -> Floats:
    """Shares to buy (positive) or sell: the nearest whole lots, and all of a position whose
    weight is 0. No purchase takes the holdings above the share `most` of wealth."""
    from rck_alloc.engine.kernel.fills import size_trades

    prices, lots, tradable = quotes.prices, quotes.lots, quotes.tradable
    size = float(np.abs(weights).sum())
    wealth, scale = size_trades(
        held.shares * prices, held.cash, np.array(weights), size, tradable.copy(), quotes.rules
    )
    exact = np.where(tradable, scale * weights / prices - held.shares, 0.0)
    # Rounding must not open a short position.
    largest_sale = np.where(tradable & (weights < -DUST), np.inf, held.shares.clip(0) * tradable)
    closing = tradable & (np.abs(weights) <= DUST)
    orders = np.where(closing, -held.shares, _in_lots(exact, lots, np.round).clip(-largest_sale))
    orders = _within_cash(orders, exact, (orders > 0) & ~closing, held, quotes, (1 - most) * wealth)
    least_cash = min(1 - weights.sum(), 0.0) * wealth
    return _raising_cash(orders, exact, largest_sale, held, quotes, least_cash - DUST * wealth)


def _in_lots(shares: Any, lots: Any, rounding: Any) -> Any:
    return np.round(rounding(np.round(shares / lots, 9)) * lots, 12)


def _within_cash(
    nearest: Floats, exact: Floats, buying: Flags, held: Positions, quotes: Quotes, reserve: float
) -> Floats:
    """All purchases shrink alike. What is then left goes to those furthest from their target."""

    def spare(orders: Floats) -> float:
        return max(quotes.after(held, orders).cash - reserve, 0.0)

    if not buying.any() or quotes.after(held, nearest).cash >= reserve:
        return nearest
    orders = np.where(buying, 0.0, nearest)
    each = quotes.prices + trade_cost(quotes.prices, quotes.rates)
    share = min(spare(orders) / (exact * each)[buying].sum(), 1.0)
    orders[buying] = _in_lots(share * exact, quotes.lots, np.floor)[buying]
    for asset in np.argsort((orders - exact) * quotes.prices, kind="stable"):
        if buying[asset]:
            affordable = orders[asset] + spare(orders) / each[asset]
            orders[asset] = min(nearest[asset], _in_lots(affordable, quotes.lots[asset], np.floor))
    return orders


def _raising_cash(
    orders: Floats,
    exact: Floats,
    largest_sale: Floats,
    held: Positions,
    quotes: Quotes,
    least_cash: float,
) -> Floats:
    """If the nearest sales leave the cash overdrawn, sell more where that misses the least."""
    each = quotes.prices - trade_cost(quotes.prices, quotes.rates)
    while (lacking := least_cash - quotes.after(held, orders).cash) > 0:
        more = _in_lots(lacking / each, quotes.lots, np.ceil).clip(quotes.lots)
        larger = (orders - more).clip(-largest_sale)
        if not (larger < orders).any():
            break
        misses = np.where(larger < orders, np.abs(larger - exact) * quotes.prices, np.inf)
        orders[misses.argmin()] = larger[misses.argmin()]
    return orders


def order_table(orders: Floats, held: Positions, quotes: Quotes) -> pd.DataFrame:
    """Sales come first, since they pay for the purchases."""
    whole = (orders == orders.round()).all()
    table = pd.DataFrame(
        {
            "shares": orders.astype(np.int64) if whole else orders,
            "price": quotes.prices,
            "value": orders * quotes.prices,
            "shares_after": held.shares + orders,
        },
        index=quotes.assets.rename("asset"),
    )
    return table[orders != 0].sort_values("value", kind="stable")
