"""One request to Yahoo through yfinance, and what came back."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

SETTLES_IN = pd.Timedelta(minutes=30)  # after the close: auctions, and Yahoo's delay


class Failure(Exception):
    """Yahoo gave nothing that can be used."""


class RateLimited(Failure):
    """Yahoo asks for a pause."""


@dataclass(frozen=True)
class Bars:
    """A ticker's whole history, by local date and in the unit that Yahoo quotes it in."""

    closes: pd.Series  # as traded, apart from splits
    adjusted: pd.Series
    dividends: pd.Series  # for a share, or 0
    splits: pd.Series  # the new shares for each old one, or 0
    volumes: pd.Series  # in shares, but for crypto in money


@dataclass(frozen=True)
class Reply:
    """The finished bars, and the facts that came with them."""

    bars: Bars
    quote: float | None  # the latest price, which Yahoo gives beside the bars
    currency: str | None  # may be a fraction of one, such as GBp
    unfinished: pd.Timestamp | None  # until when, if today's bar was left out
    is_crypto: bool


class _Recorder:
    """Stands in for yfinance's HTTP client, and keeps the first answer that it passes on.

    Where the adjusted closes are missing, yfinance puts the plain ones in their place. Only the
    answer itself shows that.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self.history: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    def get(self, url: str, params: dict[str, Any] | None = None, **options: Any) -> Any:
        response = self._client.get(url=url, params=params, **options)
        if self.history is None and "period1" in (params or {}):
            self.history = response
        return response

    def lacks_adjusted_closes(self) -> bool:
        if self.history is None:
            return False
        return "adjclose" not in self.history.json()["chart"]["result"][0]["indicators"]


def ask(ticker: str, now: pd.Timestamp) -> Reply:
    """Return the finished bars. Raises Failure if there are none, or no adjusted ones."""
    with _failures(hidden=False):
        source, table = _history(ticker, repair=False)
        about = source.get_history_metadata()
        quote = about.get("regularMarketPrice")
        currency = about.get("currency")
        periods = about.get("currentTradingPeriod")
    local_now = now.tz_convert(table.index.tz)
    table.index = _local_dates(table)
    today = pd.Timestamp(local_now.date())
    ends = _end_of_todays_bar(local_now, periods)
    finished = table[table.index < today] if now < ends else table[table.index <= today]
    if finished.empty:
        raise Failure("its only bar is today's, which is unfinished")
    return Reply(
        bars=_bars_in(finished),
        quote=float(quote) if isinstance(quote, int | float) and quote > 0 else None,
        currency=currency,
        unfinished=ends if len(finished) < len(table) else None,
        is_crypto=about.get("instrumentType") == "CRYPTOCURRENCY",
    )


def ask_for_repair(ticker: str, last: pd.Timestamp) -> Bars:
    """Return the bars up to the date `last`, after yfinance's repairs."""
    # A repair asks for hourly bars too. It goes on without them only if failures are hidden.
    with _failures(hidden=True):
        _, table = _history(ticker, repair=True)
    table.index = _local_dates(table)
    return _bars_in(table[:last])


@contextmanager
def _failures(*, hidden: bool) -> Iterator[None]:
    """Turn what yfinance raises into a Failure. If `hidden`, it gives an empty table instead."""
    import yfinance

    debug = yfinance.config.debug
    was_hidden = debug.hide_exceptions
    debug.hide_exceptions = hidden
    try:
        yield
    except Failure:
        raise
    except yfinance.exceptions.YFRateLimitError:
        raise RateLimited("too many requests; wait a few minutes") from None
    except Exception as error:  # It lets through whatever its HTTP client or parser raised.
        raise Failure(f"{type(error).__name__}: {str(error)[:160]}") from None
    finally:
        debug.hide_exceptions = was_hidden


def _history(ticker: str, *, repair: bool) -> tuple[Any, pd.DataFrame]:
    """Return yfinance's object for a ticker, and its table of the bars with an adjusted close."""
    import yfinance

    source = yfinance.Ticker(ticker)  # For an ISIN, this already asks Yahoo.
    recorder = _Recorder(getattr(source, "_data", None))
    source._data = recorder
    table = source.history(period="max", auto_adjust=False, actions=True, repair=repair)
    table = table.dropna(subset="Adj Close")
    if table.empty or recorder.lacks_adjusted_closes():
        raise Failure("the reply held no adjusted close")
    return source, table


def _local_dates(table: pd.DataFrame) -> pd.DatetimeIndex:
    return table.index.tz_localize(None).normalize()


def _bars_in(table: pd.DataFrame) -> Bars:
    adjusted = table["Adj Close"]
    closes = table["Close"].fillna(adjusted)
    return Bars(closes, adjusted, table["Dividends"], table["Stock Splits"], table["Volume"])


def _end_of_todays_bar(local_now: pd.Timestamp, periods: dict[str, Any] | None) -> pd.Timestamp:
    """Return when today's bar is final: soon after the session's close, or else at midnight."""
    today = local_now.date()
    tomorrow = pd.Timestamp(today) + pd.Timedelta(days=1)
    # Where the clocks change at midnight, a day may have none, or two.
    midnight = tomorrow.tz_localize(local_now.tz, ambiguous=True, nonexistent="shift_forward")
    session = (periods or {}).get("regular")
    if session and session["start"].date() > today:  # Yahoo has moved on to the next session.
        return local_now
    if session and session["end"].date() == today:
        return min(midnight, session["end"] + SETTLES_IN)
    return midnight
