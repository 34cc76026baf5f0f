"""A rebalance now, for holdings that are kept in no account."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import ByAsset
from rck_alloc.allocators.context import HOLD
from rck_alloc.data.holdings import notices_in, read_holdings
from rck_alloc.data.market import Market
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.prices import checked
from rck_alloc.data.time.dates import frequency, show, up_to
from rck_alloc.engine.allocator_state import can_remember
from rck_alloc.engine.backtest import Money, simulate
from rck_alloc.engine.decisions import Decider
from rck_alloc.engine.eligibility import check_volumes
from rck_alloc.engine.external import ExternalAccount
from rck_alloc.engine.past import KnownAccount
from rck_alloc.engine.results.equity_curves import curve_bars
from rck_alloc.engine.schedule import all_decision_bars, check_history
from rck_alloc.engine.settings import Settings, require_capital
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import levels_with
from rck_alloc.studies.identity import fingerprint
from rck_alloc.trading.advice import Today, advise, constraint_binds
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.conversions import Desk
from rck_alloc.trading.day_orders import Day
from rck_alloc.trading.gains import basis_by_asset, taxable_in
from rck_alloc.trading.order_inputs import (
    closes_of,
    positions_in,
    quotes_in,
    refuse_faults,
    refuse_unfit,
)
from rck_alloc.trading.stated_prices import basis_in

NOW = (
    "This is a rebalance now, whatever the schedule says, so following it every day trades more "
    "than the backtest. To trade as that does, keep an account: open_account (rck-alloc account "
    "open)."
)


def rebalance_now(
    strategy: Strategy,
    data: MarketData,
    holdings: object,
    cash: float | None,
    equity: object,
    lot_size: ByAsset,
) -> Allocation:
    """Decide on the last bar, and return the allocation. The arguments are those of `allocate`."""
    settings = strategy.settings
    market = strategy.market(data.prices)
    check_history(market, settings, strategy.name)
    about_volumes = check_volumes(settings, market, len(market.dates) - 1)
    quotes = quotes_in(market, settings, lot_size)
    if holdings is None and cash is None:
        cash = settings.capital
    positions = None
    held = np.zeros(len(market.assets))
    closes = closes_of(data, settings)
    desk = None
    if holdings is not None or cash is not None:
        refuse_unfit(data, settings)
        holdings = read_holdings(holdings, settings.ignore)
        positions, foreign_cash = positions_in(market, settings, holdings, cash, closes.exchange)
        desk = Desk(closes.exchange, market.dates, foreign_cash) if closes.exchange else None
        held = quotes.weights(positions)
    else:
        require_capital(settings)
    balance = 1.0 if positions is None else quotes.worth(positions)
    basis = basis_by_asset(basis_in(holdings, closes), market.assets, quotes.multipliers)
    taxable = None if positions is None else taxable_in(positions.shares, basis, quotes.prices)
    notices = list(notices_in(holdings))
    bars = _equity_so_far(equity, settings, market.dates, notices)

    decider = _warmed_up(strategy, market, balance)
    decider.events.clear()
    account = KnownAccount(held, bars["wealth"], balance, taxable)
    target, answer = decider.decide(len(market.dates) - 1, account)
    relative_wealth = bars["wealth"] / bars["cash"]
    wealth_now = relative_wealth.iloc[-1]
    external = ExternalAccount(settings, market.dates, relative_wealth.iloc[:-1])
    weights = pd.Series(held, market.assets)
    close, events = external.step(
        bars.index[-1], weights, wealth_now, target, lambda: market, balance
    )

    sells_all = np.abs(held).sum() > close.cap and close.order is not None and not close.order.any()
    if sells_all and settings.lag and equity is not None:
        notices.append(
            "A sudden loss could take the holdings to the guard's floor before an order fills, so "
            "the guard sells them all."
        )
    events = decider.events + events + about_volumes
    events += [event for event in market.events if event.kind == "cash rate high"]
    is_at_zero = closes.table.columns[closes.table.iloc[-1] == 0]
    notices += [
        f"The last close of {asset} is 0, which counts as no price." for asset in is_at_zero
    ]
    floor = float(close.floor / wealth_now)
    if equity is None and not settings.guard_years:
        # A new account's floor is stated before the cost of selling what it holds.
        floor = max(floor, levels_with(settings.alpha).max())
    day = Day(
        close=close,
        settings=settings,
        quotes=quotes,
        is_listed=market.age[-1] >= 0,
        positions=positions,
        basis=basis,
        desk=desk,
        is_one_off=True,
    )
    today = Today(
        day=day,
        allocator=strategy.allocator,
        decider=decider,
        account=account,
        targets=held if target is HOLD else target,
        binds=constraint_binds(answer),
        floor=floor if settings.guard else None,
    )
    allocation = advise(today, notices + [event.told() for event in events])
    if positions is not None:
        credit = max(settings.limits.max_leverage - 1, 0.0) * balance if day.may_borrow else 0.0
        refuse_faults(allocation.orders, data, settings, holdings, positions, credit)
    return replace(allocation, notices=(*allocation.notices, NOW))


def _warmed_up(strategy: Strategy, market: Market, balance: float) -> Decider:
    """Return a decider. Parts that can keep state are first taken through the past decisions."""
    decider = strategy.decider(market)
    if decider.static or not can_remember(decider.parts):
        return decider
    bars = all_decision_bars(market, strategy.settings)
    earlier_bars = bars[bars < len(market.dates) - 1]
    state_before = fingerprint(decider.parts)
    try:
        if len(earlier_bars):
            simulate(decider, earlier_bars, Money(0.0, balance))
    except InputError:
        # An allocator that looks its answer up may have none for the past, and needs no warm-up.
        if fingerprint(decider.parts) != state_before:
            raise
    return decider


def _new_account_notice(settings: Settings) -> str:
    """Return what it means that the guard has no equity history."""
    effect = "It knows of no earlier gain or loss."
    if not settings.guard_years:
        effect = "That has no allowance of falls yet, and holds less in its first days."
    return (
        f"No equity history was given, so the guard assumes a new account. {effect} If yours is "
        "not new, give its value by date with equity= (--equity)."
    )


def _equity_so_far(
    equity: object, settings: Settings, dates: pd.DatetimeIndex, notices: list[str]
) -> pd.DataFrame:
    """Return the account's `wealth`, and the value of 1 left in `cash`, by date."""
    new_account = pd.DataFrame({"wealth": 1.0, "cash": 1.0}, dates[-1:])
    if settings.guard and settings.lag > 1:
        notices.append(
            "The guard assumes that none of your earlier orders is still open. Cancel any that is."
        )
    if equity is None:
        if settings.guard:
            notices.append(_new_account_notice(settings))
        return new_account
    if not settings.guard:
        raise InputError(
            "Only the guard uses an equity history. Add guard=True (--guard), or leave out equity."
        )
    table = checked(equity).prices
    if table.shape[1] != 1:
        raise InputError("The equity history must have dates and one column of values.")
    values = up_to(table, settings.end).iloc[:, 0].dropna()
    if values.empty or values.iloc[-1] <= 0:
        raise InputError("The equity history must end in a value above zero.")
    last_date = values.index[-1]
    if last_date < dates[-1]:
        raise InputError(
            f"The equity history ends on {show(last_date)}, before the prices do, on "
            f"{show(dates[-1])}. The guard needs the current value: add it."
        )
    if last_date > dates[-1]:
        notices.append(f"The guard uses the equity of {show(last_date)}, after the last price.")
    if len(values) < 2:
        return new_account
    if frequency(values.index) != frequency(dates):
        notices.append(
            f"The equity history is {frequency(values.index)} and the prices are "
            f"{frequency(dates)}. The guard sees only the values that it was given, and no fall "
            "between them."
        )
    return curve_bars(str(values.name), values, settings)[0]
