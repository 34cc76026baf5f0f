"""A table of odds: the outcomes of one or more events, each with odds and a probability."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.checks import number
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.numbers import is_missing, is_number
from rck_alloc.data.reader.plain import PlainTable
from rck_alloc.data.reader.vocabulary import tokens, word
from rck_alloc.data.tables.arbitrage import FAIR, without_rounding_gain
from rck_alloc.data.tables.odds import Odds, price_in
from rck_alloc.data.tables.outcomes import EVENTS, OUTCOMES, probabilities
from rck_alloc.errors import InputError
from rck_alloc.solvers.cards.card import CERTAIN, Card

ROUNDED = 0.005  # Each probability may be this much too high, if it is written with two decimals.
# Rows that differ in one of these are not outcomes of the same event.
_APART = frozenset(
    "market date time league sport bettype meeting course track venue round line handicap home "
    "away".split()
)
_NOT_PLAIN_BACKING = frozenset("lay lays sell each ew eachway place".split())
_SIDES = frozenset("side type bet bettype backlay direction action".split())
_OTHER_TERMS = frozenset("eachway ew fee fees tax rake".split())
_COMMISSIONS = frozenset(["commission", "comm"])
_FEES = frozenset(["fee", "fees"])

Words = dict[int, frozenset[str]]  # of each column's label, by its place


class Terms(NamedTuple):
    """What the user says of a table's odds.

    Attributes:
        odds_format: How they are written.
        commission: The share of each bet's winnings that an exchange takes.
        fee: What a prediction market adds to the price of each contract.
    """

    odds_format: str | None = None
    commission: float | None = None
    fee: float | None = None


class Wagers(NamedTuple):
    """The bets of a table.

    Attributes:
        rows: By line, with those of an event together: the `event`, a number for it (`group`), the
            `outcome`, the bet's `name`, its `odds` after charges (0 if it has none), the user's
            `probability`, and the one that the quoted odds imply (`implied`).
        told: What was read, as words that follow "Read".
        notices: What was assumed of the odds, by the event's first line.
    """

    rows: pd.DataFrame
    told: str
    notices: dict[int, str]


def trusted(probability: Floats, implied: Floats, trust: float) -> Floats:
    """Return the user's probabilities, moved toward the implied ones unless the trust is 1."""
    return probability if trust == 1 else implied + trust * (probability - implied)


def card_of(rows: pd.DataFrame, trust: float) -> Card:
    """Return the card of some `Wagers.rows`."""
    chances = trusted(rows["probability"].to_numpy(), rows["implied"].to_numpy(), trust)
    return Card(rows["group"].to_numpy(), rows["odds"].to_numpy(), chances)


def wagers_in(
    table: PlainTable,
    odds: Odds,
    chances: int,
    terms: Terms,
    *,
    days: Ints | None = None,
    taken: Collection[int] = (),
) -> Wagers:
    """Return the bets on the table's events, which are taken to be independent.

    Args:
        days: For a log, a number for each row's day. Rows of different days are different events,
            and so are all rows if nothing names the events. Otherwise they would be one.
        taken: The columns that have been read as something else.
    """
    words = {
        place: tokens(label) | {word(label)}
        for place, label in enumerate(table.header)
        if place not in (odds.place, chances, *taken)
    }
    fees = [place for place in words if words[place] & _FEES and odds.are_prices]
    words = {place: own for place, own in words.items() if place not in fees}
    _refuse_other_bets(table, words)
    commissions = [place for place in words if words[place] & _COMMISSIONS]
    events = event_columns(table, is_log=days is not None, taken=(odds.place, chances, *taken))
    others = [place for place in words if place not in events + commissions]
    label = _outcome_column(table, others, words)

    rows = pd.DataFrame({"probability": probabilities(table, chances)}, list(table.rows))
    rows["quoted"] = odds.payoffs
    rows["odds"], charged = _after_charges(table, odds, terms, fees, commissions)
    rows["outcome"] = [f"line {n}" for n in table.rows] if label is None else table.column(label)
    rows["event"] = _event_names(table, events).to_numpy()
    rows["name"] = (rows["event"] + ": ").where(rows["event"] != "", "") + rows["outcome"]
    if days is None:
        rows["group"] = pd.factorize(rows["event"])[0]
    elif events:
        rows["group"] = rows.groupby([days, "event"], sort=False).ngroup()
    else:
        rows["group"] = np.arange(len(rows))
    for place in (p for p in others if p != label and words[p] & _APART):
        _refuse_differences(table, rows, place)
    _warn_of_huge_edges(rows)
    rows = rows.sort_values("group", kind="stable")
    _refuse_repeats(table.name, rows)
    notices = _scale_to_certainty(table.name, rows)
    _note_arbitrages(rows, notices)
    shares = (1 / rows["quoted"].where(rows["quoted"] > 0)).fillna(0.0)
    rows["implied"] = shares / shares.groupby(rows["group"]).transform("sum").clip(lower=1.0)

    count = rows["group"].nunique()
    what = "one event" if count == 1 else f"{count:,} independent events"
    told = f"{(rows['odds'] > 0).sum():,} bet(s) at {odds.written} on {what}{charged}"
    if unused := [repr(table.header[p]) for p in others if p != label and table.header[p]]:
        told += f"; not used: {', '.join(unused)}"
    return Wagers(rows.drop(columns="quoted"), told, notices)


def event_columns(table: PlainTable, *, is_log: bool, taken: Collection[int] = ()) -> list[int]:
    """Return the columns that together name each row's event."""
    words = {p: tokens(label) | {word(label)} for p, label in enumerate(table.header)}
    words = {place: own for place, own in words.items() if place not in taken}
    of_outcomes = set(OUTCOMES) - {"name"}
    events = [p for p in words if words[p] & set(EVENTS) and not words[p] & of_outcomes]
    if events or not is_log:
        return events
    teams = [p for p in words if word(table.header[p]).removesuffix("team") in ("home", "away")]
    return teams if len(teams) == 2 else [p for p in words if words[p] & {"market", "question"}]


def _after_charges(
    table: PlainTable, odds: Odds, terms: Terms, fees: list[int], commissions: list[int]
) -> tuple[Floats, str]:
    """Return what a stake of 1 returns after all charges, and a clause on those."""
    for name, columns in (("fee", fees), ("commission", commissions)):
        if columns and getattr(terms, name) is not None:
            raise InputError(f"{table.name} has a column of each {name}. Remove that or --{name}.")
    if terms.fee is not None and not odds.are_prices:
        raise InputError(
            f"fee is added to the price of a contract, and {table.name} has odds. For a share of "
            "the winnings, give commission (--commission)."
        )
    payoffs = np.array(odds.payoffs)
    told = ""
    for fee in [*(_fees(table, place) for place in fees), terms.fee]:
        if fee is not None:
            fee = fee if isinstance(fee, np.ndarray) else number("fee", fee, 0, 0.5)
            payoffs = payoffs / (1 + fee * payoffs)
            told = ", with the fee added to each contract's price"
    for rate in [*(_commission_rates(table, place) for place in commissions), terms.commission]:
        if rate is not None:
            rate = rate if isinstance(rate, np.ndarray) else _checked_commission(rate)
            payoffs = payoffs - (payoffs - 1).clip(0) * rate
            told += ", with the commission taken off each bet's winnings"
    return payoffs, told


def _checked_commission(rate: object) -> float:
    try:
        return number("commission", rate, 0, 0.5)
    except InputError:
        raise InputError(
            f"For bets, commission is a share of the winnings, as 0.05 for 5%, and not {rate!r}."
        ) from None


def _fees(table: PlainTable, place: int) -> Floats:
    fees = []
    for line, row in table.rows.items():
        fee = 0.0 if is_missing(row[place]) else price_in(table, line, place)
        if "%" in table.header[place] + row[place] or not 0 <= fee < 0.25:
            raise InputError(
                f"{table.name}, line {line}: a fee of {row[place]}. Write the fee of one contract "
                "as 0.02 or 2c. If it is a share of the winnings, name the column commission."
            )
        fees.append(fee)
    return np.array(fees)


def _refuse_other_bets(table: PlainTable, words: Words) -> None:
    """Raise InputError for a column that makes a row more than a plain stake on its outcome."""
    for place, own in words.items():
        if not own & {"lay", *_SIDES, *_OTHER_TERMS}:
            continue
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


def _outcome_column(table: PlainTable, candidates: list[int], words: Words) -> int | None:
    """Return the column that names the outcomes: by its label, or else the first with text."""

    def rank(place: int) -> tuple[bool, bool, bool]:
        has_numbers = any(map(is_number, set(table.column(place))))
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


def _refuse_differences(table: PlainTable, rows: pd.DataFrame, place: int) -> None:
    cells = pd.Series([cell or None for cell in table.column(place)], rows.index)
    for line in rows.index[cells.groupby(rows["group"]).transform("nunique") > 1][:1]:
        raise InputError(
            f"{table.name}, from line {line}: rows of one event differ in {table.header[place]!r}, "
            "so they may not exclude each other. Give independent bets their own names in an "
            "event column."
        )


def _warn_of_huge_edges(rows: pd.DataFrame) -> None:
    names = rows["name"][rows["odds"] * rows["probability"] > 3]
    if len(names):
        more = f", as are {len(names) - 1:,} more bet(s)" if len(names) > 1 else ""
        lead = f"{names.iloc[0]!r} is expected to return over three times its stake{more}"
        warn([f"{lead}. Check line {names.index[0]}."])


def _refuse_repeats(file: str, rows: pd.DataFrame) -> None:
    for line in rows.index[rows.duplicated(["group", "outcome"])][:1]:
        raise InputError(
            f"{file}, line {line}: its event has two outcomes named {rows['outcome'][line]!r}. "
            "Keep one row for each outcome, or give each event its own name."
        )


def _scale_to_certainty(file: str, rows: pd.DataFrame) -> dict[int, str]:
    """Scale probabilities whose rounding takes their sum over 1, and return a notice of that."""
    by_event = rows.groupby("group")["probability"]
    sums = by_event.transform("sum")
    for line in rows.index[sums > 1 + ROUNDED * by_event.transform("size")][:1]:
        whose = f" of {rows['event'][line]!r}" if rows["event"][line] else ""
        raise InputError(
            f"{file}, from line {line}: the probabilities{whose} sum to {sums[line]:.6g}, but only "
            "one outcome of an event can happen. Give separate events an event column."
        )
    is_over = sums > 1 + CERTAIN
    if not is_over.any():
        return {}
    rows.loc[is_over, "probability"] /= sums[is_over]
    notice = (
        f"The probabilities of {rows['group'][is_over].nunique():,} event(s) sum to a little over "
        "1, as rounded ones may. They are scaled to 1."
    )
    return {int(is_over.idxmax()): notice}


def _books(rows: pd.DataFrame) -> pd.Series:
    """Return by row its event's book, or NaN unless one of the event's outcomes must happen."""
    groups = rows["group"]
    is_complete = rows["probability"].groupby(groups).transform("sum") >= 1 - CERTAIN
    return (1 / rows["odds"]).groupby(groups).transform("sum").where(is_complete)


def _note_arbitrages(rows: pd.DataFrame, notices: dict[int, str]) -> None:
    """Add a notice of each arbitrage, and take out those that rounding explains."""
    for _, own in rows[_books(rows) <= 1 - FAIR].groupby("group"):
        by_name = own.set_index("name")
        odds, notice = without_rounding_gain(by_name["odds"], by_name["probability"])
        rows.loc[own.index, "odds"] = odds.to_numpy()
        notices[own.index[0]] = f"{notices.get(own.index[0], '')} {notice}".strip()


def fair_books(rows: pd.DataFrame) -> tuple[pd.Series, ...]:
    """Return, for each event whose odds have no margin, the odds of its bets by name."""
    fair = rows[(_books(rows) - 1).abs() < FAIR]
    return tuple(own.set_index("name")["odds"] for _, own in fair.groupby("group"))
