"""Hands plain arrays to the native solver or to CVXPY, and checks the native answer."""

import math
from functools import cache, partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import SolverError, unknown
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import RISK_TOLERANCE
from rck_alloc.solvers.mixture import covariance_root
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.scenarios import check_returns
from rck_alloc.solvers.selection import best_bet, needs_selection
from rck_alloc.solvers.slots import FAINT, LOAN, ROWS, Costs, Slots, with_costs
from rck_alloc.solvers.task import Task, restated

NATIVE = "rck_alloc.solvers.native.solve"
GAP_TOLERANCE = 1e-9
_CONIC_SOLVERS = {
    "cvxpy": ("clarabel", "ecos"),
    "cvxpy-clarabel": ("clarabel",),
    "cvxpy-ecos": ("ecos",),
}
Method: TypeAlias = Literal["auto", "native", "cvxpy", "cvxpy-clarabel", "cvxpy-ecos"]
METHODS = get_args(Method)
_NO_TRANSPOSE = np.empty((0, 0))


def conic_solvers(method: str) -> tuple[str, ...]:
    """Return the CVXPY solvers that `method` stands for, which are none for the native solver."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return _CONIC_SOLVERS.get(method, ())


@cache
def kernels() -> Any:
    """Return the module of the compiled solver, which is loaded at first use."""
    from rck_alloc._support.kernels import load

    return load(NATIVE)


def solve_task(task: Task, lam: float, quadratic: bool, method: str) -> Bet:
    """Return the RCK bet at `lam`, or if `quadratic` the QRCK bet, from the chosen back end."""
    if not needs_selection(task):
        return _solve_convex(task, lam, quadratic, method)
    solve = partial(_solve_convex, lam=lam, quadratic=quadratic, method=method)
    return best_bet(task, solve, _second_order_growth if quadratic else _growth)


def _growth(task: Task, bet: Bet) -> float:
    return bet.growth


def _second_order_growth(task: Task, bet: Bet) -> float:
    """Return QRCK's objective. The borrowing fee comes off the mean only."""
    x = task.region.gross_returns(task.gross, bet.values, bet.cash)
    net = task.gross @ bet.values - bet.values.sum()
    return float(task.probabilities @ (x - 1 - net**2 / 2))


def _solve_convex(task: Task, lam: float, quadratic: bool, method: str) -> Bet:
    gross, probabilities, assets, region, costs = task
    solvers = conic_solvers(method)
    if solvers:
        from rck_alloc.solvers.conic import solve_conic

        check_returns(gross, assets)
        bet = solve_conic(gross, probabilities, lam, region, costs, quadratic, solvers)
        return restated(bet, task)
    if quadratic and region.spread:  # the borrowing fee must come off the mean only
        check_returns(gross, assets)
        no_drift = np.zeros(gross.shape[1])
        bet = native_quadratic(gross - 1, probabilities, no_drift, lam, region, costs)
        return restated(bet, task)
    slots = region.slots if costs is None else with_costs(region.slots, costs)
    # The large arrays are made here, because NumPy asks for huge pages and Numba does not.
    excess = np.empty((slots.table.shape[1], len(gross)))
    transposed = gross.T if gross.flags.f_contiguous else _NO_TRANSPOSE
    looks_valid = kernels().lay_out(gross, transposed, *slots, region.spread, excess)
    if not looks_valid:
        check_returns(gross, assets)
    return _solve_native(task, slots, excess, lam, quadratic)


def native_quadratic(
    net: Floats,
    probabilities: Floats,
    drift: Floats,
    lam: float,
    region: Region,
    costs: Costs | None,
) -> Bet:
    """Return the QRCK bet on net returns, with `drift` and the borrowing fee in the mean only.

    Those two go into one more scenario, which is `FAINT`. The bet's growth and risk mean nothing
    until it is `restated`.
    """
    slots = region.slots if costs is None else with_costs(region.slots, costs)
    risky = len(slots.assets)
    signs = slots.table[ROWS, :risky]
    excess = np.zeros((slots.table.shape[1], len(net) + 1))
    excess[:risky, :-1] = net.T[slots.assets] * signs[:, None]
    short_fees = region.spread * (signs < 0)
    excess[:risky, -1] = (drift[slots.assets] * signs - short_fees) * FAINT
    excess[LOAN, -1] = region.spread * FAINT
    no_gross_returns = net[:0]
    task = Task(no_gross_returns, np.append(probabilities, 1 / FAINT), None, region, costs)
    return _solve_native(task, slots, excess, lam, quadratic=True)


def qrck_from_moments(mean: Floats, covariance: Floats, lam: float, region: Region) -> Bet:
    """Return the QRCK bet for net returns with this mean and covariance.

    Only its weights and κ mean anything, since the scenarios are made up to have these moments.
    """
    count = len(mean)
    deviations = covariance_root(covariance) * math.sqrt(count)
    net = mean + np.vstack([deviations, -deviations])
    probabilities = np.full(2 * count, 0.5 / count)
    return native_quadratic(net, probabilities, np.zeros(count), lam, region, None)


def _solve_native(task: Task, slots: Slots, excess: Floats, lam: float, quadratic: bool) -> Bet:
    """Return the compiled solver's bet. Raises SolverError if its certificate is not good."""
    gross, probabilities, assets, region, costs = task
    native = kernels()
    workspace = np.empty((native.TERMS, len(probabilities)))
    values, cash, growth, risk, kappa, gap = native.solve(
        excess, gross, probabilities, *slots, lam, quadratic, workspace
    )
    is_feasible = quadratic or risk <= 1 + RISK_TOLERANCE
    if not (gap <= GAP_TOLERANCE and is_feasible):
        raise SolverError(
            f"The native solver's answer failed its check (gap {gap:.1e}, risk {risk!r}), so no "
            'bet is given. Try method="cvxpy", and please report the input.'
        )
    cost = costs.of(values) if costs else 0.0
    return Bet(values, cash, growth, risk, lam, kappa, gap, "native", assets, region.limits, cost)
