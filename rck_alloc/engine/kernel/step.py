"""The step: one bar in the life of an account.

Backtests, studies, live accounts and hosts all run this code, through the driver. It knows nothing
of where the targets come from. A bar has three phases, so that the driver can stop between them:

1. MOVE: prices move, and orders of earlier bars fill.
2. LOOK: the account is noted as the bar's decision finds it.
3. CLOSE: an order is placed, and fills at once if there is no lag. Then money comes or goes.

Python enters it through `plain_entry` or `order_entry`, so that only the one in use is compiled.
"""

import math

from rck_alloc._support.arrays import Flags
from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import move_to
from rck_alloc.engine.guard.exposure import expect_dearest_orders, room_to_invest
from rck_alloc.engine.guard.gradual_rule import apply_limit, limit_order
from rck_alloc.engine.guard.heaps import book_entries, share_used
from rck_alloc.engine.guard.room import Room, no_room
from rck_alloc.engine.guard.stress import check_fall, update_stress
from rck_alloc.engine.kernel import tax
from rck_alloc.engine.kernel.drafts import new_draft, redraft_fill, total_cost
from rck_alloc.engine.kernel.fills import make_fill, plan_fill
from rck_alloc.engine.kernel.flow_commissions import charge_fill_as_flow
from rck_alloc.engine.kernel.flows import in_proportion, keep_in_cash, settle_flow, waits_for_order
from rck_alloc.engine.kernel.mandated_orders import (
    LEAST_CHANGE,
    fit_fill,
    fit_order,
    fit_target,
    mend_fill,
    shorten_fill,
)
from rck_alloc.engine.kernel.order_policy import (
    drop_non_members,
    is_stalled,
    limit_turnover,
    place_order,
    update_target,
    weights_after_open_orders,
)
from rck_alloc.engine.kernel.state import (
    CLOSE,
    LOOK,
    MOVE,
    NO_DECISION,
    NO_ORDER,
    NO_REASON,
    OVER_TURNOVER,
    PHASES,
    REBALANCE,
    Log,
    Moves,
    Rules,
    State,
    Step,
)
from rck_alloc.engine.kernel.vectors import as_weights, copy, gross, net


@inner
def _mark_to_market(state: State, futures: Flags, moves: Moves, bar: int) -> float:
    """Move cash and holdings by the bar's returns. Returns the borrowing fee paid for one unit."""
    totals = state.totals
    holdings = state.holdings
    returns = moves.gross_returns[bar]
    cash_return = moves.cash_returns[bar]
    size = gross(holdings)
    # The step books a contract as if it were paid for. Its value is added back for the interest.
    contracts = 0.0
    sold_short = 0.0
    for asset in range(len(holdings)):
        if futures[asset]:
            contracts += holdings[asset]
        else:
            sold_short += max(-holdings[asset], 0.0)
    cash = totals.cash + contracts
    fee = moves.borrow_fee[bar] * (max(-cash, 0.0) + sold_short)
    totals.cash = cash * cash_return - fee - contracts

    mix = holdings if size > 0.0 else state.last_mix
    size_before = 0.0
    size_after = 0.0
    gap = 0.0  # the gain over cash, less the growth of the size over cash
    for asset in range(len(holdings)):
        size_before += abs(mix[asset])
        size_after += abs(mix[asset]) * returns[asset]
        gap += 2.0 * min(mix[asset], 0.0) * (returns[asset] - cash_return)
        if futures[asset]:
            gap += mix[asset] * (cash_return - 1.0)
        holdings[asset] *= returns[asset]
        if moves.retired[bar, asset]:
            totals.cash += holdings[asset]
            holdings[asset] = 0.0
    slot = totals.age % len(state.risky_growth)
    has_mix = size_before > 0.0
    state.growth_gaps[slot] = gap / size_before / cash_return if has_mix else 0.0
    state.risky_growth[slot] = (size_after + gap) / size_before / cash_return if has_mix else 1.0
    return fee


@inner
def _is_look(step: Step, bar: int) -> bool:
    """Return whether the guard may act at this bar."""
    totals = step.state.totals
    rules = step.rules
    is_overdue = totals.age - totals.looked_at >= rules.watch
    # A flow that picks its orders pays commissions or changes the mix, so the guard must see it.
    picks_orders = rules.orders.picks_fills or rules.orders.picks_flows
    has_trades = totals.behind or (picks_orders and step.moves.flows[bar] != 0.0)
    is_scheduled = step.moves.watched[bar] or step.decisions.rows[bar] != NO_DECISION
    return is_scheduled or is_overdue or has_trades


@inner
def _take_due_order(state: State, moves: Moves, bar: int) -> bool:
    """Return whether there is an order to fill: today's, or one that waited for a fresh price."""
    totals = state.totals
    slot = totals.age % len(state.order_sizes)
    if state.order_sizes[slot] != NO_ORDER:
        totals.filling_size = state.order_sizes[slot]
        totals.filling_ceiling = state.order_ceilings[slot]
        totals.filling_limited = state.order_limited[slot]
        copy(state.filling_target, state.order_targets[slot])
        apply_limit(state, slot, moves.cash_index[bar])
        state.order_sizes[slot] = NO_ORDER
        return True
    for asset in range(len(state.waiting)):
        if state.waiting[asset] and moves.tradable[bar, asset]:
            return True
    for asset in range(len(state.waiting)):
        if moves.retired[bar, asset]:
            state.waiting[asset] = False
    return False


@inner
def _charge_yearly_fee(state: State, share_left: float) -> float:
    """Take the fee from cash and holdings alike, as a fund does. Returns it, for all units."""
    wealth = state.totals.cash + net(state.holdings)
    state.totals.cash *= share_left
    for asset in range(len(state.holdings)):
        state.holdings[asset] *= share_left
    return max(wealth, 0.0) * (1.0 - share_left) * state.totals.units


@inner
def _take_decision(step: Step, bar: int, by_order: bool | None) -> tuple[bool, bool, bool]:
    """Return whether the target is new, sells a leaver, and must be traded whatever the band."""
    state, _, rules, moves, _, decisions, log, _ = step
    is_new, sells_leaver = update_target(state, decisions, moves.members[bar], bar)
    must_trade = sells_leaver
    is_mandated = by_order is not None and rules.orders.mandate.is_enforced
    if is_new and (is_mandated or rules.max_turnover > 0.0):
        weights_after_open_orders(state, decisions.expected)
        if by_order is not None and is_mandated:
            must_trade |= fit_target(state, rules, decisions.expected, log, bar)
        else:
            limit_turnover(state.target, decisions.expected, rules.max_turnover)
        if sells_leaver:  # A shorter move would have kept a part of it.
            drop_non_members(state.target, moves.members[bar])
    return is_new, sells_leaver, must_trade


@inner
def _order(step: Step, bar: int, by_order: bool | None) -> Room:
    """Place the bar's order, if it has one. Returns what the guard allows."""
    state, budget, rules, moves, history, decisions, log, guard_log = step
    totals = state.totals
    is_new, sells_leaver, must_trade = _take_decision(step, bar, by_order)
    is_look = rules.watch == 1 or _is_look(step, bar)
    if is_look:
        totals.looked_at = totals.age
    room = no_room()
    if rules.guarded:
        guard_log.stress[bar] = update_stress(state, rules, history, is_new, is_look, bar)
        if by_order is not None and not rules.costs.is_plain:
            expect_dearest_orders(state, rules, moves, log.trades, bar)
        room = room_to_invest(state, budget, rules, moves, guard_log, bar)
    size, reason = place_order(
        state, rules, room, is_new, sells_leaver, must_trade, is_look, decisions.expected
    )
    is_queued = rules.attended and size != NO_ORDER
    if by_order is not None and is_queued and rules.orders.mandate.is_enforced:
        most = room.most if rules.guarded else math.inf
        size = fit_order(state, rules, most, room.standing, reason, log.work)
        if size == NO_ORDER:
            reason = NO_REASON
    if is_queued and size != NO_ORDER and rules.guarded and rules.gradual and rules.lag:
        wealth = (totals.cash + net(state.holdings)) / moves.cash_index[bar]
        limit_order(state, rules, room, size, wealth)
    log.ordered[bar] = size
    log.reasons[bar] = reason
    if is_new and reason != REBALANCE:
        log.stalled[bar] = is_stalled(state, rules, decisions, bar)
    guard_log.cut[bar] = totals.cut
    return room


@inner
def _plan_by_order(state: State, rules: Rules, moves: Moves, log: Log, bar: int) -> float:
    """Do what `plan_fill` does, within the mandate and the rules for single orders."""
    totals = state.totals
    mandate = rules.orders.mandate
    target = state.filling_target
    for asset in range(len(target)):
        log.may_trade[asset] = moves.tradable[bar, asset]
    draft = new_draft(state, rules, moves, log.may_trade, log, bar)
    if mandate.is_enforced:
        size, ceiling = totals.filling_size, totals.filling_ceiling
        totals.filling_size = fit_fill(
            draft, mandate, target, size, ceiling, state.pinned, log.work
        )
    wealth_after = plan_fill(state, rules, moves, log.may_trade, log, bar)
    planned = gross(log.trades)
    slack = LEAST_CHANGE * draft.wealth
    is_limited = totals.filling_limited and rules.max_turnover > 0.0
    if mandate.is_enforced and is_limited:
        shorten_fill(draft, mandate, target, totals.filling_size, rules.max_turnover, log.work)
    wealth_after = redraft_fill(state, rules, moves, wealth_after, log, bar)
    if not mandate.is_enforced or log.unpaid[bar]:
        return wealth_after
    log.conflicts[bar] |= mend_fill(draft, mandate, target, totals.filling_size, log.work)
    if is_limited and gross(log.trades) > max(planned, rules.max_turnover * draft.wealth) + slack:
        log.conflicts[bar] |= OVER_TURNOVER
    for asset in range(len(target)):
        log.goals[asset] = state.holdings[asset] + log.trades[asset]
    return draft.wealth - total_cost(draft)


@inner
def run_phases(step: Step, start: int, stop: int, by_order: bool | None) -> None:
    """Run the phases from `start` up to `stop`, both counted as `PHASES * bar + phase`.

    If `by_order` is None, Numba leaves out the code that only tax, mandates and the rules and costs
    of single orders need. That more than halves the time to compile.
    """
    state, budget, rules, moves, _, decisions, log, guard_log = step
    totals = state.totals
    fill_phase = MOVE if rules.lag else CLOSE
    is_taxed = rules.tax_rate > 0.0
    for place in range(start, stop):
        if totals.ruined:
            return
        bar, phase = divmod(place, PHASES)

        if by_order is not None and phase == MOVE:
            move_to(rules.costs, moves.costs, bar)
            if is_taxed:
                tax.open_bar(state, moves, log, bar)
        if phase == MOVE and totals.age > 0:
            log.fees[bar] = _mark_to_market(state, rules.futures, moves, bar) * totals.units
            if moves.after_fee[bar] != 1.0:
                log.yearly_fees[bar] = _charge_yearly_fee(state, moves.after_fee[bar])
            if rules.guarded:
                check_fall(state, guard_log, bar)
        if phase == LOOK and moves.flow_shares[bar] != 0.0:
            balance = (totals.cash + net(state.holdings)) * totals.units
            moves.flows[bar] += moves.flow_shares[bar] * balance
        if by_order is not None and phase == LOOK and moves.pays_tax[bar]:
            tax.assess(state, rules, moves, log, bar)

        flow = moves.flows[bar]
        units_before = totals.units
        # With no lag, the order's own gains change the tax, so the flow must wait for its fill.
        taxes_fill = by_order is not None and moves.pays_tax[bar] and rules.lag == 0
        room = no_room()
        if phase == CLOSE:
            room = _order(step, bar, by_order)
            if (
                by_order is not None
                and not taxes_fill
                and waits_for_order(state, rules, room, flow)
            ):
                keep_in_cash(state, rules, flow, log, bar)
                flow = 0.0

        wealth = totals.cash + net(state.holdings)
        if phase == fill_phase and wealth > 0.0 and _take_due_order(state, moves, bar):
            if by_order is None:
                wealth_after = plan_fill(state, rules, moves, moves.tradable[bar], log, bar)
            else:
                wealth_after = _plan_by_order(state, rules, moves, log, bar)
            make_fill(state, rules, moves, wealth_after, log, bar)
            log.filled[bar] = True
            wealth = totals.cash + net(state.holdings)
        if not wealth > 0.0:
            totals.ruined = True
            return

        row = decisions.rows[bar]
        if by_order is not None and is_taxed and phase != CLOSE:
            tax.book_trades(state, log, bar)
            if phase == LOOK and row != NO_DECISION:
                tax.taxable_shares(decisions.taxable[row], state)
        if phase == LOOK and row != NO_DECISION:
            decisions.wealth[row] = wealth
            decisions.balances[row] = (wealth * totals.units + flow) * moves.opening_sum[bar]
            as_weights(decisions.held[row], state.holdings, wealth)

        if phase == CLOSE:
            if by_order is not None and taxes_fill:
                tax.assess(state, rules, moves, log, bar)
                flow = moves.flows[bar]
            if flow != 0.0 and not rules.attended:
                keep_in_cash(state, rules, flow, log, bar)
                totals.behind = True
            elif by_order is not None and flow != 0.0:
                wealth *= settle_flow(state, rules, moves, room, log, bar)
            elif flow != 0.0:
                in_proportion(state, rules, moves, log, bar)
            elif by_order is not None and rules.lag == 0 and totals.units > units_before:
                wealth *= charge_fill_as_flow(state, rules, moves, units_before, log, bar)
            if by_order is not None and is_taxed:
                tax.close_bar(state, rules, moves, log, bar)
            # Wealth starts at 1, so the cost of a trade on the first bar shows on the second.
            log.wealth[bar] = wealth if totals.age > 0 else 1.0
            log.units[bar] = totals.units
            as_weights(log.weights[bar], state.holdings, wealth)
            if rules.guarded:
                budget.entries[totals.age] = log.wealth[bar] / moves.cash_index[bar]
                book_entries(budget, totals.age, totals.age + 1, rules.span, rules.advance_bars)
                guard_log.budget_used[bar] = share_used(budget, max(totals.age, rules.advance_bars))
            totals.age += 1
