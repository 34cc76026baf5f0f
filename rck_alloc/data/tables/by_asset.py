"""A table of values by date and asset, from a wide one or a long one."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.reader.headers import is_named
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.stamps import is_date
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind
from rck_alloc.data.reader.vocabulary import SYMBOL_RANK, TOTALS, says_cash, tokens, word
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError, unknown

# These name assets even if the assets are numbers. FUND and TIC are tickers themselves.
_SURE_SYMBOLS = ("symbol", "ticker", "asset", "permno", "code", "cusip", "sedol", "wkn")
_NO_NAME = ("", "-", "--")
_SHORT = frozenset(["short", "sell", "sold"])
_KNOWN_FROM = frozenset("effective published publication release released available known".split())


def kind_by_asset(name: str, value_names: frozenset[str]) -> Kind:
    """Return the kind of a table by date and asset, whose values `columns` calls by this name."""
    return Kind(("date", "asset", name), has_assets=True, labels=value_names)


def symbol_column(records: Records) -> int | None:
    """Return the column that names each row's asset, if there is one."""
    ranked = [
        (SYMBOL_RANK[word(label)], place)
        for place, label in records.labels.items()
        if word(label) in SYMBOL_RANK and (word(label) in _SURE_SYMBOLS or records.is_text(place))
    ]
    return min(ranked)[1] if ranked else None


def symbols(records: Records, place: int) -> np.ndarray:
    """Return each row's asset. Raises InputError for a row that has none, unless it is cash."""
    names = records.texts(place)
    for row in np.flatnonzero(np.isin(names, _NO_NAME)).tolist():
        if says_cash(records.texts(each)[row] for each in records.labels):
            names[row] = "cash"
        elif not names[row]:
            raise UnclearError(f"{records.where(row)} names no asset. Name it.")
    return names


def value_column(records: Records, names: frozenset[str], apart_from: int | None = None) -> int:
    """Return the one column of numbers or, among several, the one with such a name."""
    numeric = [p for p in records.labels if p != apart_from and not records.is_text(p)]
    named = [place for place in records.named(names) if place != apart_from]
    numeric = [place for place in numeric if not records.is_empty(place)] or numeric
    candidates = [place for place in named if place in numeric] or named or numeric
    if len(candidates) != 1:
        found = ", ".join(repr(records.labels[place]) for place in candidates) or "none"
        raise UnclearError(f"{records.name} needs one column of numbers, and has {found}.")
    others = [repr(records.labels[place]) for place in numeric if place not in candidates]
    if others and candidates[0] not in records.stated.values():
        used = records.labels[candidates[0]]
        records.tell(f"the numbers were read from {used!r}, and not from {', '.join(others)}.")
    return candidates[0]


def by_date_and_asset(
    records: Records, value_names: frozenset[str], absent: float, allow_not_available: bool = False
) -> pd.DataFrame:
    """Return the numbers by date and asset, oldest first, with NaN for an empty cell.

    In a long table, the values are in a column with one of `value_names`, and an asset that has
    no row on a date gets `absent`.
    """
    symbol = symbol_column(records)
    if symbol is None and records.named(value_names):
        symbol = next((place for place in records.labels if records.is_text(place)), None)
    numeric = [p for p in records.labels if p != symbol and not records.is_text(p)]
    if symbol is not None and (len(numeric) < 2 or records.named(value_names)):
        place = value_column(records, value_names, symbol)
        values = records.numbers([place], allow_not_available=allow_not_available)
        refuse_unsigned_shorts(records, symbol, values[:, 0])
        return from_long(records, symbols(records, symbol), values[:, 0], absent)
    places = asset_columns(records, numeric)
    values = records.numbers(places, allow_not_available=allow_not_available)
    return from_wide(records, [records.labels[p] for p in places], values)


def refuse_unsigned_shorts(records: Records, symbol: int, values: Floats) -> None:
    """Raise InputError for a row that a word marks as short, while its number is positive."""
    for place in records.labels:
        if place != symbol and records.is_text(place):
            is_unsigned = records.says(place, _SHORT) & (values > 0)
            if is_unsigned.any():
                raise InputError(
                    f"{records.where(int(is_unsigned.argmax()))}: {records.labels[place]!r} marks "
                    "a sale or a short. Give what is to be held, with a minus sign for a short."
                )


def dates_known(records: Records) -> pd.DatetimeIndex:
    """Return the date from which each row is known. Raises InputError if that is unclear."""
    if not _KNOWN_FROM & tokens(records.date_label):
        for place in records.named(_KNOWN_FROM):
            if any(is_date(cell) and not is_number(cell) for cell in records.texts(place)[:20]):
                raise UnclearError(
                    f"{records.name} has dates under both {records.date_label!r} and "
                    f"{records.labels[place]!r}. Keep only the one from which each row applies."
                )
    return records.dates()


def asset_columns(records: Records, candidates: Sequence[int]) -> list[int]:
    """Return those of these columns that stand for an asset, and tell of all the others."""
    places = []
    for place in candidates:
        label = records.labels[place]
        if is_named(label) and (word(label) not in TOTALS or str(label).isupper()):
            places.append(place)
    if not places:
        raise UnclearError(
            f"{records.name} needs a column of numbers for each asset, under its name."
        )
    kept = set(places)
    for place, label in records.labels.items():
        if place not in kept and is_named(label):
            records.tell(f"column {label!r} does not look like an asset, and was not read.")
    return places


def from_wide(records: Records, assets: Sequence[Hashable], values: Floats) -> pd.DataFrame:
    """Return the rows oldest first. Raises InputError if two for one date differ."""
    table = pd.DataFrame(values, dates_known(records), assets, copy=False)
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{records.name} has two columns named {twice!r}. Remove one.")
    is_first = _first_of_each(records, table.index.to_frame(index=False), values)
    return table[is_first].sort_index()


def from_long(records: Records, assets: np.ndarray, values: Floats, absent: float) -> pd.DataFrame:
    """Return a column for each asset. Raises InputError if two rows disagree."""
    keys = pd.DataFrame({"Date": dates_known(records), "asset": assets})
    is_cash = assets == "cash"
    if is_cash.any():  # A fund may list several holdings of cash.
        sums = pd.Series(values).groupby([keys["Date"], is_cash]).transform("sum")
        values = np.where(is_cash, sums, values)
    is_first = _first_of_each(records, keys, values[:, None])
    rows, dates = pd.factorize(keys["Date"][is_first], sort=True)
    columns, names = pd.factorize(assets[is_first])
    table = np.full((len(dates), len(names)), absent)
    table[rows, columns] = values[is_first]
    return pd.DataFrame(table, pd.DatetimeIndex(dates, name="Date"), list(names))


def _first_of_each(records: Records, keys: pd.DataFrame, values: Floats) -> np.ndarray:
    """Return whether each row is the first with its keys. A later one must be an exact copy."""
    is_first = ~keys.duplicated().to_numpy()
    if is_first.all():
        return is_first
    groups = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    firsts = np.flatnonzero(is_first)[groups]
    differs = ~np.isclose(values, values[firsts], rtol=0, atol=0, equal_nan=True).all(axis=1)
    if differs.any():
        row = int(differs.argmax())
        subject = " and ".join([show(keys.iloc[row, 0]), *map(str, keys.iloc[row, 1:])])
        raise UnclearError(
            f"{records.where(firsts[row], row)}: two different rows for {subject}. "
            "Delete the wrong one."
        )
    records.tell(f"{(~is_first).sum()} repeated row(s) were read once.")
    return is_first


def refuse_cells(name: str, table: pd.DataFrame, is_wrong: np.ndarray, advice: str) -> None:
    """Raise InputError for the first cell that is wrong, if any is."""
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        value = table.iat[row, column]
        raise InputError(
            f"{name}: {table.columns[column]!r} is {value:g} on {show(table.index[row])}. {advice}"
        )


def columns_for(name: str, table: pd.DataFrame, assets: pd.Index, empty: float) -> Floats:
    """Return the table with a column for each of `assets`, and `empty` in those that it lacks."""
    places = assets.map(str).get_indexer(table.columns.map(str))
    if (places < 0).any():
        raise unknown(f"asset in {name}", table.columns[places < 0][0], map(str, assets))
    values = np.full((len(table), len(assets)), empty)
    values[:, places] = table.to_numpy()
    return values
