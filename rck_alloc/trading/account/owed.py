"""Money that is owed: a dividend or a spin-off that the prices show, and the broker does not yet.

The price falls on the ex-date, while the cash or the new shares come days or weeks later. Until
then, their value counts in wealth as cash that cannot be spent.
"""

from typing import NamedTuple

import pandas as pd

from rck_alloc.trading.account.transfers import LONGEST_DELAY

OWED = "owed"  # the kind of question that asks after it
HAS_COME = 0.5  # A payout has come once this share of it has, since tax may be withheld.


class Owed(NamedTuple):
    """One asset's payout."""

    date: pd.Timestamp  # the first on which the prices showed it
    column: int
    amount: float

    def is_overdue(self, date: pd.Timestamp) -> bool:
        return bool(date - self.date > LONGEST_DELAY)


def total_owed(owed: list[Owed]) -> float:
    """Return the sum of these payouts."""
    return sum((each.amount for each in owed), 0.0)


def still_owed(owed: list[Owed], received: float, noise: float) -> list[Owed]:
    """Return the payouts that a statement lacks, if it has `received` that nothing else explains.

    One that is lost in the `noise` of the day's fills is taken to have come, which can only
    understate wealth.
    """
    waiting = list(owed)
    while covered := [each for each in waiting if received > HAS_COME * each.amount]:
        nearest = min(covered, key=lambda each: abs(each.amount - received))
        waiting.remove(nearest)
        received -= nearest.amount
    return [each for each in waiting if each.amount > noise]
