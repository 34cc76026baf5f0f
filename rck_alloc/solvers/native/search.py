"""The search for the multiplier nu and its bet.

`bracket` is the sure way. `polish` is quicker, but needs a close guess, such as the QRCK bet on
the scenarios of `condense`.
"""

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
    price_slots,
    strain_sensitivity,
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
    nu_tolerance: float,
) -> tuple[float, bool]:
    """Optimise the bet for one nu after another, until the risk constraint just holds.

    Returns the last nu, and whether the strain jumped past 0 there. The search also ends when nu
    would change by less than the share `nu_tolerance`. `maximise` explains `haste`.
    """
    search = NEW_SEARCH
    next_nu = nu
    for _ in range(200):
        nu = next_nu
        sensitivity = maximise(problem, point, model, basis, nu, haste)
        note_side(problem, point, sides)
        next_nu, search = next_multiplier(problem, point, nu, sensitivity, search)
        if next_nu in (FOUND, JUMPED) or abs(next_nu - nu) < nu_tolerance * nu:
            break
    return nu, next_nu == JUMPED


@inner
def polish(
    problem: Problem, point: Point, model: Model, basis: Basis, nu: float
) -> tuple[float, bool]:
    """Take Newton steps on the bet and nu together. Return nu, and whether both are final."""
    for _ in range(7):
        update_derivatives(problem, point, nu)
        tolerance = TOLERANCE * (1.0 + nu)
        strain = dot(problem.probabilities, point.strain)
        margin = margin_of(problem, point)
        potential, _ = price_slots(problem, point, basis)
        if potential <= tolerance and -2.0 * margin <= strain <= 0.0:
            return nu, True
        size, count = plan_step(problem, point, model, basis, tolerance)
        sensitivity = strain_sensitivity(problem, point, model, basis, size, count)
        strain_after_step = strain - problem.lam * dot(model.gradient[:size], model.step)
        nu_change = (strain_after_step + margin) / sensitivity
        if not -0.9 * nu < nu_change < 9.0 * nu:
            break
        # The bet follows nu, so nu changes only as far as the bet's bounds allow.
        for place in range(count):
            index = model.moving[place]
            move = nu_change * model.move[place]
            bound = model.high[index] if move > 0.0 else model.low[index]
            room = bound - model.step[index]
            if abs(move) > abs(room):
                nu_change *= room / move
        for place in range(count):
            model.step[model.moving[place]] += nu_change * model.move[place]
        take_step(problem, point, model, size, nu)
        update_terms(problem, point)
        nu += nu_change
    return nu, False


@inner
def condense(problem: Problem, point: Point, model: Model, excess: Floats, chances: Floats) -> None:
    """Fill `excess` and `chances` with a few scenarios that have the problem's first two moments.

    QRCK on those is quick, and on daily returns close to RCK. There is one for each risky slot,
    from the Cholesky factor of the second moments, and a `FAINT` one that corrects the means.
    `point` must be all cash, where the gradient and the Hessian give those moments.
    """
    risky = len(problem.assets)
    update_derivatives(problem, point, 0.0)
    for slot in range(risky):
        model.members[slot] = slot
    build_model(problem, point, model, risky)
    fill(chances, 1.0)
    chances[-1] = 1.0 / FAINT
    for slot in range(len(excess)):
        row = excess[slot]
        fill(row, 0.0)
        missing_mean = point.gradient[slot] - problem.linear[slot]
        if slot < risky:
            least_pivot = 1e-9 * model.hessian[slot, slot] + 1e-100
            for other in range(slot + 1):
                rest = model.hessian[slot, other] - dot(row[:other], excess[other])
                if other < slot:
                    row[other] = rest / excess[other, other]
                else:
                    row[other] = math.sqrt(max(rest, least_pivot))
                missing_mean -= row[other]
        row[-1] = missing_mean * FAINT
