"""Finds the table in delimited text: past titles, blank rows and footers."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from rck_alloc.data.reader.blocks import Block, side_by_side
from rck_alloc.data.reader.days import join_date_parts
from rck_alloc.data.reader.files import check_cells
from rck_alloc.data.reader.numbers import clean, decimal_mark, is_missing, is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.stamps import is_date, is_date_under
from rck_alloc.data.reader.table import NoDatesError, Table
from rck_alloc.data.reader.vocabulary import DATE_RANK, SYMBOL_RANK, TIMES, YEARS, names_dates, word
from rck_alloc.errors import InputError

SEPARATORS = ("\t", ";", "|", ",", " ")  # on a tie the earlier wins: 1,5;2,5 has no decimal point
HEAD_LINES = 200
_QUICK_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "#N/A", "-"]


def split(line: str, separator: str) -> list[str]:
    line = line.strip(" ") if separator == " " else line
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        row = line.split(separator)
    return [clean(cell) for cell in row]


def _head(text: bytes) -> Iterator[tuple[int, int, str]]:
    """The offset, number and text of the first lines. A quoted line break stays in its line."""
    offset, number = 0, 1
    for match in re.finditer(rb'(?:[^"\n]+|"[^"\n]*\n?[^"\n]{0,80}"|")*+\n?', text):
        if number > HEAD_LINES or not match[0]:
            return
        yield offset, number, match[0].decode().rstrip("\n").replace("\n", " ")
        offset, number = match.end(), number + match[0].count(b"\n")


def _date_column(row: list[str], above: list[str]) -> int | None:
    """Return where a row of data has its date. A bare number is one only if its heading says so."""
    ranks = {place: DATE_RANK.get(word(label)) for place, label in enumerate(above[: len(row)])}
    named = sorted((rank, place) for place, rank in ranks.items() if rank is not None)
    places = [(place, above[place]) for _, place in named] + [(place, "") for place in range(6)]
    places += [(place, label) for place, label in enumerate(above[:6]) if word(label) in YEARS]
    for place, label in places:
        if place >= len(row) or (not label and place > 0 and is_number(row[place])):
            continue
        if is_date_under(label, row[place]) and _is_data(row, place, above):
            return place
    return None


def _is_data(row: list[str], date_column: int, above: list[str]) -> bool:
    """Return whether a row with a date is data, and not a title such as "From,2020-01-01".

    Data has a number, or stands under a header. So a typo cannot turn a row into the header.
    """
    others = row[:date_column] + row[date_column + 1 :]
    if any(is_number(cell) or is_missing(cell) for cell in others):
        return True
    if len(row) < 2 or len(above) < 2 or date_column >= len(above):
        return False
    label = above[date_column]
    fits_header = date_column == 0 and len(above) == len(row) and not is_date(label)
    return names_dates(label) or fits_header


def _find_start(lines: list[str], separator: str) -> tuple[tuple[int, ...], int, int] | None:
    """Return a score, the first line of data and its date column.

    A title can hold a date too, so a dated row starts the data only if no header follows it.
    """
    above: list[str] = []
    first: tuple[int, int, list[str]] | None = None
    for index, line in enumerate(lines):
        row = split(line, separator)
        if not any(row) or (line.startswith("#") and not line.startswith("#" + separator)):
            continue
        column = _date_column(row, above)
        if first and column == first[1]:
            break
        if column is not None:
            first = index, column, row
            continue
        after_gap = index > 0 and not any(split(lines[index - 1], separator))
        if not (first and _is_in_same_table(row, first[2], first[1], above, after_gap)):
            first, above = None, row
    if first is None:
        return None
    index, column, row = first
    return (len(above) == len(row), len(above) > 1, separator != " "), index, column


def _is_in_same_table(
    row: list[str], dated: list[str], date_column: int, header: list[str], after_gap: bool
) -> bool:
    """Return whether a row with no date goes on with the table of `dated`, and is no new header."""
    numbers = {place for place, cell in enumerate(row) if is_number(cell)}
    if any(word(cell) in DATE_RANK for cell in row) or len(header) < 2:
        return False
    if len(row) == len(dated) == len(header) and any(is_number(dated[p]) for p in numbers):
        return True
    if date_column >= len(header) or not names_dates(header[date_column]):
        return False
    could_be_header = any(row[1:]) and not numbers
    is_set_apart = after_gap or len(row) != len(dated) or any(map(names_dates, row))
    return not (could_be_header and is_set_apart)


def _across(lines: list[str]) -> str | None:
    """The separator, if the dates run across the top instead of down."""
    for line in lines[:10]:
        for separator in SEPARATORS[:-1]:
            cells = split(line, separator)[1:5]
            if len(cells) > 2 and all(is_date(c) and not is_number(c) for c in cells):
                return separator
    return None


def to_text(rows: list[list[str]]) -> bytes:
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows)
    return out.getvalue().encode()


def parse_text(
    name: str,
    text: bytes,
    options: ReadOptions,
    decimal: str | None = None,
    keep_errors: bool = False,
) -> list[Table]:
    """Return the table in the text, or those that stand side by side in it.

    `decimal` is the mark, if it is known already. With `keep_errors`, #N/A stays in the cells.
    """
    head = list(_head(text))
    lines = [line for _, _, line in head]
    if across := _across(lines):
        rows = [split(line, across) for line in text.decode().splitlines()]
        width = max(map(len, rows))
        rows = [row + [""] * (width - len(row)) for row in rows if any(row[1:])]
        turned = parse_text(
            name, to_text([*map(list, zip(*rows, strict=True))]), options, decimal, keep_errors
        )
        for table in turned:
            table.unit = "column"
        return turned
    starts = {sep: found for sep in SEPARATORS if (found := _find_start(lines, sep))}
    if not starts:
        raise NoDatesError(
            f"{name}: found no row with a date that is understood and a number. "
            "It needs a header like Date,AAPL,KO and rows like 2021-03-01,126.1,46.28."
        )
    separator = max(starts, key=lambda sep: starts[sep][0])
    _, first, column = starts[separator]
    header = [split(line, separator) for line in lines[:first]]
    header = [row for row in header if any(row) and not row[0].startswith(("# ", "sep="))] or [
        row for row in header[-1:] if len(row) > 1
    ]
    sample = [split(line, separator) for line in lines[first : first + 20]]
    one_short = header and column == 0 and len(header[-1]) == len(sample[0]) - 1 and sample[0][-1]
    if one_short and word(header[-1][0]) not in ("", *DATE_RANK):
        header[-1].insert(0, "")  # R writes no name over its row names
    width = max(len(row) for row in [sample[0], *header[-1:]])
    firsts = [
        next((row[place] for row in sample if place < len(row) and not is_missing(row[place])), "")
        for place in range(width)
    ]
    if blocks := side_by_side(header, firsts, column):
        return _apart(name, text, separator, blocks, options, decimal)
    table = Table(name, header, pd.DataFrame(), np.empty(0, np.int64), column, options.decimal)
    body = _body(table, text, head[first][0], head[first][1], separator)
    check_cells(name, len(table.lines) * width)
    dated = [row for row in sample if len(row) > column and is_date_under("date", row[column])]
    cells = (cell for row in dated for place, cell in enumerate(row) if place != column)
    table.decimal = options.decimal or decimal or decimal_mark(cells)
    if table.decimal is None and separator == "," and b'"' not in body:
        table.decimal = "."
    words = ((place, word(label)) for row in header[-2:] for place, label in enumerate(row))
    verbatim = {column, *(place for place, each in words if each in SYMBOL_RANK or each in TIMES)}
    verbatim |= {i for i, cell in enumerate(sample[0]) if cell[:1].isalpha() and width < 20}
    table.cells = _cells(table, body, separator, width, verbatim, keep_errors)
    return [join_date_parts(table)]


def _apart(
    name: str,
    text: bytes,
    separator: str,
    blocks: list[Block],
    options: ReadOptions,
    decimal: str | None,
) -> list[Table]:
    """Each block keeps every line, so that messages name the right one."""
    rows = [split(line, separator) for line in text.decode().split("\n")]
    cells = (cell for row in rows[:HEAD_LINES] for cell in row)
    decimal = decimal or ("." if separator == "," and b'"' not in text else decimal_mark(cells))
    found = []
    for block in blocks:
        own = [row[block.columns] if any(row[block.columns]) else [] for row in rows]
        found += parse_text(name, to_text(own), options, decimal)
        found[-1].title = block.title
    return found


def _odd_lines(text: bytes, start: int, separator: str, column: int) -> Iterator[tuple[int, int]]:
    """The spans of the lines that may have no date: those not shaped like the first."""
    gap = rb" +" if separator == " " else re.escape(separator.encode())
    cell = rb'(?: *"[^"\n]*" *|[^%s\n]*)' % re.escape(separator.encode())
    lead = rb" *(?:%s%s){%d}" % (cell, gap, column)
    first = re.compile(lead + b"(%s)" % cell).match(text, start)
    pieces = re.findall(rb"\d+|[^\W\d]+|.", first[1] if first else b"")
    shape = b"".join(
        (rb"\d{1,2}" if len(piece) < 3 else rb"\d{%d}" % len(piece))
        if piece.isdigit()
        else rb"[A-Za-z]+"
        if piece.isalpha()
        else re.escape(piece)
        for piece in pieces
    )
    for match in re.compile(rb"\n(?!%s%s%s)([^\n]*)" % (lead, shape, gap)).finditer(text, start):
        yield match.span(1)


def _body(table: Table, text: bytes, start: int, line: int, separator: str) -> bytes:
    """The table's dated rows. Sets `table.lines`, and notes whatever is left out."""
    column, labels = table.date_column, table.header[-1] if table.header else []
    pieces, numbers, remarks, stray = [], [], [], None
    stop, after_break = len(text), False
    for begin, end in [*_odd_lines(text, start, separator, column), (stop + 1, stop + 1)]:
        content = text[begin:end].decode()
        row = split(content, separator)
        date = row[column] if column < len(row) else ""
        if is_date(date) and len(row) > 1 and not content.startswith("#"):
            continue
        if begin > start:  # dated rows came before this line
            if stray:
                raise stray
            pieces.append(text[start:begin])
            count = pieces[-1].count(b"\n", 0, -1) + 1
            numbers.append(np.arange(line, line + count))
            line, after_break = line + count, False
        filled = [cell for cell in row if not is_missing(cell)]
        values = sum(map(is_number, filled))
        heading = len(filled) > 1 or (row == labels and any(row))
        if (
            heading
            and not values
            and (after_break or row != labels)
            and _is_heading(text, end, separator)
        ):
            table.notices.append(
                f"{table.name}: a second table starts at line {line}. Only the first was read."
            )
            break
        if values and not content.startswith("#"):
            stray = stray or InputError(
                f"{table.name}, line {line}: {date!r} is not a date, but the row has numbers. "
                "Correct the date, or delete the row."
            )
            if re.match(r"\W*\d", date) and len(row) >= len(labels):
                raise stray
        if filled and row != labels:
            remarks.append(str(line))
        start, line, after_break = end + 1, line + 1, True
    if remarks:
        listed = ", ".join(remarks[:8]) + (", ..." if len(remarks) > 8 else "")
        table.notices.append(f"{table.name}: text with no date was skipped, on line {listed}.")
    table.lines = np.concatenate(numbers)
    return b"".join(pieces)


def _is_heading(text: bytes, end: int, separator: str) -> bool:
    """Whether the line that ends at `end` is a heading: as wide as the numbers under it."""
    heading = split(text[text.rfind(b"\n", 0, end) + 1 : end].decode(), separator)
    stop = text.find(b"\n", end + 1)
    below = split(text[end + 1 : stop if stop > 0 else None].decode(), separator)
    return len(below) == len(heading) and any(map(is_number, below))


def _cells(
    table: Table, body: bytes, separator: str, width: int, verbatim: set[int], keep_errors: bool
) -> pd.DataFrame:
    """Arrow parses the plain numbers. Any column that it cannot is left as text."""
    import pyarrow
    from pyarrow import csv as arrow

    names = [str(place) for place in range(width)]
    quick = table.decimal is not None and table.decimal != separator
    texts = [names[place] for place in verbatim if place < width] if quick else names
    convert = arrow.ConvertOptions(
        column_types=dict.fromkeys(texts, pyarrow.string()),
        null_values=[""] if keep_errors else _QUICK_MISSING,
        true_values=[],
        false_values=[],
        decimal_point=table.decimal or ".",
    )

    def parse(text: bytes, delimiter: str) -> pd.DataFrame:
        reading = arrow.ReadOptions(column_names=names, block_size=2**25)
        parsed = arrow.read_csv(
            pyarrow.BufferReader(text), reading, arrow.ParseOptions(delimiter=delimiter), convert
        )
        return parsed.to_pandas(self_destruct=True).set_axis(range(width), axis=1)

    if separator != " " and separator.encode() + b' "' not in body[:100_000]:
        with suppress(pyarrow.ArrowInvalid):
            if len(cells := parse(body, separator)) == len(table.lines):
                return cells
    return parse(_evened(table, body, separator, width), "\t")


def _evened(table: Table, body: bytes, separator: str, width: int) -> bytes:
    """The slow way, for rows that are padded or of uneven length."""
    rows = [split(line, separator) for line in body.decode().removesuffix("\n").split("\n")]
    for place, row in enumerate(rows):
        if any(row[width:]):
            raise InputError(
                f"{table.where(place)} has more cells than the header. If numbers contain the "
                "separator, put them in quotes or save the file with another one."
            )
    needed = min(width, max(map(len, rows)))
    if short := [place for place, row in enumerate(rows) if len(row) < needed]:
        if separator == " ":
            raise InputError(f"{table.where(short[0])} lacks a cell. Write NA for a missing one.")
        table.notices.append(
            f"{table.where(short[0])}: {len(short)} row(s) from here on end early. Their last "
            "cells were read as missing. Check that the file is whole."
        )
    return to_text([[*row, *[""] * width][:width] for row in rows])
