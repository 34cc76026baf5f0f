"""Holds Yahoo's adjusted closes against the dividends and splits that the same reply lists.

All is in log returns. An action that the adjusted closes lack changes the return of its own bar,
and so the level of every close before it. The last close never changes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.moves import ORDINARY_DEVIATIONS, deviation_of
from rck_alloc.data.sources.yahoo.reply import Bars
from rck_alloc.data.time.dates import show

SMALLEST_DIVIDEND = 2e-4  # of the price. Rounding can hide a smaller one.
LEFT_OUT = 0.1  # An adjustment of less than this share of a dividend has left it out.
DISAGREES = 2.5  # An adjustment may be twice the dividend, if a fund pays out its gains with it.
NEARBY_BARS = 2  # An adjustment may be dated this far from its dividend.
LEAST_SURPRISE = 0.05  # A smaller log return is never too large to be believed.
SPLIT_DEVIATIONS = 3  # A smaller move is no sign of a split that was left out.


class Mismatch(NamedTuple):
    """A listed action that the adjusted closes do not show."""

    row: int
    kind: str
    change: float  # to the bar's log return. It is 0 if the prices do not bear the action out.


def restated(ticker: str, bars: Bars) -> tuple[pd.Series, tuple[str, ...]]:
    """Return the adjusted closes with every listed action in them, and notes on what was found."""
    is_priced = (bars.closes > 0) & (bars.adjusted > 0)
    dates = bars.closes.index[is_priced]
    closes = bars.closes[is_priced].to_numpy()
    adjusted = bars.adjusted[is_priced].to_numpy()
    splits = list(_splits_left_out(adjusted, bars.splits[is_priced].to_numpy()))
    dividends = _dividends_left_out(closes, adjusted, bars.dividends[is_priced].to_numpy())
    split_rows = {each.row for each in splits}
    mismatches = splits + [each for each in dividends if each.row not in split_rows]

    mended = bars.adjusted.copy()
    found: dict[tuple[str, bool], list[pd.Timestamp]] = {}
    for row, kind, change in mismatches:
        mended[mended.index < dates[row]] *= np.exp(-change)
        found.setdefault((kind, change != 0), []).append(dates[row])
    return mended, tuple(_note(ticker, *key, when) for key, when in found.items())


def _note(ticker: str, kind: str, is_mended: bool, dates: list[pd.Timestamp]) -> str:
    which = f"the {kind} of {show(dates[0])}"
    if len(dates) > 1:
        which = f"{len(dates):,} {kind}s, from {show(dates[0])} to {show(dates[-1])},"
    outcome = "They are used as they came, so check the returns there."
    if is_mended:
        outcome = "The earlier closes were restated to fit."
    return f"{ticker}: Yahoo's adjusted closes do not fit {which} that it lists. {outcome}"


def _splits_left_out(adjusted: Floats, ratios: Floats) -> Iterator[Mismatch]:
    """Yield the splits at which the adjusted closes jump: left out, or else adjusted for twice."""
    for row in (np.flatnonzero(ratios[1:] > 0) + 1).tolist():
        move = np.log(adjusted[row] / adjusted[row - 1])
        change = -np.copysign(np.log(ratios[row]), move)
        stands_out = abs(move) > SPLIT_DEVIATIONS * deviation_of(adjusted[:row])
        if stands_out and abs(move + change) < abs(move) / 2:
            yield Mismatch(row, "split", change)


def _dividends_left_out(closes: Floats, adjusted: Floats, dividends: Floats) -> Iterator[Mismatch]:
    """Yield the dividends for which the adjustment is missing, or is of quite another size."""
    shown = np.diff(np.log(adjusted / closes), prepend=np.nan)
    yields = dividends / np.append(np.nan, closes[:-1])
    for row in np.flatnonzero(yields > SMALLEST_DIVIDEND).tolist():
        if yields[row] >= 1:
            yield Mismatch(row, "dividend", 0.0)
            continue
        listed = -np.log1p(-yields[row])
        nearby = slice(max(row - NEARBY_BARS, 1), row + NEARBY_BARS + 1)
        adjustment = shown[row] + shown[nearby][dividends[nearby] == 0].sum()
        if 1 / DISAGREES < adjustment / listed < DISAGREES:
            continue
        # The listed sum may be the wrong one, so the day's price decides.
        move = np.log(closes[row] / closes[row - 1])
        ordinary = max(ORDINARY_DEVIATIONS * deviation_of(adjusted[:row]), LEAST_SURPRISE)
        is_lacking = abs(adjustment) < LEFT_OUT * listed
        fits_better = abs(move + listed) < abs(move + adjustment)
        is_mended = is_lacking and (fits_better or abs(move + listed) < ordinary)
        is_mended |= fits_better and abs(move + adjustment) > ordinary
        yield Mismatch(row, "dividend", listed - adjustment if is_mended else 0.0)
