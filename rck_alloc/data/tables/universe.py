"""Which assets may be held, by date: flags, lists, additions and removals, or spans."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags
from rck_alloc.data.reader.headers import is_named
from rck_alloc.data.reader.load import read_table
from rck_alloc.data.reader.numbers import is_missing
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.stated import ASSET_LABEL
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind
from rck_alloc.data.reader.vocabulary import REMARKS, SYMBOL_RANK, tokens, word
from rck_alloc.data.tables import by_asset
from rck_alloc.data.time.as_of import rows_known
from rck_alloc.errors import InputError

_LISTS = frozenset("tickers symbols assets members constituents components universe".split())
_ADDS = frozenset("add adds added addition additions in join joined enter entered included".split())
_REMOVES = frozenset(
    "remove removes removed removal removals out drop dropped delete deleted deletion deletions "
    "leave left exit exited excluded delisted".split()
)
_STARTS = _ADDS | {"start", "from", "since", "first", "begin", "entry"}
_ENDS = _REMOVES | {"end", "ending", "to", "until", "thru", "through", "last"}
_ACTIONS = frozenset("action change status event art aktion side direction".split())
_FLAGS = frozenset(["member", "included", "active", "flag"])
_KIND = Kind(("date", "asset"), ("start", "end", "added", "removed", "action", "member"), True)
ALWAYS = pd.Timestamp("1700-01-01")  # the start of a span that has none


def checked_universe(name: str, value: object) -> pd.DataFrame:
    """Return a table by date and asset, oldest first, with 1 for a member and 0 for any other."""
    table = read_table(name, value, _KIND, _universe, _are_spans, example="date,tickers").fillna(
        0.0
    )
    is_wrong = ~np.isin(table.to_numpy(), [0, 1])
    by_asset.refuse_cells(name, table, is_wrong, "Write 1 or True for a member, else 0 or nothing.")
    return table


def members(universe: pd.DataFrame | None, dates: pd.DatetimeIndex, assets: pd.Index) -> Flags:
    """Return, for each bar and asset, whether it is a member. With no universe, all are.

    Before the universe's first row, nothing is a member.
    """
    if universe is None:
        return np.ones((len(dates), len(assets)), bool)
    known = rows_known(universe.index, dates)
    is_unpriced = ~universe.columns.map(str).isin(assets.map(str))
    if is_unpriced.any() and len(known):  # One that left before the first bar needs no prices.
        has_left = ~universe.iloc[max(known[0], 0) :].any().to_numpy() & universe.any().to_numpy()
        universe = universe.loc[:, ~(is_unpriced & has_left)]
    rows = by_asset.columns_for("universe", universe, assets, 0.0) > 0
    return np.vstack([rows, np.zeros_like(rows[:1])])[known]


def _are_spans(labels: list[Hashable]) -> bool:
    """Return whether the labels are those of a ticker, a start and perhaps an end."""
    has_own_date = any(word(label) in ("date", "effectivedate") for label in labels)
    has_start = any(_STARTS & tokens(label) and not _is_ticker(label) for label in labels)
    return has_start and not has_own_date and any(word(label) in SYMBOL_RANK for label in labels)


def _is_ticker(label: Hashable) -> bool:
    return str(label).isupper() and len(str(label)) < 4


def _universe(records: Records) -> pd.DataFrame:
    if not records.is_dated:
        return _from_spans(records)
    labels = records.labels
    adds = [place for place in records.named(_ADDS) if _holds_names(records, place)]
    removes = [place for place in records.named(_REMOVES) if _holds_names(records, place)]
    symbol = by_asset.symbol_column(records)
    is_stated = symbol is not None and records.labels[symbol] == ASSET_LABEL
    lists = ([] if is_stated else records.named(_LISTS)) or ([] if symbol is None else [symbol])
    lists = [place for place in lists if place not in adds + removes]
    if (adds or removes) and not lists:
        return _from_changes(records, _names_in(records, adds), _names_in(records, removes))
    flags = [place for place in labels if records.holds_flags(place)]
    if not lists and flags:
        places = by_asset.asset_columns(records, flags)
        return by_asset.from_wide(records, [labels[p] for p in places], records.flags(places))

    lists = lists or [place for place in labels if word(labels[place]) not in REMARKS][:1]
    if not lists:
        raise UnclearError(f"{records.name} names no members. Add a column named tickers.")
    lists += [place for place in labels if place > lists[0] and not is_named(labels[place])]
    names = _names_in(records, lists)
    others = [place for place in labels if place not in lists]
    for place in others:
        if place not in adds + removes and _holds_actions(records, place):
            return _from_actions(records, names, place)
    for place in others:
        if _FLAGS & tokens(labels[place]) and records.holds_flags(place):
            is_member = records.flags([place])[:, 0] > 0
            names = [own if flag else [] for own, flag in zip(names, is_member, strict=True)]
        elif word(labels[place]) not in REMARKS:
            records.tell(
                f"its rows were read as lists of members, and {labels[place]!r} was not used."
            )
    by_date: dict[pd.Timestamp, set[str]] = {}
    for date, own in zip(by_asset.dates_known(records), names, strict=True):
        by_date.setdefault(date, set()).update(own)
    return _as_flags(by_date)


def _holds_actions(records: Records, place: int) -> bool:
    """Return whether a column says what happens to each row's assets, in any words."""
    label = records.labels[place]
    if word(label) in REMARKS:
        return False
    cells = set(records.texts(place))
    has_removals = ("-" in cells and "+" in cells) or any(tokens(cell) & _REMOVES for cell in cells)
    return has_removals or (word(label) in _ACTIONS and len(cells) > 1)


def _holds_names(records: Records, place: int) -> bool:
    """Return whether a column with a label like "add" lists assets, and is no asset's own."""
    label = records.labels[place]
    is_flags = _is_ticker(label) and records.holds_flags(place) and any(records.texts(place))
    return not is_flags and not tokens(label) & {"name", "security", "company", "reason"}


def _names_in(records: Records, places: list[int]) -> list[list[str]]:
    """Return each row's assets. Commas, semicolons or bars part them, or else spaces."""
    names: list[list[str]] = [[] for _ in range(len(records))]
    for place in places:
        cells = records.texts(place)
        holds_one = word(records.labels[place]) in SYMBOL_RANK.keys() - _LISTS
        by_space = not holds_one and not any(re.search("[,;|]", cell) for cell in cells)
        for own, cell in zip(names, cells, strict=True):
            parts = [part.strip(" '\"[]") for part in re.split(" " if by_space else "[,;|]", cell)]
            own += [part for part in parts if part.isalnum() or not is_missing(part)]
    return names


def _from_actions(records: Records, names: list[list[str]], place: int) -> pd.DataFrame:
    """Return the universe of rows that each add or remove their assets, as a column says."""
    adds, removes = [], []
    for row, (own, action) in enumerate(zip(names, records.texts(place), strict=True)):
        is_add = bool(tokens(action) & _ADDS) or action == "+"
        is_removal = bool(tokens(action) & _REMOVES) or action == "-"
        if is_add == is_removal:
            raise UnclearError(f"{records.where(row)}: {action!r} is unclear. Write add or remove.")
        adds.append(own if is_add else [])
        removes.append([] if is_add else own)
    return _from_changes(records, adds, removes)


def _from_changes(
    records: Records, adds: list[list[str]], removes: list[list[str]]
) -> pd.DataFrame:
    dates = by_asset.dates_known(records)
    current: set[str] = set()
    by_date = {}
    for date, rows in pd.Series(range(len(dates))).groupby(dates):
        added = {name for row in rows for name in adds[row]}
        for row in rows:
            for name in removes[row]:
                if name not in current or name in added:
                    fault = "is added on the same date" if name in added else "was never added"
                    raise InputError(
                        f"{records.where(row)} removes {name!r}, which {fault}. "
                        "The earliest row must add all the members at the start."
                    )
        current = (current | added) - {name for row in rows for name in removes[row]}
        by_date[date] = current
    return _as_flags(by_date)


def _from_spans(records: Records) -> pd.DataFrame:
    """Return the universe of assets that are members from a start, and no longer from an end."""
    symbol = by_asset.symbol_column(records)
    if symbol is None:
        raise UnclearError(f"{records.name} names no members. Add a column named ticker.")
    names = by_asset.symbols(records, symbol)
    starts, *others = records.dates_in(records.named(_STARTS)[:1] + records.named(_ENDS)[:1])
    starts = starts.fillna(ALWAYS.tz_localize(starts.tz))
    ends = others[0] if others else starts.where(np.zeros(len(starts), bool))
    if (ends < starts).any():
        row = int((ends < starts).argmax())
        raise InputError(f"{records.where(row)} ends before it starts. Correct its dates.")
    dates = starts.append(ends).dropna().unique()
    return _as_flags({date: set(names[(starts <= date) & ~(ends <= date)]) for date in dates})


def _as_flags(by_date: Mapping[pd.Timestamp, set[str]]) -> pd.DataFrame:
    dates = sorted(by_date)
    assets = pd.Index(sorted(set().union(*by_date.values())))
    flags = np.zeros((len(dates), len(assets)))
    for row, date in enumerate(dates):
        flags[row, assets.get_indexer(list(by_date[date]))] = 1.0
    return pd.DataFrame(flags, pd.DatetimeIndex(dates, name="Date").as_unit("us"), assets)
