"""Hands an account's last bar to the builder of advice, and keeps track of its open orders."""

from dataclasses import replace

import numpy as np

from rck_alloc._support.by_asset import ByAsset
from rck_alloc.data.market import Market
from rck_alloc.data.time.calendar import calendar_notice
from rck_alloc.engine.past import KnownAccount
from rck_alloc.engine.schedule import next_decision
from rck_alloc.engine.strategy import Strategy
from rck_alloc.trading.account.books import Books, Day
from rck_alloc.trading.account.statement import Order, PendingOrders, Statement, padded
from rck_alloc.trading.account.track_record import recall
from rck_alloc.trading.advice import Today, advise
from rck_alloc.trading.allocation import Allocation, days_since
from rck_alloc.trading.order_inputs import quotes_in


def advise_account(
    day: Day,
    strategy: Strategy,
    market: Market,
    statement: Statement,
    lot_size: ByAsset,
    notices: list[str],
) -> tuple[Allocation, PendingOrders]:
    """Return the day's allocation, and the orders that the user then has still to make."""
    settings = strategy.settings
    stretch = day.extension.stretch
    line = day.close.line
    age = len(line.bars) - 1
    is_solvent = not stretch.state.totals.ruined
    unmade = day.close.listed.unmade(statement.positions)
    listed = day.close.listed.orders if unmade is None else unmade
    not_due = [order for order in listed if order.due > age]
    shares_not_due = [padded(order.shares, len(market.assets)) for order in not_due]
    has_floor = settings.guard and is_solvent
    today = Today(
        stretch=stretch,
        decider=day.extension.decider or recall(line, strategy, market, []),
        account=KnownAccount(stretch.log.weights[0], line.bars["wealth"]),
        targets=line.targets.iloc[-1].to_numpy() if len(line.targets) else stretch.state.target,
        answer=stretch.answer,
        floor=float(stretch.guard_log.floor[0] / stretch.log.wealth[0]) if has_floor else None,
        quotes=quotes_in(market, settings, lot_size),
        positions=day.held,
        on_paper=statement.positions is None,
        still_to_make=np.sum(shares_not_due, axis=0) if not_due else None,
        flow=statement.flow,
    )
    allocation, orders = advise(today, notices)
    if is_solvent:
        date = next_decision(market.dates, settings, len(market.dates) - len(line.bars))
        allocation = replace(allocation, next_decision=date)
        if notice := calendar_notice(settings.calendar, date or market.dates[-1]):
            allocation = replace(allocation, notices=(*allocation.notices, notice))
    if orders.any():
        not_due.append(Order(age + max(settings.lag, 1), orders))
    return allocation, PendingOrders(day.held.shares, tuple(not_due))


def last_answer(books: Books) -> Allocation:
    """Return the allocation of the last update, with the age that its prices have by now."""
    today = Allocation(**books.today)
    return replace(today, age_days=days_since(today.date))
