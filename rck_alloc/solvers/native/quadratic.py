"""One Newton step: a small quadratic program, solved by a primal active-set method.

Maximise g·d - d'Hd/2 with low <= d <= high, while the linear rows keep holding. The basic
variables keep the rows, the free ones move as they like, and the others rest at a bound. The
Cholesky factor of the Hessian along the free directions is updated as variables come and go.

An `index` counts the model's variables, of which there are `size`. A `place` is a position in
`Model.moving`, which has `count` entries in use.
"""

import math
from typing import NamedTuple

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import inner, tiny
from rck_alloc.solvers.native.basis import Basis, pivot

# Duplicate or collinear assets give flat directions. This much curvature, relative to the
# diagonal, keeps the factor regular and still lets the step run on to a bound.
CURVATURE_FLOOR = 4e-15
AT_BOUND = 1e300  # the `_basis_penalty` of a variable that is at a bound


class Model(NamedTuple):
    """The arrays of the quadratic program. A small one uses only their leading part."""

    members: Ints  # the slot of the bet that each variable stands for
    hessian: Floats  # H, which is minus the Lagrangian's Hessian
    gradient: Floats  # at `step`
    low: Floats
    high: Floats
    step: Floats  # d
    moving: Ints  # the basic variable of each row, and then the free ones
    factor: Floats  # the Cholesky factor, by place
    move: Floats  # the next change of `step`, by place


@tiny
def _reduced(model: Model, basis: Basis, values: Floats, index: int) -> float:
    """Return `values` times the direction in which this variable rises and the basic ones pay."""
    total = values[index]
    slot = model.members[index]
    for row in range(len(basis.slots)):
        total -= basis.tableau[row, slot] * values[model.moving[row]]
    return total


@inner
def _extend_factor(model: Model, basis: Basis, place: int) -> None:
    """Add the row of the free variable at `place` to the Cholesky factor."""
    hessian, factor, moving = model.hessian, model.factor, model.moving
    rows = len(basis.slots)
    new = moving[place]
    basic_terms = model.move  # reused: the basic rows of H, along the new direction
    basic_curvature = 0.0
    for row in range(rows):
        basic = moving[row]
        basic_terms[row] = _reduced(model, basis, hessian[basic], new)
        basic_curvature += basis.tableau[row, model.members[new]] ** 2 * hessian[basic, basic]
    for column in range(rows, place + 1):
        old = moving[column]
        rest = _reduced(model, basis, hessian[old], new)
        for row in range(rows):
            rest -= basis.tableau[row, model.members[old]] * basic_terms[row]
        for k in range(rows, column):
            rest -= factor[place, k] * factor[column, k]
        if column < place:
            factor[place, column] = rest / factor[column, column]
        else:
            floor = CURVATURE_FLOOR * (hessian[new, new] + basic_curvature) + 1e-100
            factor[place, place] = math.sqrt(abs(rest) + floor)


@tiny
def _basis_penalty(model: Model, index: int) -> float:
    """Return how badly a variable suits the basis.

    A flat one causes the least cancellation, and one at a bound can pay for nothing.
    """
    is_inside = model.low[index] < model.step[index] < model.high[index]
    return model.hessian[index, index] if is_inside else AT_BOUND


@inner
def _refactor(model: Model, basis: Basis, count: int, blocked: int) -> int:
    """Give each row the best basic variable at hand, and rebuild the Cholesky factor.

    The basic variable of row `blocked` must be replaced. Returns how many variables still move.
    """
    moving = model.moving
    rows = len(basis.slots)
    for row in range(rows):
        best = -1
        least_penalty = math.inf if row == blocked else _basis_penalty(model, moving[row])
        for place in range(rows, count):
            penalty = _basis_penalty(model, moving[place])
            if penalty < least_penalty and basis.tableau[row, model.members[moving[place]]] != 0.0:
                best = place
                least_penalty = penalty
        if best >= 0:
            pivot(basis, row, model.members[moving[best]])
            moving[row], moving[best] = moving[best], moving[row]
            if _basis_penalty(model, moving[best]) == AT_BOUND:  # the one replaced stops moving
                count -= 1
                moving[best] = moving[count]
    for place in range(rows, count):
        _extend_factor(model, basis, place)
    return count


@inner
def _drop_free(moving: Ints, factor: Floats, rows: int, gone: int, count: int) -> None:
    """Remove the free variable at the place `gone`, and mend the factor by Givens rotations."""
    for place in range(gone, count - 1):
        moving[place] = moving[place + 1]
        for column in range(rows, place + 2):
            factor[place, column] = factor[place + 1, column]
    for column in range(gone, count - 1):
        norm = math.hypot(factor[column, column], factor[column, column + 1])
        cosine = factor[column, column] / norm
        sine = factor[column, column + 1] / norm
        for place in range(column, count - 1):
            left, right = factor[place, column], factor[place, column + 1]
            factor[place, column] = cosine * left + sine * right
            factor[place, column + 1] = cosine * right - sine * left


@inner
def newton_move(model: Model, basis: Basis, count: int) -> float:
    """Fill `move` with the best move of the moving variables, bounds aside. Return g·move."""
    moving, factor, move = model.moving, model.factor, model.move
    rows = len(basis.slots)
    decrement = 0.0
    # Forward substitution.
    for place in range(rows, count):
        rest = _reduced(model, basis, model.gradient, moving[place])
        for column in range(rows, place):
            rest -= factor[place, column] * move[column]
        move[place] = rest / factor[place, place]
        decrement += move[place] * move[place]
    for row in range(rows):
        move[row] = 0.0
    # Back substitution, in which the basic variables pay for each free one's move.
    for place in range(count - 1, rows - 1, -1):
        move[place] /= factor[place, place]
        for row in range(rows):
            move[row] -= basis.tableau[row, model.members[moving[place]]] * move[place]
        for column in range(rows, place):
            move[column] -= factor[place, column] * move[place]
    return decrement


@inner
def _advance(model: Model, size: int, count: int) -> int:
    """Take `move` as far as the bounds allow. Return the place that stopped it, or -1."""
    _, hessian, gradient, low, high, step, moving, _, move = model
    length = 1.0
    blocked = -1
    blocking_bound = 0.0
    for place in range(count):
        index = moving[place]
        bound = high[index] if move[place] > 0.0 else low[index]
        if move[place] != 0.0:
            length_to_bound = (bound - step[index]) / move[place]
            if length_to_bound < length:
                length = max(length_to_bound, 0.0)
                blocked = place
                blocking_bound = bound
    for place in range(count):
        index = moving[place]
        distance = length * move[place]
        step[index] = min(max(step[index] + distance, low[index]), high[index])
        for other in range(size):
            gradient[other] -= hessian[index, other] * distance
    if blocked >= 0:
        step[moving[blocked]] = blocking_bound
    return blocked


@inner
def _best_to_free(model: Model, basis: Basis, size: int, count: int, tolerance: float) -> int:
    """Return the variable at a bound that gains most from leaving it, or -1 if none gains."""
    best = -1
    steepest = tolerance
    for index in range(size):
        slope = _reduced(model, basis, model.gradient, index)
        bound_to_leave = model.low[index] if slope > 0.0 else model.high[index]
        if model.step[index] == bound_to_leave and abs(slope) > steepest:
            is_fixed = True
            for place in range(count):
                is_fixed &= model.moving[place] != index
            if is_fixed:
                best = index
                steepest = abs(slope)
    return best


@inner
def solve_model(model: Model, basis: Basis, size: int, tolerance: float) -> int:
    """Find `step`, starting from 0. The first variables are the basic ones, by row.

    Returns how many variables move in the end.
    """
    rows = len(basis.slots)
    count = 0
    for index in range(size):
        model.step[index] = 0.0
        if index < rows or model.low[index] < 0.0 < model.high[index]:
            model.moving[count] = index
            count += 1
    blocked = -1
    needs_refactor = True
    for _ in range(20 + 6 * size):
        if needs_refactor:
            count = _refactor(model, basis, count, blocked)
        newton_move(model, basis, count)
        blocked = _advance(model, size, count)
        needs_refactor = 0 <= blocked < rows  # a basic variable reached a bound
        if blocked >= rows:  # a free one did
            _drop_free(model.moving, model.factor, rows, blocked, count)
            count -= 1
        elif blocked < 0:  # the whole move was taken
            entering = _best_to_free(model, basis, size, count, tolerance)
            if entering < 0:
                break
            model.moving[count] = entering
            _extend_factor(model, basis, count)
            count += 1
    return count
