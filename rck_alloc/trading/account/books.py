"""An account's books, and the closing of further bars in them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event, event_table, events_in
from rck_alloc.data.market import Market
from rck_alloc.data.time.calendar import missing_bars
from rck_alloc.data.time.dates import show
from rck_alloc.engine.backtest import in_money, with_benchmark, without_guard
from rck_alloc.engine.driver import Stepper
from rck_alloc.engine.guard.failures import failure_events
from rck_alloc.engine.kernel.state import NO_REASON, REASONS
from rck_alloc.engine.results.diagnostics import eligibility_events, step_events
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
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
    Stretch,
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

    heading: dict[str, Any]  # as a strategy gives it
    code: dict[str, str | None]  # by kind of part: a hash of its source, if it is the user's own
    lot_size: Any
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
    stretch: Stretch
    held: Positions  # after the flow, before any order of the day
    notices: list[str]


def unopened(strategy: Strategy, capital: float) -> AccountSnapshot:
    line, nothing = new_track_record(strategy, 0), np.empty(0)
    unguarded = line if strategy.settings.guard else None
    listed = PendingOrders(nothing)
    return AccountSnapshot(
        capital, line, unguarded, line.bars, line.bars, event_table([]), nothing, listed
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

    def prepare(stepper: Stepper) -> Stepper:
        drop_ignored_orders(stepper.state, unmade, last + 1 - bars.start)
        stepper.rules = stepper.rules._replace(attended=on_paper)
        return stepper

    later, stretch = _closed(close, strategy, market, bars, prepare, lambda unguarded: unguarded)
    dates, reasons = market.dates[bars], stretch.stepper.log.reasons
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
    notices += [notice, *stretch.notices]
    return replace(later, events=event_table([*events_in(later.events), *missed]))


def close_last_bar(
    close: AccountSnapshot, strategy: Strategy, market: Market, statement: Statement
) -> Day:
    entry = _LastBar(close, market, statement)
    bars = slice(len(market.dates) - 1, len(market.dates))
    later, stretch = _closed(close, strategy, market, bars, entry.prepare, entry.prepare_unguarded)
    if statement.flows and stretch.stepper.log.units[0] <= 0:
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
    return Day(later, stretch, held, stretch.notices + entry.notices)


class _LastBar:
    """Enters a statement at the point in the bar where the real account is known."""

    held: Positions  # before the flow

    def __init__(self, close: AccountSnapshot, market: Market, statement: Statement) -> None:
        self.close, self.statement, self.date = close, statement, market.dates[-1]
        self.prices, self.capital = np.nan_to_num(market.prices[-1], nan=1.0), close.capital
        self.opening, self.pending, self.unexplained = close.line.bars.empty, close.pending, 0.0
        self.notices: list[str] = []
        self.events: list[Event] = []

    def prepare(self, stepper: Stepper) -> Stepper:
        real, flow = self.statement.positions, self.statement.flow
        drop_ignored_orders(stepper.state, self.close.listed.unmade(real), 1)
        state = stepper.state_at(0)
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
                self._compare(stepper, gain, distance, expected)
        stepper.moves.flows[0] = flow / self.capital
        if flow:
            kind = "deposit" if flow > 0 else "withdrawal"
            self.events.append(Event(self.date, kind, "", f"{abs(flow):,.2f}"))
        return stepper

    def prepare_unguarded(self, stepper: Stepper) -> Stepper:
        if self.opening:
            restate(stepper.state_at(0), self.held, self.prices, self.capital)
        return stepper

    def _compare(self, stepper: Stepper, gain: float, distance: float, expected: float) -> None:
        if distance > OFF_COURSE and self.close.listed.unmade(self.held) is None:
            stepper.state.totals.behind = True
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
    prepare: Any,
    prepare_unguarded: Any,
) -> tuple[AccountSnapshot, Stretch]:
    dates, assets, known = market.dates[bars], market.assets, len(close.marks)
    revision = np.ones(len(assets))
    revision[:known] = np.nan_to_num(market.prices[bars.start - 1, :known] / close.marks, nan=1.0)
    through = partial(extend, market=market, bars=bars, revision=revision)
    stretch = through(close.line, strategy, prepare=prepare)
    log, unguarded = stretch.stepper.log, close.unguarded
    events = events_in(close.events) + step_events(stretch.stepper, dates, assets)
    events += stretch.decider.events if stretch.decider else []
    if len(close.line.bars):
        events += missing_bars(market.dates[: bars.stop], bars.start, strategy.settings.calendar)
    for column in np.flatnonzero(np.abs(revision - 1) > 1e-4):
        detail = f"Its last price was revised by {revision[column] - 1:+.2%}, which counts here."
        events.append(Event(dates[0], "price revised", str(assets[column]), detail))
    if unguarded is not None:
        try:
            unguarded = through(unguarded, without_guard(strategy), prepare=prepare_unguarded).line
        except RckError as error:
            unguarded = None
            events.append(Event(dates[0], "no unguarded run", "", str(error)))
    later = replace(
        close,
        line=stretch.line,
        unguarded=unguarded,
        weights=appended(close.weights, pd.DataFrame(log.weights, dates, assets)),
        traded=appended(close.traded, pd.DataFrame(log.traded, dates, assets)),
        events=event_table(events),
        marks=market.prices[bars.stop - 1],
    )
    return later, stretch


def tables_of(close: AccountSnapshot, settings: Settings, market: Market) -> Tables:
    """As a backtest has them, with the `units` and the `balance` besides."""
    bars, opened = close.line.bars.copy(), close.line.bars.index[0]
    events = [event for event in market.events if event.date > opened]
    events += eligibility_events(market, settings, market.dates.get_indexer(close.line.found.index))
    events += events_in(close.events)
    if settings.guard:
        bars["unguarded"] = close.unguarded.bars["wealth"] if close.unguarded else np.nan
        events += failure_events(bars, settings, events)
    bars = with_benchmark(in_money(bars, close.capital), settings, market, events)
    return Tables(bars, close.line.targets, close.weights, close.traded, event_table(events))
