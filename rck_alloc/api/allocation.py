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
    """Return what to hold now, and the orders that get there from your holdings.

    It decides as a backtest would if the last date of the prices were a rebalance date, and saves
    nothing. Following it every day trades far more than the backtest does. To follow a strategy,
    use `open_account`, which knows when a trade is due.

    Args:
        prices: Closes by date and asset, or their file, as for `backtest`. For orders, they must
            be real prices in one currency.
        allocator: A name, a callable or a table of weights, as for `backtest`. `"steady-rck"` is
            the recommended one.
        holdings: Shares by asset, as a dict, a Series, a frame or a file such as a broker's
            export. The entry `"cash"` is money.
        cash: The cash, in the currency of the prices, if `holdings` has no entry for it.
        equity: For the guard, the account's value on each date up to the last price, free of
            deposits and withdrawals, as a Series or a file. Without it, the guard takes the
            account to be new.
        lot_size: Orders are multiples of this many shares. Give one number, or one by asset with
            `"*"` for the others, such as `{"BTC": 0.0001, "*": 1}`. By default 1.
        **options: Settings and parameters, as for `backtest`.

    Returns:
        The allocation at the last close. It has `orders` if you gave `holdings`, `cash` or
        `capital`. They never borrow.

    Raises:
        InputError: The history is too short, a holding has no price, the last prices are in doubt,
            `equity` ends before the prices or is given without the guard, or another argument is
            wrong.
        AllocatorError: The allocator failed, or returned weights that cannot be traded.
        SolverError: The solver found no answer that passed its check.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2020":, ["KO", "XOM"]]
        >>> now = ra.allocate(prices, "steady-rck", holdings={"KO": 40, "cash": 10_000})
        >>> now.weights.round(2).to_dict()
        {'KO': 0.14, 'XOM': 0.36}
        >>> now.orders["shares"].to_dict()
        {'KO': -12, 'XOM': 42}
    """
    data = checked(prices)
    strategy, lots = strategy_and_lots(allocator, options, lot_size, data)
    return rebalance_now(strategy, data, holdings, cash, equity, lots)
