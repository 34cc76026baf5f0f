"""The loss that the guard allows for: fitting it to the holdings, and seeing it exceeded."""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner, summing
from rck_alloc.engine.kernel.state import (
    NO_LOOK,
    NO_ORDER,
    REFIT_BARS,
    GuardLog,
    Rules,
    State,
    StressHistory,
)
from rck_alloc.engine.kernel.vectors import gross, net

LEAST = 0.01
MOST = 0.9
FEWEST_BARS = 12
UNKNOWN = 0.5  # the stress of a mix with less history than that


@summing
def _mean_square(squares: Floats, recency: Floats) -> float:
    """Return the higher of the plain mean of these squares, and one that favours the latest."""
    recency = recency[len(recency) - len(squares) :]
    total = 0.0
    recent_total = 0.0
    recent_weight = 0.0
    for k in range(len(squares)):
        total += squares[k]
        recent_total += recency[k] * squares[k]
        recent_weight += recency[k]
    return max(total / len(squares), recent_total / recent_weight)


@summing
def _squares_of(mix: Floats, history: StressHistory, bars: int, bar: int, unhedged: bool) -> None:
    """Set `mix_returns` to the squared returns of a mix of size 1, over so many bars up to `bar`.

    If `unhedged`, also set `own_squares` to what they would be if the assets were independent.
    """
    size = gross(mix)
    stop = history.first + bar + 1
    for k in range(bars):
        history.mix_returns[k] = 0.0
        history.own_squares[k] = 0.0
    for asset in range(len(mix)):
        if mix[asset] == 0.0:
            continue
        weight = mix[asset] / size
        known = min(bars, history.ages[bar, asset])
        own = history.gross_returns[asset, stop - known : stop]
        returns = history.mix_returns[bars - known : bars]
        squares = history.own_squares[bars - known : bars]
        if unhedged:
            for k in range(known):
                part = weight * (own[k] - 1.0)
                returns[k] += part
                squares[k] += part * part
        else:
            for k in range(known):
                returns[k] += weight * (own[k] - 1.0)
    for k in range(bars):
        history.mix_returns[k] *= history.mix_returns[k]


@inner
def _fit(mix: Floats, history: StressHistory, rules: Rules, bar: int) -> float:
    """Return the stress of a mix, from the returns up to this bar. It is 0 for an empty mix."""
    shortest = len(history.recency)
    longest = 0
    for asset in range(len(mix)):
        if mix[asset] != 0.0:
            shortest = min(shortest, history.ages[bar, asset])
            longest = max(longest, history.ages[bar, asset])
    size = gross(mix)
    if size == 0.0:
        return 0.0
    if shortest < FEWEST_BARS:
        return UNKNOWN

    bars = min(longest, len(history.recency)) if rules.gradual else shortest
    _squares_of(mix, history, bars, bar, rules.gradual)
    variance = _mean_square(history.mix_returns[bars - shortest : bars], history.recency)
    if rules.gradual:
        # A hedge may fail, and a young asset must not hide the crashes of the others.
        variance = max(
            variance, _mean_square(history.own_squares[bars - shortest : bars], history.recency)
        )
        if bars > shortest:
            variance = max(variance, _mean_square(history.mix_returns[:bars], history.recency))
    log_move = rules.deviations * math.sqrt(variance * rules.span)
    short_share = (size - net(mix)) / (2.0 * size)  # The same move in logs costs a short more.
    loss = short_share * math.expm1(log_move) - (1.0 - short_share) * math.expm1(-log_move)
    return min(max(loss, LEAST), MOST)


@inner
def update_stress(
    state: State,
    rules: Rules,
    history: StressHistory,
    has_new_target: bool,
    is_look: bool,
    bar: int,
) -> float:
    """Set and return the stress of the wildest mix that may be held in the coming span."""
    totals = state.totals
    totals.refit_in = rules.lag + 1 if has_new_target else max(totals.refit_in - 1, 0)
    refits = has_new_target or totals.refit_in == 1 or totals.age % REFIT_BARS == 0
    if rules.watch > 1:
        refits = is_look
    if not rules.stress_bars:
        totals.stress = rules.stress
    elif refits:
        stress = _fit(state.target, history, rules, bar)
        # With no lag, the holdings are replaced at once, unless there is no order for days.
        if rules.span > 1 or stress == 0.0:
            of_holdings = _fit(state.holdings, history, rules, bar)
            if of_holdings == 0.0:  # As in `check_fall`, the last mix stands in for cash.
                of_holdings = _fit(state.last_mix, history, rules, bar)
            stress = max(stress, of_holdings, LEAST)
        for slot in range(len(state.order_sizes)):
            if state.order_sizes[slot] != NO_ORDER:
                stress = max(stress, _fit(state.order_targets[slot], history, rules, bar))
        totals.stress = stress
    state.stresses[totals.age % rules.span] = totals.stress if is_look else NO_LOOK
    return totals.stress


@inner
def loss_still_allowed(state: State, first: int) -> float:
    """Return what the positions can still lose, within the stress of the looks since `first`.

    It is a share of their size now. It is negative if they have lost more already, and infinite if
    there was no look since that age.
    """
    slots = len(state.stresses)
    allowed = math.inf
    left = math.inf
    for age in range(max(first, 0), state.totals.age):
        allowed = min(allowed, state.stresses[age % slots])
        growth = state.risky_growth[(age + 1) % slots]
        size_growth = max(growth - state.growth_gaps[(age + 1) % slots], 1e-300)
        left = (min(left, allowed) + growth - 1.0) / size_growth
    return min(left, allowed)


@inner
def check_fall(state: State, log: GuardLog, bar: int) -> None:
    """Log the worst fall that ends at this bar and is beyond what a look allowed for."""
    age = state.totals.age
    slots = len(state.risky_growth)
    if state.risky_growth[age % slots] >= 1.0 or loss_still_allowed(state, age - slots) > 0.0:
        return
    growth = 1.0  # 1 plus the gain from `first_bar` on, as a share of the positions before it
    for bars_back in range(min(slots, age)):
        first_bar = age - bars_back
        gap = state.growth_gaps[first_bar % slots]
        growth = growth * (state.risky_growth[first_bar % slots] - gap) + gap
        allowed = math.inf
        for placed in range(max(age - slots, 0), first_bar):  # the looks before the fall began
            allowed = min(allowed, state.stresses[placed % slots])
        if growth < min(1.0 - allowed - 1e-12, log.worst_growth[bar]):
            log.worst_growth[bar] = growth
            log.exceeded[bar] = allowed
