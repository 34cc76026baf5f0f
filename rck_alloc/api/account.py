"""A live or paper account, kept in a folder."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, cast

import pandas as pd

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import flag, number
from rck_alloc._support.notices import warn
from rck_alloc.api.options import Allocator, Holdings, Moment, Options, PathLike, Prices
from rck_alloc.api.results import AccountResult, Comparison, Result
from rck_alloc.data.prices import checked
from rck_alloc.data.reader.source import Dated
from rck_alloc.errors import InputError
from rck_alloc.storage import accounts, backups
from rck_alloc.trading.account.calls import single_entries, updates
from rck_alloc.trading.account.calls.changes import change_entry
from rck_alloc.trading.account.calls.imported_flows import flows_entry, is_table
from rck_alloc.trading.account.calls.readings import RATES, Readings
from rck_alloc.trading.account.calls.single_entries import flow_entry
from rck_alloc.trading.account.commands import in_folder, with_folder
from rck_alloc.trading.account.journal.entries import (
    Entry,
    WithdrawEntry,
)
from rck_alloc.trading.account.review import review, statement_of
from rck_alloc.trading.account.state import AccountState, Written
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.order_inputs import strategy_and_lots


class Account:
    """A live or paper account that trades what the backtest would, one update at a time.

    Get one from `open_account` or `load_account`. It keeps a journal of what it is told, and works
    out everything else from that. So you can tell it things late, and take them back. Each call
    reads the folder afresh, and a call that raises an error adds nothing to the journal.

    A `date` may be in the past, back to the opening. A date after the account's last prices counts
    once an update reaches it. Money is in the account's `currency`, or else in that of the prices.
    It remembers the `columns` and `only` of each file, so the next one needs only its path.

    Args:
        folder: The folder of an account. Unlike `load_account`, this does not check it.

    Attributes:
        folder: That folder, as an absolute path.

    Examples:
        Correct a deposit that was typed with one zero too many:

        >>> import tempfile
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2020":"2022-10-31", ["KO", "XOM"]]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     account = ra.open_account(folder, prices, "steady-rck", cash=100_000)
        ...     print(round(account.record_flow(50_000).balance))
        ...     print(round(account.undo().balance))
        ...     print(round(account.record_flow(5_000).balance))
        150000
        100000
        105000
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        self._name = str(folder)  # as the user wrote it, for the commands in messages

    @property
    def today(self) -> Allocation:
        """The account's latest answer: its orders, balance, open questions and notices.

        Reading it changes nothing. It raises `InputError` if the folder cannot be read.
        """
        return accounts.load(self.folder).derived.answer.today(self._name)

    def update(
        self,
        prices: Prices,
        holdings: Holdings | None = None,
        flow: float | Dated = 0.0,
        *,
        cash: float | None = None,
        cash_rate: float | Labelled | None = None,
        lot_size: ByAsset | None = None,
        weights: ByAsset | Dated | None = None,
        universe: Dated | None = None,
        forecasts: ByAsset | Dated | None = None,
        benchmark: Dated | None = None,
        volumes: ByAsset | Dated | None = None,
        exchange_rates: Dated | None = None,
        dry_run: bool = False,
    ) -> Allocation:
        """Bring the account up to the last date of the prices, and say whether to trade.

        Call it after every close. It catches up on any dates since the last update, and prices
        that correct a past close correct the record. The same update again changes nothing.

        Args:
            prices: Closes by date and asset, or their file, as for `backtest`. They must reach
                back to the account's last date.
            holdings: The shares that the broker shows at the last close, as for `allocate`.
                Without them the account is on paper: earlier orders count as filled the way the
                backtest fills them.
            flow: Money paid in (positive) or taken out (negative) since the last update. A second
                flow of the same size on one date is taken for a repeat; `record_flow` always
                counts. It may also be a table of flows, as for `record_flow`.
            cash: The cash that the broker shows, if `holdings` has no entry for it.
            cash_rate: A new yearly rate on cash (0.04 is 4%), or a longer Series of rates.
            lot_size: New lots, in shares, from this update on. Lots by asset change only the
                assets named.
            weights: New weights or a longer table of them, for an allocator that takes `weights`.
            universe: A new or longer table of the assets that may be held.
            forecasts: New forecasts, or a longer table of them.
            benchmark: New or longer prices of the benchmark.
            volumes: Later volumes, for `impact`. By default they are those that come with `prices`.
            exchange_rates: Later or corrected rates, or the day's as `{"EURUSD": 1.1}`. By default
                the file that they last came from is read again.
            dry_run: Return the answer, and save nothing.

        Returns:
            The allocation at the last close. Settle its `questions` first. Then place its `orders`
            if `trade_today` is true, unless `repeat` says that you were given them before.

        Raises:
            InputError: The prices do not continue the account's, lack an asset that it needs, or
                end in a doubtful close; another argument is wrong; or the folder cannot be used.
            AllocatorError: The allocator failed, or returned weights that cannot be traded.
            SolverError: The solver found no answer that passed its check.
        """
        renewals = {
            "cash_rate": cash_rate,
            "lot_size": lot_size,
            "weights": weights,
            "universe": universe,
            "forecasts": forecasts,
            "benchmark": benchmark,
            "volumes": volumes,
            "exchange_rates": exchange_rates,
        }
        return update_with_source(None, self, prices, holdings, flow, cash, renewals, dry_run)

    def record_flow(self, amount: float | Dated, date: Moment | None = None) -> Allocation:
        """Record a deposit or a withdrawal, or those in a broker's export.

        A flow changes the balance. It is no gain or loss, so it does not move the guard. To raise
        the cash before you take it out, use `plan_withdrawal`.

        Args:
            amount: The money that moved: positive for a deposit, and negative for a withdrawal.
                Or a table or file of flows by date, as for the setting `flows`. Those that the
                account has already are not counted again, and one `undo` takes back the rest.
            date: When a single sum moved. By default, the account's last date.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: The amount is 0, a withdrawal would leave nothing, or the date is before
                the opening.
        """
        if not is_table(amount):
            return self._add(lambda state: flow_entry(state.timeline, cast(float, amount), date))
        if date is not None:
            raise InputError("A table of flows has its own dates. Leave out date (--date).")
        with in_folder(self._name), accounts.updating(self.folder) as state:
            readings = Readings(state.facts)
            entry, notices = flows_entry(state.timeline, readings.source("flows", amount))
            before = readings.entries(state.timeline.dates[-1])
            if entry:
                return self._saved(single_entries.recorded(state, entry, before, notices))
            if before:
                self._save(state.written(before, []))
        warn([with_folder(notice, self._name) for notice in notices])
        return replace(state.derived.answer.today(self._name), repeat=True)

    def record_holdings(
        self, holdings: Holdings, date: Moment | None = None, *, cash: float | None = None
    ) -> Allocation:
        """Record the shares and the cash that the broker showed at a close.

        They replace any holdings that were given for that date.

        Args:
            holdings: Shares by asset, as for `allocate`.
            date: The date of that close. By default, the account's last date.
            cash: The cash, if `holdings` has no entry for it.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: The holdings cannot be read, are worth nothing or name an asset that has
                no prices, or the date is before the opening.
        """

        with in_folder(self._name), accounts.updating(self.folder) as state:
            day = single_entries.checked_date(state.timeline, date, of_close=True)
            readings = Readings(state.facts)
            held = readings.source("holdings", holdings)
            entry = single_entries.holdings_entry(state.timeline, held, cash, day)
            return self._saved(single_entries.recorded(state, entry, readings.entries(day)))

    def record_split(self, asset: Hashable, ratio: float, date: Moment | None = None) -> Allocation:
        """Record a split, so that the change in shares is not taken for a gain or a loss.

        Args:
            asset: The asset's name.
            ratio: The new shares for each old one: 4 for a 4:1 split, and 0.1 for a 1:10.
            date: The first date with the new price. By default, the account's last date.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: The asset is unknown, the ratio is 1 or not positive, the split is
                recorded already, or the date is before the opening.
        """
        return self._add(
            lambda state: single_entries.split_entry(state.timeline, asset, ratio, date)
        )

    def record_rename(self, old: Hashable, new: Hashable, date: Moment | None = None) -> Allocation:
        """Record a change of ticker. Prices, holdings and settings may then use either name.

        Args:
            old: The name by which the account knows the asset.
            new: Its new name.
            date: When the name changed. By default, the account's last date.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: `old` is unknown, `new` is another asset with prices of its own, the
                change is recorded already, or the date is before the opening.
        """
        return self._add(lambda state: single_entries.rename_entry(state.timeline, old, new, date))

    def record_cash_out(
        self, asset: Hashable, price: float, date: Moment | None = None
    ) -> Allocation:
        """Record a takeover or a liquidation, which turned an asset's shares into cash.

        Args:
            asset: The asset's name.
            price: What was paid for each share, in the currency of its prices. It may be 0. For a
                takeover in shares, give what they were worth, and then record the holdings.
            date: When it was paid. By default, the account's last date.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: The asset is unknown or has been paid out already, the price is negative,
                or the date is not after the opening.
        """
        return self._add(
            lambda state: single_entries.cash_out_entry(state.timeline, asset, price, date)
        )

    def plan_withdrawal(self, amount: float) -> Allocation:
        """Order the sales that raise money for a withdrawal, and set that money aside.

        The money is no longer in the balance, and is not invested again. It can leave later, in any
        number of parts: the holdings show that, or you record each part with `record_flow`.

        Args:
            amount: The money to raise, as a positive number.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: The amount is not positive, or would leave nothing after costs.
        """
        return self._add(lambda state: WithdrawEntry(date=state.timeline.dates[-1], amount=amount))

    def change(self, **settings: object) -> Allocation:
        """Change settings from now on. The record so far stays.

        A change that bears on the target or on the guard, such as `alpha`, `limits` or
        `max_drawdown`, brings a decision at once. Others, such as `cost_bps`, count from the next
        bar. A default that follows another setting follows its new value, as the `max_loss` of
        `steady-rck` follows `alpha`.

        Args:
            **settings: Settings and parameters as for `backtest`, or `lot_size`. `universe` may
                also be a list of the assets that may be held.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: A name is unknown, a value is wrong, nothing would change, or the setting
                was fixed at the opening, as the allocator and `capital` are.
        """
        with in_folder(self._name), accounts.updating(self.folder) as state:
            readings = Readings(state.facts)
            entry = change_entry(state, readings.sources(settings))
            return self._saved(single_entries.recorded(state, entry, readings.entries(entry.date)))

    def accept(self, date: Moment | None = None) -> Allocation:
        """Close open questions by saying that the records are right.

        A difference in the holdings or a jump in a price then stands as a real gain or loss.

        Args:
            date: The date whose questions to close. By default, all questions are closed.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: No question is open, or none for that date.
        """
        return self._add(lambda state: single_entries.acceptance_entry(state, date))

    def undo(self, entry_id: int | None = None) -> Allocation:
        """Take back an entry of the journal.

        An undo is an entry too. Undo it by its id to bring the first entry back.

        Args:
            entry_id: The entry's `id` in `journal()`. By default, the last entry that still stands
                and is not an undo.

        Returns:
            Today's allocation, as it stands with this entry.

        Raises:
            InputError: There is no such entry, it has been taken back already, it opens the
                account or records an edit of your code, or a later entry builds on it.
        """
        return self._add(lambda state: single_entries.undo_entry(state, entry_id))

    def journal(self) -> pd.DataFrame:
        """Return all that the account has been told.

        Returns:
            A row for each entry, oldest first. The columns are its `id`, the `date` on which it
            happened, its `kind`, any `amount` of money, the `detail` in words, whether it has been
            `undone`, and when it was `recorded`, in UTC.

        Raises:
            InputError: The folder cannot be read, or is damaged.
        """
        return accounts.load_journal(self.folder)

    def result(self) -> Result:
        """Return the account's record since its opening, as a backtest would give it.

        Returns:
            A `Result` whose report is the account's statement. Its `wealth` and `weights` follow
            the holdings that you gave. Its trades and costs are the backtest's fills, since the
            account never sees the broker's.

        Raises:
            InputError: The folder cannot be read, or is damaged.
        """
        state = accounts.load(self.folder)
        with in_folder(self._name):
            heading, data, tables = review(state)
        result = AccountResult(**heading, data=data, **tables._asdict())
        return result.with_statement(lambda: statement_of(state, self._name, against_paper=True))

    def backup(self, folder: PathLike) -> "Account":
        """Copy the account, as its last write left it, and check the copy.

        The copy appears whole or not at all. It is an account in its own right: to restore it,
        move the damaged folder away, and back the copy up under that folder's name.

        Args:
            folder: A new or empty folder for the copy, outside the account's own.

        Returns:
            The copy.

        Raises:
            InputError: `folder` is in use or cannot be written, or the account is damaged.
        """
        copy = Account(folder)
        backups.back_up(self.folder, copy.folder)
        return copy

    def _add(self, make_entry: Callable[[AccountState], Entry]) -> Allocation:
        """Add the entry that `make_entry` draws up, and return today's allocation with it."""
        with in_folder(self._name), accounts.updating(self.folder) as state:
            return self._saved(single_entries.recorded(state, make_entry(state)))

    def _saved(self, written: Written) -> Allocation:
        """Save new entries, give their warnings, and return today's allocation with them."""
        self._save(written)
        warn([with_folder(warning, self._name) for warning in written.warnings])
        return written.outcome.answer.today(self._name)

    def _save(self, written: Written) -> None:
        accounts.save(self.folder, written)
        accounts.renew_report(self.folder, lambda: Comparison([self.result()])._page())

    def __repr__(self) -> str:
        return f"Account({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return self.today._repr_html_() + self.result()._repr_html_()


def update_with_source(
    source: Mapping[str, Any] | None,
    account: Account,
    prices: Prices,
    holdings: Holdings | None,
    flow: float | Dated,
    cash: float | None,
    renewals: Mapping[str, object],
    dry_run: bool,
) -> Allocation:
    """Update an account. It remembers a new `source`, by which the command finds later prices."""
    given = {name: value for name, value in renewals.items() if value is not None}
    flow = flow if is_table(flow) else number("flow", flow)
    is_saved = not flag("dry_run", dry_run)
    open_state = accounts.updating if is_saved else accounts.reading
    with in_folder(account._name), open_state(account.folder) as state:
        readings = Readings(state.facts)
        data = checked(readings.source("prices", prices), splits=state.timeline.recorded_splits())
        readings.note("prices", data.origin.options)
        if RATES not in given and readings.rates_file():
            given[RATES] = readings.rates_file()
        held = readings.source("holdings", holdings)
        flows = readings.source("flows", flow)
        update = updates.Update(data, held, cash, flows, readings.sources(given), source, readings)
        written, warnings = updates.updated(state, update)
        if written and is_saved:
            account._save(written)
    earlier = state.derived.answer
    answer = written.outcome.answer if written else earlier
    if written:
        warnings += written.warnings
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
    """Open an account on the last date of the prices, and make its first decision.

    Args:
        folder: A new or empty folder to keep the account in.
        prices: Closes by date and asset, or their file, as for `backtest`. Orders are sized from
            them, so they must be real prices, in one currency or with `exchange_rates`.
        allocator: A name, a callable or a table of weights, as for `backtest`. `"steady-rck"` is
            the recommended one.
        cash: The opening cash. Give it, `holdings` or both; or else `capital`.
        holdings: The shares that are held already, as for `allocate`.
        lot_size: Orders are multiples of this many shares, as for `allocate`. By default 1.
        **options: Settings and parameters, as for `backtest`. `end` sets the opening date.
            `flows` is refused: record each with `Account.record_flow`.

    Returns:
        The account, saved in `folder`. Its `today` has the first orders.

    Raises:
        InputError: The folder is in use or cannot be written, no opening money is given, the
            history is too short, the last prices are in doubt, or another argument is wrong.
        AllocatorError: The allocator failed, or returned weights that cannot be traded.
        SolverError: The solver found no answer that passed its check.

    Examples:
        >>> import tempfile
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2020":, ["KO", "XOM"]]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     account = ra.open_account(
        ...         folder, prices[:"2022-10-31"], "steady-rck", cash=10_000
        ...     )
        ...     print(account.today.orders["shares"].to_dict())
        ...     print(account.update(prices[:"2022-11-01"]).headline)
        {'KO': 13, 'XOM': 30}
        No trade today: nothing is due (steady-rck, at the close of 2022-11-01).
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
    readings = Readings(None)
    data = checked(readings.source("prices", prices))
    readings.note("prices", data.origin.options)
    readings.note_opening(allocator, options, holdings)
    strategy, lots = strategy_and_lots(allocator, options, lot_size, data)
    written = updates.opened(strategy, data, holdings, cash, lots, source, readings)
    accounts.create(account.folder, written)
    warn(written.warnings)
    return account


def load_account(folder: PathLike) -> Account:
    """Return the account that is kept in a folder.

    Loading changes nothing, and runs no code from the folder. But an account with an allocator or
    an estimator of your own keeps a copy of it, and an update or any other write runs that code.
    Write only to folders that you trust.

    Args:
        folder: The folder that `open_account` was given, or a copy of it.

    Returns:
        The account as its last write left it.

    Raises:
        InputError: The folder holds no account, cannot be read, is damaged, or has a newer format
            than this version knows.

    Examples:
        >>> import tempfile
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2020":"2022-10-31", ["KO", "XOM"]]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     opened = ra.open_account(folder, prices, "steady-rck", cash=10_000)
        ...     today = ra.load_account(folder).today
        >>> print(today.date.date(), today.balance)
        2022-10-31 10000.0
    """
    account = Account(folder)
    accounts.load(account.folder)
    return account
