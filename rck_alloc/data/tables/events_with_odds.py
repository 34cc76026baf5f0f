"""A table of odds: the outcomes of one or more events, each with odds and a probability."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.numbers import is_missing, is_number
from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.data.reader.vocabulary import tokens, word
from rck_alloc.data.tables.arbitrage import Book, book_of
from rck_alloc.data.tables.odds import Odds
from rck_alloc.data.tables.outcomes import EVENTS, MOST_OUTCOMES, OUTCOMES, Outcomes, probabilities
from rck_alloc.errors import InputError

# Rows that differ in one of these are not outcomes of the same event.
_APART = frozenset(
    "market date time league sport bettype meeting course track venue round line handicap home "
    "away".split()
)
_NOT_PLAIN_BACKING = frozenset("lay lays sell each ew eachway place".split())
_SIDES = frozenset("side type bet bettype backlay direction action".split())
_OTHER_TERMS = frozenset("eachway ew fee fees tax rake".split())
_COMMISSIONS = frozenset(["commission", "comm"])


class _Event(NamedTuple):
    """Outcomes of which exactly one happens."""

    returns: pd.DataFrame
    chances: Floats
    book: Book


def outcomes_of_odds(table: PlainTable, odds: Odds, chances: int) -> Outcomes:
    """Return the joint outcomes of the table's events, which are taken to be independent."""
    words = {
        place: tokens(label) | {word(label)}
        for place, label in enumerate(table.header)
        if place not in (odds.place, chances)
    }
    _refuse_other_bets(table, words)
    commissions = [place for place in words if words[place] & _COMMISSIONS]
    events = [
        p for p in words if words[p] & set(EVENTS) and not words[p] & (set(OUTCOMES) - {"name"})
    ]
    others = [place for place in words if place not in events + commissions]
    label = _outcome_column(table, others, words)

    rows = pd.DataFrame({"payoff": odds.payoffs, "chance": probabilities(table, chances)})
    for place in commissions:
        winnings = (rows["payoff"] - 1).clip(lower=0)
        rows["payoff"] -= winnings * _commission_rates(table, place)
    rows["name"] = [f"line {n}" if label is None else row[label] for n, row in table.rows.items()]
    rows["event"] = _event_names(table, events)
    for place in (p for p in others if p != label and words[p] & _APART):
        cells = pd.Series([row[place] or None for row in table.rows.values()])
        if cells.groupby(rows["event"]).nunique().max() > 1:
            raise InputError(
                f"{table.name}: rows of one event differ in {table.header[place]!r}, so they may "
                "not exclude each other. Give independent bets their own names in an event column."
            )
    for name in rows["name"][rows["payoff"] * rows["chance"] > 3]:
        warn([f"{name!r} is expected to return over three times its stake. Check its row."])

    singles = [_one_event(table.name, name, own) for name, own in rows.groupby("event", sort=False)]
    returns, joint = _joined(singles)
    what = "one event" if len(singles) == 1 else f"{len(singles)} independent events"
    told = (
        f"Read {returns.shape[1]} bet(s) at {odds.written} on {what}: {len(returns):,} outcome(s)"
    )
    if commissions:
        told += ", with the commission taken off each bet's winnings"
    if unused := [repr(table.header[p]) for p in others if p != label and table.header[p]]:
        told += f"; not used: {', '.join(unused)}"
    fair_books = tuple(each.book.odds for each in singles if each.book.is_fair)
    notices = tuple(each.book.notice for each in singles if each.book.notice)
    return Outcomes(returns, joint, f"{told}.", fair_books, notices)


def _refuse_other_bets(table: PlainTable, words: dict[int, frozenset[str]]) -> None:
    """Raise InputError for a column that makes a row more than a plain stake on its outcome."""
    for place, own in words.items():
        for line, row in table.rows.items():
            cell = row[place]
            is_other_side = own & _SIDES and (tokens(cell) | {word(cell)}) & _NOT_PLAIN_BACKING
            is_off = is_missing(cell) or word(cell).strip("0") in ("", "no", "n", "false")
            if is_other_side or (own & {"lay", *_OTHER_TERMS} and not is_off):
                raise InputError(
                    f"{table.name}, line {line}: {table.header[place]!r} is {cell!r}, but only a "
                    "plain bet on an outcome can be sized. Give the odds that it pays after all "
                    "charges. For a lay at decimal odds d, back the opposite at d / (d - 1)."
                )


def _outcome_column(
    table: PlainTable, candidates: list[int], words: dict[int, frozenset[str]]
) -> int | None:
    """Return the column that names the outcomes: by its label, or else the first with text."""

    def rank(place: int) -> tuple[bool, bool, bool]:
        has_numbers = any(is_number(row[place]) for row in table.rows.values())
        return not words[place] & set(OUTCOMES), bool(words[place] & _APART), has_numbers

    return min(candidates, key=rank, default=None)


def _commission_rates(table: PlainTable, place: int) -> Floats:
    rates = []
    for line, row in table.rows.items():
        rate = 0.0 if is_missing(row[place]) else table.number(line, place)
        if "%" in table.header[place] and "%" not in row[place]:
            rate /= 100
        if not 0 <= rate < 0.5:
            raise InputError(
                f"{table.name}, line {line}: a commission of {rate:g}. Write 0.05 or 5%."
            )
        rates.append(rate)
    return np.array(rates)


def _event_names(table: PlainTable, places: list[int]) -> pd.Series:
    """Return each row's event. As in a spreadsheet, its name may stand on its first row only."""
    cells = pd.DataFrame([[row[p] or None for p in places] for row in table.rows.values()])
    names = pd.Series(
        [" ".join(row).strip() for row in cells.ffill().fillna("").to_numpy().tolist()]
    )
    return names.groupby(names.str.normalize("NFKC").str.casefold().str.rstrip(".")).transform(
        "first"
    )


def _joined(events: list[_Event]) -> tuple[pd.DataFrame, Floats]:
    """Return the returns and the probability of each combination of the events' outcomes."""
    sizes = [len(event.returns) for event in events]
    count = math.prod(sizes)
    if count > MOST_OUTCOMES:
        raise InputError(
            f"These {len(events)} events have {count:,} joint outcomes, and the most is "
            f"{MOST_OUTCOMES:,}. Keep the events with the best edge."
        )
    parts = []
    joint = np.ones(count)
    for (returns, chances, _), picks in zip(
        events, np.unravel_index(np.arange(count), sizes), strict=True
    ):
        parts.append(returns.iloc[picks].reset_index(drop=True))
        joint *= chances[picks]
    return pd.concat(parts, axis=1), joint


def _one_event(file: str, event: str, rows: pd.DataFrame) -> _Event:
    """Return the returns and the probabilities of outcomes of which at most one happens."""
    chances = rows["chance"].to_numpy()
    chance_of_none = 1 - chances.sum()
    if chance_of_none < -1e-6:
        whose = f" of {event!r}" if event else ""
        raise InputError(
            f"{file}: the probabilities{whose} sum to {chances.sum():.6g}, but only one outcome "
            "of an event can happen. Give separate events an event column."
        )
    repeats = rows["name"][rows["name"].duplicated()]
    if len(repeats):
        raise InputError(
            f"{file} has two outcomes named {repeats.iloc[0]!r}. Rename one, or name the events."
        )
    names = [f"{event}: {name}" if event else name for name in rows["name"]]
    odds = rows["payoff"].set_axis(names)
    book = Book(odds, is_fair=False)
    if chance_of_none <= 1e-6 and (odds > 0).all():
        book = book_of(odds, pd.Series(chances, names))
    returns = pd.DataFrame(np.diag(book.odds), columns=names).loc[:, odds > 0]
    if chance_of_none > 1e-6:
        returns.loc[len(returns)] = 0.0
        chances = np.append(chances, chance_of_none)
    return _Event(returns, chances / chances.sum(), book)
