"""Fills: of an order, and of money that comes or goes."""

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.jit import entry, inner
from rck_alloc.engine.kernel import costs
from rck_alloc.engine.kernel.state import Log, Rules, State

trade_cost = inner(costs.trade_cost)
MOST_ROUNDS = 200  # costs depend on the trades, and the trades on costs


@inner
def sums(values: Floats) -> tuple[float, float]:
    """The sum, and the sum of sizes."""
    net, gross = 0.0, 0.0
    for value in values:
        net += value
        gross += abs(value)
    return net, gross


@inner
def copy(into: Floats, values: Floats) -> None:
    for asset in range(len(values)):
        into[asset] = values[asset]


@entry(allocates=False)
def size_trades(
    holdings: Floats, cash: float, target: Floats, size: float, tradable: Flags, rules: Rules
) -> tuple[float, float]:
    """The wealth left after an order's costs, and the factor that turns the target into the new
    holdings of the tradable assets."""
    wealth, whole = cash + sums(holdings)[0], sums(target)[1]
    stuck, free = 0.0, 0.0
    for asset in range(len(holdings)):
        stuck += 0.0 if tradable[asset] else abs(holdings[asset])
        free += abs(target[asset]) if tradable[asset] else 0.0
    after, scale = wealth, 0.0
    for _ in range(MOST_ROUNDS):
        # What is stuck takes up room, so that the others cannot be bought on credit.
        room = max(size * after - stuck, 0.0)
        scale = min(size * after / whole, room / free) if free > 0.0 else 0.0
        turnover = 0.0
        for asset in range(len(holdings)):
            change = abs(scale * target[asset] - holdings[asset]) if tradable[asset] else 0.0
            turnover += change * rules.cost_shares[asset]
        before, after = after, wealth - trade_cost(turnover, rules.cost)
        if abs(after - before) <= 2e-16 * wealth:
            break
    return after, scale


@inner
def _share_allowed(
    state: State, scale: float, tradable: Flags, rules: Rules, wealth: float, cost: float
) -> float:
    """The part of the way that `max_turnover` lets an order go, now that prices have moved.

    The guard counts on an order that lowers the exposure, so that one goes all the way.
    """
    totals, holdings, most = state.totals, state.holdings, rules.max_turnover
    lowers = sums(holdings)[1] > totals.filling_size * (wealth - cost) * (1.0 + 1e-12)
    if most == 0.0 or not totals.filling_limited or (rules.guarded and lowers):
        return 1.0
    turnover = 0.0
    for asset in range(len(holdings)):
        if tradable[asset]:
            turnover += abs(scale * state.filling_target[asset] - holdings[asset])
    return min(most * wealth / (turnover + most * cost), 1.0)  # of the wealth left after costs


@inner
def fill(state: State, tradable: Flags, rules: Rules, log: Log, bar: int) -> None:
    """Fill the order in `filling_target` as far as fresh prices allow."""
    totals, holdings = state.totals, state.holdings
    target, size = state.filling_target, totals.filling_size
    wealth = totals.cash + sums(holdings)[0]
    after, scale = size_trades(holdings, totals.cash, target, size, tradable, rules)
    share = _share_allowed(state, scale, tradable, rules, wealth, wealth - after)
    after = wealth - share * (wealth - after) if share < 1.0 else after
    for asset in range(len(holdings)):
        change = share * (scale * target[asset] - holdings[asset])
        waits = not tradable[asset] and (holdings[asset] != 0.0 or size * target[asset] != 0.0)
        log.delayed[bar, asset] = waits and not state.waiting[asset]
        state.waiting[asset] = waits
        if tradable[asset] and abs(change) > 1e-14 * wealth:  # anything less is rounding
            log.traded[bar, asset] = change * totals.units
            holdings[asset] = holdings[asset] + change if share < 1.0 else scale * target[asset]
        if size > 0.0:
            state.last_mix[asset] = target[asset]
    log.costs[bar] = (wealth - after) * totals.units
    totals.cash = after - sums(holdings)[0]


@inner
def settle_flow(state: State, flow: float, rules: Rules, log: Log, bar: int) -> None:
    """Buy or sell units. Their trades are netted with the bar's others, and the flow pays what
    they add to the costs, so that the value of a unit does not move."""
    totals, holdings, traded = state.totals, state.holdings, log.traded[bar]
    wealth = totals.cash + sums(holdings)[0]
    bought, paid = 0.0, log.costs[bar]
    for _ in range(MOST_ROUNDS):
        before, bought = bought, max((flow - paid + log.costs[bar]) / wealth, -totals.units)
        paid = 0.0
        for asset in range(len(holdings)):
            paid += trade_cost(
                traded[asset] + bought * holdings[asset], rules.cost * rules.cost_shares[asset]
            )
        if abs(bought - before) <= 2e-16 * abs(bought):
            break
    for asset in range(len(holdings)):
        traded[asset] += bought * holdings[asset]
    log.flows[bar] = flow if bought > -totals.units else bought * wealth + paid - log.costs[bar]
    log.costs[bar] = paid
    totals.units += bought
