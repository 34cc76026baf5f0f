"""Hands plain arrays to the native solver or to CVXPY, and checks the native answer."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import SolverError, unknown
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import RISK_TOLERANCE, growth_and_risk
from rck_alloc.solvers.costs import costs_of
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.mixture import covariance_root
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.scenarios import check_returns, unpack
from rck_alloc.solvers.slots import FAINT, LOAN, ROWS, Costs, Slots, with_costs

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


class Task(NamedTuple):
    """A solver's input, checked apart from the values of the returns."""

    gross: Floats
    probabilities: Floats
    assets: pd.Index | None
    region: Region
    costs: Costs | None


def task_of(
    returns: Any, probabilities: Any, limits: Any, held: Any = None, cost: Any = None
) -> Task:
    """Return the task for a solver's arguments, as the user gave them."""
    gross, chances, assets = unpack(returns, probabilities)
    count = gross.shape[1]
    region = region_of(limits, count, assets)
    costs = costs_of(held, cost, count, assets)
    return Task(gross, chances, assets, region, costs)


def solve_task(task: Task, lam: float, quadratic: bool, method: str) -> Bet:
    """Return the RCK bet at `lam`, or if `quadratic` the QRCK bet, from the chosen back end."""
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


def restated(bet: Bet, task: Task) -> Bet:
    """Return the bet with its growth, risk and cost worked out on the task's scenarios."""
    x = task.region.gross_returns(task.gross, bet.values, bet.cash)
    growth, risk = growth_and_risk(x, task.probabilities, bet.lam)
    cost = task.costs.of(bet.values) if task.costs else 0.0
    limits = task.region.limits
    return replace(bet, growth=growth, risk=risk, assets=task.assets, limits=limits, cost=cost)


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
