"""The columns of a table of positions, and its rows that are cash or sums."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rck_alloc.data.reader.numbers import currency_of, has_currency, is_missing, is_number
from rck_alloc.data.reader.vendors import CASH_ROWS
from rck_alloc.data.reader.vocabulary import SYMBOL_RANK, TOTALS, says_cash, word

VAGUE_SHARES = ("position", "holding", "holdings")
_SHARES = (
    *"shares quantity qty units sharesheld sharesowned sharecount numberofshares".split(),
    *"noofshares ofshares numshares numberofunits noofunits unitsheld quantityheld stuck".split(),
    "contracts",
    *VAGUE_SHARES,
)
MARKET_VALUES = (
    "currentvalue marketvalue mktval mktvalue totalvalue positionvalue value valuation kurswert "
    "marktwert wert"
).split()
_VALUES = [*MARKET_VALUES, "amount"]  # For shares, an amount may be what they once cost.
_CASH = frozenset(name for names in CASH_ROWS.values() for name in names)
_SUMS = TOTALS | {"summary", "positionstotal"}


class Columns(NamedTuple):
    """The places of the columns that every table of positions is read by."""

    name: int
    shares: int
    value: int | None


def columns_in(header: list[str], stated: Collection[str] = ()) -> Columns | None:
    """Return the columns, if the row is the header of a table of positions."""
    words = [word(label) for label in header]
    shares = next((words.index(each) for each in _SHARES if each in words), None)
    others = [place for place in range(len(words)) if place != shares]
    if shares is None or not others or any(map(is_number, header)):
        return None
    name = min(others, key=lambda p: (words[p] in ("", "id"), SYMBOL_RANK.get(words[p], 99)))
    return Columns(name, shares, place_of(header, _VALUES, stated))


def place_of(header: list[str], labels: Sequence[str], stated: Collection[str]) -> int | None:
    """Return the column that has the first of these labels, with or without its currency.

    One that the user has `stated` comes before the others.
    """
    words = [word(_without_currency(label)) for label in header]
    in_order = sorted(labels, key=lambda label: label not in stated)
    return next((words.index(label) for label in in_order if label in words), None)


def _without_currency(label: str) -> str:
    """Return "Value" for "Value in EUR"."""
    return re.sub(r"([ _]in)?[ _]+\S+$", "", label) if has_currency(label) else label


def currency_of_cash(name: str) -> str | None:
    """Return the currency in a name like "Cash USD" or "EUR.CASH", and None for any other name."""
    parts = re.findall(r"[^\W_]+", name)
    for part in parts:
        rest = "".join(each for each in parts if each != part)
        if word(rest) in _CASH and len(part) == 3 and part.isalpha():
            return currency_of(part) or part.upper()
    return None


def is_cash(row: list[str], columns: Columns) -> bool:
    name = row[columns.name]
    swept = name.endswith("XX**") or (name.endswith("**") and is_missing(row[columns.shares]))
    if word(name) in _CASH or swept or currency_of_cash(name):
        return True
    return (not name and word(row[0]) in _CASH) or is_cash_fund(row, columns)


def is_cash_fund(row: list[str], columns: Columns) -> bool:
    """Return whether a row has no ticker, and words like "money market fund"."""
    has_no_ticker = row[columns.name] in ("", "-", "--")
    has_a_sum = any(map(is_number, row))
    return has_no_ticker and has_a_sum and says_cash(row) and not is_sum(row, columns)


def is_sum(row: list[str], columns: Columns) -> bool:
    """Return whether a cell like "Summary" or "AAPL Total" marks the row as a sum of others.

    SUM is a ticker, though, and Total Bond Market is a fund.
    """
    labelled = re.fullmatch(r"(sub)?total \S+|.+ (sub)?total:?", row[columns.name], re.IGNORECASE)
    if not row[columns.name] and any(re.match(r"(?i)(sub)?total\b", cell) for cell in row):
        return is_missing(row[columns.shares]) or any(map(names_a_sum, row))
    return bool(labelled) or any(map(names_a_sum, row))


def names_a_sum(cell: str) -> bool:
    return word(cell) in _SUMS and cell != "SUM"
