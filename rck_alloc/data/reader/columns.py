"""What a table's column holds, judged from its cells and its name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rck_alloc.data.reader.headers import is_named
from rck_alloc.data.reader.numbers import is_missing, is_number
from rck_alloc.data.reader.stamps import is_date
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.vocabulary import DATE_RANK, FIELDS, SYMBOL_RANK, TIMES, word
from rck_alloc.errors import InputError

_COUNTERS = ("", "index", "no", "nr", "row", "id", "unnamed0")
_CALENDAR = ("year", "quarter", "month", "week", "day", "weekday")


def sample(table: Table, place: int) -> Sequence[Any]:
    """Return some of the column's distinct values that are not missing."""
    if place in table.blank_columns:
        return []
    present = table.cells[place].dropna().unique()[:50]
    return [cell for cell in present if not (isinstance(cell, str) and is_missing(cell))]


def is_text(table: Table, place: int) -> bool:
    """Return whether a column holds words, and no numbers."""
    if place in table.blank_columns or table.cells[place].dtype.kind in "fiu":
        return False
    cells = [str(cell) for cell in sample(table, place)]
    # A cell that starts with a digit is more likely a damaged number, which must be an error.
    return bool(cells) and not any(is_number(cell) or cell[:1].isdigit() for cell in cells)


def is_clock(table: Table, place: int, label: Any) -> bool:
    """Return whether a column holds each row's time of day."""
    if word(label) not in TIMES:
        return False
    cells = [str(cell) for cell in sample(table, place)]
    return all(":" in cell or (len(cell) == 6 and cell.isdecimal()) for cell in cells)


def _holds_dates(table: Table, place: int, label: Any) -> bool:
    if place in table.blank_columns:
        return False
    named = word(label) in DATE_RANK
    if table.cells[place].dtype.kind in "fiu" and (not named or str(label).isupper()):
        return False  # DAY and T are tickers too
    cells = [str(cell) for cell in sample(table, place)]
    return bool(cells) and all(
        is_date(c, bare=named) and (named or not is_number(c)) for c in cells
    )


def _counts_rows(table: Table, place: int) -> bool:
    cells = table.cells[place].astype(str)
    return bool(cells.str.isdecimal().all() and (np.abs(np.diff(cells.astype(int))) == 1).all())


def may_hold_values(table: Table, place: int, label: Any) -> bool:
    """Return False for a column of row numbers, or of further dates such as ex-dates."""
    if _holds_dates(table, place, label):
        return False
    if word(label) in _CALENDAR and table.cells[place].dtype.kind == "i":
        table.notices.append(
            f"{table.name}: column {label!r} looks like part of a date, and was not read as an "
            "asset. If it is one, rename it."
        )
        return False
    if is_named(label) and word(label) not in _COUNTERS:
        return True
    if not sample(table, place) or _counts_rows(table, place):
        return is_named(label) and not sample(table, place)  # An asset may have no prices yet.
    if not is_named(label):
        raise InputError(f"{table.name}: column {place + 1} has values but no name. Name it.")
    return True


def is_bar(table: Table, low: int, high: int, others: list[int]) -> bool:
    """Return whether the columns `others` lie between a low and a high that are near each other."""
    try:
        values = table.numbers([low, high, *others], [""] * (2 + len(others)))[0]
    except InputError:
        return False
    lows = values[:, :1]
    highs = values[:, 1:2]
    outside = ((values < lows) | (values > highs)).any(axis=1)
    return bool(outside.mean() < 0.05 and (highs < 1.5 * lows).mean() > 0.5)


def symbol_column(table: Table, labels: dict[int, Any]) -> int | None:
    """Return the column that says which asset each row is about, if the table is a long one."""
    if len(labels) < 2 or table.key_column is not None:
        return table.key_column
    ranked = {place: SYMBOL_RANK.get(word(label)) for place, label in labels.items()}
    for _, place in sorted((rank, place) for place, rank in ranked.items() if rank is not None):
        # FUND and TIC are tickers too, and their columns hold prices.
        numeric = [str(cell) for cell in sample(table, place) if is_number(str(cell))]
        repeats = 2 * table.cells[place].nunique() <= len(table.cells)
        repeats &= word(labels[place]) != "name"  # CoinMarketCap's holds the currency's number
        if not numeric or (repeats and all(cell.isdecimal() for cell in numeric)):
            return place
    dates = table.cells[table.date_column]
    if len(labels) < 20 and dates.nunique() < 0.6 * len(dates):
        unlisted = (place for place, label in labels.items() if word(label) not in FIELDS)
        return next((place for place in unlisted if is_text(table, place)), None)
    return None
