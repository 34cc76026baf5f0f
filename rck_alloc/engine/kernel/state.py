"""What the step reads, keeps and writes.

Holdings and cash are those of one unit, which starts at a value of 1. Money in or out changes
only the number of units, so it is never a gain or a loss.
"""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import (
    Flags,
    FlagTable,
    Floats,
    FloatTable,
    Ints,
    IntTable,
    Struct,
    new_struct,
    values_of,
)

NO_ORDER = -1.0  # in place of an order's size
NO_DECISION, NO_BAND = -1, -1.0
# Why an order was placed.
NO_REASON, REBALANCE, GUARD_SELLS, GUARD_BUYS, CATCH_UP = range(5)
REASONS = {
    REBALANCE: "a rebalance",
    GUARD_SELLS: "the guard is selling",
    GUARD_BUYS: "the guard is buying back",
    CATCH_UP: "a missed order to catch up on",
}
# The phases of a bar. Real holdings come in before LOOK, and the allocator is asked before CLOSE.
MOVE, LOOK, CLOSE = range(3)
PHASES = 3
REFIT_BARS = 5  # between fits of the stress, apart from those for a new target


class Rules(NamedTuple):
    cost: float  # per unit traded, of the dearest asset
    cost_shares: Floats  # each asset's cost as a share of that
    lag: int
    guarded: bool
    stress: float
    stress_bars: int  # the history that stress is fitted to; 0 if it is fixed
    advance: int  # the guard has the budget of so many bars from the start
    max_loss: float  # 1 for none
    max_drawdown: float
    band: float  # a decision that moves no weight further than this places no order; or NO_BAND
    max_turnover: float  # 0 for no limit
    attended: bool  # someone sees the orders. If not, they lapse, and the account falls behind


class Moves(NamedTuple):
    """What happens to the account in a stretch of bars. Tables are bars by assets."""

    growth: FloatTable
    tradable: FlagTable
    retired: FlagTable
    members: FlagTable  # of the universe. It has no columns if there is none
    history: FloatTable  # `growth` from before the stretch on, if stress is fitted
    first: int  # the row of that at which the stretch begins
    ages: IntTable  # the rows of it that each asset has so far
    oldest_peak: Ints  # the account's age at the oldest wealth that counts as a peak
    cash_growth: Floats
    cash_index: Floats  # the value of 1 left in cash since the start
    borrow_fee: Floats  # per unit borrowed
    flows: Floats  # money in (positive) or out, as a share of the opening sum


class Decisions(NamedTuple):
    rows: Ints  # by bar: the row of the others that is decided there, or NO_DECISION
    targets: FloatTable
    holds: Flags  # the allocator wants no trade
    held: FloatTable  # the weights that each decision found
    wealth: Floats  # and the wealth


class Totals(Struct):
    age: int  # bars closed so far
    cash: float
    units: float
    ruined: bool
    cut: bool  # the guard's last order was for less than the allocator wanted
    behind: bool  # an order was missed, so the target is ordered again
    stress: float
    refit_in: int  # counts down to 1 at the bar on which the last decision is filled
    peak_at: int  # the age at the peak
    filling_limited: bool
    filling_size: float  # of the order last due


class State(NamedTuple):
    """All that one bar hands to the next, apart from the guard's `BreachBudget`.

    An order is a target and a size: the sum of position sizes to scale it to. Rings have a slot
    for each of lag + 1 bars, and bar `age` has slot `age % (lag + 1)`.
    """

    totals: Totals
    holdings: Floats
    target: Floats  # the allocator's latest
    order_sizes: Floats  # a ring, by the bar of the fill
    order_targets: FloatTable
    order_limited: Flags  # `max_turnover` applies
    waiting: Flags  # the asset had no fresh price when an order was filled
    filling_target: Floats  # of the order last due, which runs again for those assets
    last_mix: Floats  # the last target held, which stands in for the holdings while in cash
    risky_growth: Floats  # a ring: of the holdings over each bar, relative to cash
    stresses: Floats  # a ring: what the guard allowed for at each bar


class Log(NamedTuple):
    """The outcome of each bar of a stretch. Sums of money are shares of the opening sum."""

    wealth: Floats  # of one unit; after ruin, 0
    units: Floats
    flows: Floats  # as far as there was money to take out
    costs: Floats
    fees: Floats
    weights: FloatTable
    traded: FloatTable
    delayed: FlagTable  # the asset began to wait for a fresh price
    ordered: Floats  # the size of the order placed, or NO_ORDER
    reasons: Ints
    cap: Floats  # from here on, the guard's
    floor: Floats
    cut: Flags
    budget_used: Floats
    stress: Floats
    locked: Flags  # a floor under the opening wealth or the peak allows next to nothing
    worst_growth: Floats  # of the holdings, in a fall beyond stress that ends here; or 1
    exceeded: Floats  # that stress


def opening_state(assets: int, lag: int) -> State:
    """One unit, all in cash."""
    return State(
        totals=new_struct(Totals, cash=1.0, units=1.0),
        holdings=np.zeros(assets),
        target=np.zeros(assets),
        order_sizes=np.full(lag + 1, NO_ORDER),
        order_targets=np.zeros((lag + 1, assets)),
        order_limited=np.zeros(lag + 1, bool),
        waiting=np.zeros(assets, bool),
        filling_target=np.zeros(assets),
        last_mix=np.zeros(assets),
        risky_growth=np.ones(lag + 1),
        stresses=np.ones(lag + 1),
    )


def widened(state: State, assets: int) -> State:
    """A copy with room for so many assets. New ones come last."""
    wider = opening_state(assets, len(state.order_sizes) - 1)
    for old, new in zip(state[1:], wider[1:], strict=True):
        new[..., : old.shape[-1]] = old
    return wider._replace(totals=new_struct(Totals, **values_of(state.totals)))


def empty_log(bars: int, assets: int) -> Log:
    return Log(
        wealth=np.zeros(bars),
        units=np.zeros(bars),
        flows=np.zeros(bars),
        costs=np.zeros(bars),
        fees=np.zeros(bars),
        weights=np.zeros((bars, assets)),
        traded=np.zeros((bars, assets)),
        delayed=np.zeros((bars, assets), bool),
        ordered=np.full(bars, NO_ORDER),
        reasons=np.full(bars, NO_REASON),
        cap=np.full(bars, np.inf),
        floor=np.zeros(bars),
        cut=np.zeros(bars, bool),
        budget_used=np.zeros(bars),
        stress=np.zeros(bars),
        locked=np.zeros(bars, bool),
        worst_growth=np.ones(bars),
        exceeded=np.zeros(bars),
    )


def scaled_to(target: Floats, size: float) -> Floats:
    """The weights that an order stands for."""
    whole = np.abs(target).sum()
    return target * (size / whole if whole else 0.0)


def open_orders(state: State) -> list[Floats]:
    """The weights of each order that is still to be filled, in the order of their fills."""
    slots = (state.totals.age + np.arange(len(state.order_sizes))) % len(state.order_sizes)
    orders = zip(state.order_targets[slots], state.order_sizes[slots], strict=True)
    return [scaled_to(target, size) for target, size in orders if size != NO_ORDER]
