"""Reads an account's last bar as advice: whether to trade, why, and the orders."""

from dataclasses import replace
from typing import Any

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.data.market import Market
from rck_alloc.data.time.calendar import calendar_notice
from rck_alloc.data.time.dates import show
from rck_alloc.engine.decisions import Known
from rck_alloc.engine.driver import Stepper
from rck_alloc.engine.kernel.state import NO_ORDER, REASONS, open_orders, scaled_to
from rck_alloc.engine.schedule import next_decision
from rck_alloc.engine.strategy import Strategy
from rck_alloc.trading import allocation
from rck_alloc.trading.account.books import Day
from rck_alloc.trading.account.statement import Order, PendingOrders, Statement, padded
from rck_alloc.trading.account.track_record import recall
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.share_orders import DUST, Positions, Quotes, order_table


def advise(
    day: Day,
    strategy: Strategy,
    market: Market,
    statement: Statement,
    lot_size: Any,
    notices: list[str],
) -> tuple[Allocation, PendingOrders]:
    stepper, line, settings = day.stretch.stepper, day.close.line, strategy.settings
    log, state, held = stepper.log, stepper.state, day.held
    quotes, ordered = allocation.quotes_in(market, settings, lot_size), log.ordered[0] != NO_ORDER
    # Orders of earlier days that are still open. Today's is due last.
    earlier = open_orders(state)[: -1 if ordered else None]
    standing = earlier[-1] if earlier else log.weights[0]
    weights = scaled_to(state.target, log.ordered[0]) if ordered else standing
    reasons, orders = _reasons(stepper, statement.flow, standing, weights), np.zeros(len(weights))
    age, waiting = len(line.bars) - 1, _still_to_make(day, statement)
    if waiting or earlier:
        shares = held.shares + sum(padded(order.shares, len(weights)) for order in waiting)
        if statement.positions is None:  # on paper, flows are filled at once
            shares = standing * quotes.worth(held) / quotes.prices
        held = Positions(shares, quotes.worth(held) - float(shares @ quotes.prices))
        notices.append("An earlier order is not due yet. Any orders here come on top of it.")
    if len(stepper.due) and ordered:
        wanted = float(np.abs(state.target).sum())
        notices += allocation.decision_notices(market, settings, wanted, log.ordered[0])
    if reasons:
        most = max(1 - settings.limits.min_cash, float(weights.sum()))
        quotes = (
            _at_carried_prices(quotes, market, weights, held, notices) if settings.lag else quotes
        )
        orders = allocation.drawn_up(weights, held, quotes, most, log.cap[0], notices)
    if log.locked[0]:
        notices.append(
            "Wealth is at a floor of max_loss or max_drawdown, which locks the account in cash."
        )
    if state.waiting.any():
        names = ", ".join(map(str, market.assets[state.waiting]))
        notices.append(f"An earlier order still waits for a fresh price: {names}.")
    trade, reason = bool(reasons), " and ".join(reasons) or _why_not(stepper, ordered)
    if trade and statement.positions is not None and not orders.any():
        trade, reason = False, f"{reason}, but less than a lot would change"
    decider = day.stretch.decider or recall(line, strategy, market, [])
    account = Known(log.weights[0], line.bars["wealth"])
    solvent = not state.totals.ruined
    today = Allocation(
        **allocation.describe(decider, account, state.target, weights, day.stretch.answer),
        floor=float(log.floor[0] / log.wealth[0]) if settings.guard and solvent else None,
        orders=order_table(orders, held, quotes),
        cash_after=quotes.after(held, orders).cash,
        notices=(),
        trade_today=trade,
        reason=reason,
        next_decision=_next_decision(strategy, market, len(line.bars), notices)
        if solvent
        else None,
        balance=quotes.worth(day.held),
    )
    waiting += (Order(age + max(settings.lag, 1), orders),) * bool(orders.any())
    return replace(today, notices=tuple(notices)), PendingOrders(day.held.shares, waiting)


def _still_to_make(day: Day, statement: Statement) -> tuple[Order, ...]:
    """The orders listed earlier that are not due yet, unless the holdings have them already."""
    listed, age = day.close.listed, len(day.close.line.bars) - 1
    unmade = listed.unmade(statement.positions)
    return tuple(
        order for order in (listed.orders if unmade is None else unmade) if order.due > age
    )


def _reasons(stepper: Stepper, flow: float, standing: Floats, weights: Floats) -> list[str]:
    log, reasons = stepper.log, []
    if stepper.rules.lag == 0:
        moves = log.traded[0].any()
    else:  # prices move before the fill, which matters unless all is in one place
        moves = np.abs(weights - standing).max() > DUST or _is_mixed(weights)
    if log.ordered[0] != NO_ORDER and moves:
        reasons.append(REASONS[log.reasons[0]])
    if flow and (np.abs(weights) > DUST).any():
        reasons.append("money to invest" if flow > 0 else "money to raise")
    if not reasons and stepper.rules.lag == 0 and moves:
        reasons.append("a delayed order can now be filled")
    return reasons


def _is_mixed(weights: Floats) -> bool:
    return sum(abs(share) > 1e-12 for share in [*weights, 1 - weights.sum()]) > 1


def _why_not(stepper: Stepper, ordered: bool) -> str:
    if stepper.state.totals.ruined:
        return "wealth has run out"
    if stepper.decisions.holds.any():
        return "the allocator holds"
    return "the holdings are on target" if ordered or len(stepper.due) else "nothing is due"


def _at_carried_prices(
    quotes: Quotes, market: Market, weights: Floats, held: Positions, notices: list[str]
) -> Quotes:
    """The fill is on a later bar, when a price that is stale today may well be fresh."""
    stale = (market.age[-1] >= 0) & ~quotes.tradable & ((weights != 0) | (held.shares != 0))
    if stale.any():
        names = ", ".join(map(str, market.assets[stale]))
        notices.append(
            f"Sized at an older price, as there is none for {show(market.dates[-1])}: {names}."
        )
    return replace(quotes, tradable=quotes.tradable | stale)


def _next_decision(strategy: Strategy, market: Market, age: int, notices: list[str]) -> Any:
    date = next_decision(market.dates, strategy.settings, len(market.dates) - age)
    if notice := calendar_notice(strategy.settings.calendar, date or market.dates[-1]):
        notices.append(notice)
    return date
