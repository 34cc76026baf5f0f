"""Any table other than prices, as typed columns under one row of labels.

What the columns mean is left to `data.tables`.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.reader.columns import is_clock
from rck_alloc.data.reader.currencies import title_currency
from rck_alloc.data.reader.days import times
from rck_alloc.data.reader.headers import is_named, padded
from rck_alloc.data.reader.numbers import (
    clean,
    is_missing,
    is_number,
    is_spreadsheet_error,
    is_unit,
)
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.table import NoDatesError, Table
from rck_alloc.data.reader.vocabulary import REMARKS, TIMES, says_percent, tokens, word
from rck_alloc.data.time.dates import with_one_zone
from rck_alloc.errors import InputError

NO_DATES = -1  # in place of a table's date column
_TRUTH = {"true": 1.0, "yes": 1.0, "y": 1.0, "x": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_DAMAGED_NUMBER = re.compile(r"[-+(]?[\dOolI]*[.,]?[\dOolI]*\d[\dOolI.,]*%?\)?")


class Records:
    """Rows under one row of labels. A column is known by its place.

    Attributes:
        name: That of the file, or of the setting.
        labels: By place, for each column but those of the date and the time of day.
        is_dated: Whether each row has a date.
        title_currency: The one that a line above the table names, if any.
        stated: The place of each column that the user has stated, by our name for it.
        picked_by: The places of the columns by which the user has picked the rows.
        has_stated_columns: The user has stated any, be it only the date or an asset's.
        left_out: The words for which rows were not picked.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.name = table.name
        self.is_dated = table.date_column != NO_DATES
        self.where = table.where
        self.title_currency = title_currency(table)
        self._table = table
        self._options = options
        self._coded: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        width = table.cells.shape[1]
        header = padded(_label_row(table), width)
        self.date_label = header[table.date_column] if self.is_dated else ""
        others = [place for place in range(width) if place != table.date_column]
        clocks = [p for p in others if word(header[p]) in TIMES and is_clock(table, p, header[p])]
        self._clock_column = clocks[0] if clocks and self.is_dated else None
        self.labels: dict[int, Hashable] = {
            place: header[place]
            for place in others
            if place != self._clock_column and (is_named(header[place]) or any(self.texts(place)))
        }
        by_word = {word(label): place for place, label in self.labels.items()}
        self.stated = {name: by_word[name] for name in options.columns or () if name in by_word}
        self.picked_by = [p for p, label in self.labels.items() if label in table.picked_by]
        self.has_stated_columns = bool(options.columns)
        self.left_out = table.left_out
        self._numeric = [dtype.kind in "fiub" for dtype in table.cells.dtypes]

    def __len__(self) -> int:
        return len(self._table.cells)

    def tell(self, notice: str) -> None:
        """Note something for the user, who is warned of it once the table has been understood."""
        self._table.notices.append(f"{self.name}: {notice}")

    def named(self, names: frozenset[str]) -> list[int]:
        """Return the columns that are stated as one of these words, or else have one as a label."""
        return [place for name, place in self.stated.items() if name in names] or [
            place
            for place, label in self.labels.items()
            if word(label) in names or names & tokens(label)
        ]

    def is_text(self, place: int) -> bool:
        """Return whether a column holds words. One with any number, even mistyped, does not."""
        if word(self.labels[place]) in REMARKS and not str(self.labels[place]).isupper():
            return True
        if self._numeric[place]:
            return False
        cells = [cell for cell in pd.unique(self.texts(place)) if cell]
        cells = [cell for cell in cells if is_spreadsheet_error(cell) or not is_missing(cell)]
        return bool(cells) and not any(map(_is_meant_as_number, cells))

    def is_numeric(self, place: int) -> bool:
        """Return whether a column has plain numbers, with no sign of a unit."""
        return self._numeric[place]

    def is_empty(self, place: int) -> bool:
        """Return whether a column has nothing but marks for a missing value."""
        if self._numeric[place]:
            return bool(self._table.cells[place].isna().all())
        cells = self.coded(place)[1]
        return all(is_missing(cell) and not is_spreadsheet_error(cell) for cell in cells)

    def coded(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a code for each row, and the text of each code. That of an empty cell is ""."""
        if place not in self._coded:
            column = self._table.cells[place]
            try:
                codes, cells = pd.factorize(column)
            except TypeError:  # Some cells are lists.
                codes, cells = pd.factorize(column.map(_as_text, na_action="ignore"))
            self._coded[place] = codes, np.array([*map(_as_text, cells), ""], object)
        return self._coded[place]

    def texts(self, place: int) -> np.ndarray:
        """Return a column's cells as text, with "" for an empty one."""
        codes, cells = self.coded(place)
        return cells[codes]

    def says(self, place: int, words: frozenset[str]) -> Flags:
        """Return, for each row, whether its cell in this column is just one of these words."""
        codes, cells = self.coded(place)
        return np.array([word(cell) in words for cell in cells])[codes]

    def numbers(self, places: Sequence[int], *, allow_not_available: bool = False) -> Floats:
        """Return rows by columns, with NaN where empty and with percentages as fractions.

        Raises InputError, naming the row, for a typo or a spreadsheet's error.
        """
        labels = [self.labels[place] for place in places]
        for place in places:
            if not self._numeric[place]:
                self._refuse_errors(place, allow_not_available)
        values, signed = self._table.numbers(list(places), labels)
        values = np.array(values)
        for column, place in enumerate(places):
            if says_percent(labels[column]):
                values[:, column] /= 100
            elif column in signed:  # As in a spreadsheet, 0.5 beside 25% is a half.
                values[["%" in cell for cell in self.texts(place)], column] /= 100
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"{self.where(row)}, {labels[column]!r} is infinite. Correct it.")
        return values

    def has_percent_signs(self, place: int) -> bool:
        return not self._numeric[place] and any(
            "%" in cell for cell in pd.unique(self.texts(place))
        )

    def holds_flags(self, place: int) -> bool:
        """Return whether each cell is a number, a word like yes or no, or empty."""
        if not self.is_text(place):
            return True
        return all(cell.lower() in _TRUTH or is_missing(cell) for cell in set(self.texts(place)))

    def flags(self, places: Sequence[int]) -> Floats:
        """Return `numbers`, in which True, yes and x are 1, and False and no are 0."""
        cells = self._table.cells
        for place in places:
            if cells[place].dtype.kind == "b":
                cells[place] = cells[place].astype(float)
            elif not self._numeric[place]:
                read = [_TRUTH.get(cell.lower(), cell) for cell in self.texts(place)]
                cells[place] = pd.Series(read, cells.index, object)
        return self.numbers(places)

    def dates(self) -> pd.DatetimeIndex:
        """Return each row's date, with its time and its zone if it has them."""
        if not self.is_dated:
            raise NoDatesError(
                f"{self.name} needs a date in each row, under a header like date,AAPL,KO."
            )
        return with_one_zone(*times(self._table, self._clock_column, self._options)).rename("Date")

    def dates_in(self, places: Sequence[int]) -> list[pd.DatetimeIndex]:
        """Return the dates of several columns, NaT where empty. One spelling holds for all."""
        texts = np.concatenate([self.texts(place) for place in places])
        for place in places:
            self._refuse_errors(place, allow_not_available=False)
        filled = np.flatnonzero([not _is_open_end(text) for text in texts])
        if not len(filled):
            raise InputError(f"{self.name} has no dates. Fill them in.")
        lines = np.tile(self._table.lines, len(places))[filled]
        stacked = replace(
            self._table, cells=pd.DataFrame(texts[filled]), lines=lines, date_column=0
        )
        known = with_one_zone(*times(stacked, None, self._options))
        dates = pd.DatetimeIndex(pd.Series(known, filled).reindex(range(len(texts))))
        return [dates[start : start + len(self)] for start in range(0, len(texts), len(self))]

    def _refuse_errors(self, place: int, allow_not_available: bool) -> None:
        texts = self.texts(place)
        for cell in pd.unique(texts):
            if is_spreadsheet_error(cell) and not (allow_not_available and "#n/a" in cell.lower()):
                raise InputError(
                    f"{self.where(int((texts == cell).argmax()))}, {self.labels[place]!r}: {cell} "
                    "is a spreadsheet's error. Correct the formula, and save the file again."
                )


def _label_row(table: Table) -> list[Any]:
    """Return the last row of the header, unless that only gives units."""
    rows = table.header
    if len(rows) > 1 and all(is_unit(str(cell)) for cell in rows[-1][1:]):
        return [
            f"{a} (%)" if "%" in str(b) else a for a, b in zip(rows[-2], rows[-1], strict=False)
        ]
    return rows[-1] if rows else []


def _as_text(cell: object) -> str:
    if isinstance(cell, list | tuple | set | frozenset | np.ndarray):
        return ",".join(map(str, cell))
    return clean(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


def _is_meant_as_number(cell: str) -> bool:
    return is_number(cell) or is_spreadsheet_error(cell) or bool(_DAMAGED_NUMBER.fullmatch(cell))


def _is_open_end(text: str) -> bool:
    words = ("present", "current", "now", "today", "open", "active")
    return is_missing(text) or text.lower() in words or "9999" in text[:10]
