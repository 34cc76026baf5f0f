"""Tables whose rows need no date: the outcomes of a bet, holdings, a mix, and spans."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from rck_alloc.data.reader.binary import PARQUET, frame_rows, parquet_frame, sheet_rows
from rck_alloc.data.reader.files import as_utf8, contents, list_files
from rck_alloc.data.reader.headers import padded
from rck_alloc.data.reader.lines import HEAD_LINES, SEPARATORS, split
from rck_alloc.data.reader.numbers import decimal_mark, is_number, is_unit
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.sheets import XLS, XLSX
from rck_alloc.data.reader.table import to_number
from rck_alloc.data.reader.vocabulary import PERCENT, UNITS, word
from rck_alloc.errors import InputError


@dataclass(frozen=True)
class PlainTable:
    name: str
    header: list[str]
    rows: dict[int, list[str]]  # by line number, as wide as the header
    decimal: str | None

    def number(self, line: int, place: int) -> float:
        """Return a cell's number. With a percent sign, it becomes a fraction."""
        cell = self.rows[line][place]
        try:
            if not cell:
                raise InputError("the cell is empty. Fill it in.")
            return to_number(cell, self.decimal) / (100 if "%" in cell else 1)
        except InputError as error:
            problem = str(error).replace(", or leave the cell empty", "")
            raise InputError(
                f"{self.name}, line {line}, {self.header[place]!r}: {problem}"
            ) from None


def _all_rows(
    source: "str | os.PathLike[str] | pd.DataFrame", options: ReadOptions
) -> tuple[str, list[list[str]], str | None]:
    if isinstance(source, pd.DataFrame):
        return "the table", *frame_rows(source, options)
    if Path(source).is_dir():
        raise InputError(f"{source} is a folder. Give one file.")
    name, raw = next(contents(list_files(source, [])[0]), (str(source), b""))
    if raw.startswith((XLSX, XLS)):
        rows, mark = next(sheet_rows(name, raw, options))[2]
        return name, rows, mark
    if raw.startswith(PARQUET):
        return name, *frame_rows(parquet_frame(name, raw), options)
    text = as_utf8(name, raw, options.encoding)[0].decode()
    lines = re.sub(r"\Asep=.", "", text).split("\n")
    separator = _separator([line for line in lines if line.strip()][-HEAD_LINES:])
    mark = "." if separator == "," and '"' not in text else None
    return name, [split(line, separator) for line in lines], mark


def read_rows(
    source: "str | os.PathLike[str] | pd.DataFrame",
    options: ReadOptions,
    *,
    hash_labels: bool = False,
) -> tuple[str, dict[int, list[str]], str | None]:
    """Return the table's name, its filled rows by line number, and its decimal mark if it is plain.

    A line that starts with # is a comment; with `hash_labels`, only if no later cell is a number.
    """
    name, rows, mark = _all_rows(source, options)
    numbered = enumerate(rows, 1)
    filled = {line: row for line, row in numbered if any(row) and not _is_comment(row, hash_labels)}
    return name, filled, mark


def _is_comment(row: list[str], hash_labels: bool) -> bool:
    if row[0].startswith("```"):  # The table was copied from a page of Markdown.
        return True
    if not row[0].startswith("#") or (row[0] == "#" and any(row[1:])):
        return False
    return not (hash_labels and any(map(is_number, row[1:])))


def _separator(lines: list[str]) -> str:
    """Return the separator of the lines with a digit, since titles and footers have commas too."""
    data = [line for line in lines if re.search(r"\d", line)]
    shares = {sep: sum(len(split(line, sep)) > 1 for line in data) for sep in SEPARATORS[:-1]}
    return next((sep for sep, n in shares.items() if n and 2 * n >= max(shares.values())), ",")


def table_under(
    name: str, header: list[str], rows: dict[int, list[str]], mark: str | None, options: ReadOptions
) -> PlainTable:
    """Return the rows at the header's width. Raises InputError for one that has more cells."""
    header = header[: max(place for place, label in enumerate(header) if label) + 1]
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise InputError(f"{name}, line {line} has more cells than the header. Correct it.")
    body = {line: padded(row, len(header)) for line, row in rows.items()}
    cells = (cell for row in body.values() for cell in row)
    return PlainTable(name, header, body, options.decimal or mark or decimal_mark(cells))


def read_plain(path: str | os.PathLike[str], options: ReadOptions) -> PlainTable:
    """Return a file's table. Its header is the last line above the first that has a number.

    If that line only gives units, it is joined to the one above it.
    """
    name, rows, mark = read_rows(path, options, hash_labels=True)
    lines = list(rows)
    first = next((i for i, n in enumerate(lines) if i and any(map(is_number, rows[n]))), None)
    if first is None:
        raise InputError(f"{name} needs a header, and at least one row of numbers under it.")
    header = rows[lines[first - 1]]
    above = rows[lines[first - 2]] if first > 1 else []
    if sum(map(bool, above)) >= max(sum(map(bool, header)), min(len(header), 2)):
        units = [is_unit(cell) or word(cell) in UNITS for cell in header]
        if all(units[1:] or units):
            pairs = zip(above, padded(header, len(above)), strict=True)
            header = [f"{a} (%)" if "%" in b or word(b) in PERCENT else a for a, b in pairs]
        elif len(header) > 1 and sum(map(bool, above)) == len(header):
            raise InputError(
                f"{name}: lines {lines[first - 2]} and {lines[first - 1]} both look like the "
                "header. Keep one, and delete a row of units or fill in its numbers."
            )
    return table_under(name, header, {n: rows[n] for n in lines[first:]}, mark, options)
