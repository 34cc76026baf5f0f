"""What the step reads, keeps and writes.

Holdings and cash are those of one unit, which starts at a value of 1. Money in or out changes
the number of units, so it is never a gain or a loss. Only its commissions lower a unit's value.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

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
from rck_alloc.engine.costs.model import BarCosts, CostModel
from rck_alloc.engine.costs.order_limits import OrderLimits
from rck_alloc.engine.guard.budget import BreachBudget

NO_ORDER = -1.0  # in place of an order's size
NO_DECISION = -1  # in place of a decision's row
NO_BAND = -1.0
NO_LOOK = np.inf  # in place of a stress

# Why an order was placed.
NO_REASON, REBALANCE, GUARD_SELLS, GUARD_BUYS, CATCH_UP = range(5)

# These two are shares of the guard's cap. Trimming early lets it ride out an ordinary fall.
TRIM_ABOVE = 0.9
TRIM_TO = 0.75

# The phases of a bar. Real holdings come in before LOOK, and the allocator is asked before CLOSE.
MOVE, LOOK, CLOSE = range(3)
PHASES = 3

# Where two rules could not both hold. These are bits, as a bar can have several.
OVER_TURNOVER, UNDER_MIN_ORDER, STUCK = 1, 2, 4
WORK_ROWS = 3

REFIT_BARS = 5  # between fits of the stress, apart from those for a new target


class Rules(NamedTuple):
    """The settings, as the numbers that the step needs."""

    costs: CostModel
    orders: OrderLimits
    lag: int
    band: float  # or NO_BAND
    max_turnover: float  # 0 for no limit
    attended: bool  # Someone sees the orders. If not, they lapse, and the account falls behind.
    futures: Flags  # by asset
    tax_rate: float
    guarded: bool
    gradual: bool  # This is the guard's rule, and not "exit".
    may_short: bool
    watch: int  # the most bars from one look of the guard to the next
    span: int  # `watch` + `lag`: the bars from a look until the next look's order is filled
    span_fee: float  # the most that loans and shorts cost in a span, for each unit of exposure
    fee_reserve: float  # the share of wealth that the guard keeps back for `yearly_fee`
    deviations: float  # A fitted stress is so many standard deviations.
    stress: float  # if it is fixed
    stress_bars: int  # the length of the history that stress is fitted to; 0 if it is fixed
    advance_bars: int  # The guard has the budget of so many bars from the start.
    max_loss: float  # 1 for none
    max_drawdown: float  # 1 for none


class Moves(NamedTuple):
    """What happens to the account in a simulation. Tables are bars by assets."""

    gross_returns: FloatTable
    tradable: FlagTable  # The asset has a fresh price.
    retired: FlagTable  # The asset is turned into cash.
    members: FlagTable  # The asset is in the universe, or is kept.
    costs: BarCosts
    watched: Flags  # The guard's schedule has a look.
    cash_returns: Floats  # gross
    cash_index: Floats  # the value of 1 left in cash since the start
    borrow_fee: Floats  # for each unit borrowed
    after_fee: Floats  # the share of wealth that `yearly_fee` leaves
    flows: Floats  # money in (positive) or out, as a share of the opening sum
    flow_shares: Floats  # of the balance, which the step adds to `flows`
    pays_tax: Flags
    opening_sum: Floats  # the money that 1 stands for, which commissions and `min_order` need
    oldest_peak: Ints  # the account's age at the oldest wealth that still counts as a peak


class StressHistory(NamedTuple):
    """The returns that the guard's stress is fitted to. It is empty if the stress is fixed."""

    gross_returns: FloatTable  # assets by bars, from before the simulation on
    first: int  # the column at which the simulation begins
    ages: IntTable  # the simulation's bars by assets: how many returns each asset has by then
    recency: Floats  # weights for the recent volatility, ending with 1 for the latest bar
    mix_returns: Floats  # These two are room to work in, as long as `recency`.
    own_squares: Floats


class Decisions(NamedTuple):
    """One row for each decision in a simulation."""

    rows: Ints  # by bar: the row that is decided there, or NO_DECISION
    targets: FloatTable
    holds: Flags  # The allocator wants no trade.
    held: FloatTable  # the weights that the decision found
    wealth: Floats  # the wealth that it found
    balances: Floats  # the same in money, with the bar's flow
    taxable: FloatTable  # the share of each position that a sale would be taxed on; no rows untaxed
    expected: Floats  # room to work in: the weights once the open orders are filled


class Totals(Struct):
    age: int  # bars closed so far
    cash: float
    units: float
    ruined: bool
    cut: bool  # The guard's last order was for less than the allocator wanted.
    behind: bool  # An order was missed, so the target is ordered again.
    stress: float
    refit_in: int  # counts down to 1 at the bar on which the last decision is filled
    looked_at: int  # the age at the guard's last look
    peak_at: int  # the age at the peak
    filling_limited: bool  # `max_turnover` applies to the order last due
    filling_size: float  # of the order last due
    filling_ceiling: float  # likewise
    gains: float  # realised and not yet taxed, as a share of the opening sum; a loss is negative
    opening_gains: float  # the same before the bar's trades


class State(NamedTuple):
    """All that one bar hands to the next, apart from the guard's `BreachBudget`.

    An order is a target and a size: the sum of position sizes to scale the target to. In a ring,
    the bar of age `a` has slot `a % len(ring)`. Orders have lag + 1 slots, and the rest `span`.

    Saved accounts name these fields and those of `Totals`. One that they lack is as at the opening.
    """

    totals: Totals
    holdings: Floats
    target: Floats  # the latest, as far as the universe and `max_turnover` allowed it
    pinned: Flags  # The asset is kept, and the target asks for no more of it.
    basis: Floats  # what all units' positions have cost, as shares of the opening sum
    order_sizes: Floats  # a ring, by the bar of the fill
    order_targets: FloatTable  # likewise
    order_limited: Flags  # likewise: `max_turnover` applies to the fill
    order_ceilings: Floats  # likewise: the most exposure that `min_order` may leave
    order_keeps: Floats  # likewise: the fill leaves at most this share of the positions' size,
    order_rises: Floats  # plus this sum, in units of cash
    waiting: Flags  # The asset had no fresh price when an order was filled.
    filling_target: Floats  # of the order last due, which runs again for the waiting assets
    last_mix: Floats  # the last target held, which stands in for the holdings while in cash
    risky_growth: Floats  # a ring: 1 plus each bar's gain over cash, as a share of the positions
    growth_gaps: Floats  # a ring: by how much that exceeds the growth in their size; 0 if all long
    stresses: Floats  # a ring: the loss that the guard allowed for at each bar, or NO_LOOK


BY_ASSET = (
    "holdings",
    "target",
    "pinned",
    "basis",
    "order_targets",
    "waiting",
    "filling_target",
    "last_mix",
)


class Log(NamedTuple):
    """The outcome of each bar of a simulation. Sums of money are shares of the opening sum."""

    wealth: Floats  # of one unit; 0 after ruin
    units: Floats
    flows: Floats  # as far as there was money to take out
    fees: Floats  # for borrowing
    yearly_fees: Floats
    tax: Floats  # paid, as a part of the flow
    tax_owed: Floats  # if all were sold
    weights: FloatTable
    traded: FloatTable
    paid: FloatTable  # the cost of each trade
    delayed: FlagTable  # The asset began to wait for a fresh price.
    ordered: Floats  # the size of the order placed, or NO_ORDER
    reasons: Ints
    stalled: Flags  # `max_turnover` left a rebalance too short to pass the band.
    left_undone: Floats  # the share of wealth that a fill did not trade, because of `min_order`
    unpaid: Flags  # An order was dropped, since its commissions would have taken all there was.
    filled: Flags  # An order was due.
    conflicts: Ints
    goals: Floats  # The rest is room to work in, by asset.
    trades: Floats
    may_trade: Flags
    opening_basis: Floats
    booked: Floats  # the bar's trades that `opening_basis` includes already
    work: FloatTable


class GuardLog(NamedTuple):
    """What the guard saw and did at each bar of a simulation."""

    cap: Floats
    floor: Floats
    reserve: Floats  # for commissions, as a share of wealth
    cut: Flags
    budget_used: Floats
    stress: Floats
    locked: Flags  # A floor under the opening wealth or the peak allows next to no exposure.
    worst_growth: Floats  # of the holdings, in a fall beyond stress that ends here; otherwise 1
    exceeded: Floats  # the stress that this fall went beyond


class Step(NamedTuple):
    """All the arguments of the step for some bars."""

    state: State
    budget: BreachBudget
    rules: Rules
    moves: Moves
    history: StressHistory
    decisions: Decisions
    log: Log
    guard_log: GuardLog


def opening_state(assets: int, lag: int, span: int) -> State:
    """Return the state of one unit, all in cash."""
    return State(
        totals=new_struct(Totals, cash=1.0, units=1.0, filling_ceiling=np.inf),
        holdings=np.zeros(assets),
        target=np.zeros(assets),
        pinned=np.zeros(assets, bool),
        basis=np.zeros(assets),
        order_sizes=np.full(lag + 1, NO_ORDER),
        order_targets=np.zeros((lag + 1, assets)),
        order_limited=np.zeros(lag + 1, bool),
        order_ceilings=np.full(lag + 1, np.inf),
        order_keeps=np.ones(lag + 1),
        order_rises=np.full(lag + 1, np.inf),
        waiting=np.zeros(assets, bool),
        filling_target=np.zeros(assets),
        last_mix=np.zeros(assets),
        risky_growth=np.ones(span),
        growth_gaps=np.zeros(span),
        stresses=np.full(span, NO_LOOK),
    )


def widened(state: State, assets: int) -> State:
    """Return a copy with room for so many assets. New ones come last."""
    wider = opening_state(assets, len(state.order_sizes) - 1, len(state.stresses))
    for old, new in zip(state[1:], wider[1:], strict=True):
        new[..., : old.shape[-1]] = old
    return wider._replace(totals=new_struct(Totals, **values_of(state.totals)))


def with_rings(state: State, lag: int, span: int) -> State:
    """Return the state for a lag and a span. With a new lag, the target is ordered again."""
    rings = []
    if len(state.order_sizes) != lag + 1:
        state.totals.behind |= len(open_slots(state)) > 0
        rings += [name for name in State._fields if name.startswith("order_")]
    if rings or len(state.stresses) != span:
        rings += ["risky_growth", "growth_gaps", "stresses"]
    fresh = opening_state(len(state.holdings), lag, span)
    return state._replace(**{name: getattr(fresh, name) for name in rings})


def state_values(state: State) -> dict[str, Any]:
    """Return a copy of the state as plain arrays and numbers, for saving."""
    arrays = {name: getattr(state, name).copy() for name in State._fields[1:]}
    return arrays | {"totals": values_of(state.totals)}


def state_from(values: Mapping[str, Any]) -> State:
    """Return the state that `state_values` gave. Lists may stand in for its arrays."""
    lag = len(values["order_sizes"]) - 1
    state = opening_state(len(values["holdings"]), lag, len(values.get("stresses", range(lag + 1))))
    for name in State._fields[1:]:
        if name in values:
            getattr(state, name)[:] = values[name]
    totals = values_of(state.totals) | values["totals"]
    return state._replace(totals=new_struct(Totals, **totals))


def empty_decisions(due: Ints, bars: int, assets: int, is_taxed: bool) -> Decisions:
    """Return room for a decision at each of the bars `due`."""
    rows = np.full(bars, NO_DECISION)
    rows[due] = np.arange(len(due))
    return Decisions(
        rows=rows,
        targets=np.zeros((len(due), assets)),
        holds=np.zeros(len(due), bool),
        held=np.zeros((len(due), assets)),
        wealth=np.zeros(len(due)),
        balances=np.zeros(len(due)),
        taxable=np.zeros((len(due) if is_taxed else 0, assets)),
        expected=np.zeros(assets),
    )


def empty_log(bars: int, assets: int) -> Log:
    return Log(
        wealth=np.zeros(bars),
        units=np.zeros(bars),
        flows=np.zeros(bars),
        fees=np.zeros(bars),
        yearly_fees=np.zeros(bars),
        tax=np.zeros(bars),
        tax_owed=np.zeros(bars),
        weights=np.zeros((bars, assets)),
        traded=np.zeros((bars, assets)),
        paid=np.zeros((bars, assets)),
        delayed=np.zeros((bars, assets), bool),
        ordered=np.full(bars, NO_ORDER),
        reasons=np.full(bars, NO_REASON),
        stalled=np.zeros(bars, bool),
        left_undone=np.zeros(bars),
        unpaid=np.zeros(bars, bool),
        filled=np.zeros(bars, bool),
        conflicts=np.zeros(bars, np.int64),
        goals=np.zeros(assets),
        trades=np.zeros(assets),
        may_trade=np.zeros(assets, bool),
        opening_basis=np.zeros(assets),
        booked=np.zeros(assets),
        work=np.zeros((WORK_ROWS, assets)),
    )


def empty_guard_log(bars: int) -> GuardLog:
    return GuardLog(
        cap=np.full(bars, np.inf),
        floor=np.zeros(bars),
        reserve=np.zeros(bars),
        cut=np.zeros(bars, bool),
        budget_used=np.zeros(bars),
        stress=np.zeros(bars),
        locked=np.zeros(bars, bool),
        worst_growth=np.ones(bars),
        exceeded=np.zeros(bars),
    )


def scaled_to(target: Floats, size: float) -> Floats:
    """Return the weights that an order stands for."""
    whole = np.abs(target).sum()
    return target * (size / whole if whole else 0.0)


def open_slots(state: State) -> Ints:
    """Return the slot of each order that is still to be filled, the next one first."""
    slots = (state.totals.age + np.arange(len(state.order_sizes))) % len(state.order_sizes)
    return slots[state.order_sizes[slots] != NO_ORDER]
