"""The step for an account with tax, a mandate, or rules or costs for single orders."""

from rck_alloc._support.arrays import Flags, Floats, FloatTable
from rck_alloc._support.jit import entry
from rck_alloc.engine.costs.order_limits import Mandate
from rck_alloc.engine.kernel.drafts import Draft, choose_trades
from rck_alloc.engine.kernel.mandated_orders import fit_fill, mend_fill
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


@entry(allocates=False)
def fit_weights(
    draft: Draft,
    mandate: Mandate,
    target: Floats,
    size: float,
    ceiling: float,
    pinned: Flags,
    work: FloatTable,
) -> float:
    """Call `fit_fill`."""
    return fit_fill(draft, mandate, target, size, ceiling, pinned, work)


@entry(allocates=False)
def mend_orders(
    draft: Draft, mandate: Mandate, target: Floats, size: float, work: FloatTable
) -> None:
    """Call `mend_fill`."""
    mend_fill(draft, mandate, target, size, work)
