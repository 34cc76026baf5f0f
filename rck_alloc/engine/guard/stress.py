"""The loss that the guard allows for: fitting it to the holdings, and seeing it exceeded."""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner, summing
from rck_alloc.engine.kernel.state import (
    NO_ORDER,
    REFIT_BARS,
    GuardLog,
    Rules,
    State,
    StressHistory,
)

DEVIATIONS = 8.0  # Falls of this many standard deviations come about once in decades.
LEAST = 0.01
MOST = 0.9
FEWEST_BARS = 12
UNKNOWN = 0.5  # the stress of a mix with less history than that


@summing
def _fit(mix: Floats, history: StressHistory, lag: int, bar: int) -> float:
    """Return the stress of a mix, from the returns up to this bar. It is 0 for an empty mix."""
    bars = len(history.recency)
    size = 0.0
    for asset in range(len(mix)):
        if mix[asset] > 0.0:
            bars = min(bars, history.ages[bar, asset])
            size += mix[asset]
    if size == 0.0:
        return 0.0
    if bars < FEWEST_BARS:
        return UNKNOWN

    stop = history.first + bar + 1
    returns = history.mix_returns
    for k in range(bars):
        returns[k] = 0.0
    for asset in range(len(mix)):
        if mix[asset] != 0.0:
            weight = mix[asset] / size
            own = history.gross_returns[asset, stop - bars : stop]
            for k in range(bars):
                returns[k] += weight * (own[k] - 1.0)

    recency = history.recency[len(history.recency) - bars :]
    squares = 0.0
    recent_squares = 0.0
    recent_weight = 0.0
    for k in range(bars):
        square = returns[k] * returns[k]
        squares += square
        recent_squares += recency[k] * square
        recent_weight += recency[k]
    variance = max(squares / bars, recent_squares / recent_weight)
    deviation = math.sqrt(variance * (lag + 1))
    return min(max(-math.expm1(-DEVIATIONS * deviation), LEAST), MOST)


@inner
def update_stress(
    state: State, rules: Rules, history: StressHistory, has_new_target: bool, bar: int
) -> float:
    """Set and return the stress of the wildest mix that may be held until today's order fills."""
    totals = state.totals
    totals.refit_in = rules.lag + 1 if has_new_target else max(totals.refit_in - 1, 0)
    if not rules.stress_bars:
        totals.stress = rules.stress
    elif has_new_target or totals.refit_in == 1 or totals.age % REFIT_BARS == 0:
        stress = _fit(state.target, history, rules.lag, bar)
        if rules.lag or stress == 0.0:
            of_holdings = _fit(state.holdings, history, rules.lag, bar)
            if of_holdings == 0.0:  # As in `check_fall`, the last mix stands in for cash.
                of_holdings = _fit(state.last_mix, history, rules.lag, bar)
            stress = max(stress, of_holdings, LEAST)
        for slot in range(len(state.order_sizes)):
            if state.order_sizes[slot] != NO_ORDER:
                stress = max(stress, _fit(state.order_targets[slot], history, rules.lag, bar))
        totals.stress = stress
    state.stresses[totals.age % len(state.stresses)] = totals.stress
    return totals.stress


@inner
def check_fall(state: State, rules: Rules, log: GuardLog, bar: int) -> None:
    """Log the worst fall that ends at this bar and is beyond what an order allowed for."""
    age = state.totals.age
    slots = len(state.risky_growth)
    if state.risky_growth[age % slots] >= 1.0:
        return
    growth = 1.0
    for bars_back in range(min(slots, age)):
        first_bar = age - bars_back
        growth *= state.risky_growth[first_bar % slots]
        if not rules.stress_bars and growth >= 1.0 - rules.stress:
            continue
        allowed = 1.0
        for placed in range(max(age - slots, 0), first_bar):  # the orders before the fall began
            allowed = min(allowed, state.stresses[placed % slots])
        if growth < min(1.0 - allowed - 1e-12, log.worst_growth[bar]):
            log.worst_growth[bar] = growth
            log.exceeded[bar] = allowed
