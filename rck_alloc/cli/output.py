"""Results, which go to standard output as text, tables or JSON."""

import sys
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from rck_alloc._support.json import dumps
from rck_alloc.cli.messages import printable
from rck_alloc.report.page import aligns_right
from rck_alloc.report.section import Alert, Lead

_PIPE_WIDTH = 200  # It is wide, so that no cell is folded.
_GAP = 2  # between two columns


def _console() -> Console:
    """Return a console that never reads a user's text as markup."""
    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    return Console(width=width, markup=False, highlight=False, emoji=False)


def say(text: object = "") -> None:
    """Print a paragraph. In a terminal it is folded between words."""
    _console().print(printable(text), soft_wrap=not sys.stdout.isatty())


def emit_json(value: object) -> None:
    print(dumps(value))


def show_blocks(blocks: Iterable[str | pd.DataFrame]) -> None:
    """Print paragraphs and tables in turn. Lines that may hold a command are never folded."""
    for block in blocks:
        if isinstance(block, Alert):
            print(f"{printable(block)}\n")
        elif isinstance(block, Lead):
            say(f"{block}\n")
        elif isinstance(block, str):
            print(printable(block))
        else:
            show_table(block)


def show_table(frame: pd.DataFrame, *, whole: bool = False) -> None:
    """Print a table of text.

    If it is too wide, its headings are folded. If it is still too wide, its last columns become a
    second table, unless it must stay `whole`.
    """
    console = _console()
    widths = _column_widths(frame, fold_headings=False)
    if _table_width(frame, widths) > console.width:
        widths = _column_widths(frame, fold_headings=True)
    fitting = len(widths)
    while fitting > 1 and _table_width(frame, widths[:fitting]) > console.width:
        fitting -= 1
    if fitting < len(widths) and len(widths) > 2 and not whole:
        show_table(frame.iloc[:, :fitting])
        show_table(frame.iloc[:, fitting:])
        return
    with console.capture() as drawn:
        console.print(_rich_table(frame, widths))
    for line in drawn.get().splitlines():
        print(line.rstrip())
    print()


def _widest(texts: Iterable[object]) -> int:
    return max((cell_len(printable(text)) for text in texts), default=0)


def _column_widths(frame: pd.DataFrame, fold_headings: bool) -> list[int]:
    widths = []
    for title, cells in frame.items():
        heading = str(title).split() if fold_headings else [title]
        widths.append(_widest([*heading, *cells]))
    return widths


def _table_width(frame: pd.DataFrame, widths: list[int]) -> int:
    names = _widest([frame.index.name or "", *frame.index])
    return names + sum(widths) + _GAP * len(widths)


def _rich_table(frame: pd.DataFrame, widths: list[int]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(str(frame.index.name or "").capitalize(), no_wrap=True)
    for (title, cells), width in zip(frame.items(), widths, strict=True):
        is_numeric = all(aligns_right(str(cell)) for cell in cells)
        table.add_column(
            printable(title),
            justify="right" if is_numeric else "left",
            width=width if is_numeric else None,
            max_width=width,
            overflow="fold",
        )
    for name, row in zip(frame.index, frame.to_numpy().tolist(), strict=True):
        table.add_row(printable(name), *map(printable, row))
    return table
