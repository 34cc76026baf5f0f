"""How much the guard lets the portfolio hold. docs/guard.md proves that this keeps the bound."""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.kernel.state import NO_ORDER, Rules

# Shares of the cap. Trimming early keeps an ordinary fall from forcing a full exit.
TRIM_ABOVE, TRIM_TO = 0.9, 0.75
LEAST_PURCHASE = 0.1  # share of wealth; smaller steps back up are not worth their cost


@inner
def unit_loss(stress: float, rules: Rules) -> float:
    """The fall of log wealth for each unit at risk: a loss of `stress`, and every trade's cost."""
    return -math.log1p(-stress) - 2.0 * (rules.lag + 2) * math.log1p(-rules.cost)


@inner
def exposure_cap(value: float, floor: float, loss: float) -> float:
    """The exposure that stays above the floor. `value` is the wealth if all were sold now."""
    return max(math.log(value / floor) - 1e-9, 0.0) / loss if floor > 0.0 else math.inf


@inner
def committed(held: float, order_sizes: Floats, age: int) -> tuple[float, float]:
    """The exposure now plus every rise that is on order, and the exposure after the last order."""
    at_risk, last = held, held
    for due in range(age + 1, age + len(order_sizes) - 1):
        exposure = order_sizes[due % len(order_sizes)]
        if exposure != NO_ORDER:
            at_risk += max(exposure - last, 0.0)
            last = exposure
    return at_risk, last


@inner
def guarded_order(
    cap: float, at_risk: float, last: float, wanted: float, decided: bool, cut: bool
) -> float:
    """The exposure to order, or NO_ORDER.

    `decided`: the allocator has just spoken. `cut`: the last order was for less than it wanted.
    """
    if at_risk > cap:
        # Wealth could reach the floor before this order fills, so nothing may be held after.
        return 0.0 if last > 0.0 or decided else NO_ORDER
    wanted = min(wanted, 1.0)  # the proof does not cover borrowing
    safe = cap if at_risk == 0.0 else last + (cap - at_risk)
    goal = min(wanted if wanted <= TRIM_ABOVE * cap else TRIM_TO * cap, safe)
    if decided or last > TRIM_ABOVE * cap:
        return goal
    worthwhile = goal >= last + LEAST_PURCHASE or goal == wanted or goal > 2.0 * last
    return goal if cut and worthwhile and goal > last else NO_ORDER
