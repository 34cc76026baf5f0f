"""What a price source is asked for."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class PriceRequest:
    """What `fetch_prices` asks of a price source.

    The source may return more dates than were asked for; the rest is cut off. Construct a request
    yourself only to test a source. The arguments are not checked.

    Args:
        tickers: The assets wanted.
        start: The first moment wanted.
        end: The last moment wanted.
        notices: A list for the source to append to. By default a new, empty one.
        currencies: A dict for the source to fill. By default a new, empty one.

    Attributes:
        tickers: The assets wanted. Each must come back as a column.
        start: The first moment wanted, with no time zone, or None for the earliest there is.
        end: The last moment wanted, which is included, or None for the latest there is.
        notices: Append sentences that the user should read. They reach the warnings and the report.
        currencies: Set each ticker's currency, such as "USD", if it is known. No orders are sized
            on prices in several currencies.

    Examples:
        >>> import rck_alloc as ra
        >>> def from_sample(request: ra.PriceRequest):
        ...     request.currencies.update(dict.fromkeys(request.tickers, "USD"))
        ...     return ra.sample_prices().loc[request.start : request.end, list(request.tickers)]
        >>> ra.fetch_prices(["KO", "XOM"], start="2022", source=from_sample).shape
        (249, 2)
    """

    tickers: tuple[str, ...]
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    notices: list[str] = field(default_factory=list)
    currencies: dict[str, str] = field(default_factory=dict)
