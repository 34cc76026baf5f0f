"""What the user says of the real account, and how the step's state is brought in line with it."""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.engine.orders import Positions
from rck_alloc.engine.state import NO_ORDER, State
from rck_alloc.errors import InputError

# Shares of wealth. Filling a day later than the orders were sized explains less than these.
UNEXPLAINED_VALUE, OFF_COURSE = 0.01, 0.05


class Statement(NamedTuple):
    """All that was said about one date."""

    positions: Positions | None = None
    flows: tuple[float, ...] = ()

    @property
    def flow(self) -> float:
        return sum(self.flows)


class Listed(NamedTuple):
    """The shares when orders were last listed, and after those orders."""

    before: Floats
    after: Floats


def is_same(shares: Floats, other: Floats) -> bool:
    """`other` may lack assets that are new."""
    return np.allclose(shares, np.pad(other, (0, len(shares) - len(other))), rtol=1e-9, atol=1e-12)


def only_followed(statement: Statement, listed: Listed) -> bool:
    """Whether the holdings show that the user made no trade which was not listed."""
    real = statement.positions
    return real is not None and any(is_same(real.shares, shares) for shares in listed)


def drop_ignored_orders(state: State, statement: Statement, listed: Listed, bars: int) -> None:
    """If orders that fall due within so many bars have not been made, the account is behind."""
    real, ring = statement.positions, state.order_sizes
    if real is None or not is_same(real.shares, listed.before) or is_same(*listed):
        return
    later = (state.totals.age + np.arange(bars, len(ring))) % len(ring)
    if (ring[later] == NO_ORDER).all():
        ring[:], state.totals.behind = NO_ORDER, True


def before_flow(
    real: Positions, flow: float, prices: Floats, expected: float, notices: list[str]
) -> Positions:
    """The holdings as they were before the flow. Their value tells whether they include it."""
    surplus = real.cash + real.shares @ prices - expected
    if flow and abs(surplus) < abs(surplus - flow):
        notices.append(
            f"The flow of {flow:+,.2f} is not in the holdings' cash yet, so it was added."
        )
        return real
    return Positions(real.shares, real.cash - flow)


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
