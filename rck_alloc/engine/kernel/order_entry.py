"""The step for an account with commissions, `min_order` or `flows_to`."""

from rck_alloc._support.arrays import Flags
from rck_alloc._support.jit import entry
from rck_alloc.engine.kernel.drafts import Draft, choose_trades
from rck_alloc.engine.kernel.state import Step
from rck_alloc.engine.kernel.step import run_phases


@entry(allocates=False)
def advance(step: Step, start: int, stop: int) -> None:
    """Call `run_phases`."""
    run_phases(step, start, stop, True)


@entry(allocates=False)
def choose_orders(
    draft: Draft, size: float, ceiling: float, members: Flags, most_traded: float
) -> None:
    """Call `choose_trades`."""
    choose_trades(draft, size, ceiling, members, most_traded)
