"""One ticker's whole history from Yahoo, checked and in whole units of its currency."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rck_alloc.data.anomalies import SMALLEST_JUMP, UNIT_IN_DOUBT, Doubt
from rck_alloc.data.reader.numbers import currency_of
from rck_alloc.data.reader.vendors import SUBUNITS
from rck_alloc.data.sources.yahoo.actions import restated
from rck_alloc.data.sources.yahoo.reply import Failure, RateLimited, Reply, ask, ask_for_repair
from rck_alloc.data.time.dates import show

GLITCH = 50  # A move of this many times sets off yfinance's repairs.
SAME_UNIT = 10  # Prices within this many times of each other are in the same unit.
RECENT_BARS = 21  # Their median stands in for the quote, if a reply has none.


@dataclass(frozen=True)
class Download:
    closes: pd.Series
    fetched: pd.Timestamp  # in UTC
    currency: str | None = None
    notes: tuple[str, ...] = ()  # what was done to the closes
    unfinished: pd.Timestamp | None = None  # until when, if today's bar was left out
    doubt: Doubt | None = None
    volumes: pd.Series | None = None  # the money traded, divided by `closes`
    subunit: str | None = None  # what the market quotes, if that is a fraction such as GBp


def download(ticker: str, now: pd.Timestamp) -> Download:
    """Return all of the history, since each dividend restates every earlier close."""
    reply = ask(ticker, now)
    adjusted = reply.bars.adjusted
    if np.isinf(adjusted).any() or adjusted.iloc[-1] < 0:
        raise Failure("the reply held negative or infinite prices")
    closes, notes = restated(ticker, reply.bars)
    if (np.abs(np.diff(np.log(closes[closes > 0]))) > np.log(GLITCH)).any():
        try:
            closes, notes = _repaired(ticker, reply)
        except RateLimited:
            raise
        except Failure as failure:
            notes += (f"{ticker} has a jump that could not be repaired ({failure}).",)
    currency, parts = SUBUNITS.get(reply.currency or "", (reply.currency, 1))
    doubt = _doubt(ticker, reply)
    subunit = currency_of(reply.currency or "") or reply.currency if parts > 1 else None
    volumes = _volumes(reply)
    return Download(closes / parts, now, currency, notes, reply.unfinished, doubt, volumes, subunit)


def _volumes(reply: Reply) -> pd.Series:
    """Return the volumes in shares at the adjusted closes, so that the money traded is the same."""
    bars = reply.bars
    money = bars.volumes if reply.is_crypto else bars.volumes * bars.closes
    volumes = (money / bars.adjusted).round(2)
    return volumes[(volumes >= 0) & (volumes < np.inf)]


def _repaired(ticker: str, reply: Reply) -> tuple[pd.Series, tuple[str, ...]]:
    """Return the adjusted closes without changes of unit, and notes on what was changed."""
    closes = reply.bars.adjusted
    repair = ask_for_repair(ticker, closes.index[-1])
    # yfinance brings every close to the unit of the last one, even if that is the wrong one.
    trusted = _in_unit_of_quote(reply)
    anchor = trusted[-1] if len(trusted) else closes.index[-1]
    ratio = (reply.bars.closes / repair.closes)[anchor]
    if not 0 < ratio < np.inf:
        raise Failure(f"the repair has no close of {show(anchor)}")
    unit = 10 ** np.round(np.log10(ratio))
    repaired, notes = restated(ticker, repair)
    changed = closes.index[~np.isclose(closes, unit * repair.adjusted.reindex(closes.index))]
    if len(changed):
        span = f"from {show(changed[0])} to {show(changed[-1])}"
        notes = (f"{ticker}: yfinance repaired {len(changed):,} close(s), {span}.", *notes)
    return unit * repaired, notes


def _in_unit_of_quote(reply: Reply) -> pd.DatetimeIndex:
    """Return the dates whose closes are of the same size as the quote."""
    closes = reply.bars.closes
    quote = reply.quote or closes.iloc[-RECENT_BARS:].median()
    return closes.index[closes.between(quote / SAME_UNIT, quote * SAME_UNIT)]


def _doubt(ticker: str, reply: Reply) -> Doubt | None:
    """Hold the last close, as it came, against the reply's quote and its currency."""
    closes = reply.bars.closes[reply.bars.closes > 0]
    if closes.empty:
        return None
    last, last_date = closes.iloc[-1], closes.index[-1]
    told = f"Yahoo's last close of {ticker} is {last:,.6g} {reply.currency} on {show(last_date)}"
    trusted = _in_unit_of_quote(reply)
    if last_date not in trusted:
        later = closes.index[closes.index > trusted[-1]] if len(trusted) else closes.index
        first_date = later[0] if len(later) else last_date
        other = f"it quotes {reply.quote:,.6g}" if reply.quote else "those before it are far off"
        return Doubt(first_date, f"{told}, but {other}.")
    if reply.quote and not 1 / SMALLEST_JUMP < last / reply.quote < SMALLEST_JUMP:
        return Doubt(last_date, f"{told}, but it quotes {reply.quote:,.6g}.")
    # The quote can slip from pence to pounds together with the last bars.
    usual = closes.iloc[-2 * UNIT_IN_DOUBT - 1 :].median()
    if reply.currency in SUBUNITS and usual > GLITCH * last / 2:
        whole = SUBUNITS[reply.currency][0]
        return Doubt(closes.index[0], f"{told}, which looks like a price in {whole}.")
    return None
