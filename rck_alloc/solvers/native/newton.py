"""Maximise the Lagrangian for one value of the multiplier.

Good bets hold few assets, so each Newton step works on those held and a few of the most
promising others. The rest enter only through the gradient.
"""

import math

from rck_alloc._support.arrays import Ints
from rck_alloc._support.jit import inner
from rck_alloc.solvers.native.quadratic import Model, newton_move, solve_model
from rck_alloc.solvers.native.utility import (
    Point,
    Problem,
    add_scaled,
    dot,
    fill,
    four_dots,
    improvement,
    update_derivatives,
    update_terms,
)

TOLERANCE = 1e-14  # on the gradient, in growth per unit of wealth moved
BLOCK = 2048  # scenarios whose rows stay in cache while they are summed


@inner
def _reference(problem: Problem, point: Point) -> int:
    """The slot whose gradient prices the budget: the one farthest from its bounds.

    If all are at a bound, it is the best of those that can grow.
    """
    bet, gradient = point.bet, point.gradient
    deepest, depth, best = -1, 1e-9, -1
    for slot in range(len(bet)):
        above = problem.upper[slot] - bet[slot]
        slack = min(bet[slot] - problem.lower[slot], above)
        if slack > depth:
            deepest, depth = slot, slack
        if above > 1e-9 and (best < 0 or gradient[slot] > gradient[best]):
            best = slot
    return deepest if deepest >= 0 else best


@inner
def _promise(problem: Problem, point: Point, slot: int, price: float) -> float:
    """What the slot adds, to first order, by moving to the bound that it leans toward."""
    pull = point.gradient[slot] - price
    if pull > 0.0:
        most = 1.0 - min(problem.lower[-2] + problem.lower[-1], 0.0)  # with the largest loan
        return pull * (min(problem.upper[slot], most) - point.bet[slot])
    return pull * (problem.lower[slot] - point.bet[slot])


@inner
def linear_gap(problem: Problem, point: Point) -> float:
    """An upper bound on max G·b' - G·b over the allowed b', by linear programming duality."""
    price = point.gradient[_reference(problem, point)]
    total = 0.0
    for slot in range(len(point.bet)):
        total += _promise(problem, point, slot, price)
    return total


@inner
def _rank(problem: Problem, point: Point) -> float:
    """Update each slot's promise, and return the largest."""
    price, top = point.gradient[_reference(problem, point)], 0.0
    for slot in range(len(point.bet)):
        point.promises[slot] = _promise(problem, point, slot, price)
        top = max(top, point.promises[slot])
    return top


@inner
def _choose(problem: Problem, point: Point, members: Ints) -> int:
    """Fill `members` with the slots of the next step, and return their count."""
    bet, promises, reference = point.bet, point.promises, _reference(problem, point)
    members[0] = reference
    count, held = 1, 0
    for slot in range(len(bet)):
        held += bet[slot] > 0.0
        inside = problem.lower[slot] < bet[slot] < problem.upper[slot]
        if inside and slot != reference and count < len(members):
            members[count], promises[slot] = slot, 0.0
            count += 1
    for _ in range(min(max(4, held), len(members) - count)):
        best = 0
        for slot in range(1, len(promises)):
            if promises[slot] > promises[best]:
                best = slot
        if not promises[best] > 0.0:
            break
        members[count], promises[best] = best, 0.0
        count += 1
    return count


@inner
def _build_model(problem: Problem, point: Point, model: Model, size: int) -> None:
    members = model.members
    hessian, excess, scenarios = model.hessian, problem.excess, len(point.net)
    for row in range(size):
        slot = members[row]
        model.gradient[row] = point.gradient[slot]
        model.low[row] = problem.lower[slot] - point.bet[slot]
        model.high[row] = problem.upper[slot] - point.bet[slot]
        fill(hessian[row][:size], 0.0)
    for start in range(0, scenarios, BLOCK):
        stop = min(start + BLOCK, scenarios)
        curvature, weighted = point.curvature[start:stop], point.change[: stop - start]
        for row in range(size):
            returns = excess[members[row]][start:stop]
            for k in range(len(weighted)):
                weighted[k] = curvature[k] * returns[k]
            for column in range(0, row + 1, 4):
                sums = four_dots(
                    weighted,
                    excess[members[column]][start:stop],
                    excess[members[min(column + 1, row)]][start:stop],
                    excess[members[min(column + 2, row)]][start:stop],
                    excess[members[min(column + 3, row)]][start:stop],
                )
                for offset in range(min(4, row + 1 - column)):
                    hessian[row, column + offset] += sums[offset]
                    hessian[column + offset, row] = hessian[row, column + offset]


@inner
def _step_length(problem: Problem, point: Point, nu: float, ascent: float) -> float:
    fall = 0.0
    for k in range(len(point.gross)):
        fall = max(fall, -point.change[k] / point.gross[k])
    # While no scenario's curvature doubles, a Newton step is sure to rise: no test is needed.
    safe = 0.5 / (problem.lam + 2.0 if nu > 0.0 else 2.0)
    length = 1.0 if fall <= 0.99 else 0.99 / fall
    while length * fall > safe and not (
        improvement(problem, point, nu, length) >= 0.1 * length * ascent
    ):
        length *= 0.5
    return length


@inner
def _take_step(problem: Problem, point: Point, model: Model, size: int, nu: float) -> float:
    """Move along the model's step. Returns the first-order rise of the full step."""
    bet, members, step = point.bet, model.members, model.step[:size]
    for start in range(0, len(point.change), BLOCK):
        change = point.change[start : start + BLOCK]
        fill(change, 0.0)
        for row in range(len(step)):
            if step[row] != 0.0:
                add_scaled(change, step[row], problem.excess[members[row]][start:])
    ascent = dot(point.slope, point.change)
    length = 1.0 if problem.quadratic else _step_length(problem, point, nu, ascent)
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
def _response(problem: Problem, point: Point, model: Model, free_count: int) -> float:
    """How fast E strain falls as nu rises, with the bet following its optimum."""
    lam, relief = problem.lam, point.change
    for k in range(len(relief)):
        if problem.quadratic:
            relief[k] = problem.probabilities[k] * (1.0 - (lam + 1.0) * point.net[k])
        else:
            relief[k] = problem.probabilities[k] * (1.0 + point.strain[k]) / point.gross[k]
    for row in range(free_count):
        index = model.free[row]
        model.gradient[index] = dot(problem.excess[model.members[index]], relief)
    return lam * newton_move(model.gradient, model.free, model.factor, model.move, free_count)


@inner
def maximise(problem: Problem, point: Point, model: Model, nu: float, haste: float) -> float:
    """Move `point` to the optimum and bring its terms up to date. Returns -d(E strain)/d(nu).

    While nu is still wrong, precision is wasted: an error of `haste` times E strain will do.
    """
    tolerance = TOLERANCE * (1.0 + nu)
    best, stalls, ascent, free_count = math.inf, 0, math.inf, len(model.free)
    for steps in range(501):
        update_derivatives(problem, point, nu)
        top = _rank(problem, point)
        # Rounding can keep the gradient above the tolerance for good.
        stalls = stalls + 1 if top > 0.9 * best and (top < 1e-11 or ascent < 1e-22) else 0
        best = min(best, top)
        enough = haste * min(abs(dot(problem.probabilities, point.strain)), 1.0) if nu else 0.0
        if (steps > 0 and not top > max(tolerance, enough)) or stalls >= 3 or steps == 500:
            break
        size = _choose(problem, point, model.members)
        _build_model(problem, point, model, size)
        free_count = solve_model(model, size, 0.1 * tolerance)
        ascent = _take_step(problem, point, model, size, nu)
        if nu > 0.0:  # Kelly's steps need no logarithm
            update_terms(problem, point)
    if nu > 0.0:
        return _response(problem, point, model, free_count)
    update_terms(problem, point)
    return 0.0
