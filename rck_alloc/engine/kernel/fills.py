"""Fills orders, and the trades for money that comes or goes."""

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.jit import entry, inner
from rck_alloc.engine.kernel import costs
from rck_alloc.engine.kernel.costs import CostModel
from rck_alloc.engine.kernel.state import Log, Rules, State
from rck_alloc.engine.kernel.vectors import copy, gross, net

trade_cost = inner(costs.trade_cost)

# Costs depend on the trades, and the trades on what is left after costs. A few rounds settle both.
MOST_ROUNDS = 200
SETTLED = 2e-16
LEAST_TRADE = 1e-14  # A smaller share of wealth is only rounding.


@entry(allocates=False)
def size_trades(
    holdings: Floats, cash: float, target: Floats, size: float, tradable: Flags, model: CostModel
) -> tuple[float, float]:
    """Return the wealth left after an order's costs, and a scale.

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
                cost += trade_cost(model, asset, scale * target[asset] - holdings[asset])
        change = wealth - cost - wealth_after
        wealth_after = wealth - cost
        if abs(change) <= SETTLED * wealth:
            break
    return wealth_after, scale


@inner
def fill(state: State, tradable: Flags, rules: Rules, log: Log, bar: int) -> None:
    """Fill the order in `state.filling_target`, as far as fresh prices allow."""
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
        waits = is_in_order and not tradable[asset]
        log.delayed[bar, asset] = waits and not state.waiting[asset]
        state.waiting[asset] = waits
        goal = scale * target[asset]
        trade = share * (goal - holdings[asset])
        if tradable[asset] and abs(trade) > LEAST_TRADE * wealth:
            log.traded[bar, asset] = trade * totals.units
            log.paid[bar, asset] = trade_cost(rules.costs, asset, trade * totals.units)
            holdings[asset] = holdings[asset] + trade if share < 1.0 else goal
    if size > 0.0:
        copy(state.last_mix, target)
    totals.cash = wealth_after - net(holdings)


@inner
def _turnover(holdings: Floats, target: Floats, scale: float, tradable: Flags) -> float:
    turnover = 0.0
    for asset in range(len(holdings)):
        if tradable[asset]:
            turnover += abs(scale * target[asset] - holdings[asset])
    return turnover


@inner
def keep_flow_in_cash(state: State, flow: float, log: Log, bar: int) -> None:
    """Buy or sell units of the account with a deposit or a withdrawal, and trade nothing."""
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
def settle_flow(state: State, flow: float, model: CostModel, log: Log, bar: int) -> None:
    """Buy or sell units of the account with a deposit or a withdrawal.

    Their trades are netted with the bar's others. The flow pays what they add to the costs, so
    that the value of a unit does not move.
    """
    totals = state.totals
    holdings = state.holdings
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
            paid[asset] = trade_cost(model, asset, traded[asset] + new_units * holdings[asset])
        added_cost = net(paid) - paid_already
        if abs(new_units - last_guess) <= SETTLED * abs(new_units):
            break

    for asset in range(len(holdings)):
        traded[asset] += new_units * holdings[asset]
    money_ran_out = new_units <= -totals.units
    log.flows[bar] = new_units * unit_value + added_cost if money_ran_out else flow
    totals.units += new_units
