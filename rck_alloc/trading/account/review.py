"""An account's whole record, replayed from its journal, and its statement for a report."""

from typing import NamedTuple

import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.strategy import Heading
from rck_alloc.report.account import Statement
from rck_alloc.trading.account.record import events_since, tables_of
from rck_alloc.trading.account.replay.runs import ACCOUNT, Runs
from rck_alloc.trading.account.state import AccountState


class Review(NamedTuple):
    heading: Heading
    data: dict[str, str]
    tables: Tables


def _runs(state: AccountState) -> Runs:
    return Runs(state.timeline, state.derived.logs, {}, state.derived.reopened)


def review(state: AccountState) -> Review:
    """Return the fields of the account's `Result`. None of the user's own code is run."""
    timeline = state.timeline
    runs = _runs(state)
    history = runs.history(ACCOUNT, timeline, may_ask=False)
    unguarded, failures = runs.wealth_unguarded() if runs.has_guard else (float("nan"), [])
    more = state.derived.logs[ACCOUNT].events + failures + _changes(state)
    events = events_since(timeline, history, more, timeline.opening)
    capital = history.checkpoints[-1].items.capital
    tables = tables_of(timeline, history, events, unguarded, capital)
    return Review(timeline.periods[-1].heading(), state.facts.closes.about, tables)


def _changes(state: AccountState) -> list[Event]:
    """Return an event for each change of the settings after the opening."""
    return [
        Event(change.date, "settings changed", "", f"{change.summary}.")
        for change in state.facts.changes[1:]
        if change.summary and change.date <= state.timeline.dates[-1]
    ]


def statement_of(state: AccountState, folder: str, *, against_paper: bool) -> Statement:
    """Return where the account stands. `against_paper` runs the same strategy on paper too."""
    answer = state.derived.answer
    today = answer.today(folder)
    runs = _runs(state)
    paper_wealth = runs.wealth_on_paper() if against_paper and runs.is_off_paper else None
    return Statement(
        today=today,
        shares=pd.Series(answer.shares, today.weights.index),
        prices=pd.Series(answer.prices, today.weights.index),
        on_paper=answer.on_paper,
        paper_wealth=paper_wealth,
        set_aside=answer.set_aside,
    )
