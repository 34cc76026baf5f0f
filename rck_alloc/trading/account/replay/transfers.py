"""Money on its way: declared, but not yet seen to have come into the broker's cash or left it.

A withdrawal is booked when it is declared, so that the sales can be made before it leaves. Until
then it is *set aside*: it is in the broker's cash, but no longer the strategy's. A deposit that the
broker does not show yet *waits*, and is booked when it does.

An account from which all has been withdrawn is *empty*. It has no units, so its wealth stands
still. Whatever the broker still shows is on its way out, and a deposit opens the account again.
"""

from typing import NamedTuple

import pandas as pd

from rck_alloc.trading.account.guesses import (
    LONGEST_TRANSFER,
    Evidence,
    deposit_shown,
    part_not_shown,
    part_that_moved,
)
from rck_alloc.trading.share_orders import HALF_A_CENT

TRANSFER = "transfer"  # the kind of question that asks after one


class Transfer(NamedTuple):
    """What is left of one date's flow or planned withdrawal.

    Attributes:
        amount: Positive if it is to come, and negative if it is to go.
        is_booked: The account's units have changed for it.
        checked_on: The last statement that showed it to be on its way, or a part of it to have
            moved. Before the first, it is None, and the flow is taken at the user's word.
    """

    date: pd.Timestamp
    amount: float
    is_booked: bool
    is_planned: bool = False
    checked_on: pd.Timestamp | None = None


class Settlement(NamedTuple):
    """What follows from that."""

    transfers: list[Transfer]  # still on their way
    booking: float  # the flow to book at this bar
    departed: float  # the part of planned withdrawals that was seen to leave, and was not recorded

    @property
    def explained(self) -> float:
        """The part of a statement's surplus that is a new flow, or is set aside."""
        return self.booking + set_aside(self.transfers)


def declared(
    transfers: list[Transfer], date: pd.Timestamp, flow: float, withdrawn: float, plan: float
) -> list[Transfer]:
    """Return the transfers with one bar's net flow and plan.

    `withdrawn` is the negative part of that flow, which draws on plans first.
    """
    kept = [each for each in transfers if each.checked_on or date - each.date <= LONGEST_TRANSFER]
    if plan:
        kept.append(Transfer(date, -plan, False, is_planned=True, checked_on=date))
    for place, transfer in enumerate(list(kept)):
        if transfer.is_planned and withdrawn < 0:
            part = max(withdrawn, transfer.amount)
            kept[place] = transfer._replace(amount=transfer.amount - part)
            kept.append(Transfer(date, part, transfer.is_booked))
            flow -= part
            withdrawn -= part
    kept.append(Transfer(date, flow, False))
    return [each for each in kept if abs(each.amount) > 1e-8]


def on_paper(transfers: list[Transfer]) -> Settlement:
    """Book what has just been declared, at a bar with no statement to check it against."""
    booking = 0.0
    booked = []
    for transfer in transfers:
        is_waiting = transfer.amount > 0 and transfer.checked_on is not None
        if not transfer.is_booked and not is_waiting:
            booking += transfer.amount
            transfer = transfer._replace(is_booked=True)
        booked.append(transfer)
    return Settlement(booked, booking, 0.0)


def unexplained_by(transfers: list[Transfer], surplus: float) -> float:
    """Return what is left of a surplus if every new flow has moved, and no more of the old ones."""
    to_leave = sum(each.amount for each in transfers if each.checked_on and each.is_booked)
    new = sum(each.amount for each in transfers if not each.checked_on and not each.is_booked)
    return surplus + to_leave - new


def settled(transfers: list[Transfer], evidence: Evidence) -> Settlement:
    """Work out how much of each transfer a statement shows, and book accordingly."""
    new = [each for each in transfers if each.checked_on is None]
    old = [each for each in transfers if each.checked_on is not None]
    unexplained = unexplained_by(transfers, evidence.surplus)

    outcomes = []
    for transfer in reversed(new):
        remaining = part_not_shown(transfer.amount, transfer.date, unexplained, evidence)
        unexplained += remaining
        outcomes.append((transfer, remaining))
    departed = 0.0
    for transfer in old:
        moved = transfer.amount
        if transfer.is_planned or not evidence.is_accepted:
            moved = part_that_moved(transfer.amount, unexplained, evidence)
        unexplained -= moved
        departed += moved if transfer.is_planned else 0.0
        outcomes.append((transfer, transfer.amount - moved))

    booking = 0.0
    on_their_way = []
    for transfer, remaining in outcomes:
        waiting = max(remaining, 0.0)
        booking += (0.0 if transfer.is_booked else transfer.amount) - waiting
        if transfer.checked_on is None or remaining != transfer.amount:
            transfer = transfer._replace(amount=remaining, checked_on=evidence.date)
        if remaining:
            on_their_way.append(transfer._replace(is_booked=remaining < 0))
    return Settlement(sorted(on_their_way, key=lambda each: each.date), booking, departed)


def set_aside(transfers: list[Transfer]) -> float:
    """Return the money that is still in the broker's cash, but is to be withdrawn."""
    return -sum(each.amount for each in transfers if each.amount < 0 and each.checked_on)


def on_paper_while_empty(transfers: list[Transfer], date: pd.Timestamp) -> Settlement:
    """Book what has just been declared. What the last sales brought may exceed the plan."""
    draws_on_plan = any(each.date == date and each.is_booked for each in transfers)
    if draws_on_plan:
        transfers = [
            each._replace(is_booked=each.is_booked or each.amount < 0) for each in transfers
        ]
    return on_paper(transfers)


def settled_while_empty(transfers: list[Transfer], date: pd.Timestamp, worth: float) -> Settlement:
    """Book the deposits that a statement of this worth shows, and set all the rest aside."""
    deposits = [each for each in transfers if each.amount > 0 and not each.is_booked]
    booking, lacking = deposit_shown(sum(each.amount for each in deposits), worth)
    on_their_way = []
    if lacking:
        on_their_way.append(Transfer(deposits[-1].date, lacking, False, checked_on=date))
    if worth - booking > HALF_A_CENT:
        on_their_way.append(Transfer(date, booking - worth, True, is_planned=True, checked_on=date))
    return Settlement(on_their_way, booking, 0.0)
