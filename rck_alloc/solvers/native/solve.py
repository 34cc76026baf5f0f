"""The two entry points: lay the scenarios out, then solve and certify."""

import math

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import FLAG, FLOAT, INT, array, entry, inner
from rck_alloc.solvers.native.basis import Basis, slack_basis
from rck_alloc.solvers.native.multiplier import (
    allowance,
    blend_sides,
    go_to_cash,
)
from rck_alloc.solvers.native.newton import rank
from rck_alloc.solvers.native.quadratic import Model
from rck_alloc.solvers.native.search import bracket, condense, polish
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
from rck_alloc.solvers.scenarios import LEAST_PLAUSIBLE
from rck_alloc.solvers.slots import IN_CASH, LINEAR, LOWER, REACH, ROWS, UPPER

MAX_STEP_SIZE = 4096  # slots that one Newton step can move
TERMS = 7
MANY_SCENARIOS, FEW_SLOTS = 25, 100  # for each slot, and in all: where a guess pays for itself
_GROSS = array(FLOAT, 2, "A", readonly=True)
_INTS, _VECTOR, _MATRIX = array(INT, 1), array(FLOAT, 1), array(FLOAT, 2)


@inner
def _to_excess(into: Floats, gross: Floats, sign: float, spread: float) -> tuple[int, int]:
    """Returns how many gross returns are unusable, and how many plausible."""
    unusable, plausible, fee = 0, 0, spread if sign < 0.0 else 0.0
    for k in range(len(gross)):
        unusable += not ((gross[k] >= 0.0) & (gross[k] < math.inf))
        plausible += gross[k] > LEAST_PLAUSIBLE
        into[k] = sign * (gross[k] - 1.0) - fee
    return unusable, plausible


@entry(_GROSS, array(FLOAT, 2, readonly=True), _INTS, _MATRIX, FLOAT, _MATRIX)
def lay_out(
    gross: Floats, turned: Floats, assets: Ints, table: Floats, spread: float, excess: Floats
) -> bool:
    """Fill `excess` by slot. Can `gross` be gross returns?

    `turned` is its transpose if that is contiguous, and otherwise empty.
    """
    unusable, plausible = 0, 0
    column = np.empty(512)
    for start in range(0, len(gross), len(column)):
        block = gross[start : start + len(column)]
        for slot in range(len(assets)):
            into, sign, asset = excess[slot][start:], table[ROWS, slot], assets[slot]
            if len(turned):
                bad, good = _to_excess(
                    into, turned[asset][start : start + len(block)], sign, spread
                )
            else:
                for k in range(len(block)):
                    column[k] = block[k, asset]
                bad, good = _to_excess(into, column[: len(block)], sign, spread)
            unusable, plausible = unusable + bad, plausible + good
    for slot in range(len(assets), len(excess)):
        fill(excess[slot], spread if slot == len(excess) - 2 else 0.0)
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
            spread = problem.excess[-2, k]
            total = bet[-1] + bet[-2] * (1.0 + spread)
            for slot in range(len(problem.assets)):
                own = gross[k, problem.assets[slot]]
                total += bet[slot] * (own if problem.rows[0, slot] > 0.0 else -own - spread)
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
        size = 0.0
        for slot in range(len(problem.assets)):
            size += point.bet[slot]
        room = min(5e-13 - 1e-15 * problem.lam * size, 0.0)
        if size > 1e-10:  # less is not worth keeping
            room = allowance(problem, point) or room
        if (solvent and dot(problem.probabilities, point.strain) <= room) or share > 1.0:
            return near_ruin
        for slot in range(len(point.bet)):
            point.bet[slot] *= 1.0 - share
        add_scaled(point.bet, share, problem.in_cash)
        share *= 2.0


@inner
def _dual_bound(problem: Problem, point: Point, basis: Basis, nu: float) -> float:
    """No feasible bet grows faster than this.

    Concavity gives the bound from tangents at any x, so it holds even if rounding has moved
    x off r·b. The last line is that offset, and the linear term.
    """
    probabilities = problem.probabilities
    bound = dot(probabilities, point.gain) + rank(problem, point, basis)[1]
    if nu > 0.0:
        bound -= nu / problem.lam * dot(probabilities, point.strain)
    return bound + (dot(point.gradient, point.bet) - dot(point.slope, point.net))


@entry(_MATRIX, _GROSS, _VECTOR, _INTS, _MATRIX, FLOAT, FLAG, _MATRIX)
def solve(
    excess: Floats,
    gross: Floats,
    probabilities: Floats,
    assets: Ints,
    table: Floats,
    lam: float,
    quadratic: bool,
    terms: Floats,
) -> tuple[Floats, float, float, float, float, float]:
    """Returns the risky weights, cash, exact growth and risk, kappa and the gap.

    `terms` is room for TERMS numbers in each scenario.
    """
    limits = table[LOWER], table[UPPER], table[REACH], table[LINEAR], table[IN_CASH], table[ROWS:]
    problem = Problem(excess, probabilities, assets, *limits, lam, quadratic)
    # The inner functions cannot allocate, so all their room is made here.
    slots = np.empty((3 + len(problem.rows), len(excess)))

    def point_in(room: Floats) -> Point:
        by_scenario = room[0], room[1], room[2], room[3], room[4], room[5], room[6]
        return Point(slots[0], slots[1], slots[2], *by_scenario)

    point = point_in(terms)
    size = min(len(excess), MAX_STEP_SIZE)
    lists, rows = np.empty((3, size), np.int64), np.empty((2 * size + 5, size))
    hessian, factor = rows[5 : 5 + size], rows[5 + size :]
    model = Model(lists[0], hessian, rows[0], rows[1], rows[2], rows[3], lists[1], factor, rows[4])
    sides = np.zeros((2, len(excess) + 1))
    basis = Basis(lists[2][: len(problem.rows)], slots[3:])
    slack_basis(basis, problem.rows)
    go_to_cash(problem, point)
    nu, gap, risky, done = 0.0, math.inf, len(assets), False
    haste = 0.01 / max(lam, 1.0)
    many = len(probabilities) >= MANY_SCENARIOS * risky
    if lam > 1.0 and not quadratic and risky <= FEW_SLOTS and many:
        few = np.zeros((TERMS + 1 + len(excess), risky + 1))
        guess = Problem(few[TERMS + 1 :], few[TERMS], assets, *limits, lam, True)
        condense(problem, point, model, guess.excess, guess.probabilities)
        nu = bracket(guess, point_in(few), model, basis, sides, nu, haste, 1e-4)[0]
        _restate(problem, point, gross)
        if not (dot(probabilities, point.gain) > -1.0 and dot(probabilities, point.strain) < 1.0):
            go_to_cash(problem, point)
        elif nu > 0.0:
            nu, done = polish(problem, point, model, basis, nu)
    # The first attempt is the quick one, and nearly always the last. The others take no short
    # cut and start from the true x: near ruin, the steps' rounding is large beside it.
    for attempt in range(3):
        jumped = False
        if attempt or not done:
            sides[0, -1] = sides[1, -1] = 0.0
            nu, jumped = bracket(
                problem, point, model, basis, sides, nu, 0.0 if attempt else haste, 0.0
            )
        bound = _dual_bound(problem, point, basis, nu)
        if jumped:
            blend_sides(point, sides)
        near_ruin = _settle(problem, point, gross)
        objective = dot(probabilities, point.gain) + dot(problem.linear, point.bet)
        gap = own_gap = bound - objective
        if near_ruin or not gap <= 1e-13:  # only then can tangents at the true x differ
            update_derivatives(problem, point, nu)
            own_gap = _dual_bound(problem, point, basis, nu) - objective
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
    weights = np.zeros(gross.shape[1])
    for slot in range(len(assets)):
        weights[assets[slot]] += problem.rows[0, slot] * point.bet[slot]
    return weights, cash, growth, risk, kappa, 0.0 if gap < 0.0 else gap
