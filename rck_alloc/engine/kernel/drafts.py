"""Draws up trades one asset at a time, for when each has a commission or a least size.

A trade *adds* if it makes its position larger, and *reduces* if it makes it smaller. With no short
positions, those are purchases and sales. docs/small-accounts.md states the rules.
"""

import math
from typing import NamedTuple

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.compiled import marginal_rate, order_cost
from rck_alloc.engine.costs.model import CostModel
from rck_alloc.engine.kernel.state import Log, Moves, Rules, State
from rck_alloc.engine.kernel.vectors import gross, net

NONE = -1  # in place of an asset
NOISE = 1e-12  # A smaller share of wealth is only rounding.
FAR = 0.05  # of wealth: the distance from the goals, over all assets, that is worth an order
SWAP_GAIN = 0.25  # of the least order: what a pair of rounded trades must take off that distance
HALVINGS = 52  # the bits of a float's fraction


class Draft(NamedTuple):
    """Trades that are being chosen. All values are in the units of `holdings`.

    Attributes:
        goals: What each asset would be worth if orders of any size were free of commission.
        trades: The result so far.
        per_money: What 1 of money is in these units.
        least: The smallest trade that is placed by choice.
    """

    holdings: Floats
    goals: Floats
    trades: Floats
    tradable: Flags
    costs: CostModel
    max_weights: Floats
    wealth: float
    per_money: float
    least: float


@inner
def new_draft(
    state: State, rules: Rules, moves: Moves, tradable: Flags, log: Log, bar: int
) -> Draft:
    """Return a draft for one unit's holdings. With no units left, there are no commissions."""
    totals = state.totals
    wealth = totals.cash + net(state.holdings)
    per_money = 1.0 / (moves.opening_sum[bar] * totals.units) if totals.units > 0.0 else 0.0
    least = rules.orders.min_order * per_money
    return Draft(
        state.holdings,
        log.goals,
        log.trades,
        tradable,
        rules.costs,
        rules.orders.mandate.caps,
        wealth,
        per_money,
        least,
    )


@inner
def total_cost(draft: Draft) -> float:
    """Return what the trades cost, commissions included."""
    total = 0.0
    for asset in range(len(draft.trades)):
        total += order_cost(draft.costs, asset, draft.trades[asset], draft.per_money)
    return total


@inner
def rate_up_to(draft: Draft, asset: int, value: float) -> float:
    """Return the most that one more unit adds to the cost of a trade of up to this value."""
    money = value / draft.per_money if draft.per_money > 0.0 else 0.0
    return marginal_rate(draft.costs, asset, money)


@inner
def distance(draft: Draft) -> float:
    """Return how far the trades leave all the positions from their goals."""
    total = 0.0
    for asset in range(len(draft.trades)):
        total += abs(draft.goals[asset] - draft.holdings[asset] - draft.trades[asset])
    return total


@inner
def _adds(draft: Draft, asset: int, trade: float) -> bool:
    return abs(draft.holdings[asset] + trade) > abs(draft.holdings[asset])


@inner
def _shrunk(draft: Draft, asset: int, share: float) -> float:
    """Return an asset's trade, cut to this share if it adds, but not to below the least size."""
    trade = draft.trades[asset]
    if share == 1.0 or not _adds(draft, asset, trade):
        return trade
    return math.copysign(max(share * abs(trade), min(draft.least, abs(trade))), trade)


@inner
def excess(draft: Draft, size: float, share: float) -> float:
    """Return by how much the positions would pass the exposure `size`, after the trades' costs.

    Trades that add count with this `share` of their value.
    """
    total = -size * draft.wealth
    for asset in range(len(draft.trades)):
        trade = _shrunk(draft, asset, share)
        total += abs(draft.holdings[asset] + trade)
        total += size * order_cost(draft.costs, asset, trade, draft.per_money)
    return total


@inner
def room_to_add(draft: Draft, asset: int) -> float:
    """Return how much can be added to a position before it passes its `max_weight`."""
    return draft.max_weights[asset] * draft.wealth - abs(draft.holdings[asset])


@inner
def furthest(draft: Draft, adds: bool) -> int:
    """Return the asset with no trade yet that is furthest short of its goal, or furthest over."""
    found = NONE
    largest = NOISE * draft.wealth
    for asset in range(len(draft.trades)):
        difference = draft.goals[asset] - draft.holdings[asset]
        is_open = draft.trades[asset] == 0.0 and draft.tradable[asset]
        if not is_open or _adds(draft, asset, difference) != adds:
            continue
        if abs(difference) > largest and (not adds or room_to_add(draft, asset) >= draft.least):
            found = asset
            largest = abs(difference)
    return found


@inner
def _rounded_up(draft: Draft, asset: int) -> float:
    """Return the least trade toward an asset's goal. One that reduces may close the position."""
    if asset == NONE:
        return 0.0
    difference = draft.goals[asset] - draft.holdings[asset]
    size = draft.least
    if not _adds(draft, asset, difference):
        size = min(size, abs(draft.holdings[asset]))
    return math.copysign(size, difference)


@inner
def _gain(draft: Draft, asset: int) -> float:
    """Return how much nearer to its goal an asset comes by its rounded trade."""
    difference = draft.goals[asset] - draft.holdings[asset]
    return abs(difference) - abs(difference - _rounded_up(draft, asset))


@inner
def _is_worth_swapping(draft: Draft, under: int, over: int) -> bool:
    if under == NONE or over == NONE:
        return False
    return _gain(draft, under) + _gain(draft, over) > SWAP_GAIN * draft.least


@inner
def _round_up(draft: Draft, size: float, most_traded: float) -> None:
    """Raise the largest dropped trades to the least size, while the account is far from its goals.

    Each step lessens the distance, cash included, so the next rebalance does not take it back.
    """
    for _ in range(len(draft.trades)):
        left = distance(draft)
        if left <= FAR * draft.wealth:
            return
        under = furthest(draft, True)
        over = furthest(draft, False)
        surplus = excess(draft, size, 1.0)
        if surplus <= -draft.least and under != NONE:
            over = NONE
        elif surplus >= draft.least and over != NONE:
            under = NONE
        elif left < 2.0 * draft.least or not _is_worth_swapping(draft, under, over):
            return
        added = abs(_rounded_up(draft, under)) + abs(_rounded_up(draft, over))
        if gross(draft.trades) + added > most_traded:
            return
        for asset in (under, over):
            if asset != NONE:
                draft.trades[asset] = _rounded_up(draft, asset)


@inner
def _share_commissions(draft: Draft, size: float) -> None:
    """Scale the traded assets' goals down alike, to what is left after the commissions."""
    whole = gross(draft.goals)
    if whole == 0.0:
        return
    for _ in range(HALVINGS):
        scale = max(size * (draft.wealth - total_cost(draft)) / whole, 0.0)
        change = 0.0
        for asset in range(len(draft.trades)):
            if draft.trades[asset] != 0.0:
                trade = scale * draft.goals[asset] - draft.holdings[asset]
                change += abs(trade - draft.trades[asset])
                draft.trades[asset] = trade
        if change <= 1e-15 * draft.wealth:
            return


@inner
def _least_wanted_addition(draft: Draft) -> int:
    found = NONE
    smallest = math.inf
    for asset in range(len(draft.trades)):
        difference = abs(draft.goals[asset] - draft.holdings[asset])
        if _adds(draft, asset, draft.trades[asset]) and difference < smallest:
            found = asset
            smallest = difference
    return found


@inner
def _pay_for_additions(draft: Draft, size: float) -> None:
    """Shrink the trades that add, or drop the least wanted, until the exposure is within `size`."""
    tolerance = NOISE * draft.wealth
    while excess(draft, size, 0.0) > tolerance:
        asset = _least_wanted_addition(draft)
        if asset == NONE:
            return
        draft.trades[asset] = 0.0
    if excess(draft, size, 1.0) <= tolerance:
        return
    # The least size makes the cost of a share of the trades piecewise, so it is found by halving.
    affordable, too_much = 0.0, 1.0
    for _ in range(HALVINGS):
        share = (affordable + too_much) / 2
        if excess(draft, size, share) > 0.0:
            too_much = share
        else:
            affordable = share
    for asset in range(len(draft.trades)):
        draft.trades[asset] = _shrunk(draft, asset, affordable)


@inner
def _best_to_reduce(draft: Draft) -> int:
    """Return the position that is furthest over its goal, with a head start if it is traded."""
    found = NONE
    best = -math.inf
    for asset in range(len(draft.trades)):
        position = abs(draft.holdings[asset] + draft.trades[asset])
        score = position - abs(draft.goals[asset])
        if draft.trades[asset] != 0.0:  # More of it needs no further order.
            score += max(draft.least, FAR * draft.wealth)
        if position > 0.0 and draft.tradable[asset] and score > best:
            found = asset
            best = score
    return found


@inner
def sell_down(draft: Draft, ceiling: float) -> None:
    """Reduce positions until the exposure is within `ceiling`. No minimum holds this back."""
    for _ in range(2 * len(draft.trades)):
        surplus = excess(draft, ceiling, 1.0)
        asset = _best_to_reduce(draft)
        if surplus <= NOISE * draft.wealth or asset == NONE:
            return
        position = draft.holdings[asset] + draft.trades[asset]
        rate = rate_up_to(draft, asset, abs(draft.holdings[asset]))
        amount = surplus / max(1.0 - ceiling * rate, NOISE)
        if draft.trades[asset] == 0.0:
            amount = max(amount, draft.least)
        if amount >= abs(position) - NOISE * draft.wealth:
            draft.trades[asset] = -draft.holdings[asset]
        else:
            draft.trades[asset] -= math.copysign(amount, position)


@inner
def choose_trades(
    draft: Draft, size: float, ceiling: float, members: Flags, most_traded: float
) -> bool:
    """Set the trades toward the goals, whose exposure is `size`. Return whether it can pay.

    An account that cannot pay for them gets none.

    Args:
        ceiling: The most exposure that the guard lets dropped sales leave.
        members: An asset that is none, and has a goal of 0, is sold however small it is.
        most_traded: Trades are not rounded up beyond this sum.
    """
    least = max(draft.least * (1.0 - 1e-9), NOISE * draft.wealth)
    for asset in range(len(draft.trades)):
        difference = draft.goals[asset] - draft.holdings[asset]
        is_leaver = draft.goals[asset] == 0.0 and not members[asset]
        is_placed = draft.tradable[asset] and (abs(difference) >= least or is_leaver)
        draft.trades[asset] = difference if is_placed else 0.0
    if _cancel_if_too_dear(draft):
        return False
    if draft.least > 0.0:
        _round_up(draft, size, most_traded)
    else:
        _share_commissions(draft, size)
    _pay_for_additions(draft, size)
    sell_down(draft, max(min(ceiling, without_new_debt(draft, size)), size))
    return not _cancel_if_too_dear(draft)


@inner
def _cancel_if_too_dear(draft: Draft) -> bool:
    is_too_dear = total_cost(draft) >= draft.wealth
    if is_too_dear:
        for asset in range(len(draft.trades)):
            draft.trades[asset] = 0.0
    return is_too_dear


@inner
def without_new_debt(draft: Draft, size: float) -> float:
    """Return the most exposure to leave: all of wealth, or one order over a levered `size`."""
    return 1.0 if size <= 1.0 + NOISE else size + draft.least / draft.wealth


@inner
def redraft_fill(
    state: State, rules: Rules, moves: Moves, wealth_after: float, log: Log, bar: int
) -> float:
    """Fit the trades of `plan_fill` to commissions and `min_order`. Return the wealth left."""
    if not rules.orders.picks_fills:
        return wealth_after
    totals = state.totals
    draft = new_draft(state, rules, moves, log.may_trade, log, bar)
    is_limited = totals.filling_limited and rules.max_turnover > 0.0
    most_traded = rules.max_turnover * draft.wealth if is_limited else math.inf
    size = gross(draft.goals) / wealth_after
    is_paid = choose_trades(draft, size, totals.filling_ceiling, moves.members[bar], most_traded)
    log.unpaid[bar] = not is_paid
    if is_paid and draft.least > 0.0:
        log.left_undone[bar] = distance(draft) / draft.wealth
    for asset in range(len(state.holdings)):
        log.goals[asset] = state.holdings[asset] + log.trades[asset]
    return draft.wealth - total_cost(draft)
