"""The orders that followed one statement, and whether the next shows that they were made.

Shares are counted here as they were on the account's first date, so a split changes nothing.
"""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats


class Order(NamedTuple):
    due: int  # the account's age in bars by which it should have been made
    shares: Floats


class PendingOrders(NamedTuple):
    """The positions at a statement, and the orders that the user then had still to make.

    Attributes:
        age: The account's age in bars at that statement.
        cash: The strategy's cash then, if it is known.
        filled_at_once: The step has filled the last order at that bar already, as it does for a
            flow, or with no lag.
        raising: The money that is set aside, but was still in those shares.
    """

    age: int
    shares: Floats
    cash: float | None
    orders: list[Order]
    filled_at_once: bool
    raising: float = 0.0

    def unmade(self, shares: Floats, tolerance: Floats) -> list[Order] | None:
        """Return the orders that these shares lack, or None if they show other trades."""
        expected = padded(self.shares, len(shares))
        for made in range(len(self.orders) + 1):
            if (np.abs(shares - expected) <= tolerance + 1e-9 * np.abs(expected)).all():
                return self.orders[made:]
            if made < len(self.orders):
                expected = expected + padded(self.orders[made].shares, len(expected))
        return None

    def not_due(self, shares: Floats, age: int) -> list[Order]:
        """Return what these shares lack of the orders that are due after this age, as one order."""
        later = [order for order in self.orders if order.due > age]
        if not later:
            return []
        assets = len(shares)
        ordered = total_shares(later, assets)
        lacking = padded(self.shares, assets) + total_shares(self.orders, assets) - shares
        left = lacking.clip(np.minimum(ordered, 0), np.maximum(ordered, 0))
        return [Order(later[-1].due, left)] if np.abs(left).max() > 1e-9 else []


def padded(values: Floats, assets: int) -> Floats:
    """Return the values with zeros for the assets that have joined since."""
    return values if len(values) == assets else np.pad(values, (0, assets - len(values)))


def total_shares(orders: list[Order], assets: int) -> Floats:
    """Return the shares of these orders together."""
    return sum((padded(order.shares, assets) for order in orders), np.zeros(assets))
