"""A table of bets from its file: outcomes with returns, past trades, or odds."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.plain import PlainTable, read_plain
from rck_alloc.data.reader.source import TableFile
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind, told_how
from rck_alloc.data.reader.vocabulary import STATISTICS, tokens, word
from rck_alloc.data.tables import trade_logs
from rck_alloc.data.tables.bet_columns import (
    CHANCES,
    MARKET_PRICES,
    ODDS,
    date_columns,
    leaving_out,
    only_column,
    result_column,
    stamps_in,
    with_times,
    without_last_total,
)
from rck_alloc.data.tables.events_with_odds import Terms, Wagers, card_of, fair_books, wagers_in
from rck_alloc.data.tables.odds import decimal_odds, odds_of_prices
from rck_alloc.data.tables.outcomes import (
    EVENTS,
    MOST_OUTCOMES,
    OUTCOMES,
    Outcomes,
    in_fractions,
    probabilities,
)
from rck_alloc.data.tables.trade_logs import TRADE_COLUMNS, open_at_once, r_multiples, worst_loss
from rck_alloc.errors import InputError, unknown

KINDS = ("gross", "net", "returns", "percent")  # "returns" is "net", as for price files
BETS = Kind(
    needs=("outcome", "odds", "probability"),
    others=("event", "price", "commission", "fee", "return", "date", "settled", *TRADE_COLUMNS),
    has_assets=True,
)
DRAWS = 20_000  # of a card that is too large to list, for a simulation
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
    columns: list[str] | None,
    terms: Terms = Terms(),  # noqa: B008
    trust: float | None = None,
    seed: int = 0,
) -> Outcomes:
    """Return the outcomes in a file. The other arguments are the options of `rck-alloc bet`."""
    if kind not in (None, *KINDS):
        raise unknown("kind of returns", kind, KINDS)
    with told_how(BETS, file):
        table = read_plain(file, file.options)
        if all(map(is_number, table.header)):
            raise InputError(
                f"{table.name} has no header. Add a first line like probability,bet1,bet2."
            )
        if "return" in table.stated:
            columns = columns or [label for label in table.header if word(label) == "return"]
        if wagers := _wagers(table, kind, columns, terms):
            return _outcomes_of(wagers, 1.0 if trust is None else trust, seed)
        for name, value in (terms._asdict() | {"trust": trust}).items():
            if value is not None:
                option = name.replace("_", "-")
                raise InputError(f"--{option} needs a column named odds, and {file} has none.")
        chances = None if _is_log(table) else only_column(table, CHANCES, "probabilities")
        return _of_returns(_without_totals(table), chances, kind, columns, file.options)


def _wagers(
    table: PlainTable, kind: str | None, columns: list[str] | None, terms: Terms
) -> Wagers | None:
    """Return the bets of a table with odds or prices, or None if it has returns."""
    if columns and kind:  # These are returns, whatever else the table has.
        return None
    if _is_log(table) and result_column(table) is not None and date_columns(table):
        raise InputError(
            f"{table.name} is a log of past bets, with their results. Replay it with `rck-alloc "
            "bankroll`, or give it as --log beside a card of today's bets."
        )
    odds = only_column(table, ODDS, "odds")
    chances = only_column(table, CHANCES, "probabilities")
    if odds is None:
        prices = None if kind or columns else _market_prices(table, chances)
        if prices is None or chances is None:
            return None
        table = without_last_total(table)
        return wagers_in(table, odds_of_prices(table, prices), chances, terms)
    if kind:
        raise InputError(f"{table.name} holds odds, so --kind does not apply. Leave it out.")
    if chances is None:
        raise UnclearError(
            f"{table.name} has odds, but no column of your own probability. Add one."
        )
    table = without_last_total(table)
    return wagers_in(table, decimal_odds(table, odds, terms.odds_format), chances, terms)


def _outcomes_of(wagers: Wagers, trust: float, seed: int) -> Outcomes:
    card = card_of(wagers.rows, trust)
    has_odds = card.odds > 0
    is_listed = card.joint_outcomes <= MOST_OUTCOMES
    returns, chances = (
        card.enumerated() if is_listed else card.drawn(DRAWS, np.random.default_rng(seed))
    )
    return Outcomes(
        returns=pd.DataFrame(returns[:, has_odds], columns=list(wagers.rows["name"][has_odds])),
        probabilities=chances,
        told=f"Read {wagers.told}.",
        fair_books=fair_books(wagers.rows),
        notices=tuple(wagers.notices.values()),
        card=None if is_listed else card.only(has_odds),
    )


def _is_log(table: PlainTable) -> bool:
    """Return whether the rows are past bets, each with its odds, and so no outcomes of one."""
    return any(ODDS.search(word(label)) for label in table.header)


def _market_prices(table: PlainTable, chances: int | None) -> int | None:
    """Return the column with the price of a contract on each outcome, if that is what is bet on."""
    if chances is None:
        return None
    others = [place for place in range(len(table.header)) if place != chances]
    words = {place: tokens(table.header[place]) for place in others}
    prices = [place for place in others if words[place] & MARKET_PRICES]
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


def _without_totals(table: PlainTable) -> PlainTable:
    totals = [line for line, row in table.rows.items() if STATISTICS & set(map(word, row))]
    return leaving_out(table, totals)


def _of_returns(
    table: PlainTable,
    chances: int | None,
    kind: str | None,
    named: list[str] | None,
    options: ReadOptions,
) -> Outcomes:
    multiples = None if chances is not None or kind or named else r_multiples(table)
    if multiples is not None and multiples.min() < 0:
        return _shared(_of_r_multiples(multiples), table, options)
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
    if chances is not None:
        return Outcomes(frame, probabilities(table, chances), f"{told}.")
    return _shared(Outcomes(frame, None, f"{told}."), table, options)


def _of_r_multiples(multiples: Floats) -> Outcomes:
    worst = worst_loss(multiples)
    return Outcomes(
        returns=pd.DataFrame({"each trade": 1 + multiples / worst}),
        probabilities=None,
        told=f"Read {len(multiples):,} trade(s), as multiples of the sum risked.",
        notices=("The stake is the share of the bankroll to risk on a trade: its 1R.",),
        unit=worst,
    )


def _shared(outcomes: Outcomes, table: PlainTable, options: ReadOptions) -> Outcomes:
    """Return the outcomes of past trades, with the bankroll shared among those that overlapped."""
    table = with_times(table)
    places = date_columns(table)
    if len(places) < 2 or len(outcomes.returns.columns) > 1:
        return outcomes
    most = int(open_at_once(*stamps_in(table, places, options)).max())
    if most == 1:
        return outcomes
    notice = (
        f"Up to {most} trades were open at once, so they share the bankroll: each gets 1/{most} of "
        f"the stake of a single one. That keeps the promise even if they move together. A period "
        f"is a round of {most} trades."
    )
    return outcomes._replace(notices=(*outcomes.notices, notice), unit=most * outcomes.unit)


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
