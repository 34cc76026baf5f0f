"""Turns delimited text into tables: a header above cells, with plain numbers parsed."""

from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from rck_alloc.data.reader.blocks import Block, side_by_side
from rck_alloc.data.reader.body import dated_rows
from rck_alloc.data.reader.days import join_date_parts
from rck_alloc.data.reader.files import check_cells
from rck_alloc.data.reader.headers import padded
from rck_alloc.data.reader.lines import HEAD_LINES, lines_of, split, to_text
from rck_alloc.data.reader.numbers import decimal_mark, is_missing, is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.stamps import is_date_under
from rck_alloc.data.reader.start import Start, find_start, separator_across
from rck_alloc.data.reader.table import NoDatesError, Table
from rck_alloc.data.reader.vocabulary import DATE_RANK, PRICE_RANK, SYMBOL_RANK, TIMES, word
from rck_alloc.errors import InputError

_QUICK_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "#N/A", "-"]


def parse_text(
    name: str,
    text: bytes,
    options: ReadOptions,
    decimal: str | None = None,
    keep_errors: bool = False,
    first_line: int = 1,
) -> list[Table]:
    """Return the table in the text, or those that stand side by side in it.

    `decimal` is the mark, if it is known already. With `keep_errors`, #N/A stays in the cells.
    """
    head = list(islice(lines_of(text, first_line), HEAD_LINES))
    lines = [line.text for line in head]
    if across := separator_across(lines):
        turned = parse_text(name, _transposed(text, across), options, decimal, keep_errors)
        for table in turned:
            table.unit = "column"
        return turned
    start = find_start(lines)
    if start is None:
        raise NoDatesError(
            f"{name}: found no row with a date that is understood and a number. "
            "It needs a header like Date,AAPL,KO and rows like 2021-03-01,126.1,46.28."
        )
    separator = start.separator
    sample = [split(line, separator) for line in lines[start.row : start.row + 20]]
    header = _header(lines, start, sample[0])
    width = max(len(row) for row in [sample[0], *header[-1:]])
    if blocks := side_by_side(header, _first_values(sample, width), start.date_column):
        return _apart(name, text, separator, blocks, options, decimal)

    table = Table(name, header, pd.DataFrame(), np.empty(0, np.int64), start.date_column, None)
    body = dated_rows(table, text, head[start.row], separator)
    _refuse_mistyped_row(table)
    check_cells(name, len(table.lines) * width)
    table.decimal = options.decimal or decimal or _decimal_mark_in(sample, start.date_column)
    if table.decimal is None and separator == "," and b'"' not in body:
        table.decimal = "."
    verbatim = _verbatim_columns(table, sample[0], width)
    table.cells = _cells(table, body, separator, width, verbatim, keep_errors)
    return [join_date_parts(table)]


def _transposed(text: bytes, separator: str) -> bytes:
    rows = [split(line, separator) for line in text.decode().splitlines()]
    width = max(map(len, rows))
    rows = [padded(row, width) for row in rows if any(row[1:])]
    return to_text([list(column) for column in zip(*rows, strict=True)])


def _header(lines: list[str], start: Start, first_row: list[str]) -> list[list[str]]:
    """Return the rows above the data. A comment counts only if it is all there is."""
    above = [split(line, start.separator) for line in lines[: start.row]]
    header = [row for row in above if any(row) and not row[0].startswith(("# ", "sep="))]
    if not header:
        header = [row for row in above[-1:] if len(row) > 1]
    if not header or start.date_column != 0:
        return header
    is_one_short = len(header[-1]) == len(first_row) - 1 and first_row[-1]
    if is_one_short and word(header[-1][0]) not in ("", *DATE_RANK):
        header[-1].insert(0, "")  # R writes no name over its row names.
    return header


def _refuse_mistyped_row(table: Table) -> None:
    """Raise InputError if the header's last row is a row of data whose date is wrong."""
    if len(table.header) < 2:
        return
    above, last = table.header[-2:]
    place = table.date_column
    if place >= min(len(above), len(last)) or word(above[place]) not in DATE_RANK:
        return
    label = word(last[place])
    # Tickers such as 7203 make a second row of the header, under names such as Close.
    is_under_fields = sum(word(cell) in PRICE_RANK for cell in above) > 1
    names_tickers = label in SYMBOL_RANK or (not label and is_under_fields)
    if any(map(is_number, last)) and label not in DATE_RANK and not names_tickers:
        raise InputError(
            f"{table.name}, {table.unit} {table.lines[0] - 1}: {last[place]!r} is not a date. "
            "Correct it."
        )


def _first_values(rows: list[list[str]], width: int) -> list[str]:
    """Return each column's first cell that is not missing, or else an empty one."""
    columns = zip(*(padded(row, width) for row in rows), strict=True)
    return [next((cell for cell in column if not is_missing(cell)), "") for column in columns]


def _decimal_mark_in(rows: list[list[str]], date_column: int) -> str | None:
    dated = (row for row in rows if row[date_column:] and is_date_under("date", row[date_column]))
    cells = (cell for row in dated for place, cell in enumerate(row) if place != date_column)
    return decimal_mark(cells)


def _verbatim_columns(table: Table, first_row: list[str], width: int) -> set[int]:
    """Return the columns that must stay text, so that a ticker like 0700 or NA is kept."""
    verbatim = {table.date_column}
    for row in table.header[-2:]:
        for place, label in enumerate(map(word, row)):
            if label in SYMBOL_RANK or label in TIMES:
                verbatim.add(place)
    if width < 20:
        verbatim |= {place for place, cell in enumerate(first_row) if cell[:1].isalpha()}
    return verbatim


def _apart(
    name: str,
    text: bytes,
    separator: str,
    blocks: list[Block],
    options: ReadOptions,
    decimal: str | None,
) -> list[Table]:
    """Return a table for each block. Each keeps every line, so messages name the right one."""
    rows = [split(line, separator) for line in text.decode().split("\n")]
    cells = (cell for row in rows[:HEAD_LINES] for cell in row)
    decimal = decimal or ("." if separator == "," and b'"' not in text else decimal_mark(cells))
    found = []
    for block in blocks:
        own = [row[block.columns] if any(row[block.columns]) else [] for row in rows]
        found += parse_text(name, to_text(own), options, decimal)
        found[-1].title = block.title
    return found


def _cells(
    table: Table, body: bytes, separator: str, width: int, verbatim: set[int], keep_errors: bool
) -> pd.DataFrame:
    """Return the cells. Arrow parses the plain numbers, and any other column is left as text."""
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
        is_blank = np.array([kind == pyarrow.null() for kind in parsed.schema.types])
        filled = np.flatnonzero(~is_blank).tolist()
        parsed = parsed.select(filled)
        cells = parsed.to_pandas(self_destruct=True).set_axis(filled, axis=1)
        return cells.reindex(columns=range(width))

    if separator != " " and separator.encode() + b' "' not in body[:100_000]:
        with suppress(pyarrow.ArrowInvalid):
            if len(cells := parse(body, separator)) == len(table.lines):
                return cells
    return parse(_evened(table, body, separator, width), "\t")


def _evened(table: Table, body: bytes, separator: str, width: int) -> bytes:
    """Return the rows at one width, with tabs. This is slow, and only for padded or uneven ones."""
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
    return to_text([padded(row, width) for row in rows])
