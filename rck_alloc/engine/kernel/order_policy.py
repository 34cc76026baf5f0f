"""What to order at a bar: the decision, held back by the band, the turnover and the guard."""

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.guard.budget import BreachBudget
from rck_alloc.engine.guard.exposure import committed, exposure_cap, guarded_order, unit_loss
from rck_alloc.engine.guard.floors import cap_for_new_peaks, fixed_floor
from rck_alloc.engine.guard.stress import current_stress
from rck_alloc.engine.kernel.fills import copy, sums, trade_cost
from rck_alloc.engine.kernel.state import (
    CATCH_UP,
    GUARD_BUYS,
    GUARD_SELLS,
    NO_DECISION,
    NO_ORDER,
    REBALANCE,
    Decisions,
    Log,
    Moves,
    Rules,
    State,
)

LOCKED_BELOW = 0.05  # of wealth


@inner
def _standing(state: State, wealth: float) -> tuple[int, float]:
    """Where the weights are that the open orders will leave, and the factor on them: the slot of
    the last order, or -1 for the holdings."""
    ring, slot, scale = state.order_sizes, -1, 1.0 / wealth
    for due in range(state.totals.age + 1, state.totals.age + len(ring) - 1):
        if ring[due % len(ring)] != NO_ORDER:
            slot = due % len(ring)
            scale = ring[slot] / max(sums(state.order_targets[slot])[1], 1e-300)
    return slot, scale


@inner
def _distances(one: Floats, scale: float, other: Floats, other_scale: float) -> tuple[float, float]:
    """The largest difference of two weights, and the sum of them all."""
    largest, total = 0.0, 0.0
    for asset in range(len(one)):
        difference = abs(scale * one[asset] - other_scale * other[asset])
        largest, total = max(largest, difference), total + difference
    return largest, total


@inner
def _take_decision(state: State, moves: Moves, decisions: Decisions, bar: int) -> tuple[bool, bool]:
    """Whether there is a new target at this bar, and whether it sells an asset that has left the
    universe."""
    row, leaver = decisions.rows[bar], False
    if row == NO_DECISION:
        return False, False
    for asset in range(moves.members.shape[1]):
        leaver |= state.holdings[asset] != 0.0 and not moves.members[bar, asset]
    if not decisions.holds[row]:
        copy(state.target, decisions.targets[row])
    elif leaver or state.totals.age == 0:
        copy(state.target, decisions.held[row])
    for asset in range(moves.members.shape[1]):
        state.target[asset] *= moves.members[bar, asset]
    if state.totals.age == 0:
        copy(state.last_mix, state.target)
    return leaver or not decisions.holds[row], leaver


@inner
def _guards_cap(
    state: State,
    budget: BreachBudget,
    rules: Rules,
    moves: Moves,
    decided: bool,
    log: Log,
    bar: int,
) -> float:
    """The most that may be at risk. It logs that, and the floor and stress behind it."""
    net, gross = sums(state.holdings)
    wealth, cash = state.totals.cash + net, moves.cash_index[bar]
    value = wealth / cash * (1.0 - trade_cost(gross / wealth, rules.cost))
    stress = log.stress[bar] = current_stress(state, rules, moves, decided, bar)
    loss, floors = unit_loss(stress, rules), budget.floors
    fixed = fixed_floor(state.totals, budget.entries, rules, moves.oldest_peak[bar], wealth / cash)
    floor = max(floors.highest, floors.short_level * value, fixed)
    log.locked[bar] = exposure_cap(value, fixed, loss) < LOCKED_BELOW
    log.floor[bar] = floor * cash
    log.cap[bar] = min(exposure_cap(value, floor, loss), cap_for_new_peaks(rules, stress, loss))
    return log.cap[bar]


@inner
def place_order(
    state: State,
    budget: BreachBudget,
    rules: Rules,
    moves: Moves,
    decisions: Decisions,
    log: Log,
    bar: int,
) -> None:
    totals, target, (net, gross) = state.totals, state.target, sums(state.holdings)
    wealth, (decided, leaver) = totals.cash + net, _take_decision(state, moves, decisions, bar)
    asked, (slot, scale) = decided or (totals.behind and rules.attended), _standing(state, wealth)
    standing = state.holdings if slot < 0 else state.order_targets[slot]
    if decided and rules.max_turnover > 0.0:
        short = 1.0 - rules.max_turnover / max(_distances(target, 1.0, standing, scale)[1], 1e-300)
        for asset in range(len(target) if short > 0.0 else 0):
            target[asset] += short * (scale * standing[asset] - target[asset])
            target[asset] *= moves.members[bar, asset] if leaver else 1.0
    wanted = sums(target)[1]
    size, unasked, last = wanted, NO_ORDER, 0.0  # the orders with a decision, and without one
    if rules.guarded:
        cap = _guards_cap(state, budget, rules, moves, decided, log, bar)
        at_risk, last = committed(gross / wealth, state.order_sizes, totals.age)
        # With no lag, the order replaces what is held. What an account opened with, or failed to
        # sell, is past help: selling all of it would come no sooner than selling enough.
        if rules.lag == 0 or totals.age < rules.lag or totals.behind:
            at_risk = committed(0.0, state.order_sizes, totals.age)[0]
        size = guarded_order(cap, at_risk, last, wanted, True, totals.cut)
        totals.cut = size < wanted - 1e-9 if asked else totals.cut
        unasked = guarded_order(cap, at_risk, last, wanted, False, totals.cut and not asked)
    reason = REBALANCE if decided else GUARD_SELLS if size < min(last, wanted) - 1e-9 else CATCH_UP
    # The band does not keep an account from its first purchases, or a leaver from being sold.
    if asked and rules.band >= 0.0 and not leaver and sums(standing)[1] * scale > 0.0:
        asked = _distances(target, size / max(wanted, 1e-300), standing, scale)[0] > rules.band
    if not asked:
        size, reason = unasked, GUARD_BUYS if unasked > last else GUARD_SELLS
        totals.cut = totals.cut if size == NO_ORDER else size < wanted - 1e-9
    log.cut[bar] = totals.cut
    if size != NO_ORDER:
        log.ordered[bar], log.reasons[bar] = size, reason
    if rules.attended:
        slot = (totals.age + rules.lag) % len(state.order_sizes)
        state.order_sizes[slot], totals.behind = size, False
        state.order_limited[slot] = reason == REBALANCE and not (totals.cut or leaver)
        if size != NO_ORDER:
            copy(state.order_targets[slot], target)
    elif size != NO_ORDER:
        totals.behind = True
