"""Opens an account's books, and brings them up to date."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rck_alloc._support.by_asset import ByAsset, merged_by_asset
from rck_alloc._support.json import plain
from rck_alloc.data.events import SERIOUS, Event, event_table, events_in
from rck_alloc.data.market import Market
from rck_alloc.data.prices import ValidatedPrices
from rck_alloc.data.splice import splice
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.dates import on_clock_of, show, up_to
from rck_alloc.engine.eligibility import rows_needed
from rck_alloc.engine.results.diagnostics import bar_length_notices, off_course_events
from rck_alloc.engine.schedule import check_history
from rck_alloc.engine.settings import tables_on
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.built_ins import TABLE
from rck_alloc.extension.registry import ALLOCATOR
from rck_alloc.trading.account.books import (
    AccountSnapshot,
    Books,
    catch_up,
    close_last_bar,
    tables_of,
    unopened,
)
from rck_alloc.trading.account.parts import (
    registered,
    source_hashes,
    strategy_of,
    with_current_code,
)
from rck_alloc.trading.account.statement import Statement, padded
from rck_alloc.trading.account.today import advise_account
from rck_alloc.trading.order_inputs import checked_lots, positions_in, quotes_in, refuse_unfit
from rck_alloc.trading.share_orders import Positions

# Events that an update's other notices tell of already.
_TOLD = ("order missed", "deposit", "withdrawal", "eligible", "not yet eligible")


def opened(
    strategy: Strategy,
    data: ValidatedPrices,
    holdings: object,
    cash: float | None,
    lot_size: ByAsset,
    source: dict[str, Any],
) -> tuple[Books, list[str]]:
    """Return the books of a new account after its first decision, and the warnings to give."""
    settings = strategy.settings
    refuse_unfit(data, settings.end)
    if (cash is None and holdings is None) == (settings.capital is None):
        raise InputError("Give the opening cash (cash=, --cash) or the holdings, or else capital.")
    if settings.capital is not None:
        cash = settings.capital
    prices = up_to(data.prices, settings.end)
    market = strategy.market(data.prices)
    check_history(market, settings, strategy.name)
    if settings.start is not None and on_clock_of(market.dates, settings.start) > market.dates[-1]:
        raise InputError(
            f"An account opens on the last date, {show(market.dates[-1])}: drop start."
        )
    strategy = strategy.with_settings(start=None, end=None)
    held = positions_in(market, settings, holdings, cash)
    close = unopened(strategy, quotes_in(market, settings, lot_size).worth(held))
    books = Books(
        heading=strategy.heading(),
        code=source_hashes(strategy),
        lot_size=lot_size,
        source=source,
        data=data.about,
        prices=prices,
        previous=close,
        latest=close,
        statement=Statement(held),
        today={},
    )
    if books.code and close.line.memory.content is None:
        strategy_of(books).new_parts()  # It cannot be stored, so it must be found by its name.
    notices = bar_length_notices(market.dates, settings, strategy.unstated)
    if len(prices) < len(data.prices):
        last_date = show(data.prices.index[-1])
        notices.append(f"The prices go on to {last_date}, but end opens it earlier.")
    return _through_last_bar(books, strategy, market, data, notices)


def updated(
    saved: Books,
    data: ValidatedPrices,
    holdings: object,
    cash: float | None,
    flow: float,
    renewals: Mapping[str, Any],
) -> tuple[Books, list[str]]:
    """Return the new books, and the warnings to give. With nothing new, `latest` stays the same.

    `renewals` has `lot_size`, `weights` and the renewable settings, each None if it stays.
    """
    refuse_unfit(data, None)
    if holdings is None and cash is not None:
        raise InputError("Give the holdings with the cash. For a deposit, use flow (--flow).")
    changes = {name: value for name, value in renewals.items() if value is not None}
    books = saved
    if "lot_size" in changes:
        lots = checked_lots(changes.pop("lot_size"))
        books = replace(books, lot_size=merged_by_asset(books.lot_size, lots))
    if changes:
        books = _renewed(books, changes, data.clock)
    same_terms = books is saved or _is_same(books, saved)
    return _updated(books, data, holdings, cash, flow, same_terms)


def _renewed(books: Books, changes: dict[str, Any], clock: Clock) -> Books:
    heading = books.heading.copy()
    if "weights" in changes:
        part = registered(books, ALLOCATOR, heading["allocator"])
        if part is None or ALLOCATOR in books.code or "weights" not in part.parameters:
            raise InputError(f"{heading['allocator']} takes no weights. Leave them out.")
        own = part.values({"weights": changes.pop("weights")})
        if part.name == TABLE:
            own["weights"] = clock.restated(own["weights"])
            changes["rebalance"] = own["weights"].index
        heading["parameters"] = heading["parameters"] | own
    settings = heading["settings"].replace(**changes)
    renewed = {name: table for name, table in tables_on(clock, settings).items() if name in changes}
    heading["settings"] = settings.replace(**renewed)
    return replace(books, heading=heading)


def _is_same(one: Books, other: Books) -> bool:
    """Whether their settings, parameters and lots are."""
    return bool(plain([one.heading, one.lot_size]) == plain([other.heading, other.lot_size]))


def _updated(
    books: Books,
    data: ValidatedPrices,
    holdings: object,
    cash: float | None,
    flow: float,
    same_terms: bool,
) -> tuple[Books, list[str]]:
    """The new books, or the same if nothing is new; and the warnings to give."""
    known, (prices, factors, notices) = books.prices, splice(books.prices, data.prices)
    strategy, later = strategy_of(books), prices.index[-1] > known.index[-1]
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
        real = positions_in(market, strategy.settings, holdings, cash)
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
    books, close = with_current_code(books, books.latest if later else books.previous, notices)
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
    first_new = day.close.line.bars.index[seen]
    suspect = [event for event in data.events if event.date >= first_new and event.asset]
    close = replace(day.close, events=event_table([*events_in(day.close.events), *suspect]))
    news = _news(close, strategy, market, seen)
    notices = notices + day.notices + [event.told() for event in news]
    today, listed = advise_account(day, strategy, market, books.statement, books.lot_size, notices)

    up_to_opening = books.prices[: close.line.bars.index[0]].index
    first_kept = up_to_opening[rows_needed(strategy.settings, up_to_opening)][0]
    latest = replace(close, listed=listed)
    books = replace(books, prices=books.prices[first_kept:], latest=latest, today=vars(today))
    return books, [event.told() for event in news if event.kind in SERIOUS]


def _news(close: AccountSnapshot, strategy: Strategy, market: Market, seen: int) -> list[Event]:
    """Return the events that the first `seen` bars did not show."""
    bars = close.line.bars
    events = events_in(tables_of(close, strategy, market).events)
    news = [each for each in events if each.date >= bars.index[seen] and each.kind not in _TOLD]
    # That a leaver is kept shows only some bars after the date of its event.
    off_course = [each for each in events if each.kind == "off course" and each not in news]
    if off_course:
        tables = bars.iloc[:seen], close.weights.iloc[:seen], close.traded.iloc[:seen]
        told = off_course_events(strategy.settings, *tables)
        news += [each for each in off_course if each not in told]
    about_cash = [each for each in market.events if each.kind.startswith("cash rate")]
    return news + [each for each in about_cash if each not in news]
