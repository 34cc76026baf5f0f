"""Results go to standard output; progress and warnings to standard error."""

import logging
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from rck_alloc._support.json import dumps
from rck_alloc.errors import RckWarning
from rck_alloc.report.section import Alert, Lead

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_STUDIES = ("stress", "sweep", "plan")  # These are long, so a log gets a line for each tenth.


def _console(*, stderr: bool = False) -> Console:
    """Users' text is never read as markup. A pipe gets wide lines, so that no cell is folded."""
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    options: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}
    return Console(stderr=stderr, width=200 if piped and not stderr else None, **options)


def _safe(text: object) -> str:
    """Control characters could move the cursor or recolour the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def say(text: object = "") -> None:
    _console().print(_safe(text), soft_wrap=not sys.stdout.isatty())


def tell(text: object) -> None:
    print(_safe(text), file=sys.stderr, flush=True)


def emit_json(value: Any) -> None:
    print(dumps(value))


def show_blocks(blocks: Iterable[str | pd.DataFrame]) -> None:
    """Print paragraphs and tables in turn."""
    for block in blocks:
        if isinstance(block, Alert):  # Its lines have commands, which must not be folded.
            _console().print(f"{_safe(block)}\n", soft_wrap=True)
        elif isinstance(block, Lead):
            say(f"{block}\n")
        elif isinstance(block, str):
            _console().print(_safe(block), soft_wrap=True)
        else:
            show_table(block)


def show_table(frame: pd.DataFrame, *, whole: bool = False) -> None:
    """Print a table. Unless it must stay `whole`, one that is too wide is split."""
    console = _console()
    longest = [max(len(str(cell)) for cell in [*cells, ""]) for _, cells in frame.items()]
    needed = max(map(len, map(str, frame.index))) + sum(max(size, 7) + 2 for size in longest)
    if (
        needed > console.width and len(longest) > 2 and not whole
    ):  # two tables read better than folded cells
        show_table(frame.iloc[:, :-1])
        show_table(frame.iloc[:, -1:])
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(str(frame.index.name or "").capitalize(), no_wrap=True)
    cramped = console.width < 130
    for title, cells in frame.items():
        numeric = all(re.match(r"[-+–≤∞]?(\d|$)", str(cell)) for cell in cells)
        widest = max(map(len, [*map(str, cells), *str(title).split()]))
        table.add_column(
            _safe(title),
            justify="right" if numeric else "left",
            width=max(widest, 7) if numeric and cramped else None,
            overflow="fold",
        )
    for name, row in zip(frame.index, frame.to_numpy().tolist(), strict=True):
        table.add_row(_safe(name), *map(_safe, row))
    console.print(table)
    console.print()


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def messages() -> Iterator[None]:
    """Show the library's log lines, and each of its warnings once, as plain lines."""
    logger, handler, seen = logging.getLogger("rck_alloc"), _ToStderr(), set()
    level = logger.level

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"Warning: {message}")

    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RckWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bars() -> Iterator[Any]:
    """A progress callback. In a log file it leaves one line for each label, as each finishes."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    console, tasks = _console(stderr=True), {}
    live = console.is_terminal
    bars = Progress(
        *columns, TimeRemainingColumn(), console=console, transient=True, redirect_stdout=False
    )

    def update(label: str, done: int, total: int) -> None:
        if live:
            if label not in tasks:
                tasks[label] = bars.add_task(_safe(label), total=total)
            bars.update(tasks[label], completed=done)
        elif done == total or (label in _STUDIES and done % max(total // 10, 1) == 0):
            tell(f"{label}: {done}/{total}")

    if live:
        bars.start()
    try:
        yield update
    finally:
        if live:
            bars.stop()
