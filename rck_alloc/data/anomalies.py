"""Price moves that are more likely faults in the data than events in the market."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show

SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
JUMP = 1.5  # smaller moves, up or down, are not looked at
ALWAYS_TOLD, NEVER_TRADED = 8, 35  # times, up or down
UNIT_IN_DOUBT = 5  # prices, from a likely change of unit on


class Doubt(NamedTuple):
    """A source's reason to size no order on an asset's prices, from some date on."""

    since: pd.Timestamp
    reason: str


def find_anomalies(prices: pd.DataFrame) -> list[Event]:
    """Likely unadjusted splits, changes of unit, and spikes that are undone at the next price."""
    return [event for event, _, _ in _jumps(prices)]


def unfit_for_orders(prices: pd.DataFrame) -> list[Event]:
    """The jumps that leave an asset's last price in doubt."""
    return [
        event
        for event, factor, later in _jumps(prices)
        if event.kind != "spike"
        and factor >= NEVER_TRADED
        and later < (UNIT_IN_DOUBT if event.kind == "unit change" else 1)
    ]


def _jumps(prices: pd.DataFrame) -> list[tuple[Event, float, int]]:
    """Each with its size as a factor above 1, and the number of prices after it."""
    found, values = [], prices.to_numpy()
    for column, asset in enumerate(prices.columns):
        rows = np.flatnonzero(values[:, column] > 0)
        series = values[rows, column]
        ratios = series[1:] / series[:-1]
        undone = -1
        for step in np.flatnonzero((ratios > JUMP) | (ratios < 1 / JUMP)).tolist():
            if step == undone:
                continue
            date, move = prices.index[rows[step + 1]], np.log(ratios[step])
            if step + 1 < len(ratios) and abs(move + np.log(ratios[step + 1])) < 0.2 * abs(move):
                undone = step + 1
                kind, why = (
                    "spike",
                    " and back, which looks like a one-bar spike. Check that price.",
                )
            else:
                kind, why = _cause(move)
            if kind:
                detail = f"{asset} on {show(date)} moves {ratios[step] - 1:+.0%}{why}"
                event = Event(date, kind, str(asset), detail)
                found.append((event, np.exp(abs(move)), len(ratios) - step - 1))
    return found


def _cause(move: float) -> tuple[str, str]:
    """The kind of event, if the move is one, and the end of its sentence."""
    factor, unit = np.exp(abs(move)), 10 ** round(abs(move) / np.log(10))
    if unit >= 100 and abs(np.log(factor / unit)) < 0.2:
        return "unit change", (
            f", about {unit:,}-fold, which looks like a change of unit, as between pence and "
            "pounds. Give all its prices in one unit."
        )
    misses = np.abs(np.log(SPLITS / factor))
    split = SPLITS[misses.argmin()]
    # Stocks do halve and double, so that case has to be closer.
    if misses.min() <= (0.035 if split == 2 else 0.13):
        ratio = f"{split}:1" if move < 0 else f"1:{split}"
        return (
            "possible split",
            f", which looks like an unadjusted {ratio} split. Use adjusted prices.",
        )
    if factor >= ALWAYS_TOLD:
        return "jump", f", {factor:,.0f}-fold: a split, another unit or a wrong price. Check it."
    return "", ""
