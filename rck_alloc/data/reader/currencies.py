"""The currency of each asset's prices, where the table tells it.

The nearer a mark is to the price, the more it counts: a sign in the cell, then the column's heading
or unit, then a column of currencies, then a title above the table.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.reader.columns import is_text
from rck_alloc.data.reader.headers import is_named, padded
from rck_alloc.data.reader.layout import Layout
from rck_alloc.data.reader.numbers import (
    clean,
    clearest,
    currency_of,
    is_missing,
    is_unit,
    one_currency,
)
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.vocabulary import CURRENCY_LABELS, tokens, word
from rck_alloc.errors import InputError

# Currencies that a table may list beside that of its prices.
_NOT_OF_PRICES = frozenset("base fund account reporting financial dividend settlement".split())


def currencies_in(table: Table, layout: Layout, values: Floats) -> dict[Hashable, str]:
    """Return the currencies by asset. Raises InputError if an asset's prices change theirs.

    `values` has the table's rows and the layout's columns.
    """
    header = [padded(row, table.cells.shape[1]) for row in table.header]
    written = {place for place, dtype in enumerate(table.cells.dtypes) if dtype.kind not in "fiu"}
    headings = _headings(header, table.date_column, layout)
    listed = _currency_columns(table, header, layout, written)
    title = title_currency(table)
    found: dict[Hashable, dict[str, int]] = defaultdict(dict)  # each with its first row
    for column, place in enumerate(layout.columns):
        telling = {}
        if place in written:
            telling["sign"] = _signs(table.cells[place])
        if place in listed:
            telling["listed"] = table.cells[listed[place]].to_numpy(object)
        if not (telling or headings[column] or title):
            continue
        if layout.symbol_column is not None:
            telling["symbol"] = table.cells[layout.symbol_column].to_numpy(object)
        for row in _distinct_rows(telling.values(), ~np.isnan(values[:, column])):
            cells = {name: each[row] for name, each in telling.items()}
            symbol = cells.get("symbol")
            symbol = clean(symbol) if isinstance(symbol, str) else symbol
            asset = symbol if "symbol" in cells else layout.assets[column]
            sign = currency_of(cells.get("sign", ""))
            stated = _stated(cells.get("listed"))
            if sign == "$" and stated:  # Spreadsheets show any money with it.
                sign = stated
            marks = [sign, headings[column], stated, title]
            if currency := clearest(filter(None, marks)):
                found[asset].setdefault(currency, row)
    return {
        asset: _only(asset, own, lambda rows: table.where(*rows)) for asset, own in found.items()
    }


def joined_currencies(parts: list[tuple[str, dict[Hashable, str]]]) -> dict[Hashable, str]:
    """Return the currencies of several named tables. Raises InputError if they disagree."""
    found: dict[Hashable, dict[str, str]] = defaultdict(dict)
    for name, currencies in parts:
        for asset, currency in currencies.items():
            found[asset].setdefault(currency, name)
    return {asset: _only(asset, own, " and ".join) for asset, own in found.items()}


def _only(asset: Hashable, places: dict[str, Any], where: Callable[[list[Any]], str]) -> str:
    """Return an asset's one currency. `places` has the place at which each was first seen."""
    if not one_currency(places):
        raise InputError(
            f"{where(list(places.values()))}: the prices of {asset!r} are in "
            f"{' and in '.join(places)}, so the change would count as a gain or a loss. "
            "Convert them to one currency."
        )
    return str(clearest(places))


def _distinct_rows(columns: Iterable[np.ndarray], is_priced: Flags) -> list[int]:
    """Return the first priced row with each combination of cells in these columns."""
    rows = np.flatnonzero(is_priced)
    combinations = np.zeros(len(rows), np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column[rows], use_na_sentinel=False)
        combinations = combinations * len(distinct) + codes
    return sorted(rows[np.unique(combinations, return_index=True)[1]].tolist())


def _signs(cells: pd.Series) -> np.ndarray:
    """Return what is left of each cell without its number, which is quick to tell apart."""
    texts = cells.astype(str).fillna("")
    return texts.str.replace("[-+−–0-9.,'’() \"=]", "", regex=True).to_numpy(object)


def _stated(cell: Any) -> str | None:
    """Return the currency in a cell that must name one. One that we do not know stands as it is."""
    if not isinstance(cell, str) or is_missing(cell):
        return None
    return currency_of(cell) or clean(cell).upper()


def _headings(header: list[list[Any]], date_column: int, layout: Layout) -> list[str | None]:
    """Return the currency that the header gives each column of prices, its last row first."""
    marks: list[list[str]] = [[] for _ in layout.columns]
    for row in reversed(header):
        labels = [str(row[place]) for place in layout.columns]
        is_of_currencies = word(row[date_column]) in CURRENCY_LABELS
        is_of_units = len(header) > 1 and all(map(is_unit, labels))
        for own, label, asset in zip(marks, labels, layout.assets, strict=True):
            if is_of_currencies:
                currency = _stated(label)
            elif label.isalnum() and (label == asset or not is_of_units):
                currency = None  # NOK and USD are tickers too.
            else:
                currency = currency_of(label)
            if currency:
                own.append(currency)
    return [clearest(own) for own in marks]


def title_currency(table: Table) -> str | None:
    """Return the currency of a line above the labels, like "Prices in EUR" or "Currency,EUR"."""
    for row in [*table.titles, *table.header[:-1]]:
        cells = [str(cell) for cell in row if is_named(cell)]
        line = " ".join(cells)
        if len(cells) <= 2 and tokens(line) & {"in", *CURRENCY_LABELS}:
            return currency_of(line)
    return None


def _currency_columns(
    table: Table, header: list[list[Any]], layout: Layout, written: set[int]
) -> dict[int, int]:
    """Return, by each column of prices that has one, the column that lists its currency."""
    others = sorted(written - {table.date_column, layout.symbol_column, *layout.columns})
    labels = {place: [str(row[place]) for row in header[-3:]] for place in others}
    listing = [p for p in others if any(map(_names_currency, labels[p])) and is_text(table, p)]
    if not listing:
        return {}
    prices = dict(zip(map(str, layout.assets), layout.columns, strict=True))
    owned = {
        prices[name]: place
        for place in listing
        for name in _possible_owners(labels[place])
        if name in prices
    }
    if owned:
        return owned
    if len(listing) == len(layout.columns):
        return dict(zip(layout.columns, listing, strict=True))
    return dict.fromkeys(layout.columns, listing[0])


def _names_currency(label: str) -> bool:
    words = tokens(label) | {word(label)}
    return bool(words & CURRENCY_LABELS) and not words & _NOT_OF_PRICES


def _possible_owners(labels: list[str]) -> Iterator[str]:
    """Yield what may name an asset in labels like "AAPL" over "Currency", or "AAPL_ccy"."""
    for label in labels:
        yield label
        yield re.sub(r"[ ._:-]+[^ ._:-]+$", "", label)
        yield re.sub(r"^[^ ._:-]+[ ._:-]+", "", label)
