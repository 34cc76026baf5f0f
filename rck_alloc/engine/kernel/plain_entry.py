"""The step for an account whose trades cost the same however they are split into orders."""

from rck_alloc._support.jit import entry
from rck_alloc.engine.guard.budget import BreachBudget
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
    run_phases(state, budget, rules, moves, history, decisions, log, guard_log, start, stop, None)
