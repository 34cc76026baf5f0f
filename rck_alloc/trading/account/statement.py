"""What the user says of the real account, and how the step's state is brought in line with it."""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.engine.kernel.state import NO_ORDER, State
from rck_alloc.errors import InputError
from rck_alloc.trading.share_orders import Positions

# Shares of wealth. Filling a day later than the orders were sized explains less than these.
UNEXPLAINED_VALUE, OFF_COURSE = 0.01, 0.05


class Statement(NamedTuple):
    """All that was said about one date."""

    positions: Positions | None = None
    flows: tuple[float, ...] = ()
    backdated: float = 0.0  # a flow given on this date, which belonged to the update before

    @property
    def flow(self) -> float:
        return sum(self.flows)

    def repeats(self, flow: float) -> bool:
        """Whether this flow has been given already, and not undone since."""
        alike = [each for each in (self.backdated, *self.flows) if abs(each) == abs(flow)]
        return bool(flow) and alike[-1:] == [flow]


class Order(NamedTuple):
    due: int  # the account's age in bars by which it should have been made
    shares: Floats


class PendingOrders(NamedTuple):
    """The shares at an update, and the orders that the user had then still to make."""

    shares: Floats
    orders: tuple[Order, ...] = ()

    def unmade(self, real: Positions | None) -> tuple[Order, ...] | None:
        """The orders that the holdings lack. None if they show other trades, or are not known."""
        if real is None:
            return None
        expected = padded(self.shares, len(real.shares))
        for made in range(len(self.orders) + 1):
            if np.allclose(real.shares, expected, rtol=1e-9, atol=1e-12):
                return self.orders[made:]
            if made < len(self.orders):
                expected = expected + padded(self.orders[made].shares, len(expected))
        return None


def padded(values: Floats, assets: int) -> Floats:
    """With zeros for the assets that have joined since."""
    return np.pad(values, (0, assets - len(values)))


def drop_ignored_orders(state: State, unmade: tuple[Order, ...] | None, bars: int) -> None:
    """If orders that fall due within so many bars were not made, the account is behind."""
    ages = state.totals.age + np.arange(bars)
    if any(order.due <= ages[-1] for order in unmade or ()):
        state.order_sizes[ages % len(state.order_sizes)], state.totals.behind = NO_ORDER, True


def not_yet_shown(surplus: float, flow: float, pending: float) -> float:
    """The money that has been declared but is not in the holdings yet: today's flow, earlier ones,
    both or neither. `surplus` is their value less that expected before today's flow."""
    return min((0.0, pending, flow, pending + flow), key=lambda out: abs(surplus - flow + out))


def restate(state: State, real: Positions, prices: Floats, scale: float) -> tuple[float, float]:
    """Put the real holdings in. `scale` is the money that 1 in the state stands for.

    Returns how far their value, and their weights, were from those expected.
    """
    holdings, cash = real.shares * prices / scale, real.cash / scale
    wealth, expected = cash + holdings.sum(), state.totals.cash + state.holdings.sum()
    if wealth <= 0:
        raise InputError("The holdings are worth nothing without the flow. Check both.")
    distance = np.abs(holdings / wealth - state.holdings / expected).sum()
    state.holdings[:], state.totals.cash = holdings, cash
    return float(wealth / expected - 1), float(distance)
