"""Adjusted closes from Yahoo Finance, through yfinance, with a cache on disk."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from rck_alloc._support.files import write_atomically
from rck_alloc.data.dates import show
from rck_alloc.data.request import PriceRequest
from rck_alloc.errors import InputError

FRESH_FOR = pd.Timedelta(hours=6)


@dataclass(frozen=True)
class _Download:
    closes: pd.Series
    fetched: pd.Timestamp  # in UTC
    note: str = ""


class _Failure(Exception):
    pass


def yahoo(
    request: PriceRequest, cache_dir: str | None = None, refresh: bool = False
) -> pd.DataFrame:
    """Daily adjusted closes from Yahoo Finance, cached on disk."""
    from platformdirs import user_cache_dir

    root = Path(cache_dir or os.environ.get("RCK_ALLOC_CACHE") or user_cache_dir("rck-alloc"))
    columns, failures = {}, []
    for ticker in request.tickers:
        path = root / "yahoo" / f"{quote(ticker.upper(), safe='')}.json"
        kept = _from_cache(path, request)
        if kept and not refresh and _will_do(kept, request.end):
            columns[ticker] = kept.closes
            continue
        try:
            new = _download(ticker, kept)
        except _Failure as failure:
            if kept is None or refresh:
                failures.append(f"{ticker} ({failure})")
                continue
            request.notices.append(
                f"Yahoo gave no prices for {ticker} ({failure}). Using the copy of "
                f"{kept.fetched.date()}, which ends on {show(kept.closes.index[-1])}."
            )
            new = kept
        else:
            _to_cache(path, new)
            request.notices.extend([new.note] if new.note else [])
        columns[ticker] = new.closes
    if failures:
        raise InputError(
            f"Yahoo gave no prices for {'; '.join(failures)}. Check the spelling and your "
            "connection, or try again later. The cache is as it was for these."
        )
    return pd.concat(columns, axis=1, sort=True)


def _now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def _will_do(kept: _Download, end: pd.Timestamp | None) -> bool:
    return _now() - kept.fetched < FRESH_FOR or (
        end is not None and kept.closes.index[-1] >= end.normalize()
    )


def _download(ticker: str, kept: _Download | None) -> _Download:
    """The whole history. Each dividend restates all earlier closes, so parts cannot be joined."""
    import yfinance

    # By default yfinance logs a failure and returns an empty table.
    debug = yfinance.config.debug
    hidden, debug.hide_exceptions = debug.hide_exceptions, False
    try:
        table = yfinance.Ticker(ticker).history(period="max", auto_adjust=False, actions=False)
    except yfinance.exceptions.YFRateLimitError:
        raise _Failure("too many requests; wait a few minutes") from None
    except Exception as error:  # it lets through whatever its HTTP client or parser raised
        raise _Failure(f"{type(error).__name__}: {str(error)[:160]}") from None
    finally:
        debug.hide_exceptions = hidden
    if table.empty or table["Adj Close"].isna().all():
        raise _Failure("the reply held no adjusted close")
    closes, now = table["Adj Close"].dropna(), _now()
    if not closes.between(0, float("inf"), inclusive="left").all():
        raise _Failure("the reply held negative or infinite prices")
    today = now.tz_convert(closes.index.tz).tz_localize(None).normalize()
    closes.index = closes.index.tz_localize(None).normalize()
    done = closes[closes.index < today]
    if done.empty:
        raise _Failure("its only bar is today's, which is unfinished")
    if kept and len(done) < 0.9 * len(kept.closes):
        raise _Failure(f"the reply had {len(done)} bars, but the cache has {len(kept.closes)}")
    note = f"{ticker}: today's bar was left out, as it may be unfinished."
    return _Download(done, now, note if len(done) < len(closes) else "")


def _to_cache(path: Path, download: _Download) -> None:
    closes = {show(date): close for date, close in download.closes.items()}
    content = {"format": 1, "fetched": download.fetched.isoformat(), "closes": closes}
    write_atomically(path, json.dumps(content))


def _from_cache(path: Path, request: PriceRequest) -> _Download | None:
    try:
        content = json.loads(path.read_text())
        closes = pd.Series(content["closes"], dtype=float)
        closes.index = pd.to_datetime(closes.index, format="%Y-%m-%d")
        return _Download(closes, pd.Timestamp(content["fetched"]))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        request.notices.append(f"The cache file {path} is damaged, and was not used.")
        return None
