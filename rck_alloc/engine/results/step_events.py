"""Finds the events in what the step logged."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Ints
from rck_alloc.data.events import Event
from rck_alloc.engine.kernel.state import Decisions, GuardLog, Log, Moves, Rules, State

# Each of these is told of once it passes this share of the account.
MUCH_LEFT_UNDONE = 0.25
LARGE_RESERVE = 0.05
_IF_TOO_SMALL = "Pay in more, or hold fewer assets."


class StepRecord(NamedTuple):
    """The step's arrays after a run, with their labels. Bars count from the first of the dates."""

    dates: pd.DatetimeIndex
    assets: pd.Index
    due: Ints
    bars_closed: int  # all of them, unless wealth ran out
    state: State
    rules: Rules
    moves: Moves
    decisions: Decisions
    log: Log
    guard_log: GuardLog


def step_events(run: StepRecord) -> list[Event]:
    """Return the events that the step logged in a finished run, but for `first_time_events`."""
    finders = _delays, _stalls, _small_account, _guard_limits, _flow_troubles, _unsold, _ruin
    return [event for find in finders for event in find(run)]


def first_time_events(run: StepRecord) -> list[Event]:
    """Return the events that are told only for the first bar on which they hold."""
    return [*_large_reserve(run), *_withheld_leverage(run)]


def _delays(run: StepRecord) -> Iterator[Event]:
    if run.log.delayed.any():
        detail = "An order was due, but the asset has no price on this date. It waits for the next."
        for bar, column in np.argwhere(run.log.delayed):
            yield Event(run.dates[bar], "trade delayed", str(run.assets[column]), detail)


def _stalls(run: StepRecord) -> Iterator[Event]:
    detail = (
        "The target is beyond the band, but the move that max_turnover allows is within it, so "
        "nothing is traded. Raise max_turnover, or lower band."
    )
    for bar in np.flatnonzero(run.log.stalled):
        yield Event(run.dates[bar], "rebalance stalled", "", detail)


def _small_account(run: StepRecord) -> Iterator[Event]:
    """Yield where commissions or `min_order` kept the account from its strategy."""
    log = run.log
    balances = log.wealth * log.units * run.moves.opening_sum
    for bar in np.flatnonzero(log.unpaid):
        detail = (
            f"The account's {balances[bar]:,.2f} cannot pay the commissions of its orders, so they "
            f"were not placed. {_IF_TOO_SMALL}"
        )
        yield Event(run.dates[bar], "too small for fees", "", detail)
    for bar in np.flatnonzero(log.left_undone > MUCH_LEFT_UNDONE):
        detail = (
            f"Orders for {log.left_undone[bar]:.0%} of the account were below min_order, so its "
            f"{balances[bar]:,.2f} is invested far from the target. Lower min_order, or hold fewer "
            "assets."
        )
        yield Event(run.dates[bar], "orders too small", "", detail)


def _large_reserve(run: StepRecord) -> Iterator[Event]:
    balances = run.log.wealth * run.log.units * run.moves.opening_sum
    reserves = run.guard_log.reserve
    for bar in np.flatnonzero((reserves > LARGE_RESERVE) & (balances > 0))[:1]:
        detail = (
            f"The guard sets aside {min(reserves[bar], 1) * balances[bar]:,.2f} of the account's "
            f"{balances[bar]:,.2f} for commissions, so it invests less, or nothing. {_IF_TOO_SMALL}"
        )
        yield Event(run.dates[bar], "too small for fees", "", detail)


def _guard_limits(run: StepRecord) -> Iterator[Event]:
    if not run.rules.guarded:
        return
    guard = run.guard_log
    span = run.rules.span
    when = f"within {span} closes" if span > 1 else "from one close to the next"
    if run.rules.stress_bars:
        source = "fitted to their past"
        remedy = "To allow for more, and invest less, set stress to a higher number."
    else:
        source = "the setting stress"
        remedy = "To allow for more, and invest less, raise stress."
    for bar in np.flatnonzero(guard.worst_growth < 1):
        allowed = np.floor(guard.exceeded[bar] * 1e4 + 1e-6) / 100  # never above the loss
        detail = (
            f"The risky assets lost {1 - guard.worst_growth[bar]:.1%} {when}. The guard allows "
            f"for {allowed:g}% ({source}), so its guarantee does not cover this loss. {remedy}"
        )
        yield Event(run.dates[bar], "loss beyond stress", "", detail)


def _withheld_leverage(run: StepRecord) -> Iterator[Event]:
    if not run.rules.guarded or run.rules.gradual:
        return
    levered_bars = run.due[run.decisions.targets.sum(axis=1) > 1 + 1e-9]
    if len(levered_bars):
        detail = (
            f"The allocator asked to borrow at {len(levered_bars):,} of its decisions. The guard "
            'never borrows by its rule "exit", so it invested at most the whole account. To '
            'borrow, set guard_rule="gradual" (--guard-rule gradual).'
        )
        yield Event(run.dates[levered_bars[0]], "leverage withheld", "", detail)


def _flow_troubles(run: StepRecord) -> Iterator[Event]:
    log = run.log
    has_sold = log.traded.any(axis=1) if run.moves.flows.any() else False
    for bar in np.flatnonzero((log.flows != 0) | ((run.moves.flows < 0) & has_sold)):
        date = run.dates[bar]
        if log.units[bar] == 0 and run.moves.flows[bar] < 0:
            share = abs(log.flows[bar] / run.moves.flows[bar])
            wanted = abs(run.moves.flows[bar]) * run.moves.opening_sum[bar]
            if share > 0.995:
                detail = f"This withdrawal took all that was left, {share * wanted:,.2f}."
            else:
                detail = (
                    f"Only {share * wanted:,.2f} of this withdrawal of {wanted:,.2f} was there to "
                    "take. The account is now empty."
                )
            yield Event(date, "money ran out", "", detail)
        for column in np.flatnonzero(~run.moves.tradable[bar] & (log.traded[bar] != 0)):
            asset = str(run.assets[column])
            detail = (
                "It has no price on this date, so the deposit or withdrawal traded it at its last."
            )
            yield Event(date, "flow at a stale price", asset, detail)


def _unsold(run: StepRecord) -> Iterator[Event]:
    """Yield the first of each spell of withdrawals that the holdings were too small to pay."""
    log = run.log
    moves = run.moves
    bars = np.flatnonzero(moves.flows)
    is_short = (log.flows[bars] > moves.flows[bars]) & (log.units[bars] > 0)
    for bar in bars[is_short & np.diff(is_short, prepend=False)]:
        money = moves.opening_sum[bar]
        detail = (
            f"Only {-log.flows[bar] * money:z,.2f} of this withdrawal of "
            f"{-moves.flows[bar] * money:,.2f} was there to take. The holdings are worth "
            f"{log.wealth[bar] * log.units[bar] * money:,.2f}, which would not pay for their sale, "
            "so they are kept."
        )
        yield Event(run.dates[bar], "money ran out", "", detail)


def _ruin(run: StepRecord) -> Iterator[Event]:
    state = run.state
    if state.totals.ruined:
        detail = "All wealth was lost, and nothing is traded after this date."
        debt = -(state.totals.cash + state.holdings.sum())
        opening_sum = run.moves.opening_sum[run.bars_closed]
        has_balance = opening_sum != 1 or state.totals.units != 1
        if debt > 1e-9 and has_balance:
            detail += f" That left a debt of {debt * state.totals.units * opening_sum:,.2f}."
        elif debt > 1e-9:
            detail += f" That left a debt of {debt:.1%} of the starting wealth."
        yield Event(run.dates[run.bars_closed], "ruin", "", detail)
