"""One Newton step: a small quadratic program, solved by a primal active-set method.

Maximise g·d - d'Hd/2 with low <= d <= high and sum(d) = 0. One free variable, the pivot,
pays for the others' moves, which removes the equality. The Cholesky factor of the Hessian in
the other free variables is updated as they come and go.
"""

import math
from typing import NamedTuple

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import inner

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
    free: Ints  # free[0] is the pivot; row i of the factor belongs to free[i]
    factor: Floats
    move: Floats  # by position in `free`


@inner
def _extend_factor(hessian: Floats, free: Ints, factor: Floats, row: int) -> None:
    pivot, new = free[0], free[row]
    for column in range(1, row + 1):
        old = free[column]
        rest = (hessian[new, old] - hessian[new, pivot]) - (
            hessian[old, pivot] - hessian[pivot, pivot]
        )
        for k in range(1, column):
            rest -= factor[row, k] * factor[column, k]
        if column < row:
            factor[row, column] = rest / factor[column, column]
        else:
            floor = CURVATURE_FLOOR * (hessian[new, new] + hessian[pivot, pivot]) + 1e-100
            factor[row, row] = math.sqrt(abs(rest) + floor)


@inner
def _refactor(hessian: Floats, free: Ints, factor: Floats, count: int) -> None:
    """Start afresh, with the flattest variable as pivot: it causes the least cancellation."""
    for row in range(1, count):
        if hessian[free[row], free[row]] < hessian[free[0], free[0]]:
            free[0], free[row] = free[row], free[0]
    for row in range(1, count):
        _extend_factor(hessian, free, factor, row)


@inner
def _drop_row(free: Ints, factor: Floats, gone: int, count: int) -> None:
    """Delete a row of the factor and make it triangular again by Givens rotations."""
    for row in range(gone, count - 1):
        free[row] = free[row + 1]
        for column in range(1, row + 2):
            factor[row, column] = factor[row + 1, column]
    for column in range(gone, count - 1):
        norm = math.hypot(factor[column, column], factor[column, column + 1])
        cosine, sine = factor[column, column] / norm, factor[column, column + 1] / norm
        for row in range(column, count - 1):
            left, right = factor[row, column], factor[row, column + 1]
            factor[row, column] = cosine * left + sine * right
            factor[row, column + 1] = cosine * right - sine * left


@inner
def newton_move(gradient: Floats, free: Ints, factor: Floats, move: Floats, count: int) -> float:
    """Fill `move` with the best move of the free variables, bounds aside. Returns g·move."""
    decrement = 0.0
    for row in range(1, count):
        rest = gradient[free[row]] - gradient[free[0]]
        for column in range(1, row):
            rest -= factor[row, column] * move[column]
        move[row] = rest / factor[row, row]
        decrement += move[row] * move[row]
    move[0] = 0.0
    for row in range(count - 1, 0, -1):
        move[row] /= factor[row, row]
        move[0] -= move[row]
        for column in range(1, row):
            move[column] -= factor[row, column] * move[row]
    return decrement


@inner
def _advance(model: Model, size: int, count: int) -> int:
    """Take `move` as far as the bounds allow. Returns the row that stopped it, or -1."""
    _, hessian, gradient, low, high, step, free, _, move = model
    length, blocked, wall = 1.0, -1, 0.0
    for row in range(count):
        index = free[row]
        bound = high[index] if move[row] > 0.0 else low[index]
        if move[row] != 0.0 and (bound - step[index]) / move[row] < length:
            length, blocked, wall = max((bound - step[index]) / move[row], 0.0), row, bound
    for row in range(count):
        index, distance = free[row], length * move[row]
        step[index] = min(max(step[index] + distance, low[index]), high[index])
        for other in range(size):
            gradient[other] -= hessian[index, other] * distance
    if blocked >= 0:
        step[free[blocked]] = wall
    return blocked


@inner
def _most_eager(model: Model, size: int, count: int, tolerance: float) -> int:
    """The variable at a bound that gains most from leaving it, or -1."""
    _, _, gradient, low, high, step, free, _, _ = model
    best, most = -1, tolerance
    for index in range(size):
        pull = gradient[index] - gradient[free[0]]
        held_back = step[index] == (low[index] if pull > 0.0 else high[index])
        if held_back and abs(pull) > most:
            fixed = True
            for row in range(count):
                fixed &= free[row] != index
            if fixed:
                best, most = index, abs(pull)
    return best


@inner
def solve_model(model: Model, size: int, tolerance: float) -> int:
    """Find `step`, starting from 0. Returns the number of free variables."""
    _, hessian, gradient, low, high, step, free, factor, move = model
    count = 0
    free[0] = 0
    for index in range(size):
        step[index] = 0.0
        if low[index] < 0.0 < high[index]:
            free[count] = index
            count += 1
    count = max(count, 1)
    _refactor(hessian, free, factor, count)
    for _ in range(20 + 6 * size):
        newton_move(gradient, free, factor, move, count)
        blocked = _advance(model, size, count)
        if blocked == 0:
            count -= 1
            free[0] = free[count]
            _refactor(hessian, free, factor, count)
        elif blocked > 0:
            _drop_row(free, factor, blocked, count)
            count -= 1
        else:
            entering = _most_eager(model, size, count, tolerance)
            if entering < 0:
                break
            free[count] = entering
            _extend_factor(hessian, free, factor, count)
            count += 1
    return count
