"""Hands plain arrays to the native solver or to CVXPY, and checks the native answer."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError, RckError, SolverError, unknown
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import RISK_TOLERANCE, growth_and_risk
from rck_alloc.solvers.mixture import covariance_root
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.scenarios import LEAST_PLAUSIBLE, check_returns

GAP_TOLERANCE = 1e-9
_CONIC_SOLVERS = {
    "cvxpy": ("clarabel", "ecos"),
    "cvxpy-clarabel": ("clarabel",),
    "cvxpy-ecos": ("ecos",),
}
Method: TypeAlias = Literal["auto", "native", "cvxpy", "cvxpy-clarabel", "cvxpy-ecos"]
METHODS = get_args(Method)
MANY_SCENARIOS, FEW_ASSETS = 16_000, 100  # where a quadratic guess pays for itself
_NO_GUESS = np.empty(0)
# A scenario this small, with a probability this large, adds its returns to the linear term and
# nothing to the quadratic one. Being a power of two, it does so without rounding.
_FAINT = 2.0**-100


def conic_solvers(method: str, region: Region) -> tuple[str, ...]:
    """The CVXPY solvers that `method` stands for; none for the native solver."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if region.is_box or method in _CONIC_SOLVERS:
        return _CONIC_SOLVERS.get(method, ())
    if method == "native":
        raise InputError('Short positions and groups need CVXPY. Use method="auto" or "cvxpy".')
    return _CONIC_SOLVERS["cvxpy"]


@cache
def kernels() -> Any:
    """The compiled solver, loaded at first use."""
    from rck_alloc.solvers.native import solve

    return solve


def solve_arrays(
    gross: Floats,
    probabilities: Floats,
    assets: pd.Index | None,
    lam: float,
    quadratic: bool,
    method: str,
    region: Region,
) -> Bet:
    if solvers := conic_solvers(method, region):
        from rck_alloc.solvers.conic import solve_conic

        check_returns(gross, assets)
        bet = solve_conic(gross, probabilities, lam, region, quadratic, solvers)
        return restated(bet, gross, probabilities, assets, region)
    if quadratic and region.spread:
        check_returns(gross, assets)
        bet = native_quadratic(gross - 1, probabilities, np.zeros(gross.shape[1]), lam, region)
        return restated(bet, gross, probabilities, assets, region)
    count, width = gross.shape
    excess = np.empty((width + 2, count))  # NumPy asks for huge pages; Numba does not
    if not kernels().lay_out(gross, region.spread, LEAST_PLAUSIBLE, excess):
        check_returns(gross, assets)
    start = _NO_GUESS
    if count >= MANY_SCENARIOS and width <= FEW_ASSETS:
        start = _quadratic_guess(excess, probabilities, lam, region)
    return certified_native(excess, gross, probabilities, assets, lam, quadratic, region, start)


def native_quadratic(
    net: Floats, probabilities: Floats, drift: Floats, lam: float, region: Region
) -> Bet:
    """QRCK on net returns, with `drift` and the borrowing fee counted in the mean only."""
    excess = np.zeros((len(drift) + 2, len(net) + 1))
    excess[:-2, :-1] = net.T
    excess[:-1, -1] = np.append(drift, region.spread) * _FAINT
    heavy = np.append(probabilities, 1 / _FAINT)
    return certified_native(excess, net[:0], heavy, None, lam, True, region)


def restated(
    bet: Bet, gross: Floats, probabilities: Floats, assets: pd.Index | None, region: Region
) -> Bet:
    """The bet with its growth and risk worked out on the real scenarios."""
    x = region.gross_returns(gross, bet.values, bet.cash)
    growth, risk = growth_and_risk(x, probabilities, bet.lam)
    return replace(bet, growth=growth, risk=risk, assets=assets, limits=region.limits)


def _quadratic_guess(excess: Floats, probabilities: Floats, lam: float, region: Region) -> Floats:
    """QRCK costs one pass over the scenarios, and saves most of the passes of a cold start."""
    risky = excess[:-2]
    mean, second = np.zeros(len(risky)), np.zeros((len(risky), len(risky)))
    for first in range(0, len(probabilities), 2048):  # each block is read from memory once
        block, roots = risky[:, first : first + 2048], np.sqrt(probabilities[first : first + 2048])
        rooted = block * roots
        mean += rooted @ roots
        second += rooted @ rooted.T
    covariance = second - np.outer(mean, mean) + 1e-9 * np.diag(np.diag(second))
    try:
        guess = qrck_from_moments(mean, covariance, lam, region)
    except RckError:  # only a guess: the cold start reaches the same answer
        return _NO_GUESS
    loan = max(min(guess.cash, 0.0), region.slot_bounds[0, -2])
    return np.append(guess.values, [loan, guess.cash - loan, guess.kappa * lam])


def qrck_from_moments(mean: Floats, covariance: Floats, lam: float, region: Region) -> Bet:
    """Only the weights and κ mean anything: the scenarios are made to have these two moments."""
    spokes = covariance_root(covariance) * math.sqrt(len(mean))
    equal = np.full(2 * len(mean), 0.5 / len(mean))
    return native_quadratic(mean + np.vstack([spokes, -spokes]), equal, 0 * mean, lam, region)


def certified_native(
    excess: Floats,
    gross: Floats,
    probabilities: Floats,
    assets: pd.Index | None,
    lam: float,
    quadratic: bool,
    region: Region,
    start: Floats = _NO_GUESS,
) -> Bet:
    native = kernels()
    room = np.empty((native.TERMS, len(probabilities)))
    values, cash, growth, risk, kappa, gap = native.solve(
        excess, gross, probabilities, region.slot_bounds, lam, quadratic, start, room
    )
    if not (gap <= GAP_TOLERANCE and (quadratic or risk <= 1 + RISK_TOLERANCE)):
        raise SolverError(
            f"The native solver's answer failed its check (gap {gap:.1e}, risk {risk!r}). "
            'Try method="cvxpy", and please report the input.'
        )
    return Bet(values, cash, growth, risk, lam, kappa, gap, "native", assets, region.limits)
