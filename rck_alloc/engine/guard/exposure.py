"""Finds the guard's floor and its reserve for commissions, and asks its rule for the room."""

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import (
    commission,
    dearest_commission,
    dearest_exit,
    expect_orders,
)
from rck_alloc.engine.guard.budget import BreachBudget
from rck_alloc.engine.guard.exit_rule import cap_above, exit_room
from rck_alloc.engine.guard.floors import fixed_floor
from rck_alloc.engine.guard.gradual_rule import cap_for, gradual_room
from rck_alloc.engine.guard.room import Room
from rck_alloc.engine.kernel.state import NO_ORDER, GuardLog, Moves, Rules, State
from rck_alloc.engine.kernel.vectors import gross, net

LOCKED_BELOW = 0.05  # With a lower cap, the account counts as locked in cash.


@inner
def expect_dearest_orders(
    state: State, rules: Rules, moves: Moves, largest: Floats, bar: int
) -> None:
    """Tell the cost model the most money that an order of the coming span can have, by asset.

    That is what is held plus what is wanted, which leaves room for the position to grow.
    """
    totals = state.totals
    wealth = totals.cash + net(state.holdings)
    balance = (wealth * totals.units + max(moves.flows[bar], 0.0)) * moves.opening_sum[bar]
    for asset in range(len(largest)):
        wanted = abs(state.target[asset])
        for slot in range(len(state.order_sizes)):
            if state.order_sizes[slot] != NO_ORDER:
                wanted = max(wanted, abs(state.order_targets[slot, asset]))
        largest[asset] = (abs(state.holdings[asset]) / wealth + wanted) * balance
    expect_orders(rules.costs, moves.costs, bar, largest, totals.stress, rules.span)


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

    reserve, with_flow = _commission_reserves(state, rules, moves, wealth, bar)
    if moves.flows[bar] < 0.0:  # A withdrawal must be raised, while a deposit can stay in cash.
        reserve = with_flow
    log.reserve[bar] = reserve / relative_wealth
    reserve += rules.fee_reserve * relative_wealth
    with_flow += rules.fee_reserve * relative_wealth

    if rules.gradual:
        cushion = (exit_value - floor - reserve) / relative_wealth
        # A level with no allowance to spare must protect the coming entries too, like peaks.
        from_peak = min(rules.max_drawdown, 1.0 - budget.floors.short_level)
        if from_peak < 1.0:
            from_peak -= reserve / relative_wealth
        room = gradual_room(state, rules, held, relative_wealth, cushion, from_peak)
        own_cap = cap_for(
            rules, totals.stress, (exit_value - own_floor - reserve) / relative_wealth
        )
    else:
        room = exit_room(state, rules, held, exit_value, floor, reserve, with_flow)
        own_cap = cap_above(rules, totals.stress, own_floor + reserve, exit_value)
    log.cap[bar] = room.cap
    log.floor[bar] = floor * moves.cash_index[bar]
    log.locked[bar] = own_floor > 0.0 and own_cap < LOCKED_BELOW
    return room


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
