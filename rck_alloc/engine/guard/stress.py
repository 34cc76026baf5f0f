"""The loss that the guard allows for: fitting it to the holdings, and seeing it exceeded."""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.kernel.state import NO_ORDER, REFIT_BARS, Log, Moves, Rules, State

UNKNOWN, FEWEST_BARS = 0.5, 12  # the stress of a mix with less history than that
# Falls of this many standard deviations come about once in decades. The deviation is that of the
# whole history or, if it is larger, a recent one, whose half-life is this share of the history.
DEVIATIONS, RECENT = 8.0, 0.01
LEAST, MOST = 0.01, 0.9


@inner
def _fit(mix: Floats, rules: Rules, moves: Moves, bar: int) -> float:
    """The stress of a mix, from the bars up to this one. It is 0 for an empty one."""
    bars, size = rules.stress_bars, 0.0
    for asset in range(len(mix)):
        if mix[asset] > 0.0:
            bars, size = min(bars, moves.ages[bar, asset]), size + mix[asset]
    if size == 0.0 or bars < FEWEST_BARS:
        return UNKNOWN if size else 0.0
    squares, recent, weights, weight, today = 0.0, 0.0, 0.0, 1.0, moves.first + bar
    decay = 0.5 ** (1.0 / max(RECENT * rules.stress_bars, 6.0))
    for row in range(today, today - bars, -1):
        move = 0.0
        for asset in range(len(mix)):
            move += mix[asset] * (moves.history[row, asset] - 1.0)
        squares += (move / size) ** 2
        recent, weights, weight = (
            recent + weight * (move / size) ** 2,
            weights + weight,
            weight * decay,
        )
    deviation = math.sqrt(max(squares / bars, recent / weights) * (rules.lag + 1))
    return min(max(-math.expm1(-DEVIATIONS * deviation), LEAST), MOST)


@inner
def current_stress(state: State, rules: Rules, moves: Moves, decided: bool, bar: int) -> float:
    """That of the wildest mix that may be held before today's order has had its first bar."""
    totals = state.totals
    totals.refit_in = rules.lag + 1 if decided else max(totals.refit_in - 1, 0)
    if not rules.stress_bars:
        totals.stress = rules.stress
    elif decided or totals.refit_in == 1 or totals.age % REFIT_BARS == 0:
        totals.stress = _fit(state.target, rules, moves, bar)
        if rules.lag or totals.stress == 0.0:  # as in `check_fall`, the last mix stands in for none
            held = _fit(state.holdings, rules, moves, bar) or _fit(
                state.last_mix, rules, moves, bar
            )
            totals.stress = max(totals.stress, held, LEAST)
        for slot in range(len(state.order_sizes)):
            if state.order_sizes[slot] != NO_ORDER:
                totals.stress = max(
                    totals.stress, _fit(state.order_targets[slot], rules, moves, bar)
                )
    state.stresses[totals.age % len(state.stresses)] = totals.stress
    return totals.stress


@inner
def check_fall(state: State, rules: Rules, log: Log, bar: int) -> None:
    """Log the worst fall that ends at this bar and is beyond what an order allowed for."""
    ring, age, running = state.risky_growth, state.totals.age, 1.0
    for back in range(min(len(ring), age) if ring[age % len(ring)] < 1.0 else 0):
        running *= ring[(age - back) % len(ring)]
        if running >= 1.0 - rules.stress and not rules.stress_bars:
            continue
        allowed = 1.0
        for placed in range(max(age - len(ring), 0), age - back):  # all before the fall began
            allowed = min(allowed, state.stresses[placed % len(ring)])
        if running < min(1.0 - allowed - 1e-12, log.worst_growth[bar]):
            log.worst_growth[bar], log.exceeded[bar] = running, allowed
