"""The step for an account with no tax or mandate, whose trades all cost the same for each unit."""

from rck_alloc._support.jit import entry
from rck_alloc.engine.kernel.state import Step
from rck_alloc.engine.kernel.step import run_phases


@entry(allocates=False)
def advance(step: Step, start: int, stop: int) -> None:
    """Call `run_phases`."""
    run_phases(step, start, stop, None)
