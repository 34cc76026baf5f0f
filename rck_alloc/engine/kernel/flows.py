"""Deposits and withdrawals, which buy and sell units of the account.

A flow first pays for the trades that it causes with units, so that their value does not move. Then
`flow_commissions` takes the commissions among those costs out of that value instead.
"""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import (
    affordable,
    commission,
    dearest_commission,
    dearest_exit,
    order_cost,
)
from rck_alloc.engine.guard.room import Room
from rck_alloc.engine.kernel.drafts import (
    FAR,
    NOISE,
    NONE,
    Draft,
    choose_trades,
    excess,
    furthest,
    new_draft,
    rate_up_to,
    room_to_add,
    sell_down,
    without_new_debt,
)
from rck_alloc.engine.kernel.fills import MOST_ROUNDS, SETTLED
from rck_alloc.engine.kernel.flow_commissions import charge_commissions, commissions_paid
from rck_alloc.engine.kernel.mandated_orders import mend_flow
from rck_alloc.engine.kernel.state import NO_ORDER, TRIM_ABOVE, TRIM_TO, Log, Moves, Rules, State
from rck_alloc.engine.kernel.vectors import gross, net


@inner
def _book(state: State, flow: float, log: Log, bar: int) -> None:
    totals = state.totals
    unit_value = totals.cash + net(state.holdings)
    units = max(totals.units + flow / unit_value, 0.0)
    if units > 0.0:
        for asset in range(len(state.holdings)):
            state.holdings[asset] *= totals.units / units
        totals.cash = unit_value - net(state.holdings)
    log.flows[bar] = (units - totals.units) * unit_value if units == 0.0 else flow
    totals.units = units


@inner
def keep_in_cash(state: State, rules: Rules, flow: float, log: Log, bar: int) -> None:
    """Book a flow, and trade nothing."""
    units_before = state.totals.units
    _book(state, flow, log, bar)
    if flow > 0.0:
        _shrink_earlier_orders(state, rules, units_before / state.totals.units)


@inner
def _shrink_earlier_orders(state: State, rules: Rules, share: float) -> None:
    """Lower the open orders of earlier bars by as much as a flow has lowered the exposure.

    The guard has counted on them to be no larger, beside what is held.
    """
    if rules.guarded and not rules.gradual and rules.attended and share < 1.0:
        for fill_age in range(state.totals.age + 1, state.totals.age + rules.lag):
            slot = fill_age % len(state.order_sizes)
            if state.order_sizes[slot] != NO_ORDER:
                state.order_sizes[slot] *= share
                state.order_ceilings[slot] *= max(share, NOISE)


@inner
def _has_open_order(state: State) -> bool:
    found = False
    for size in state.order_sizes:
        if size != NO_ORDER:
            found = True
    return found


@inner
def waits_for_order(state: State, rules: Rules, room: Room, flow: float) -> bool:
    """Return whether a flow is a deposit that an open order will invest, with no more trades."""
    if not (flow > 0.0 and rules.attended and _has_open_order(state)):
        return False
    if rules.orders.picks_flows:
        return True
    # With no open order, the deposit takes the place of today's order in the guard's reserve.
    at_risk = room.at_risk + _todays_rise(state, rules, room)
    is_reserved_for = not rules.gradual and at_risk <= room.cap_with_flow
    return rules.guarded and dearest_commission(rules.costs) > 0.0 and not is_reserved_for


@inner
def settle_flow(state: State, rules: Rules, moves: Moves, room: Room, log: Log, bar: int) -> float:
    """Book the bar's flow with the trades that commissions, `min_order` and `flows_to` allow.

    Returns the factor by which their commissions have changed the value of a unit.
    """
    units_before = state.totals.units
    paid_before = commissions_paid(rules, moves, log, bar)
    _trade_flow(state, rules, moves, room, log, bar)
    added = commissions_paid(rules, moves, log, bar) - paid_before
    return charge_commissions(state, added, units_before, moves.flows[bar])


@inner
def _trade_flow(state: State, rules: Rules, moves: Moves, room: Room, log: Log, bar: int) -> None:
    totals = state.totals
    flow = moves.flows[bar]
    commissions = 0.0
    still_to_pay = 0.0  # A trade that is netted with a fill has no commission of its own.
    for asset in range(len(state.holdings)):
        if state.holdings[asset] != 0.0:
            fee = commission(rules.costs, asset) / moves.opening_sum[bar]
            commissions += fee
            still_to_pay += fee * (log.traded[bar, asset] == 0.0)
    balance = (totals.cash + net(state.holdings)) * totals.units
    invested = gross(state.holdings) * totals.units
    before_commissions = balance - dearest_exit(rules.costs, invested)
    if flow < 0.0 < still_to_pay and before_commissions <= still_to_pay:
        # The account cannot pay for its sales, so only its spare cash is taken.
        _book(state, max(flow, min(invested - balance, 0.0)), log, bar)
        return

    takes_all = -flow >= before_commissions - commissions
    # With fewer units, the commissions of a later sale would weigh more than the guard allowed for.
    sells_all = flow < 0.0 < dearest_commission(rules.costs) and room.most < 0.0

    if flow < 0.0 and takes_all:
        in_proportion(state, rules, moves, log, bar)
    elif sells_all:
        _book(state, flow, log, bar)
    elif rules.orders.picks_flows:
        _with_chosen_trades(state, rules, moves, room, log, bar)
    elif 0.0 < flow <= commissions:
        keep_in_cash(state, rules, flow, log, bar)
    else:
        in_proportion(state, rules, moves, log, bar)
    if sells_all:
        _sell_everything(state, rules, moves, log, bar)


@inner
def _sell_everything(state: State, rules: Rules, moves: Moves, log: Log, bar: int) -> None:
    """Go to cash as a part of the flow's trades, and let no open order buy."""
    draft = new_draft(state, rules, moves, log.may_trade, log, bar)
    for asset in range(len(state.holdings)):
        draft.trades[asset] = -state.holdings[asset]
    _make_trades(state, moves, draft, log, bar)
    for slot in range(len(state.order_sizes)):
        state.order_sizes[slot] = min(state.order_sizes[slot], 0.0)


@inner
def in_proportion(state: State, rules: Rules, moves: Moves, log: Log, bar: int) -> None:
    """Book the bar's flow by trading every holding, netted with the bar's other trades."""
    totals = state.totals
    holdings = state.holdings
    flow = moves.flows[bar]
    per_money = 1.0 / moves.opening_sum[bar]
    traded = log.traded[bar]
    paid = log.paid[bar]
    unit_value = totals.cash + net(holdings)
    paid_already = net(paid)

    new_units = 0.0
    added_cost = 0.0
    for _ in range(MOST_ROUNDS):
        last_guess = new_units
        new_units = max((flow - added_cost) / unit_value, -totals.units)
        for asset in range(len(holdings)):
            trade = traded[asset] + new_units * holdings[asset]
            paid[asset] = order_cost(rules.costs, asset, trade, per_money)
        added_cost = net(paid) - paid_already
        if abs(new_units - last_guess) <= SETTLED * abs(new_units):
            break

    for asset in range(len(holdings)):
        traded[asset] += new_units * holdings[asset]
    money_ran_out = flow < 0.0 and new_units <= -totals.units
    log.flows[bar] = min(new_units * unit_value + added_cost, 0.0) if money_ran_out else flow
    totals.units += new_units


@inner
def _with_chosen_trades(
    state: State, rules: Rules, moves: Moves, room: Room, log: Log, bar: int
) -> None:
    totals = state.totals
    holdings = state.holdings
    mandate = rules.orders.mandate
    flow = moves.flows[bar]
    held = gross(holdings) / (totals.cash + net(holdings))
    ceiling = held + _guards_room(state, rules, room, held, flow) if rules.guarded else math.inf
    _book(state, flow, log, bar)

    # Money that is to leave must be raised, so an asset is sold even at a stale price.
    for asset in range(len(holdings)):
        may_buy = moves.tradable[bar, asset] and moves.members[bar, asset]
        is_kept = mandate.keep[asset] and (flow < 0.0 or state.pinned[asset])
        log.may_trade[asset] = (may_buy or flow < 0.0) and not is_kept
    draft = new_draft(state, rules, moves, log.may_trade, log, bar)
    if _has_open_order(state):  # That order does the rest, so only what is lacking is raised.
        _aim_at(draft, state.target, held)
        sell_down(draft, min(ceiling, without_new_debt(draft, held)))
    elif rules.orders.to_underweight:
        size = min(gross(state.target), ceiling)
        if rules.guarded:
            size = min(size, room.most_levered)
        _aim_at(draft, state.target, size)
        _toward_furthest(draft, size, flow / totals.units)
        if flow < 0.0:
            sell_down(draft, min(ceiling, without_new_debt(draft, size)))
    else:
        _aim_at(draft, holdings, held)
        choose_trades(draft, held, ceiling, log.may_trade, math.inf)
    if mandate.is_enforced:
        mend_flow(draft, mandate, min(ceiling, without_new_debt(draft, held)), flow, log.work)
    _make_trades(state, moves, draft, log, bar)
    if held > 0.0:
        _shrink_earlier_orders(state, rules, gross(holdings) / draft.wealth / held)


@inner
def _guards_room(state: State, rules: Rules, room: Room, held: float, flow: float) -> float:
    """Return how much a flow may add to the exposure, after today's order."""
    if rules.gradual and _has_open_order(state):  # That order's limit has claimed the room.
        return 0.0
    at_risk = max(room.at_risk, held) + _todays_rise(state, rules, room)
    return max((TRIM_TO if flow > 0.0 else TRIM_ABOVE) * room.cap - at_risk, 0.0)


@inner
def _todays_rise(state: State, rules: Rules, room: Room) -> float:
    """Return what today's order adds to the exposure at risk, if it is still open."""
    ordered = state.order_sizes[(state.totals.age + rules.lag) % len(state.order_sizes)]
    return 0.0 if ordered == NO_ORDER else max(ordered - room.assured, 0.0)


@inner
def _aim_at(draft: Draft, mix: Floats, size: float) -> None:
    """Set the goals to this mix at the exposure `size`, with no trade yet."""
    whole = gross(mix)
    for asset in range(len(mix)):
        draft.goals[asset] = mix[asset] * size * draft.wealth / whole if whole > 0.0 else 0.0
        draft.trades[asset] = 0.0


@inner
def _toward_furthest(draft: Draft, size: float, flow: float) -> None:
    """Trade a flow in the assets that are furthest from their goals, one after another.

    The cash is brought toward its own goal first. What would be left for one more small order goes
    into the last one.
    """
    buys = flow > 0.0
    surplus = excess(draft, size, 1.0)
    left = abs(flow) * max(size, 1.0)
    if buys and draft.least > 0.0:  # Earlier deposits may have been too little for an order.
        left += draft.least + dearest_exit(draft.costs, draft.least)
        left += dearest_commission(draft.costs) * draft.per_money
    left = min(left, -surplus if buys else surplus)

    for _ in range(len(draft.trades)):
        asset = furthest(draft, buys)
        if asset == NONE:
            return
        fee = commission(draft.costs, asset) * draft.per_money
        rate = rate_up_to(draft, asset, max(left, 0.0))
        most = affordable(draft.costs, asset, left, draft.per_money, rate) if buys else left
        if most < max(draft.least, fee, NOISE * draft.wealth):
            return
        amount = max(abs(draft.goals[asset] - draft.holdings[asset]), draft.least)
        if most - amount <= max(draft.least, FAR / 2 * draft.wealth):
            amount = most
        if buys:
            draft.trades[asset] = min(amount, room_to_add(draft, asset))
            left -= order_cost(draft.costs, asset, draft.trades[asset], draft.per_money)
        else:
            draft.trades[asset] = -min(amount, draft.holdings[asset])
        left -= abs(draft.trades[asset])


@inner
def _make_trades(state: State, moves: Moves, draft: Draft, log: Log, bar: int) -> None:
    """Make a flow's trades, and pay what they add to the bar's costs with units."""
    totals = state.totals
    paid_already = net(log.paid[bar])
    per_money = 1.0 / moves.opening_sum[bar]
    for asset in range(len(state.holdings)):
        if draft.trades[asset] != 0.0:
            state.holdings[asset] += draft.trades[asset]
            log.traded[bar, asset] += draft.trades[asset] * totals.units
            if abs(log.traded[bar, asset]) < NOISE * draft.wealth * totals.units:
                log.traded[bar, asset] = 0.0  # It has cancelled a fill of the same close.
            log.paid[bar, asset] = order_cost(draft.costs, asset, log.traded[bar, asset], per_money)
    units = max(totals.units - (net(log.paid[bar]) - paid_already) / draft.wealth, 0.0)
    if units > 0.0:
        for asset in range(len(state.holdings)):
            state.holdings[asset] *= totals.units / units
    totals.units = units
    totals.cash = draft.wealth - net(state.holdings)
