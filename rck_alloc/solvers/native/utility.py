"""What one bet yields in each scenario, and the derivatives of that.

With x the gross return of the bet and y = x - 1, the solver maximises the Lagrangian
E[gain - (nu / lam) strain] + linear·bet, where nu = kappa lam and

    exact:      gain = log x        strain = x^-lam - 1
    quadratic:  gain = y - y²/2     strain = lam (-y + (lam + 1) y²/2)

The risk constraint is E strain <= 0.
"""

import math
from typing import NamedTuple

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.jit import inner, summing
from rck_alloc.solvers.slots import LOAN

# exp() of this is far above any feasible strain, and its square is still finite.
MAX_EXPONENT = 300.0
# Within this distance of 0, the two series below are exact to rounding.
SERIES_RANGE = 0.25


class Problem(NamedTuple):
    """What is to be solved. `solvers.slots` explains the slots and the arrays that go by slot."""

    excess: Floats  # slots by scenarios: what each adds to y
    probabilities: Floats  # by scenario
    assets: Ints  # by risky slot
    lower: Floats
    upper: Floats
    reach: Floats
    linear: Floats
    in_cash: Floats
    rows: Floats  # linear rows by slots
    lam: float
    quadratic: bool


class Point(NamedTuple):
    """A bet and its terms, updated in place. Three arrays go by slot, and the rest by scenario."""

    bet: Floats
    gradient: Floats  # of the Lagrangian
    potentials: Floats  # what each slot would add, to first order, by moving to a bound
    net: Floats  # y, precise near 0
    gross: Floats  # x, precise near ruin
    gain: Floats
    strain: Floats
    slope: Floats  # probability times the Lagrangian's first derivative in x
    curvature: Floats  # probability times minus its second derivative
    change: Floats  # in x, along the current step


@summing
def dot(left: Floats, right: Floats) -> float:
    """Return the dot product over the length of `left`. `right` may be longer."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@summing
def four_dots(
    shared: Floats, a: Floats, b: Floats, c: Floats, d: Floats
) -> tuple[float, float, float, float]:
    """Return the dot products of `shared` with each of the four others.

    It is twice as fast as four calls of `dot`, which wait for memory and not for arithmetic.
    """
    with_a, with_b, with_c, with_d = 0.0, 0.0, 0.0, 0.0
    for k in range(len(shared)):
        with_a += shared[k] * a[k]
        with_b += shared[k] * b[k]
        with_c += shared[k] * c[k]
        with_d += shared[k] * d[k]
    return with_a, with_b, with_c, with_d


@summing
def eight_dots(
    curvature: Floats, one: Floats, two: Floats, a: Floats, b: Floats, c: Floats, d: Floats
) -> tuple[float, float, float, float, float, float, float, float]:
    """Return a 2 by 4 tile of the Hessian, row by row.

    Its entries are the dot products of curvature times `one`, and then of curvature times `two`,
    with each of the four others.
    """
    a1, b1, c1, d1 = 0.0, 0.0, 0.0, 0.0
    a2, b2, c2, d2 = 0.0, 0.0, 0.0, 0.0
    for k in range(len(curvature)):
        first = curvature[k] * one[k]
        second = curvature[k] * two[k]
        a1 += first * a[k]
        b1 += first * b[k]
        c1 += first * c[k]
        d1 += first * d[k]
        a2 += second * a[k]
        b2 += second * b[k]
        c2 += second * c[k]
        d2 += second * d[k]
    return a1, b1, c1, d1, a2, b2, c2, d2


@inner
def add_scaled(total: Floats, factor: float, values: Floats) -> None:
    """Add `factor` times `values` to `total`, in place. `values` may be longer."""
    for k in range(len(total)):
        total[k] += factor * values[k]


@inner
def fill(values: Floats, value: float) -> None:
    for k in range(len(values)):
        values[k] = value


@inner
def _log1p_series(y: float) -> float:
    """Return log(1 + y), from the series of 2 atanh(y / (2 + y))."""
    ratio = y / (2.0 + y)
    s = ratio * ratio
    tail = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17 + s * (1 / 19))))
    return 2.0 * ratio * (1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * tail)))))


@inner
def _expm1_series(t: float) -> float:
    """Return exp(t) - 1, from its Taylor series."""
    tail = 1 / 362880 + t * (1 / 3628800 + t * (1 / 39916800 + t * (1 / 479001600)))
    tail = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * tail)))
    return t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * tail))))


@inner
def exact_terms(net: Floats, gross: Floats, lam: float, gain: Floats, strain: Floats) -> None:
    """Fill `gain` with log x, and `strain` with x^-lam - 1.

    The series vectorise, and the C library's functions do not. Those are therefore used only to
    correct the scenarios that are out of the series' range.
    """
    for k in range(len(net)):
        gain[k] = _log1p_series(net[k])
    for k in range(len(net)):
        strain[k] = _expm1_series(-lam * gain[k])
    out_of_range = 0
    for k in range(len(net)):
        out_of_range += not ((abs(net[k]) <= SERIES_RANGE) & (abs(lam * gain[k]) <= SERIES_RANGE))
    if not out_of_range:
        return
    for k in range(len(net)):
        if abs(net[k]) > SERIES_RANGE:
            gain[k] = math.log(gross[k]) if gross[k] > 0.0 else -math.inf
        elif abs(lam * gain[k]) <= SERIES_RANGE:
            continue
        strain[k] = math.expm1(min(-lam * gain[k], MAX_EXPONENT)) if lam > 0.0 else 0.0


@inner
def update_terms(problem: Problem, point: Point) -> None:
    """Bring the point's `gain` and `strain` up to date with its returns."""
    net, gain, strain = point.net, point.gain, point.strain
    lam = problem.lam
    if problem.quadratic:
        for k in range(len(net)):
            gain[k] = net[k] * (1.0 - 0.5 * net[k])
            strain[k] = lam * net[k] * (0.5 * (lam + 1.0) * net[k] - 1.0)
    else:
        exact_terms(net, point.gross, lam, gain, strain)


@inner
def update_derivatives(problem: Problem, point: Point, nu: float) -> None:
    """Update the point's slope, curvature and gradient. If nu > 0, `strain` must be up to date."""
    probabilities = problem.probabilities
    slope, curvature = point.slope, point.curvature
    net, gross, strain = point.net, point.gross, point.strain
    aversion = problem.lam + 1.0
    if problem.quadratic:
        for k in range(len(net)):
            slope[k] = probabilities[k] * (1.0 - net[k] + nu * (1.0 - aversion * net[k]))
            curvature[k] = probabilities[k] * (1.0 + nu * aversion)
    else:
        for k in range(len(net)):
            inverse = 1.0 / gross[k]
            penalty = nu * (1.0 + strain[k])
            slope[k] = probabilities[k] * inverse * (1.0 + penalty)
            curvature[k] = probabilities[k] * inverse * inverse * (1.0 + aversion * penalty)
    excess = problem.excess
    gradient = point.gradient
    fill(gradient, 0.0)  # that of the slacks and of cash
    last = len(problem.assets) - 1
    for a in range(0, last + 1, 4):  # four risky slots at a time; the last may be repeated
        b = min(a + 1, last)
        c = min(a + 2, last)
        d = min(a + 3, last)
        sums = four_dots(slope, excess[a], excess[b], excess[c], excess[d])
        gradient[a], gradient[b], gradient[c], gradient[d] = sums
    if problem.lower[LOAN] < 0.0:
        gradient[LOAN] = dot(slope, excess[LOAN])
    add_scaled(gradient, 1.0, problem.linear)


@inner
def improvement(problem: Problem, point: Point, nu: float, length: float) -> float:
    """Return the rise of the exact Lagrangian, without its linear term, for this step length."""
    total = 0.0
    for k in range(len(point.gross)):
        rise = math.log1p(length * point.change[k] / point.gross[k])
        if nu > 0.0:
            strain = math.expm1(-problem.lam * (point.gain[k] + rise))
            rise -= nu / problem.lam * (strain - point.strain[k])
        total += problem.probabilities[k] * rise
    return total
