"""Turns the order that the step placed at one bar into orders in shares."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.time.dates import show
from rck_alloc.engine.driver import Stretch
from rck_alloc.engine.kernel.costs import counts_orders
from rck_alloc.engine.kernel.state import REASONS, open_orders, open_slots
from rck_alloc.engine.results.diagnostics import DEAR_ORDER, fewer_orders
from rck_alloc.engine.settings import Settings
from rck_alloc.trading.share_orders import (
    DUST,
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
        stretch: It has run to the end of that bar, and no further.
        is_listed: By asset, whether it has a price, even if only one that is carried over.
        positions: The shares and cash after the day's flow and before its orders, if known.
        owed: The part of that cash which is a payout that has yet to come. It is never spent.
        on_paper: The positions were worked out, and not shown by a broker.
        still_to_make: The shares of earlier orders that are not due yet, if there are any.
        flow: The money that came or went on the day.
        is_one_off: This is `allocate`: its orders are for now, and they never borrow.
    """

    stretch: Stretch
    settings: Settings
    quotes: Quotes
    is_listed: Flags
    positions: Positions | None
    owed: float = 0.0
    on_paper: bool = False
    still_to_make: Floats | None = None
    flow: float = 0.0
    is_one_off: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether all has been withdrawn."""
        return bool(self.stretch.state.totals.units == 0)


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
    if day.is_empty:
        return _selling_out(day)
    stretch = day.stretch
    order = stretch.order()
    earlier_orders = open_orders(stretch.state)  # Today's order, if it has to wait, is the last.
    if order is not None:
        earlier_orders = earlier_orders[:-1]
    standing = earlier_orders[-1] if earlier_orders else stretch.log.weights[stretch.bar]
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
    return bool(day.flow) and weights.sum() > 1 + DUST and not may_borrow


def _reasons_to_trade(day: Day, standing: Floats, weights: Floats) -> list[str]:
    """Return why there is something to trade, in going from the standing weights to these."""
    stretch = day.stretch
    has_order = stretch.order() is not None
    if day.is_one_off:
        return ["rebalance now"] if has_order else []
    fills_at_once = stretch.rules.lag == 0
    if fills_at_once:
        is_dropped = stretch.log.left_undone[stretch.bar] > DUST
        will_trade = stretch.log.traded[stretch.bar].any() or is_dropped
    else:  # Prices move before the fill, which undoes any mix but one of a single holding.
        with_cash = np.append(weights, 1 - weights.sum())
        holdings = np.count_nonzero(np.abs(with_cash) > 1e-12)
        will_trade = holdings > 1 or np.abs(weights - standing).max() > DUST
    reasons = []
    if has_order and will_trade:
        reasons.append(REASONS[stretch.log.reasons[stretch.bar]])
    is_sold_out = day.flow < 0 and _picks_orders(day) and stretch.log.traded[stretch.bar].any()
    if day.flow and ((np.abs(weights) > DUST).any() or is_sold_out):
        reasons.append("money to invest" if day.flow > 0 else "money to raise")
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
    return Positions(shares, worth - float(shares @ quotes.prices))


def _share_orders(
    day: Day, weights: Floats, held: Positions, cash_to_come: float, notices: list[str]
) -> Floats:
    """Return the orders toward `weights`, and add a notice of what they fall short of."""
    from rck_alloc.engine.guard.exposure import TRIM_ABOVE

    quotes = _usable_quotes(day, weights, held, notices)
    invested = float(weights.sum())
    most = 1 - day.settings.limits.min_cash
    if not day.is_one_off:
        most = max(most, invested)
    elif invested > 1 + DUST:
        notices.append(
            "The weights need borrowing, but these orders spend only the cash that you have. They "
            "fall short of the weights."
        )
    cap = day.stretch.guard_log.cap[day.stretch.bar]
    # Rounding up must not take the holdings to where the guard would sell again.
    most_rounded = min(most, max(TRIM_ABOVE * cap, invested))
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
    if cash_to_come and misses.sum() > FAR_IN_ALL:
        notices.append(
            "Some purchases wait for the cash of earlier sales, which the holdings do not show "
            "yet. Give the holdings again once they do."
        )
    elif reached.sum() > cap >= invested:
        cause = f"The cause is rounding to lots. {remedy}"
        if len(stuck):
            cause = f"Without a fresh price, {listed(stuck)} cannot be sold."
        worth = quotes.worth(after)
        notices.append(
            f"After the orders, {share_in_words(reached.sum(), worth)} of the account is invested. "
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
    if day.flow >= 0 or costs <= FAR_IN_ALL * balance:
        return []
    after = quotes.after(held, orders)
    return [
        f"These orders cost {costs:,.2f}, out of the {balance:,.2f} that the withdrawal leaves. "
        f"After them, {after.shares @ quotes.prices:z,.2f} is invested and {after.cash:z,.2f} is "
        "in cash."
    ]


def _picks_orders(day: Day) -> bool:
    """Return whether the step trades only some assets, to save on orders or to place a flow."""
    rules = day.stretch.rules
    return counts_orders(rules.costs) or (rules.flows_to_underweight and bool(day.flow))


def _exact_trades(day: Day, weights: Floats, held: Positions, quotes: Quotes) -> ExactTrades:
    """Return the trades that the step has chosen at this close, or would choose now."""
    stretch = day.stretch
    state = stretch.state
    if open_orders(state) or not _picks_orders(day):
        return trades_of_open_order(stretch, weights, held, quotes)
    assert day.positions is not None
    scale = stretch.moves.opening_sum[stretch.bar] * state.totals.units
    wealth = scale * (state.totals.cash + state.holdings.sum())
    values = scale * state.holdings - day.positions.shares * quotes.prices
    is_traded = quotes.tradable & (np.abs(values) > DUST * wealth)
    return ExactTrades(np.where(is_traded, values / quotes.prices, 0.0), wealth)


def trades_of_open_order(
    stretch: Stretch, weights: Floats, held: Positions, quotes: Quotes
) -> ExactTrades:
    """Return the trades toward these weights, on the terms of the stretch's latest open order."""
    state = stretch.state
    ceiling = most_traded = np.inf
    for slot in open_slots(state)[-1:]:
        ceiling = state.order_ceilings[slot]
        if state.order_limited[slot] and stretch.rules.max_turnover:
            most_traded = stretch.rules.max_turnover * quotes.worth(held)
    members = stretch.moves.members[stretch.bar]
    return trades_toward(weights, held, quotes, members, ceiling, most_traded)


def _cost_notices(
    day: Day, weights: Floats, exact: ExactTrades, orders: Floats, held: Positions, quotes: Quotes
) -> list[str]:
    """Return what `min_order` has left out, or else whether the commissions are high."""
    min_order = quotes.costs.min_order
    worth = quotes.worth(held)
    if not orders.any() and quotes.costs.commissions[weights != 0].sum() >= worth:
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
    commissions = quotes.costs.commissions[orders != 0].sum()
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
        date = show(day.stretch.dates[day.stretch.bar])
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
