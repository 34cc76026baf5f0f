"""A log of past bets or trades, and a card of today's bets, from a file or a frame."""

import hashlib
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Ints
from rck_alloc._support.notices import warn
from rck_alloc.data.events import Event
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.numbers import is_missing
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.plain import PlainTable, read_plain
from rck_alloc.data.reader.source import TableFile, as_file, read_file
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind, told_how
from rck_alloc.data.reader.vocabulary import tokens, word
from rck_alloc.data.sources.sample import SAMPLE_MARK
from rck_alloc.data.tables import bet_columns as columns
from rck_alloc.data.tables.bet_columns import LOST, WON
from rck_alloc.data.tables.events_with_odds import Terms, Wagers, event_columns, wagers_in
from rck_alloc.data.tables.odds import Odds, decimal_odds, odds_of_prices
from rck_alloc.data.tables.outcomes import probabilities
from rck_alloc.data.tables.trade_logs import TRADE_COLUMNS, r_multiples, refuse_other_profits
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

T = TypeVar("T")
_OF_ANY_BETS = ("event", "outcome", "price", "commission", "fee", "settled")
_LOG = Kind(("date", "odds", "probability", "won"), (*_OF_ANY_BETS, *TRADE_COLUMNS))
_CARD = Kind(("odds", "probability"), (*_OF_ANY_BETS, "date", "won"))
# With one of these in its label, a column is not the user's probability, or not the odds taken.
_NOT_OWN = frozenset("implied market book bookie bookmaker breakeven closing close".split())
_NOT_TAKEN = frozenset("implied fair true closing close opening exit".split())
_PRICES = re.compile("|".join(columns.MARKET_PRICES))
_CHARGES = frozenset("commission commissions comm fee fees".split())
_SIZES = frozenset("stake contracts quantity qty shares size amount".split())
_MUST_HAPPEN = 0.995  # If an event's probabilities sum to this, one of its outcomes must have won.
_log = logging.getLogger("rck_alloc")


@dataclass(frozen=True, eq=False)
class BetLog:
    """Past bets or trades.

    Attributes:
        rows: By line, in the order of their days. Each has the stamps `date` and `settled`, and its
            net `return` on a stake of 1. A bet also has the columns of `Wagers.rows`, and its
            `result`. For a trade, the stake is the sum risked.
        source: Where they came from.
        events: What was assumed in reading them.
        may_stay_open: The log says when each was settled, so that may be a later day.
        names_events: Rows can be outcomes of one event.
    """

    rows: pd.DataFrame
    source: str
    events: list[Event]
    may_stay_open: bool
    names_events: bool = False

    @property
    def has_odds(self) -> bool:
        return "odds" in self.rows

    @property
    def data(self) -> dict[str, str]:
        """What a record says of its data."""
        dates = self.rows["date"]
        description = (
            f"{len(self.rows):,} {'bets on offer' if self.has_odds else 'trades'} from "
            f"{show(dates.min().normalize())} to {show(dates.max().normalize())}, in {self.source}"
        )
        hashes = pd.util.hash_pandas_object(self.rows, index=False).to_numpy()
        return {"description": description, "sha256": hashlib.sha256(hashes).hexdigest()}


def read_log(source: object, terms: Terms) -> BetLog:
    """Return the log in a file or a frame. Raises InputError, with the line, for a fault in it."""

    def read(table: PlainTable, options: ReadOptions) -> BetLog:
        table = columns.with_times(table)
        places = columns.date_columns(table)
        if not places:
            raise UnclearError(f"{table.name} needs one column that clearly has each bet's date.")
        date, settled = columns.stamps_in(table, places, options)
        stamps = pd.DataFrame({"date": date, "settled": settled}, list(table.rows))
        is_for_trades = not table.stated.isdisjoint(TRADE_COLUMNS)
        if is_for_trades or _odds_and_chances(table) == (None, None):
            return _of_trades(table, stamps, terms, len(places) > 1)
        return _of_bets(table, stamps, terms, places)

    log = _read("log", source, _LOG, read)
    is_sample = getattr(source, "attrs", {}).get(SAMPLE_MARK)
    return replace(log, source="the sample log (invented)") if is_sample else log


def read_card(source: object, terms: Terms, log: BetLog | None) -> Wagers:
    """Return today's bets. If its log names no events, a card's rows are independent too."""

    def read(table: PlainTable, _: ReadOptions) -> Wagers:
        result = columns.result_column(table)
        taken = [*columns.date_columns(table), *([] if result is None else [result])]
        names_events = bool(event_columns(table, is_log=True, taken=taken))
        is_one_event = not names_events and (log is None or log.names_events)
        days = None if is_one_event else np.zeros(len(table.rows), np.int64)
        wagers = _wagers(table, terms, days, taken)
        _log.info("Read %s.", wagers.told)
        return wagers

    return _read("card", source, _CARD, read)


def _read(name: str, source: object, kind: Kind, read: Callable[[PlainTable, ReadOptions], T]) -> T:
    def from_file(file: TableFile) -> T:
        with told_how(kind, file):
            return read(columns.without_last_total(read_plain(file, file.options)), file.options)

    if file := as_file(source):
        return read_file(file, from_file)
    frame = as_pandas(source)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a table or a file, not a {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(frame.index.name or "date")
    return read(read_plain(frame, ReadOptions()), ReadOptions())


def _odds_and_chances(table: PlainTable) -> tuple[int | None, int | None]:
    """Return the columns of the odds and of the user's probabilities."""
    odds = columns.only_column(table, columns.ODDS, "odds", _NOT_TAKEN)
    chances = columns.only_column(table, columns.CHANCES, "probabilities", _NOT_OWN)
    return odds, chances


def _wagers(table: PlainTable, terms: Terms, days: Ints | None, taken: list[int]) -> Wagers:
    place, chances = _odds_and_chances(table)
    if chances is None:
        raise UnclearError(f"{table.name} has no column of your own probability. Add one.")
    if place is not None:
        odds = _odds_in(table, place, terms.odds_format)
    elif (place := columns.only_column(table, _PRICES, "prices", _NOT_TAKEN)) is not None:
        odds = odds_of_prices(table, place)
    else:
        raise UnclearError(f"{table.name} has no column of odds or prices. Add one.")
    _refuse_charges_in_money(table)
    return wagers_in(table, odds, chances, terms, days=days, taken=taken)


def _refuse_charges_in_money(table: PlainTable) -> None:
    """Beside the size of each bet, a charge may be the sum that was paid on all of it."""
    if not any(tokens(label) & _SIZES for label in table.header):
        return
    for place, label in enumerate(table.header):
        cells = {cell for cell in table.column(place) if cell.strip("0.,")}
        is_rate = tokens(label) & {"rate", "per"} or "%" in label + "".join(cells)
        if tokens(label) & _CHARGES and cells and not is_rate and word(label) not in table.stated:
            raise InputError(
                f"{table.name}: {label!r} may be the money that was paid on each bet. If so, "
                "delete it, and give --commission as a share of the winnings, or --fee for each "
                "contract. If it has those rates, name it commission rate, or fee per contract."
            )


def _odds_in(table: PlainTable, place: int, stated: str | None) -> Odds:
    """Return the odds. Those like 150 are American if a column of implied chances shows that."""
    try:
        return decimal_odds(table, place, stated)
    except InputError as error:
        implied = [p for p, label in enumerate(table.header) if "implied" in tokens(label)]
        if stated or not implied:
            raise
        try:
            odds = decimal_odds(table, place, "american")
            fits = np.allclose(probabilities(table, implied[0]) * odds.payoffs, 1, atol=0.1)
        except InputError:
            fits = False
        if not fits:
            raise error from None
        return odds


def _of_bets(table: PlainTable, stamps: pd.DataFrame, terms: Terms, dated: list[int]) -> BetLog:
    place = columns.result_column(table)
    if place is None:
        raise UnclearError(
            f"{table.name} does not say which bets won. Add a column named won, with 1, 0 or void."
        )
    days = stamps["date"].dt.normalize()
    wagers = _wagers(table, terms, pd.factorize(days)[0], [*dated, place])
    rows = wagers.rows.join(stamps)
    rows["result"] = pd.Series(_results(table, place), stamps.index)
    _heed_resolutions(table, place, rows)
    _refuse_contradictions(table.name, rows)
    for line in rows.index[rows.groupby("group")["odds"].transform("max") == 0][:1]:
        raise InputError(f"{table.name}, line {line} has no odds. Fill them in, or delete it.")
    gains = {WON: rows["odds"] - 1, LOST: -1.0}
    rows["return"] = np.select([rows["result"] == each for each in gains], [*gains.values()], 0.0)
    refuse_other_profits(table, np.sign(rows["return"][list(table.rows)].to_numpy()))
    rows = rows.iloc[np.argsort(days[rows.index].to_numpy(), kind="stable")]
    _log.info("Read %s.", wagers.told)
    events = [Event(days[line], "notice", "", text) for line, text in wagers.notices.items()]
    for line in (without_odds := rows.index[rows["odds"] == 0])[:1]:
        detail = (
            f"{len(without_odds):,} outcome(s) have no odds, from line {line} on, and get no stake."
        )
        events.append(Event(days[line], "notice", "", detail))
    warn([event.detail for event in events])
    names_events = bool(event_columns(table, is_log=True, taken=[*dated, place]))
    return BetLog(rows[rows["odds"] > 0], table.name, events, len(dated) > 1, names_events)


def _results(table: PlainTable, place: int) -> list[str]:
    cells = table.column(place)
    known = {cell: result for cell in set(cells) if (result := columns.result_of(cell))}
    for line, cell in zip(table.rows, cells, strict=True):
        if cell not in known:
            found = "is missing" if is_missing(cell) else f"is {cell!r}"
            raise InputError(
                f"{table.name}, line {line}: the result {found}. Write 1 for a bet that won, 0 for "
                "one that lost, or void. A bet that is open, cashed out or half won cannot be "
                "replayed: give the result that it would have had, or delete its row."
            )
    return [known[cell] for cell in cells]


def _heed_resolutions(table: PlainTable, place: int, rows: pd.DataFrame) -> None:
    """Where the results are how each market resolved, let a bet on No win if that was no."""
    label = table.header[place]
    cells = pd.Series(table.column(place), list(table.rows)).str.lower()[rows.index]
    is_no = (rows["outcome"].str.lower() == "no") & cells.isin(["yes", "no"])
    if is_no.any() and not tokens(label) & {"won", "win", "hit"}:
        rows.loc[is_no, "result"] = np.where(cells[is_no] == "no", WON, LOST)
        notice = (
            f"{label!r} is taken to say how each market resolved, so a bet on No won where it is "
            "no. If it says whether you won, name it won."
        )
        warn([notice])


def _refuse_contradictions(file: str, rows: pd.DataFrame) -> None:
    """Raise InputError if two outcomes of an event won, or none although one had to."""
    winners = rows[rows["result"] == WON]
    for line in winners.index[winners["group"].duplicated()][:1]:
        other = winners.index[winners["group"] == winners["group"][line]][0]
        raise InputError(
            f"{file}, lines {other} and {line}: two outcomes of {rows['event'][line]!r} won. "
            "Correct one. If they are separate bets, give each event its own name."
        )
    by_event = rows.assign(lost=rows["result"] == LOST).groupby("group")
    is_complete = by_event["probability"].transform("sum") >= _MUST_HAPPEN
    has_rivals = by_event["lost"].transform("size") > 1
    for line in rows.index[is_complete & has_rivals & by_event["lost"].transform("all")][:1]:
        raise InputError(
            f"{file}, from line {line}: no outcome of {rows['event'][line]!r} won, though their "
            "probabilities sum to 1. Mark the winner, or write void if the stakes came back."
        )


def _of_trades(table: PlainTable, stamps: pd.DataFrame, terms: Terms, lasts: bool) -> BetLog:
    multiples = r_multiples(table)
    if multiples is None:
        raise UnclearError(
            f"{table.name} needs the columns odds, probability and won. Or if it has trades, it "
            "needs R, or profit and risk."
        )
    for name, value in terms._asdict().items():
        if value is not None:
            raise InputError(f"{name} is for odds, and {table.name} has trades. Remove it.")
    refuse_other_profits(table, np.sign(multiples) * (np.abs(multiples) > 0.5))
    for label in (label for label in table.header if tokens(label) & _CHARGES):
        warn([f"{label!r} is not used, so give each trade's result after all of its costs."])
    if len(multiples) >= 20 and multiples.min() >= 0:
        warn([f"No trade in {table.name} lost. Check that losses have their minus sign."])
    rows = stamps.assign(name=[f"line {line}" for line in table.rows], **{"return": multiples})
    _log.info("Read %s trade(s), as multiples of the sum risked.", f"{len(rows):,}")
    return BetLog(rows.sort_values("date", kind="stable"), table.name, [], lasts)
