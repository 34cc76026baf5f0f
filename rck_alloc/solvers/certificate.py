"""What a given bet yields, and how far from the best it can be. Plain NumPy, for any limits."""

import math
from typing import Any

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import SolverError
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.slots import Costs

RISK_TOLERANCE = 1e-12


def growth_and_risk(x: Floats, probabilities: Floats, lam: float) -> tuple[float, float]:
    """E log x and E x^-λ. A chance of ruin makes them -inf and inf."""
    if x.min() <= 0:
        return -math.inf, math.inf if lam else 1.0
    gain = np.log(x)
    with np.errstate(over="ignore"):
        return float(probabilities @ gain), float(1 + probabilities @ np.expm1(-lam * gain))


def slopes(x: Floats, lam: float) -> tuple[Floats, Floats]:
    """The derivatives in x of the objective and of minus the strain, by scenario."""
    return 1 / x, x ** -(lam + 1)


def strain_and_tangents(
    returns: Floats,
    probabilities: Floats,
    weights: Floats,
    lam: float,
    region: Region,
    quadratic: bool,
) -> tuple[float, Floats]:
    """The constraint as (E x^-λ - 1) / λ, which must be at most 0, and `tangent_gap`'s input.

    The quadratic model takes the borrowing fee off the mean only. Inside the square, wasting
    money on fees could lower the second moment.
    """
    strain: Any
    excess, x = returns - 1, region.gross_returns(returns, weights, 1 - weights.sum())
    if quadratic:
        net = excess @ weights
        fee = probabilities @ (1 + net - x)
        strain = fee + probabilities @ (net * ((lam + 1) / 2 * net - 1))
        weighted = np.array([1 - net, 1 - (lam + 1) * net]) * probabilities
        tangents = np.column_stack([weighted @ excess, np.ones(2), weighted @ net - fee])
        return float(strain) if lam else 0.0, tangents
    if x.min() <= 0:
        return math.inf, np.empty(0)
    with np.errstate(over="ignore", invalid="ignore"):
        strain = probabilities @ np.expm1(-lam * np.log(x)) / lam if lam else 0.0
        weighted = np.array(slopes(x, lam)) * probabilities
        return float(strain), np.column_stack(
            [weighted @ excess, weighted.sum(axis=1), weighted @ (x - 1)]
        )


def tangent_gap(
    tangents: Floats,
    strain: float,
    lam: float,
    region: Region,
    costs: Costs | None,
    weights: Floats,
) -> tuple[float, float]:
    """The least gap that any multiplier proves, and that κ.

    The rows of `tangents` are the two `slopes` in expectation: times each asset's r - 1, times 1,
    and times the bet's x - 1. They lie above the objective and below the constraint, so the
    linear program made of them bounds the optimum from above. Its dual variable is κλ.
    """
    from scipy.optimize import linprog

    ascent, relief = region.columns(tangents[:, :-2], tangents[:, -2])
    ascent_here, relief_here = tangents[:, -1]
    matrix, side = region.inequalities()
    # HiGHS drops coefficients below 1e-9, and daily gradients are not far above that.
    scale = 1e-3 * max(np.abs(ascent).max(), 1e-9)
    relief_scale = 1e-3 * max(np.abs(relief).max(), 1e-9)
    if lam:
        matrix = np.vstack([matrix, -relief / relief_scale])
        side = np.append(side, max(-strain - relief_here, 0) / relief_scale)
    risk_row = len(side) - 1
    if costs:  # one more variable for each asset, which is at least the size of its move
        moves, sizes = region.weights(np.eye(len(ascent))), np.eye(len(weights))
        matrix = np.block(
            [[matrix, np.zeros((len(side), len(weights)))], [moves, -sizes], [-moves, -sizes]]
        )
        side = np.concatenate([side, costs.held, -costs.held])
        ascent, ascent_here = np.append(ascent, -costs.rates), ascent_here - costs.of(weights)
    answer = linprog(-ascent / scale, matrix, side)
    if not answer.success:
        raise SolverError(f"The bet could not be checked: {answer.message}")
    nu = max(-answer.ineqlin.marginals[risk_row], 0.0) * scale / relief_scale if lam else 0.0
    return max(float(-answer.fun * scale - ascent_here), 0.0), float(nu / lam if lam else 0.0)
