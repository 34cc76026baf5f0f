"""What the driver tells the packages above it. None of these values can be changed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.engine.kernel.state import CATCH_UP, GUARD_BUYS, GUARD_SELLS, REBALANCE

A = TypeVar("A", bound=np.ndarray)

# By the code in a table's column `reason`. A bar with no order has none of these.
REASONS = {
    REBALANCE: "a rebalance",
    GUARD_SELLS: "the guard is selling",
    GUARD_BUYS: "the guard is buying back",
    CATCH_UP: "a missed order to catch up on",
}

# The step's state as plain values that can be stored. Only the engine looks inside.
SavedState: TypeAlias = Mapping[str, Any]


def read_only(array: A) -> A:
    """Return a view through which the array cannot be changed."""
    view = array.view()
    view.flags.writeable = False
    return view


class Valuation(NamedTuple):
    """What each position is worth, and the cash. Both are money."""

    values: Floats
    cash: float

    @property
    def worth(self) -> float:
        return self.cash + float(self.values.sum())


class OpenOrder(NamedTuple):
    """An order that is still to be filled."""

    weights: Floats
    ceiling: float = math.inf  # the most exposure that `min_order` may leave
    max_turnover: float = math.inf
    pinned: Flags | None = None  # Those assets are kept, and are not added to.


class Taxes(NamedTuple):
    """The money that went on tax, and what selling everything would add to it."""

    paid: float
    owed: float


class Found(NamedTuple):
    """The account as each decision found it. Rows of decisions that are yet to come are 0."""

    bars: Ints
    held: Floats  # decisions by assets
    wealth: Floats
    balances: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedBar:
    """The account at the end of a bar. Arrays are by asset.

    Attributes:
        positions, weights: What is held, after the bar's fills and its flow.
        wealth: The value of one unit.
        flow: The money that was to come (positive) or go, and `flow_booked` what did.
        has_decision: The allocator was asked, and `holds` if it answered HOLD.
        target: Its latest weights, as far as the universe and `max_turnover` allowed them.
        order: The weights that were ordered at this bar, if any were, and `reason` says why.
        open_orders: The next one first. This bar's is the last, unless it was filled at once.
        left_undone: The share of wealth that a fill did not trade, because of `min_order`.
        waiting: Those assets had no fresh price when an order was filled.
        members: Those assets are in the universe.
        cap: The most exposure that the guard allows. Above `trim_above`, it starts to sell.
        floor: The guard's floor, in the units of `wealth`.
        budget_used: The share of the guard's allowance of falls that is used.
        is_locked: A floor allows next to no exposure.
        is_empty: All has been withdrawn.
    """

    date: pd.Timestamp
    positions: Valuation
    weights: Floats
    wealth: float
    flow: float
    flow_booked: float
    has_decision: bool
    holds: bool
    target: Floats
    order: Floats | None
    reason: str | None
    open_orders: tuple[OpenOrder, ...]
    has_traded: bool
    left_undone: float
    waiting: Flags
    members: Flags
    cap: float
    trim_above: float
    floor: float
    budget_used: float
    is_locked: bool
    is_empty: bool
    is_ruined: bool
