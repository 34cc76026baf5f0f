"""Maximise the Lagrangian for one value of the multiplier.

Good bets hold few assets, so each Newton step works on those held and a few of the most
promising others. The rest enter only through the gradient.
"""

import math

from rck_alloc._support.arrays import Ints
from rck_alloc._support.jit import inner
from rck_alloc.solvers.native.basis import Basis
from rck_alloc.solvers.native.quadratic import Model, newton_move, solve_model
from rck_alloc.solvers.native.utility import (
    Point,
    Problem,
    add_scaled,
    dot,
    eight_dots,
    fill,
    improvement,
    update_derivatives,
    update_terms,
)

TOLERANCE = 1e-14  # on the gradient, in growth per unit of wealth moved
TAKEN = -1.0  # in place of a potential, which is never negative
BLOCK = 2048  # scenarios whose rows stay in cache while they are summed
MAX_STEPS = 500  # for one multiplier


@inner
def price_slots(problem: Problem, point: Point, basis: Basis) -> tuple[float, float]:
    """Update each slot's potential, and return the largest of them and their sum.

    A potential is what the slot adds, to first order, by moving to the bound that it leans toward.
    The basic slots' gradients price the rows. By linear programming duality, the sum bounds
    max G·b' - G·b over the allowed b', where G is the gradient and b the bet.
    """
    potentials, gradient = point.potentials, point.gradient
    for slot in range(len(potentials)):
        potentials[slot] = gradient[slot]
    for row in range(len(basis.slots)):
        add_scaled(potentials, -gradient[basis.slots[row]], basis.tableau[row])
    largest = 0.0
    total = 0.0
    for slot in range(len(potentials)):
        highest = min(problem.upper[slot], problem.reach[slot])
        bound = highest if potentials[slot] > 0.0 else problem.lower[slot]
        potentials[slot] *= bound - point.bet[slot]
        largest = max(largest, potentials[slot])
        total += potentials[slot]
    return largest, total


@inner
def _choose_members(problem: Problem, point: Point, basis: Basis, members: Ints) -> int:
    """Fill `members` with the slots of the next step, and return their count.

    They are the basic slots, those between their bounds, and the others with the most potential.
    """
    bet, potentials = point.bet, point.potentials
    count = len(basis.slots)
    for row in range(count):
        members[row] = basis.slots[row]
        potentials[basis.slots[row]] = TAKEN
    held = 0
    for slot in range(len(bet)):
        held += bet[slot] > 0.0
        is_inside = problem.lower[slot] < bet[slot] < problem.upper[slot]
        if is_inside and potentials[slot] != TAKEN and count < len(members):
            members[count] = slot
            potentials[slot] = TAKEN
            count += 1
    newcomers = min(max(4, held), len(members) - count)
    for _ in range(newcomers):
        best = 0
        for slot in range(1, len(potentials)):
            if potentials[slot] > potentials[best]:
                best = slot
        if not potentials[best] > 0.0:
            break
        members[count] = best
        potentials[best] = TAKEN
        count += 1
    return count


@inner
def build_model(problem: Problem, point: Point, model: Model, size: int) -> None:
    """Fill in the gradient, the bounds and the Hessian for the model's first `size` members."""
    members, hessian = model.members, model.hessian
    excess = problem.excess
    for row in range(size):
        slot = members[row]
        model.gradient[row] = point.gradient[slot]
        model.low[row] = problem.lower[slot] - point.bet[slot]
        model.high[row] = problem.upper[slot] - point.bet[slot]
        fill(hessian[row][:size], 0.0)
    # Cash and the slacks have no curvature. List the other rows, in an array that is not yet used.
    rows = model.moving
    loan_slot = len(excess) - 2
    curved = 0
    for row in range(size):
        if members[row] < len(problem.assets) or members[row] == loan_slot:
            rows[curved] = row
            curved += 1
    last = curved - 1
    # Sum the lower triangle in tiles of 2 by 4. A tile that overhangs repeats the last row.
    for start in range(0, len(point.net), BLOCK):
        curvature = point.curvature[start : start + BLOCK]
        for top in range(0, curved, 2):
            for left in range(0, min(top + 2, curved), 4):
                sums = eight_dots(
                    curvature,
                    excess[members[rows[top]]][start:],
                    excess[members[rows[min(top + 1, last)]]][start:],
                    excess[members[rows[left]]][start:],
                    excess[members[rows[min(left + 1, last)]]][start:],
                    excess[members[rows[min(left + 2, last)]]][start:],
                    excess[members[rows[min(left + 3, last)]]][start:],
                )
                for place in range(8):
                    down = top + place // 4
                    across = left + place % 4
                    if across <= down <= last:
                        row, column = rows[down], rows[across]
                        hessian[row, column] += sums[place]
                        hessian[column, row] = hessian[row, column]


@inner
def plan_step(
    problem: Problem, point: Point, model: Model, basis: Basis, tolerance: float
) -> tuple[int, int]:
    """Find the next Newton step. `price_slots` must have been called.

    Returns how many variables the model has, and how many of them move.
    """
    size = _choose_members(problem, point, basis, model.members)
    build_model(problem, point, model, size)
    count = solve_model(model, basis, size, 0.1 * tolerance)
    return size, count


@inner
def _step_length(problem: Problem, point: Point, nu: float, ascent: float, linear: float) -> float:
    """Return the share of the step to take, by a backtracking line search.

    `ascent` is the first-order rise of the full step, and `linear` the linear term's part of it.
    """
    # While no scenario's curvature doubles, a Newton step is sure to rise: no test is needed.
    power = problem.lam + 2.0 if nu > 0.0 else 2.0  # the curvature varies as x^-power
    safe_fall = 0.5 / power
    unsafe = 0
    for k in range(len(point.gross)):
        unsafe += -point.change[k] > safe_fall * point.gross[k]
    if not unsafe:
        return 1.0
    worst_fall = 0.0
    for k in range(len(point.gross)):
        worst_fall = max(worst_fall, -point.change[k] / point.gross[k])
    length = 1.0 if worst_fall <= 0.99 else 0.99 / worst_fall  # stop short of ruin
    while length * worst_fall > safe_fall:
        rise = improvement(problem, point, nu, length) + length * linear
        if rise >= 0.1 * length * ascent:
            break
        length *= 0.5
    return length


@inner
def take_step(problem: Problem, point: Point, model: Model, size: int, nu: float) -> float:
    """Move `point` along the model's step, and return the first-order rise of the full step."""
    bet = point.bet
    members = model.members
    step = model.step[:size]
    for start in range(0, len(point.change), BLOCK):
        change = point.change[start : start + BLOCK]
        fill(change, 0.0)
        for row in range(len(step)):
            if step[row] != 0.0:
                add_scaled(change, step[row], problem.excess[members[row]][start:])
    linear = 0.0
    for row in range(len(step)):
        linear += step[row] * problem.linear[members[row]]
    ascent = dot(point.slope, point.change) + linear
    length = 1.0 if problem.quadratic else _step_length(problem, point, nu, ascent, linear)
    for row in range(len(step)):
        slot = members[row]
        distance = length * step[row]
        if distance <= model.low[row]:
            bet[slot] = problem.lower[slot]
        elif distance >= model.high[row]:
            bet[slot] = problem.upper[slot]
        else:
            bet[slot] += distance
    add_scaled(point.net, length, point.change)
    add_scaled(point.gross, length, point.change)
    return ascent


@inner
def strain_sensitivity(
    problem: Problem, point: Point, model: Model, basis: Basis, size: int, count: int
) -> float:
    """Return how fast E strain falls as nu rises, with the bet following its optimum.

    The model's `move` becomes the rate at which it follows, and its `gradient` that of -strain/lam.
    """
    lam = problem.lam
    relief = point.change  # reused, for probability times the slope of -strain/lam in x
    for k in range(len(relief)):
        if problem.quadratic:
            relief[k] = problem.probabilities[k] * (1.0 - (lam + 1.0) * point.net[k])
        else:
            relief[k] = problem.probabilities[k] * (1.0 + point.strain[k]) / point.gross[k]
    for index in range(size):
        model.gradient[index] = dot(problem.excess[model.members[index]], relief)
    return lam * newton_move(model, basis, count)


@inner
def maximise(
    problem: Problem, point: Point, model: Model, basis: Basis, nu: float, haste: float
) -> float:
    """Move `point` to the optimum for `nu`, with its terms up to date. Return -d(E strain)/d(nu).

    While nu is still wrong, precision is wasted: an error of `haste` times E strain will do.
    """
    tolerance = TOLERANCE * (1.0 + nu) if haste else TOLERANCE
    least_potential = math.inf
    ascent = math.inf
    stalls = 0
    # The first step sets these two. They are given here so that Numba knows their type.
    size = len(model.moving)
    count = size
    for steps in range(MAX_STEPS + 1):
        update_derivatives(problem, point, nu)
        potential, _ = price_slots(problem, point, basis)
        # Rounding can keep the gradient above the tolerance for good.
        is_stalled = potential > 0.9 * least_potential and (potential < 1e-11 or ascent < 1e-22)
        stalls = stalls + 1 if is_stalled else 0
        least_potential = min(least_potential, potential)
        hasty_tolerance = 0.0
        if nu:
            hasty_tolerance = haste * min(abs(dot(problem.probabilities, point.strain)), 1.0)
        has_converged = steps > 0 and not potential > max(tolerance, hasty_tolerance)
        if has_converged or stalls >= 3 * len(basis.slots) or steps == MAX_STEPS:
            break
        size, count = plan_step(problem, point, model, basis, tolerance)
        ascent = take_step(problem, point, model, size, nu)
        if nu > 0.0:  # Kelly's steps need no logarithm
            update_terms(problem, point)
    if nu > 0.0:
        return strain_sensitivity(problem, point, model, basis, size, count)
    update_terms(problem, point)
    return 0.0
