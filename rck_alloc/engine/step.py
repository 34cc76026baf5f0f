"""The step: one bar in the life of an account. Backtests, studies, live accounts and hosts all
run this code, and it knows nothing of where the targets come from."""

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import entry, inner
from rck_alloc.engine.guard.budget import BreachBudget
from rck_alloc.engine.guard.exposure import committed, exposure_cap, guarded_order
from rck_alloc.engine.guard.heaps import book_entries, share_used
from rck_alloc.engine.state import (
    CATCH_UP,
    CLOSE,
    GUARD_BUYS,
    GUARD_SELLS,
    LOOK,
    MOVE,
    NO_DECISION,
    NO_ORDER,
    PHASES,
    REBALANCE,
    Decisions,
    Log,
    Moves,
    Rules,
    State,
)
from rck_alloc.engine.trading import fill, settle_flow, sums, trade_cost


@inner
def _divide(into: Floats, values: Floats, divisor: float) -> None:
    for asset in range(len(values)):
        into[asset] = values[asset] / divisor


@inner
def _copy(into: Floats, values: Floats) -> None:
    for asset in range(len(values)):
        into[asset] = values[asset]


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
def _worst_fall(ring: Floats, age: int) -> float:
    """The lowest growth over a run of bars in the ring that ends with a fall at `age`."""
    worst, running = 1.0, 1.0
    if ring[age % len(ring)] < 1.0:
        for back in range(min(len(ring), age + 1)):
            running *= ring[(age - back) % len(ring)]
            worst = min(worst, running)
    return worst


@inner
def _fill_due(state: State, rules: Rules, moves: Moves, log: Log, bar: int) -> None:
    """Fill today's order or, failing that, an earlier one that a fresh price lets go on."""
    totals, tradable = state.totals, moves.tradable[bar]
    slot = totals.age % len(state.order_sizes)
    due = state.order_sizes[slot] != NO_ORDER
    if due:
        totals.filling_size, state.order_sizes[slot] = state.order_sizes[slot], NO_ORDER
        _copy(state.filling_target, state.order_targets[slot])
    for asset in range(len(tradable)):
        due |= state.waiting[asset] and tradable[asset]
    if due:
        fill(state, tradable, rules.cost, log, bar)
    else:
        for asset in range(len(tradable)):
            state.waiting[asset] &= not moves.retired[bar, asset]


@inner
def _take_decision(state: State, decisions: Decisions, bar: int) -> bool:
    """Whether the allocator gave a target at this bar."""
    row = decisions.rows[bar]
    if row == NO_DECISION:
        return False
    if not decisions.holds[row]:
        _copy(state.target, decisions.targets[row])
    elif state.totals.age == 0:
        _copy(state.target, decisions.held[row])
    if state.totals.age == 0:
        _copy(state.last_mix, state.target)
    return not decisions.holds[row]


@inner
def _farthest_move(state: State, size: float, wealth: float) -> float:
    """The largest change of a weight that ordering the target at this size would make, after the
    orders that are open."""
    ring, standing, scale = state.order_sizes, state.holdings, 1.0 / wealth
    for due in range(state.totals.age + 1, state.totals.age + len(ring) - 1):
        if ring[due % len(ring)] != NO_ORDER:
            standing = state.order_targets[due % len(ring)]
            scale = ring[due % len(ring)] / max(sums(standing)[1], 1e-300)
    ordered, farthest = size / max(sums(state.target)[1], 1e-300), 0.0
    for asset in range(len(standing)):
        farthest = max(farthest, abs(ordered * state.target[asset] - scale * standing[asset]))
    return farthest


@inner
def _place_order(
    state: State,
    budget: BreachBudget,
    rules: Rules,
    cash_index: float,
    decided: bool,
    log: Log,
    bar: int,
) -> None:
    totals, (net, gross) = state.totals, sums(state.holdings)
    wealth, wanted = totals.cash + net, sums(state.target)[1]
    asked = decided or (totals.behind and rules.attended)
    size, unasked, last = wanted, NO_ORDER, 0.0  # the orders with a decision, and without one
    if rules.guarded:
        value = wealth / cash_index * (1.0 - trade_cost(gross / wealth, rules.cost))
        cap, floor = exposure_cap(value, budget.floors, rules)
        at_risk, last = committed(gross / wealth, state.order_sizes, totals.age)
        # With no lag, the order replaces what is held. What an account opened with, or failed to
        # sell, is past help: selling all of it would come no sooner than selling enough.
        if rules.lag == 0 or totals.age < rules.lag or totals.behind:
            at_risk = committed(0.0, state.order_sizes, totals.age)[0]
        size = guarded_order(cap, at_risk, last, wanted, True, totals.cut)
        totals.cut = size < wanted - 1e-9 if asked else totals.cut
        unasked = guarded_order(cap, at_risk, last, wanted, False, totals.cut and not asked)
        log.cap[bar], log.floor[bar] = cap, floor * cash_index
    if not asked or (rules.band >= 0.0 and _farthest_move(state, size, wealth) <= rules.band):
        size, reason = unasked, GUARD_BUYS if unasked > last else GUARD_SELLS
        totals.cut = totals.cut if size == NO_ORDER else size < wanted - 1e-9
    elif decided:
        reason = REBALANCE
    else:
        reason = GUARD_SELLS if size < min(last, wanted) - 1e-9 else CATCH_UP
    log.cut[bar] = totals.cut
    if size != NO_ORDER:
        log.ordered[bar], log.reasons[bar] = size, reason
    if rules.attended:
        slot = (totals.age + rules.lag) % len(state.order_sizes)
        state.order_sizes[slot], totals.behind = size, False
        if size != NO_ORDER:
            _copy(state.order_targets[slot], state.target)
    elif size != NO_ORDER:
        totals.behind = True


@inner
def _close(
    state: State, budget: BreachBudget, rules: Rules, moves: Moves, log: Log, bar: int
) -> None:
    totals, age = state.totals, state.totals.age
    if moves.flows[bar] != 0.0:
        settle_flow(state, moves.flows[bar], rules.cost, log, bar)
    wealth = totals.cash + sums(state.holdings)[0]
    # Wealth starts at 1, so the cost of a trade on the first bar shows on the second.
    log.wealth[bar], log.units[bar] = wealth if age else 1.0, totals.units
    _divide(log.weights[bar], state.holdings, wealth)
    if rules.guarded:
        budget.entries[age] = log.wealth[bar] / moves.cash_index[bar]
        book_entries(budget, age, age + 1, rules.lag)
        log.budget_used[bar] = share_used(budget, age)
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
                log.worst_growth[bar] = _worst_fall(state.risky_growth, totals.age)
        elif phase == CLOSE:
            decided = _take_decision(state, decisions, bar)
            _place_order(state, budget, rules, moves.cash_index[bar], decided, log, bar)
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
