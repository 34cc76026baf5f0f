"""The step for an account with commissions, `min_order` or `flows_to`."""

from rck_alloc._support.arrays import Flags
from rck_alloc._support.jit import entry
from rck_alloc.engine.guard.budget import BreachBudget
from rck_alloc.engine.kernel.drafts import Draft, choose_trades
from rck_alloc.engine.kernel.state import (
    Decisions,
    GuardLog,
    Log,
    Moves,
    Rules,
    State,
    StressHistory,
)
from rck_alloc.engine.kernel.step import run_phases


@entry(allocates=False)
def advance(
    state: State,
    budget: BreachBudget,
    rules: Rules,
    moves: Moves,
    history: StressHistory,
    decisions: Decisions,
    log: Log,
    guard_log: GuardLog,
    start: int,
    stop: int,
) -> None:
    """Call `run_phases`."""
    run_phases(state, budget, rules, moves, history, decisions, log, guard_log, start, stop, True)


@entry(allocates=False)
def choose_orders(
    draft: Draft, size: float, ceiling: float, members: Flags, most_traded: float
) -> None:
    """Call `choose_trades`."""
    choose_trades(draft, size, ceiling, members, most_traded)
