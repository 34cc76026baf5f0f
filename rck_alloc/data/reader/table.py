"""A table as it was written: header rows above cells, each row with its place in the file."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.reader.numbers import (
    RECALCULATE,
    UNCALCULATED,
    decimal_mark,
    is_missing,
    parse_number,
)
from rck_alloc.data.reader.options import option
from rck_alloc.errors import InputError


class UnclearError(InputError):
    """What a table's columns or rows mean is not understood. The user can state it."""


class NoDatesError(UnclearError):
    """No row of the table has a date."""


@dataclass
class Table:
    """One table of a file or a frame. A column is known by its place, and a row by its line."""

    name: str
    header: list[list[Any]]  # the rows above the data, titles included
    cells: pd.DataFrame  # columns are numbered; numbers may be parsed already
    lines: Ints
    date_column: int
    decimal: str | None
    unit: str = "line"
    guessed_encoding: bool = False
    is_sheet: bool = False  # of a workbook
    title: str | None = None  # names a lone asset, in place of the file
    key_column: int | None = None  # names each row's asset, whatever other columns do
    assets: list[Hashable] | None = None  # one for each of the first columns, where that is known
    date_order: str | None = None  # if rows that were left out have shown it
    titles: list[list[Any]] = field(default_factory=list)  # those that are not in the `header`
    picked_by: list[str] = field(default_factory=list)  # the labels of the columns in `only`
    left_out: list[str] = field(default_factory=list)  # the words that it did not pick
    notices: list[str] = field(default_factory=list)

    @cached_property
    def blank_columns(self) -> set[int]:
        """The columns of numbers that have none. A file can have thousands, so they go at once."""
        numbers = self.cells.select_dtypes(float)
        return set(numbers.columns[numbers.isna().all()])

    def where(self, *rows: int) -> str:
        """Return the place of these rows in words, such as "a.csv, lines 2 and 5"."""
        numbers = " and ".join(str(self.lines[row]) for row in rows)
        unit = f"{self.unit}s" if len(rows) > 1 else self.unit
        return f"{self.name}, {unit} {numbers}"

    def numbers(self, columns: list[int], labels: list[Hashable]) -> tuple[Floats, set[int]]:
        """Return the values of `columns`, NaN where missing, and which have percent signs."""
        kinds = [dtype.kind for dtype in self.cells.dtypes]
        plain = [place for place, column in enumerate(columns) if kinds[column] in "fiu"]
        chosen = self.cells[[columns[place] for place in plain]]
        nullable = any(not isinstance(dtype, np.dtype) for dtype in chosen.dtypes)
        ready = chosen.to_numpy(float, na_value=np.nan) if nullable else chosen.to_numpy(float)
        if len(plain) == len(columns):
            return ready, set()
        values = np.empty((len(self.cells), len(columns)), order="F")
        percent = set()
        values[:, plain] = ready
        written = {
            place: pd.factorize(self.cells[columns[place]], use_na_sentinel=False)
            for place in sorted(set(range(len(columns))) - set(plain))
        }
        texts = (cell for _, cells in written.values() for cell in cells if isinstance(cell, str))
        decimal = self.decimal or decimal_mark(texts)
        for place, (codes, cells) in written.items():
            parsed = np.empty(len(cells))
            for code, cell in enumerate(cells):
                try:
                    parsed[code] = _value(cell, decimal)
                except InputError as error:
                    row = int(np.argmax(codes == code))
                    raise InputError(f"{self.where(row)}, {labels[place]!r}: {error}") from None
            values[:, place] = parsed[codes]
            if any(isinstance(cell, str) and "%" in cell for cell in cells):
                percent.add(place)
        return values, percent


def _value(cell: Any, decimal: str | None) -> float:
    if not isinstance(cell, str):
        try:
            if not isinstance(cell, bool | np.bool_):
                return np.nan if pd.isna(cell) else float(cell)
        except (TypeError, ValueError):
            pass
        raise InputError(f"{cell} is not a number. Correct it, or leave it empty.")
    return np.nan if is_missing(cell) else to_number(cell, decimal)


def to_number(cell: str, decimal: str | None) -> float:
    """Return the number in a cell. With no known decimal mark, it must read the same either way."""
    if cell == UNCALCULATED:
        raise InputError(f"its formula was never calculated. {RECALCULATE}")
    readings = {parse_number(cell, mark) for mark in decimal or ".,"} - {None}
    if len(readings) > 1:
        raise InputError(
            f"{cell!r} can be read with either decimal mark. Say which with "
            f"{option('decimal', ',', '.')}."
        )
    for value in readings:
        if value is not None:
            return value
    like = f" with {decimal!r} as its decimal mark" if decimal else ""
    raise InputError(f"{cell!r} is not a number{like}. Correct it, or leave the cell empty.")
