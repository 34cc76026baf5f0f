"""Odds as bookmakers write them, and the prices of a prediction market."""

import re
from typing import NamedTuple

from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.data.reader.vocabulary import tokens
from rck_alloc.errors import InputError, unknown

FORMATS = ("decimal", "fractional", "american")
_FRACTION = re.compile(r"(\d+\.?\d*) ?(?:[/:-]|to) ?(\d+\.?\d*)")
_CENTS = re.compile(r"(\d+\.?\d*) ?[c¢]")
_EVENS = ("evens", "even", "evs", "ev")


class Odds(NamedTuple):
    """One column of a table, read as decimal odds."""

    place: int
    payoffs: list[float]  # by row: what a stake of 1 returns if it wins, or 0 if it has no odds
    written: str  # how the table has them, as in "American odds"
    are_prices: bool = False


def price_in(table: PlainTable, line: int, place: int) -> float:
    """Return a sum that is written as 0.40 or 40c, or as 40 under a label that says cents."""
    in_cents = _CENTS.fullmatch(table.rows[line][place])
    price = float(in_cents[1]) if in_cents else table.number(line, place)
    return price / 100 if in_cents or "cents" in tokens(table.header[place]) else price


def odds_of_prices(table: PlainTable, place: int) -> Odds:
    """Return the odds of contracts that pay 1 if their outcome happens."""
    label = table.header[place]
    payoffs = []
    for line, row in table.rows.items():
        cell = row[place]
        if not cell:
            payoffs.append(0.0)
            continue
        price = price_in(table, line, place)
        if not 0 < price < 1:
            raise InputError(
                f"{table.name}, line {line}: {label!r} is {cell}. Write the price of a contract "
                "that pays 1 as 0.40 or 40c. If these are odds, name the column odds. If they are "
                "returns, give their --kind."
            )
        payoffs.append(1 / price)
    return Odds(place, payoffs, "a prediction market's prices (odds of 1 / price)", True)


def decimal_odds(table: PlainTable, place: int, stated: str | None) -> Odds:
    """Return a column of odds. `stated` is their format, if the user gave it."""
    if stated not in (None, *FORMATS):
        raise unknown("format of odds", stated, FORMATS)
    cells = {line: row[place].lower().replace("−", "-") for line, row in table.rows.items()}
    stated = stated or next((f for f in FORMATS if f in table.header[place].lower()), None)
    formats = {
        line: _format_of(cell) for line, cell in cells.items() if cell and cell not in _EVENS
    }
    bare = {line: table.number(line, place) for line, own in formats.items() if own is None}
    others = set(formats.values())
    lowest = min(bare.values(), default=0.0)
    for line, value in bare.items():
        formats[line] = stated or _bare_format(f"{table.name}, line {line}", value, lowest, others)
    payoffs = [
        _payoff(table, line, place, cell, formats[line]) if line in formats else 2.0 * bool(cell)
        for line, cell in cells.items()
    ]
    used = [name for name in FORMATS if name in formats.values()] or ["fractional"]
    written = " and ".join(used).replace("american", "American")
    return Odds(place, payoffs, f"{written} odds")


def _format_of(cell: str) -> str | None:
    return "fractional" if _FRACTION.fullmatch(cell) else "american" if cell[0] in "+-" else None


def _bare_format(where: str, value: float, lowest: float, others: set[str | None]) -> str:
    """A spreadsheet drops the plus of +150, and 3 among fractions may stand for 3/1."""
    if value >= 100 and "american" in others:
        return "american"
    if lowest < 100 and not (value.is_integer() and "fractional" in others):
        return "decimal"
    raise InputError(
        f"{where}: odds of {value:g} can be read in two ways. "
        f"Give --odds-format: {', '.join(FORMATS)}."
    )


def _payoff(table: PlainTable, line: int, place: int, cell: str, form: str | None) -> float:
    if fraction := _FRACTION.fullmatch(cell):
        payoff = 1 + float(fraction[1]) / float(fraction[2]) if float(fraction[2]) else 0.0
    elif form == "american":
        value = table.number(line, place)
        payoff = 0.0 if abs(value) < 100 else 1 + (value / 100 if value > 0 else -100 / value)
    else:
        payoff = table.number(line, place) + (form == "fractional")
    if not payoff > 1:
        raise InputError(
            f"{table.name}, line {line}: {cell!r} cannot be read as odds. "
            "Write them as decimal (2.5, the stake included), fractional (3/2) or American "
            "(+150, -200)."
        )
    return payoff
