"""The rule "gradual": it sells as much as it must, and may borrow and sell short.

Losses are counted in money, as shares of today's wealth, and must fit in the *cushion* above the
floor. A position that is sold at the next fill can lose only what is left of the stress that an
earlier look allowed for. So a partial sale is often enough. docs/guard-proofs.md has the proof.

A fill is for a share of wealth, which could buy any sum after a large move. So each order also has
a limit: it leaves at most `keep` times the positions that it finds, plus a `rise`.
"""

import math

from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import dearest_exit
from rck_alloc.engine.guard.room import Room
from rck_alloc.engine.guard.stress import loss_still_allowed
from rck_alloc.engine.kernel.state import NO_ORDER, Rules, State
from rck_alloc.engine.kernel.vectors import gross, net

# If there is room, an order's limit is this share above its size, for the moves before its fill.
LEEWAY = 0.25


@inner
def _charges(rules: Rules) -> float:
    """Return what each unit at risk can pay in a span: for lag + 2 round trips, and for loans."""
    charges = dearest_exit(rules.costs, 2.0 * (rules.lag + 2)) + rules.span_fee
    return 2.0 * charges if rules.may_short else charges  # A hedged mix can grow with no gain.


@inner
def cap_for(rules: Rules, stress: float, cushion: float) -> float:
    """Return the exposure that can lose no more than this share of wealth."""
    return max(cushion - 1e-9, 0.0) / (stress + _charges(rules))


@inner
def _with_open_orders(
    state: State, rules: Rules, held: float, wealth: float
) -> tuple[float, float, float]:
    """Return the share that the open orders keep, the sum of their rises, and what then stands."""
    kept = 1.0
    rises = 0.0
    standing = held
    for fill_age in range(state.totals.age + 1, state.totals.age + rules.lag):
        slot = fill_age % len(state.order_sizes)
        size = state.order_sizes[slot]
        if size == NO_ORDER:
            continue
        rise = state.order_rises[slot] / wealth
        if rise == math.inf:  # The order was placed under another rule.
            rise = size
        kept *= state.order_keeps[slot]
        rises += rise
        standing = min(size, state.order_keeps[slot] * standing + rise)
    return kept, rises, standing


@inner
def gradual_room(
    state: State, rules: Rules, held: float, wealth: float, cushion: float, from_peak: float
) -> Room:
    """Return the room of this wealth, which is in units of cash.

    Args:
        cushion: The share of it that may be lost.
        from_peak: The share that may be lost from any higher wealth that the span may bring.
    """
    totals = state.totals
    stress = totals.stress
    # On the way to a new peak, the positions may grow by 1 / (1 - stress).
    peak_cap = math.inf
    if from_peak < 1.0 and rules.span > 1:
        peak_cap = cap_for(rules, stress, from_peak) * (1.0 - stress)
    floor_cap = cap_for(rules, stress, cushion)
    cap = min(floor_cap, peak_cap)
    kept, rises, standing = _with_open_orders(state, rules, held, wealth)

    # A unit that today's order sells can lose this share of what one that stays can lose.
    until_sold = 0.0
    left = math.inf
    if rules.lag > 0:
        left = loss_still_allowed(state, totals.age + rules.lag - rules.span)
        loss = left if -1e-9 <= left <= stress else stress  # Beyond the stress, nothing is known.
        until_sold = (max(loss, 0.0) + _charges(rules)) / (stress + _charges(rules))
    committed = held * until_sold + rises  # at risk even if all is sold
    avoidable = held * kept * (1.0 - until_sold)
    spare = min(floor_cap - committed - avoidable, peak_cap - held - rises)

    keep = 1.0
    most = standing + max(spare, 0.0)
    if floor_cap < committed:
        keep = 0.0
        most = -1.0
    elif spare < 0.0:
        if avoidable > 0.0:
            keep = min((floor_cap - committed) / avoidable, 1.0)
        keep = min(keep, peak_cap / max(held * kept + rises, 1e-300))
        most = keep * standing
    # What an account opened with, or failed to sell, is past help: selling all of it would come no
    # sooner than selling enough.
    if keep < 1.0 and rules.lag > 0 and (totals.behind or left == math.inf):
        keep = 0.0
        spare = most = max(cap - rises, 0.0)
    return Room(cap, cap, held + rises, standing, standing, most, math.inf, keep, max(spare, 0.0))


@inner
def limit_order(state: State, rules: Rules, room: Room, size: float, wealth: float) -> None:
    """Set the limit of today's order, which is of this size. `wealth` is in units of cash."""
    keep = room.keep
    needed = max(size - keep * room.standing, 0.0)
    leeway = max(room.spare - needed, 0.0)
    if rules.lag > 1:  # The orders of the next bars need room too.
        leeway = min(leeway / rules.lag, LEEWAY * size)
    if state.totals.cut and (1.0 + LEEWAY) * size < keep * room.standing:
        keep = (1.0 + LEEWAY) * size / room.standing  # Later looks can then count on this sale.
        leeway = 0.0
    slot = (state.totals.age + rules.lag) % len(state.order_sizes)
    state.order_keeps[slot] = keep if size > 0.0 else 0.0
    state.order_rises[slot] = (needed + leeway) * wealth if size > 0.0 else 0.0


@inner
def apply_limit(state: State, slot: int, cash_index: float) -> None:
    """Hold the order that is being filled to its limit."""
    totals = state.totals
    limit = state.order_keeps[slot] * gross(state.holdings) + state.order_rises[slot] * cash_index
    most = limit / (totals.cash + net(state.holdings))
    totals.cut |= most < totals.filling_size - 1e-9
    totals.filling_size = min(totals.filling_size, most)
    totals.filling_ceiling = min(totals.filling_ceiling, most)
