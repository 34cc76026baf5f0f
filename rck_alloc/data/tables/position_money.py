"""The money in a table of positions: what a share is worth and has cost, and in which currency."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from rck_alloc.data.reader.numbers import UNCALCULATED, currency_of, is_missing, is_number
from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.data.reader.vocabulary import CURRENCY_LABELS, word
from rck_alloc.data.tables.position_columns import (
    MARKET_VALUES,
    Columns,
    currency_of_cash,
    is_cash,
    is_cash_fund,
    is_sum,
    place_of,
)

LATEST_PRICES = "lastprice currentprice marketprice mktprice markprice latestprice".split()
_PRICES = [*LATEST_PRICES, *"closeprice closingprice shareprice unitprice price".split()]
_PRICES += "last close nav kurs".split()
_TOTAL_COSTS = (
    "costbasistotal totalcostbasis costbasis totalcost bookcost bookvalue costbasismoney basis "
    "einstandswert"
).split()
_COSTS_PER_SHARE = (
    "averagecostbasis costbasispershare averagecost avgcost costpershare costshare unitcost "
    "costprice averageprice avgprice purchaseprice einstandskurs"
).split()
_BY_NAME = {
    **{"usdollar": "USD", "canadiandollar": "CAD", "australiandollar": "AUD", "dollar": "$"},
    **{"euro": "EUR", "swissfranc": "CHF", "yen": "JPY", "japaneseyen": "JPY"},
    **dict.fromkeys(("pound", "britishpound", "poundsterling", "sterling"), "GBP"),
}


class PerShare(NamedTuple):
    """A sum for one share, as a table writes it."""

    amount: float
    currency: str | None  # if its cell or its column names one
    source: str  # the line and the cell, in words


class Lot(NamedTuple):
    """What one row says of its shares.

    Attributes:
        listed: The currency in a column of those. The row's values need not be in it.
        value, total_cost: Those of the row, divided by its shares.
        is_sum: The row adds up the asset's other rows.
    """

    asset: str
    shares: float
    listed: str | None
    value: PerShare | None
    price: PerShare | None
    total_cost: PerShare | None
    cost: PerShare | None
    is_sum: bool


def lots_in(table: PlainTable, columns: Columns) -> list[Lot]:
    """Return a lot for each row that has shares of an asset."""
    places = [_place(table, each) for each in (MARKET_VALUES, _PRICES)]
    places += [_place(table, each) for each in (_TOTAL_COSTS, _COSTS_PER_SHARE)]
    lots = []
    for line, row in table.rows.items():
        if row[columns.name] and is_number(row[columns.shares]) and not is_cash(row, columns):
            shares = table.number(line, columns.shares)
            value, price, total_cost, cost = (
                _per_share(table, line, place, divisor)
                for place, divisor in zip(places, (shares, None, shares, None), strict=True)
            )
            lot = Lot(
                asset=row[columns.name],
                shares=shares,
                listed=_listed(table, line, columns.name),
                value=value if value and value.amount else None,
                price=price if price and price.amount else None,
                total_cost=total_cost,
                cost=cost,
                is_sum=is_sum(row, columns),
            )
            lots.append(lot)
    return lots


def _place(table: PlainTable, labels: Sequence[str]) -> int | None:
    return place_of(table.header, labels, table.stated)


def _per_share(
    table: PlainTable, line: int, place: int | None, shares: float | None
) -> PerShare | None:
    """Return a cell's sum, divided by any `shares`; or None if there is none."""
    cell = "" if place is None else table.rows[line][place]
    if place is None or shares == 0 or not is_number(cell) or cell == UNCALCULATED:
        return None
    amount = table.number(line, place)
    source = f"{table.name}, line {line}, {table.header[place]!r}"
    if shares is not None:
        source = f"{table.name}, line {line}: a value of {amount:,.2f} for {shares:,.10g} shares"
    return PerShare(abs(amount / (shares or 1)), _written(table, line, place), source)


def _written(table: PlainTable, line: int, place: int) -> str | None:
    """Return the currency that a number's cell or its column names."""
    cell = table.rows[line][place]
    return (currency_of(cell) if is_number(cell) else None) or currency_of(table.header[place])


def _has_codes(table: PlainTable, place: int) -> bool:
    cells = (row[place] for row in table.rows.values() if not is_missing(row[place]))
    return all(map(_is_code, cells))


def _is_code(cell: str) -> bool:
    return len(cell) == 3 and currency_of(cell) == cell


def _described(row: list[str]) -> str | None:
    """Return the currency that a row of cash has in a cell of its own, as a code or by name."""
    found = (cell if _is_code(cell) else _BY_NAME.get(word(cell).rstrip("s")) for cell in row)
    return next(filter(None, found), None)


def _listed(table: PlainTable, line: int, name: int) -> str | None:
    """Return a row's currency, from a column of those."""
    places = [place for place, label in enumerate(table.header) if word(label) in CURRENCY_LABELS]
    places.sort(key=lambda place: word(table.header[place]) not in table.stated)
    places = places or [p for p in range(len(table.header)) if p != name and _has_codes(table, p)]
    cells = [table.rows[line][place] for place in places]
    return next((currency_of(cell) or cell for cell in cells if not is_missing(cell)), None)


def cash_in(table: PlainTable, columns: Columns, lots: list[Lot]) -> dict[str, dict[int, float]]:
    """Return each row's cash by its line, under its currency, or under "" if it names none."""
    found: dict[str, dict[int, float]] = defaultdict(dict)
    for line, row in table.rows.items():
        if is_cash(row, columns):
            place = cash_place(row, columns)
            own = currency_of_cash(row[columns.name]) or _listed(table, line, columns.name)
            own = own or _described(row)
            if place != columns.shares and _are_values_converted(lots):
                own = None
            currency = _written(table, line, place) or own
            if not currency and columns.value is not None:
                currency = currency_of(table.header[columns.value])
            found[currency or ""][line] = table.number(line, place)
    return found


def cash_place(row: list[str], columns: Columns) -> int:
    """Return the column that has the sum of a row of cash."""
    has_value = columns.value is not None and not is_missing(row[columns.value])
    is_counted = not is_missing(row[columns.shares])
    if is_cash_fund(row, columns) and has_value:  # Its shares need not be worth 1 each.
        is_counted = False
    place = columns.shares if is_counted or columns.value is None else columns.value
    if is_missing(row[place]):  # as for Fidelity's pending activity
        place = next((each for each in range(place, 0, -1) if is_number(row[each])), place)
    return place


def _are_values_converted(lots: list[Lot]) -> bool:
    """Return whether a value is in another currency than its price, pence apart."""
    ratios = [lot.price.amount / lot.value.amount for lot in lots if lot.price and lot.value]
    is_same = [any(math.isclose(r, unit, rel_tol=0.01) for unit in (1, 100)) for r in ratios]
    return not all(is_same) and len({lot.listed for lot in lots} - {None}) > 0
