"""Finds what is new in a price file: later closes, corrected ones, or only another level.

The file's closes are divided by those that the account knows. A dividend or a split changes that
ratio for all dates before its own, and a corrected close changes it for its date alone.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.events import Event
from rck_alloc.data.moves import deviation_of
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.errors import InputError
from rck_alloc.trading.account.commands import command
from rck_alloc.trading.account.journal.closes import DATES, Closes, LateHistory
from rck_alloc.trading.account.journal.entries import (
    PricesEntry,
)
from rck_alloc.trading.account.replay.corporate_actions import (
    SMALLEST_PAYOUT,
    SMALLEST_UNRECORDED_SPLIT,
)

UNCHANGED = 1e-12
NOISE = 2e-6  # Vendors keep prices in single precision, and round them anew at each download.
OUTLIER_DEVIATIONS = 3  # A close that has moved further may well be wrong.
FEWEST_RESCALED = 5  # Fewer closes that have changed alike were corrected, and not rescaled.


class Revision(NamedTuple):
    """How a file differs from the known closes of one asset."""

    factor: float  # from the last file's level to this one's
    is_corrected: Flags  # by known date
    adjustments: list[tuple[int, float]]  # a row whose return has changed, and by what factor


class _AssetNews(NamedTuple):
    """What a file adds about one asset that is known, in the fields of a `PricesEntry`."""

    closes: Floats  # on the known dates, with NaN for each that is not corrected
    scale: float
    adjustments: list[tuple[str, pd.Timestamp, float]]
    events: list[Event]


def check_fit(known: pd.DatetimeIndex, latest: pd.DatetimeIndex) -> None:
    """Raise InputError unless a file with the dates `latest` can continue those that are known."""
    last = known[-1]
    if latest[-1] < last:
        raise InputError(
            f"The prices end on {show(latest[-1])}, but the account is at {show(last)} "
            "already. Give the latest prices. If that date was a mistake, take back its entries, "
            f"the last first: {command('journal')}"
        )
    if latest[0] > last:
        raise InputError(
            f"The prices start on {show(latest[0])}. They must reach back to the account's "
            f"last date, {show(last)}, or a dividend or split could pass for a loss."
        )
    if len(latest) > 5 and (theirs := frequency(latest)) != frequency(known):
        raise InputError(
            f"The prices are {theirs}, but the account was opened on {frequency(known)} ones. Give "
            f"{frequency(known)} prices."
        )


def prices_entry(prices: pd.DataFrame, about: dict[str, str]) -> PricesEntry:
    """Return the entry of an account's first closes."""
    return PricesEntry(
        date=prices.index[-1],
        summary=_in_words(prices.index, has_earlier=False),
        dates=prices.index.values.astype(DATES),
        assets=list(prices.columns),
        closes=prices.to_numpy(float, copy=True),
        scale=np.ones(prices.shape[1]),
        adjustments=[],
        histories=[],
        events=[],
        about=about,
    )


def _in_words(later: pd.DatetimeIndex, has_earlier: bool) -> str:
    """Return the summary of the closes of these new dates, and perhaps of earlier ones."""
    parts = []
    if len(later) > 1:
        parts.append(f"Closing prices of {len(later):,} bars, from {show(later[0])}")
    elif len(later):
        parts.append(f"Closing prices of {show(later[0])}")
    if has_earlier:
        parts.append("new or corrected closes of earlier bars")
    summary = ", and ".join(parts)
    return summary[0].upper() + summary[1:]


def news_in(
    prices: pd.DataFrame, about: dict[str, str], known: Closes
) -> tuple[PricesEntry | None, list[str]]:
    """Return what the prices add to the known closes, or None if nothing; and what to tell."""
    dates = prices.index.values.astype(DATES)
    closes = prices.to_numpy(float, copy=True)
    is_known_date = np.isin(dates, known.dates)
    known_rows = np.searchsorted(known.dates, dates[is_known_date])
    is_later = dates > known.dates[-1]
    later = prices.index[is_later]
    told = later[0] if len(later) else pd.Timestamp(known.dates[-1])

    scale = np.ones(prices.shape[1])
    adjustments, histories, events = [], [], []
    places = known.columns
    for place, asset in enumerate(map(str, prices.columns)):
        first_known = None
        if asset in places:
            first_known = _first_date(known.dates, known.linked[:, places[asset]])
            theirs = closes[is_known_date, place]
            news = _news_of(asset, theirs, known, places[asset], known_rows, dates[-1])
            closes[is_known_date, place] = news.closes
            scale[place] = news.scale
            adjustments += news.adjustments
            events += news.events
        first_new = _first_date(dates, closes[:, place])
        if first_new is not None and first_new < min(told, first_known or told):
            histories.append(LateHistory(asset, told, first_known))

    has_news = ~is_known_date | ~np.isnan(closes).all(axis=1)
    has_new_assets = not places.keys() >= set(map(str, prices.columns))
    if not (has_news.any() or adjustments or has_new_assets):
        return None, []
    entry = PricesEntry(
        date=later[-1] if len(later) else told,
        summary=_in_words(later, (has_news & ~is_later).any() or bool(adjustments) or later.empty),
        dates=dates[has_news],
        assets=list(prices.columns),
        closes=closes[has_news],
        scale=scale,
        adjustments=adjustments,
        histories=histories,
        events=events,
        about=about,
    )
    notices = _notices_of_dates(dates[~is_known_date & ~is_later & (dates > known.dates[0])])
    return entry, notices + [event.told() for event in events]


def _first_date(dates: np.ndarray, closes: Floats) -> pd.Timestamp | None:
    has_price = closes > 0
    return pd.Timestamp(dates[has_price.argmax()]) if has_price.any() else None


def _notices_of_dates(passed: np.ndarray) -> list[str]:
    if not len(passed):
        return []
    return [
        f"The prices have earlier dates that the account lacked: {len(passed)} in all, from "
        f"{show(pd.Timestamp(passed[0]))}. The record now has them."
    ]


def _news_of(
    asset: str, theirs: Floats, known: Closes, column: int, rows: np.ndarray, last: np.datetime64
) -> _AssetNews:
    """Compare one asset's closes on these known rows, from a file that ends on the date `last`."""
    dates = known.dates[rows]
    events = []
    ours = known.linked[rows, column] * known.scale[column]
    revision = _revision(theirs, ours, known.seen[rows, column])
    shared = np.flatnonzero((theirs > 0) & (ours > 0))
    if len(shared) == 1 and revision.factor != 1:
        earlier = known.linked[: rows[shared[0]], column] * known.scale[column]
        has_later = last > dates[shared[0]]
        if not has_later or _is_correction(theirs[shared[0]], ours[shared[0]], earlier):
            revision.is_corrected[shared] = True
            revision = revision._replace(factor=1.0)
        elif abs(revision.factor - 1) > SMALLEST_PAYOUT:
            events.append(_assumed_rescaled(asset, dates[shared[0]], revision.factor))

    adjustments = []
    for row, factor in revision.adjustments:
        date = pd.Timestamp(dates[row])
        adjustments.append((asset, date, factor))
        detail = f"Its return was revised by {factor - 1:+.2%}, as for a dividend or a split."
        events.append(Event(date, "price revised", asset, detail))
    was_priced = np.flatnonzero(~np.isnan(ours))
    revised = np.flatnonzero(revision.is_corrected)
    if len(was_priced) and len(revised := revised[revised >= was_priced[0]]):
        others = f", and {len(revised) - 1} later one(s) too" if len(revised) > 1 else ""
        detail = f"Its close was revised to {theirs[revised[0]]:,.6g}{others}. The record follows."
        events.append(Event(pd.Timestamp(dates[revised[0]]), "price revised", asset, detail))
    corrected = np.where(revision.is_corrected, theirs, np.nan)
    return _AssetNews(corrected, known.scale[column] * revision.factor, adjustments, events)


def _is_correction(theirs: float, ours: float, earlier: Floats) -> bool:
    """Return whether the one close that a file shares with the account corrects it.

    Otherwise the file is adjusted for a dividend or a split. `earlier` are our closes before it.
    """
    earlier = earlier[earlier > 0]
    if 1 + SMALLEST_PAYOUT < theirs / ours < SMALLEST_UNRECORDED_SPLIT:
        return True  # No dividend raises an earlier close.
    if not len(earlier):
        return False
    our_move, their_move = np.abs(np.log(np.array([ours, theirs]) / earlier[-1]))
    is_outlier = our_move > OUTLIER_DEVIATIONS * deviation_of(earlier)
    return bool(is_outlier and their_move < our_move / 2)


def _assumed_rescaled(asset: str, date: np.datetime64, factor: float) -> Event:
    detail = (
        f"Its close has changed by {factor - 1:+.2%}, which counts as a later dividend or split. "
        "If it is a correction, give prices that start at least a week earlier."
    )
    return Event(pd.Timestamp(date), "price revised", asset, detail)


def _revision(theirs: Floats, ours: Floats, seen: Floats) -> Revision:
    """Compare a file's closes with the known ones, which are on the last file's level."""
    has_both = (theirs > 0) & (ours > 0)
    is_corrected = ~has_both & ~np.isnan(theirs) & (theirs != ours)
    rows = np.flatnonzero(has_both)
    ratios = theirs[rows] / ours[rows]
    if np.abs(ratios - 1).max(initial=0.0) < UNCHANGED:
        return Revision(1.0, is_corrected, [])

    changes = np.log(ratios)
    rounding = np.full(len(rows), UNCHANGED)
    if np.mean(np.abs(changes) < UNCHANGED) < 0.5:  # Most differ, so they were rounded anew.
        rounding = NOISE + _last_digit(theirs[rows]) * (1 / theirs[rows] + 1 / seen[rows]) / 2
    rescaled = _rescaled_runs(changes, rounding)
    is_corrected[rows] = True
    for run in rescaled:
        is_corrected[rows[run]] = False

    factor = ratios[rescaled[-1][-1]]
    adjustments = []
    for before, after in pairwise(rescaled):
        if not _are_alike(changes, rounding, before[-1], after[0]):
            step = ratios[after[0]] / ratios[before[-1]]
            adjustments.append((int(rows[after[0]]), float(step)))
            factor /= step
    return Revision(1.0 if abs(factor - 1) < UNCHANGED else factor, is_corrected, adjustments)


def _last_digit(closes: Floats) -> float:
    """Return the step, such as 0.01, to which the closes were rounded; or 0."""
    for decimals in range(2, 7):
        if np.allclose(closes, closes.round(decimals), rtol=1e-12, atol=0):
            return 10.0**-decimals
    return 0.0


def _are_alike(changes: Floats, rounding: Floats, one: Any, other: Any) -> Any:
    """Return whether the closes at two places have changed by the same factor."""
    return np.abs(changes[one] - changes[other]) <= rounding[one] + rounding[other]


def _rescaled_runs(changes: Floats, rounding: Floats) -> list[range]:
    """Return the runs of closes that were at most rescaled. All the others were corrected."""
    is_break = ~_are_alike(changes, rounding, slice(None, -1), slice(1, None))
    edges = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(changes)]
    runs = [range(start, stop) for start, stop in pairwise(edges)]
    rescaled = []
    follows_unchanged = False  # A dividend or a split rescales nothing after an unchanged close.
    for run in runs:
        is_unchanged = abs(changes[run[-1]]) <= rounding[run[-1]]
        is_long = len(run) >= (2 if run.start == 0 else FEWEST_RESCALED)
        is_inside = run.start > 0 and run.stop < len(changes)
        is_excursion = is_inside and _are_alike(changes, rounding, run.start - 1, run.stop)
        if is_unchanged or (is_long and not follows_unchanged and not is_excursion):
            rescaled.append(run)
        follows_unchanged |= bool(is_unchanged)
    return rescaled or [max(runs, key=len)]
