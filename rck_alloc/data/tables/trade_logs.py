"""A log of past trades: one row for each trade, and the one column that has its return."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.numbers import has_currency, is_number
from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.vocabulary import PERCENT, PRICE_RANK, VAGUE, tokens, word
from rck_alloc.errors import InputError

TRADE_COLUMNS = ("r", "profit", "risk")  # our names for them
_PRICES = frozenset("price prices open close entry exit bid ask".split())
_SIZES = frozenset("qty quantity shares contracts size stake amount fee fees commission".split())
_GAINS = frozenset("profit pnl pl gain".split())
_RETURNS = frozenset("return returns ret roi".split())
_RUNNING = frozenset("cum cumulative total running drawdown runup max min".split())
_TRADE_NUMBERS = ("trade", "tradeid", "tradeno", "tradenumber", "tradenum")
_NO_RESULT = frozenset("planned plan target expected reward ratio rr mae mfe".split()) | _RUNNING


def _words(label: str) -> frozenset[str]:
    return tokens(label.replace("&", "").replace("/", "")) | tokens(label) | {word(label)}


def is_price(label: str) -> bool:
    is_close = word(label) in PRICE_RANK and word(label) not in VAGUE
    return (is_close or bool(_words(label) & _PRICES)) and not is_return(label)


def is_return(label: str) -> bool:
    """Return whether the label says that it has each trade's gain as a share of its stake."""
    words = _words(label)
    return bool((words & _RETURNS or stated_kind(label)) and not words & _RUNNING)


def stated_kind(label: str) -> str | None:
    """Return "percent" or "net" for a label such as "Profit %" or "profit_ratio"."""
    words = _words(label)
    if not words & _GAINS:
        return None
    if "%" in label or words & PERCENT:
        return "percent"
    return "net" if "ratio" in words else None


def return_columns(table: PlainTable, numeric: list[int], is_observed: bool) -> list[int]:
    """Return which of the columns of numbers are bets. In a log, that must be clear from a name.

    `is_observed`: the rows are past trades, and not outcomes with probabilities.
    """
    labels = {place: table.header[place] for place in numeric}
    beside_returns = [
        place
        for place, label in labels.items()
        if not is_return(label)
        and (is_price(label) or _words(label) & (_SIZES | _GAINS | _RUNNING))
    ]
    if not is_observed:  # A bet may have any name, so only a bare word counts here.
        beside_returns = [
            p for p in beside_returns if word(labels[p]) in {"price", *_SIZES, *_GAINS}
        ]
    others = [place for place in numeric if place not in beside_returns]
    if not beside_returns or not is_observed:
        return others or numeric
    returns = [place for place in others if is_return(labels[place])]
    if len(returns) == 1:
        return returns
    has_prices = any(is_price(label) for label in labels.values())
    if not has_prices and not any(map(stated_kind, labels.values())):
        if others:
            return returns or others
        if len(numeric) == 1 and not has_currency(labels[numeric[0]]):
            return numeric
    raise InputError(
        f"{table.name}: no column is clearly the return of each trade, as a share of its stake. "
        f"Name one with --column, from: {', '.join(labels.values())}. Prices and sums of money are "
        "not returns."
    )


def one_row_for_each_trade(table: PlainTable, bets: list[int]) -> PlainTable:
    """Return the log without a second row for the same trade, such as that of its entry."""
    rows = table.rows
    for place in range(len(table.header)):
        words = {line: tokens(row[place]) for line, row in rows.items()}
        entries = {line for line in rows if "entry" in words[line] and "exit" not in words[line]}
        exits = {line for line in rows if "exit" in words[line] and "entry" not in words[line]}
        if entries and exits and len(entries | exits) == len(rows):
            rows = {line: row for line, row in rows.items() if line in exits}
    for place in (p for p, label in enumerate(table.header) if word(label) in _TRADE_NUMBERS):
        if place not in bets:
            rows = _first_of_each_number(table, rows, place, bets)
    if len(rows) < len(table.rows):
        warn([f"{table.name}: its {len(table.rows)} rows are {len(rows)} trades, each read once."])
    return replace(table, rows=rows)


def _first_of_each_number(
    table: PlainTable, rows: dict[int, list[str]], place: int, bets: list[int]
) -> dict[int, list[str]]:
    if not all(row[place].lstrip("#").isdecimal() for row in rows.values()):
        return rows
    kept: dict[str, int] = {}
    for line, row in rows.items():
        first = kept.setdefault(row[place], line)
        if not any(rows[first][bet] for bet in bets):
            kept[row[place]] = line
        elif any(row[bet] not in ("", rows[first][bet]) for bet in bets):
            raise InputError(
                f"{table.name}, lines {first} and {line}: trade {row[place]} has two returns. "
                "Give each trade one row."
            )
    return {line: rows[line] for line in sorted(kept.values())}


def r_multiples(table: PlainTable) -> Floats | None:
    """Return each trade's profit as a multiple of the sum risked, or None if nothing says that."""
    multiples = _sum_column(table, frozenset(["r", "rmultiple", "rmultiples"]), "r")
    if multiples is not None:
        rows = {line: [row[multiples].rstrip("Rr ")] for line, row in table.rows.items()}
        bare = replace(table, header=[table.header[multiples]], rows=rows)
        return np.array([bare.number(line, 0) for line in rows])
    risk = _sum_column(table, frozenset(["risk", "risked"]), "risk")
    profit = None if risk is None else _sum_column(table, _GAINS, "profit")
    if risk is None or profit is None:
        return None
    for line in table.rows:
        if not table.number(line, risk) > 0:
            raise InputError(
                f"{table.name}, line {line}: {table.header[risk]!r} is {table.rows[line][risk]}. "
                "Give the sum that was risked, as a positive number."
            )
    return np.array([table.number(line, profit) / table.number(line, risk) for line in table.rows])


def refuse_other_profits(table: PlainTable, signs: Floats) -> None:
    """Raise InputError for a row whose profit has the opposite of its result's sign."""
    try:
        place = _sum_column(table, _GAINS, "profit")
    except UnclearError:
        return
    if place is None:
        return
    profits = {n: table.number(n, place) for n, row in table.rows.items() if is_number(row[place])}
    if min(profits.values(), default=0) >= 0:  # It may be what each bet stood to win.
        return
    for line, sign in zip(table.rows, signs, strict=True):
        if sign * profits.get(line, 0.0) < 0:
            raise InputError(
                f"{table.name}, line {line}: {table.header[place]!r} is {table.rows[line][place]}, "
                "which contradicts its result. Correct one of them."
            )


def _sum_column(table: PlainTable, words: frozenset[str], our_name: str) -> int | None:
    """Return the column whose label has one of the words, and that holds no percentages."""
    if our_name in table.stated:
        return next(place for place, label in enumerate(table.header) if word(label) == our_name)
    first_row = next(iter(table.rows.values()))
    places = [
        place
        for place, label in enumerate(table.header)
        if _words(label) & words
        and not _words(label) & (_NO_RESULT | PERCENT)
        and "%" not in label + first_row[place]
    ]
    if len(places) > 1:
        names = " and ".join(repr(table.header[place]) for place in places)
        raise UnclearError(f"{table.name}: {names} could both be each trade's {our_name}.")
    return places[0] if places else None


def worst_loss(multiples: Floats) -> float:
    """Return the most that a trade is known to lose, in sums risked. That is at least 1."""
    return max(1.0, -float(multiples.min(initial=0.0)))


def ends_of(opened: pd.DatetimeIndex, closed: pd.DatetimeIndex) -> np.ndarray:
    """Return when each trade's money is free again. One that closes as it opens takes a moment."""
    return np.maximum(closed.values, opened.values + np.timedelta64(1, "us"))


def open_at_once(opened: pd.DatetimeIndex, closed: pd.DatetimeIndex) -> Ints:
    """Return, for each trade, how many are open as it opens, itself included."""
    begun = np.searchsorted(np.sort(opened.values), opened.values, side="right")
    ended = np.searchsorted(np.sort(ends_of(opened, closed)), opened.values, side="right")
    return begun - ended
