"""Closes, together with where they came from.

Inside the package they travel as `MarketData`. A user holds a plain DataFrame, so this file, and no
other, also writes their `Origin` into a frame's `attrs` and reads it back.
"""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from rck_alloc.data.anomalies import Doubt
from rck_alloc.data.events import Event
from rck_alloc.data.exchange import Exchange, RateTable
from rck_alloc.data.reader.numbers import clearest
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.dates import show

_PREFIX = "rck_alloc."  # of the keys in `attrs`. Parquet files keep those, so they never change.


@dataclass(frozen=True, eq=False)
class Origin:
    """What the source of some closes tells of them.

    Attributes:
        source: Its name, in words.
        notices: What was skipped or is suspect. The user has been told already.
        warned: A digest of the jumps that the user has been warned of.
        rebased: The closes were built from returns, so their level means nothing.
        currencies, doubts: By asset, where the source has any.
        closings: The times of day and the zones that the bars were stamped with.
        volumes: Where those can be read, if any came with the closes: the `files` and their
            `options`, or the `tickers` and the `cache_dir` of a download.
        options: Those that the files were read with, if the user stated their columns or rows.
        quoted_in: By asset, what its market quotes, if a download has converted that.
        rates: The exchange rates of that download as CSV, since pandas copies `attrs` at each step.
    """

    source: str = "a DataFrame"
    notices: Sequence[str] = ()
    warned: str = ""
    rebased: bool = False
    currencies: Mapping[Any, str] = field(default_factory=dict)
    doubts: Mapping[str, Doubt] = field(default_factory=dict)
    closings: Sequence[Any] = ()
    volumes: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    quoted_in: Mapping[str, str] = field(default_factory=dict)
    rates: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Origin":
        """Return the origin that a frame carries."""
        names = [name for name in cls.__dataclass_fields__ if _PREFIX + name in frame.attrs]
        known = {name: frame.attrs[_PREFIX + name] for name in names}
        doubts = known.get("doubts", {}).items()
        known["doubts"] = {asset: Doubt(pd.Timestamp(since), why) for asset, (since, why) in doubts}
        return cls(**known)

    def put_on(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the frame, which now carries this origin as values that JSON can hold."""
        doubts = {asset: [show(since), why] for asset, (since, why) in self.doubts.items()}
        known = vars(self) | {"doubts": doubts}
        frame.attrs = {_PREFIX + name: value for name, value in known.items() if value}
        return frame


@dataclass(frozen=True, eq=False)
class MarketData:
    """Closes that are fit to run on.

    Attributes:
        prices: Dates by assets: sorted, NaN where missing, and never negative.
        about: Their description and hash, for a record.
        events: The notices, and the jumps that may be faults.
        explained: Each asset and bar whose jump is a split that an account has recorded.
        volumes: Returns the shares traded by date and asset, or None. They are read only if needed.
    """

    prices: pd.DataFrame
    origin: Origin
    about: dict[str, Any]
    events: list[Event]
    explained: set[tuple[str, pd.Timestamp]]
    volumes: Callable[[], pd.DataFrame | None]

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.prices.index, list(self.origin.closings))

    @property
    def currency(self) -> str | None:
        """The currency of the first asset that names one."""
        return clearest(self.origin.currencies.values())

    @cached_property
    def exchange(self) -> Exchange | None:
        """How a download has converted these closes, if it has."""
        origin = self.origin
        quoted_in = {k: v for k, v in origin.quoted_in.items() if k in self.prices.columns}
        if not (quoted_in and self.currency):
            return None
        table: RateTable = {}
        if origin.rates:
            text = io.StringIO(origin.rates)
            table = pd.read_csv(text, index_col=0, parse_dates=True, dtype=str).astype(float)
        return Exchange(self.currency, {}, table, quoted_in)
