"""What a given bet yields, and how far from the best it can be, in plain NumPy.

Here x is the bet's gross return in each scenario, and r an asset's. The strain is
(E x^-λ - 1) / λ, which the risk constraint keeps at or below 0.
"""

import math

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import SolverError
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.slots import Costs, Hinges

RISK_TOLERANCE = 1e-12


def growth_and_risk(x: Floats, probabilities: Floats, lam: float) -> tuple[float, float]:
    """Return E log x and E x^-λ. A chance of ruin makes them -inf and, unless λ is 0, inf."""
    if x.min() <= 0:
        risk = math.inf if lam else 1.0
        return -math.inf, risk
    log_returns = np.log(x)
    with np.errstate(over="ignore"):
        growth = float(probabilities @ log_returns)
        risk = float(1 + probabilities @ np.expm1(-lam * log_returns))
    return growth, risk


def slopes(x: Floats, lam: float) -> tuple[Floats, Floats]:
    """Return the derivatives in x of the objective and of minus the strain, by scenario."""
    return 1 / x, x ** -(lam + 1)


def strain_and_tangents(
    returns: Floats,
    probabilities: Floats,
    weights: Floats,
    lam: float,
    region: Region,
    quadratic: bool,
) -> tuple[float, Floats]:
    """Return the strain of a bet, and the tangents that `tangent_gap` takes."""
    excess = returns - 1
    x = region.gross_returns(returns, weights, 1 - weights.sum())
    if quadratic:
        return _quadratic_strain_and_tangents(excess, x, probabilities, weights, lam)
    if x.min() <= 0:
        return math.inf, np.empty(0)
    with np.errstate(over="ignore", invalid="ignore"):
        strain = probabilities @ np.expm1(-lam * np.log(x)) / lam if lam else 0.0
        weighted = np.array(slopes(x, lam)) * probabilities
        tangents = np.column_stack([weighted @ excess, weighted.sum(axis=1), weighted @ (x - 1)])
    return float(strain), tangents


def _quadratic_strain_and_tangents(
    excess: Floats, x: Floats, probabilities: Floats, weights: Floats, lam: float
) -> tuple[float, Floats]:
    """Return the strain and the tangents of QRCK's second-order model.

    It takes the borrowing fee off the mean only. Inside the square, wasting money on fees could
    lower the second moment.
    """
    net = excess @ weights
    fee = probabilities @ (1 + net - x)
    strain = 0.0
    if lam:
        strain = float(fee + probabilities @ (net * ((lam + 1) / 2 * net - 1)))
    weighted = np.array([1 - net, 1 - (lam + 1) * net]) * probabilities
    tangents = np.column_stack([weighted @ excess, np.ones(2), weighted @ net - fee])
    return strain, tangents


def tangent_gap(
    tangents: Floats,
    strain: float,
    lam: float,
    region: Region,
    costs: Costs | None,
    weights: Floats,
) -> tuple[float, float]:
    """Return the least gap that any multiplier proves, and that multiplier κ.

    The rows of `tangents` are the two `slopes` in expectation: times each asset's r - 1, times 1,
    and times the bet's x - 1. They lie above the objective and below the constraint, so the
    linear program made of them bounds the optimum from above. Its dual variable is κλ.
    """
    from scipy.optimize import linprog

    # "Relief" is minus the strain, so that more of it is better, as with growth.
    growth_slopes, relief_slopes = region.columns(tangents[:, :-2], tangents[:, -2])
    growth_here, relief_here = tangents[:, -1]
    matrix, side = region.inequalities()
    # HiGHS drops coefficients below 1e-9, and daily gradients are not far above that.
    growth_scale = 1e-3 * max(np.abs(growth_slopes).max(), 1e-9)
    relief_scale = 1e-3 * max(np.abs(relief_slopes).max(), 1e-9)
    if lam:
        matrix = np.vstack([matrix, -relief_slopes / relief_scale])
        side = np.append(side, max(-strain - relief_here, 0) / relief_scale)
    risk_row = len(side) - 1
    if costs:
        hinges = costs.hinges()
        matrix, side = _with_hinges(matrix, side, region, hinges)
        growth_slopes = np.append(growth_slopes, -hinges.rates[hinges.rates > 0])
        growth_here = growth_here - hinges.of(weights)
    answer = linprog(-growth_slopes / growth_scale, matrix, side)
    if not answer.success:
        raise SolverError(
            "The bet could not be checked, so it is not known how close to the best it is. "
            f"Please report the input. SciPy said: {answer.message}"
        )
    gap = max(float(-answer.fun * growth_scale - growth_here), 0.0)
    if not lam:
        return gap, 0.0
    nu = max(-answer.ineqlin.marginals[risk_row], 0.0) * growth_scale / relief_scale
    return gap, float(nu / lam)


def _with_hinges(
    matrix: Floats, side: Floats, region: Region, hinges: Hinges
) -> tuple[Floats, Floats]:
    """Return the inequalities with a variable for each hinge, at least the size that it charges."""
    is_charged = hinges.rates > 0
    sides = hinges.sides[is_charged]
    to_weights = region.weights(np.eye(matrix.shape[1]))[np.nonzero(is_charged)[1]]
    unused = np.zeros((len(side), len(sides)))
    matrix = np.block([[matrix, unused], [sides[:, None] * to_weights, -np.eye(len(sides))]])
    return matrix, np.concatenate([side, sides * hinges.at[is_charged]])
