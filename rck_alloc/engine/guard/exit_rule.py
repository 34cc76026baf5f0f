"""The rule "exit": it never borrows, and sells all once more is at risk than its cap.

docs/guard-proofs.md proves that this keeps the bound.
"""

import math

from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import dearest_log_cost
from rck_alloc.engine.guard.floors import cap_for_new_peaks
from rck_alloc.engine.guard.room import Room
from rck_alloc.engine.kernel.state import NO_ORDER, Rules, State


@inner
def _unit_loss(rules: Rules, stress: float) -> float:
    """Return what each unit at risk can lose, in logs: the stress, and lag + 2 round trips."""
    return -math.log1p(-stress) + 2.0 * (rules.lag + 2) * dearest_log_cost(rules.costs)


@inner
def cap_above(rules: Rules, stress: float, floor: float, value: float) -> float:
    """Return the exposure at which `value` stays above the floor."""
    if floor <= 0.0:
        return math.inf
    return max(math.log(value / floor) - 1e-9, 0.0) / _unit_loss(rules, stress)


@inner
def _cap(rules: Rules, stress: float, floor: float, reserve: float, value: float) -> float:
    """Return the exposure that keeps the floor, and that of any new peak, after the reserve."""
    for_peaks = cap_for_new_peaks(rules, stress, _unit_loss(rules, stress), reserve / value)
    return min(cap_above(rules, stress, floor + reserve, value), for_peaks)


@inner
def exit_room(
    state: State,
    rules: Rules,
    held: float,
    value: float,
    floor: float,
    reserve: float,
    with_flow: float,
) -> Room:
    """Return the room of wealth `value` above this floor, after either reserve for commissions."""
    totals = state.totals
    cap = _cap(rules, totals.stress, floor, reserve, value)
    cap_with_flow = cap
    if with_flow > reserve:
        cap_with_flow = _cap(rules, totals.stress, floor, with_flow, value)
    at_risk, standing, assured = _with_open_orders(held, state, rules)
    # With no lag, the order replaces what is held. What an account opened with, or failed to
    # sell, is past help: selling all of it would come no sooner than selling enough.
    if rules.lag == 0 or totals.age < rules.lag or totals.behind:
        at_risk = _with_open_orders(0.0, state, rules)[0]
    most = cap if at_risk == 0.0 else assured + (cap - at_risk)
    if at_risk > cap:  # Wealth could reach the floor before the order fills, so nothing may stay.
        most = -1.0
    return Room(cap, cap_with_flow, at_risk, standing, assured, most, 1.0, 1.0, 0.0)


@inner
def _with_open_orders(held: float, state: State, rules: Rules) -> tuple[float, float, float]:
    """Return the exposure at risk, the standing one and the assured one, from the one held."""
    at_risk = held
    standing = held
    assured = held
    for fill_age in range(state.totals.age + 1, state.totals.age + rules.lag):
        size = state.order_sizes[fill_age % len(state.order_sizes)]
        if size != NO_ORDER:
            at_risk += max(size - assured, 0.0)
            standing = size
            assured = 0.0 if rules.orders.may_fall_short else size
    return at_risk, standing, assured
