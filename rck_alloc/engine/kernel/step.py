"""The step: one bar in the life of an account.

Backtests, studies, live accounts and hosts all run this code, through the driver. It knows nothing
of where the targets come from. A bar has three phases, so that the driver can stop between them:

1. MOVE: prices move, and orders of earlier bars fill.
2. LOOK: the account is noted as the bar's decision finds it.
3. CLOSE: an order is placed, and fills at once if there is no lag. Then money comes or goes.

Python enters it through `plain_entry` or `order_entry`, so that only the one in use is compiled.
"""

from rck_alloc._support.jit import inner
from rck_alloc.engine.guard.exposure import Room, room_to_invest
from rck_alloc.engine.guard.heaps import book_entries, share_used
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
def _mark_to_market(state: State, moves: Moves, bar: int) -> float:
    """Move cash and holdings by the bar's returns. Returns the borrowing fee paid for one unit."""
    totals = state.totals
    holdings = state.holdings
    returns = moves.gross_returns[bar]
    size = gross(holdings)
    sold_short = (size - net(holdings)) / 2
    fee = moves.borrow_fee[bar] * (max(-totals.cash, 0.0) + sold_short)
    totals.cash = totals.cash * moves.cash_returns[bar] - fee

    mix = holdings if size > 0.0 else state.last_mix
    mix_before = 0.0
    mix_after = 0.0
    for asset in range(len(holdings)):
        mix_before += mix[asset]
        mix_after += mix[asset] * returns[asset]
        holdings[asset] *= returns[asset]
        if moves.retired[bar, asset]:
            totals.cash += holdings[asset]
            holdings[asset] = 0.0
    mix_return = mix_after / mix_before / moves.cash_returns[bar] if mix_before > 0.0 else 1.0
    state.risky_growth[totals.age % len(state.risky_growth)] = mix_return
    return fee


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
            log.fees[bar] = _mark_to_market(state, moves, bar) * totals.units
            if rules.guarded:
                check_fall(state, rules, guard_log, bar)

        flow = moves.flows[bar]
        units_before = totals.units
        room = Room(0.0, 0.0, 0.0, 0.0, 0.0)  # Without the guard, it limits nothing.
        if phase == CLOSE:
            is_new, sells_leaver = update_target(state, rules, decisions, moves.members[bar], bar)
            if rules.guarded:
                guard_log.stress[bar] = update_stress(state, rules, history, is_new, bar)
                room = room_to_invest(state, budget, rules, moves, guard_log, bar)
            size, reason = place_order(state, rules, room, is_new, sells_leaver, decisions.expected)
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
                book_entries(budget, totals.age, totals.age + 1, rules.lag, rules.advance_bars)
                guard_log.budget_used[bar] = share_used(budget, max(totals.age, rules.advance_bars))
            totals.age += 1
