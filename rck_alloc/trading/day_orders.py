"""Turns the order that the step placed at one bar into orders in shares."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.time.dates import show
from rck_alloc.engine.costs.model import commission
from rck_alloc.engine.results.diagnostics import DEAR_ORDER, fewer_orders
from rck_alloc.engine.setting_checks import GRADUAL
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.snapshots import ClosedBar, OpenOrder
from rck_alloc.trading.conversions import Desk
from rck_alloc.trading.share_orders import (
    DUST,
    HALF_A_CENT,
    ExactTrades,
    Positions,
    Quotes,
    in_whole_lots,
    trades_toward,
)

# Rounding may miss one weight, or all together, by these shares of wealth without a notice.
FAR_IN_ONE = 0.02
FAR_IN_ALL = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Day:
    """A bar that has just closed, and what is known of the real account.

    Attributes:
        close: That bar, as the step left it.
        is_listed: By asset, whether it has a price, even if only one that is carried over.
        positions: The shares and cash after the day's flow and before its orders, if known.
        owed: The part of that cash which is a payout that has yet to come. It is never spent.
        on_paper: The positions were worked out, and not shown by a broker.
        still_to_make: The shares of earlier orders that are not due yet, if there are any.
        basis: What a share of each asset has cost, if the day's holdings say so.
        desk: The day's exchange rates, if the account counts in a currency of its own.
        is_one_off: This is `allocate`: its orders are for now.
    """

    close: ClosedBar
    settings: Settings
    quotes: Quotes
    is_listed: Flags
    positions: Positions | None
    owed: float = 0.0
    on_paper: bool = False
    still_to_make: Floats | None = None
    basis: Floats | None = None
    desk: Desk | None = None
    is_one_off: bool = False

    @property
    def may_borrow(self) -> bool:
        """Whether the orders may borrow. Those of `allocate` do only if a setting says so."""
        settings = self.settings
        return not self.is_one_off or settings.guard_rule == GRADUAL or bool(settings.futures)


class Trades(NamedTuple):
    """What is to be traded after a day."""

    weights: Floats  # to hold
    reasons: list[str]  # Without any, there is nothing to trade.
    held: Positions | None  # once the orders of earlier days are filled
    orders: Floats  # shares, by asset
    wanted: Floats  # the orders that there would be if the cash of earlier sales had come in
    notices: list[str]  # what the orders fall short of


def trades_after(day: Day) -> Trades:
    """Return the weights to hold after the day and, if the positions are known, the orders."""
    if day.close.is_empty:
        return _selling_out(day)
    order = day.close.order
    earlier_orders = day.close.open_orders
    if order is not None:
        earlier_orders = earlier_orders[:-1]
    standing = earlier_orders[-1].weights if earlier_orders else day.close.weights
    weights = standing if order is None else order
    if order is None and _is_overdrawn(day, weights):
        weights = weights / weights.sum()
    reasons = _reasons_to_trade(day, standing, weights)

    notices: list[str] = []
    orders = np.zeros(len(weights))
    held = day.positions
    if held is not None and (earlier_orders or day.still_to_make is not None):
        held = _after_earlier_orders(day, held, standing)
        notice = "An earlier order is not due yet, and still stands."
        if reasons:
            notice += " Any orders here come on top of it."
        notices.append(notice)
    wanted = orders
    if held is not None and reasons:
        to_come = _cash_to_come(day, held)
        orders = _share_orders(day, weights, held, to_come, notices)
        wanted = orders
        if to_come:
            wanted = _share_orders(day, weights, held, cash_to_come=0.0, notices=[])
    return Trades(weights, reasons, held, orders, wanted, notices)


def _selling_out(day: Day) -> Trades:
    """Return the sales of all that an empty account still holds."""
    assert day.positions is not None
    held = day.positions
    weights = np.zeros(len(held.shares))
    notices: list[str] = []
    quotes = _usable_quotes(day, weights, held, notices)
    orders = np.where(quotes.tradable, -held.shares, 0.0)
    reasons = ["money to raise"] if orders.any() else []
    return Trades(weights, reasons, held, orders, orders, notices)


def _is_overdrawn(day: Day, weights: Floats) -> bool:
    """Return whether there is a flow while the cash is negative, although borrowing is not allowed.

    Poor fills can overdraw the cash. A flow that was spread at those weights would borrow too.
    """
    may_borrow = day.settings.limits.max_leverage > 1
    return bool(day.close.flow) and weights.sum() > 1 + DUST and not may_borrow


def _reasons_to_trade(day: Day, standing: Floats, weights: Floats) -> list[str]:
    """Return why there is something to trade, in going from the standing weights to these."""
    close = day.close
    if day.is_one_off:
        return ["rebalance now"] if close.reason else []
    fills_at_once = day.settings.lag == 0
    if fills_at_once:
        will_trade = close.has_traded or close.left_undone > DUST
    else:  # Prices move before the fill, which undoes any mix but one of a single holding.
        with_cash = np.append(weights, 1 - weights.sum())
        holdings = int((np.abs(with_cash) > 1e-12).sum())
        will_trade = holdings > 1 or np.abs(weights - standing).max() > DUST
        # The step does not hold the shares that are still to be sold for a withdrawal.
        will_trade |= day.positions is not None and day.positions.cash < -HALF_A_CENT
    reasons = []
    if close.reason and will_trade:
        reasons.append(close.reason)
    is_sold_out = day.close.flow < 0 and _picks_orders(day) and close.has_traded
    if day.close.flow and ((np.abs(weights) > DUST).any() or is_sold_out):
        reasons.append("money to invest" if day.close.flow > 0 else "money to raise")
    if not reasons and fills_at_once and will_trade:
        reasons.append("a delayed order can now be filled")
    return reasons


def _after_earlier_orders(day: Day, held: Positions, standing: Floats) -> Positions:
    """Return the positions as they will be once the orders of earlier days are filled."""
    quotes = day.quotes
    worth = quotes.worth(held)
    shares = held.shares
    if day.on_paper:
        shares = standing * worth / quotes.prices
    elif day.still_to_make is not None:
        shares = shares + day.still_to_make
    return quotes.in_whole_contracts(Positions(shares, worth - float(shares @ quotes.prices)))


def _share_orders(
    day: Day, weights: Floats, held: Positions, cash_to_come: float, notices: list[str]
) -> Floats:
    """Return the orders toward `weights`, and add a notice of what they fall short of."""
    quotes = _usable_quotes(day, weights, held, notices)
    invested = float(weights.sum())
    most = 1 - day.settings.limits.min_cash
    if day.may_borrow:
        most = max(most, invested)
    elif invested > 1 + DUST:
        notices.append(
            "The weights need borrowing, but these orders spend only the cash that you have. They "
            f"fall short of the weights by {share_in_words(invested - 1, quotes.worth(held))} of "
            'the account. For orders that borrow, set guard_rule="gradual", or keep an account.'
        )
    cap = day.close.cap
    # Rounding up must not take the holdings to where the guard would sell again.
    most_rounded = min(most, max(day.close.trim_above, invested))
    exact = _exact_trades(day, weights, held, quotes)
    orders = in_whole_lots(exact, weights, held, quotes, most_rounded, cash_to_come, day.owed)
    if _picks_orders(day):
        notices += _cost_notices(day, weights, exact, orders, held, quotes)
        weights = (held.shares + exact.shares) * quotes.prices / exact.wealth
    notices += _withdrawal_cost_notices(day, orders, held, quotes)

    after = quotes.after(held, orders)
    reached = quotes.weights(after)
    misses = np.abs(reached - weights) * quotes.tradable
    stuck = quotes.assets[(held.shares != 0) & ~quotes.tradable]
    remedy = "If your broker trades fractions, set lot_size (--lot-size)."
    if quotes.multipliers[misses.argmax()]:
        remedy = "Futures are ordered whole, so use a smaller contract if there is one."
    if cash_to_come and misses.sum() > FAR_IN_ALL:
        notices.append(
            "Some purchases wait for the cash of earlier sales, which the holdings do not show "
            "yet. Give the holdings again once they do."
        )
    elif (exposure := np.abs(reached).sum()) > cap >= np.abs(weights).sum():
        cause = f"The cause is rounding to lots. {remedy}"
        if len(stuck):
            cause = f"Without a fresh price, {listed(stuck)} cannot be sold."
        worth = quotes.worth(after)
        notices.append(
            f"After the orders, {share_in_words(exposure, worth)} of the account is invested. "
            f"The guard allows {share_in_words(cap, worth)}, so its guarantee does not hold. "
            f"{cause}"
        )
    elif day.owed > FAR_IN_ONE * exact.wealth and misses.sum() > FAR_IN_ONE:
        notices.append("The orders fall short of the target, as money that is owed is not spent.")
    elif len(stuck) and misses.sum() > FAR_IN_ALL:
        notices.append(
            f"Without a fresh price, {listed(stuck)} cannot be sold. That takes up a part of the "
            f"{invested:.1%} that is to be invested, so the others get less than their targets."
        )
    elif invested <= most + DUST and (misses.max() > FAR_IN_ONE or misses.sum() > FAR_IN_ALL):
        worst = int(misses.argmax())
        notices.append(
            f"Rounding to lots leaves the account far from its target: {quotes.assets[worst]} at "
            f"{reached[worst]:.1%} in place of {weights[worst]:.1%}. {remedy}"
        )
    return orders


def _withdrawal_cost_notices(
    day: Day, orders: Floats, held: Positions, quotes: Quotes
) -> list[str]:
    """Return a notice if the sales for a withdrawal cost much of what it leaves in the account."""
    costs = quotes.costs_of(orders).sum()
    balance = quotes.worth(held)
    if day.close.flow >= 0 or costs <= FAR_IN_ALL * balance:
        return []
    after = quotes.after(held, orders)
    return [
        f"These orders cost {costs:,.2f}, out of the {balance:,.2f} that the withdrawal leaves. "
        f"After them, {after.shares @ quotes.prices:z,.2f} is invested and {after.cash:z,.2f} is "
        "in cash."
    ]


def _picks_orders(day: Day) -> bool:
    """Return whether the step trades only some assets, to save on orders or to place a flow."""
    limits = day.quotes.limits
    return limits.picks_fills or (limits.picks_flows and bool(day.close.flow))


def _exact_trades(day: Day, weights: Floats, held: Positions, quotes: Quotes) -> ExactTrades:
    """Return the trades that the step has chosen at this close, or would choose now."""
    close = day.close
    if close.open_orders or not _picks_orders(day):
        latest = close.open_orders[-1] if close.open_orders else OpenOrder(weights)
        return trades_toward(latest._replace(weights=weights), held, quotes, close.members)
    assert day.positions is not None
    wealth = close.positions.worth
    values = close.positions.values - day.positions.shares * quotes.prices
    is_traded = quotes.tradable & (np.abs(values) > DUST * wealth)
    return ExactTrades(np.where(is_traded, values / quotes.prices, 0.0), wealth)


def _cost_notices(
    day: Day, weights: Floats, exact: ExactTrades, orders: Floats, held: Positions, quotes: Quotes
) -> list[str]:
    """Return what `min_order` has left out, or else whether the commissions are high."""
    min_order = quotes.limits.min_order
    worth = quotes.worth(held)
    if not orders.any() and commission(quotes.costs, weights != 0).sum() >= worth:
        return [
            f"The account's {worth:,.2f} cannot pay the commissions of its orders. Pay in more, or "
            "hold fewer assets."
        ]
    if min_order:
        differences = np.abs(weights * exact.wealth - held.shares * quotes.prices)
        is_half_a_lot_off = differences >= quotes.lots * quotes.prices / 2
        is_left = quotes.tradable & (orders == 0) & is_half_a_lot_off
        left = listed(quotes.assets[is_left])
        if not left:
            return []
        return [
            f"No order in whole lots fits the min_order of {min_order:,.2f} for: {left}. They stay "
            "off their targets for now."
        ]
    commissions = commission(quotes.costs, orders != 0).sum()
    traded = np.abs(orders) @ quotes.prices
    if commissions <= DEAR_ORDER * traded:
        return []
    cost = f"These orders pay {commissions:,.2f} in commissions, to trade {traded:,.2f}."
    return [f"{cost} {fewer_orders(day.settings)}"]


def _usable_quotes(day: Day, weights: Floats, held: Positions, notices: list[str]) -> Quotes:
    """Return the quotes with the assets that can be ordered, and add a notice of stale prices."""
    quotes = day.quotes
    is_wanted_or_held = (np.abs(weights) > DUST) | (held.shares != 0)
    is_stale = is_wanted_or_held & ~quotes.tradable
    is_carried = is_stale & day.is_listed
    # By the time of a later fill, a price may be fresh.
    if day.settings.lag and not day.is_one_off and is_carried.any():
        quotes = replace(quotes, tradable=quotes.tradable | is_carried)
        is_stale &= ~is_carried
        date = show(day.close.date)
        notices.append(
            f"There is no close of {date} for {listed(quotes.assets[is_carried])}, so an older one "
            "is used. Check the price before you trade."
        )
    if is_stale.any():
        notices.append(
            f"There is no fresh price for {listed(quotes.assets[is_stale])}, and so no order. If "
            "trading goes on, add the latest close to the prices."
        )
    return quotes


def _cash_to_come(day: Day, held: Positions) -> float:
    """Return the cash from earlier sales that the broker does not show yet. It is not spent."""
    if day.positions is None or day.on_paper or day.settings.limits.max_leverage > 1:
        return 0.0
    return max(held.cash - day.positions.cash, 0.0)


def share_in_words(share: float, balance: float | None) -> str:
    """Return a share of wealth as "12.5% (1,250.00)", or without the money if there is none."""
    if balance is None:
        return f"{share:.1%}"
    return f"{share:.1%} ({share * balance:z,.2f})"


def listed(assets: pd.Index) -> str:
    """Return the names, with commas between them."""
    return ", ".join(map(str, assets))
