"""Finds the columns of a table of bets or trades: its odds, probabilities, dates and results."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.reader.numbers import is_missing, is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.data.reader.stamps import is_date, parse_dates
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.vocabulary import STATISTICS, names_dates, spelling, tokens, word
from rck_alloc.errors import InputError

CHANCES = re.compile("prob|chance|likelihood|wahrscheinlich|^pi?$")
ODDS = re.compile("odds|^moneyline$|^quote$")
MARKET_PRICES = frozenset("price prices ask cost cents".split())
WON, LOST, VOID = "won", "lost", "void"

_OPENINGS = frozenset("open opened opening entry entered placed bought start".split())
_CLOSINGS = frozenset(
    "close closed closing exit exited settle settled settlement resolved resolution sold "
    "end".split()
)
_CLOCK = re.compile(r"(?i)\d{1,2}:\d\d(:\d\d)?( ?[ap]m)?")
_OF_RESULTS = frozenset("won win result status wl hit winner".split())
_PLAIN_RESULTS = {
    WON: "w win won wins winner",
    LOST: "l loss lose lost loses loser",
    VOID: "void voided push pushed refund refunded cancelled canceled postponed abandoned nr",
}
_IN_WORDS = {each: result for result, words in _PLAIN_RESULTS.items() for each in words.split()}
_AS_TRUTH = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y"), WON)
_AS_TRUTH |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n"), LOST)
_CELLS_SEEN = 20


def only_column(
    table: PlainTable, pattern: re.Pattern[str], what: str, unless: frozenset[str] = frozenset()
) -> int | None:
    """Return the column whose label fits, and has none of the words `unless`."""
    places = [
        place
        for place, label in enumerate(table.header)
        if pattern.search(word(label)) and not tokens(label) & unless
    ]
    places = [place for place in places if word(table.header[place]) in table.stated] or places
    if len(places) > 1:
        names = " and ".join(repr(table.header[place]) for place in places)
        raise UnclearError(f"{table.name}: {names} both look like {what}. Keep or rename one.")
    return places[0] if places else None


def without_last_total(table: PlainTable) -> PlainTable:
    """Return odds without a last row that sums them up. Among other words, Total is a market."""
    *lines, last = table.rows
    words = {word(cell) for cell in table.rows[last] if cell and not is_number(cell)}
    if not lines or not words or not words <= STATISTICS:
        return table
    return leaving_out(table, [last])


def leaving_out(table: PlainTable, totals: list[int]) -> PlainTable:
    """Return the table without these lines of totals, and warn of each."""
    warn([f"{table.name}, line {line} sums up the others, and is left out." for line in totals])
    return replace(table, rows={n: row for n, row in table.rows.items() if n not in totals})


def _first_cells(table: PlainTable, place: int) -> list[str]:
    return [cell for cell in table.column(place) if cell][:_CELLS_SEEN]


def _stated(table: PlainTable, name: str) -> list[int]:
    is_stated = name in table.stated
    return [place for place, label in enumerate(table.header) if is_stated and word(label) == name]


def date_columns(table: PlainTable) -> list[int]:
    """Return the column of when each bet was made, and any of when it was settled.

    There are none if that is not clear.
    """
    dated = []
    for place, label in enumerate(table.header):
        cells = _first_cells(table, place)
        is_meant = names_dates(label)  # Only then may a plain number be a date.
        dates = [x for x in cells if is_date(x, bare=is_meant) and (is_meant or not is_number(x))]
        if 2 * len(dates) > len(cells):
            dated.append(place)
    words = {place: tokens(table.header[place]) for place in dated}
    closings = _stated(table, "settled") or [p for p in dated if words[p] & _CLOSINGS]
    if stated := _stated(table, "date"):
        return [*stated, *(place for place in closings[:1] if place not in stated)]
    openings = [p for p in dated if words[p] & _OPENINGS and p not in closings]
    others = [place for place in dated if place not in openings + closings]
    if not openings:
        openings, others = others, []
    closings = closings or others  # Beside the date of a bet, that of its event settles it.
    is_clear = len(openings) <= 1 and len(closings) <= 1
    return openings + closings if is_clear else []


def with_times(table: PlainTable) -> PlainTable:
    """Return the table with any columns of times of opening and closing joined to their dates."""
    clocks = [
        place
        for words in (_OPENINGS, _CLOSINGS)
        for place, label in enumerate(table.header)
        if tokens(label) & words and all(map(_CLOCK.fullmatch, table.column(place)))
    ]
    dates = date_columns(table) if len(clocks) == 2 else []
    if not dates:
        return table
    kept = [place for place in range(len(table.header)) if place not in dates + clocks]
    pairs = [(dates[0], clocks[0]), (dates[-1], clocks[1])]
    rows = {
        line: [*(f"{row[day]} {row[time]}" for day, time in pairs), *(row[p] for p in kept)]
        for line, row in table.rows.items()
    }
    return replace(
        table,
        header=["date", "settled", *(table.header[p] for p in kept)],
        rows=rows,
        stated=table.stated | {"date", "settled"},
    )


def stamps_in(
    table: PlainTable, places: list[int], options: ReadOptions
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Return when each bet was made and when it was settled, from its `date_columns`."""
    lines = np.tile(list(table.rows), len(places))
    cells = np.array([cell for place in places for cell in table.column(place)], object)
    codes, texts = pd.factorize(cells)

    def where(code: int) -> str:
        return f"{table.name}, line {lines[np.argmax(codes == code)]}"

    for code in (code for code, text in enumerate(texts) if is_missing(text)):
        raise InputError(
            f"{where(code)} lacks a date. Fill it in, or delete it if it is still open."
        )
    stamps = parse_dates(list(texts), options.date_order, where).in_zone(options.timezone).local
    count = len(table.rows)
    opened, closed = stamps[codes[:count]], stamps[codes[-count:]]
    for line in lines[:count][closed.normalize() < opened.normalize()][:1]:
        first, last = (table.header[place] for place in places)
        raise UnclearError(f"{table.name}, line {line}: {last!r} is before {first!r}. Correct it.")
    return opened, closed


def result_of(cell: str) -> str | None:
    """Return WON, LOST or VOID, or None for any other word."""
    return _AS_TRUTH.get(cell.lower()) or _IN_WORDS.get(spelling(cell))


def result_column(table: PlainTable) -> int | None:
    """Return the column that says whether each bet won."""
    found = _stated(table, "won")
    for place, label in enumerate(table.header):
        cells = _first_cells(table, place)
        if (tokens(label) | {word(label)}) & _OF_RESULTS and not CHANCES.search(word(label)):
            known = [cell for cell in cells if result_of(cell)]
        elif word(label) == "outcome":  # There, "Yes" and "1" are the names of outcomes.
            known = [cell for cell in cells if spelling(cell) in _IN_WORDS]
        else:
            continue
        if 2 * len(known) > len(cells):
            found.append(place)
    return found[0] if found else None
