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
TAKEN = -1.0  # in place of a promise, which is never negative
BLOCK = 2048  # scenarios whose rows stay in cache while they are summed


@inner
def rank(problem: Problem, point: Point, basis: Basis) -> tuple[float, float]:
    """Update what each slot adds, to first order, by moving to the bound that it leans toward.

    Returns the largest of these, and their sum. By linear programming duality, that sum bounds
    max G·b' - G·b over the allowed b'. The basic slots' gradients price the rows.
    """
    promises, gradient = point.promises, point.gradient
    for slot in range(len(promises)):
        promises[slot] = gradient[slot]
    for row in range(len(basis.slots)):
        add_scaled(promises, -gradient[basis.slots[row]], basis.tableau[row])
    top, total = 0.0, 0.0
    for slot in range(len(promises)):
        highest = min(problem.upper[slot], problem.reach[slot])
        promises[slot] *= (highest if promises[slot] > 0.0 else problem.lower[slot]) - point.bet[
            slot
        ]
        top, total = max(top, promises[slot]), total + promises[slot]
    return top, total


@inner
def _choose(problem: Problem, point: Point, basis: Basis, members: Ints) -> int:
    """Fill `members` with the slots of the next step, and return their count."""
    bet, promises, count, held = point.bet, point.promises, len(basis.slots), 0
    for row in range(count):
        members[row], promises[basis.slots[row]] = basis.slots[row], TAKEN
    for slot in range(len(bet)):
        held += bet[slot] > 0.0
        inside = problem.lower[slot] < bet[slot] < problem.upper[slot]
        if inside and promises[slot] != TAKEN and count < len(members):
            members[count], promises[slot] = slot, TAKEN
            count += 1
    for _ in range(min(max(4, held), len(members) - count)):
        best = 0
        for slot in range(1, len(promises)):
            if promises[slot] > promises[best]:
                best = slot
        if not promises[best] > 0.0:
            break
        members[count], promises[best] = best, TAKEN
        count += 1
    return count


@inner
def build_model(problem: Problem, point: Point, model: Model, size: int) -> None:
    members = model.members
    hessian, excess, scenarios = model.hessian, problem.excess, len(point.net)
    for row in range(size):
        slot = members[row]
        model.gradient[row] = point.gradient[slot]
        model.low[row] = problem.lower[slot] - point.bet[slot]
        model.high[row] = problem.upper[slot] - point.bet[slot]
        fill(hessian[row][:size], 0.0)
    risky = 0  # cash and the slacks have no curvature
    for row in range(size):
        if members[row] < len(problem.assets) or members[row] == len(excess) - 2:
            model.moving[risky] = row
            risky += 1
    rows, last = model.moving, risky - 1
    for start in range(0, scenarios, BLOCK):
        curvature = point.curvature[start : start + BLOCK]
        for top in range(0, risky, 2):
            for left in range(0, min(top + 2, risky), 4):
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
                    down, across = top + place // 4, left + place % 4
                    if across <= down <= last:
                        row, column = rows[down], rows[across]
                        hessian[row, column] += sums[place]
                        hessian[column, row] = hessian[row, column]


@inner
def plan_step(
    problem: Problem, point: Point, model: Model, basis: Basis, tolerance: float
) -> tuple[int, int]:
    """After `rank`. Returns how many variables the model has, and how many of them move."""
    size = _choose(problem, point, basis, model.members)
    build_model(problem, point, model, size)
    return size, solve_model(model, basis, size, 0.1 * tolerance)


@inner
def _step_length(problem: Problem, point: Point, nu: float, ascent: float, linear: float) -> float:
    # While no scenario's curvature doubles, a Newton step is sure to rise: no test is needed.
    safe = 0.5 / (problem.lam + 2.0 if nu > 0.0 else 2.0)
    unsafe = 0
    for k in range(len(point.gross)):
        unsafe += -point.change[k] > safe * point.gross[k]
    if not unsafe:
        return 1.0
    fall = 0.0
    for k in range(len(point.gross)):
        fall = max(fall, -point.change[k] / point.gross[k])
    length = 1.0 if fall <= 0.99 else 0.99 / fall
    while length * fall > safe and not (
        improvement(problem, point, nu, length) + length * linear >= 0.1 * length * ascent
    ):
        length *= 0.5
    return length


@inner
def take_step(problem: Problem, point: Point, model: Model, size: int, nu: float) -> float:
    """Move along the model's step. Returns the first-order rise of the full step."""
    bet, members, step = point.bet, model.members, model.step[:size]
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
        slot, distance = members[row], length * step[row]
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
def respond(
    problem: Problem, point: Point, model: Model, basis: Basis, size: int, count: int
) -> float:
    """How fast E strain falls as nu rises, with the bet following its optimum.

    The model's `move` becomes the rate at which it follows, and its `gradient` that of -strain/lam.
    """
    lam, relief = problem.lam, point.change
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
    """Move `point` to the optimum and bring its terms up to date. Returns -d(E strain)/d(nu).

    While nu is still wrong, precision is wasted: an error of `haste` times E strain will do.
    """
    tolerance = TOLERANCE * (1.0 + nu if haste else 1.0)
    best, stalls, ascent = math.inf, 0, math.inf
    size = count = len(model.moving)
    for steps in range(501):
        update_derivatives(problem, point, nu)
        top = rank(problem, point, basis)[0]
        # Rounding can keep the gradient above the tolerance for good.
        stalls = stalls + 1 if top > 0.9 * best and (top < 1e-11 or ascent < 1e-22) else 0
        best = min(best, top)
        enough = haste * min(abs(dot(problem.probabilities, point.strain)), 1.0) if nu else 0.0
        if (
            (steps > 0 and not top > max(tolerance, enough))
            or stalls >= 3 * len(basis.slots)
            or steps == 500
        ):
            break
        size, count = plan_step(problem, point, model, basis, tolerance)
        ascent = take_step(problem, point, model, size, nu)
        if nu > 0.0:  # Kelly's steps need no logarithm
            update_terms(problem, point)
    if nu > 0.0:
        return respond(problem, point, model, basis, size, count)
    update_terms(problem, point)
    return 0.0
