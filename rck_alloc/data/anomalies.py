"""Price moves that are more likely faults in the data than events in the market."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show

SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
# Moves are measured as factors: a doubling and a halving are both 2.
SMALLEST_JUMP = 1.5
ALWAYS_TOLD = 8
NEVER_TRADED = 35
UNIT_IN_DOUBT = 5  # For so many prices after a likely change of unit, no orders are sized.


class Doubt(NamedTuple):
    """A source's reason to size no order on an asset's prices, from some date on."""

    since: pd.Timestamp
    reason: str


class _Jump(NamedTuple):
    event: Event
    factor: float
    prices_after: int


class _Cause(NamedTuple):
    kind: str
    explanation: str  # It ends the sentence "KO on 2020-03-02 moves -50%".


_SPIKE = _Cause("spike", " and back, which looks like a one-bar spike. Check that price.")


def find_anomalies(prices: pd.DataFrame) -> list[Event]:
    """Return likely unadjusted splits, changes of unit, and spikes that the next price undoes."""
    return [jump.event for jump in _jumps(prices)]


def unfit_for_orders(prices: pd.DataFrame) -> list[Event]:
    """Return the jumps that leave an asset's last price in doubt."""
    return [jump.event for jump in _jumps(prices) if _leaves_doubt(jump)]


def is_spike(log_move: float, next_log_move: float) -> bool:
    """Return whether the next move takes nearly all of a move back."""
    return abs(log_move + next_log_move) < 0.2 * abs(log_move)


def _leaves_doubt(jump: _Jump) -> bool:
    if jump.event.kind == "spike" or jump.factor < NEVER_TRADED:
        return False
    if jump.event.kind == "unit change":
        return jump.prices_after < UNIT_IN_DOUBT
    return jump.prices_after == 0


def _jumps(prices: pd.DataFrame) -> Iterator[_Jump]:
    values = prices.to_numpy()
    for column, asset in enumerate(prices.columns):
        rows = np.flatnonzero(values[:, column] > 0)
        series = values[rows, column]
        ratios = series[1:] / series[:-1]
        for step, cause in _suspect_steps(ratios):
            date = prices.index[rows[step + 1]]
            ratio = ratios[step]
            detail = f"{asset} on {show(date)} moves {ratio - 1:+.0%}{cause.explanation}"
            event = Event(date, cause.kind, str(asset), detail)
            yield _Jump(event, max(ratio, 1 / ratio), len(ratios) - step - 1)


def _suspect_steps(ratios: Floats) -> Iterator[tuple[int, _Cause]]:
    """Yield the place of each suspect ratio of one price to the last, with its likely cause."""
    end_of_spike = -1
    is_large = (ratios > SMALLEST_JUMP) | (ratios < 1 / SMALLEST_JUMP)
    for step in np.flatnonzero(is_large).tolist():
        if step == end_of_spike:
            continue
        move = np.log(ratios[step])
        next_move = np.log(ratios[step + 1]) if step + 1 < len(ratios) else 0.0
        if is_spike(move, next_move):
            end_of_spike = step + 1
            yield step, _SPIKE
        elif cause := _cause_of(move):
            yield step, cause


def _cause_of(log_move: float) -> _Cause | None:
    """Return the likely cause of a move that lasts, or None if the market could have made it."""
    factor = np.exp(abs(log_move))
    power_of_ten = 10 ** round(abs(log_move) / np.log(10))
    if power_of_ten >= 100 and abs(np.log(factor / power_of_ten)) < 0.2:
        explanation = (
            f", about {power_of_ten:,}-fold, which looks like a change of unit, as between pence "
            "and pounds. Give all its prices in one unit."
        )
        return _Cause("unit change", explanation)
    misses = np.abs(np.log(SPLITS / factor))
    split = SPLITS[misses.argmin()]
    tolerance = 0.035 if split == 2 else 0.13  # Stocks do halve and double.
    if misses.min() <= tolerance:
        ratio = f"{split}:1" if log_move < 0 else f"1:{split}"
        explanation = (
            f", which looks like an unadjusted {ratio} split. Use adjusted prices, "
            "or the move counts as a real gain or loss."
        )
        return _Cause("possible split", explanation)
    if factor >= ALWAYS_TOLD:
        explanation = (
            f", {factor:,.0f}-fold, which may be a split, another unit or a wrong price. Check "
            "it, since it counts as a real gain or loss."
        )
        return _Cause("jump", explanation)
    return None
