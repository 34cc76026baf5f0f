"""The guard's book of entry dates.

At each level α, the highest entries are spare: the budget can pay for their breach. The rest are
kept, and the floor is α times the highest of those.
"""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, IntCube, Ints, IntTable, Struct, new_struct
from rck_alloc.risk.bound import levels_with

# The heaps, and the states of an entry. OPEN holds every entry that has not breached.
SPARE, KEPT, OPEN = 0, 1, 2
BREACHED = 3


class Floors(Struct):
    """What the entries booked so far demand."""

    highest: float  # of all levels' floors, in units of cash
    short_level: float  # the highest α whose budget cannot pay for the next entries, or 0


class BreachBudget(NamedTuple):
    levels: Floats
    bounds: Floats  # α^λ
    floors: Floors
    entries: Floats  # wealth by bar, in units of cash
    states: IntTable  # levels by bars
    heaps: IntCube  # levels by 3 by (1 + bars): the size, then the bars in heap order
    spare: Ints  # by level: entries in that state
    breached: Ints


def empty_budget(alpha: float, lam: float, bars: int) -> BreachBudget:
    """Return a budget with room for so many entries. `book_entries` sets its floors."""
    levels = levels_with(alpha)
    return BreachBudget(
        levels=levels,
        bounds=levels**lam,
        floors=new_struct(Floors),
        entries=np.zeros(bars),
        states=np.zeros((len(levels), bars), np.int64),
        heaps=np.zeros((len(levels), 3, bars + 1), np.int64),
        spare=np.zeros(len(levels), np.int64),
        breached=np.zeros(len(levels), np.int64),
    )
