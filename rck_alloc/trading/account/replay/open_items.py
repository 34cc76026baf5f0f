"""What a reconciliation carries forward: the orders and the money that are not settled yet."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.trading.account.guesses import LONGEST_DELAY
from rck_alloc.trading.account.replay.pending_orders import PendingOrders
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.replay.transfers import Transfer

OWED = "owed"  # the kind of question that asks after a payout


class Difference(NamedTuple):
    """Value that a statement has gained or lost, with no entry that says why."""

    date: pd.Timestamp
    amount: float
    share: float  # of the value that was expected
    traded: float  # the value traded since the statement before

    def in_words(self) -> str:
        """Return the end of a sentence that starts with "The holdings are"."""
        more, gain = ("more", "gain") if self.amount > 0 else ("less", "loss")
        return (
            f"worth {abs(self.amount):,.2f} ({abs(self.share):.1%}) {more} than expected, "
            f"which counts as a {gain}"
        )


class Owed(NamedTuple):
    """A dividend or a spin-off that the prices show, and the broker does not yet.

    The price falls on the ex-date, while the cash or the new shares come days or weeks later. Until
    then, their value counts in wealth as cash that cannot be spent.
    """

    date: pd.Timestamp  # the first on which the prices showed it
    column: int
    amount: float

    def is_overdue(self, date: pd.Timestamp) -> bool:
        return bool(date - self.date > LONGEST_DELAY)


def total_owed(owed: list[Owed]) -> float:
    """Return the sum of these payouts."""
    return sum((each.amount for each in owed), 0.0)


class OpenItems(NamedTuple):
    """All that one bar hands to the next, beside the step's state.

    Attributes:
        capital: The opening sum: the money that 1 stands for in the step.
        differences: The large ones, which count as gains and losses.
        departures: The parts of planned withdrawals that only a statement told of.
        is_empty: All has been withdrawn.
    """

    capital: float
    pending: PendingOrders
    transfers: list[Transfer]
    differences: list[Difference]
    departures: list[Difference]
    owed: list[Owed]
    is_empty: bool = False


def opening_items(timeline: Timeline) -> OpenItems:
    """Return the items before the first bar, with the worth of the first positions as the sum."""
    opening = timeline.facts.opening
    closes = timeline.closes[timeline.opening] * (timeline.multipliers == 0)
    columns = timeline.listings.columns
    assert opening.shares is not None
    values = [shares * closes[columns[name]] for name, shares in opening.shares.items()]
    pending = PendingOrders(0, np.empty(0), None, [], False)
    return OpenItems((opening.cash or 0.0) + sum(values), pending, [], [], [], [])
