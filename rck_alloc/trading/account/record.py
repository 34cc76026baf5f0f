"""An account's events and tables, as a backtest with `capital` has them."""

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.data.time.calendar import missing_bars
from rck_alloc.engine.decisions import LEFT_IN_CASH, once_per_spell
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.results.tables import StepTables, history_events, record_tables
from rck_alloc.engine.snapshots import REASONS
from rck_alloc.trading.account.journal.entries import (
    SplitEntry,
)
from rck_alloc.trading.account.parts import strategy_of
from rck_alloc.trading.account.replay.carried_over import carried_date
from rck_alloc.trading.account.replay.history import History
from rck_alloc.trading.account.replay.timeline import Timeline

_LAST_COLUMNS = ["units", "flow", "unguarded"]
_FOR_REPLAY = ["reason", "attended", "decided", "found"]


def events_since(
    timeline: Timeline, history: History, more: list[Event], first: int
) -> list[Event]:
    """Return the account's events from the bar `first` on. `more` are those of its decisions."""
    splits = {
        (each.date, each.asset) for each in timeline.listings.events if each.kind == SplitEntry.kind
    }
    in_files = [
        event
        for event in timeline.facts.closes.events
        if (event.date, event.asset) not in splits or event.kind == "price revised"
    ]
    more = once_per_spell(_with_whole_counts(timeline, more), timeline.dates[timeline.due])
    events = [*history.events, *more, *in_files, *timeline.listings.events]
    events += missed_orders(timeline, history, first)
    capital = history.checkpoints[-1].items.capital
    found = []
    for period, bars in timeline.periods_from(first):
        market = timeline.held_market(period)
        own = [event for event in market.events if event.date > timeline.dates[timeline.opening]]
        steps = _up_to(history.steps, timeline.dates[bars.stop - 1])
        decided = steps.bars.index[steps.bars["decided"]]
        strategy = strategy_of(period.heading(), timeline.facts.code.hashes)
        own += history_events(
            steps, events + own, period.settings, market, decided, strategy.own_schedule, capital
        )
        own += _holes(timeline, bars, period.settings.calendar)
        first_date, last_date = timeline.dates[[bars.start, bars.stop - 1]]
        found += [event for event in own if first_date <= event.date <= last_date]
    return found + [event for event in events if event.date >= timeline.dates[first]]


def _with_whole_counts(timeline: Timeline, logged: list[Event]) -> list[Event]:
    """Return the decisions' events, with each weight that was left in cash told once.

    The log has an event for each update, which counts only that update's rebalances.
    """
    dates = [event.date for event in logged if event.kind == LEFT_IN_CASH]
    if not dates or timeline.facts.code.hashes:
        return logged
    events = [event for event in logged if event.kind != LEFT_IN_CASH]
    for period, bars in timeline.periods_from(timeline.bar_of(min(dates))):
        strategy = strategy_of(period.heading(), {})
        decider = strategy.decider(timeline.market(period), strategy.new_parts())
        if decider.static:
            decider.static_targets(bars.start + np.flatnonzero(timeline.due[bars]))
            events += decider.events
    return events


def _up_to(steps: StepTables, date: pd.Timestamp) -> StepTables:
    if steps.bars.index[-1] <= date:
        return steps
    return StepTables(*(table[table.index <= date] for table in steps))


def _holes(timeline: Timeline, bars: slice, calendar: str | None) -> list[Event]:
    """Return the holes in the dates. A record that was carried over has its own already."""
    known_until = carried_date(timeline.facts) or timeline.dates[timeline.opening]
    first = max(bars.start, timeline.bar_of(known_until) + 1)
    return missing_bars(timeline.dates[: bars.stop], first, calendar) if first < bars.stop else []


def missed_orders(timeline: Timeline, history: History, first: int) -> list[Event]:
    """Return the orders from the bar `first` on that no update gave, or that nobody made."""
    bars = history.steps.bars.iloc[first - timeline.opening :]
    reasons = bars["reason"].to_numpy()
    was_updated = (timeline.facts.closes.updated_on == timeline.dates.values)[first:]
    is_missed = np.isin(reasons, list(REASONS)) & ~(was_updated & bars["attended"].to_numpy())
    # Between two looks, an order that was missed only stays so. It is not missed anew.
    is_missed &= (
        (timeline.watched | timeline.due)[first:] | was_updated | bars["attended"].to_numpy()
    )
    if "units" in bars:  # An empty account has nothing to order.
        is_missed &= bars["units"].to_numpy() > 0
    return [
        Event(bars.index[row], "order missed", "", f"{REASONS[reasons[row]].capitalize()}.")
        for row in np.flatnonzero(is_missed)
    ]


def tables_of(
    timeline: Timeline,
    history: History,
    events: list[Event],
    unguarded: "pd.Series | float",
    capital: float,
) -> Tables:
    """Return the record. `unguarded` is the wealth of the same strategy without the guard."""
    bars = history.steps.bars.drop(columns=_FOR_REPLAY, errors="ignore")
    if "floor" in bars:
        bars = bars.assign(unguarded=unguarded)
    order = sorted(bars.columns, key=lambda name: name in _LAST_COLUMNS)
    period = timeline.periods[-1]
    steps = history.steps._replace(bars=bars[order])
    return record_tables(steps, events, period.settings, timeline.market(period), capital)
