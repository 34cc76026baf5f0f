"""Turns weights into orders in whole lots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.engine.costs.model import (
    ALL,
    CostModel,
    affordable,
    affordable_share,
    marginal_rate,
    order_cost,
)
from rck_alloc.engine.costs.order_limits import OrderLimits
from rck_alloc.engine.order_sizing import fill_of
from rck_alloc.engine.snapshots import OpenOrder, Valuation

DUST = 1e-9  # A smaller weight, or part of a lot, is only rounding.
HALF_A_CENT = 0.005


class Positions(NamedTuple):
    """The shares held, by asset, and the cash in money.

    A futures contract counts as if it had been paid for: this cash is the broker's, less its value.
    """

    shares: Floats
    cash: float


@dataclass(frozen=True, eq=False)
class Quotes:
    """The prices, lots and costs with which orders are sized. Each array is by asset."""

    assets: pd.Index
    prices: Floats  # of a share or a whole contract; 1 for an asset that has none
    multipliers: Floats  # 0 for an asset that is no futures contract
    tradable: Flags
    lots: Floats
    costs: CostModel
    limits: OrderLimits

    def worth(self, positions: Positions) -> float:
        """Return the value of the shares and the cash, in money."""
        return float(positions.cash + positions.shares @ self.prices)

    def weights(self, positions: Positions) -> Floats:
        """Return each position as a share of wealth."""
        return positions.shares * self.prices / self.worth(positions)

    @property
    def quoted(self) -> Floats:
        """The prices as the market quotes them, without any multiplier."""
        return self.prices / units_of(self.multipliers)

    def brokers_cash(self, positions: Positions) -> float:
        """Return the cash as a broker shows it, who takes none for a contract."""
        is_future = self.multipliers > 0
        return float(positions.cash + positions.shares[is_future] @ self.prices[is_future])

    def in_whole_contracts(self, positions: Positions) -> Positions:
        """Return positions of the same worth, for an account on paper: futures come only whole."""
        shares = np.where(self.multipliers > 0, positions.shares.round(), positions.shares)
        return Positions(shares, positions.cash + float((positions.shares - shares) @ self.prices))

    def costs_of(self, orders: Floats) -> Floats:
        """Return what each asset's order costs."""
        return order_cost(self.costs, ALL, orders * self.prices, 1.0)

    def least_shares(self) -> Floats:
        """Return the fewest shares, in whole lots, that reach `min_order`."""
        return _in_lots(self.limits.min_order / self.prices, self.lots, np.ceil)

    def after(self, positions: Positions, orders: Floats) -> Positions:
        """Return the positions once the orders are filled and their costs are paid."""
        spent = (orders * self.prices).sum() + self.costs_of(orders).sum()
        return Positions(positions.shares + orders, float(positions.cash - spent))


def units_of(multipliers: Floats) -> Floats:
    """Return how many times its quoted price one share or contract is worth."""
    return np.where(multipliers > 0, multipliers, 1.0)


class ExactTrades(NamedTuple):
    """The shares to buy (positive) or sell before rounding to lots, and the wealth after costs."""

    shares: Floats
    wealth: float


def trades_toward(order: OpenOrder, held: Positions, quotes: Quotes, members: Flags) -> ExactTrades:
    """Return the trades with which the step would fill the order now."""
    values = Valuation(held.shares * quotes.prices, held.cash)
    fill = fill_of(order, values, quotes.tradable, members, quotes.costs, quotes.limits)
    return ExactTrades(fill.trades / quotes.prices, fill.wealth)


def in_whole_lots(
    trades: ExactTrades,
    weights: Floats,
    held: Positions,
    quotes: Quotes,
    most: float,
    unspendable: float = 0.0,
    owed: float = 0.0,
) -> Floats:
    """Return the shares to buy (positive) or sell, for trades that go toward `weights`.

    They are the nearest whole lots, and all of a position that the trades close. No purchase takes
    the holdings above the share `most` of wealth, or the cash below `unspendable`. The part `owed`
    of the cash has not come yet, so it pays for nothing.
    """
    exact, wealth = trades
    tradable = quotes.tradable
    least = quotes.least_shares()

    # Rounding must not open a short position.
    may_go_short = tradable & (weights < -DUST)
    largest_sale = np.where(may_go_short, np.inf, held.shares.clip(0) * tradable)
    largest_sale[quotes.limits.mandate.keep & (exact > -DUST)] = 0.0
    nearest = _in_lots(exact, quotes.lots, np.round)
    is_short_of_least = (exact != 0) & (np.abs(nearest) < least)
    nearest = np.where(is_short_of_least, _raised_to_min_order(exact, held, quotes), nearest)
    nearest = nearest.clip(-largest_sale)
    is_closing = tradable & (np.abs(held.shares + exact) * quotes.prices <= DUST * wealth)
    orders = np.where(is_closing, -held.shares, nearest)

    is_buying = (orders > 0) & ~is_closing
    reserve = (1 - most) * wealth
    if unspendable:
        reserve = max(reserve, unspendable)
    if owed:
        reserve = max(reserve, min(reserve, unspendable) + owed)
    wanted = orders
    orders = _within_cash(wanted, exact, is_buying, held, quotes, reserve)
    # Drop the smallest purchase that the cash has cut below `min_order`, and share its cash out.
    while True:
        is_too_small = is_buying & (orders > 0) & (orders < least)
        if not is_too_small.any():
            break
        dropped = np.where(is_too_small, exact * quotes.prices, np.inf).argmin()
        wanted[dropped] = 0.0
        is_buying[dropped] = False
        orders = _within_cash(wanted, exact, is_buying, held, quotes, reserve)
    least_cash = (min(1 - weights.sum(), 0.0) - DUST) * wealth + owed
    return _raising_cash(orders, exact, largest_sale, held, quotes, least_cash)


def _raised_to_min_order(exact: Floats, held: Positions, quotes: Quotes) -> Floats:
    """Return the smallest order that reaches `min_order`, in the direction of each exact trade.

    It is 0 where it would enlarge a position past its `max_weight`, or by over twice the trade.
    """
    raised = np.copysign(quotes.least_shares(), exact)
    sizes = np.abs(held.shares + raised)
    is_past_cap = sizes * quotes.prices > quotes.limits.mandate.caps * quotes.worth(held)
    is_too_much = is_past_cap | (np.abs(raised) > 2 * np.abs(exact))
    return np.where(is_too_much & (sizes > np.abs(held.shares)), 0.0, raised)


def _in_lots(shares: Floats, lots: Floats, rounding: Callable[[Floats], Floats]) -> Floats:
    """Return the shares as a multiple of `lots`. Floating-point noise does not cost a lot."""
    whole_lots = rounding(np.round(shares / lots, 9))
    return np.round(whole_lots * lots, 12)


def _within_cash(
    nearest: Floats, exact: Floats, buying: Flags, held: Positions, quotes: Quotes, reserve: float
) -> Floats:
    """Return the orders with purchases that leave `reserve` in cash.

    All purchases shrink alike. What is then left goes to those furthest from their target.
    """

    def spare_cash(orders: Floats) -> float:
        return max(quotes.after(held, orders).cash - reserve, 0.0)

    if not buying.any() or quotes.after(held, nearest).cash >= reserve:
        return nearest
    orders = np.where(buying, 0.0, nearest)
    values = exact * quotes.prices
    share = affordable_share(quotes.costs, buying, values[buying], spare_cash(orders))
    orders[buying] = _in_lots(share * exact, quotes.lots, np.floor)[buying]
    for asset in np.argsort((orders - exact) * quotes.prices, kind="stable").tolist():
        if buying[asset] and orders[asset] != nearest[asset]:
            is_new_order = orders[asset] == 0
            rate = marginal_rate(quotes.costs, asset, nearest[asset] * quotes.prices[asset])
            more = affordable(quotes.costs, asset, spare_cash(orders), float(is_new_order), rate)
            most = orders[asset] + more / quotes.prices[asset]
            orders[asset] = np.minimum(nearest[asset], _in_lots(most, quotes.lots[asset], np.floor))
    return orders


def _raising_cash(
    orders: Floats,
    exact: Floats,
    largest_sale: Floats,
    held: Positions,
    quotes: Quotes,
    least_cash: float,
) -> Floats:
    """Return the orders with further sales, until they leave `least_cash` or nothing can be sold.

    Each further sale is of the asset that it leaves nearest to its exact trade.
    """
    rates = marginal_rate(quotes.costs, ALL, np.abs(held.shares) * quotes.prices)
    proceeds_per_share = quotes.prices * (1 - rates)
    least = quotes.least_shares()
    lacking = least_cash - quotes.after(held, orders).cash
    while lacking > 0:
        more = _in_lots(lacking / proceeds_per_share, quotes.lots, np.ceil).clip(quotes.lots)
        candidates = orders - more
        is_too_small = np.abs(candidates) < least
        candidates[is_too_small] = np.where(orders > 0, 0.0, -least)[is_too_small]
        candidates = candidates.clip(-largest_sale)
        sells_more = candidates < orders
        if not sells_more.any():
            break
        misses = np.where(sells_more, np.abs(candidates - exact) * quotes.prices, np.inf)
        if quotes.limits.picks_fills and (sells_more & (orders != 0)).any():
            misses[orders == 0] = np.inf  # A larger order is better than one more.
        best = misses.argmin()
        orders[best] = candidates[best]
        lacking = least_cash - quotes.after(held, orders).cash
    return orders


def order_table(orders: Floats, held: Positions, quotes: Quotes) -> pd.DataFrame:
    """Return a row for each order. Sales come first, since they pay for the purchases."""
    are_whole = (orders == orders.round()).all()
    table = pd.DataFrame(
        {
            "shares": orders.astype(np.int64) if are_whole else orders,
            "price": quotes.quoted,
            "value": orders * quotes.prices,
            "shares_after": held.shares + orders,
        },
        index=quotes.assets.rename("asset"),
    )
    return table[orders != 0].sort_values("value", kind="stable")
