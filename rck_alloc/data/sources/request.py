"""What a price source is asked for."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class PriceRequest:
    """A source may return more dates than these; the rest is cut off.

    Attributes:
        tickers: The assets wanted. Each must come back as a column.
        start, end: The first and last moments wanted, both included, or None for all.
        notices: Append what the user should know. It reaches the warnings and the report.
        currencies: Set each ticker's, if it is known. There are no orders while they differ.
    """

    tickers: tuple[str, ...]
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    notices: list[str] = field(default_factory=list)
    currencies: dict[str, str] = field(default_factory=dict)
