"""An account's whole record, replayed from its journal, and its statement for a report."""

from typing import NamedTuple

import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.engine.results.record import Tables
from rck_alloc.engine.strategy import Heading
from rck_alloc.report.account import Statement
from rck_alloc.trading.account.books import Books
from rck_alloc.trading.account.record import events_since, tables_of
from rck_alloc.trading.account.runs import ACCOUNT, Runs


class Review(NamedTuple):
    heading: Heading
    data: dict[str, str]
    tables: Tables


def _runs(books: Books) -> Runs:
    return Runs(books.timeline, books.derived.logs, {}, books.derived.reopened)


def review(books: Books) -> Review:
    """Return the fields of the account's `Result`. None of the user's own code is run."""
    timeline = books.timeline
    runs = _runs(books)
    course = runs.course(ACCOUNT, timeline, may_ask=False)
    unguarded, failures = runs.wealth_unguarded() if runs.has_guard else (float("nan"), [])
    more = books.derived.logs[ACCOUNT].events + failures + _changes(books)
    events = events_since(timeline, course, more, timeline.opening)
    capital = course.checkpoints[-1].ledger.capital
    tables = tables_of(timeline, course, events, unguarded, capital)
    return Review(timeline.terms[-1].heading(), books.facts.closes.about, tables)


def _changes(books: Books) -> list[Event]:
    """Return an event for each change of the settings after the opening."""
    return [
        Event(change.date, "settings changed", "", f"{change.summary}.")
        for change in books.facts.changes[1:]
        if change.summary and change.date <= books.timeline.dates[-1]
    ]


def statement_of(books: Books, folder: str, *, against_paper: bool) -> Statement:
    """Return where the account stands. `against_paper` runs the same strategy on paper too."""
    answer = books.derived.answer
    today = answer.today(folder)
    runs = _runs(books)
    paper_wealth = runs.wealth_on_paper() if against_paper and runs.is_off_paper else None
    return Statement(
        today=today,
        shares=pd.Series(answer.shares, today.weights.index),
        prices=pd.Series(answer.prices, today.weights.index),
        on_paper=answer.on_paper,
        paper_wealth=paper_wealth,
        set_aside=answer.set_aside,
    )
