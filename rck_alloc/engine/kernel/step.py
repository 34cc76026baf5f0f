"""The step: one bar in the life of an account.

Backtests, studies, live accounts and hosts all run this code, through the driver. It knows nothing
of where the targets come from. A bar has three phases, so that the driver can stop between them:

1. MOVE: prices move, and orders of earlier bars fill.
2. LOOK: the account is noted as the bar's decision finds it.
3. CLOSE: an order is placed, and fills at once if there is no lag. Then money comes or goes.

Python enters it through `plain_entry` or `order_entry`, so that only the one in use is compiled.
"""

from rck_alloc._support.arrays import Flags
from rck_alloc._support.jit import inner
from rck_alloc.engine.guard.exposure import room_to_invest
from rck_alloc.engine.guard.gradual_rule import apply_limit, limit_order
from rck_alloc.engine.guard.heaps import book_entries, share_used
from rck_alloc.engine.guard.room import no_room
from rck_alloc.engine.guard.stress import check_fall, update_stress
from rck_alloc.engine.kernel.drafts import redraft_fill
from rck_alloc.engine.kernel.fills import make_fill, plan_fill
from rck_alloc.engine.kernel.flow_commissions import charge_fill_as_flow
from rck_alloc.engine.kernel.flows import in_proportion, keep_in_cash, settle_flow, waits_for_order
from rck_alloc.engine.kernel.order_policy import is_stalled, place_order, update_target
from rck_alloc.engine.kernel.state import (
    CLOSE,
    LOOK,
    MOVE,
    NO_DECISION,
    NO_ORDER,
    PHASES,
    REBALANCE,
    Moves,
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
def run_phases(step: Step, start: int, stop: int, by_order: bool | None) -> None:
    """Run the phases from `start` up to `stop`, both counted as `PHASES * bar + phase`.

    If `by_order` is None, Numba leaves out the code that only commissions, `min_order` and
    `flows_to` need. That halves the time to compile.
    """
    state, budget, rules, moves, history, decisions, log, guard_log = step
    totals = state.totals
    fill_phase = MOVE if rules.lag else CLOSE
    for place in range(start, stop):
        if totals.ruined:
            return
        bar, phase = divmod(place, PHASES)

        if phase == MOVE and totals.age > 0:
            log.fees[bar] = _mark_to_market(state, rules.futures, moves, bar) * totals.units
            if rules.guarded:
                check_fall(state, guard_log, bar)

        flow = moves.flows[bar]
        units_before = totals.units
        room = no_room()
        if phase == CLOSE:
            is_new, sells_leaver = update_target(state, rules, decisions, moves.members[bar], bar)
            is_look = rules.watch == 1 or _is_look(step, bar)
            if is_look:
                totals.looked_at = totals.age
            if rules.guarded:
                guard_log.stress[bar] = update_stress(state, rules, history, is_new, is_look, bar)
                room = room_to_invest(state, budget, rules, moves, guard_log, bar)
            size, reason = place_order(
                state, rules, room, is_new, sells_leaver, is_look, decisions.expected
            )
            if (
                rules.guarded
                and rules.gradual
                and rules.attended
                and rules.lag
                and size != NO_ORDER
            ):
                wealth = (totals.cash + net(state.holdings)) / moves.cash_index[bar]
                limit_order(state, rules, room, size, wealth)
            log.ordered[bar] = size
            log.reasons[bar] = reason
            if is_new and reason != REBALANCE:
                log.stalled[bar] = is_stalled(state, rules, decisions, bar)
            guard_log.cut[bar] = totals.cut
            if by_order is not None and waits_for_order(state, rules, room, flow):
                keep_in_cash(state, rules, flow, log, bar)
                flow = 0.0

        wealth = totals.cash + net(state.holdings)
        if phase == fill_phase and wealth > 0.0 and _take_due_order(state, moves, bar):
            wealth_after = plan_fill(state, rules, moves, log, bar)
            if by_order is not None:
                wealth_after = redraft_fill(state, rules, moves, wealth_after, log, bar)
            make_fill(state, rules, moves, wealth_after, log, bar)
            wealth = totals.cash + net(state.holdings)
        if not wealth > 0.0:
            totals.ruined = True
            return

        row = decisions.rows[bar]
        if phase == LOOK and row != NO_DECISION:
            decisions.wealth[row] = wealth
            decisions.balances[row] = (wealth * totals.units + flow) * moves.opening_sum[bar]
            as_weights(decisions.held[row], state.holdings, wealth)

        if phase == CLOSE:
            if flow != 0.0 and not rules.attended:
                keep_in_cash(state, rules, flow, log, bar)
                totals.behind = True
            elif by_order is not None and flow != 0.0:
                wealth *= settle_flow(state, rules, moves, room, log, bar)
            elif flow != 0.0:
                in_proportion(state, rules, moves, log, bar)
            elif by_order is not None and rules.lag == 0 and totals.units > units_before:
                wealth *= charge_fill_as_flow(state, rules, moves, units_before, log, bar)
            # Wealth starts at 1, so the cost of a trade on the first bar shows on the second.
            log.wealth[bar] = wealth if totals.age > 0 else 1.0
            log.units[bar] = totals.units
            as_weights(log.weights[bar], state.holdings, wealth)
            if rules.guarded:
                budget.entries[totals.age] = log.wealth[bar] / moves.cash_index[bar]
                book_entries(budget, totals.age, totals.age + 1, rules.span, rules.advance_bars)
                guard_log.budget_used[bar] = share_used(budget, max(totals.age, rules.advance_bars))
            totals.age += 1
