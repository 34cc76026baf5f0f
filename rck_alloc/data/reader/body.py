"""Takes the dated rows of delimited text, and notes the lines between and after them."""

import re
from collections.abc import Iterator

import numpy as np

from rck_alloc.data.reader.lines import Line, split
from rck_alloc.data.reader.numbers import is_missing, is_number
from rck_alloc.data.reader.stamps import is_date
from rck_alloc.data.reader.table import Table
from rck_alloc.errors import InputError

MOST_LISTED = 8


def dated_rows(table: Table, text: bytes, first: Line, separator: str) -> bytes:
    """Return the table's rows, from the `first` on. Sets `table.lines`, and notes what is skipped.

    Raises InputError for a row with numbers but no date, unless it is a footer such as a total.
    """
    labels = table.header[-1] if table.header else []
    position = first.offset  # Everything before it has been taken or skipped.
    line = first.number
    pieces = []
    line_numbers = []
    skipped = []
    undated: InputError | None = None  # It is raised if any dated row follows.
    after_break = False
    past_the_end = len(text) + 1, len(text) + 1
    for begin, end in [*_odd_lines(text, position, separator, table.date_column), past_the_end]:
        content = text[begin:end].decode()
        row = split(content, separator)
        date = row[table.date_column] if table.date_column < len(row) else ""
        is_comment = content.startswith("#")
        if is_date(date) and len(row) > 1 and not is_comment:
            continue

        if begin > position:  # Dated rows came before this line.
            if undated:
                raise undated
            pieces.append(text[position:begin])
            count = pieces[-1].count(b"\n", 0, -1) + 1
            line_numbers.append(np.arange(line, line + count))
            line += count
            after_break = False

        if _could_head_a_table(row, labels, after_break) and _is_heading(text, end, separator):
            table.notices.append(
                f"{table.name}: a second table starts at line {line}. Only the first was read."
            )
            break
        filled = [cell for cell in row if not is_missing(cell)]
        if any(map(is_number, filled)) and not is_comment:
            undated = undated or InputError(
                f"{table.name}, line {line}: {date!r} is not a date, but the row has numbers. "
                "Correct the date, or delete the row."
            )
            is_mistyped = re.match(r"\W*\d", date) and len(row) >= len(labels)
            if is_mistyped:
                raise undated
        if filled and row != labels:
            skipped.append(line)
        position = end + 1
        line += 1
        after_break = True

    _note_skipped(table, skipped)
    table.lines = np.concatenate(line_numbers)
    return b"".join(pieces)


def _odd_lines(text: bytes, start: int, separator: str, column: int) -> Iterator[tuple[int, int]]:
    """Yield the span of each line whose date is not shaped like the first one's.

    One regular expression finds them, which is far quicker than parsing every date.
    """
    gap = rb" +" if separator == " " else re.escape(separator.encode())
    cell = rb'(?: *"[^"\n]*" *|[^%s\n]*)' % re.escape(separator.encode())
    cells_before = rb" *(?:%s%s){%d}" % (cell, gap, column)
    first = re.compile(cells_before + b"(%s)" % cell).match(text, start)
    pieces = re.findall(rb"\d+|[^\W\d]+|.", first[1] if first else b"")
    shape = b"".join(map(_pattern_like, pieces))
    odd_line = re.compile(rb"\n(?!%s%s%s)([^\n]*)" % (cells_before, shape, gap))
    for match in odd_line.finditer(text, start):
        yield match.span(1)


def _pattern_like(piece: bytes) -> bytes:
    """Return a pattern for one part of a date: a number of this length, a word, or this mark."""
    if piece.isdigit():
        return rb"\d{1,2}" if len(piece) < 3 else rb"\d{%d}" % len(piece)
    return rb"[A-Za-z]+" if piece.isalpha() else re.escape(piece)


def _could_head_a_table(row: list[str], labels: list[str], after_break: bool) -> bool:
    """Return whether a row is like a header. The table's own may be repeated on each page."""
    filled = [cell for cell in row if not is_missing(cell)]
    if any(map(is_number, filled)):
        return False
    if row == labels:
        return after_break and any(row)
    return len(filled) > 1


def _is_heading(text: bytes, end: int, separator: str) -> bool:
    """Return whether the line that ends at `end` is as wide as a row of numbers under it."""
    heading = split(text[text.rfind(b"\n", 0, end) + 1 : end].decode(), separator)
    stop = text.find(b"\n", end + 1)
    below = split(text[end + 1 : stop if stop > 0 else None].decode(), separator)
    return len(below) == len(heading) and any(map(is_number, below))


def _note_skipped(table: Table, lines: list[int]) -> None:
    if not lines:
        return
    listed = ", ".join(map(str, lines[:MOST_LISTED]))
    if len(lines) > MOST_LISTED:
        listed += ", ..."
    table.notices.append(f"{table.name}: text with no date was skipped, on line {listed}.")
