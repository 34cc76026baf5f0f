"""A log of past trades: one row for each trade, and the one column that has its return."""

from dataclasses import replace

from rck_alloc._support.notices import warn
from rck_alloc.data.reader.numbers import has_currency
from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.data.reader.vocabulary import PERCENT, PRICE_RANK, VAGUE, tokens, word
from rck_alloc.errors import InputError

_PRICES = frozenset("price prices open close entry exit bid ask".split())
_SIZES = frozenset("qty quantity shares contracts size stake amount fee fees commission".split())
_GAINS = frozenset("profit pnl pl gain".split())
_RETURNS = frozenset("return returns ret roi".split())
_RUNNING = frozenset("cum cumulative total running drawdown runup max min".split())
_TRADE_NUMBERS = ("trade", "tradeid", "tradeno", "tradenumber", "tradenum")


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
