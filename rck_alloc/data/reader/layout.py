"""Which columns of a table hold which assets: wide, long, one asset, or asset by field."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from rck_alloc.data.reader import columns
from rck_alloc.data.reader.files import stem
from rck_alloc.data.reader.headers import assets_and_fields, is_named, naming_rows, padded
from rck_alloc.data.reader.options import ReadOptions, option
from rck_alloc.data.reader.table import Table, UnclearError
from rck_alloc.data.reader.vendors import HEADERLESS, TICKERS
from rck_alloc.data.reader.vocabulary import FIELDS, PRICE_RANK, RETURNS, VAGUE, split_label, word
from rck_alloc.errors import InputError, unknown


class Layout(NamedTuple):
    columns: list[int]
    assets: list[Hashable]  # one for each column; in a long table, the column's own name
    fields: set[str]  # the names of the columns read, where assets have several
    symbol_column: int | None = None
    time_column: int | None = None


def find_layout(table: Table, options: ReadOptions) -> Layout:
    """Return which columns hold which assets. Raises InputError if that cannot be told."""
    if table.assets:
        return Layout(list(range(len(table.assets))), table.assets, set())
    if options.column is None and "price" in (options.columns or ()):
        options = replace(options, column="price")
    width = table.cells.shape[1]
    dates = table.date_column
    header = [padded(row, width) for row in table.header]
    places = [place for place in range(width) if _is_in_use(table, header, place)]
    rows = naming_rows(header, dates, places)
    if not rows:
        return _headerless(table, places)
    # Remarks beside a stacked header would hide its shape.
    numeric = [place for place in places if len(header) > 1 and not columns.is_text(table, place)]
    stacked = assets_and_fields(naming_rows(header, dates, numeric), dates, numeric)
    if stacked:
        labels = {place: field for place, (_, field) in stacked.items()}
    else:
        labels = {place: rows[-1][place] for place in places}
    clock = next((p for p, label in labels.items() if columns.is_clock(table, p, label)), None)
    labels = {
        place: label
        for place, label in labels.items()
        if place != clock and columns.may_hold_values(table, place, label)
    }
    if stacked:
        layout = _by_field(table, {place: stacked[place] for place in labels}, options)
    elif (symbol := columns.symbol_column(table, labels)) is not None:
        del labels[symbol]
        place = _best(table, labels, options)
        layout = Layout([place], [labels[place]], {str(labels[place])}, symbol)
    elif "price" in (options.columns or ()) or (
        _is_one_asset(labels) and not _are_tickers(table, labels)
    ):
        layout = _one_asset(table, labels, options)
    else:
        layout = _wide(table, labels, options)
    return layout._replace(time_column=clock)


def _is_in_use(table: Table, header: list[list[Any]], place: int) -> bool:
    """Return whether a column other than the date's has a name or a value."""
    if place == table.date_column:
        return False
    return any(is_named(row[place]) for row in header[-3:]) or bool(columns.sample(table, place))


def _headerless(table: Table, places: list[int]) -> Layout:
    """Return the layout of one column of prices, or of a vendor's bars, under no header."""
    clock = None
    if len(places) > 1 and columns.is_clock(table, places[0], "time"):
        clock, *places = places
    if len(places) == 1:
        return Layout(places, [stem(table.name)], set(), time_column=clock)
    vendor, fields = HEADERLESS.get(len(places), ("", ()))
    if not fields or not columns.is_bar(table, places[2], places[1], [places[0], places[3]]):
        raise UnclearError(f"{table.name} has no header. Add a first line like Date,AAPL,KO.")
    table.notices.append(
        f"{table.name} has no header. The columns after the date were assumed to be "
        f"{', '.join(fields[:5])}, as from {vendor}."
    )
    return Layout([places[3]], [stem(table.name)], {"close"}, time_column=clock)


def _are_tickers(table: Table, labels: dict[int, Any]) -> bool:
    """Return whether the labels that look like fields stand for assets, as OPEN and LOW can."""
    places = {label: place for place, label in labels.items() if word(label) in FIELDS}
    if len(labels) < 2 or not places.keys() <= TICKERS:
        return False
    if not all(str(label) == str(label).upper() for label in labels.values()):
        return False
    low = places.pop("LOW", None)
    high = places.pop("HIGH", None)
    return low is None or high is None or not columns.is_bar(table, low, high, [*places.values()])


def _is_one_asset(labels: dict[int, Any]) -> bool:
    """Return whether the labels are the fields of one asset.

    One label cannot tell: LOW and NAV are tickers too, and Value and Equity are asset classes.
    """
    words = [word(label) for label in labels.values()]
    known = sum(each in FIELDS for each in words)
    for label, each in zip(labels.values(), words, strict=True):
        if each in VAGUE:
            if len(words) == 1:
                return True
        elif each in PRICE_RANK or each in RETURNS:
            like_ticker = str(label).isupper() and len(str(label)) < 5
            if known > 3 or 2 * known > len(words) or (not like_ticker and len(words) < 30):
                return True
    return {"open", "high"} <= set(words) or "volume" in words or "Vol." in labels.values()


def _one_asset(table: Table, labels: dict[int, Any], options: ReadOptions) -> Layout:
    place = _best(table, labels, options)
    unknown_ones = [p for p, label in labels.items() if p != place and word(label) not in FIELDS]
    others = [str(labels[p]) for p in unknown_ones if not columns.is_text(table, p)]
    if others and options.column is None and sum(word(x) in FIELDS for x in labels.values()) < 4:
        table.notices.append(
            f"{table.name} was read as one asset, from {labels[place]!r}. If other columns "
            f"are assets too ({', '.join(others)}), rename that one."
        )
    return Layout([place], [table.title or stem(table.name)], {str(labels[place])})


def _wide(table: Table, labels: dict[int, Any], options: ReadOptions) -> Layout:
    pairs = {place: pair for place, label in labels.items() if (pair := split_label(label))}
    by_field = len({word(field) for _, field in pairs.values()}) > 1
    if by_field and len(pairs) == len(labels) and options.column not in labels.values():
        return _by_field(table, pairs, options)
    if options.column is not None:
        place = _best(table, labels, options)
        return Layout([place], [labels[place]], set())
    for place in list(labels):
        is_volume = place in pairs and word(pairs[place][1]) == "volume"
        if is_volume or columns.is_text(table, place):
            label = labels.pop(place)
            table.notices.append(
                f"{table.name}: column {label!r} holds no prices, and was not read."
            )
    if not labels:
        raise InputError(f"{table.name} has dates, but no column of numbers. Add the prices.")
    return Layout(list(labels), list(labels.values()), set())


def _by_field(table: Table, pairs: dict[int, tuple[Any, Any]], options: ReadOptions) -> Layout:
    by_asset: dict[Hashable, dict[int, Any]] = {}
    for place, (asset, field) in pairs.items():
        by_asset.setdefault(asset, {})[place] = field
    chosen = [_best(table, fields, options) for fields in by_asset.values()]
    return Layout(chosen, list(by_asset), {str(pairs[place][1]) for place in chosen})


def _best(table: Table, labels: dict[int, Any], options: ReadOptions) -> int:
    """Return the one column to read among an asset's fields."""
    place = _chosen(table, labels, options)
    twins = [other for other, label in labels.items() if other != place and label == labels[place]]
    if any(not table.cells[other].equals(table.cells[place]) for other in twins):
        raise InputError(
            f"{table.name} has several columns named {labels[place]!r}. Name each after its asset."
        )
    return place


def _chosen(table: Table, labels: dict[int, Any], options: ReadOptions) -> int:
    names = [str(label) for label in labels.values()]
    if options.column is not None:
        for spell in (str, word):
            for place, label in labels.items():
                if spell(label) == spell(options.column):
                    return place
        raise unknown(f"column in {table.name}:", options.column, names)
    ranks = PRICE_RANK if options.kind == "prices" else dict.fromkeys(RETURNS, 0)
    ranked = sorted((ranks[word(name)], p) for p, name in labels.items() if word(name) in ranks)
    if ranked:  # yfinance can leave an empty Adj Close beside a good Close.
        return next((p for _, p in ranked if columns.sample(table, p)), ranked[0][1])
    numeric = [place for place in labels if not columns.is_text(table, place)]
    if len(numeric) == 1 and word(labels[numeric[0]]) not in FIELDS:
        return numeric[0]
    advice = f"Name it with {option('column', 'NAME')}"
    if any(word(name) in RETURNS for name in names):
        advice += f", or {option('kind', 'returns', 'percent')}"
    raise UnclearError(
        f"{table.name}: cannot tell which column holds the {options.kind}: {', '.join(names)}. "
        f"{advice}."
    )
