"""Dates the `flow` of an update, which may repeat one, or follow the holdings that showed it."""

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.guesses import LONGEST_DELAY, is_told_late
from rck_alloc.trading.account.journal.entries import (
    Entry,
    FlowEntry,
)
from rck_alloc.trading.account.journal.facts import Facts
from rck_alloc.trading.account.replay.carried_over import carried_date, carried_record
from rck_alloc.trading.account.replay.open_items import Difference
from rck_alloc.trading.account.state import AccountState, Written


def with_flow(
    state: AccountState, entries: list[Entry], flow: float, date: pd.Timestamp, notices: list[str]
) -> tuple[Written | None, list[str]]:
    """Return the account with an update's entries and its flow, and the warnings to give."""
    told = _told_on(state.facts, date)
    alike = [amount for amount in told if abs(amount) == abs(flow)]
    if sum(alike) * flow > 0:
        warning = (
            f"The flow of {flow:+,.2f} is recorded already, and is not counted again. For a second "
            f"one of that size: {command('flow', f'{flow:.2f}', date=date)}"
        )
        return (state.written(entries, notices) if entries else None), [warning]
    if told:
        total = (
            f"Other flows were recorded for {show(date)} already. With this one, they come to "
            f"{sum(told) + flow:+,.2f}."
        )
        notices = [*notices, total]

    written = state.written([*entries, FlowEntry(date=date, amount=flow)], notices)
    earlier = _matching(state, flow, date)
    if earlier is None or _is_shown(written, date):
        return written, []
    notice = (
        f"The flow of {flow:+,.2f} is dated {show(earlier.date)}, since that date's holdings "
        "showed about that much money to move. If this is other money, take it back and record it "
        "with its own date: "
        f"{command('undo', written.entries[-1].id)}"
    )
    backdated = FlowEntry(date=earlier.date, amount=flow, told_on=date)
    return state.written([*entries, backdated], [*notices, notice]), []


def _told_on(facts: Facts, date: pd.Timestamp) -> list[float]:
    """Return the flows that the account was given for this date, or by an update of this date."""
    flows = facts.flows()
    amounts = [each.amount for each in flows if date in (each.date, each.told_on)]
    if date == carried_date(facts) and (backdated := carried_record(facts)["backdated"]):
        amounts.append(backdated)
    return amounts


def _matching(state: AccountState, flow: float, date: pd.Timestamp) -> Difference | None:
    """Return the latest recent movement of about this size that no flow explains."""
    candidates = [
        each
        for each in state.derived.answer.unrecorded
        if date - LONGEST_DELAY <= each.date < date and is_told_late(flow, each.amount, each.traded)
    ]
    return max(candidates, key=lambda each: each.date, default=None)


def _is_shown(written: Written, date: pd.Timestamp) -> bool:
    """Return whether the holdings of this date show its flows to have moved since the last."""
    history = written.derived.history
    assert history is not None
    transfers = history.checkpoints[-1].items.transfers
    return not any(each.date == date and not each.is_planned for each in transfers)
