"""Counts the commissions of a deposit or withdrawal as a loss, which changes no balance.

They fall on the units that were there before the flow. So a bar's return is the time-weighted one:
its balance less its flow, over the balance before. Costs in proportion stay with the flow, as in a
fund's entry and exit prices. Otherwise a large deposit would look like a deep fall.
"""

from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import commission
from rck_alloc.engine.kernel.state import Log, Moves, Rules, State
from rck_alloc.engine.kernel.vectors import net

# A deposit of more than so many times the balance opens the account anew. As at the opening, all
# the money bears its commissions, which might be most of the little that was there.
REOPENS = 10.0


@inner
def commissions_paid(rules: Rules, moves: Moves, log: Log, bar: int) -> float:
    """Return the commissions on the bar's trades so far, as a share of the opening sum."""
    total = 0.0
    for asset in range(log.traded.shape[1]):
        if log.traded[bar, asset] != 0.0:
            total += commission(rules.costs, asset)
    return total / moves.opening_sum[bar]


@inner
def charge_commissions(state: State, commissions: float, units_before: float, flow: float) -> float:
    """Take commissions that a flow has paid with units out of a unit's value instead.

    Returns the factor by which that value has changed.
    """
    if commissions == 0.0:
        return 1.0
    totals = state.totals
    unit_value = totals.cash + net(state.holdings)
    borne_by = units_before * unit_value
    if flow > 0.0 and (totals.age == 0 or borne_by <= max(flow / REOPENS, commissions)):
        borne_by = totals.units * unit_value + commissions
    return _revalue(state, 1.0 - commissions / borne_by)


@inner
def charge_fill_as_flow(
    state: State, rules: Rules, moves: Moves, units_before: float, log: Log, bar: int
) -> float:
    """Do the same for a fill that came just after a deposit, and so was paid for by all units."""
    commissions = commissions_paid(rules, moves, log, bar)
    balance = (state.totals.cash + net(state.holdings)) * state.totals.units
    refund = _revalue(state, 1.0 + commissions / balance)
    return refund * charge_commissions(state, commissions, units_before, moves.flows[bar])


@inner
def _revalue(state: State, factor: float) -> float:
    """Multiply the value of a unit by this factor, keep the balance, and return the factor."""
    for asset in range(len(state.holdings)):
        state.holdings[asset] *= factor
    state.totals.cash *= factor
    state.totals.units /= factor
    return factor
