"""The RCK stakes on a large card, by an interior-point method.

It maximises the growth plus a logarithmic barrier, whose weight falls toward 0. Each Newton step
takes its curvature from the constraints' prices, as primal-dual methods do, and is shortened until
it gains. See Nocedal and Wright, Numerical Optimization, chapter 19.
"""

from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import SolverError
from rck_alloc.solvers.backends import GAP_TOLERANCE
from rck_alloc.solvers.cards.card import Card
from rck_alloc.solvers.cards.transform import Transform

MOST_STEPS = 1000
_MOST_HALVINGS = 60
_PRECISION = 1e-10  # The search ends once the gap is this share of the growth.
_TO_THE_EDGE = 0.995  # A step goes at most this far toward a bound.


class Problem(NamedTuple):
    """Stakes must be from 0 to `caps`, with `rows @ stakes <= sides`, and a strain of at most 0.

    The first row must limit their sum to less than 1.
    """

    card: Card
    lam: float
    caps: Floats
    rows: Floats
    sides: Floats


class Solution(NamedTuple):
    stakes: Floats
    multiplier: float  # of the strain
    gap: float  # No stakes within the limits grow faster by more.


class _Point:
    """Some stakes, with a slack for each of them, each cap, each row and the strain."""

    def __init__(self, problem: Problem, stakes: Floats) -> None:
        self.stakes = stakes
        self.transform = Transform(problem.card, stakes, problem.lam)
        of_strain = -self.transform.strain if problem.lam else 1.0
        of_rows = problem.sides - problem.rows @ stakes
        self.slacks = np.concatenate([stakes, problem.caps - stakes, of_rows, [of_strain]])

    def merit(self, weights: Floats) -> float:
        return self.transform.growth + float(weights @ np.log(self.slacks))


def solve_interior(problem: Problem, start: Floats) -> Solution:
    """Return the best stakes, from positive ones that are roughly in the right proportions."""
    point = _inside(problem, start)
    count = len(start)
    # The strain's bound is curved, so it weighs as much as the rest, to keep the search away.
    shares = np.full(len(point.slacks), 0.5 / len(point.slacks))
    shares[-1] = 0.5
    weight = 0.2 * point.transform.growth
    prices = weight * shares / point.slacks
    for _ in range(MOST_STEPS):
        slacks = point.slacks
        of_loss, of_strain, hessian = point.transform.derivatives(prices[-1])
        normals = np.vstack([problem.rows, of_strain])
        gradient = of_loss + prices[count : 2 * count] + prices[2 * count :] @ normals
        gap = gradient @ point.stakes - min(gradient.min(), 0.0) * problem.sides[0]
        gap += prices[count:] @ slacks[count:]
        enough = max(_PRECISION * min(point.transform.growth, 1.0), 1e-15)
        if gap <= enough:
            break

        weights = weight * shares
        move, price_moves, gain = _newton(of_loss, hessian, normals, slacks, prices, weights)
        linear_moves = np.concatenate([move, -move, -problem.rows @ move])
        length = _longest_step(slacks[:-1], linear_moves)
        least_merit = point.merit(weights) - 1e-3 * enough  # Smaller losses are rounding.
        for _ in range(_MOST_HALVINGS):
            trial = _Point(problem, point.stakes + length * move)
            is_inside = (trial.slacks > 0).all() and trial.slacks[-1] > 0.01 * slacks[-1]
            if is_inside and trial.merit(weights) >= least_merit + 0.01 * length * gain:
                break
            length /= 2
        point = trial
        prices = prices + _longest_step(prices, price_moves) * price_moves
        prices = np.maximum(prices, 0.1 * weights / point.slacks)
        if length > 0.5 and gain < weight:  # This weight's best point is near.
            weight = max(0.03 * weight, 0.1 * enough)
    if not gap <= GAP_TOLERANCE:
        raise SolverError(
            f"The stakes on {count:,} bets failed their check (gap {gap:.1e}), so none are given. "
            "Please report the card."
        )
    return Solution(point.stakes, float(prices[-1]), max(float(gap), 0.0))


def _newton(
    of_loss: Floats,
    hessian: Floats,
    normals: Floats,
    slacks: Floats,
    prices: Floats,
    weights: Floats,
) -> tuple[Floats, Floats, float]:
    """Return the moves of the stakes and of the prices, and the merit's slope along them.

    The prices of the `normals` stay unknowns, since to eliminate them would cost precision.
    """
    count = len(of_loss)
    lows, highs, others = slice(count), slice(count, 2 * count), slice(2 * count, None)
    pulls = weights / slacks
    stiffness = prices / slacks
    curvature = hessian + np.diag(stiffness[lows] + stiffness[highs])
    matrix = np.block([[curvature, normals.T], [normals, np.diag(-1 / stiffness[others])]])
    ascent = pulls[lows] - pulls[highs] - of_loss
    solution = np.linalg.solve(matrix, np.append(ascent, -(weights / prices)[others]))
    move = solution[:count]
    of_bounds = pulls[: 2 * count] - stiffness[: 2 * count] * np.append(move, -move)
    new_prices = np.append(of_bounds, solution[count:])
    return move, new_prices - prices, float((ascent - pulls[others] @ normals) @ move)


def _inside(problem: Problem, stakes: Floats) -> _Point:
    """Return the point of a share of the stakes that is well within every limit."""
    fullest = max((problem.rows @ stakes / problem.sides).max(), (stakes / problem.caps).max())
    point = _Point(problem, stakes / max(1.0, fullest / 0.9))
    while point.slacks[-1] <= 0 or point.transform.growth <= 0:
        point = _Point(problem, 0.8 * point.stakes)
    return point


def _longest_step(values: Floats, moves: Floats) -> float:
    """Return the share of the moves, up to all, that keeps the values positive."""
    return _TO_THE_EDGE / max(float((-moves / values).max()), _TO_THE_EDGE)
