"""A table of bets from its file: outcomes with returns, past trades, or odds."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.plain import PlainTable, read_plain
from rck_alloc.data.reader.source import TableFile
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind, told_how
from rck_alloc.data.reader.vocabulary import STATISTICS, tokens, word
from rck_alloc.data.tables import trade_logs
from rck_alloc.data.tables.events_with_odds import outcomes_of_odds
from rck_alloc.data.tables.odds import decimal_odds, odds_of_prices
from rck_alloc.data.tables.outcomes import EVENTS, OUTCOMES, Outcomes, in_fractions, probabilities
from rck_alloc.errors import InputError, unknown

KINDS = ("gross", "net", "returns", "percent")  # "returns" is "net", as for price files
BETS = Kind(
    needs=("outcome", "odds", "probability"),
    others=("event", "price", "commission", "return"),
    has_assets=True,
)
_CHANCES = re.compile("prob|chance|likelihood|wahrscheinlich|^pi?$")
_ODDS = re.compile("odds|^moneyline$|^quote$")
_MARKET_PRICES = frozenset("price prices ask cost cents".split())
_BESIDE_PRICES = frozenset(
    "bid last mid spread volume liquidity size qty quantity shares contracts edge commission fee "
    "fees".split()
)
_NAMES = ("", "outcome", "scenario", "name", "state", "event")  # as the first column, never a bet
_LABELS = (
    *(*_NAMES, *EVENTS, *OUTCOMES, "label", "case", "id", "index", "no", "n"),
    *("row", "trade", "date", "time", "year", "quarter", "month", "week", "day", "period"),
)


def read_outcomes(
    file: TableFile,
    kind: str | None,
    odds_format: str | None,
    columns: list[str] | None,
) -> Outcomes:
    """Return the outcomes in a file. The other arguments are the options of `rck-alloc bet`."""
    if kind not in (None, *KINDS):
        raise unknown("kind of returns", kind, KINDS)
    with told_how(BETS, file):
        return _outcomes_in(read_plain(file, file.options), kind, odds_format, columns)


def _outcomes_in(
    table: PlainTable, kind: str | None, odds_format: str | None, columns: list[str] | None
) -> Outcomes:
    if all(map(is_number, table.header)):
        raise InputError(
            f"{table.name} has no header. Add a first line like probability,bet1,bet2."
        )
    if "return" in table.stated:
        columns = columns or [label for label in table.header if word(label) == "return"]
    if columns and kind:  # These are returns, whatever else the table has.
        chances = _only(table, _CHANCES, "probabilities") if not _is_log(table) else None
        return _of_returns(_without_totals(table), chances, kind, columns)
    odds, chances = _only(table, _ODDS, "odds"), _only(table, _CHANCES, "probabilities")
    if odds is None:
        if odds_format:
            raise InputError(f"--odds-format needs a column named odds, and {table.name} has none.")
        prices = None if kind or columns else _market_prices(table, chances)
        if prices is not None and chances is not None:
            table = _without_last_total(table)
            return outcomes_of_odds(table, odds_of_prices(table, prices), chances)
        return _of_returns(_without_totals(table), chances, kind, columns)
    if kind:
        raise InputError(f"{table.name} holds odds, so --kind does not apply. Leave it out.")
    if chances is None:
        raise UnclearError(
            f"{table.name} has odds, but no column of your own probability. Add one."
        )
    table = _without_last_total(table)
    return outcomes_of_odds(table, decimal_odds(table, odds, odds_format), chances)


def _is_log(table: PlainTable) -> bool:
    """Return whether the rows are past bets, each with its odds, and so no outcomes of one."""
    return any(_ODDS.search(word(label)) for label in table.header)


def _market_prices(table: PlainTable, chances: int | None) -> int | None:
    """Return the column with the price of a contract on each outcome, if that is what is bet on."""
    if chances is None:
        return None
    others = [place for place in range(len(table.header)) if place != chances]
    words = {place: tokens(table.header[place]) for place in others}
    prices = [place for place in others if words[place] & _MARKET_PRICES]
    bets = [p for p in others if not _is_label(table, p) and not words[p] & _BESIDE_PRICES]
    if not prices or not set(bets) <= set(prices):
        return None
    asks = [place for place in prices if "ask" in words[place]] or prices
    if len(asks) > 1:
        names = " and ".join(repr(table.header[place]) for place in asks)
        raise InputError(
            f"{table.name}: {names} both look like the price of a contract. Give each outcome a "
            "row, with the one price at which you can buy it."
        )
    return asks[0]


def _only(table: PlainTable, pattern: re.Pattern[str], what: str) -> int | None:
    places = [place for place, label in enumerate(table.header) if pattern.search(word(label))]
    places = [place for place in places if word(table.header[place]) in table.stated] or places
    if len(places) > 1:
        names = " and ".join(repr(table.header[place]) for place in places)
        raise UnclearError(f"{table.name}: {names} both look like {what}. Keep or rename one.")
    return places[0] if places else None


def _without_totals(table: PlainTable) -> PlainTable:
    totals = [line for line, row in table.rows.items() if STATISTICS & set(map(word, row))]
    return _leaving_out(table, totals)


def _without_last_total(table: PlainTable) -> PlainTable:
    """Return odds without a last row that sums them up. Among other words, Total is a market."""
    *lines, last = table.rows
    words = {word(cell) for cell in table.rows[last] if cell and not is_number(cell)}
    if not lines or not words or not words <= STATISTICS:
        return table
    return _leaving_out(table, [last])


def _leaving_out(table: PlainTable, totals: list[int]) -> PlainTable:
    """Return the table without these lines of totals, and warn of each."""
    warn([f"{table.name}, line {line} sums up the others, and is left out." for line in totals])
    return replace(table, rows={n: row for n, row in table.rows.items() if n not in totals})


def _of_returns(
    table: PlainTable, chances: int | None, kind: str | None, named: list[str] | None
) -> Outcomes:
    others = [place for place in range(len(table.header)) if place != chances]
    for name in named or ():
        if name not in table.header:
            raise unknown(f"column in {table.name}:", name, table.header)
    if named:
        bets = [place for place in others if table.header[place] in named]
    else:
        numeric = [place for place in others if not _is_label(table, place)]
        bets = trade_logs.return_columns(table, numeric, is_observed=chances is None)
    if chances is None:
        table = trade_logs.one_row_for_each_trade(table, bets)
    labels = [place for place in others if place not in bets]
    if not bets:
        raise InputError(f"{table.name} has no column of returns. Add one, or rename it.")
    columns = [_gross(table, place, kind, chances is None) for place in bets]
    frame = pd.DataFrame(np.transpose(columns), columns=[table.header[place] for place in bets])
    told = f"Read {len(frame):,} outcome(s) of {len(bets)} bet(s), "
    told += (
        "equally likely, as no column is named probability"
        if chances is None
        else "with probabilities"
    )
    if unused := [repr(table.header[place]) for place in labels if table.header[place]]:
        told += f"; not bets: {', '.join(unused)}"
    return Outcomes(frame, None if chances is None else probabilities(table, chances), f"{told}.")


def _is_label(table: PlainTable, place: int) -> bool:
    cells = [row[place] for row in table.rows.values()]
    if not any(map(is_number, cells)):
        return True
    if word(table.header[place]) not in _LABELS:
        return False
    # A bet may have such a name too, as a horse or a trade does. Its numbers tell.
    return (
        not all(map(is_number, cells))
        or all(cell.isdecimal() for cell in cells)
        or (not place and word(table.header[place]) in _NAMES)
    )


def _gross(table: PlainTable, place: int, kind: str | None, observed: bool) -> Floats:
    name = table.header[place]
    values = np.array([table.number(line, place) for line in table.rows])
    whole = len(values) > 1 and (values == values.round()).all()
    if whole and (np.diff(values) == 1).all() and (values[0] > 0 or len(values) > 3):
        raise InputError(f"{name!r} counts the rows. Name it outcome, or move it if it is a bet.")
    if observed and len(values) > 1 and values.min() >= 0 and abs(values.sum() - 1) < 1e-6:
        raise InputError(f"{name!r} sums to 1. If it holds the chances, name it probability.")
    signs = any("%" in cell for cell in (name, *(row[place] for row in table.rows.values())))
    kind = kind or trade_logs.stated_kind(name)
    if kind is None and observed and values.min() > 2:
        raise InputError(
            f"{name!r} is never below {values.min():g}, so it looks like prices or money, not "
            "returns. Name the column of returns with --column, or give its --kind."
        )
    kind = kind or ("percent" if signs and values.min() < 0 else "gross")
    gross = in_fractions(table, place, kind == "percent") + (kind != "gross")
    if gross.min() < 0:
        line = list(table.rows)[int(gross.argmin())]
        raise InputError(
            f"{table.name}, line {line}, {name!r}: as {kind}, {table.rows[line][place]} loses more "
            "than the stake. Say how returns are written: --kind gross (1.05), net (0.05) or "
            "percent (5)."
        )
    if kind == "gross" and 0 < gross.max() <= 0.25 and len(table.header) == 1:
        raise InputError(f"{name!r} looks like net returns. If it is, give --kind net.")
    return gross
