"""The CVXPY back end: far slower than the native one, and the reference for it."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError, SolverError
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import strain_and_tangents, tangent_gap
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.slots import Costs

GAP_SOUGHT, GAP_ACCEPTED = 1e-8, 1e-6
_ATTEMPTS = ((1.0, 1e-10), (0.3, 1e-10), (3.0, 1e-11), (0.1, 1e-9), (1.0, 1e-8), (10.0, 1e-8))
_TOLERANCE_OPTIONS = {
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "ecos": ("abstol", "reltol", "feastol"),
}
_installed = cache(cp.installed_solvers)


def solve_conic(
    returns: Floats,
    probabilities: Floats,
    lam: float,
    region: Region,
    costs: Costs | None,
    quadratic: bool,
    solvers: tuple[str, ...],
) -> Bet:
    """RCK or QRCK. Growth and risk are left to the caller."""

    def judge(weights: Floats, method: str) -> Bet:
        share = 2.0**-50
        while True:  # move toward cash until the risk constraint holds
            strain, tangents = strain_and_tangents(
                returns, probabilities, weights, lam, region, quadratic
            )
            if strain <= 0:
                break
            weights, share = weights * (1 - share), min(2 * share, 1.0)
        gap, kappa = tangent_gap(tangents, strain, lam, region, costs, weights)
        return Bet(weights, float(1 - weights.sum()), math.nan, math.nan, lam, kappa, gap, method)

    formulate = partial(_formulate, returns, probabilities, lam, region, costs, quadratic)
    return _best_answer(formulate, region, solvers, judge)


def markowitz_conic(
    mean: Floats, root: Floats, region: Region, costs: Costs | None, solvers: tuple[str, ...]
) -> Bet:
    """Maximise mean·w - |root w|² / 2, less the borrowing fee. Growth is left to the caller."""

    def judge(weights: Floats, method: str) -> Bet:
        cash, gradient = float(1 - weights.sum()), mean - root.T @ (root @ weights)
        here = region.gross_returns(1 + gradient[None], weights, cash)[0] - 1
        gap, _ = tangent_gap(
            np.tile([*gradient, 1.0, here], (2, 1)), 0.0, 0.0, region, costs, weights
        )
        return Bet(weights, cash, math.nan, 1.0, 0.0, 0.0, gap, method)

    def formulate(stretch: float) -> tuple[Any, Any]:
        unit = stretch * (np.abs(mean).max() or 1.0)
        linear = region.columns(mean[None] / unit, np.array([1 / unit]))[0]
        factor = region.columns(root / math.sqrt(unit), np.zeros(len(root)))
        variables, (matrix, side) = cp.Variable(len(linear), nonneg=True), region.inequalities()
        objective = linear @ variables - cp.sum_squares(factor @ variables) / 2
        objective -= _cost(variables, region, costs) / unit
        return cp.Problem(cp.Maximize(objective), [matrix @ variables <= side]), variables

    return _best_answer(formulate, region, solvers, judge)


def _best_answer(
    formulate: Callable[[float], tuple[Any, Any]],
    region: Region,
    solvers: tuple[str, ...],
    judge: Callable[[Floats, str], Bet],
) -> Bet:
    """The certificate decides, not the solver's status. A run that stalls often ends well with
    another scale or tolerance."""
    solvers = tuple(name for name in solvers if name.upper() in _installed())
    if not solvers:
        raise InputError(
            "ECOS is not installed. Install this package's `ecos` extra, or use another method."
        )
    # Cash comes first, since no interior-point method ends exactly there.
    best, outcomes = judge(np.zeros(len(region.caps)), f"cvxpy-{solvers[0]}"), {}
    if best.gap <= 1e-14:
        return best
    for (stretch, tolerance), solver in product(_ATTEMPTS, solvers):
        problem, variables = formulate(stretch)
        options = dict.fromkeys(_TOLERANCE_OPTIONS[solver], tolerance)
        outcomes[solver] = "no answer"
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # "may be inaccurate"
            problem.solve(solver=solver.upper(), warm_start=False, **options)
            if variables.value is not None and np.isfinite(variables.value).all():
                weights = region.weights(variables.value)
                weights[np.abs(weights) < 1e-9 * np.abs(weights).max()] = 0.0  # interior dust
                bet = judge(region.pulled_in(weights), f"cvxpy-{solver}")
                best = bet if bet.gap < best.gap else best
                outcomes[solver] = f"a gap of {bet.gap:.1e}"
        if best.gap <= GAP_SOUGHT:
            break
    if not best.gap <= GAP_ACCEPTED:
        found = "; ".join(f"{solver}: {outcome}" for solver, outcome in outcomes.items())
        raise SolverError(
            f'CVXPY gave no answer that passes its check ({found}). Try method="native".'
        )
    return best


def _formulate(
    returns: Floats,
    probabilities: Floats,
    lam: float,
    region: Region,
    costs: Costs | None,
    quadratic: bool,
    stretch: float,
) -> tuple[Any, Any]:
    """Returns are measured in units of their typical size, and probabilities in units of their
    mean, so that the variables and multipliers are near 1 for daily data too."""
    excess = returns - 1
    unit = stretch * (min(math.sqrt(probabilities @ (excess**2).mean(axis=1)), 1.0) or 1.0)
    columns = region.columns(excess, np.ones(len(excess)))
    matrix, side = region.inequalities()
    variables = cp.Variable(columns.shape[1], nonneg=True)
    constraints = [matrix @ variables <= side]
    binds = lam > (0 if costs else 1)  # without costs, a smaller λ never does
    if quadratic:
        mean = probabilities @ columns / unit**2 @ variables
        feeless = region.columns(excess, np.zeros(len(excess)))
        root = np.linalg.qr(np.sqrt(probabilities)[:, None] * feeless / unit, mode="r")
        square = cp.sum_squares(root @ variables)
        objective = mean - square / 2 - _cost(variables, region, costs) / unit**2
        if binds:
            constraints.append((lam + 1) / 2 * square <= mean)
    else:
        counts, gain = probabilities * len(probabilities), cp.Variable(len(probabilities))
        objective = counts @ gain - _cost(variables, region, costs) * len(counts) / unit
        constraints.append(cp.exp(unit * gain) <= 1 + columns @ variables)
        if binds:
            constraints.append(counts @ cp.exp(-lam * unit * gain) <= len(counts))
    return cp.Problem(cp.Maximize(objective), constraints), variables


def _cost(variables: Any, region: Region, costs: Costs | None) -> Any:
    return 0.0 if costs is None else costs.rates @ cp.abs(region.weights(variables) - costs.held)
