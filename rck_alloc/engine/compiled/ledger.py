"""The guard's book of entry dates, at a cost per bar that is logarithmic in their number.

At each level α, the highest entries are spare: the budget can pay for their breach. The rest are
kept, and the floor is α times the highest of those. Three heaps order them. A breached entry is
only marked, and is dropped from a heap when it comes to the top.
"""

import math
from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import FLOAT, INT, array, inner, record

# The heaps, and the states of an entry. OPEN holds every entry that has not breached.
SPARE, KEPT, OPEN = 0, 1, 2
BREACHED = 3


class Ledger(NamedTuple):
    levels: Floats
    bounds: Floats  # α^λ
    entries: Floats  # wealth by bar, in units of cash
    states: Ints  # levels by bars
    heaps: Ints  # levels by 3 by (1 + bars): the size, then the bars in heap order
    spare: Ints  # by level: entries in that state
    breached: Ints  # bars by levels: entries that have breached so far


_FLOATS, _INTS = array(FLOAT, 1), [array(INT, dimensions) for dimensions in (2, 3, 1, 2)]
LEDGER = record(Ledger, _FLOATS, _FLOATS, _FLOATS, *_INTS)


def new_ledger(levels: Floats, lam: float, bars: int) -> Ledger:
    return Ledger(
        levels=levels,
        bounds=levels**lam,
        entries=np.zeros(bars),
        states=np.zeros((len(levels), bars), np.int64),
        heaps=np.zeros((len(levels), 3, bars + 1), np.int64),
        spare=np.zeros(len(levels), np.int64),
        breached=np.zeros((bars, len(levels)), np.int64),
    )


@inner
def _push(heap: Ints, entries: Floats, sign: float, bar: int) -> None:
    """The top of a heap has the largest `sign * entry`."""
    heap[0] += 1
    place = heap[0]
    while place > 1 and sign * entries[heap[place // 2]] < sign * entries[bar]:
        heap[place] = heap[place // 2]
        place //= 2
    heap[place] = bar


@inner
def _pop(heap: Ints, entries: Floats, sign: float) -> int:
    top, last = heap[1], heap[heap[0]]
    heap[0] -= 1
    place = 1
    while 2 * place <= heap[0]:
        child = 2 * place
        if child < heap[0] and sign * entries[heap[child + 1]] > sign * entries[heap[child]]:
            child += 1
        if sign * entries[heap[child]] <= sign * entries[last]:
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return top


@inner
def _record_level(ledger: Ledger, level: int, bar: int, reserve: int) -> tuple[float, bool]:
    """Book `entries[bar]`. Returns the floor that leaves budget for `reserve` entries to come,
    and whether the budget is short of that."""
    entries, states, alpha = ledger.entries, ledger.states[level], ledger.levels[level]
    spare, kept = ledger.heaps[level, SPARE], ledger.heaps[level, KEPT]
    unbreached = ledger.heaps[level, OPEN]
    count, breached = ledger.spare[level], ledger.breached[max(bar - 1, 0), level]
    while unbreached[0] and entries[bar] < alpha * entries[unbreached[1]]:
        gone = _pop(unbreached, entries, 1.0)
        count -= states[gone] == SPARE
        states[gone] = BREACHED
        breached += 1
    _push(unbreached, entries, 1.0, bar)
    _push(spare, entries, -1.0, bar)
    states[bar] = SPARE
    count += 1
    budget = math.floor(ledger.bounds[level] * (bar + 1) - 1e-9) - breached - reserve
    # At least one goes down, in case it is today's that belongs among the kept.
    most = min(max(budget, 0), count - 1)
    while count > most:
        lowest = _pop(spare, entries, -1.0)
        if states[lowest] == SPARE:
            states[lowest] = KEPT
            _push(kept, entries, 1.0, lowest)
            count -= 1
    while count < budget or states[kept[1]] == BREACHED:
        highest = _pop(kept, entries, 1.0)
        if states[highest] == KEPT:
            states[highest] = SPARE
            _push(spare, entries, -1.0, highest)
            count += 1
    ledger.spare[level], ledger.breached[bar, level] = count, breached
    return alpha * entries[kept[1]], budget < 0


@inner
def record_entry(ledger: Ledger, bar: int, lag: int) -> tuple[float, float]:
    """Book `entries[bar]` at every level. Returns the highest floor, and the highest level whose
    budget cannot pay for the entries that will come before an order takes effect."""
    highest, short_level = 0.0, 0.0
    for level in range(len(ledger.levels)):
        floor, short = _record_level(ledger, level, bar, lag + 1)
        highest = max(highest, floor)
        if short:
            short_level = max(short_level, ledger.levels[level])
    return highest, short_level
