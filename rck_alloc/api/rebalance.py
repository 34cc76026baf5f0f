"""The allocation for a rebalance now, outside any account."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import ByAsset
from rck_alloc.allocators.context import HOLD
from rck_alloc.api.options import Allocator, Holdings, Options, Prices
from rck_alloc.data.market import Market
from rck_alloc.data.prices import checked
from rck_alloc.data.time.dates import frequency, show, up_to
from rck_alloc.engine.allocator_state import can_remember
from rck_alloc.engine.backtest import simulate
from rck_alloc.engine.decisions import Decider, Known
from rck_alloc.engine.external import ExternalAccount
from rck_alloc.engine.results.equity_curves import curve_tables
from rck_alloc.engine.schedule import all_decision_bars, check_history
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import levels_with
from rck_alloc.studies.identity import fingerprint
from rck_alloc.trading import allocation
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.share_orders import order_table

NOW = (
    "This is a rebalance now, whatever the schedule says. To trade as the backtest does, keep an "
    "account: open_account (rck-alloc account open)."
)


def allocate(
    prices: Prices,
    allocator: Allocator = "guarded-rck",
    *,
    holdings: Holdings | None = None,
    cash: float | None = None,
    equity: Prices | None = None,
    lot_size: ByAsset | None = None,
    **options: Unpack[Options],
) -> Allocation:
    """Rebalance now: decide as a backtest would if the last date of the prices were a decision's.

    To follow a strategy from day to day, use `open_account`, which knows when a trade is due.

    Args:
        holdings: Shares by asset, as a dict, a Series or a file, with `cash` as one entry.
        cash: The account's cash, if `holdings` does not give it.
        equity: For the guard: the account's value by date up to today, free of deposits and
            withdrawals, as a Series or a file. Without it, the account is taken to be new.
        lot_size: Orders are multiples of this many shares: one number, or by asset with "*" for
            the others, such as `{"BTC": 0.0001}`. By default 1.
        prices, allocator, **options: As for `backtest`.
    """
    data, (strategy, lots) = (
        checked(prices),
        allocation.strategy_and_lots(allocator, options, lot_size),
    )
    market, settings = strategy.market(data.prices), strategy.settings
    check_history(market, settings, strategy.name)
    quotes, notices = allocation.quotes_in(market, settings, lots), list[str]()
    positions, held = None, np.zeros(len(market.assets))
    cash = settings.capital if cash is None and holdings is None else cash
    if holdings is not None or cash is not None:
        allocation.refuse_unfit(data, settings.end)
        positions = allocation.positions_in(market, settings, holdings, cash)
        held = quotes.weights(positions)
    bars = _equity_so_far(equity, settings, market.dates, notices)
    decider, account = _warmed_up(strategy, market), Known(held, bars["wealth"])
    target, answer = decider.decide(len(market.dates) - 1, account)
    targets, path = held if target is HOLD else target, bars["wealth"] / bars["cash"]
    advice = ExternalAccount(settings, market.dates, path[:-1]).step(
        path.index[-1], pd.Series(held, market.assets), path.iloc[-1], target, lambda: market
    )
    trade, weights = advice.weights is not None, held if advice.weights is None else advice.weights
    if settings.lag and equity is not None and held.sum() > advice.cap and not weights.any():
        notices.append("The holdings could reach the floor before an order fills: sell them all.")
    notices += allocation.decision_notices(market, settings, targets.sum(), weights.sum())
    notices += [event.detail for event in decider.events if event.date == market.dates[-1]]
    notices += [event.detail for event in market.events if event.kind == "cash rate high"]
    orders = cash_after = None
    if positions is not None:
        if weights.sum() > 1 + 1e-9:
            notices.append("The weights need borrowing. The orders spend only the cash there is.")
        most, shares = 1 - settings.limits.min_cash, np.zeros_like(held)
        if trade:
            shares = allocation.drawn_up(weights, positions, quotes, most, advice.cap, notices)
        orders, cash_after = (
            order_table(shares, positions, quotes),
            quotes.after(positions, shares).cash,
        )
    # A new account's floor is stated before the cost of selling what it holds.
    floor = advice.floor / path.iloc[-1]
    if equity is None and not settings.guard_years:
        floor = max(floor, levels_with(settings.alpha).max())
    reason = "the allocator holds" if target is HOLD else "no weight is beyond the band"
    reason = "rebalance now" if trade else reason
    if trade and orders is not None and orders.empty:
        trade, reason = False, "a rebalance now needs no order"
    return Allocation(
        **allocation.describe(decider, account, targets, weights, answer),
        floor=floor if settings.guard else None,
        orders=orders,
        cash_after=cash_after,
        notices=(*notices, NOW),
        trade_today=trade,
        reason=reason,
        balance=None if positions is None else quotes.worth(positions),
    )


def _warmed_up(strategy: Strategy, market: Market) -> Decider:
    """An allocator or estimator that can keep state first lives through the earlier decisions."""
    decider = strategy.decider(market)
    if not decider.given and can_remember(decider.parts):
        bars, before = all_decision_bars(market, strategy.settings), fingerprint(decider.parts)
        try:
            if len(earlier := bars[bars < len(market.dates) - 1]):
                simulate(decider, earlier)
        except InputError:
            # One that looks its answer up may have none for the past. It needs no warm-up.
            if fingerprint(decider.parts) != before:
                raise
    return decider


def _equity_so_far(
    equity: Any, settings: Settings, dates: pd.DatetimeIndex, notices: list[str]
) -> pd.DataFrame:
    """`wealth` and `cash` by date, from 1."""
    new = pd.DataFrame({"wealth": 1.0, "cash": 1.0}, dates[-1:])
    if settings.guard and settings.lag > 1:
        notices.append("The guard assumes that no earlier order is still open.")
    if equity is None:
        if settings.guard:
            notices.append(
                "No equity history was given, so the guard assumes a new account. That has no "
                "budget for breaches yet, and holds less in its first days. Give it with equity= "
                "(--equity)."
            )
        return new
    if not settings.guard:
        raise InputError("Only the guard uses an equity history. Add guard=True (--guard).")
    data = checked(equity)
    if data.prices.shape[1] != 1:
        raise InputError("The equity history must have dates and one column of values.")
    known = up_to(data.prices, settings.end).dropna()
    if known.empty or known.iloc[-1, 0] <= 0:
        raise InputError("The equity history must end in a value above zero.")
    if known.index[-1] < dates[-1]:
        raise InputError(
            f"The equity history ends on {show(known.index[-1])}, before the prices do, on "
            f"{show(dates[-1])}. The guard needs the current value: add it."
        )
    if known.index[-1] > dates[-1]:
        notices.append(
            f"The guard uses the equity of {show(known.index[-1])}, after the last price."
        )
    if len(known) < 2:
        return new
    if frequency(known.index) != frequency(dates):
        notices.append(
            f"The guard sees only the {frequency(known.index)} values that it was given."
        )
    return next(curve_tables(replace(data, prices=known), settings))[1].bars
