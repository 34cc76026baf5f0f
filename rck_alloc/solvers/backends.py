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
from rck_alloc.solvers.slots import FAINT, ROWS, Costs, Slots, with_costs

NATIVE = "rck_alloc.solvers.native.solve"
GAP_TOLERANCE = 1e-9
_CONIC_SOLVERS = {
    "cvxpy": ("clarabel", "ecos"),
    "cvxpy-clarabel": ("clarabel",),
    "cvxpy-ecos": ("ecos",),
}
Method: TypeAlias = Literal["auto", "native", "cvxpy", "cvxpy-clarabel", "cvxpy-ecos"]
METHODS = get_args(Method)
_NOT_TURNED = np.empty((0, 0))


def conic_solvers(method: str) -> tuple[str, ...]:
    """The CVXPY solvers that `method` stands for; none for the native solver."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return _CONIC_SOLVERS.get(method, ())


@cache
def kernels() -> Any:
    """The compiled solver, loaded at first use."""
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
    gross, weights, assets = unpack(returns, probabilities)
    count = gross.shape[1]
    region = region_of(limits, count, assets)
    return Task(gross, weights, assets, region, costs_of(held, cost, count, assets))


def solve_task(task: Task, lam: float, quadratic: bool, method: str) -> Bet:
    gross, probabilities, assets, region, costs = task
    if solvers := conic_solvers(method):
        from rck_alloc.solvers.conic import solve_conic

        check_returns(gross, assets)
        return restated(
            solve_conic(gross, probabilities, lam, region, costs, quadratic, solvers), task
        )
    if quadratic and region.spread:
        check_returns(gross, assets)
        drift = np.zeros(gross.shape[1])
        return restated(native_quadratic(gross - 1, probabilities, drift, lam, region, costs), task)
    slots = region.slots if costs is None else with_costs(region.slots, costs)
    excess = np.empty(
        (slots.table.shape[1], len(gross))
    )  # NumPy asks for huge pages; Numba does not
    turned = gross.T if gross.flags.f_contiguous else _NOT_TURNED
    if not kernels().lay_out(gross, turned, *slots, region.spread, excess):
        check_returns(gross, assets)
    return _certified(task, slots, excess, lam, quadratic)


def native_quadratic(
    net: Floats,
    probabilities: Floats,
    drift: Floats,
    lam: float,
    region: Region,
    costs: Costs | None,
) -> Bet:
    """QRCK on net returns, with `drift` and the borrowing fee counted in the mean only."""
    slots = region.slots if costs is None else with_costs(region.slots, costs)
    risky = len(slots.assets)
    signs, excess = slots.table[ROWS, :risky], np.zeros((slots.table.shape[1], len(net) + 1))
    excess[:risky, :-1] = net.T[slots.assets] * signs[:, None]
    excess[:risky, -1] = (drift[slots.assets] * signs - region.spread * (signs < 0)) * FAINT
    excess[-2, -1] = region.spread * FAINT
    task = Task(net[:0], np.append(probabilities, 1 / FAINT), None, region, costs)
    return _certified(task, slots, excess, lam, True)


def restated(bet: Bet, task: Task) -> Bet:
    """The bet with its growth, risk and cost worked out on the real scenarios."""
    x = task.region.gross_returns(task.gross, bet.values, bet.cash)
    growth, risk = growth_and_risk(x, task.probabilities, bet.lam)
    cost = task.costs.of(bet.values) if task.costs else 0.0
    limits = task.region.limits
    return replace(bet, growth=growth, risk=risk, assets=task.assets, limits=limits, cost=cost)


def qrck_from_moments(mean: Floats, covariance: Floats, lam: float, region: Region) -> Bet:
    """Only the weights and κ mean anything: the scenarios are made to have these two moments."""
    spokes = covariance_root(covariance) * math.sqrt(len(mean))
    equal = np.full(2 * len(mean), 0.5 / len(mean))
    return native_quadratic(mean + np.vstack([spokes, -spokes]), equal, 0 * mean, lam, region, None)


def _certified(task: Task, slots: Slots, excess: Floats, lam: float, quadratic: bool) -> Bet:
    native, (gross, probabilities, assets, region, costs) = kernels(), task
    room = np.empty((native.TERMS, len(probabilities)))
    values, cash, growth, risk, kappa, gap = native.solve(
        excess, gross, probabilities, *slots, lam, quadratic, room
    )
    if not (gap <= GAP_TOLERANCE and (quadratic or risk <= 1 + RISK_TOLERANCE)):
        raise SolverError(
            f"The native solver's answer failed its check (gap {gap:.1e}, risk {risk!r}). "
            'Try method="cvxpy", and please report the input.'
        )
    cost = costs.of(values) if costs else 0.0
    return Bet(values, cash, growth, risk, lam, kappa, gap, "native", assets, region.limits, cost)
