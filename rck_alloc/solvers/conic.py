"""The CVXPY back end: far slower than the native one, and the reference for it."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import product

import cvxpy as cp
import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError, SolverError
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import strain_and_tangents, tangent_gap
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.slots import Costs

GAP_SOUGHT = 1e-8  # the attempts stop at a gap this small
GAP_ACCEPTED = 1e-6  # after the last attempt, a larger gap is an error
# Each attempt is a factor on the unit that the problem is measured in, and a solver tolerance.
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
    """Return the RCK bet, or if `quadratic` the QRCK bet. Growth and risk are left as NaN."""

    def certify(weights: Floats, method: str) -> Bet:
        cut = 2.0**-50
        while True:  # move toward cash until the risk constraint holds
            strain, tangents = strain_and_tangents(
                returns, probabilities, weights, lam, region, quadratic
            )
            if strain <= 0:
                break
            weights = weights * (1 - cut)
            cut = min(2 * cut, 1.0)
        gap, kappa = tangent_gap(tangents, strain, lam, region, costs, weights)
        return Bet(weights, float(1 - weights.sum()), math.nan, math.nan, lam, kappa, gap, method)

    formulate = partial(_formulate, returns, probabilities, lam, region, costs, quadratic)
    return _best_answer(formulate, region, solvers, certify)


def markowitz_conic(
    mean: Floats, root: Floats, region: Region, costs: Costs | None, solvers: tuple[str, ...]
) -> Bet:
    """Return the bet that maximises mean·w - |root w|² / 2, less the borrowing fee and the costs.

    Its growth is left as NaN.
    """

    def certify(weights: Floats, method: str) -> Bet:
        cash = float(1 - weights.sum())
        gradient = mean - root.T @ (root @ weights)
        tangent_here = region.gross_returns(1 + gradient[None], weights, cash)[0] - 1
        # With no risk constraint, the second row of the tangents is not used.
        tangents = np.tile([*gradient, 1.0, tangent_here], (2, 1))
        gap, _ = tangent_gap(tangents, 0.0, 0.0, region, costs, weights)
        return Bet(weights, cash, math.nan, 1.0, 0.0, 0.0, gap, method)

    def formulate(unit_factor: float) -> tuple[cp.Problem, cp.Variable]:
        unit = unit_factor * (np.abs(mean).max() or 1.0)
        linear = region.columns(mean[None] / unit, np.array([1 / unit]))[0]
        factor = region.columns(root / math.sqrt(unit), np.zeros(len(root)))
        variables = cp.Variable(len(linear), nonneg=True)
        matrix, side = region.inequalities()
        objective = linear @ variables - cp.sum_squares(factor @ variables) / 2
        objective -= _cost(variables, region, costs) / unit
        return cp.Problem(cp.Maximize(objective), [matrix @ variables <= side]), variables

    return _best_answer(formulate, region, solvers, certify)


def _best_answer(
    formulate: Callable[[float], tuple[cp.Problem, cp.Variable]],
    region: Region,
    solvers: tuple[str, ...],
    certify: Callable[[Floats, str], Bet],
) -> Bet:
    """Return the bet with the least gap, over several attempts with each solver.

    The certificate decides, not the solver's status. A run that stalls often ends well with
    another scale or tolerance.
    """
    solvers = tuple(name for name in solvers if name.upper() in _installed())
    if not solvers:
        raise InputError(
            "ECOS is not installed. Install this package's `ecos` extra, or use another method."
        )
    # Cash comes first, since no interior-point method ends exactly there.
    best = certify(np.zeros(len(region.caps)), f"cvxpy-{solvers[0]}")
    if best.gap <= 1e-14:
        return best
    outcomes = {}
    for (unit_factor, tolerance), solver in product(_ATTEMPTS, solvers):
        problem, variables = formulate(unit_factor)
        options = dict.fromkeys(_TOLERANCE_OPTIONS[solver], tolerance)
        outcomes[solver] = "no answer"
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # "may be inaccurate"
            problem.solve(solver=solver.upper(), warm_start=False, **options)
            if variables.value is not None and np.isfinite(variables.value).all():
                bet = certify(_clean_weights(variables.value, region), f"cvxpy-{solver}")
                outcomes[solver] = f"a gap of {bet.gap:.1e}"
                if bet.gap < best.gap:
                    best = bet
        if best.gap <= GAP_SOUGHT:
            break
    if not best.gap <= GAP_ACCEPTED:
        found = "; ".join(f"{solver}: {outcome}" for solver, outcome in outcomes.items())
        raise SolverError(
            f'CVXPY gave no answer that passes its check ({found}). Try method="native".'
        )
    return best


def _clean_weights(variables: Floats, region: Region) -> Floats:
    """Return a solution's weights, within the limits and with exact zeros.

    An interior-point method leaves a tiny weight in each asset that should not be held.
    """
    weights = region.weights(variables)
    is_tiny = np.abs(weights) < 1e-9 * np.abs(weights).max()
    weights[is_tiny] = 0.0
    return region.pulled_in(weights)


def _formulate(
    returns: Floats,
    probabilities: Floats,
    lam: float,
    region: Region,
    costs: Costs | None,
    quadratic: bool,
    unit_factor: float,
) -> tuple[cp.Problem, cp.Variable]:
    """Return RCK or QRCK as a CVXPY problem, and its variables.

    Returns are measured in units of their typical size, and probabilities in units of their
    mean, so that the variables and multipliers are near 1 for daily data too.
    """
    excess = returns - 1
    typical_size = math.sqrt(probabilities @ (excess**2).mean(axis=1))
    unit = unit_factor * (min(typical_size, 1.0) or 1.0)
    columns = region.columns(excess, np.ones(len(excess)))
    matrix, side = region.inequalities()
    variables = cp.Variable(columns.shape[1], nonneg=True)
    constraints = [matrix @ variables <= side]
    can_bind = lam > 0 if costs else lam > 1  # without costs, no λ up to 1 binds
    if quadratic:
        mean = probabilities @ columns / unit**2 @ variables
        without_fees = region.columns(excess, np.zeros(len(excess)))
        root = np.linalg.qr(np.sqrt(probabilities)[:, None] * without_fees / unit, mode="r")
        square = cp.sum_squares(root @ variables)
        objective = mean - square / 2 - _cost(variables, region, costs) / unit**2
        if can_bind:
            constraints.append((lam + 1) / 2 * square <= mean)
    else:
        count = len(probabilities)
        relative_chances = probabilities * count
        log_returns = cp.Variable(count)
        objective = relative_chances @ log_returns - _cost(variables, region, costs) * count / unit
        constraints.append(cp.exp(unit * log_returns) <= 1 + columns @ variables)
        if can_bind:
            constraints.append(relative_chances @ cp.exp(-lam * unit * log_returns) <= count)
    return cp.Problem(cp.Maximize(objective), constraints), variables


def _cost(variables: cp.Variable, region: Region, costs: Costs | None) -> cp.Expression | float:
    """Return the cost of moving from the holdings to `variables`."""
    if costs is None:
        return 0.0
    weights = region.weights(variables)
    if costs.more is None and costs.floors is None:
        return costs.rates @ cp.abs(weights - costs.held)
    hinges = zip(*costs.hinges(), strict=True)
    return sum(rates @ cp.pos(cp.multiply(sides, weights - at)) for at, rates, sides in hinges)
