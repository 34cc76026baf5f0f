"""The step: one bar in the life of an account. Backtests, studies, live accounts and hosts all
run this code, and it knows nothing of where the targets come from."""

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import entry, inner
from rck_alloc.engine.guard.budget import BreachBudget
from rck_alloc.engine.guard.heaps import book_entries, share_used
from rck_alloc.engine.guard.stress import check_fall
from rck_alloc.engine.kernel.fills import copy, fill, settle_flow, sums
from rck_alloc.engine.kernel.order_policy import place_order
from rck_alloc.engine.kernel.state import (
    CLOSE,
    LOOK,
    MOVE,
    NO_DECISION,
    NO_ORDER,
    PHASES,
    Decisions,
    Log,
    Moves,
    Rules,
    State,
)


@inner
def _divide(into: Floats, values: Floats, divisor: float) -> None:
    for asset in range(len(values)):
        into[asset] = values[asset] / divisor


@inner
def _mark_to_market(state: State, moves: Moves, log: Log, bar: int) -> None:
    totals, holdings, growth = state.totals, state.holdings, moves.growth[bar]
    net, gross = sums(holdings)
    fee = moves.borrow_fee[bar] * (max(-totals.cash, 0.0) + (gross - net) / 2)
    totals.cash, log.fees[bar] = totals.cash * moves.cash_growth[bar] - fee, fee * totals.units
    mix = holdings if gross > 0.0 else state.last_mix
    before, after = 0.0, 0.0
    for asset in range(len(holdings)):
        before += mix[asset]
        after += mix[asset] * growth[asset]
        holdings[asset] *= growth[asset]
        if moves.retired[bar, asset]:
            totals.cash += holdings[asset]
            holdings[asset] = 0.0
    ring = state.risky_growth
    ring[totals.age % len(ring)] = after / before / moves.cash_growth[bar] if before > 0.0 else 1.0


@inner
def _fill_due(state: State, rules: Rules, moves: Moves, log: Log, bar: int) -> None:
    """Fill today's order or, failing that, an earlier one that a fresh price lets go on."""
    totals, tradable = state.totals, moves.tradable[bar]
    slot = totals.age % len(state.order_sizes)
    due = state.order_sizes[slot] != NO_ORDER
    if due:
        totals.filling_size, state.order_sizes[slot] = state.order_sizes[slot], NO_ORDER
        totals.filling_limited = state.order_limited[slot]
        copy(state.filling_target, state.order_targets[slot])
    for asset in range(len(tradable)):
        due |= state.waiting[asset] and tradable[asset]
    if due:
        fill(state, tradable, rules, log, bar)
    else:
        for asset in range(len(tradable)):
            state.waiting[asset] &= not moves.retired[bar, asset]


@inner
def _close(
    state: State, budget: BreachBudget, rules: Rules, moves: Moves, log: Log, bar: int
) -> None:
    totals, age = state.totals, state.totals.age
    if moves.flows[bar] != 0.0:
        settle_flow(state, moves.flows[bar], rules, log, bar)
    wealth = totals.cash + sums(state.holdings)[0]
    # Wealth starts at 1, so the cost of a trade on the first bar shows on the second.
    log.wealth[bar], log.units[bar] = wealth if age else 1.0, totals.units
    _divide(log.weights[bar], state.holdings, wealth)
    if rules.guarded:
        budget.entries[age] = log.wealth[bar] / moves.cash_index[bar]
        book_entries(budget, age, age + 1, rules.lag, rules.advance)
        log.budget_used[bar] = share_used(budget, max(age, rules.advance))
    totals.age += 1


@entry(allocates=False)
def advance(
    state: State,
    budget: BreachBudget,
    rules: Rules,
    moves: Moves,
    decisions: Decisions,
    log: Log,
    start: int,
    stop: int,
) -> None:
    """Run from `start` to `stop`, both counted as PHASES * bar + phase."""
    totals = state.totals
    for place in range(start, stop):
        if totals.ruined:
            return
        bar, phase = divmod(place, PHASES)
        if phase == MOVE and totals.age > 0:
            _mark_to_market(state, moves, log, bar)
            if rules.guarded:
                check_fall(state, rules, log, bar)
        elif phase == CLOSE:
            place_order(state, budget, rules, moves, decisions, log, bar)
        wealth = totals.cash + sums(state.holdings)[0]
        if wealth > 0.0 and phase == (MOVE if rules.lag else CLOSE):
            _fill_due(state, rules, moves, log, bar)
            wealth = totals.cash + sums(state.holdings)[0]
        if not wealth > 0.0:
            totals.ruined = True
        elif phase == CLOSE:
            _close(state, budget, rules, moves, log, bar)
        elif phase == LOOK and decisions.rows[bar] != NO_DECISION:
            decisions.wealth[decisions.rows[bar]] = wealth
            _divide(decisions.held[decisions.rows[bar]], state.holdings, wealth)
