"""Checks what orders are sized from: the last prices, the holdings and the lots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import ByAsset, checked_by_asset, for_each_asset
from rck_alloc._support.declaration import Support
from rck_alloc.data.anomalies import unfit_for_orders
from rck_alloc.data.exchange import Exchange
from rck_alloc.data.holdings import ForeignCash, checked_holdings, refuse_part_contracts
from rck_alloc.data.market import Market
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.moves import doubtful_jumps
from rck_alloc.data.prices import mixed_currencies
from rck_alloc.data.reader.numbers import one_currency
from rck_alloc.data.rebased import rebased_assets
from rck_alloc.data.time.dates import up_to
from rck_alloc.engine.costs.by_bar import bar_costs
from rck_alloc.engine.costs.model import at_bar
from rck_alloc.engine.costs.order_limits import order_limits
from rck_alloc.engine.settings import DECLARED, Settings, exchange_of, multipliers
from rck_alloc.engine.step_inputs import costs_of
from rck_alloc.engine.strategy import Strategy, rates_of
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble
from rck_alloc.extension.options import refuse_unused
from rck_alloc.trading.day_orders import listed
from rck_alloc.trading.last_check import Given, faults_in
from rck_alloc.trading.share_orders import Positions, Quotes, units_of
from rck_alloc.trading.stated_prices import Closes, confirmed_assets

FAR_PAST_LEVERAGE = 20  # Futures of so many times `max_leverage` are more likely a wrong count.


def strategy_and_lots(
    allocator: object, options: Mapping[str, Any], lot_size: ByAsset | None, data: MarketData
) -> tuple[Strategy, ByAsset]:
    """Return the strategy to trade, and the size of its lots.

    A plugin that has a parameter named `lot_size` keeps that keyword.
    """
    offered = {} if lot_size is None else {"lot_size": lot_size}
    strategy = assemble([allocator], {**options, **offered}, data, strict=False)[0]
    refuse_unused(options, [strategy])
    refuse_unsupported(strategy.settings)
    if "lot_size" in strategy.parameters:
        lot_size = None
    return strategy, checked_lots(lot_size)


def refuse_unsupported(settings: Settings) -> None:
    """Raise InputError for a setting that only a backtest can have."""
    for name, declaration in DECLARED.items():
        is_set = getattr(settings, name) is not declaration.default
        if is_set and declaration.in_accounts is Support.REFUSED:
            raise InputError(declaration.account_refusal or f"{name} is only for backtests.")


def checked_lots(lot_size: ByAsset | None) -> ByAsset:
    """Return the shares in a lot, by default 1. Raises InputError unless each is positive."""
    return 1.0 if lot_size is None else checked_by_asset("lot_size", lot_size, 1e-10)


def refuse_unfit(data: MarketData, settings: Settings) -> None:
    """Raise InputError if no order can be sized on the prices up to the settings' `end`."""
    if not settings.currency and not one_currency(data.origin.currencies.values()):
        raise InputError(f"No orders: {mixed_currencies(data.origin.currencies)}")
    prices = up_to(data.prices, settings.end)
    for doubt in data.origin.doubts.values():
        if (prices.index >= doubt.since).any():
            raise InputError(
                f"No orders, as a last price is in doubt. {doubt.reason} Download it again later, "
                "or give the prices in a file."
            )
    jumps = [e for e in unfit_for_orders(prices) if (e.asset, e.date) not in data.explained]
    if jumps:
        raise InputError(f"No orders, as a last price is in doubt. {jumps[0].detail}")
    rebased = prices.columns if data.origin.rebased else rebased_assets(prices)
    if len(rebased):
        which = "these" if len(rebased) == prices.shape[1] else f"those of {listed(rebased)}"
        raise InputError(
            f"Orders need real prices, and {which} were rebuilt from returns. Give the closes."
        )


def closes_of(data: MarketData, settings: Settings) -> Closes:
    """Return the closes that the first holdings are held against."""
    table = up_to(data.prices, settings.end)
    by_asset = zip(table.columns, multipliers(settings, table.columns).tolist(), strict=True)
    futures = {asset: multiplier for asset, multiplier in by_asset if multiplier}
    return Closes(table, data.currency, exchange_of(settings, data.exchange), futures)


def refuse_faults(
    orders: pd.DataFrame,
    data: MarketData,
    settings: Settings,
    holdings: object,
    held: Positions,
    credit: float = 0.0,
) -> None:
    """Raise InputError if the first orders for some holdings fail the last check."""
    closes = up_to(data.prices, settings.end)
    multiplier = multipliers(settings, closes.columns)
    confirmed = confirmed_assets(holdings, closes_of(data, settings))
    rates = rates_of(closes, settings)
    jumps = doubtful_jumps(closes, len(closes) - 1)
    given = Given(
        closes=closes.iloc[-settings.delist_after - 1 :] * (rates[0][-1] if rates else 1.0),
        jumps=[jump for jump in jumps if jump.asset not in confirmed],
        shares=pd.Series(held.shares, closes.columns),
        units=pd.Series(units_of(multiplier), closes.columns),
        cash=held.cash,
        credit=credit,
        may_go_short=settings.limits.allow_short,
    )
    for fault in faults_in(orders, given):
        if_real = " If the last is right, give holdings that have it in a column named price."
        raise InputError(f"No orders: {fault.what} {fault.remedy}{if_real if fault.jump else ''}")


def positions_in(
    market: Market,
    settings: Settings,
    holdings: object,
    cash: float | None,
    exchange: Exchange | None,
) -> tuple[Positions, ForeignCash]:
    """Return the shares of each of the market's assets with the cash, and its foreign parts."""
    by_asset, money, foreign_cash = checked_holdings(
        holdings, cash, market.assets, exchange, market.dates, short=settings.limits.allow_short
    )
    shares = by_asset.to_numpy()
    prices = market.prices[-1]
    unpriced = market.assets[np.isnan(prices) & (shares != 0)]
    if len(unpriced):
        raise InputError(
            f"{unpriced[0]!r} is held, but has no recent price, so the account cannot be valued. "
            "Add its latest close to the prices, or take it out of the holdings."
        )
    multiplier = multipliers(settings, market.assets)
    refuse_part_contracts(by_asset[multiplier > 0])
    contracts = np.nan_to_num(shares * prices * multiplier)
    money -= contracts.sum()
    worth = money + np.nansum(shares * prices * units_of(multiplier))
    if worth <= 0:
        raise InputError(
            "The account is worth nothing, so there is nothing to allocate. Check the holdings "
            "and the cash."
        )
    times = np.abs(contracts).sum() / worth
    if times > FAR_PAST_LEVERAGE * settings.limits.max_leverage:
        raise InputError(
            f"The futures are worth {times:,.0f} times the account. Give the number of contracts, "
            "without the multiplier, and all of the cash. If that is right, raise max_leverage."
        )
    return Positions(shares, money), foreign_cash


def quotes_in(market: Market, settings: Settings, lot_size: ByAsset) -> Quotes:
    """Return the prices, lots and costs with which to size orders at the market's last bar."""
    multiplier = multipliers(settings, market.assets)
    lots = for_each_asset("lot_size", lot_size, list(market.assets), 1.0)
    return Quotes(
        assets=market.assets,
        prices=np.nan_to_num(market.prices[-1] * units_of(multiplier), nan=1.0),
        multipliers=multiplier,
        tradable=market.tradable[-1],
        lots=np.where(multiplier > 0, np.ceil(lots), lots),
        costs=at_bar(costs_of(settings, market.assets), bar_costs(settings, market), -1),
        limits=order_limits(settings, market.assets),
    )
