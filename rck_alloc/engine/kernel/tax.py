"""The tax on gains: at average cost, with losses carried forward, and paid at each year's end.

Sums are for all units, as shares of the opening sum. The trades of one bar are netted as it goes
on, so each booking starts again from the state at its opening.
"""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.kernel.state import Log, Moves, Rules, State
from rck_alloc.engine.kernel.vectors import copy, net


@inner
def open_bar(state: State, moves: Moves, log: Log, bar: int) -> None:
    """Realise the gains of the assets that this bar turns into cash. Its moves come next."""
    totals = state.totals
    for asset in range(len(state.basis)):
        if moves.retired[bar, asset]:
            value = state.holdings[asset] * moves.gross_returns[bar, asset] * totals.units
            totals.gains += value - state.basis[asset]
            state.basis[asset] = 0.0
        log.booked[asset] = 0.0
    copy(log.opening_basis, state.basis)
    totals.opening_gains = totals.gains


@inner
def book_trades(state: State, log: Log, bar: int) -> None:
    """Bring the basis and the gains up to the bar's trades so far. Their costs count in both."""
    totals = state.totals
    totals.gains = totals.opening_gains
    for asset in range(len(state.basis)):
        basis = log.opening_basis[asset]
        trade = log.traded[bar, asset] - log.booked[asset]
        after = state.holdings[asset] * totals.units
        if trade != 0.0:
            before = after - trade
            closed = min(abs(trade), abs(before)) if trade * before < 0.0 else 0.0
            share_opening = 1.0 - closed / abs(trade)
            cost = log.paid[bar, asset]
            if closed > 0.0:
                closed_basis = basis * closed / abs(before)
                proceeds = math.copysign(closed, before) - cost * (1.0 - share_opening)
                totals.gains += proceeds - closed_basis
                basis -= closed_basis
            basis += (trade + cost) * share_opening
        state.basis[asset] = basis if after != 0.0 else 0.0


@inner
def assess(state: State, rules: Rules, moves: Moves, log: Log, bar: int) -> None:
    """Have the bar's flow pay the tax on the year's gains so far."""
    book_trades(state, log, bar)
    due = rules.tax_rate * max(state.totals.gains, 0.0)
    moves.flows[bar] -= due - log.tax[bar]
    log.tax[bar] = due


@inner
def close_bar(state: State, rules: Rules, moves: Moves, log: Log, bar: int) -> None:
    """Book the bar for good. What the sales for its flow have gained is taxed next year.

    But a withdrawal that empties the account pays that tax at once, since nothing else will.
    """
    totals = state.totals
    book_trades(state, log, bar)
    if totals.units == 0.0 and log.flows[bar] < 0.0:
        assess(state, rules, moves, log, bar)
    totals.gains -= log.tax[bar] / rules.tax_rate
    unrealised = net(state.holdings) * totals.units - net(state.basis)
    log.tax_owed[bar] = rules.tax_rate * max(totals.gains + unrealised, 0.0)


@inner
def taxable_shares(shares: Floats, state: State) -> None:
    """Set the share of each position's value that a sale would be taxed on.

    Losses that are carried forward shelter all the gains alike.
    """
    totals = state.totals
    all_gains = 0.0
    for asset in range(len(shares)):
        value = state.holdings[asset] * totals.units
        gain = max(value - state.basis[asset], 0.0) if value != 0.0 else 0.0
        shares[asset] = gain / abs(value) if gain > 0.0 else 0.0
        all_gains += gain
    if all_gains > 0.0 and totals.gains < 0.0:
        for asset in range(len(shares)):
            shares[asset] *= max(1.0 + totals.gains / all_gains, 0.0)
