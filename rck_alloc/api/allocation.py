"""The allocation for a rebalance now, outside any account."""

from typing import Unpack

from rck_alloc._support.by_asset import ByAsset
from rck_alloc.api.options import Allocator, Holdings, Options, Prices
from rck_alloc.data.prices import checked
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.one_off import rebalance_now
from rck_alloc.trading.order_inputs import strategy_and_lots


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
    data = checked(prices)
    strategy, lots = strategy_and_lots(allocator, options, lot_size, data.clock)
    return rebalance_now(strategy, data, holdings, cash, equity, lots)
