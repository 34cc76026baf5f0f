"""A live or paper account, kept in a folder."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import flag, number
from rck_alloc._support.notices import warn
from rck_alloc.api.options import Allocator, Holdings, Moment, Options, PathLike, Prices
from rck_alloc.api.results import AccountResult, Result
from rck_alloc.data.prices import checked
from rck_alloc.data.reader.source import Dated
from rck_alloc.storage import accounts
from rck_alloc.trading.account import entries, updates
from rck_alloc.trading.account.books import Books
from rck_alloc.trading.account.changes import change_entry
from rck_alloc.trading.account.journal import Entry, in_folder, with_folder
from rck_alloc.trading.account.review import review, statement_of
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.order_inputs import strategy_and_lots


class Account:
    """Trades what the backtest would, one update at a time. Each call reads its folder afresh.

    The account keeps a journal of what it is told, and works out everything else from that. So
    facts can be told late or in any order, and any entry can be taken back.

    Each `record_` method, `plan_withdrawal`, `change`, `accept` and `undo` adds one entry, and
    returns today's `Allocation` as it then stands. Their `date` may be past. Without it, they take
    the account's last date. They raise InputError for a wrong argument, and then add nothing.

    >>> import rck_alloc as ra, tempfile
    >>> prices = ra.sample_prices()["2015":"2022-10-31"]
    >>> account = ra.open_account(tempfile.mkdtemp(), prices, cash=100_000)
    >>> account.record_flow(50_000).balance, account.undo().balance
    (150000.0, 100000.0)
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        self._name = str(folder)  # as the user wrote it, for the commands in messages

    @property
    def today(self) -> Allocation:
        """The account's latest answer."""
        return accounts.load(self.folder).derived.answer.today(self._name)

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
        dry_run: bool = False,
    ) -> Allocation:
        """Bring the account up to the last date of the prices, and say whether to trade.

        The same update again changes nothing, and its answer has `repeat` set. Prices that correct
        a past close correct the record.

        Args:
            prices: As for `backtest`. They must reach back to the account's last date.
            holdings, cash: The real shares and cash at that close, as for `allocate`. Without
                them, earlier orders count as filled the way the backtest fills them.
            flow: Money paid in (positive) or taken out since the last update.
            cash_rate, lot_size, weights, universe, forecasts, benchmark: New values or longer
                tables, from this update on. Lots by asset change only the assets named.
            dry_run: Give the answer, and save nothing.
        """
        renewals = {
            "cash_rate": cash_rate,
            "lot_size": lot_size,
            "weights": weights,
            "universe": universe,
            "forecasts": forecasts,
            "benchmark": benchmark,
        }
        return update_with_source(None, self, prices, holdings, flow, cash, renewals, dry_run)

    def record_flow(self, amount: float, date: Moment | None = None) -> Allocation:
        """Record money that has moved: a deposit is positive, and a withdrawal negative."""
        return self._add(lambda books: entries.checked_flow(books.timeline, amount, date))

    def record_holdings(
        self, holdings: Holdings, date: Moment | None = None, *, cash: float | None = None
    ) -> Allocation:
        """Record the shares and cash that the broker showed at a close, in place of any."""

        def entry(books: Books) -> Entry:
            day = entries.checked_date(books.timeline, date, of_close=True)
            return entries.holdings_entry(books.timeline, holdings, cash, day)

        return self._add(entry)

    def record_split(self, asset: Hashable, ratio: float, date: Moment | None = None) -> Allocation:
        """Record that each share became `ratio` shares. `date` is the first with the new price."""
        return self._add(lambda books: entries.split_entry(books.timeline, asset, ratio, date))

    def record_rename(self, old: Hashable, new: Hashable, date: Moment | None = None) -> Allocation:
        """Record a change of ticker. Prices, holdings and settings may then use either name."""
        return self._add(lambda books: entries.rename_entry(books.timeline, old, new, date))

    def record_cash_out(
        self, asset: Hashable, price: float, date: Moment | None = None
    ) -> Allocation:
        """Record a takeover or a liquidation that paid `price` for each share, which may be 0."""
        return self._add(lambda books: entries.cash_out_entry(books.timeline, asset, price, date))

    def plan_withdrawal(self, amount: float) -> Allocation:
        """Sell now to raise a positive `amount`. It can leave later, in any number of parts."""
        return self._add(lambda books: entries.withdrawal_entry(books.timeline, amount))

    def change(self, **settings: object) -> Allocation:
        """Change settings, parameters or `lot_size` from now on. The record stays.

        `universe` may also be a list of the assets to hold. A change that bears on the target or
        on the guard, such as `alpha`, `limits` or `max_drawdown`, brings a decision at once.
        """
        return self._add(lambda books: change_entry(books.timeline, settings))

    def accept(self, date: Moment | None = None) -> Allocation:
        """Close the open questions of a date, or all: what they found is a real gain or loss."""
        return self._add(lambda books: entries.acceptance_entry(books, date))

    def undo(self, entry_id: int | None = None) -> Allocation:
        """Take back an entry of the journal; by default the last that still stands."""
        return self._add(lambda books: entries.undo_entry(books, entry_id))

    def journal(self) -> pd.DataFrame:
        """Return a row for each entry, oldest first.

        The columns are `id`, `date`, `kind`, any `amount`, the `detail` in words, whether it has
        been `undone`, and when it was `recorded`.
        """
        return accounts.load_journal(self.folder)

    def result(self) -> Result:
        """Return the account's record, as a backtest would give it. Its report is a statement."""
        books = accounts.load(self.folder)
        with in_folder(self._name):
            heading, data, tables = review(books)
        result = AccountResult(**heading, data=data, **tables._asdict())
        return result.with_statement(lambda: statement_of(books, self._name, against_paper=True))

    def _add(self, make_entry: Callable[[Books], Entry]) -> Allocation:
        with in_folder(self._name), accounts.updating(self.folder) as books:
            written = entries.recorded(books, make_entry(books))
            accounts.save(self.folder, written)
        warn([with_folder(warning, self._name) for warning in written.warnings])
        return written.outcome.answer.today(self._name)

    def __repr__(self) -> str:
        return f"Account({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return self.today._repr_html_() + self.result()._repr_html_()


def update_with_source(
    source: Mapping[str, Any] | None,
    account: Account,
    prices: Prices,
    holdings: Holdings | None,
    flow: float,
    cash: float | None,
    renewals: Mapping[str, object],
    dry_run: bool,
) -> Allocation:
    """Update an account. It remembers a new `source`, by which the command finds later prices."""
    given = {name: value for name, value in renewals.items() if value is not None}
    update = updates.Update(checked(prices), holdings, cash, number("flow", flow), given, source)
    is_saved = not flag("dry_run", dry_run)
    opening = accounts.updating if is_saved else accounts.reading
    with in_folder(account._name), opening(account.folder) as books:
        written, warnings = updates.updated(books, update)
        if written and is_saved:
            accounts.save(account.folder, written)
    earlier = books.derived.answer
    answer = written.outcome.answer if written else earlier
    warnings += written.warnings if written else []
    warn([with_folder(warning, account._name) for warning in warnings])
    is_repeat = answer is earlier or (answer.has_orders and answer.has_orders_of(earlier))
    return replace(answer.today(account._name), repeat=is_repeat)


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
    return open_with_source(None, folder, prices, allocator, cash, holdings, lot_size, options)


def open_with_source(
    source: Mapping[str, Any] | None,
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
    written = updates.opened(strategy, data, holdings, cash, lots, source)
    accounts.create(account.folder, written)
    warn(written.warnings)
    return account


def load_account(folder: PathLike) -> Account:
    """Return the account in a folder. Writing to one with its own allocator runs that code."""
    account = Account(folder)
    accounts.load(account.folder)
    return account
