"""Money on its way: declared, but not yet seen to have come into the broker's cash or left it.

A withdrawal is booked when it is declared, so that the sales can be made before it leaves. Until
then it is *set aside*: it is in the broker's cash, but no longer the strategy's. A deposit that the
broker does not show yet *waits*, and is booked when it does.
"""

import math
from typing import NamedTuple

import pandas as pd

from rck_alloc.trading.account.statements import LARGE

TRANSFER = "transfer"  # the kind of question that asks after one
LONGEST_TRANSFER = pd.Timedelta(days=14)
LONGEST_DELAY = pd.Timedelta(days=45)  # between a movement, and a flow that may be telling of it
# How closely, as a share of a flow, the value that a statement lacks must match it.
EXACT_MATCH = 0.002  # if something else could be as large
MATCH_IF_SMALL = 0.05
MATCH_IF_LARGE = 0.25
BEYOND_DIVIDENDS = 0.05  # of wealth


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


class Evidence(NamedTuple):
    """What one statement says about money that may have moved."""

    date: pd.Timestamp
    surplus: float  # its value, less the value that the account has booked
    in_shares: float  # the part of that which is not in its cash
    wealth: float
    noise: float  # how far fills, fees and dividends may have moved the value
    is_accepted: bool  # The user has said that it shows every flow that was in question.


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
        remaining = _part_not_shown(transfer, unexplained, evidence)
        unexplained += remaining
        outcomes.append((transfer, remaining))
    departed = 0.0
    for transfer in old:
        moved = _part_that_moved(transfer, unexplained, evidence)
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


def _part_not_shown(transfer: Transfer, unexplained: float, evidence: Evidence) -> float:
    """Return how much of a new flow has not moved yet. Only clear evidence overrules the user."""
    if evidence.is_accepted or evidence.date - transfer.date > LONGEST_TRANSFER:
        return 0.0
    size = abs(transfer.amount)
    lacking = -unexplained * math.copysign(1.0, transfer.amount)
    is_large = size > LARGE * evidence.wealth
    match = MATCH_IF_SMALL if size > evidence.noise else EXACT_MATCH
    if abs(lacking - size) <= match * size:
        return transfer.amount
    is_mostly_lacking = lacking >= (1 - MATCH_IF_LARGE) * size
    shows_a_part = size - lacking > max(evidence.noise, BEYOND_DIVIDENDS * evidence.wealth)
    if is_large and is_mostly_lacking and not shows_a_part:
        return transfer.amount
    if BEYOND_DIVIDENDS * evidence.wealth < lacking < size:
        return math.copysign(lacking, transfer.amount)
    return 0.0


def _part_that_moved(transfer: Transfer, unexplained: float, evidence: Evidence) -> float:
    """Return how much more of a transfer that was on its way has now moved."""
    if evidence.is_accepted and not transfer.is_planned:
        return transfer.amount
    size = abs(transfer.amount)
    moved = unexplained * math.copysign(1.0, transfer.amount)
    if transfer.amount < 0 and -evidence.in_shares > moved / 2 + evidence.noise:
        return 0.0  # Shares are missing, and money leaves only from the cash.
    if moved > size / 2 and size - moved <= max(evidence.noise, MATCH_IF_SMALL * size):
        return transfer.amount
    return math.copysign(moved, transfer.amount) if evidence.noise < moved < size else 0.0


def set_aside(transfers: list[Transfer]) -> float:
    """Return the money that is still in the broker's cash, but is to be withdrawn."""
    return -sum(each.amount for each in transfers if each.amount < 0 and each.checked_on)


def flow_kind(amount: float) -> str:
    """Return "deposit" for money that comes in, and "withdrawal" for money that goes out."""
    return "deposit" if amount > 0 else "withdrawal"
