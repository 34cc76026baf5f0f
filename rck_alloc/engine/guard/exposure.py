"""How much the guard lets the account hold. docs/guard-proofs.md proves that this keeps the bound.

An exposure is the share of wealth that is in risky assets.
"""

import math
from typing import NamedTuple

from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import (
    commission,
    dearest_commission,
    dearest_exit,
    dearest_log_cost,
)
from rck_alloc.engine.guard.budget import BreachBudget
from rck_alloc.engine.guard.floors import cap_for_new_peaks, fixed_floor
from rck_alloc.engine.kernel.state import (
    NO_ORDER,
    TRIM_ABOVE,
    TRIM_TO,
    GuardLog,
    Moves,
    Rules,
    State,
)
from rck_alloc.engine.kernel.vectors import gross, net

LEAST_PURCHASE = 0.1  # Buying back a smaller share of wealth is not worth its cost.
LOCKED_BELOW = 0.05  # With a lower cap, the account counts as locked in cash.


class Room(NamedTuple):
    """The exposures that settle what may be ordered."""

    cap: float  # the most that may be at risk
    at_risk: float  # what is held, plus every rise among the open orders
    standing: float  # what will be held once the open orders are filled
    assured: float  # the least that will be held then, since `min_order` may drop purchases
    cap_with_flow: float  # the cap if today's flow pays for orders of its own


@inner
def room_to_invest(
    state: State, budget: BreachBudget, rules: Rules, moves: Moves, log: GuardLog, bar: int
) -> Room:
    """Return the room at this bar, and log the floor and the cap behind it."""
    totals = state.totals
    wealth = totals.cash + net(state.holdings)
    held = gross(state.holdings) / wealth

    # Floors are in units of cash, and hold for the wealth that selling everything would leave.
    relative_wealth = wealth / moves.cash_index[bar]
    exit_value = relative_wealth * (1.0 - dearest_exit(rules.costs, held))
    own_floor = fixed_floor(totals, budget.entries, rules, moves.oldest_peak[bar], relative_wealth)
    floor = max(budget.floors.highest, budget.floors.short_level * exit_value, own_floor)

    # Each unit at risk can lose the stress, and pays for fewer than lag + 2 round trips.
    trades = 2.0 * (rules.lag + 2)
    unit_loss = -math.log1p(-totals.stress) + trades * dearest_log_cost(rules.costs)
    reserve, with_flow = _commission_reserves(state, rules, moves, wealth, bar)
    if moves.flows[bar] < 0.0:  # A withdrawal must be raised, while a deposit can stay in cash.
        reserve = with_flow
    cap = _cap(rules, totals.stress, floor, reserve, exit_value, unit_loss)
    cap_with_flow = cap
    if with_flow > reserve:
        cap_with_flow = _cap(rules, totals.stress, floor, with_flow, exit_value, unit_loss)
    log.cap[bar] = cap
    log.floor[bar] = floor * moves.cash_index[bar]
    log.reserve[bar] = reserve / relative_wealth
    log.locked[bar] = (
        own_floor > 0.0 and _cap_above(own_floor + reserve, exit_value, unit_loss) < LOCKED_BELOW
    )

    at_risk, standing, assured = _with_open_orders(held, state, rules)
    # With no lag, the order replaces what is held. What an account opened with, or failed to
    # sell, is past help: selling all of it would come no sooner than selling enough.
    if rules.lag == 0 or totals.age < rules.lag or totals.behind:
        at_risk = _with_open_orders(0.0, state, rules)[0]
    return Room(cap, at_risk, standing, assured, cap_with_flow)


@inner
def _commission_reserves(
    state: State, rules: Rules, moves: Moves, wealth: float, bar: int
) -> tuple[float, float]:
    """Return the most that one unit can pay in commissions before it is all in cash.

    That is for each open order, one today, and the sale of everything. The second sum also covers
    the orders of today's flow. Each may trade any asset that is held or ordered. Both sums are in
    units of cash.
    """
    totals = state.totals
    if dearest_commission(rules.costs) == 0.0:
        return 0.0, 0.0
    orders = 2
    for size in state.order_sizes:
        orders += size != NO_ORDER
    each_order = 0.0
    for asset in range(len(state.holdings)):
        may_trade = state.holdings[asset] != 0.0 or state.target[asset] != 0.0
        for slot in range(len(state.order_sizes)):
            if state.order_sizes[slot] != NO_ORDER and state.order_targets[slot, asset] != 0.0:
                may_trade = True
        if may_trade:
            each_order += commission(rules.costs, asset) / moves.opening_sum[bar]

    units = totals.units
    if moves.flows[bar] != 0.0:  # Today's flow, and its costs, may leave fewer units to pay them.
        flow_costs = each_order + dearest_exit(rules.costs, wealth * units)
        units += min(moves.flows[bar] - flow_costs, 0.0) / wealth
    units = max(units, 1e-12)
    reserve = orders * each_order / units / moves.cash_index[bar]
    # With no lag, the flow's trades are netted with today's order, and share its commissions.
    if moves.flows[bar] == 0.0 or rules.lag == 0:
        return reserve, reserve
    return reserve, reserve * (orders + 1) / orders


@inner
def _cap(
    rules: Rules, stress: float, floor: float, reserve: float, value: float, unit_loss: float
) -> float:
    """Return the exposure that keeps the floor, and that of any new peak, after the reserve."""
    cap = _cap_above(floor + reserve, value, unit_loss)
    return min(cap, cap_for_new_peaks(rules, stress, unit_loss, reserve / value))


@inner
def _cap_above(floor: float, value: float, unit_loss: float) -> float:
    """Return the exposure at which `value` stays above the floor, if each unit loses so much."""
    if floor <= 0.0:
        return math.inf
    return max(math.log(value / floor) - 1e-9, 0.0) / unit_loss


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
            assured = 0.0 if rules.orders.min_order > 0.0 else size
    return at_risk, standing, assured


@inner
def size_of_rebalance(room: Room, wanted: float) -> float:
    """Return the exposure to order when the allocator asks for `wanted`."""
    if room.at_risk > room.cap:
        return 0.0  # Wealth could reach the floor before the order fills, so nothing may stay.
    size = min(wanted, 1.0)  # The proof does not cover borrowing.
    if size > TRIM_ABOVE * room.cap:
        size = TRIM_TO * room.cap
    if room.at_risk == 0.0:
        return min(size, room.cap)
    return min(size, room.assured + (room.cap - room.at_risk))


@inner
def ceiling_of(room: Room, size: float) -> float:
    """Return the most exposure that an order may leave, if `min_order` drops some of its sales."""
    if size == 0.0 or room.standing > TRIM_ABOVE * room.cap:
        return size
    return max(size, TRIM_ABOVE * room.cap)


@inner
def size_between_rebalances(room: Room, wanted: float, may_buy_back: bool) -> float:
    """Return the exposure that the guard orders of its own accord, or NO_ORDER."""
    if room.at_risk > room.cap:
        return 0.0 if room.standing > 0.0 else NO_ORDER
    size = size_of_rebalance(room, wanted)
    if room.standing > TRIM_ABOVE * room.cap:
        return size
    if not may_buy_back or size <= room.standing:
        return NO_ORDER
    adds_enough = size >= room.standing + LEAST_PURCHASE or size > 2.0 * room.standing
    reaches_target = size == min(wanted, 1.0)
    return size if adds_enough or reaches_target else NO_ORDER
