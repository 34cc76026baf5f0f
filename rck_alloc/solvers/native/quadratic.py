"""One Newton step: a small quadratic program, solved by a primal active-set method.

Maximise g·d - d'Hd/2 with low <= d <= high, while the linear rows keep holding. The basic
variables see to that, and the free ones move as they like. The Cholesky factor of the Hessian
along their directions is updated as they come and go.
"""

import math
from typing import NamedTuple

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import inner, tiny
from rck_alloc.solvers.native.basis import Basis, pivot

# Duplicate or collinear assets give flat directions. This much curvature, relative to the
# diagonal, keeps the factor regular and still lets the step run on to a bound.
CURVATURE_FLOOR = 4e-15


class Model(NamedTuple):
    """Room for the largest program. One of `size` variables uses the leading part."""

    members: Ints  # the slot of the bet that each variable stands for
    hessian: Floats
    gradient: Floats  # at `step`
    low: Floats
    high: Floats
    step: Floats
    moving: Ints  # the basic variable of each row, and then the free ones
    factor: Floats  # by position in `moving`, as is `move`
    move: Floats


@tiny
def _reduced(model: Model, basis: Basis, values: Floats, index: int) -> float:
    """`values` times the direction in which the variable rises and the basic ones pay."""
    total, slot = values[index], model.members[index]
    for row in range(len(basis.slots)):
        total -= basis.tableau[row, slot] * values[model.moving[row]]
    return total


@inner
def _extend_factor(model: Model, basis: Basis, place: int) -> None:
    hessian, factor, moving, rows = model.hessian, model.factor, model.moving, len(basis.slots)
    new, paid, scale = moving[place], model.move, 0.0
    for row in range(rows):
        basic = moving[row]
        paid[row] = _reduced(model, basis, hessian[basic], new)
        scale += basis.tableau[row, model.members[new]] ** 2 * hessian[basic, basic]
    for column in range(rows, place + 1):
        old = moving[column]
        rest = _reduced(model, basis, hessian[old], new)
        for row in range(rows):
            rest -= basis.tableau[row, model.members[old]] * paid[row]
        for k in range(rows, column):
            rest -= factor[place, k] * factor[column, k]
        if column < place:
            factor[place, column] = rest / factor[column, column]
        else:
            floor = CURVATURE_FLOOR * (hessian[new, new] + scale) + 1e-100
            factor[place, place] = math.sqrt(abs(rest) + floor)


@tiny
def _roughness(model: Model, index: int) -> float:
    """How ill a variable suits the basis. A flat one causes the least cancellation, and one at
    a bound can pay for nothing."""
    inside = model.low[index] < model.step[index] < model.high[index]
    return model.hessian[index, index] if inside else 1e300


@inner
def _refactor(model: Model, basis: Basis, count: int, blocked: int) -> int:
    """Start afresh, after giving each row the best basic variable at hand. That of row `blocked`
    must go. Returns how many variables still move."""
    moving, rows = model.moving, len(basis.slots)
    for row in range(rows):
        best, least = -1, math.inf if row == blocked else _roughness(model, moving[row])
        for place in range(rows, count):
            roughness = _roughness(model, moving[place])
            if roughness < least and basis.tableau[row, model.members[moving[place]]] != 0.0:
                best, least = place, roughness
        if best >= 0:
            pivot(basis, row, model.members[moving[best]])
            moving[row], moving[best] = moving[best], moving[row]
            if _roughness(model, moving[best]) == 1e300:
                count -= 1
                moving[best] = moving[count]
    for place in range(rows, count):
        _extend_factor(model, basis, place)
    return count


@inner
def _drop_free(moving: Ints, factor: Floats, rows: int, gone: int, count: int) -> None:
    """Delete a row of the factor and make it triangular again by Givens rotations."""
    for place in range(gone, count - 1):
        moving[place] = moving[place + 1]
        for column in range(rows, place + 2):
            factor[place, column] = factor[place + 1, column]
    for column in range(gone, count - 1):
        norm = math.hypot(factor[column, column], factor[column, column + 1])
        cosine, sine = factor[column, column] / norm, factor[column, column + 1] / norm
        for place in range(column, count - 1):
            left, right = factor[place, column], factor[place, column + 1]
            factor[place, column] = cosine * left + sine * right
            factor[place, column + 1] = cosine * right - sine * left


@inner
def newton_move(model: Model, basis: Basis, count: int) -> float:
    """Fill `move` with the best move of the moving variables, bounds aside. Returns g·move."""
    moving, factor, move, rows = model.moving, model.factor, model.move, len(basis.slots)
    decrement = 0.0
    for place in range(rows, count):
        rest = _reduced(model, basis, model.gradient, moving[place])
        for column in range(rows, place):
            rest -= factor[place, column] * move[column]
        move[place] = rest / factor[place, place]
        decrement += move[place] * move[place]
    for row in range(rows):
        move[row] = 0.0
    for place in range(count - 1, rows - 1, -1):
        move[place] /= factor[place, place]
        for row in range(rows):
            move[row] -= basis.tableau[row, model.members[moving[place]]] * move[place]
        for column in range(rows, place):
            move[column] -= factor[place, column] * move[place]
    return decrement


@inner
def _advance(model: Model, size: int, count: int) -> int:
    """Take `move` as far as the bounds allow. Returns the place that stopped it, or -1."""
    _, hessian, gradient, low, high, step, moving, _, move = model
    length, blocked, wall = 1.0, -1, 0.0
    for place in range(count):
        index = moving[place]
        bound = high[index] if move[place] > 0.0 else low[index]
        if move[place] != 0.0 and (bound - step[index]) / move[place] < length:
            length, blocked, wall = max((bound - step[index]) / move[place], 0.0), place, bound
    for place in range(count):
        index, distance = moving[place], length * move[place]
        step[index] = min(max(step[index] + distance, low[index]), high[index])
        for other in range(size):
            gradient[other] -= hessian[index, other] * distance
    if blocked >= 0:
        step[moving[blocked]] = wall
    return blocked


@inner
def _most_eager(model: Model, basis: Basis, size: int, count: int, tolerance: float) -> int:
    """The variable at a bound that gains most from leaving it, or -1."""
    best, most = -1, tolerance
    for index in range(size):
        pull = _reduced(model, basis, model.gradient, index)
        held_back = model.step[index] == (model.low[index] if pull > 0.0 else model.high[index])
        if held_back and abs(pull) > most:
            fixed = True
            for place in range(count):
                fixed &= model.moving[place] != index
            if fixed:
                best, most = index, abs(pull)
    return best


@inner
def solve_model(model: Model, basis: Basis, size: int, tolerance: float) -> int:
    """Find `step`, starting from 0. The first variables are the basic ones, by row.

    Returns how many variables move in the end.
    """
    rows, count = len(basis.slots), 0
    for index in range(size):
        model.step[index] = 0.0
        if index < rows or model.low[index] < 0.0 < model.high[index]:
            model.moving[count] = index
            count += 1
    blocked, stale = -1, True
    for _ in range(20 + 6 * size):
        if stale:
            count = _refactor(model, basis, count, blocked)
        newton_move(model, basis, count)
        blocked = _advance(model, size, count)
        stale = 0 <= blocked < rows
        if blocked >= rows:
            _drop_free(model.moving, model.factor, rows, blocked, count)
            count -= 1
        elif blocked < 0:
            entering = _most_eager(model, basis, size, count, tolerance)
            if entering < 0:
                break
            model.moving[count] = entering
            _extend_factor(model, basis, count)
            count += 1
    return count
