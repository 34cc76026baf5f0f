"""Books entries in the budget, at a cost per bar that is logarithmic in their number.

Three heaps for each level order the entries. A breached one is only marked, and is dropped from a
heap when it comes to the top.
"""

import math

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import entry, inner
from rck_alloc.engine.guard.budget import BREACHED, KEPT, OPEN, SPARE, BreachBudget


@inner
def _push(heap: Ints, entries: Floats, sign: float, bar: int) -> None:
    """Add a bar to a heap, whose top has the largest `sign * entry`."""
    heap[0] += 1
    place = heap[0]
    while place > 1 and sign * entries[heap[place // 2]] < sign * entries[bar]:
        heap[place] = heap[place // 2]
        place //= 2
    heap[place] = bar


@inner
def _pop(heap: Ints, entries: Floats, sign: float) -> int:
    """Take the top bar off a heap, and return it."""
    top = heap[1]
    last = heap[heap[0]]
    heap[0] -= 1
    place = 1
    while 2 * place <= heap[0]:
        child = 2 * place
        if child < heap[0] and sign * entries[heap[child + 1]] > sign * entries[heap[child]]:
            child += 1
        if sign * entries[heap[child]] <= sign * entries[last]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = last
    return top


@inner
def _allowance(bound: float, entries: int, advance_bars: int, span: int) -> int:
    """Return how many of so many entries may breach.

    The entries of the coming span are paid for first, since the guard cannot act on them in time.
    """
    return math.floor(bound * max(entries, advance_bars) - 1e-9) - span


@inner
def _book_level(budget: BreachBudget, level: int, bar: int, allowance: int) -> float:
    """Book `entries[bar]` at one level, and return the floor that keeps it to the allowance."""
    entries = budget.entries
    states = budget.states[level]
    alpha = budget.levels[level]
    spare = budget.heaps[level, SPARE]
    kept = budget.heaps[level, KEPT]
    unbreached = budget.heaps[level, OPEN]
    spare_count = budget.spare[level]

    while unbreached[0] and entries[bar] < alpha * entries[unbreached[1]]:
        gone = _pop(unbreached, entries, 1.0)
        if states[gone] == SPARE:
            spare_count -= 1
        states[gone] = BREACHED
        budget.breached[level] += 1
    _push(unbreached, entries, 1.0, bar)
    _push(spare, entries, -1.0, bar)
    states[bar] = SPARE
    spare_count += 1

    # A budget in advance can pay for every entry. One stays among the kept all the same.
    pays_for_all = allowance > bar
    affordable = min(allowance, bar) - budget.breached[level]
    # At least one goes down, in case it is today's that belongs among the kept.
    most_spare = min(max(affordable, 0), spare_count - 1)
    while spare_count > most_spare:
        lowest = _pop(spare, entries, -1.0)
        if states[lowest] == SPARE:
            states[lowest] = KEPT
            _push(kept, entries, 1.0, lowest)
            spare_count -= 1
    while spare_count < affordable or states[kept[1]] == BREACHED:
        highest = _pop(kept, entries, 1.0)
        if states[highest] == KEPT:
            states[highest] = SPARE
            _push(spare, entries, -1.0, highest)
            spare_count += 1
    budget.spare[level] = spare_count
    return 0.0 if pays_for_all else alpha * entries[kept[1]]


@entry(allocates=False)
def book_entries(budget: BreachBudget, first: int, stop: int, span: int, advance_bars: int) -> None:
    """Book `entries[first:stop]` at every level, and bring the floors up to date."""
    floors = budget.floors
    floors.highest = 0.0
    floors.short_level = 0.0
    for level in range(len(budget.levels)):
        bound = budget.bounds[level]
        floor = 0.0
        for bar in range(first, stop):
            floor = _book_level(budget, level, bar, _allowance(bound, bar + 1, advance_bars, span))
        floors.highest = max(floors.highest, floor)
        if _allowance(bound, stop, advance_bars, span) < budget.breached[level]:
            floors.short_level = max(floors.short_level, budget.levels[level])


@inner
def share_used(budget: BreachBudget, entries: int) -> float:
    """Return the breaches as a share of those allowed among so many entries, at the worst level."""
    used = 0.0
    for level in range(len(budget.levels)):
        used = max(used, budget.breached[level] / max(entries * budget.bounds[level], 1e-300))
    return used
