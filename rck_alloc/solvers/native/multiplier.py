"""Find the multiplier at which the risk constraint just holds. E strain falls as nu rises."""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner, summing
from rck_alloc.solvers.native.utility import Point, Problem, add_scaled, dot, fill

# The search aims this far inside the constraint, relative to E|strain|, to clear rounding.
MARGIN = 1e-13
ALLOWANCE = 8e-13  # just inside the tolerance on a bet's risk
FOUND, JUMPED = -1.0, -2.0

# The highest nu known to be too low (-1 until 0 is tried), the lowest known to be too high,
# and how far the last Newton step's starting point missed.
Search = tuple[float, float, float]
NEW_SEARCH = (-1.0, math.inf, math.inf)


@inner
def go_to_cash(problem: Problem, point: Point) -> None:
    fill(point.bet, 0.0)
    add_scaled(point.bet, 1.0, problem.in_cash)
    fill(point.net, 0.0)
    fill(point.gross, 1.0)
    fill(point.gain, 0.0)
    fill(point.strain, 0.0)


@summing
def margin_of(problem: Problem, point: Point) -> float:
    probabilities, strain, total = problem.probabilities, point.strain, 0.0
    for k in range(len(strain)):
        total += probabilities[k] * abs(strain[k])
    return MARGIN * total


@inner
def allowance(problem: Problem, point: Point) -> float:
    """The strain that counts as none. It pays to keep what is held, and if that is a fair bet or
    as good as cash, no multiplier brings its strain below rounding."""
    return ALLOWANCE * min(problem.lam, 1.0) if dot(problem.linear, point.bet) > 0.0 else 0.0


@inner
def _split(low: float, high: float) -> float:
    if high == math.inf:
        return 4.0 * low if low > 0.0 else 1.0
    return math.sqrt(low * high) if low > 0.0 else 0.1 * high if low == 0.0 else 0.0


@inner
def next_multiplier(
    problem: Problem, point: Point, nu: float, response: float, search: Search
) -> tuple[float, Search]:
    """One step of Newton's method within a bracket, after `point` was optimised for `nu`.

    Returns FOUND if `nu` is the answer, and JUMPED if no other is left to try.
    """
    lam, (low, high, last_miss) = problem.lam, search
    strain, margin = dot(problem.probabilities, point.strain), margin_of(problem, point)
    saved = dot(problem.linear, point.bet)
    # Kelly's bet has E 1/x <= 1, so by Jensen's inequality no lam <= 1 binds. But it may pay to
    # keep a worse one, for the cost that this saves.
    slack = lam <= 1.0 and saved <= 0.0 and nu == 0.0
    if slack or (strain <= allowance(problem, point) and (nu == 0.0 or strain >= -2.0 * margin)):
        return FOUND, search
    low, high = (nu, high) if strain > 0.0 else (low, nu)
    if low >= high * (1.0 - 1e-15):
        return JUMPED, search
    miss = strain + margin
    if miss > 0.1 and not problem.quadratic:
        miss = (1.0 + miss) * math.log1p(miss)  # Newton on log E x^-lam
    # From 0, the guess is exact for QRCK when no limit binds.
    guess = nu + miss / response if nu > 0.0 else (lam - 1.0) / (lam + 1.0)
    trusted = max(low, 0.0) < guess < high and abs(miss) < 0.7 * last_miss
    trusted &= nu == 0.0 or guess < 1e3 * nu
    last_miss = abs(miss) if trusted and nu > 0.0 else math.inf
    nu = guess if trusted else _split(low, high)
    # Newton's method crawls down an exponential, so do not start far up one.
    if strain > 1.0 and dot(problem.probabilities, point.gain) + saved < nu / lam * strain:
        go_to_cash(problem, point)
    return nu, (low, high, last_miss)


@inner
def note_side(problem: Problem, point: Point, sides: Floats) -> None:
    """Keep the latest bet that broke the constraint, and the latest that met it. The rows of
    `sides` are those two, each followed by its strain."""
    strain = dot(problem.probabilities, point.strain)
    side = sides[0] if strain > 0.0 else sides[1]
    for slot in range(len(point.bet)):
        side[slot] = point.bet[slot]
    side[-1] = strain


@inner
def blend_sides(point: Point, sides: Floats) -> None:
    """With costs and a riskless holding, the strain can jump past 0 as nu rises. The bets on both
    sides are then optimal for that nu, and so is the mix of them whose strain is 0."""
    bold, safe = sides[0], sides[1]
    if bold[-1] > 0.0 > safe[-1]:
        share = safe[-1] / (safe[-1] - bold[-1])
        for slot in range(len(point.bet)):
            point.bet[slot] = safe[slot] + share * (bold[slot] - safe[slot])
