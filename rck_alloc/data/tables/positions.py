"""A file of positions: a plain list, or a broker's export."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import replace

from rck_alloc._support.notices import warn
from rck_alloc._support.shell import quoted
from rck_alloc.data.exchange import whole_unit
from rck_alloc.data.reader.numbers import has_currency, is_missing, is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.plain import PlainTable, is_note, read_rows, table_under
from rck_alloc.data.reader.rows import FileOrFrame
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind
from rck_alloc.data.reader.vendors import STATEMENT_CASH, STATEMENT_POSITIONS
from rck_alloc.data.reader.vocabulary import tokens, word
from rck_alloc.data.tables.position_columns import (
    MARKET_VALUES,
    VAGUE_SHARES,
    Columns,
    columns_in,
    is_cash,
    is_sum,
    place_of,
)
from rck_alloc.data.tables.position_money import LATEST_PRICES, Lot, cash_in, cash_place, lots_in
from rck_alloc.errors import InputError

POSITIONS = Kind(
    needs=("asset", "shares"),
    others=("value", "price", "basis", "currency", "account", "acquired"),
    labels=frozenset("anzahl aantal antal cantidad quantite quantita".split()),
)
_ACCOUNTS = "accountnumber accountno accountid account accountname clientaccountid konto".split()
_DIRECTIONS = ("side", "longshort", "direction", "action", "buysell")
_SNAPSHOTS = ("date", "asof", "asofdate", "reportdate")
_ACTIONS = frozenset("action type side activity transaction trans order direction buy sell".split())
_PURCHASES = frozenset("buy bought purchase bot bto reinvestment kauf".split())
_TRADES = _PURCHASES | frozenset("sell sold sale sld stc verkauf".split())
_TRADE_DATES = frozenset("trade transaction execution run settlement settle".split())
_OF_TODAY = [*LATEST_PRICES, *MARKET_VALUES[:4]]  # A list of trades has no such column.
_EXAMPLE = "a header like asset,shares, and rows like AAPL,10 and cash,5000"


class PositionsFile(dict[str, float]):
    """The shares by asset, and `cash` if the table has it, with what else the table says.

    Attributes:
        name: That of the file.
        lots: What each row says that its shares are worth, and have cost.
        cash: The parts of that sum by currency, under "" for any that names none.
        currencies: Those that its values and its cash are in, as far as it names them.
        notices: What the user has been warned of, and should see beside the orders.
    """

    name: str
    lots: list[Lot]
    cash: dict[str, float]
    currencies: list[str]
    notices: list[str]


def read_positions(
    path: FileOrFrame, options: ReadOptions, ignore: Collection[Hashable] = ()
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
    positions.name = name
    positions.lots = lots_in(table, columns)
    cash_rows = cash_in(_without_ticker_cash(table, columns), columns, positions.lots)
    for rows_of_one in cash_rows.values():
        _refuse_hidden_total(table, "cash", rows_of_one)
    positions.cash = {currency: sum(own.values()) for currency, own in cash_rows.items()}
    for line, row in balances.items():
        positions.cash = {"": replace(table, rows={line: row}).number(line, len(STATEMENT_CASH))}
    if positions.cash:
        positions["cash"] = sum(positions.cash.values())
    positions.currencies = _currencies(positions)
    positions.notices = _about_accounts(table, columns, rows) + _about_nameless(table, columns)
    warn(positions.notices)
    return positions


def _without_ticker_cash(table: PlainTable, columns: Columns) -> PlainTable:
    """Return the table without any row named CASH, which may be the stock of that ticker."""
    return replace(table, rows={n: r for n, r in table.rows.items() if r[columns.name] != "CASH"})


def _currencies(positions: PositionsFile) -> list[str]:
    """Beside values, the prices may be in another, since brokers quote each market in its own."""
    marks: list[str | None] = list(positions.cash)
    for lot in positions.lots:
        money = lot.value or lot.price
        marks += [lot.listed, money and money.currency] if not lot.is_sum else []
    return sorted({whole_unit(mark) for mark in marks if mark})


def _first_table(
    name: str, rows: dict[int, list[str]], mark: str | None, options: ReadOptions
) -> tuple[PlainTable, Columns]:
    """Return the first table. It goes on under a repeat of its header, and ends at another."""
    stated = options.columns or ()
    headers = {line: found for line, row in rows.items() if (found := columns_in(row, stated))}
    if not headers:
        raise UnclearError(
            f"{name} has no column of shares; values and weights will not do. It needs {_EXAMPLE}."
        )
    first = min(headers)
    stop = next((line for line in headers if rows[line] != rows[first]), math.inf)
    notes = [line for line in rows if first < line < stop and is_note(rows[line], rows[first])]
    body = {n: r for n, r in rows.items() if first < n < stop and n not in (*headers, *notes)}
    if not body:
        raise InputError(f"{name} has no position under its header. It needs {_EXAMPLE}.")
    if stop < math.inf:
        warn([f"{name}: a second table starts at line {stop}. Only the first was read."])
    return table_under(name, rows[first], body, mark, options), headers[first]


def _refuse_trades(table: PlainTable) -> None:
    """Raise InputError if the rows are trades, which say nothing of what was held before them.

    Beside today's price or value, a purchase and its date describe a lot that is still held.
    """
    are_lots = _shows_today(table)
    trades = _TRADES - _PURCHASES if are_lots else _TRADES
    for place, label in enumerate(table.header):
        words = tokens(label)
        cells = [row[place] for row in table.rows.values()]
        names_trades = words & _ACTIONS and any(tokens(cell) & trades for cell in cells)
        describes_trades = any(re.match(r"(you )?(bought|sold)\b", cell.lower()) for cell in cells)
        is_trade_date = words & {"date", "time"} and words & _TRADE_DATES and "last" not in words
        if names_trades or describes_trades or (is_trade_date and not are_lots):
            raise InputError(
                f"{table.name} is a list of trades, as its column {label!r} shows. Give what is "
                f"held now: export the positions or, if the rows are lots, {_as_acquired(label)}."
            )


def _shows_today(table: PlainTable) -> bool:
    return place_of(table.header, _OF_TODAY, ()) is not None


def _as_acquired(label: str) -> str:
    columns = json.dumps({"acquired": label}, ensure_ascii=False)
    return f'say so with "columns": {columns} (--columns {quoted(f"acquired={label}")})'


def _are_dates_of_quotes(table: PlainTable, columns: Columns, place: int) -> bool:
    """Return whether a column dates each asset's latest price, and not lists of holdings."""
    pairs = {(row[columns.name], row[place]) for row in table.rows.values()}
    has_one_each = len(pairs) == len({asset for asset, _ in pairs})
    return has_one_each and place_of(table.header, LATEST_PRICES, ()) is not None


def _refuse_other_units(table: PlainTable, columns: Columns) -> None:
    """Raise InputError if the numbers are not shares held now."""
    label = table.header[columns.shares]
    advice = "Give numbers of shares, in a column named shares."
    held = {line: row for line, row in table.rows.items() if not is_cash(row, columns)}
    written = {min(table.rows) - 1: label} | {
        line: row[columns.shares] for line, row in held.items()
    }
    for line, cell in written.items():
        if "%" in cell or has_currency(cell):
            what = "a percentage" if "%" in cell else "money"
            raise InputError(f"{table.name}, line {line}: {cell!r} is {what}, not shares. {advice}")
    cells = [row[columns.shares] for row in table.rows.values()]
    if word(label) in VAGUE_SHARES and len(cells) > 1 and all(map(is_number, cells)):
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
        if each in _SNAPSHOTS and len(seen) > 1 and not _are_dates_of_quotes(table, columns, place):
            raise InputError(
                f"{table.name} has several dates. Pick the latest holdings with only (--only) or, "
                f"if the rows are lots, {_as_acquired(table.header[place])}."
            )
        if each in ("mult", "multiplier") and seen - {"1"}:
            raise InputError(f"{table.name} has contracts with a multiplier. Leave them out.")


def _about_accounts(table: PlainTable, columns: Columns, rows: dict[int, list[str]]) -> list[str]:
    """Return a notice if the table has several accounts, by a column or under repeated headers."""
    place = place_of(table.header, _ACCOUNTS, table.stated)
    positions = [row for row in table.rows.values() if not is_sum(row, columns)]
    cells = [] if place is None or place == columns.name else [row[place] for row in positions]
    accounts = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    parts = sum(row == table.header for row in rows.values())
    if len(accounts) > 1:
        found = f"{len(accounts)} accounts ({', '.join(accounts[:5])})"
    elif parts > 1:
        found = f"{parts} tables, which may be several accounts"
    else:
        return []
    return [
        f"{table.name} has {found}. They are added up, so an order does not say in which to trade, "
        "and any tax takes them all to be taxable. To run only one, pick its rows with only."
    ]


def _about_nameless(table: PlainTable, columns: Columns) -> list[str]:
    """Return a notice of each row that has a value, but no asset and no shares."""
    if columns.value is None:
        return []
    return [
        f"{table.name}, line {line} has a value of {row[columns.value]} but names no asset, so it "
        f"is left out. If it is cash, write cash under {table.header[columns.name]!r}."
        for line, row in table.rows.items()
        if not (row[columns.name] or is_cash(row, columns) or is_sum(row, columns))
        and is_number(row[columns.value])
        and table.number(line, columns.value)
    ]


def _summed(table: PlainTable, columns: Columns) -> dict[str, float]:
    """An asset's own total stands in for its lots. Totals of several assets are passed over."""
    lots: dict[str, dict[int, float]] = defaultdict(dict)
    totals: dict[str, float] = defaultdict(float)
    for line, row in table.rows.items():
        name, counted = row[columns.name], not is_missing(row[columns.shares])
        if name == "CASH":
            lots[name][line] = table.number(line, cash_place(row, columns))
        elif is_cash(row, columns):
            continue
        elif is_sum(row, columns):
            if name and counted and not is_sum([name], Columns(0, 0, None)):
                totals[name] += table.number(line, columns.shares)
        elif name:
            lots[name][line] = table.number(line, columns.shares)
        elif counted:
            raise InputError(f"{table.name}, line {line} names no asset. Name it, or delete it.")
    for name in lots.keys() - totals.keys():
        _refuse_hidden_total(table, name, lots[name])
    return {name: sum(own.values()) for name, own in lots.items()} | totals


def _refuse_hidden_total(table: PlainTable, name: str, lots: dict[int, float]) -> None:
    """Raise InputError if the first or the last of three or more lots is the sum of the others."""
    for line in (min(lots), max(lots)) if len(lots) > 2 else ():
        if lots[line] and math.isclose(2 * lots[line], sum(lots.values())):
            raise InputError(
                f"{table.name}, line {line} may be the total of the other lots of {name}. "
                "Give that asset in one row."
            )
