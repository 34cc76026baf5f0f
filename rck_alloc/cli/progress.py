"""Shows how far a run has got, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)

from rck_alloc.cli.messages import printable, tell

_STUDIES = ("stress", "sweep", "plan")


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a `progress` callback, which draws bars in a terminal and writes lines to a log."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        yield _log_progress
        return
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    tasks: dict[str, TaskID] = {}

    def draw(label: str, done: int, total: int) -> None:
        if label not in tasks:
            tasks[label] = bars.add_task(printable(label), total=total)
        bars.update(tasks[label], completed=done)

    with bars:
        yield draw


def _log_progress(label: str, done: int, total: int) -> None:
    """Write a line when a run ends. A study is long, so it gets one for each tenth."""
    tenth = max(total // 10, 1)
    if done == total or (label in _STUDIES and done % tenth == 0):
        tell(f"{label}: {done}/{total}")
