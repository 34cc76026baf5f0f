"""Small tables without dates: outcomes of a bet, and holdings."""

import os
from dataclasses import dataclass
from pathlib import Path

from rck_alloc.data.reader.binary import XLS, XLSX, sheet_rows
from rck_alloc.data.reader.files import as_utf8, contents, list_files
from rck_alloc.data.reader.numbers import decimal_mark, is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.table import to_number
from rck_alloc.data.reader.text import SEPARATORS, split
from rck_alloc.errors import InputError


@dataclass(frozen=True)
class PlainTable:
    name: str
    header: list[str]
    rows: dict[int, list[str]]  # by line number, as wide as the header
    decimal: str | None

    def number(self, line: int, place: int) -> float:
        """A cell's number. With a percent sign, it becomes a fraction."""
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


def read_plain(
    path: str | os.PathLike[str], options: ReadOptions, *, hash_labels: bool = False
) -> PlainTable:
    """The header is the last line above the first that has a number after its first cell.

    A line that starts with # is a comment; with `hash_labels`, only if no later cell is a number.
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give one file.")
    name, raw = next(contents(list_files(path, [])[0]), (str(path), b""))
    if raw.startswith((XLSX, XLS)):
        rows, mark = next(sheet_rows(name, raw, options))[2]
    else:
        lines = as_utf8(name, raw, options.encoding)[0].decode().split("\n")
        last = next((line for line in reversed(lines) if line.strip()), "")
        sep = next((sep for sep in SEPARATORS[:-1] if len(split(last, sep)) > 1), ",")
        rows = [split(line, sep) for line in lines]
        mark = "." if sep == "," and b'"' not in raw else None
    filled = {
        n: row
        for n, row in enumerate(rows, 1)
        if any(row)
        and (
            row[0][:1] != "#"
            or (row[0] == "#" and any(row[1:]))
            or (hash_labels and any(map(is_number, row[1:])))
        )
    }
    numbers = list(filled)
    first = next((i for i, n in enumerate(numbers) if i and any(map(is_number, filled[n]))), None)
    if first is None:
        raise InputError(f"{name} needs a header, and at least one row of numbers under it.")
    header = filled[numbers[first - 1]]
    while not header[-1]:
        header.pop()
    body = {}
    for line in numbers[first:]:
        if any(filled[line][len(header) :]):
            raise InputError(f"{name}, line {line} has more cells than the header. Correct it.")
        body[line] = [*filled[line], *[""] * len(header)][: len(header)]
    cells = (cell for row in body.values() for cell in row)
    return PlainTable(name, header, body, options.decimal or mark or decimal_mark(cells))
