"""One request to Yahoo through yfinance, and what came back."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

SETTLES_IN = pd.Timedelta(minutes=30)  # after the close: auctions, and Yahoo's delay


class Failure(Exception):
    """Yahoo gave nothing that can be used."""


class RateLimited(Failure):
    """Yahoo asks for a pause."""


@dataclass(frozen=True)
class Reply:
    """A ticker's whole history, by local date and in the unit that Yahoo quotes it in."""

    closes: pd.Series  # as traded, apart from splits
    adjusted: pd.Series
    quote: float | None  # the latest price, which Yahoo gives beside the bars
    currency: str | None  # may be a fraction of one, such as GBp
    unfinished: pd.Timestamp | None  # until when, if today's bar was left out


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


def ask(ticker: str, now: pd.Timestamp, *, repair: bool) -> Reply:
    """Return the finished bars. Raises Failure if there are none, or no adjusted ones."""
    table, about = _history(ticker, repair)
    table = table.dropna(subset="Adj Close")
    if table.empty:
        raise Failure("the reply held no adjusted close")
    local_now = now.tz_convert(table.index.tz)
    table.index = table.index.tz_localize(None).normalize()
    today = pd.Timestamp(local_now.date())
    ends = _end_of_todays_bar(local_now, about["currentTradingPeriod"])
    finished = table[table.index < today] if now < ends else table[table.index <= today]
    if finished.empty:
        raise Failure("its only bar is today's, which is unfinished")
    quote = about["regularMarketPrice"]
    return Reply(
        closes=finished["Close"].fillna(finished["Adj Close"]),
        adjusted=finished["Adj Close"],
        quote=float(quote) if isinstance(quote, int | float) and quote > 0 else None,
        currency=about["currency"],
        unfinished=ends if len(finished) < len(table) else None,
    )


def _history(ticker: str, repair: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return yfinance's table of bars, and the facts that came with it."""
    import yfinance

    # By default yfinance logs a failure and returns an empty table.
    debug = yfinance.config.debug
    hidden = debug.hide_exceptions
    debug.hide_exceptions = False
    try:
        source = yfinance.Ticker(ticker)  # For an ISIN, this already asks Yahoo.
        recorder = _Recorder(getattr(source, "_data", None))
        source._data = recorder
        table = source.history(period="max", auto_adjust=False, actions=False, repair=repair)
        metadata = source.get_history_metadata()
        names = ("currency", "currentTradingPeriod", "regularMarketPrice")
        about = {name: metadata.get(name) for name in names}
    except yfinance.exceptions.YFRateLimitError:
        raise RateLimited("too many requests; wait a few minutes") from None
    except Exception as error:  # It lets through whatever its HTTP client or parser raised.
        raise Failure(f"{type(error).__name__}: {str(error)[:160]}") from None
    finally:
        debug.hide_exceptions = hidden
    if recorder.lacks_adjusted_closes():
        raise Failure("the reply held no adjusted close")
    return table, about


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
