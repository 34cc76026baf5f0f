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
from rck_alloc.solvers.native.newton import price_slots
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
from rck_alloc.solvers.slots import CASH, IN_CASH, LINEAR, LOAN, LOWER, REACH, ROWS, UPPER

MAX_STEP_SIZE = 4096  # slots that one Newton step can move
TERMS = 7  # the arrays of a Point that go by scenario
# Starting from the QRCK bet pays for itself with this many scenarios for each risky slot,
# and up to this many risky slots.
MANY_SCENARIOS = 25
FEW_SLOTS = 100

_GROSS = array(FLOAT, 2, "A", readonly=True)
_INTS = array(INT, 1)
_VECTOR = array(FLOAT, 1)
_MATRIX = array(FLOAT, 2)


@inner
def _to_excess(into: Floats, gross: Floats, sign: float, spread: float) -> tuple[int, int]:
    """Fill `into` with the net returns of a long slot, or if `sign` is -1 of a short one.

    Returns how many of the gross returns are unusable, and how many are plausible.
    """
    fee = spread if sign < 0.0 else 0.0
    unusable = 0
    plausible = 0
    for k in range(len(gross)):
        unusable += not ((gross[k] >= 0.0) & (gross[k] < math.inf))
        plausible += gross[k] > LEAST_PLAUSIBLE
        into[k] = sign * (gross[k] - 1.0) - fee
    return unusable, plausible


@entry(_GROSS, array(FLOAT, 2, readonly=True), _INTS, _MATRIX, FLOAT, _MATRIX)
def lay_out(
    gross: Floats, transposed: Floats, assets: Ints, table: Floats, spread: float, excess: Floats
) -> bool:
    """Fill `excess` with each slot's net returns, and return whether `gross` looks valid.

    `transposed` is the transpose of `gross` if that is contiguous, and otherwise empty.
    """
    unusable = 0
    plausible = 0
    buffer = np.empty(512)
    for start in range(0, len(gross), len(buffer)):
        block = gross[start : start + len(buffer)]
        for slot in range(len(assets)):
            into = excess[slot][start:]
            sign = table[ROWS, slot]
            asset = assets[slot]
            if len(transposed):
                column = transposed[asset][start : start + len(block)]
                bad, good = _to_excess(into, column, sign, spread)
            else:
                for k in range(len(block)):
                    buffer[k] = block[k, asset]
                bad, good = _to_excess(into, buffer[: len(block)], sign, spread)
            unusable += bad
            plausible += good
    loan_slot = len(excess) - 2
    for slot in range(len(assets), len(excess)):
        fill(excess[slot], spread if slot == loan_slot else 0.0)
    return unusable == 0 and plausible > 0


@inner
def _restate(problem: Problem, point: Point, gross: Floats) -> bool:
    """Work the scenarios' terms out from the bet itself, free of the steps' rounding.

    Returns whether the bet is near ruin: it loses over half of wealth in some scenario.
    """
    bet = point.bet
    fill(point.net, 0.0)
    for slot in range(len(bet) - 1):
        if bet[slot] != 0.0:
            add_scaled(point.net, bet[slot], problem.excess[slot])
    for k in range(len(point.net)):
        point.gross[k] = 1.0 + point.net[k]
    is_near_ruin = False
    for k in range(len(gross)):
        if point.gross[k] < 0.5:  # 1 + y has lost digits, so add up x from the gross returns
            spread = problem.excess[LOAN, k]
            total = bet[CASH] + bet[LOAN] * (1.0 + spread)
            for slot in range(len(problem.assets)):
                payoff = gross[k, problem.assets[slot]]
                if problem.rows[0, slot] < 0.0:  # a short
                    payoff = -payoff - spread
                total += bet[slot] * payoff
            point.gross[k] = total
            is_near_ruin = True
    update_terms(problem, point)
    return is_near_ruin


@inner
def _make_feasible(problem: Problem, point: Point, gross: Floats) -> bool:
    """Move toward cash, by rounding errors' worth at first, until the bet is feasible.

    Returns whether the bet is near ruin, as `_restate` does.
    """
    cut = 2.0**-52
    while True:
        is_near_ruin = _restate(problem, point, gross)
        is_solvent = dot(problem.probabilities, point.gain) > -math.inf
        invested = 0.0
        for slot in range(len(problem.assets)):
            invested += point.bet[slot]
        # A large lam magnifies the rounding of x, so leave room for that too.
        max_strain = min(5e-13 - 1e-15 * problem.lam * invested, 0.0)
        if invested > 1e-10:  # less is not worth keeping
            max_strain = allowance(problem, point) or max_strain
        is_feasible = is_solvent and dot(problem.probabilities, point.strain) <= max_strain
        if is_feasible or cut > 1.0:
            return is_near_ruin
        for slot in range(len(point.bet)):
            point.bet[slot] *= 1.0 - cut
        add_scaled(point.bet, cut, problem.in_cash)
        cut *= 2.0


@inner
def _dual_bound(problem: Problem, point: Point, basis: Basis, nu: float) -> float:
    """Return an objective that no feasible bet exceeds.

    Concavity gives the bound from tangents at any x, so it holds even if rounding has moved
    x off r·b.
    """
    probabilities = problem.probabilities
    _, total_potential = price_slots(problem, point, basis)
    bound = dot(probabilities, point.gain) + total_potential
    if nu > 0.0:
        bound -= nu / problem.lam * dot(probabilities, point.strain)
    # This is the offset of x from r·b, and the linear term.
    offset = dot(point.gradient, point.bet) - dot(point.slope, point.net)
    return bound + offset


@entry(_MATRIX, _GROSS, _VECTOR, _INTS, _MATRIX, FLOAT, FLAG, _MATRIX)
def solve(
    excess: Floats,
    gross: Floats,
    probabilities: Floats,
    assets: Ints,
    table: Floats,
    lam: float,
    quadratic: bool,
    workspace: Floats,
) -> tuple[Floats, float, float, float, float, float]:
    """Return the best bet's risky weights, cash, exact growth and risk, kappa and gap.

    `excess` is as `lay_out` fills it, and `assets` and `table` are a `Slots`. `workspace` has
    room for TERMS numbers in each scenario.
    """
    limits = table[LOWER], table[UPPER], table[REACH], table[LINEAR], table[IN_CASH], table[ROWS:]
    problem = Problem(excess, probabilities, assets, *limits, lam, quadratic)
    slot_count = len(excess)
    row_count = len(problem.rows)
    risky = len(assets)

    # The inner functions cannot allocate, so all their arrays are cut from a few made here.
    by_slot = np.empty((3 + row_count, slot_count))

    def point_in(terms: Floats) -> Point:
        by_scenario = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5], terms[6]
        return Point(by_slot[0], by_slot[1], by_slot[2], *by_scenario)

    point = point_in(workspace)
    size = min(slot_count, MAX_STEP_SIZE)
    indices = np.empty((3, size), np.int64)
    numbers = np.empty((2 * size + 5, size))
    model = Model(
        members=indices[0],
        hessian=numbers[5 : 5 + size],
        gradient=numbers[0],
        low=numbers[1],
        high=numbers[2],
        step=numbers[3],
        moving=indices[1],
        factor=numbers[5 + size :],
        move=numbers[4],
    )
    sides = np.zeros((2, slot_count + 1))
    basis = Basis(indices[2][:row_count], by_slot[3:])

    # Start from cash or, where that pays, from the QRCK bet of a few condensed scenarios.
    slack_basis(basis, problem.rows)
    go_to_cash(problem, point)
    nu = 0.0
    is_polished = False
    haste = 0.01 / max(lam, 1.0)
    guess_pays = risky <= FEW_SLOTS and len(probabilities) >= MANY_SCENARIOS * risky
    if lam > 1.0 and not quadratic and guess_pays:
        condensed = np.zeros((TERMS + 1 + slot_count, risky + 1))
        guess = Problem(condensed[TERMS + 1 :], condensed[TERMS], assets, *limits, lam, True)
        condense(problem, point, model, guess.excess, guess.probabilities)
        nu, _ = bracket(guess, point_in(condensed), model, basis, sides, nu, haste, 1e-4)
        _restate(problem, point, gross)
        is_usable = dot(probabilities, point.gain) > -1.0 and dot(probabilities, point.strain) < 1.0
        if not is_usable:
            go_to_cash(problem, point)
        elif nu > 0.0:
            nu, is_polished = polish(problem, point, model, basis, nu)

    # The first attempt is the quick one, and nearly always the last. The others take no short
    # cut and start from the true x: near ruin, the steps' rounding is large beside it.
    gap = math.inf
    for attempt in range(3):
        if attempt > 0:
            haste = 0.0
        has_jumped = False
        if attempt > 0 or not is_polished:
            # A strain of 0 marks a side as not yet seen.
            sides[0, -1] = 0.0
            sides[1, -1] = 0.0
            nu, has_jumped = bracket(problem, point, model, basis, sides, nu, haste, 0.0)
        bound = _dual_bound(problem, point, basis, nu)
        if has_jumped:
            blend_sides(point, sides)
        is_near_ruin = _make_feasible(problem, point, gross)
        objective = dot(probabilities, point.gain) + dot(problem.linear, point.bet)
        gap = bound - objective
        gap_at_true_x = gap
        if is_near_ruin or not gap <= 1e-13:  # only then can tangents at the true x differ
            update_derivatives(problem, point, nu)
            gap_at_true_x = _dual_bound(problem, point, basis, nu) - objective
            if gap_at_true_x < gap:
                gap = gap_at_true_x
        if gap_at_true_x <= 1e-11:
            break
    if gap < 0.0:
        gap = 0.0

    # Turn the slots into weights, and give the exact growth and risk even for QRCK.
    if quadratic:
        exact_terms(point.net, point.gross, lam, point.gain, point.strain)
    growth = dot(probabilities, point.gain)
    risk = 1.0 + dot(probabilities, point.strain)
    if risk > math.exp(0.5 * MAX_EXPONENT):  # some term may have been capped
        risk = math.inf
    kappa = nu / lam if nu > 0.0 else 0.0
    cash = point.bet[CASH] + point.bet[LOAN]
    weights = np.zeros(gross.shape[1])
    for slot in range(risky):
        weights[assets[slot]] += problem.rows[0, slot] * point.bet[slot]
    return weights, cash, growth, risk, kappa, gap
