"""Fills orders."""

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.jit import entry, inner
from rck_alloc.engine.costs.compiled import order_cost
from rck_alloc.engine.costs.model import CostModel
from rck_alloc.engine.kernel.state import Log, Moves, Rules, State
from rck_alloc.engine.kernel.vectors import copy, gross, net

# Costs depend on the trades, and the trades on what is left after costs. A few rounds settle both.
MOST_ROUNDS = 200
SETTLED = 2e-16
LEAST_TRADE = 1e-14  # A smaller share of wealth is only rounding.


@entry(allocates=False)
def size_trades(
    holdings: Floats, cash: float, target: Floats, size: float, tradable: Flags, model: CostModel
) -> tuple[float, float]:
    """Return the wealth left after an order's costs, commissions apart, and a scale.

    After the order, each tradable asset's holding is that scale times its target.
    """
    wealth = cash + net(holdings)
    whole_target = gross(target)
    stuck_value = 0.0
    tradable_target = 0.0
    for asset in range(len(holdings)):
        if tradable[asset]:
            tradable_target += abs(target[asset])
        else:
            stuck_value += abs(holdings[asset])

    wealth_after = wealth
    scale = 0.0
    for _ in range(MOST_ROUNDS):
        if tradable_target > 0.0:
            # What cannot be sold takes up room, so that the others are not bought on credit.
            room = max(size * wealth_after - stuck_value, 0.0)
            scale = min(size * wealth_after / whole_target, room / tradable_target)
        cost = 0.0
        for asset in range(len(holdings)):
            if tradable[asset]:
                cost += order_cost(model, asset, scale * target[asset] - holdings[asset], 0.0)
        change = wealth - cost - wealth_after
        wealth_after = wealth - cost
        if abs(change) <= SETTLED * wealth:
            break
    return wealth_after, scale


@inner
def plan_fill(
    state: State, rules: Rules, moves: Moves, tradable: Flags, log: Log, bar: int
) -> float:
    """Work out the order in `state.filling_target`, for those assets that are `tradable`.

    This sets `log.trades` and `log.goals`, and returns the wealth that they leave.
    """
    totals = state.totals
    holdings = state.holdings
    target = state.filling_target
    size = totals.filling_size
    wealth = totals.cash + net(holdings)
    wealth_after, scale = size_trades(holdings, totals.cash, target, size, tradable, rules.costs)

    share = 1.0
    # The guard counts on an order that lowers the exposure, so that one goes all the way.
    guard_needs_it = rules.guarded and gross(holdings) > size * wealth_after * (1.0 + 1e-12)
    if totals.filling_limited and rules.max_turnover > 0.0 and not guard_needs_it:
        turnover = _turnover(holdings, target, scale, tradable)
        cost = wealth - wealth_after
        share = min(rules.max_turnover * wealth / (turnover + rules.max_turnover * cost), 1.0)
        if share < 1.0:
            wealth_after = wealth - share * cost

    for asset in range(len(holdings)):
        is_in_order = holdings[asset] != 0.0 or size * target[asset] != 0.0
        waits = is_in_order and not moves.tradable[bar, asset]
        log.delayed[bar, asset] = waits and not state.waiting[asset]
        state.waiting[asset] = waits
        goal = scale * target[asset]
        trade = share * (goal - holdings[asset])
        log.trades[asset] = 0.0
        log.goals[asset] = holdings[asset]
        if tradable[asset] and abs(trade) > LEAST_TRADE * wealth:
            log.trades[asset] = trade
            log.goals[asset] = holdings[asset] + trade if share < 1.0 else goal
    return wealth_after


@inner
def make_fill(
    state: State, rules: Rules, moves: Moves, wealth_after: float, log: Log, bar: int
) -> None:
    """Make the trades in `log.trades`, after which the holdings are `log.goals`."""
    totals = state.totals
    holdings = state.holdings
    for asset in range(len(holdings)):
        traded = log.trades[asset] * totals.units
        log.traded[bar, asset] = traded
        log.paid[bar, asset] = order_cost(rules.costs, asset, traded, 1.0 / moves.opening_sum[bar])
        holdings[asset] = log.goals[asset]
    if totals.filling_size > 0.0:
        copy(state.last_mix, state.filling_target)
    totals.cash = wealth_after - net(holdings)


@inner
def _turnover(holdings: Floats, target: Floats, scale: float, tradable: Flags) -> float:
    turnover = 0.0
    for asset in range(len(holdings)):
        if tradable[asset]:
            turnover += abs(scale * target[asset] - holdings[asset])
    return turnover
