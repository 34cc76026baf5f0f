"""A live or paper account, kept in a folder."""

import hashlib
import inspect
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.by_asset import ByAsset, merged_by_asset
from rck_alloc._support.checks import number
from rck_alloc._support.json import plain
from rck_alloc.api.options import Allocator, Holdings, Options, PathLike, Prices
from rck_alloc.api.results import Result
from rck_alloc.data.events import SERIOUS, event_table, events_in
from rck_alloc.data.market import Market
from rck_alloc.data.prices import ValidatedPrices, checked, warn
from rck_alloc.data.splice import splice
from rck_alloc.data.tables.dated import Dated
from rck_alloc.data.time.dates import on_clock_of, show, up_to
from rck_alloc.engine.allocator_state import is_built_in
from rck_alloc.engine.eligibility import bar_length_notices, rows_needed
from rck_alloc.engine.schedule import check_history
from rck_alloc.engine.strategy import Strategy, market_of
from rck_alloc.errors import InputError
from rck_alloc.extension.built_ins import TABLE
from rck_alloc.extension.registry import ALLOCATOR, BUILT_IN, ESTIMATOR, registry
from rck_alloc.storage import accounts
from rck_alloc.storage.lock import locked
from rck_alloc.trading import allocation
from rck_alloc.trading.account.books import (
    AccountSnapshot,
    Books,
    catch_up,
    close_last_bar,
    tables_of,
    unopened,
)
from rck_alloc.trading.account.statement import Statement, padded
from rck_alloc.trading.account.track_record import Memory
from rck_alloc.trading.advice import advise
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.share_orders import Positions

# Events that an update's other notices tell of already.
_TOLD = ("order missed", "deposit", "withdrawal", "eligible", "not yet eligible")


class Account:
    """Trades what the backtest would, one update at a time. Each call reads its folder afresh."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()

    @property
    def today(self) -> Allocation:
        """The answer of the last update, or of the opening."""
        return _answer(accounts.load(self.folder))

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
        data, flow = checked(prices), number("flow", flow)
        allocation.refuse_unfit(data, None)
        if holdings is None and cash is not None:
            raise InputError("Give the holdings with the cash. For a deposit, use flow (--flow).")
        accounts.ACCOUNT.required_manifest(self.folder)  # Locking would make a missing folder.
        with locked(self.folder):
            saved = books = accounts.load(self.folder)
            tables = {"universe": universe, "forecasts": forecasts, "benchmark": benchmark}
            books = _renewed(books, weights, tables | {"cash_rate": cash_rate})
            if lot_size is not None:
                lots = merged_by_asset(books.lot_size, allocation.checked_lots(lot_size))
                books = replace(books, lot_size=lots)
            same_terms = books is saved or _is_same(books, saved)
            books, notices = _updated(books, data, holdings, cash, flow, same_terms)
            if books.latest is not saved.latest:
                accounts.save(self.folder, books)
        warn(notices)
        return _answer(books)

    def result(self) -> Result:
        """The account's record up to its last update, as a backtest would give it."""
        books = accounts.load(self.folder)
        settings = books.heading["settings"]
        tables = tables_of(books.latest, settings, market_of(books.prices, settings))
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
    source: dict[str, Any],
    folder: PathLike,
    prices: Any,
    allocator: Any,
    cash: Any,
    holdings: Any,
    lot_size: Any,
    options: Any,
) -> Account:
    """`source` is kept for the command, which finds later prices by it."""
    account = Account(folder)
    accounts.check_destination(account.folder)
    data, (strategy, lots) = (
        checked(prices),
        allocation.strategy_and_lots(allocator, options, lot_size),
    )
    allocation.refuse_unfit(data, strategy.settings.end)
    if (cash is None and holdings is None) == (strategy.settings.capital is None):
        raise InputError("Give the opening cash (cash=, --cash) or the holdings, or else capital.")
    cash = cash if strategy.settings.capital is None else strategy.settings.capital
    known = up_to(data.prices, strategy.settings.end)
    market, start = strategy.market(data.prices), strategy.settings.start
    check_history(market, strategy.settings, strategy.name)
    if start is not None and on_clock_of(market.dates, start) > market.dates[-1]:
        raise InputError(
            f"An account opens on the last date, {show(market.dates[-1])}: drop start."
        )
    strategy = replace(strategy, settings=strategy.settings.replace(start=None, end=None))
    held = allocation.positions_in(market, strategy.settings, holdings, cash)
    close = unopened(strategy, allocation.quotes_in(market, strategy.settings, lots).worth(held))
    targets = {ALLOCATOR: strategy.allocator_code, ESTIMATOR: strategy.estimator_code}
    code = {kind: _source_hash(each) for kind, each in targets.items() if not is_built_in(each)}
    books = Books(
        strategy.heading(), code, lots, source, data.about, known, close, close, Statement(held), {}
    )
    if code and close.line.memory.content is None:
        _strategy_of(books).new_parts()  # it cannot be stored, so it must be found by its name
    notices = bar_length_notices(market.dates, strategy.settings, strategy.unstated)
    if len(known) < len(data.prices):
        notices.append(
            f"The prices go on to {show(data.prices.index[-1])}, but end opens it earlier."
        )
    books, notices = _through_last_bar(books, strategy, market, data, notices)
    with locked(account.folder):
        accounts.check_destination(account.folder)
        accounts.save(account.folder, books)
    warn(notices)
    return account


def load_account(folder: PathLike) -> Account:
    """The account in a folder. Updating one that has an allocator of its own runs that code."""
    account = Account(folder)
    accounts.load(account.folder)
    return account


def _answer(books: Books) -> Allocation:
    today = Allocation(**books.today)
    return replace(today, age_days=allocation.days_since(today.date))


def _renewed(books: Books, weights: Any, settings: dict[str, Any]) -> Books:
    heading, changes = books.heading, {k: v for k, v in settings.items() if v is not None}
    if weights is None and not changes:
        return books
    if weights is not None:
        part = _registered(books, ALLOCATOR, heading["allocator"])
        if ALLOCATOR in books.code or "weights" not in part.parameters:
            raise InputError(f"{heading['allocator']} takes no weights. Leave them out.")
        own = part.values({"weights": weights})
        heading = heading | {"parameters": heading["parameters"] | own}
        changes |= {"rebalance": own["weights"].index} if part.name == TABLE else {}
    return replace(books, heading=heading | {"settings": heading["settings"].replace(**changes)})


def _is_same(one: Books, other: Books) -> bool:
    """Whether their settings, parameters and lots are."""
    return bool(plain([one.heading, one.lot_size]) == plain([other.heading, other.lot_size]))


def _updated(
    books: Books, data: ValidatedPrices, holdings: Any, cash: Any, flow: float, same_terms: bool
) -> tuple[Books, list[str]]:
    """The new books, or the same if nothing is new; and the warnings to give."""
    known, (prices, factors, notices) = books.prices, splice(books.prices, data.prices)
    strategy, later = _strategy_of(books), prices.index[-1] > known.index[-1]
    market, said = strategy.market(prices), Statement() if later else books.statement
    repeat = said.repeats(flow)
    statement = said._replace(flows=(*said.flows, flow)) if flow and not repeat else said
    if later and flow and abs(books.latest.unexplained - flow) < 0.25 * abs(flow):
        earlier = replace(data, prices=known, events=[])
        books, statement = (
            _updated(books, earlier, None, None, flow, True)[0],
            Statement(None, (), flow),
        )
        notices.append(f"The flow is booked on {show(known.index[-1])}, whose holdings showed it.")
    if holdings is not None:
        real = allocation.positions_in(market, strategy.settings, holdings, cash)
        statement = statement._replace(positions=real)
    elif said.positions is not None:
        shares = padded(said.positions.shares, prices.shape[1])
        statement = statement._replace(positions=Positions(shares, said.positions.cash))
    warnings = []
    if repeat:
        warnings.append(f"The flow of {flow:+,.2f} is booked already, and is not counted again.")
    elif flow and said.flows:
        notices.append(
            f"With those booked before, the date's flows come to {statement.flow:+,.2f}."
        )
    if not later and same_terms and plain(statement) == plain(said):
        last = prices.iloc[-1].to_numpy()
        if len(last) == len(factors) and np.allclose(last, known.iloc[-1] * factors, 1e-6, 0, True):
            return books, warnings
    books, close = _with_current_code(books, books.latest if later else books.previous, notices)
    seen, close = len(close.line.bars), close.restated(factors)
    if later:
        close = catch_up(close, strategy, market, statement, notices)
    books = replace(books, data=data.about, prices=prices, previous=close, statement=statement)
    books, serious = _through_last_bar(books, strategy, market, data, notices, seen)
    return books, warnings + serious


def _through_last_bar(
    books: Books,
    strategy: Strategy,
    market: Market,
    data: ValidatedPrices,
    notices: list[str],
    seen: int = 0,
) -> tuple[Books, list[str]]:
    """Close the last bar from `books.previous`. The user has been told of `seen` bars."""
    day = close_last_bar(books.previous, strategy, market, books.statement)
    first_new, opened = day.close.line.bars.index[[seen, 0]]
    suspect = [event for event in data.events if event.date >= first_new and event.asset]
    close = replace(day.close, events=event_table([*events_in(day.close.events), *suspect]))
    events = events_in(tables_of(close, strategy.settings, market).events)
    news = [event for event in events if event.date >= first_new and event.kind not in _TOLD]
    news += [
        event for event in market.events if event.kind.startswith("cash rate") and event not in news
    ]
    notices = notices + day.notices + [event.told() for event in news]
    today, listed = advise(day, strategy, market, books.statement, books.lot_size, notices)
    first_kept = (earlier := books.prices[:opened].index)[rows_needed(strategy.settings, earlier)][
        0
    ]
    latest, prices = replace(close, listed=listed), books.prices[first_kept:]
    serious = [event.told() for event in news if event.kind in SERIOUS]
    return replace(books, prices=prices, latest=latest, today=vars(today)), serious


def _strategy_of(books: Books) -> Strategy:
    """Its parts are looked up only if the account's own copies will not do."""
    heading = books.heading
    return Strategy(
        **heading,
        new_allocator=partial(_built, books, ALLOCATOR, heading["allocator"]),
        new_estimator=partial(_built, books, ESTIMATOR, heading["settings"].estimator),
        allocator_code=None,
        estimator_code=None,
    )


def _registered(books: Books, kind: str, name: str) -> Any:
    """The part of that name, unless it is a built-in one and the account's was not."""
    parts = [part for part in registry().parts(kind) if part.name == name]
    fitting = any((part.origin == BUILT_IN) != (kind in books.code) for part in parts)
    return registry().resolve(kind, name) if fitting else None


def _built(books: Books, kind: str, name: str) -> Any:
    if (part := _registered(books, kind, name)) is None:
        raise InputError(
            f"The account needs its {kind} {name!r}, of which it has no usable copy. Register it "
            "under that name, or load its plugin (--plugin)."
        )
    given = {k: v for k, v in books.heading["parameters"].items() if k in part.parameters}
    return part.build(part.values(given))


def _source_hash(target: Any) -> str | None:
    try:
        return hashlib.sha256(inspect.getsource(target).encode()).hexdigest()
    except (OSError, TypeError):  # an object, or code that is in no file
        return None


def _with_current_code(
    books: Books, close: AccountSnapshot, notices: list[str]
) -> tuple[Books, AccountSnapshot]:
    """If a registered part has been edited, the account's copy of it is dropped."""
    names = {ALLOCATOR: books.heading["allocator"], ESTIMATOR: books.heading["settings"].estimator}
    for kind, before in books.code.items():
        part = _registered(books, kind, names[kind])
        if before and part and (now := _source_hash(part.target)) not in (None, before):
            notices.append(
                f"The {kind} {part.name!r} has been edited. The new code runs from now on."
            )
            books = replace(books, code=books.code | {kind: now})
            line, unguarded = close.line._replace(memory=Memory()), close.unguarded
            close = replace(
                close, line=line, unguarded=unguarded and unguarded._replace(memory=Memory())
            )
    return books, close
