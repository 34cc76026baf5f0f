"""What the guard allows at one bar, and how it trades within that. Either rule gives a `Room`.

An exposure is the size of the positions, long and short together, as a share of wealth.
"""

from typing import NamedTuple

from rck_alloc._support.jit import inner
from rck_alloc.engine.kernel.state import NO_ORDER, TRIM_ABOVE, TRIM_TO

LEAST_PURCHASE = 0.1  # Buying back a smaller share of wealth is not worth its cost.


class Room(NamedTuple):
    """The exposures that settle what may be ordered."""

    cap: float  # the most that may be at risk
    cap_with_flow: float  # the cap if today's flow pays for orders of its own
    at_risk: float  # what is held, plus every rise among the open orders
    standing: float  # what will be held once the open orders are filled
    assured: float  # the least that will be held then, since `min_order` may drop purchases
    most: float  # that today's order may leave. If it is negative, all must be sold.
    most_levered: float  # that the rule's proof covers
    keep: float  # the share of its positions that the gradual rule may keep, or else 1
    spare: float  # the exposure that the gradual rule may add


@inner
def no_room() -> Room:
    """Return the room of an account without the guard, which is never asked."""
    return Room(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0)


@inner
def size_of_rebalance(room: Room, wanted: float) -> float:
    """Return the exposure to order when the allocator asks for `wanted`."""
    size = min(wanted, room.most_levered)
    if size > TRIM_ABOVE * room.cap:
        size = TRIM_TO * room.cap
    return max(min(size, room.most), 0.0)


@inner
def ceiling_of(room: Room, size: float) -> float:
    """Return the most exposure that an order may leave, if `min_order` drops some of its sales."""
    if size == 0.0 or room.standing > TRIM_ABOVE * room.cap:
        return size
    return max(size, TRIM_ABOVE * room.cap)


@inner
def size_between_rebalances(
    room: Room, wanted: float, may_buy_back: bool, is_gradual: bool
) -> float:
    """Return the exposure that the guard orders of its own accord, or NO_ORDER."""
    if room.most < 0.0:
        return 0.0 if room.standing > 0.0 else NO_ORDER
    size = size_of_rebalance(room, wanted)
    if room.standing > TRIM_ABOVE * room.cap or (room.keep < 1.0 and room.standing > 0.0):
        return size
    if is_gradual:  # Any nearer to the cap, the next small fall would have it sell again.
        size = min(size, TRIM_TO * room.cap)
    if not may_buy_back or size <= room.standing:
        return NO_ORDER
    least = LEAST_PURCHASE * max(room.standing, 1.0)
    adds_enough = size >= room.standing + least or size > 2.0 * room.standing
    reaches_target = size == min(wanted, room.most_levered)
    return size if adds_enough or reaches_target else NO_ORDER
