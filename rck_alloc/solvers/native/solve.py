"""The two entry points: lay the scenarios out, then solve and certify."""

import math

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import FLAG, FLOAT, array, entry, inner
from rck_alloc.solvers.native.multiplier import FOUND, NEW_SEARCH, go_to_cash, next_multiplier
from rck_alloc.solvers.native.newton import linear_gap, maximise
from rck_alloc.solvers.native.quadratic import Model
from rck_alloc.solvers.native.utility import (
    MAX_EXPONENT,
    Point,
    Problem,
    add_scaled,
    dot,
    exact_terms,
    fill,
    update_derivatives,
    update_terms,
)

MAX_STEP_SIZE = 4096  # slots that one Newton step can move
TERMS = 7
_GROSS = array(FLOAT, 2, "A", readonly=True)
_VECTOR, _MATRIX = array(FLOAT, 1), array(FLOAT, 2)


@entry(_GROSS, FLOAT, FLOAT, _MATRIX, allocates=False)
def lay_out(gross: Floats, spread: float, least: float, excess: Floats) -> bool:
    """Fill `excess` by slot. Are all returns finite, none negative, and one above `least`?"""
    scenarios, assets = gross.shape
    unusable, plausible = 0, 0
    for start in range(0, scenarios, 256):
        for asset in range(assets):
            source, row = gross[start : start + 256, asset], excess[asset][start : start + 256]
            for k in range(len(row)):
                row[k] = source[k]
            for k in range(len(row)):
                unusable += not ((row[k] >= 0.0) & (row[k] < math.inf))
                plausible += row[k] > least
                row[k] -= 1.0
    fill(excess[assets], spread)
    fill(excess[assets + 1], 0.0)
    return unusable == 0 and plausible > 0


@inner
def _restate(problem: Problem, point: Point, gross: Floats) -> bool:
    """Work the scenarios' terms out from the bet itself, free of the steps' rounding.

    Returns whether it loses half of wealth in any of them.
    """
    bet, near_ruin = point.bet, False
    fill(point.net, 0.0)
    for slot in range(len(bet) - 1):
        if bet[slot] != 0.0:
            add_scaled(point.net, bet[slot], problem.excess[slot])
    for k in range(len(point.net)):
        point.gross[k] = 1.0 + point.net[k]
    for k in range(len(gross)):
        if point.gross[k] < 0.5:  # 1 + y has lost digits
            total = bet[-1] + bet[-2] * (1.0 + problem.excess[-2, k])
            for asset in range(len(bet) - 2):
                total += gross[k, asset] * bet[asset]
            point.gross[k], near_ruin = total, True
    update_terms(problem, point)
    return near_ruin


@inner
def _settle(problem: Problem, point: Point, gross: Floats) -> bool:
    """Move toward cash, by rounding errors' worth, until the bet is feasible. As `_restate`."""
    share = 2.0**-52
    while True:
        near_ruin = _restate(problem, point, gross)
        solvent = dot(problem.probabilities, point.gain) > -math.inf
        # A large lam magnifies the rounding of x, so leave room for that too.
        room = min(0.0, 5e-13 - 1e-15 * problem.lam * (1.0 - point.bet[-1] - point.bet[-2]))
        if (solvent and dot(problem.probabilities, point.strain) <= room) or share > 1.0:
            return near_ruin
        for slot in range(len(point.bet)):
            point.bet[slot] *= 1.0 - share
        point.bet[-1] += share
        share *= 2.0


@inner
def _dual_bound(problem: Problem, point: Point, nu: float) -> float:
    """No feasible bet grows faster than this.

    Concavity gives the bound from tangents at any x, so it holds even if rounding has moved
    x off r·b. The last line is that offset.
    """
    probabilities = problem.probabilities
    bound = dot(probabilities, point.gain) + linear_gap(problem, point)
    if nu > 0.0:
        bound -= nu / problem.lam * dot(probabilities, point.strain)
    return bound + (dot(point.gradient, point.bet) - dot(point.slope, point.net))


@entry(_MATRIX, _GROSS, _VECTOR, _MATRIX, FLOAT, FLAG, _VECTOR, _MATRIX)
def solve(
    excess: Floats,
    gross: Floats,
    probabilities: Floats,
    bounds: Floats,
    lam: float,
    quadratic: bool,
    start: Floats,
    terms: Floats,
) -> tuple[Floats, float, float, float, float, float]:
    """Returns the risky weights, cash, exact growth and risk, kappa and the gap.

    `start` is empty, or a guess: the slots of an allowed bet, then nu. `terms` is room for
    TERMS numbers in each scenario.
    """
    problem = Problem(excess, probabilities, bounds[0], bounds[1], lam, quadratic)
    # The inner functions cannot allocate, so all their room is made here.
    slots = np.empty((3, len(excess)))
    net, x, gain, strain = terms[0], terms[1], terms[2], terms[3]
    point = Point(slots[0], slots[1], slots[2], net, x, gain, strain, terms[4], terms[5], terms[6])
    size = min(len(excess), MAX_STEP_SIZE)
    lists, rows = np.empty((2, size), np.int64), np.empty((2 * size + 5, size))
    hessian, factor = rows[5 : 5 + size], rows[5 + size :]
    model = Model(lists[0], hessian, rows[0], rows[1], rows[2], rows[3], lists[1], factor, rows[4])
    go_to_cash(point)
    nu, gap = 0.0, math.inf
    if len(start):
        for slot in range(len(excess)):
            point.bet[slot] = start[slot]
        _restate(problem, point, gross)
        nu = start[-1]
        if not (dot(probabilities, point.gain) > 0.0 and dot(probabilities, point.strain) < 1.0):
            go_to_cash(point)
    # The first attempt is the quick one, and nearly always the last. The others take no short
    # cut and start from the true x: near ruin, the steps' rounding is large beside it.
    for attempt in range(3):
        haste, search = 0.01 / lam if attempt == 0 and lam > 1.0 else 0.0, NEW_SEARCH
        for _ in range(200):
            response = maximise(problem, point, model, nu, haste)
            following, search = next_multiplier(problem, point, nu, response, search)
            if following == FOUND:
                break
            nu = following
        bound = _dual_bound(problem, point, nu)
        near_ruin = _settle(problem, point, gross)
        objective = dot(probabilities, point.gain)
        gap = own_gap = bound - objective
        if near_ruin or not gap <= 1e-13:  # only then can tangents at the true x differ
            update_derivatives(problem, point, nu)
            own_gap = _dual_bound(problem, point, nu) - objective
            gap = own_gap if own_gap < gap else gap
        if own_gap <= 1e-11:
            break
    if quadratic:
        exact_terms(point.net, point.gross, lam, point.gain, point.strain)
    growth, risk = dot(probabilities, point.gain), 1.0 + dot(probabilities, point.strain)
    if risk > math.exp(0.5 * MAX_EXPONENT):
        risk = math.inf
    kappa = nu / lam if nu > 0.0 else 0.0
    cash = point.bet[-1] + point.bet[-2]
    return point.bet[:-2], cash, growth, risk, kappa, 0.0 if gap < 0.0 else gap
