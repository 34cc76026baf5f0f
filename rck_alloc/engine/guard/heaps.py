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
def _book_level(
    budget: BreachBudget, level: int, bar: int, reserve: int, advance: int
) -> tuple[float, bool]:
    """Book `entries[bar]`. Returns the floor that leaves budget for `reserve` entries to come,
    and whether the budget is short of that."""
    entries, states, alpha = budget.entries, budget.states[level], budget.levels[level]
    spare, kept = budget.heaps[level, SPARE], budget.heaps[level, KEPT]
    unbreached = budget.heaps[level, OPEN]
    count, breached = budget.spare[level], budget.breached[level]
    while unbreached[0] and entries[bar] < alpha * entries[unbreached[1]]:
        gone = _pop(unbreached, entries, 1.0)
        count -= states[gone] == SPARE
        states[gone] = BREACHED
        breached += 1
    _push(unbreached, entries, 1.0, bar)
    _push(spare, entries, -1.0, bar)
    states[bar] = SPARE
    count += 1
    allowed = math.floor(budget.bounds[level] * max(bar + 1, advance) - 1e-9) - breached - reserve
    # A budget in advance can pay for every entry. One stays among the kept all the same.
    ample, allowed = allowed > bar - breached, min(allowed, bar - breached)
    # At least one goes down, in case it is today's that belongs among the kept.
    most = min(max(allowed, 0), count - 1)
    while count > most:
        lowest = _pop(spare, entries, -1.0)
        if states[lowest] == SPARE:
            states[lowest] = KEPT
            _push(kept, entries, 1.0, lowest)
            count -= 1
    while count < allowed or states[kept[1]] == BREACHED:
        highest = _pop(kept, entries, 1.0)
        if states[highest] == KEPT:
            states[highest] = SPARE
            _push(spare, entries, -1.0, highest)
            count += 1
    budget.spare[level], budget.breached[level] = count, breached
    return 0.0 if ample else alpha * entries[kept[1]], allowed < 0


@entry(allocates=False)
def book_entries(budget: BreachBudget, first: int, stop: int, lag: int, advance: int) -> None:
    """Book `entries[first:stop]` at every level, and bring the floors up to date."""
    floors = budget.floors
    for bar in range(first, stop):
        floors.highest = floors.short_level = 0.0
        for level in range(len(budget.levels)):
            # So many entries will come before a new order has had its first bar.
            floor, short = _book_level(budget, level, bar, lag + 1, advance)
            floors.highest = max(floors.highest, floor)
            if short:
                floors.short_level = max(floors.short_level, budget.levels[level])


@inner
def share_used(budget: BreachBudget, earlier: int) -> float:
    """Breaches as a share of those allowed among so many entries, at the tightest level."""
    used = 0.0
    for level in range(len(budget.levels)):
        used = max(used, budget.breached[level] / max(earlier * budget.bounds[level], 1e-300))
    return used
