"""The closes that an account has been shown, gathered from all its price files.

Each dividend or split scales all of an adjusted history, so every file has a level of its own. Each
close is therefore kept twice. *As seen*, it is what a share cost on the day, and values that day's
holdings. *Linked*, it is on the level of the account's first file, and gives the returns.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.trading.account.journal.entries import (
    PricesEntry,
)

DATES = "datetime64[us]"


class LateHistory(NamedTuple):
    """Early prices that an asset got only later. Decisions before then do not see them."""

    asset: str
    told: pd.Timestamp
    first_known: pd.Timestamp | None  # its first price until then, if it had any


class Closes(NamedTuple):
    """Tables are dates by assets, with NaN for no price. A renamed asset has a column per name."""

    dates: np.ndarray
    assets: list[Hashable]
    linked: Floats
    seen: Floats
    scale: Floats  # by asset: the latest file's level, over that of `linked`
    updated_on: np.ndarray  # by date: the last date of the update that brought it
    late_histories: list[LateHistory]
    events: list[Event]  # what was suspect or revised in the files
    about: dict[str, str]  # the latest file's description and hash
    currency: str | None  # if any file has named one
    exchange: dict[str, Any] | None  # of the latest file, if a download has converted that

    @property
    def columns(self) -> dict[str, int]:
        """The place of each asset, by its name as text."""
        return {str(asset): column for column, asset in enumerate(self.assets)}


def no_closes() -> Closes:
    """Return the closes of an account that has been shown none."""
    no_dates = np.empty(0, DATES)
    nothing = np.empty((0, 0))
    return Closes(no_dates, [], nothing, nothing, np.empty(0), no_dates, [], [], {}, None, None)


def carried_forward(table: Floats) -> Floats:
    """Return the table with each NaN replaced by the last number above it, if there is one."""
    is_missing = np.isnan(table)
    if not is_missing.any():
        return table
    rows = np.where(is_missing, 0, np.arange(len(table))[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(rows), axis=0)


def with_prices(known: Closes, entry: PricesEntry) -> Closes:
    """Return the closes with the facts of one `prices` entry taken in."""
    closes = _widened(known, entry.dates, entry.assets)
    linked = closes.linked
    places = closes.columns
    columns = np.array([places[str(asset)] for asset in entry.assets])
    for asset, date, factor in entry.adjustments:
        linked[closes.dates >= date, places[asset]] *= factor
    closes.scale[columns] = entry.scale

    rows = np.searchsorted(closes.dates, entry.dates)
    cells = np.ix_(rows, columns)
    is_told = ~np.isnan(entry.closes)
    # A close of an earlier date is brought back to the level at which that date was first seen.
    to_level = np.ones(is_told.shape)
    is_past = entry.dates <= known.dates[-1] if len(known.dates) else np.zeros(len(rows), bool)
    if is_past.any():
        with np.errstate(invalid="ignore"):
            levels = carried_forward(closes.seen / linked)[cells]
        to_level[is_past] = np.nan_to_num(levels / entry.scale, nan=1.0)[is_past]
    linked[cells] = np.where(is_told, entry.closes / entry.scale, linked[cells])
    closes.seen[cells] = np.where(is_told, entry.closes * to_level, closes.seen[cells])
    return closes._replace(
        late_histories=known.late_histories + [LateHistory(*each) for each in entry.histories],
        events=_with_events(known.events, [Event(*each) for each in entry.events]),
        about=entry.about,
        currency=known.currency or entry.currency,
        exchange=entry.exchange,
    )


def _with_events(earlier: list[Event], later: list[Event]) -> list[Event]:
    """Return both, without the earlier doubts about a close that the later ones are about."""
    replaced = {(event.date, event.asset) for event in later}
    return [event for event in earlier if (event.date, event.asset) not in replaced] + later


def _widened(known: Closes, dates: np.ndarray, assets: list[Hashable]) -> Closes:
    """Return a copy with room for these dates and assets. New assets come last."""
    places = known.columns
    all_assets = known.assets + [asset for asset in assets if str(asset) not in places]
    all_dates = np.union1d(known.dates, dates)
    rows = np.searchsorted(all_dates, known.dates)

    def spread(table: Floats) -> Floats:
        wider = np.full((len(all_dates), len(all_assets)), np.nan)
        wider[rows, : len(places)] = table
        return wider

    updated_on = np.full(len(all_dates), all_dates[-1])
    updated_on[rows] = known.updated_on
    return known._replace(
        dates=all_dates,
        assets=all_assets,
        linked=spread(known.linked),
        seen=spread(known.seen),
        scale=np.append(known.scale, np.ones(len(all_assets) - len(places))),
        updated_on=updated_on,
    )
