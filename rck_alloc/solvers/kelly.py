"""Kelly, RCK, QRCK and fractional Kelly on weighted scenarios."""

from dataclasses import replace
from typing import Any

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.checks import number
from rck_alloc.solvers.aversion import risk_aversion
from rck_alloc.solvers.backends import restated, solve_arrays
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits, region_of
from rck_alloc.solvers.scenarios import Returns, unpack


def solve_rck(
    returns: Returns,
    probabilities: Numbers | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    method: str = "auto",
    limits: Limits | None = None,
) -> Bet:
    """The fastest-growing bet with at most a chance `beta` of ever falling below `alpha`.

    Maximises E log x subject to E x^-λ <= 1, where x is the bet's gross return.

    Args:
        returns: Gross returns (1.01 is +1%), outcomes by risky assets: an array, a DataFrame or
            `Scenarios`. Cash is implicit and returns 1.
        probabilities: One for each outcome. Equal by default.
        alpha: The share of starting wealth to stay above. 0.7 by default.
        beta: The chance allowed of falling below it. 0.1 by default.
        lam: λ itself, in place of `alpha` and `beta`.
        method: "native", "cvxpy", "cvxpy-clarabel" or "cvxpy-ecos". "auto" is native unless
            the limits need CVXPY.
        limits: Position limits. The default is long only, with no borrowing.

    Raises:
        InputError: The input is not valid.
        SolverError: No answer passed its check.

    >>> bet = solve_rck([[2.0], [0.0]], [0.6, 0.4], alpha=0.7, beta=0.1)
    >>> round(float(bet.weights[0]), 7), round(bet.risk, 9)
    (0.0542573, 1.0)
    """
    return _solve(returns, probabilities, risk_aversion(alpha, beta, lam), False, method, limits)


def solve_kelly(
    returns: Returns,
    probabilities: Numbers | None = None,
    *,
    method: str = "auto",
    limits: Limits | None = None,
) -> Bet:
    """The fastest-growing bet, whatever its drawdowns. Arguments are those of `solve_rck`.

    >>> solve_kelly([[2.0], [0.0]], [0.6, 0.4]).weights.round(9)
    array([0.2])
    """
    return _solve(returns, probabilities, 0.0, False, method, limits)


def solve_qrck(
    returns: Returns,
    probabilities: Numbers | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    method: str = "auto",
    limits: Limits | None = None,
) -> Bet:
    """RCK with growth and risk expanded to second order. Arguments are those of `solve_rck`.

    It carries no guarantee. The bet's `growth` and `risk` are the exact ones, so `risk` shows
    whether the true constraint holds.

    >>> solve_qrck([[2.0], [0.0]], [0.6, 0.4], lam=3).weights.round(9)
    array([0.1])
    """
    return _solve(returns, probabilities, risk_aversion(alpha, beta, lam), True, method, limits)


def solve_fractional_kelly(
    returns: Returns,
    probabilities: Numbers | None = None,
    fraction: float = 0.5,
    *,
    method: str = "auto",
    limits: Limits | None = None,
) -> Bet:
    """`fraction` times the Kelly bet within `limits`, and the rest in cash.

    >>> solve_fractional_kelly([[2.0], [0.0]], [0.6, 0.4], fraction=0.5).weights.round(9)
    array([0.1])
    """
    fraction = number("fraction", fraction, 0, 1)
    gross, weights, assets = unpack(returns, probabilities)
    region = region_of(limits, gross.shape[1], assets)
    kelly = solve_arrays(gross, weights, assets, 0.0, False, method, region)
    values, cash = fraction * kelly.values, (1 - fraction) + fraction * kelly.cash
    return restated(replace(kelly, values=values, cash=cash), gross, weights, assets, region)


def _solve(
    returns: Returns, probabilities: Any, lam: float, quadratic: bool, method: str, limits: Any
) -> Bet:
    gross, weights, assets = unpack(returns, probabilities)
    region = region_of(limits, gross.shape[1], assets)
    return solve_arrays(gross, weights, assets, lam, quadratic, method, region)
