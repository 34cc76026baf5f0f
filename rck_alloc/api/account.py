"""A live or paper account, kept in a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Unpack

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import number
from rck_alloc._support.notices import warn
from rck_alloc.api.options import Allocator, Holdings, Options, PathLike, Prices
from rck_alloc.api.results import Result
from rck_alloc.data.prices import checked
from rck_alloc.data.reader.source import Dated
from rck_alloc.storage import accounts
from rck_alloc.trading.account import updates
from rck_alloc.trading.account.books import tables_of
from rck_alloc.trading.account.parts import strategy_of
from rck_alloc.trading.account.today import last_answer
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.order_inputs import strategy_and_lots


class Account:
    """Trades what the backtest would, one update at a time. Each call reads its folder afresh."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()

    @property
    def today(self) -> Allocation:
        """The answer of the last update, or of the opening."""
        return last_answer(accounts.load(self.folder))

    def update(
        self,
        prices: Prices,
        holdings: Holdings | None = None,
        flow: float = 0.0,
        *,
        cash: float | None = None,
        cash_rate: float | Labelled | None = None,
        lot_size: ByAsset | None = None,
        weights: ByAsset | Dated | None = None,
        universe: Dated | None = None,
        forecasts: ByAsset | Dated | None = None,
        benchmark: Dated | None = None,
    ) -> Allocation:
        """Bring the account up to the last date of the prices, and say whether to trade.

        The same update again changes nothing. For the same date, it can still add a flow, or
        correct the holdings or the last prices.

        Args:
            prices: As for `backtest`. They must reach back to the account's last date.
            holdings, cash: The real shares and cash at that close, as for `allocate`. Without
                them, earlier orders count as filled the way the backtest fills them.
            flow: Money paid in (positive) or taken out since the last update.
            cash_rate, lot_size, weights, universe, forecasts, benchmark: New values or longer
                tables, from this update on. Lots by asset change only the assets named.
        """
        data = checked(prices)
        flow = number("flow", flow)
        renewals = {
            "cash_rate": cash_rate,
            "lot_size": lot_size,
            "weights": weights,
            "universe": universe,
            "forecasts": forecasts,
            "benchmark": benchmark,
        }
        with accounts.updating(self.folder) as saved:
            books, warnings = updates.updated(saved, data, holdings, cash, flow, renewals)
            if books.latest is not saved.latest:
                accounts.save(self.folder, books)
        warn(warnings)
        return last_answer(books)

    def result(self) -> Result:
        """Return the account's record up to its last update, as a backtest would give it."""
        books = accounts.load(self.folder)
        strategy = strategy_of(books)
        tables = tables_of(books.latest, strategy, strategy.market(books.prices))
        return Result(**books.heading, data=books.data, **tables._asdict())

    def __repr__(self) -> str:
        return f"Account({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return self.today._repr_html_() + self.result()._repr_html_()


def open_account(
    folder: PathLike,
    prices: Prices,
    allocator: Allocator = "guarded-rck",
    *,
    cash: float | None = None,
    holdings: Holdings | None = None,
    lot_size: ByAsset | None = None,
    **options: Unpack[Options],
) -> Account:
    """Open an account on the last date of the prices. It decides at once: see its `today`.

    Args:
        folder: A new or empty folder to keep it in.
        cash, holdings, lot_size: As for `allocate`. Cash or holdings must be given.
        prices, allocator, **options: As for `backtest`. `end` sets the opening date.

    >>> import rck_alloc as ra, tempfile
    >>> prices = ra.sample_prices()["2015":]
    >>> account = ra.open_account(tempfile.mkdtemp(), prices[:"2022-10-31"], cash=100_000)
    >>> account.today.reason, account.update(prices[:"2022-11-01"]).reason
    ('a rebalance', 'nothing is due')
    """
    return open_with_source({}, folder, prices, allocator, cash, holdings, lot_size, options)


def open_with_source(
    source: Mapping[str, object],
    folder: PathLike,
    prices: Prices,
    allocator: object,
    cash: float | None,
    holdings: Holdings | None,
    lot_size: ByAsset | None,
    options: Mapping[str, object],
) -> Account:
    """Open an account that remembers `source`, by which the command finds later prices."""
    account = Account(folder)
    accounts.check_destination(account.folder)
    data = checked(prices)
    strategy, lots = strategy_and_lots(allocator, options, lot_size, data.clock)
    books, warnings = updates.opened(strategy, data, holdings, cash, lots, dict(source))
    accounts.create(account.folder, books)
    warn(warnings)
    return account


def load_account(folder: PathLike) -> Account:
    """Return the account in a folder. Updating one with an allocator of its own runs that code."""
    account = Account(folder)
    accounts.load(account.folder)
    return account
