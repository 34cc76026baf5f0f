"""Adjusted closes from Yahoo Finance, through yfinance, with a cache on disk."""

import re
from collections.abc import Iterable

import pandas as pd

from rck_alloc.data.exchange import rates_on
from rck_alloc.data.market_data import Origin
from rck_alloc.data.sources.request import PriceRequest
from rck_alloc.data.sources.yahoo import cache
from rck_alloc.data.sources.yahoo.download import Download, download
from rck_alloc.data.sources.yahoo.reply import Failure, RateLimited
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

FRESH_FOR = pd.Timedelta(hours=6)


def yahoo(
    request: PriceRequest,
    cache_dir: str | None = None,
    refresh: bool = False,
    currency: str | None = None,
) -> pd.DataFrame:
    """Daily adjusted closes from Yahoo Finance, cached on disk."""
    if currency is not None and not re.fullmatch("[A-Z]{3}|[a-z]{3}", currency):
        raise InputError(f"currency must be a code such as USD or GBP, not {currency!r}.")
    found = _fetched(request.tickers, request, cache_dir, refresh)
    columns = {ticker: _usable(ticker, each.closes, request) for ticker, each in found.items()}
    own = {
        ticker: each.currency or f"{ticker}'s unknown currency" for ticker, each in found.items()
    }
    doubts = {ticker: each.doubt for ticker, each in found.items()}
    quoted_in = {ticker: each.subunit for ticker, each in found.items() if each.subunit}
    table = pd.DataFrame()
    if currency is not None:
        for ticker in (ticker for ticker, each in found.items() if not each.currency):
            raise InputError(
                f"The currency of {ticker} is not known. Download it again when online."
            )
        pairs = {t: f"{own[t]}{currency.upper()}=X" for t in own if own[t] != currency.upper()}
        rates = _fetched(dict.fromkeys(pairs.values()), request, cache_dir, refresh)
        table = pd.DataFrame({pair[:6]: each.closes for pair, each in rates.items()})
        quoted_in = {ticker: own[ticker] for ticker in pairs} | quoted_in
        for ticker, pair in pairs.items():
            columns[ticker] = _converted(columns[ticker], table, ticker, pair, request)
            doubts[ticker] = doubts[ticker] or rates[pair].doubt
        own = dict.fromkeys(own, currency.upper())
    request.currencies.update(own)
    prices = pd.concat(columns, axis=1, sort=True)
    in_doubt = {ticker: doubt for ticker, doubt in doubts.items() if doubt}
    volumes = {"tickers": list(request.tickers), "cache_dir": cache_dir and str(cache_dir)}
    rates_used = table.to_csv() if len(table) else ""
    origin = Origin(doubts=in_doubt, volumes=volumes, quoted_in=quoted_in, rates=rates_used)
    return origin.put_on(prices)


def yahoo_volumes(tickers: Iterable[str], cache_dir: str | None) -> pd.DataFrame:
    """Return the volumes that were downloaded with some prices. An older cache may lack them."""
    volumes = {}
    for ticker in tickers:
        kept = cache.load(cache.path_of(ticker, cache_dir), [])
        if kept is None or kept.volumes is None:
            kept = _fetched([ticker], PriceRequest((ticker,)), cache_dir, refresh=True)[ticker]
        volumes[ticker] = kept.volumes
    return pd.concat(volumes, axis=1, sort=True)


def _now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def _fetched(
    tickers: Iterable[str], request: PriceRequest, folder: str | None, refresh: bool
) -> dict[str, Download]:
    found, failures, limited = {}, [], None
    for ticker in tickers:
        path = cache.path_of(ticker, folder)
        kept = cache.load(path, request.notices)
        if kept and not refresh and _will_do(kept, request.end):
            found[ticker] = kept
            continue
        try:
            if limited:
                raise limited
            found[ticker] = _downloaded(ticker, kept, request)
            cache.save(path, found[ticker], request.notices)
        except Failure as failure:
            limited = failure if isinstance(failure, RateLimited) else limited
            if kept is None or refresh:
                failures.append(f"{ticker} ({failure})")
                continue
            request.notices.append(
                f"Yahoo gave no prices for {ticker} ({failure}). Using the copy of "
                f"{kept.fetched.date()}, which ends on {show(kept.closes.index[-1])}."
            )
            found[ticker] = kept
    if failures:
        raise InputError(
            f"Yahoo gave no prices for {'; '.join(failures)}. Check the spelling and your "
            "connection, or try again later. Any earlier download of them is still in the cache."
        )
    request.notices.extend(note for each in found.values() for note in each.notes)
    return found


def _will_do(kept: Download, end: pd.Timestamp | None) -> bool:
    fresh = _now() - kept.fetched < FRESH_FOR and not (kept.unfinished and kept.unfinished < _now())
    covers = end is not None and kept.closes.index[-1] >= end.normalize()
    return bool(kept.currency) and not kept.doubt and (fresh or covers)


def _downloaded(ticker: str, kept: Download | None, request: PriceRequest) -> Download:
    new = download(ticker, _now())
    if kept and len(new.closes) < 0.9 * len(kept.closes):
        raise Failure(f"the reply had {len(new.closes)} bars, but the cache has {len(kept.closes)}")
    if new.unfinished:
        request.notices.append(f"{ticker}: today's bar was left out, as it may be unfinished.")
    return new


def _usable(ticker: str, closes: pd.Series, request: PriceRequest) -> pd.Series:
    """Yahoo's adjustment for large dividends can push old closes below zero."""
    if not len(negative := closes.index[closes < 0]):
        return closes
    if request.start is None or request.start <= negative[-1]:
        request.notices.append(
            f"{ticker}: adjusted closes are negative up to {show(negative[-1])}. Its history "
            "starts after that, and its first returns may still be too large."
        )
    return closes[closes.index > negative[-1]]


def _converted(
    closes: pd.Series, table: pd.DataFrame, ticker: str, pair: str, request: PriceRequest
) -> pd.Series:
    rates = rates_on(table, pair[:3], pair[3:6], closes.index)
    known = pd.Series(rates.values, closes.index).where(rates.is_usable)
    wanted = slice(request.start, request.end)
    lacking = known[wanted].isna()
    carried = ~lacking & pd.Series(rates.is_carried, closes.index)[wanted]
    notice = f"{ticker} was converted at {pair}."
    if carried.any():
        notice += f" {carried.sum():,} date(s) took an earlier rate."
    if lacking.any():
        notice += f" {lacking.sum():,} date(s) have no rate, and so no price."
    request.notices.append(notice)
    return (closes * known).dropna()
