"""Dates the `flow` of an update, which may repeat one, or follow the holdings that showed it."""

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.trading.account.books import Books, Written
from rck_alloc.trading.account.carried_over import carried_date
from rck_alloc.trading.account.entries import flow_entry
from rck_alloc.trading.account.facts import Facts
from rck_alloc.trading.account.journal import Entry, Kind, command
from rck_alloc.trading.account.reconcile import FILL_NOISE, Difference
from rck_alloc.trading.account.transfers import EXACT_MATCH, LONGEST_DELAY, MATCH_IF_LARGE


def with_flow(
    books: Books, entries: list[Entry], flow: float, date: pd.Timestamp, notices: list[str]
) -> tuple[Written | None, list[str]]:
    """Return the account with an update's entries and its flow, and the warnings to give."""
    told = _told_on(books.facts, date)
    alike = [amount for amount in told if abs(amount) == abs(flow)]
    if sum(alike) * flow > 0:
        warning = (
            f"The flow of {flow:+,.2f} is recorded already, and is not counted again. For a second "
            f"one of that size: {command('flow', f'{flow:.2f}', date=date)}"
        )
        return (books.written(entries, notices) if entries else None), [warning]
    if told:
        total = (
            f"Other flows were recorded for {show(date)} already. With this one, they come to "
            f"{sum(told) + flow:+,.2f}."
        )
        notices = [*notices, total]

    written = books.written([*entries, flow_entry(flow, date)], notices)
    earlier = _matching(books, flow, date)
    if earlier is None or _is_shown(written, date):
        return written, []
    notice = (
        f"The flow of {flow:+,.2f} is dated {show(earlier.date)}, since that date's holdings "
        "showed about that much money to move. If this is other money, take it back and record it "
        "with its own date: "
        f"{command('undo', written.entries[-1].id)}"
    )
    return books.written([*entries, flow_entry(flow, earlier.date, date)], [*notices, notice]), []


def _told_on(facts: Facts, date: pd.Timestamp) -> list[float]:
    """Return the flows that the account was given for this date, or by an update of this date."""
    flows = facts.in_force(Kind.FLOW)
    amounts = [each.facts["amount"] for each in flows if date in (each.date, each.facts["told_on"])]
    if date == carried_date(facts) and facts.opening.facts["carried"]["backdated"]:
        amounts.append(facts.opening.facts["carried"]["backdated"])
    return amounts


def _matching(books: Books, flow: float, date: pd.Timestamp) -> Difference | None:
    """Return the latest recent movement of about this size that no flow explains."""
    share = EXACT_MATCH if flow > 0 else MATCH_IF_LARGE  # A dividend can pass for a deposit.
    candidates = [
        each
        for each in books.derived.answer.unrecorded
        if date - LONGEST_DELAY <= each.date < date
        and abs(each.amount - flow) <= _tolerance(share, flow, each.traded)
    ]
    return max(candidates, key=lambda each: each.date, default=None)


def _tolerance(share: float, flow: float, traded: float) -> float:
    return min(share * abs(flow) + FILL_NOISE * traded, MATCH_IF_LARGE * abs(flow))


def _is_shown(written: Written, date: pd.Timestamp) -> bool:
    """Return whether the holdings of this date show its flows to have moved since the last."""
    course = written.derived.course
    assert course is not None
    transfers = course.checkpoints[-1].ledger.transfers
    return not any(each.date == date and not each.is_planned for each in transfers)
