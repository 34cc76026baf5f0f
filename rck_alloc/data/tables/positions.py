"""A file of positions: a plain list, or a broker's export."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.reader.numbers import (
    UNCALCULATED,
    clearest,
    currency_of,
    has_currency,
    is_missing,
    is_number,
    one_currency,
)
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.plain import PlainTable, read_rows, table_under
from rck_alloc.data.reader.vendors import CASH_ROWS, STATEMENT_CASH, STATEMENT_POSITIONS
from rck_alloc.data.reader.vocabulary import CURRENCY_LABELS, SYMBOL_RANK, TOTALS, tokens, word
from rck_alloc.errors import InputError

_VAGUE = ("position", "holding", "holdings")
_SHARES = (
    *"shares quantity qty units sharesheld sharesowned sharecount numberofshares".split(),
    *"noofshares ofshares numshares numberofunits noofunits unitsheld quantityheld stuck".split(),
    "contracts",
    *_VAGUE,
)
_MARKET_VALUES = (
    "currentvalue marketvalue mktval mktvalue totalvalue positionvalue value valuation kurswert "
    "marktwert wert"
).split()
_VALUES = [*_MARKET_VALUES, "amount"]  # For shares, an amount may be what they once cost.
_PRICES = (
    "lastprice currentprice marketprice mktprice markprice latestprice closeprice closingprice "
    "shareprice unitprice price last close nav kurs"
).split()
_TOTAL_COSTS = (
    "costbasistotal totalcostbasis costbasis totalcost bookcost bookvalue costbasismoney basis "
    "einstandswert"
).split()
_COSTS_PER_SHARE = (
    "averagecostbasis costbasispershare averagecost avgcost costpershare costshare unitcost "
    "costprice averageprice avgprice purchaseprice einstandskurs"
).split()
_ACCOUNTS = "accountnumber accountno accountid account accountname clientaccountid konto".split()
_PENCE = "GBp"
_CASH = frozenset(name for names in CASH_ROWS.values() for name in names)
_SUMS = TOTALS | {"summary", "positionstotal"}
_DIRECTIONS = ("side", "longshort", "direction", "action", "buysell")
_SNAPSHOTS = ("date", "asof", "asofdate", "reportdate")
_ACTIONS = frozenset("action type side activity transaction trans order direction buy sell".split())
_TRADES = frozenset(
    "buy bought sell sold purchase sale bot sld bto stc reinvestment kauf verkauf".split()
)
_TRADE_DATES = frozenset("trade transaction execution run settlement settle".split())
_EXAMPLE = "a header like asset,shares, and rows like AAPL,10 and cash,5000"


class _Columns(NamedTuple):
    name: int
    shares: int
    value: int | None


class StatedPrice(NamedTuple):
    """What one row of a table of positions says that a share is worth."""

    asset: str
    price: float
    source: str  # the line and the cell that say so, in words


class PositionsFile(dict[str, float]):
    """The shares by asset, and `cash` if the table has it, with what else the table says.

    Attributes:
        prices: One for each row that has a value or a price.
        currency: That of its sums of money, if it names one.
        basis: What a share has cost on average, for each asset of which that is known.
        notices: What the user has been warned of, and should see beside the orders.
    """

    prices: list[StatedPrice]
    currency: str | None
    basis: dict[str, float]
    notices: list[str]


def read_positions(
    path: "str | os.PathLike[str] | pd.DataFrame",
    options: ReadOptions,
    ignore: Collection[Hashable] = (),
) -> PositionsFile:
    """Return the positions in a table, but for those to `ignore`. One asset's lots add up."""
    name, rows, mark = read_rows(path, options)
    sections = {line: [word(cell) for cell in row[:4]] for line, row in rows.items()}
    balances = {n: row for n, row in rows.items() if tuple(sections[n]) == STATEMENT_CASH}
    rows = {n: row for n, row in rows.items() if sections[n][0] == STATEMENT_POSITIONS} or rows
    table, columns = _first_table(name, rows, mark, options)
    if ignore:
        names = set(map(word, ignore))
        kept = {n: row for n, row in table.rows.items() if word(row[columns.name]) not in names}
        if not kept:
            raise InputError(f"{name} has no row but those in ignore. Add a row for the cash.")
        table = replace(table, rows=kept)
    _refuse_trades(table)
    _refuse_other_units(table, columns)
    positions = PositionsFile(_summed(table, columns))
    positions.currency = _currency(table, columns)
    positions.prices = list(_stated_prices(table, columns))
    positions.basis = _basis(table, columns)
    positions.notices = _about_accounts(table, columns, rows)
    warn(positions.notices)
    for line, row in balances.items():
        positions["cash"] = replace(table, rows={line: row}).number(line, len(STATEMENT_CASH))
    return positions


def _columns(header: list[str]) -> _Columns | None:
    """Return the columns, if the row is the header of a table of positions."""
    words = [word(label) for label in header]
    shares = next((words.index(each) for each in _SHARES if each in words), None)
    others = [place for place in range(len(words)) if place != shares]
    if shares is None or not others or any(map(is_number, header)):
        return None
    name = min(others, key=lambda p: (words[p] in ("", "id"), SYMBOL_RANK.get(words[p], 99)))
    return _Columns(name, shares, _place_of(header, _VALUES))


def _place_of(header: list[str], labels: list[str]) -> int | None:
    """Return the column that has the first of these labels, with or without its currency."""
    words = [word(_without_currency(label)) for label in header]
    return next((words.index(label) for label in labels if label in words), None)


def _without_currency(label: str) -> str:
    """Return "Value" for "Value in EUR"."""
    return re.sub(r"([ _]in)?[ _]+\S+$", "", label) if has_currency(label) else label


def _first_table(
    name: str, rows: dict[int, list[str]], mark: str | None, options: ReadOptions
) -> tuple[PlainTable, _Columns]:
    """Return the first table. It goes on under a repeat of its header, and ends at another."""
    headers = {line: found for line, row in rows.items() if (found := _columns(row))}
    if not headers:
        raise InputError(
            f"{name} has no column of shares; values and weights will not do. It needs {_EXAMPLE}."
        )
    first = min(headers)
    stop = next((line for line in headers if rows[line] != rows[first]), math.inf)
    notes = [line for line in rows if first < line < stop and _is_note(rows[line], rows[first])]
    body = {n: r for n, r in rows.items() if first < n < stop and n not in (*headers, *notes)}
    if not body:
        raise InputError(f"{name} has no position under its header. It needs {_EXAMPLE}.")
    if stop < math.inf:
        warn([f"{name}: a second table starts at line {stop}. Only the first was read."])
    return table_under(name, rows[first], body, mark, options), headers[first]


def _is_note(row: list[str], header: list[str]) -> bool:
    """Return whether a row is a title or a footer: a phrase with no number beside it."""
    return (
        " " in row[0]
        and not any(map(is_number, row))
        and sum(map(bool, row)) < max(len(header) - 2, 2)
    )


def _is_cash(row: list[str], columns: _Columns) -> bool:
    name = row[columns.name]
    swept = name.endswith("XX**") or (name.endswith("**") and is_missing(row[columns.shares]))
    return word(name) in _CASH or swept or (not name and word(row[0]) in _CASH)


def _is_sum(row: list[str], columns: _Columns) -> bool:
    """Return whether a cell like "Summary" or "AAPL Total" marks the row as a sum of others.

    SUM is a ticker, though, and Total Bond Market is a fund.
    """
    labelled = re.fullmatch(r"(sub)?total \S+|.+ (sub)?total:?", row[columns.name], re.IGNORECASE)
    return bool(labelled) or any(word(cell) in _SUMS and cell != "SUM" for cell in row)


def _refuse_trades(table: PlainTable) -> None:
    """Raise InputError if the rows are trades, which say nothing of what was held before them."""
    for place, label in enumerate(table.header):
        words = tokens(label)
        cells = [row[place] for row in table.rows.values()]
        names_trades = words & _ACTIONS and any(tokens(cell) & _TRADES for cell in cells)
        describes_trades = any(re.match(r"(you )?(bought|sold)\b", cell.lower()) for cell in cells)
        is_trade_date = words & {"date", "time"} and words & _TRADE_DATES and "last" not in words
        if names_trades or describes_trades or is_trade_date:
            raise InputError(
                f"{table.name} is a list of trades, as its column {label!r} shows. Give what is "
                "held now: export the positions or, if the rows are lots, remove that column."
            )


def _refuse_other_units(table: PlainTable, columns: _Columns) -> None:
    """Raise InputError if the numbers are not shares held now."""
    label = table.header[columns.shares]
    advice = "Give numbers of shares, in a column named shares."
    held = {line: row for line, row in table.rows.items() if not _is_cash(row, columns)}
    written = {min(table.rows) - 1: label} | {
        line: row[columns.shares] for line, row in held.items()
    }
    for line, cell in written.items():
        if "%" in cell or has_currency(cell):
            what = "a percentage" if "%" in cell else "money"
            raise InputError(f"{table.name}, line {line}: {cell!r} is {what}, not shares. {advice}")
    cells = [row[columns.shares] for row in table.rows.values()]
    if word(label) in _VAGUE and len(cells) > 1 and all(map(is_number, cells)):
        counts = [table.number(line, columns.shares) for line in table.rows]
        if counts == list(range(1, len(counts) + 1)):
            raise InputError(f"{table.name}: {label!r} holds row numbers, not shares. {advice}")
        if round(sum(counts), 2) in (1, 100):
            raise InputError(
                f"{table.name}: {label!r} sums up like weights or percentages. {advice}"
            )
    for place, each in enumerate(map(word, table.header)):
        seen = {row[place] for row in held.values() if not is_missing(row[place])}
        if each in _DIRECTIONS and set(map(word, seen)) & {"short", "sell", "sold", "s"}:
            raise InputError(
                f"{table.name}: {table.header[place]!r} marks sales or shorts. Give what is held "
                "now, with a minus sign for a short position."
            )
        if each in _SNAPSHOTS and len(seen) > 1:
            raise InputError(
                f"{table.name} has several dates. Keep the latest holdings or, if the rows are "
                "lots, name that column acquired."
            )
        if each in ("mult", "multiplier") and seen - {"1"}:
            raise InputError(f"{table.name} has contracts with a multiplier. Leave them out.")


def _currency(table: PlainTable, columns: _Columns) -> str | None:
    """Return the currency of the values and the cash. Raises InputError if there are several.

    Beside values, the prices may be in another, since brokers quote each market in its own.
    """
    money = columns.value if columns.value is not None else _place_of(table.header, _PRICES)
    listed = [place for place, label in enumerate(table.header) if word(label) in CURRENCY_LABELS]
    marks = [] if money is None else [currency_of(table.header[money])]
    for row in table.rows.values():
        if not _is_sum(row, columns):
            sums = [row[place] for place in (columns.shares, money) if place is not None]
            marks += [currency_of(cell) for cell in sums if is_number(cell)]
            marks += [currency_of(row[p]) or row[p] for p in listed if not is_missing(row[p])]
    found = {"GBP" if mark == _PENCE else mark for mark in marks if mark}
    if not one_currency(found):
        raise InputError(f"{table.name} mixes {' and '.join(sorted(found))}. Give one currency.")
    return clearest(sorted(found))


def _stated_prices(table: PlainTable, columns: _Columns) -> Iterator[StatedPrice]:
    """Yield what each row says that a share is worth, in the unit of the cash.

    A value counts before a price, which may be in pence beside cash in pounds.
    """
    value_place = _place_of(table.header, _MARKET_VALUES)
    price_place = _place_of(table.header, _PRICES)

    for line, row in table.rows.items():
        if _is_cash(row, columns) or _is_sum(row, columns) or not row[columns.name]:
            continue
        shares = table.number(line, columns.shares)
        value = _filled(table, line, value_place) or 0.0
        price = _filled(table, line, price_place) or 0.0
        where = f"{table.name}, line {line}"
        if shares and value:
            source = f"{where}: a value of {value:,.2f} for {shares:,.10g} shares"
            yield StatedPrice(row[columns.name], abs(value / shares), source)
        elif price > 0 and price_place is not None:
            label = table.header[price_place]
            is_in_pence = _PENCE in (currency_of(row[price_place]), currency_of(label))
            price = price / 100 if is_in_pence else price
            yield StatedPrice(row[columns.name], price, f"{where}, {label!r}")


def _filled(table: PlainTable, line: int, place: int | None) -> float | None:
    """Return the number in a cell, or None if it has none, or there is no such column."""
    cell = "" if place is None else table.rows[line][place]
    is_filled = is_number(cell) and cell != UNCALCULATED
    return table.number(line, place) if place is not None and is_filled else None


def _basis(table: PlainTable, columns: _Columns) -> dict[str, float]:
    """Return the average cost of a share, for each asset whose every lot has a cost."""
    if _place_of(table.header, [*_TOTAL_COSTS, *_COSTS_PER_SHARE]) is None:
        return {}
    lots: dict[str, list[int]] = defaultdict(list)
    totals: dict[str, list[int]] = defaultdict(list)
    for line, row in table.rows.items():
        if row[columns.name] and not _is_cash(row, columns) and is_number(row[columns.shares]):
            (totals if _is_sum(row, columns) else lots)[row[columns.name]].append(line)
    basis = {}
    for name, lines in (lots | totals).items():
        shares = sum(abs(table.number(line, columns.shares)) for line in lines)
        cost = sum(_cost_of_row(table, line, columns) for line in lines)
        if shares and not math.isnan(cost):
            basis[name] = cost / shares
    return basis


def _cost_of_row(table: PlainTable, line: int, columns: _Columns) -> float:
    """Return what a row's shares have cost in the unit of the cash, or NaN."""
    total = _filled(table, line, _place_of(table.header, _TOTAL_COSTS))
    if total is not None:
        return abs(total)
    place = _place_of(table.header, _COSTS_PER_SHARE)
    per_share = _filled(table, line, place)
    if place is None or per_share is None:
        return math.nan
    shares = abs(table.number(line, columns.shares))
    value = _filled(table, line, _place_of(table.header, _MARKET_VALUES))
    price = _filled(table, line, _place_of(table.header, _PRICES))
    marks = currency_of(table.rows[line][place]), currency_of(table.header[place])
    is_price_in_pence = (
        value and price and math.isclose(shares * price, 100 * abs(value), rel_tol=0.1)
    )
    return abs(per_share) * shares / (100 if is_price_in_pence or _PENCE in marks else 1)


def _about_accounts(table: PlainTable, columns: _Columns, rows: dict[int, list[str]]) -> list[str]:
    """Return a notice if the table has several accounts, by a column or under repeated headers."""
    place = _place_of(table.header, _ACCOUNTS)
    positions = [row for row in table.rows.values() if not _is_sum(row, columns)]
    cells = [] if place is None or place == columns.name else [row[place] for row in positions]
    accounts = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    parts = sum(_columns(row) is not None and row == table.header for row in rows.values())
    if len(accounts) > 1:
        found = f"{len(accounts)} accounts ({', '.join(accounts[:5])})"
    elif parts > 1:
        found = f"{parts} tables, which may be several accounts"
    else:
        return []
    return [
        f"{table.name} has {found}. They are added up, so an order does not say in which to trade, "
        "and any tax takes them all to be taxable. To run only one, give only its rows."
    ]


def _summed(table: PlainTable, columns: _Columns) -> dict[str, float]:
    """An asset's own total stands in for its lots. Totals of several assets are passed over."""
    lots: dict[str, dict[int, float]] = defaultdict(dict)
    totals: dict[str, float] = defaultdict(float)
    for line, row in table.rows.items():
        name, counted = row[columns.name], not is_missing(row[columns.shares])
        if _is_cash(row, columns):
            place = columns.shares if counted or columns.value is None else columns.value
            if is_missing(row[place]):  # as for Fidelity's pending activity
                place = next((p for p in range(place, 0, -1) if is_number(row[p])), place)
            lots[name if name == "CASH" else "cash"][line] = table.number(line, place)
        elif _is_sum(row, columns):
            if name and counted and not _is_sum([name], _Columns(0, 0, None)):
                totals[name] += table.number(line, columns.shares)
        elif name:
            lots[name][line] = table.number(line, columns.shares)
        elif counted:
            raise InputError(f"{table.name}, line {line} names no asset. Name it, or delete it.")
    for name, own in lots.items():
        counts = list(own.values())
        for line in (min(own), max(own)) if len(own) > 2 and name not in totals else ():
            if own[line] and math.isclose(2 * own[line], sum(counts)):
                raise InputError(
                    f"{table.name}, line {line} may be the total of the other lots of {name}. "
                    "Give that asset in one row."
                )
    return {name: sum(own.values()) for name, own in lots.items()} | totals
