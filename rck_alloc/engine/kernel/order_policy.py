"""Decides what to order at the close of one bar.

The account keeps a *target*: the weights that its allocator last asked for, as far as the universe
and `max_turnover` allowed them. An order is that target scaled to a *size*, which is the share of
wealth to hold in risky assets. It fills `lag` bars later, and is *open* until then. The *standing*
size is the one that the open orders will leave.

There are two kinds of order:

- A *rebalance* follows a new target, or makes up for an order that was missed. `max_turnover` can
  shorten it, the guard can scale it down, and the band can cancel it.
- At any other *look*, the guard may sell because wealth is near its floor, or buy back what it
  sold. Every bar is a look, unless `watch` says otherwise.

A *leaver* is a holding that is no longer in the universe. The next decision sells it, even if the
allocator answers HOLD, and neither `max_turnover` nor the band can keep it.

Three flags carry over from one bar to the next:

- `totals.cut`: the guard's last order was for less than the target, so it may buy back.
- `rules.attended`: someone is there to place the orders. A live account that is updated after some
  days away runs those days unattended, and their orders are never queued.
- `totals.behind`: an order was missed, so the next attended bar orders the target again.
"""

import math

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.guard.room import (
    Room,
    ceiling_of,
    size_between_rebalances,
    size_of_rebalance,
)
from rck_alloc.engine.kernel.state import (
    CATCH_UP,
    GUARD_BUYS,
    GUARD_SELLS,
    NO_BAND,
    NO_DECISION,
    NO_ORDER,
    NO_REASON,
    REBALANCE,
    Decisions,
    Rules,
    State,
)
from rck_alloc.engine.kernel.vectors import as_weights, copy, distance_between, gross, net

ROUNDING = 1e-9  # Sizes that differ by less are the same.


@inner
def update_target(
    state: State, decisions: Decisions, members: Flags, bar: int
) -> tuple[bool, bool]:
    """Take in the bar's decision, if it has one. This comes before `place_order`.

    Returns whether the target is new, and whether it sells a leaver.
    """
    row = decisions.rows[bar]
    if row == NO_DECISION:
        return False, False
    is_first_bar = state.totals.age == 0
    sells_leaver = _holds_leaver(state.holdings, members)
    is_new = sells_leaver or not decisions.holds[row]

    if not decisions.holds[row]:
        copy(state.target, decisions.targets[row])
    elif sells_leaver or is_first_bar:
        # HOLD names no weights, so those held stand in as the target.
        copy(state.target, decisions.held[row])
    drop_non_members(state.target, members)
    if is_first_bar:  # Until the first fill, the guard measures this mix in place of the holdings.
        copy(state.last_mix, state.target)
    return is_new, sells_leaver


@inner
def place_order(
    state: State,
    rules: Rules,
    room: Room,
    is_new: bool,
    sells_leaver: bool,
    must_trade: bool,
    is_look: bool,
    expected: Floats,
) -> tuple[float, int]:
    """Place the bar's order, and return its size and its reason; or NO_ORDER and NO_REASON.

    `room` is what the guard allows. `is_new` and `sells_leaver` come from `update_target`.
    With `must_trade`, the band cancels nothing. `expected` is an array to work in.
    """
    totals = state.totals
    wanted = gross(state.target)
    size, reason = NO_ORDER, NO_REASON

    wants_rebalance = is_new or (totals.behind and rules.attended)
    if wants_rebalance:
        size = size_of_rebalance(room, wanted) if rules.guarded else wanted
        reason = REBALANCE if is_new else _reason_to_catch_up(size, wanted, room.standing)
        totals.cut = size < wanted - ROUNDING
        if not must_trade and _is_within_band(state, size, rules.band, expected):
            size, reason = NO_ORDER, NO_REASON

    if size == NO_ORDER and rules.guarded and is_look:
        # What the band has just cancelled, the guard must not order in its place.
        may_buy_back = totals.cut and not wants_rebalance
        size = size_between_rebalances(room, wanted, may_buy_back, rules.gradual)
        if size != NO_ORDER:
            reason = GUARD_BUYS if size > room.standing else GUARD_SELLS
            totals.cut = size < wanted - ROUNDING

    if rules.attended:
        # The guard's cuts and the sale of a leaver must fill in full, whatever they trade.
        is_limited = reason == REBALANCE and not totals.cut and not sells_leaver
        ceiling = ceiling_of(room, size) if rules.guarded else math.inf
        _queue(state, rules.lag, size, is_limited, ceiling)
        totals.behind = False
    elif size != NO_ORDER:
        totals.behind = True
    return size, reason


@inner
def is_stalled(state: State, rules: Rules, decisions: Decisions, bar: int) -> bool:
    """Return whether the band cancelled a rebalance only because `max_turnover` had shortened it.

    This comes after `place_order`, which leaves the weights that it went by in `expected`.
    """
    turnover = distance_between(state.target, decisions.expected)
    is_shortened = turnover > rules.max_turnover - ROUNDING > 0.0
    if state.totals.cut or rules.band == NO_BAND or not is_shortened:
        return False
    asked = decisions.targets[decisions.rows[bar]]
    return _largest_move(decisions.expected, asked, 1.0) > rules.band


@inner
def _holds_leaver(holdings: Floats, members: Flags) -> bool:
    found = False
    for asset in range(len(holdings)):
        if holdings[asset] != 0.0 and not members[asset]:
            found = True
    return found


@inner
def drop_non_members(target: Floats, members: Flags) -> None:
    for asset in range(len(target)):
        if not members[asset]:
            target[asset] = 0.0


@inner
def weights_after_open_orders(state: State, expected: Floats) -> None:
    """Set `expected` to the weights of the last open order or, with none, to those held."""
    as_weights(expected, state.holdings, state.totals.cash + net(state.holdings))
    slots = len(state.order_sizes)  # There are lag + 1, and today's order has none yet.
    for fill_age in range(state.totals.age + 1, state.totals.age + slots - 1):
        size = state.order_sizes[fill_age % slots]
        if size != NO_ORDER:
            target = state.order_targets[fill_age % slots]
            scale = size / max(gross(target), 1e-300)
            for asset in range(len(target)):
                expected[asset] = scale * target[asset]


@inner
def limit_turnover(target: Floats, expected: Floats, max_turnover: float) -> None:
    """Pull the target toward the expected weights, until reaching it trades `max_turnover`."""
    turnover = distance_between(target, expected)
    if turnover > max_turnover:
        share_left_undone = 1.0 - max_turnover / turnover
        for asset in range(len(target)):
            target[asset] += share_left_undone * (expected[asset] - target[asset])


@inner
def _is_within_band(state: State, size: float, band: float, expected: Floats) -> bool:
    """Return whether an order of this size would move no weight by more than the band."""
    if band == NO_BAND:
        return False
    weights_after_open_orders(state, expected)
    if gross(expected) == 0.0:  # The band does not keep an account from its first purchases.
        return False
    scale = size / max(gross(state.target), 1e-300)
    return _largest_move(expected, state.target, scale) <= band


@inner
def _largest_move(weights: Floats, target: Floats, scale: float) -> float:
    """Return the most that one weight changes in going to `scale` times the target."""
    largest = 0.0
    for asset in range(len(weights)):
        largest = max(largest, abs(scale * target[asset] - weights[asset]))
    return largest


@inner
def _reason_to_catch_up(size: float, wanted: float, standing: float) -> int:
    """Return GUARD_SELLS if the guard made the order a sale, and otherwise CATCH_UP."""
    return GUARD_SELLS if size < min(standing, wanted) - ROUNDING else CATCH_UP


@inner
def _queue(state: State, lag: int, size: float, is_limited: bool, ceiling: float) -> None:
    """Put the order in the slot of the bar on which it fills. NO_ORDER clears that slot.

    If `is_limited`, the fill keeps to `max_turnover` too, however prices move meanwhile.
    """
    slot = (state.totals.age + lag) % len(state.order_sizes)
    state.order_sizes[slot] = size
    state.order_limited[slot] = is_limited
    state.order_ceilings[slot] = ceiling
    state.order_keeps[slot] = 1.0
    state.order_rises[slot] = math.inf
    if size != NO_ORDER:
        copy(state.order_targets[slot], state.target)
