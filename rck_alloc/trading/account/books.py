"""An account's books, and the closing of further bars in them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import ByAsset
from rck_alloc.data.events import Event, event_table, events_in
from rck_alloc.data.market import Market
from rck_alloc.data.time.calendar import missing_bars
from rck_alloc.data.time.dates import show
from rck_alloc.engine.driver import Stretch
from rck_alloc.engine.kernel.state import NO_REASON, REASONS
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.results.tables import StepTables, record_tables
from rck_alloc.engine.strategy import Heading, Strategy
from rck_alloc.errors import InputError, RckError
from rck_alloc.trading.account.statement import (
    OFF_COURSE,
    UNEXPLAINED_VALUE,
    PendingOrders,
    Statement,
    drop_ignored_orders,
    not_yet_shown,
    restate,
)
from rck_alloc.trading.account.track_record import (
    Extension,
    TrackRecord,
    appended,
    extend,
    new_track_record,
)
from rck_alloc.trading.share_orders import Positions

MOST_MISSED = 8  # orders that the notice names


@dataclass(frozen=True, eq=False)
class AccountSnapshot:
    """The account at the close of one bar."""

    capital: float  # the opening sum
    line: TrackRecord
    unguarded: TrackRecord | None  # with the guard: the same strategy on paper without it
    weights: pd.DataFrame
    traded: pd.DataFrame
    paid: pd.DataFrame
    events: pd.DataFrame
    marks: Floats  # the prices at which the holdings were valued
    listed: PendingOrders
    pending: float = 0.0  # flows that the last holdings did not show yet
    unexplained: float = 0.0  # money by which this bar's holdings were far from those expected

    def restated(self, factors: Floats) -> "AccountSnapshot":
        return replace(self, marks=self.marks * factors[: len(self.marks)])


@dataclass(frozen=True, eq=False)
class Books:
    """All that an account's folder holds. The last bar can be run again from `previous`."""

    heading: Heading
    code: dict[str, str | None]  # by kind of part: a hash of its source, if it is the user's own
    lot_size: ByAsset
    source: dict[str, Any]  # where the command finds the prices
    data: dict[str, str]
    prices: pd.DataFrame
    previous: AccountSnapshot
    latest: AccountSnapshot
    statement: Statement  # about the last bar
    today: dict[str, Any]  # the fields of the last update's answer


class Day(NamedTuple):
    """The last bar, closed."""

    close: AccountSnapshot
    extension: Extension
    held: Positions  # after the flow, before any order of the day
    notices: list[str]


def unopened(strategy: Strategy, capital: float) -> AccountSnapshot:
    line = new_track_record(strategy)
    return AccountSnapshot(
        capital=capital,
        line=line,
        unguarded=line if strategy.settings.guard else None,
        weights=line.bars,
        traded=line.bars,
        paid=line.bars,
        events=event_table([]),
        marks=np.empty(0),
        listed=PendingOrders(np.empty(0)),
    )


def catch_up(
    close: AccountSnapshot,
    strategy: Strategy,
    market: Market,
    statement: Statement,
    notices: list[str],
) -> AccountSnapshot:
    """Close the bars between `close` and the market's last.

    Their orders are filled on paper, unless the holdings show that nobody made them.
    """
    last = len(market.dates) - 1
    bars = slice(market.dates.get_loc(close.line.bars.index[-1]) + 1, last)
    if bars.start == last:
        return close
    unmade = close.listed.unmade(statement.positions)
    on_paper = unmade is None

    def prepare(stretch: Stretch) -> None:
        drop_ignored_orders(stretch.state, unmade, last + 1 - bars.start)
        stretch.rules = stretch.rules._replace(attended=on_paper)

    later, extension = _closed(close, strategy, market, bars, prepare, lambda _: None)
    dates, reasons = market.dates[bars], extension.stretch.log.reasons
    missed = [
        Event(dates[bar], "order missed", "", REASONS[reasons[bar]].capitalize() + ".")
        for bar in np.flatnonzero(reasons != NO_REASON)
    ]
    notice = f"Caught up on {len(dates)} missed bar(s) from {show(dates[0])}. No order was due."
    if missed:
        named = [f"{show(each.date)} ({each.detail[:-1].lower()})" for each in missed]
        more = [f"and {len(missed) - MOST_MISSED} more"] * (len(missed) > MOST_MISSED)
        notice = notice.replace("No order was due.", "Missed orders: ")
        notice += ", ".join(named[:MOST_MISSED] + more) + ". "
        notice += "They were filled on paper." if on_paper else "The holdings show none was made."
    notices += [notice, *extension.notices]
    return replace(later, events=event_table([*events_in(later.events), *missed]))


def close_last_bar(
    close: AccountSnapshot, strategy: Strategy, market: Market, statement: Statement
) -> Day:
    entry = _LastBar(close, market, statement)
    bars = slice(len(market.dates) - 1, len(market.dates))
    later, extension = _closed(
        close, strategy, market, bars, entry.prepare, entry.prepare_unguarded
    )
    if statement.flows and extension.stretch.log.units[0] <= 0:
        raise InputError(
            f"A withdrawal of {-statement.flow:,.2f} would leave nothing of the account's "
            f"{entry.held.cash + entry.held.shares @ entry.prices:,.2f}, after costs."
        )
    events = event_table([*events_in(later.events), *entry.events])
    held = entry.held._replace(cash=entry.held.cash + statement.flow)
    later = replace(
        later,
        capital=entry.capital,
        events=events,
        pending=entry.pending,
        unexplained=entry.unexplained,
    )
    return Day(later, extension, held, extension.notices + entry.notices)


class _LastBar:
    """Enters a statement at the point in the bar where the real account is known."""

    held: Positions  # before the flow

    def __init__(self, close: AccountSnapshot, market: Market, statement: Statement) -> None:
        self.close, self.statement, self.date = close, statement, market.dates[-1]
        self.prices, self.capital = np.nan_to_num(market.prices[-1], nan=1.0), close.capital
        self.opening, self.pending, self.unexplained = close.line.bars.empty, close.pending, 0.0
        self.notices: list[str] = []
        self.events: list[Event] = []

    def prepare(self, stretch: Stretch) -> None:
        real, flow = self.statement.positions, self.statement.flow
        drop_ignored_orders(stretch.state, self.close.listed.unmade(real), 1)
        state = stretch.state_before_decision(0)
        scale = self.capital * state.totals.units
        self.held = Positions(state.holdings * scale / self.prices, state.totals.cash * scale)
        if real is not None and not state.totals.ruined:
            expected = self.held.cash + self.held.shares @ self.prices
            surplus = real.cash + real.shares @ self.prices - expected
            self.pending = not_yet_shown(surplus, flow, self.pending)
            self.held = real._replace(cash=real.cash + self.pending - flow)
            if self.pending:
                self.notices.append(
                    f"A flow of {self.pending:+,.2f} is not in the holdings' cash yet, so it is "
                    "added to that until it shows."
                )
            if self.opening:
                scale = self.capital = self.held.cash + self.held.shares @ self.prices
            gain, distance = restate(state, self.held, self.prices, scale)
            if not self.opening:
                self._compare(stretch, gain, distance, expected)
        stretch.moves.flows[0] = flow / self.capital
        if flow:
            kind = "deposit" if flow > 0 else "withdrawal"
            self.events.append(Event(self.date, kind, "", f"{abs(flow):,.2f}"))

    def prepare_unguarded(self, stretch: Stretch) -> None:
        if self.opening:
            restate(stretch.state_before_decision(0), self.held, self.prices, self.capital)

    def _compare(self, stretch: Stretch, gain: float, distance: float, expected: float) -> None:
        if distance > OFF_COURSE and self.close.listed.unmade(self.held) is None:
            stretch.state.totals.behind = True
            self.notices.append(
                f"The holdings are {distance:.1%} of the account away from those expected."
            )
        if abs(gain) > UNEXPLAINED_VALUE:
            self.unexplained = gain * expected
            detail = (
                f"The holdings are worth {abs(gain) * expected:,.2f} ({abs(gain):.1%}) "
                f"{'more' if gain > 0 else 'less'} than expected, which counts as a "
                f"{'gain' if gain > 0 else 'loss'}. If money came or went, give it as flow "
                "(--flow), now or in the next update. If a stock has split, correct its shares."
            )
            self.events.append(Event(self.date, "unexpected value", "", detail))


def _closed(
    close: AccountSnapshot,
    strategy: Strategy,
    market: Market,
    bars: slice,
    prepare: Callable[[Stretch], None],
    prepare_unguarded: Callable[[Stretch], None],
) -> tuple[AccountSnapshot, Extension]:
    """Return the account after these bars, and how its own track record went through them."""
    first_date = market.dates[bars.start]
    known = len(close.marks)
    revision = np.ones(len(market.assets))
    revision[:known] = np.nan_to_num(market.prices[bars.start - 1, :known] / close.marks, nan=1.0)
    extension = extend(close.line, strategy, market, bars, revision, prepare)

    events = events_in(close.events) + extension.stretch.events()
    if len(close.line.bars):
        events += missing_bars(market.dates[: bars.stop], bars.start, strategy.settings.calendar)
    for column in np.flatnonzero(np.abs(revision - 1) > 1e-4):
        detail = f"Its last price was revised by {revision[column] - 1:+.2%}, which counts here."
        events.append(Event(first_date, "price revised", str(market.assets[column]), detail))
    unguarded = close.unguarded
    if unguarded is not None:
        free = strategy.with_settings(guard=False)
        try:
            unguarded = extend(unguarded, free, market, bars, revision, prepare_unguarded).line
        except RckError as error:
            unguarded = None
            events.append(Event(first_date, "no unguarded run", "", str(error)))
    later = replace(
        close,
        line=extension.line,
        unguarded=unguarded,
        weights=appended(close.weights, extension.tables.weights),
        traded=appended(close.traded, extension.tables.traded),
        paid=appended(close.paid, extension.tables.paid),
        events=event_table(events),
        marks=market.prices[bars.stop - 1],
    )
    return later, extension


def tables_of(close: AccountSnapshot, strategy: Strategy, market: Market) -> Tables:
    """Return the account's record as a backtest with `capital` has it."""
    bars = close.line.bars
    if strategy.settings.guard:
        bars = bars.assign(unguarded=close.unguarded.bars["wealth"] if close.unguarded else np.nan)
    events = [event for event in market.events if event.date > bars.index[0]]
    return record_tables(
        StepTables(bars, close.line.targets, close.weights, close.traded, close.paid),
        events + events_in(close.events),
        strategy.settings,
        market,
        decision_dates=close.line.found.index,
        capital=close.capital,
        own_schedule=strategy.own_schedule,
    )
