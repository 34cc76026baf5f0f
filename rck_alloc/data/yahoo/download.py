"""One ticker's whole history from Yahoo, in whole units of its currency."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.dates import show
from rck_alloc.data.reader.vendors import SUBUNITS

SETTLES_IN = pd.Timedelta(minutes=30)  # after the close: auctions, and Yahoo's delay
GLITCH = 50  # a move of this many times sets off yfinance's repairs


@dataclass(frozen=True)
class Download:
    closes: pd.Series
    fetched: pd.Timestamp  # in UTC
    currency: str | None = None
    notes: tuple[str, ...] = ()  # what was done to the closes
    unfinished: pd.Timestamp | None = None  # until when, if today's bar was left out


class Failure(Exception):
    pass


class RateLimited(Failure):
    pass


def download(ticker: str, now: pd.Timestamp) -> Download:
    """Each dividend restates all earlier closes, so parts of a history cannot be joined."""
    closes, currency, ends = _history(ticker, now, repair=False)
    notes = []
    if np.abs(np.diff(np.log(closes[closes > 0]))).max(initial=0) > np.log(GLITCH):
        # Only then, since the repairs also restate dividends and splits.
        try:
            repaired, currency, _ = _history(ticker, now, repair=True)
        except RateLimited:
            raise
        except Failure as failure:
            notes.append(f"{ticker} has a jump that could not be repaired ({failure}).")
        else:
            changed = closes.index[~np.isclose(closes, repaired.reindex(closes.index))]
            if len(changed):
                notes.append(
                    f"{ticker}: yfinance repaired {len(changed):,} close(s), from "
                    f"{show(changed[0])} to {show(changed[-1])}."
                )
            closes = repaired
    today = now.tz_convert(ends.tz).tz_localize(None).normalize()
    done = closes[closes.index < today] if now < ends else closes[closes.index <= today]
    if done.empty:
        raise Failure("its only bar is today's, which is unfinished")
    if np.isinf(done).any() or done.iloc[-1] < 0:
        raise Failure("the reply held negative or infinite prices")
    return Download(done, now, currency, tuple(notes), ends if len(done) < len(closes) else None)


def _history(ticker: str, now: pd.Timestamp, repair: bool) -> tuple[pd.Series, Any, pd.Timestamp]:
    """The closes by local date, their currency, and when today's bar is finished."""
    import yfinance

    # By default yfinance logs a failure and returns an empty table.
    debug, source = yfinance.config.debug, yfinance.Ticker(ticker)
    hidden, debug.hide_exceptions = debug.hide_exceptions, False
    try:
        table = source.history(period="max", auto_adjust=False, actions=False, repair=repair)
        about = source.get_history_metadata()
        currency, periods = about.get("currency"), about.get("currentTradingPeriod")
    except yfinance.exceptions.YFRateLimitError:
        raise RateLimited("too many requests; wait a few minutes") from None
    except Exception as error:  # it lets through whatever its HTTP client or parser raised
        raise Failure(f"{type(error).__name__}: {str(error)[:160]}") from None
    finally:
        debug.hide_exceptions = hidden
    if table.empty or table["Adj Close"].isna().all():
        raise Failure("the reply held no adjusted close")
    closes, (currency, parts) = table["Adj Close"].dropna(), SUBUNITS.get(currency, (currency, 1))
    local = now.tz_convert(closes.index.tz)
    ends = local.normalize() + pd.DateOffset(days=1)
    if periods and "regular" in periods:
        opens, closes_at = (periods["regular"][edge] for edge in ("start", "end"))
        if opens.date() > local.date():  # Yahoo has moved on to the next session
            ends = local
        elif closes_at.date() == local.date():
            ends = min(ends, closes_at + SETTLES_IN)
    return closes.set_axis(closes.index.tz_localize(None).normalize()) / parts, currency, ends
