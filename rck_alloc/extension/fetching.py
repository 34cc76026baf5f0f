"""Asks a price source for prices, and checks its answer."""

from collections.abc import Iterable, Mapping

import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.market_data import Origin
from rck_alloc.data.prices import announced, checked, currency_notices
from rck_alloc.data.sources.request import PriceRequest
from rck_alloc.data.sources.yahoo import yahoo
from rck_alloc.data.time.dates import moment, on_clock_of
from rck_alloc.errors import InputError
from rck_alloc.extension.registry import SOURCE, registry


def fetch(
    tickers: str | Iterable[str],
    start: object,
    end: object,
    source: object,
    parameters: Mapping[str, object],
) -> pd.DataFrame:
    """Return the prices that `fetch_prices` promises."""
    part = registry().resolve(SOURCE, source)
    names = _unique_names(tickers, ignore_case=part.target is yahoo)
    first = None if start is None else moment("start", start)
    last = None if end is None else moment("end", end, last=True)
    request = PriceRequest(names, _without_zone(first), _without_zone(last))
    try:
        answer = part.build(part.values(parameters))(request)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The price source {part.name!r} failed: {error!r}") from error

    data = checked(answer, quiet=True)
    period = slice(on_clock_of(data.prices.index, first), on_clock_of(data.prices.index, last))
    prices = data.prices.reindex(columns=names)[period].dropna(how="all")
    if empty := [name for name in names if prices[name].isna().all()]:
        raise InputError(
            f"{part.name} has no prices for {', '.join(empty)} in that period. "
            "Check the tickers, start and end."
        )

    notices = request.notices + [event.detail for event in data.events if event.kind == "notice"]
    doubts = {
        name: doubt for name, doubt in data.origin.doubts.items() if doubt.since <= prices.index[-1]
    }
    for doubt in doubts.values():
        notices.append(f"{doubt.reason} No orders can be sized on these prices. Try again later.")
    description = part.description.rstrip(".")
    name = f"{part.name}: {description}" if description else part.name
    origin = Origin(
        source=name,
        notices=notices,
        currencies=request.currencies,
        doubts=doubts,
        volumes=data.origin.volumes,
        quoted_in=data.origin.quoted_in,
        rates=data.origin.rates,
    )
    prices = announced(prices, origin)
    warn(currency_notices(request.currencies))
    return prices


def _without_zone(stamp: pd.Timestamp | None) -> pd.Timestamp | None:
    return None if stamp is None else stamp.tz_localize(None)


def _unique_names(tickers: str | Iterable[str], ignore_case: bool) -> tuple[str, ...]:
    """Return each ticker once, as it was first spelled."""
    names: dict[str, str] = {}
    for ticker in tickers.split(",") if isinstance(tickers, str) else tickers:
        if name := str(ticker).strip():
            names.setdefault(name.upper() if ignore_case else name, name)
    if not names:
        raise InputError("Give at least one ticker, such as SPY,TLT.")
    return tuple(names.values())
