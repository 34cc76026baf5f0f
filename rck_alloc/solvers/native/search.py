"""Two ways to the multiplier and its bet: a sure one, and a quick one from a close guess."""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.solvers.native.basis import Basis
from rck_alloc.solvers.native.multiplier import (
    FOUND,
    JUMPED,
    NEW_SEARCH,
    margin_of,
    next_multiplier,
    note_side,
)
from rck_alloc.solvers.native.newton import (
    TOLERANCE,
    build_model,
    maximise,
    plan_step,
    rank,
    respond,
    take_step,
)
from rck_alloc.solvers.native.quadratic import Model
from rck_alloc.solvers.native.utility import (
    Point,
    Problem,
    dot,
    fill,
    update_derivatives,
    update_terms,
)
from rck_alloc.solvers.slots import FAINT


@inner
def bracket(
    problem: Problem,
    point: Point,
    model: Model,
    basis: Basis,
    sides: Floats,
    nu: float,
    haste: float,
    enough: float,
) -> tuple[float, bool]:
    """Optimise the bet for one nu after another. Returns the last, and whether the strain jumped
    past 0 there. A change in nu of less than the share `enough` is not made."""
    search, following = NEW_SEARCH, nu
    for _ in range(200):
        nu = following
        response = maximise(problem, point, model, basis, nu, haste)
        note_side(problem, point, sides)
        following, search = next_multiplier(problem, point, nu, response, search)
        if following in (FOUND, JUMPED) or abs(following - nu) < enough * nu:
            break
    return nu, following == JUMPED


@inner
def polish(
    problem: Problem, point: Point, model: Model, basis: Basis, nu: float
) -> tuple[float, bool]:
    """Newton's method on the bet and nu together. Returns nu, and whether both are final."""
    for _ in range(7):
        update_derivatives(problem, point, nu)
        tolerance = TOLERANCE * (1.0 + nu)
        strain, margin = dot(problem.probabilities, point.strain), margin_of(problem, point)
        if rank(problem, point, basis)[0] <= tolerance and -2.0 * margin <= strain <= 0.0:
            return nu, True
        size, count = plan_step(problem, point, model, basis, tolerance)
        response = respond(problem, point, model, basis, size, count)
        expected = strain - problem.lam * dot(model.gradient[:size], model.step)
        change = (expected + margin) / response
        if not -0.9 * nu < change < 9.0 * nu:
            break
        for place in range(count):  # as far as the bounds allow
            index, move = model.moving[place], change * model.move[place]
            room = (model.high[index] if move > 0.0 else model.low[index]) - model.step[index]
            if abs(move) > abs(room):
                change *= room / move
        for place in range(count):
            model.step[model.moving[place]] += change * model.move[place]
        take_step(problem, point, model, size, nu)
        update_terms(problem, point)
        nu += change
    return nu, False


@inner
def condense(problem: Problem, point: Point, model: Model, few: Floats, chances: Floats) -> None:
    """From all cash, make one scenario for each risky slot and one more, with the first two
    moments of them all. QRCK on those is quick, and on daily returns close to RCK."""
    risky = len(problem.assets)
    update_derivatives(problem, point, 0.0)
    for slot in range(risky):
        model.members[slot] = slot
    build_model(problem, point, model, risky)
    fill(chances, 1.0)
    chances[-1] = 1.0 / FAINT
    for slot in range(len(few)):
        own, mean = few[slot], point.gradient[slot] - problem.linear[slot]
        fill(own, 0.0)
        for other in range(slot + 1 if slot < risky else 0):  # Cholesky's factor
            rest = model.hessian[slot, other] - dot(own[:other], few[other])
            least = 1e-9 * model.hessian[slot, slot] + 1e-100
            own[other] = rest / few[other, other] if other < slot else math.sqrt(max(rest, least))
            mean -= own[other]
        own[-1] = mean * FAINT
