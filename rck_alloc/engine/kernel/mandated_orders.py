"""Holds an order to the mandate at each place where it could leave it.

1. The target: `fit_target` sizes it around what is kept, and shortens it to `max_turnover`.
2. The order: `fit_order` takes the guard's cut out of the assets that can bear it.
3. The fill: `fit_fill` allows for the moves since, and `mend_fill` for the trades that
   `max_turnover` and `min_order` have left out.
4. A flow that picks its trades: `mend_flow`.

`work` is a table with WORK_ROWS rows by asset, to work in.
"""

from rck_alloc._support.arrays import Flags, Floats, FloatTable
from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.order_limits import Mandate
from rck_alloc.engine.kernel.drafts import NOISE, Draft, sell_down, total_cost
from rck_alloc.engine.kernel.mandate import (
    SLACK,
    Move,
    breaks_limits,
    fit_groups_around_kept,
    go_within_turnover,
    holds_wrong_assets,
    mend,
    scale_down,
    size_around_kept,
)
from rck_alloc.engine.kernel.order_policy import limit_turnover
from rck_alloc.engine.kernel.state import (
    GUARD_BUYS,
    NO_ORDER,
    OVER_TURNOVER,
    STUCK,
    UNDER_MIN_ORDER,
    Log,
    Rules,
    State,
)
from rck_alloc.engine.kernel.vectors import as_weights, copy, distance_between, gross, net

START, GOAL, WEIGHTS = range(3)  # the rows of `work`
MOST_ROUNDS = 30  # Mending changes the costs, and so the wealth that the limits are shares of.
LEAST_CHANGE = 1e-3  # A smaller share of wealth is not worth an order of its own.
LEAST_ADDITION = 0.01  # of a kept position. Costs could turn a smaller purchase into a sale.


@inner
def fit_target(state: State, rules: Rules, expected: Floats, log: Log, bar: int) -> bool:
    """Fit a new target to the mandate. `expected` are the weights after the open orders.

    Returns whether those break a limit that the band must not excuse.
    """
    mandate = rules.orders.mandate
    held, goal = log.work[START], log.work[GOAL]
    as_weights(held, state.holdings, state.totals.cash + net(state.holdings))
    size_around_kept(mandate, state.target, held, state.pinned)
    copy(goal, state.target)
    for asset in range(len(goal)):
        log.may_trade[asset] = not state.pinned[asset]
        if state.pinned[asset]:
            expected[asset] = held[asset]
    most = max(gross(expected), gross(goal))
    move = Move(expected, goal, goal, log.may_trade, mandate, 0.0, most)
    if rules.max_turnover > 0.0:
        limit_turnover(state.target, expected, rules.max_turnover)
        if breaks_limits(move, state.target):
            go_within_turnover(move, state.target, rules.max_turnover)
            turnover = distance_between(state.target, expected)
            if turnover > rules.max_turnover + LEAST_CHANGE:
                log.conflicts[bar] |= OVER_TURNOVER
            elif turnover < LEAST_CHANGE < distance_between(goal, expected):
                log.conflicts[bar] |= STUCK
    return holds_wrong_assets(move, expected)


@inner
def fit_order(
    state: State, rules: Rules, most: float, standing: float, reason: int, work: FloatTable
) -> float:
    """Reshape the order that was just queued. Returns its size, or NO_ORDER if nothing is left.

    `most` is the exposure that the guard lets it leave, and `standing` what there is without it.
    """
    slot = (state.totals.age + rules.lag) % len(state.order_sizes)
    size = state.order_sizes[slot]
    ceiling = min(state.order_ceilings[slot], max(most, size))
    held = work[START]
    as_weights(held, state.holdings, state.totals.cash + net(state.holdings))
    order = state.order_targets[slot]
    scale_down(rules.orders.mandate, order, held, state.pinned, size, ceiling)
    size = gross(order)
    if reason == GUARD_BUYS and size < standing + LEAST_CHANGE:
        size = NO_ORDER
    state.order_sizes[slot] = size
    state.order_ceilings[slot] = ceiling
    return size


@inner
def fit_fill(
    draft: Draft,
    mandate: Mandate,
    target: Floats,
    size: float,
    ceiling: float,
    pinned: Flags,
    work: FloatTable,
) -> float:
    """Make the target the weights to fill at today's prices, and return their size.

    Kept assets that are to stay as they are stop being `draft.tradable`.
    """
    held = work[START]
    as_weights(held, draft.holdings, draft.wealth)
    scale_down(mandate, target, held, pinned, size, ceiling)
    fit_groups_around_kept(mandate, target, held)
    for asset in range(len(target)):
        if mandate.keep[asset] and held[asset] != 0.0:
            change = target[asset] / held[asset] - 1.0
            draft.tradable[asset] &= not -SLACK <= change <= LEAST_ADDITION
    return gross(target)


@inner
def _weights_after(draft: Draft, work: FloatTable) -> float:
    """Set the weights before and after the trades. Returns the wealth that both are shares of."""
    wealth = draft.wealth - total_cost(draft)
    for asset in range(len(draft.trades)):
        work[START, asset] = draft.holdings[asset] / wealth
        work[WEIGHTS, asset] = (draft.holdings[asset] + draft.trades[asset]) / wealth
    return wealth


@inner
def _trade_to(draft: Draft, work: FloatTable, wealth: float) -> float:
    """Set the trades to those that reach the weights. Returns how much that changed them."""
    change = 0.0
    for asset in range(len(draft.trades)):
        trade = work[WEIGHTS, asset] * wealth - draft.holdings[asset]
        if abs(trade) < NOISE * wealth and work[WEIGHTS, asset] != 0.0:
            trade = 0.0
        change += abs(trade - draft.trades[asset])
        draft.trades[asset] = trade
    return change / wealth


@inner
def _mend_trades(draft: Draft, move: Move, work: FloatTable) -> None:
    for _ in range(MOST_ROUNDS):
        wealth = _weights_after(draft, work)
        mend(move, work[WEIGHTS])
        if _trade_to(draft, work, wealth) < NOISE:
            return


@inner
def _move_of(draft: Draft, mandate: Mandate, goal: Floats, size: float, work: FloatTable) -> Move:
    """Return the move from the holdings to a goal of this size, after `_weights_after`."""
    whole = gross(goal)
    for asset in range(len(goal)):
        work[GOAL, asset] = goal[asset] * size / whole if whole > 0.0 else 0.0
    most = max(size, min(gross(work[WEIGHTS]), gross(draft.holdings) / draft.wealth))
    least = draft.least / draft.wealth
    return Move(work[START], work[GOAL], work[GOAL], draft.tradable, mandate, least, most)


@inner
def shorten_fill(
    draft: Draft, mandate: Mandate, target: Floats, size: float, turnover: float, work: FloatTable
) -> None:
    """Shorten the trades in another way, if `max_turnover` has left them outside the limits."""
    wealth = _weights_after(draft, work)
    move = _move_of(draft, mandate, target, size, work)
    if wealth > 0.0 and breaks_limits(move, work[WEIGHTS]):
        whole = Move(move.start, move.goal, move.goal, move.free, mandate, 0.0, move.most)
        go_within_turnover(whole, work[WEIGHTS], turnover)
        _trade_to(draft, work, wealth)
        for asset in range(len(target)):
            draft.goals[asset] = draft.holdings[asset] + draft.trades[asset]


@inner
def mend_fill(draft: Draft, mandate: Mandate, target: Floats, size: float, work: FloatTable) -> int:
    """Add to the trades what the limits need. Returns UNDER_MIN_ORDER if one is then too small."""
    if not _weights_after(draft, work) > 0.0:
        return 0
    move = _move_of(draft, mandate, target, size, work)
    is_cancelled = gross(draft.trades) == 0.0 and not holds_wrong_assets(move, work[WEIGHTS])
    must_mend = not is_cancelled and breaks_limits(move, work[WEIGHTS])
    for asset in range(len(target)):
        is_sold = draft.trades[asset] * draft.holdings[asset] < 0.0
        by_the_guard = abs(move.goal[asset]) * draft.wealth < abs(draft.holdings[asset]) * (
            1 - SLACK
        )
        if mandate.keep[asset] and is_sold and not by_the_guard:
            draft.trades[asset] = 0.0
            draft.tradable[asset] = False
            sell_down(draft, move.most)
            must_mend = True
    if not must_mend:
        return 0
    _mend_trades(draft, move, work)
    conflict = 0
    for asset in range(len(target)):
        is_small = 0.0 < abs(draft.trades[asset]) < 0.99 * draft.least
        if is_small and draft.holdings[asset] + draft.trades[asset] != 0.0:
            conflict = UNDER_MIN_ORDER
    return conflict


@inner
def mend_flow(draft: Draft, mandate: Mandate, most: float, flow: float, work: FloatTable) -> None:
    """Keep a flow's trades from breaking a limit, or from adding to a breach.

    A withdrawal must be raised all the same. It sells kept assets last.
    """
    if not _weights_after(draft, work) > 0.0:
        return
    if flow > 0.0:
        start = work[START]
        size = max(gross(work[WEIGHTS]), gross(start))
        least = draft.least / draft.wealth
        move = Move(start, start, start, draft.tradable, mandate, least, size)
        if breaks_limits(move, work[WEIGHTS]):
            _mend_trades(draft, move, work)
        return
    sell_down(draft, most)
    wealth = _weights_after(draft, work)
    for asset in range(len(draft.trades)):
        is_too_small = abs(work[WEIGHTS, asset]) < mandate.min_weight - SLACK
        if is_too_small and draft.trades[asset] != 0.0 and wealth > 0.0:
            is_sold = draft.trades[asset] * draft.holdings[asset] < 0.0
            draft.trades[asset] = -draft.holdings[asset] if is_sold else 0.0
        draft.tradable[asset] = True
    sell_down(draft, most)
