"""A table of bets from its file: outcomes with returns, past trades, or odds."""

import math
import os
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.notices import warn
from rck_alloc.data.odds import decimal_odds
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.plain import PlainTable, read_plain
from rck_alloc.data.reader.vocabulary import STATISTICS, word
from rck_alloc.errors import InputError, unknown

KINDS = ("gross", "net", "returns", "percent")  # "returns" is "net", as for price files
MOST_OUTCOMES = 100_000  # of several events together
_CHANCES = re.compile("prob|chance|likelihood|^pi?$")
_ODDS = re.compile("odds|^moneyline$|^quote$")
_EVENTS = ("event", "match", "game", "race", "fixture")
_OUTCOMES = ("outcome", "selection", "pick", "runner", "horse", "team", "name")
_NAMES = ("", "outcome", "scenario", "name", "state", "event")  # as the first column, never a bet
# Numbers that a log of trades has beside their returns.
_OF_A_LOG = (
    "pnl",
    "pl",
    "profit",
    "qty",
    "quantity",
    "shares",
    "size",
    "price",
    "fee",
    "fees",
    "stake",
)
_APART = ("market", "date", "league", "sport", "bettype")  # rows that differ here are no rivals
_LABELS = (
    *(*_NAMES, *_EVENTS, *_OUTCOMES, "label", "case", "id", "index", "no", "n"),
    *("row", "trade", "date", "time", "year", "quarter", "month", "week", "day", "period"),
)


class Outcomes(NamedTuple):
    returns: pd.DataFrame  # gross, outcomes by bets
    probabilities: Floats | None  # None if the rows are observations
    told: str  # what was read


def read_outcomes(
    path: str | os.PathLike[str],
    options: ReadOptions,
    kind: str | None,
    odds_format: str | None,
    columns: list[str] | None,
) -> Outcomes:
    if kind not in (None, *KINDS):
        raise unknown("kind of returns", kind, KINDS)
    table = read_plain(path, options)
    if all(map(is_number, table.header)):
        raise InputError(
            f"{table.name} has no header. Add a first line like probability,bet1,bet2."
        )
    odds, chances = _only(table, _ODDS, "odds"), _only(table, _CHANCES, "probabilities")
    if odds is None:
        if odds_format:
            raise InputError(f"--odds-format needs a column named odds, and {table.name} has none.")
        return _of_returns(_without_totals(table), chances, kind, columns)
    if kind:
        raise InputError(f"{table.name} holds odds, so --kind does not apply. Leave it out.")
    if chances is None:
        raise InputError(f"{table.name} has odds, but no column of your own probability. Add one.")
    return _of_odds(table, odds, chances, odds_format)


def _only(table: PlainTable, pattern: re.Pattern[str], what: str) -> int | None:
    places = [place for place, label in enumerate(table.header) if pattern.search(word(label))]
    if len(places) > 1:
        names = " and ".join(repr(table.header[place]) for place in places)
        raise InputError(f"{table.name}: {names} both look like {what}. Keep or rename one.")
    return places[0] if places else None


def _without_totals(table: PlainTable) -> PlainTable:
    totals = [line for line, row in table.rows.items() if STATISTICS & set(map(word, row))]
    warn([f"{table.name}, line {line} sums up the others, and is left out." for line in totals])
    return replace(table, rows={n: row for n, row in table.rows.items() if n not in totals})


def _in_fractions(table: PlainTable, place: int, percent: bool) -> Floats:
    """A cell with a percent sign is a fraction already."""
    values = np.array([table.number(line, place) for line in table.rows])
    return values / [100 if percent and "%" not in row[place] else 1 for row in table.rows.values()]


def _probabilities(table: PlainTable, place: int) -> Floats:
    values = _in_fractions(table, place, "%" in table.header[place])
    if "%" in table.header[place] and abs(100 * values.sum() - 1) < 1e-6 and len(values) > 1:
        values = 100 * values  # fractions, whatever the header says
    for line, value in zip(table.rows, values, strict=True):
        if not 0 <= value <= 1:
            raise InputError(
                f"{table.name}, line {line}: a probability of {value:g}. Write 0.55 or 55%."
            )
    return values


def _of_returns(
    table: PlainTable, chances: int | None, kind: str | None, named: list[str] | None
) -> Outcomes:
    others = [place for place in range(len(table.header)) if place != chances]
    bets = [place for place in others if not _is_label(table, place)]
    bets = [place for place in bets if word(table.header[place]) not in _OF_A_LOG] or bets
    for name in set(named or ()) - set(table.header):
        raise unknown(f"column in {table.name}:", name, table.header)
    bets = [place for place in others if table.header[place] in named] if named else bets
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
    return Outcomes(frame, None if chances is None else _probabilities(table, chances), f"{told}.")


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
    kind = kind or ("percent" if signs and values.min() < 0 else "gross")
    gross = _in_fractions(table, place, kind == "percent") + (kind != "gross")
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


def _of_odds(table: PlainTable, odds: int, chances: int, odds_format: str | None) -> Outcomes:
    words, cells = [word(label) for label in table.header], list(table.rows.values())
    event = next((place for place, each in enumerate(words) if each in _EVENTS), None)
    texts = [p for p in range(len(words)) if p not in (odds, chances, event)]
    label = min(
        texts,
        key=lambda p: (words[p] not in _OUTCOMES, any(is_number(r[p]) for r in cells)),
        default=None,
    )
    payoffs, written = decimal_odds(table, odds, odds_format)
    rows = pd.DataFrame({"payoff": payoffs, "chance": _probabilities(table, chances)})
    rows["name"] = [f"line {n}" if label is None else r[label] for n, r in table.rows.items()]
    # As in a spreadsheet, an event's name may stand on its first row only.
    events = pd.Series([None if event is None else row[event] or None for row in cells]).ffill()
    events = events.groupby(events.fillna("").str.casefold()).transform("first")
    for place in (p for p in texts if p != label and words[p] in _APART):
        if pd.Series([row[place] for row in cells]).groupby(events.fillna("")).nunique().max() > 1:
            raise InputError(
                f"{table.name}: rows of one event differ in {table.header[place]!r}, so they may "
                "not exclude each other. Give independent bets their own names in an event column."
            )
    for name in rows["name"][rows["payoff"] * rows["chance"] > 3]:
        warn([f"{name!r} is expected to return over three times its stake. Check its row."])
    tables = [
        _one_event(table.name, name, own)
        for name, own in rows.groupby(events.fillna(""), sort=False)
    ]
    if (count := math.prod(len(each) for each, _ in tables)) > MOST_OUTCOMES:
        raise InputError(
            f"These {len(tables)} events have {count:,} joint outcomes, and the most is "
            f"{MOST_OUTCOMES:,}. Keep the events with the best edge."
        )
    picks = np.unravel_index(np.arange(count), [len(each) for each, _ in tables])
    parts = [
        each.iloc[p].reset_index(drop=True) for (each, _), p in zip(tables, picks, strict=True)
    ]
    returns, joint = (
        pd.concat(parts, axis=1),
        math.prod(own[p] for (_, own), p in zip(tables, picks, strict=True)),
    )
    what = "one event" if len(tables) == 1 else f"{len(tables)} independent events"
    told = f"Read {returns.shape[1]} bet(s) at {written} odds on {what}: {count:,} outcome(s)."
    return Outcomes(returns, np.asarray(joint), told)


def _one_event(file: str, event: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """At most one of its outcomes happens."""
    rest = 1 - rows["chance"].sum()
    if rest < -1e-6:
        raise InputError(
            f"{file}: the probabilities{f' of {event!r}' * bool(event)} sum to {1 - rest:.6g}, but "
            "only one outcome of an event can happen. Give separate events an event column."
        )
    for name in rows["name"][rows["name"].duplicated()]:
        raise InputError(
            f"{file} has two outcomes named {name!r}. Rename one, or add an event column."
        )
    names = [f"{event}: {name}" if event else name for name in rows["name"]]
    returns = pd.DataFrame(np.diag(rows["payoff"]), columns=names).loc[
        :, rows["payoff"].to_numpy() > 0
    ]
    chances = rows["chance"].to_numpy()
    if rest > 1e-6:
        returns.loc[len(returns)], chances = 0.0, np.append(chances, rest)
    return returns, chances / chances.sum()
