"""The steps of the search for the multiplier nu at which the risk constraint just holds.

The constraint is E strain <= 0, and E strain falls as nu rises. `utility` defines both.
"""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner, summing
from rck_alloc.solvers.native.utility import Point, Problem, add_scaled, dot, fill

# The search aims this far inside the constraint, relative to E|strain|, to clear rounding.
MARGIN = 1e-13
ALLOWANCE = 8e-13  # just inside the tolerance on a bet's risk

# What `next_multiplier` gives in place of a multiplier, which is never negative.
FOUND = -1.0
JUMPED = -2.0

# The highest nu known to be too low (-1 until 0 is tried), the lowest known to be too high,
# and how far the last Newton step's starting point missed.
Search = tuple[float, float, float]
NEW_SEARCH = (-1.0, math.inf, math.inf)


@inner
def go_to_cash(problem: Problem, point: Point) -> None:
    """Make `point` the all-cash bet."""
    fill(point.bet, 0.0)
    add_scaled(point.bet, 1.0, problem.in_cash)
    fill(point.net, 0.0)
    fill(point.gross, 1.0)
    fill(point.gain, 0.0)
    fill(point.strain, 0.0)


@summing
def margin_of(problem: Problem, point: Point) -> float:
    """Return how far below 0 the search aims E strain."""
    probabilities = problem.probabilities
    strain = point.strain
    total = 0.0
    for k in range(len(strain)):
        total += probabilities[k] * abs(strain[k])
    return MARGIN * total


@inner
def allowance(problem: Problem, point: Point) -> float:
    """Return the largest E strain that counts as none.

    It pays to keep what is held. If that is a fair bet or as good as cash, no multiplier brings
    its strain below rounding.
    """
    if dot(problem.linear, point.bet) > 0.0:
        return ALLOWANCE * min(problem.lam, 1.0)
    return 0.0


@inner
def _split_bracket(low: float, high: float) -> float:
    """Return the multiplier to try when Newton's guess is not trusted."""
    if high == math.inf:
        return 4.0 * low if low > 0.0 else 1.0
    if low > 0.0:
        return math.sqrt(low * high)
    if low == 0.0:
        return 0.1 * high
    return 0.0  # not tried yet


@inner
def next_multiplier(
    problem: Problem, point: Point, nu: float, sensitivity: float, search: Search
) -> tuple[float, Search]:
    """Return the next multiplier to try, by Newton's method within a bracket, and the new state.

    `point` has been optimised for `nu`, and `sensitivity` is -d(E strain)/d(nu) there. The
    multiplier is FOUND if `nu` is the answer, and JUMPED if no other is left to try.
    """
    lam = problem.lam
    low, high, last_miss = search
    strain = dot(problem.probabilities, point.strain)
    margin = margin_of(problem, point)
    cost_saved = dot(problem.linear, point.bet)
    # Kelly's bet has E 1/x <= 1, so by Jensen's inequality no lam <= 1 binds. But it may pay to
    # keep a worse one, for the cost that this saves.
    if lam <= 1.0 and cost_saved <= 0.0 and nu == 0.0:
        return FOUND, search
    if strain <= allowance(problem, point) and (nu == 0.0 or strain >= -2.0 * margin):
        return FOUND, search
    if strain > 0.0:
        low = nu
    else:
        high = nu
    if low >= high * (1.0 - 1e-15):
        return JUMPED, search
    miss = strain + margin
    if miss > 0.1 and not problem.quadratic:
        miss = (1.0 + miss) * math.log1p(miss)  # Newton on log E x^-lam
    # From 0, the guess is exact for QRCK when no limit binds.
    guess = nu + miss / sensitivity if nu > 0.0 else (lam - 1.0) / (lam + 1.0)
    is_in_bracket = max(low, 0.0) < guess < high
    is_converging = abs(miss) < 0.7 * last_miss
    is_near = nu == 0.0 or guess < 1e3 * nu
    is_trusted = is_in_bracket and is_converging and is_near
    last_miss = abs(miss) if is_trusted and nu > 0.0 else math.inf
    nu = guess if is_trusted else _split_bracket(low, high)
    # Newton's method crawls down an exponential, so do not start far up one.
    if strain > 1.0 and dot(problem.probabilities, point.gain) + cost_saved < nu / lam * strain:
        go_to_cash(problem, point)
    return nu, (low, high, last_miss)


@inner
def note_side(problem: Problem, point: Point, sides: Floats) -> None:
    """Record the bet as the latest that broke the constraint, or as the latest that met it.

    The rows of `sides` are those two bets, each followed by its E strain.
    """
    strain = dot(problem.probabilities, point.strain)
    side = sides[0] if strain > 0.0 else sides[1]
    for slot in range(len(point.bet)):
        side[slot] = point.bet[slot]
    side[-1] = strain


@inner
def blend_sides(point: Point, sides: Floats) -> None:
    """Move the bet to the mix of the two `sides` whose strain is 0.

    With costs and a riskless holding, the strain can jump past 0 as nu rises. The bets on both
    sides are then optimal for that nu, and so is any mix of them.
    """
    bold, safe = sides[0], sides[1]
    if bold[-1] > 0.0 > safe[-1]:
        bold_share = safe[-1] / (safe[-1] - bold[-1])
        for slot in range(len(point.bet)):
            point.bet[slot] = safe[slot] + bold_share * (bold[slot] - safe[slot])
