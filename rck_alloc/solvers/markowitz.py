"""Markowitz portfolios, and their link to QRCK."""

import math

import numpy as np

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError
from rck_alloc.solvers.backends import conic_solvers, native_quadratic, restated, task_of
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.scenarios import Returns, check_returns, unpack


def solve_markowitz(
    returns: Returns,
    probabilities: Numbers | None = None,
    gamma: float = 1.0,
    *,
    method: str = "auto",
    limits: Limits | None = None,
    held: ByAsset | Numbers | None = None,
    cost: ByAsset | Numbers | None = None,
) -> Bet:
    """The bet with the best mean minus `gamma` / 2 times variance. It bounds no drawdown.

    The other arguments are those of `solve_rck`.

    >>> solve_markowitz([[1.3], [0.9]], gamma=5).weights.round(9)  # 0.1 / (5 * 0.04)
    array([0.5])
    """
    gamma = number("gamma", gamma, 0)
    gross, weights, assets, region, costs = task = task_of(
        returns, probabilities, limits, held, cost
    )
    check_returns(gross, assets)
    mean = weights @ (gross - 1)
    deviations = (gross - 1 - mean) * math.sqrt(gamma)
    if solvers := conic_solvers(method):
        from rck_alloc.solvers.conic import markowitz_conic

        bet = markowitz_conic(mean, deviations * np.sqrt(weights)[:, None], region, costs, solvers)
    else:
        bet = native_quadratic(deviations, weights, mean, 0.0, region, costs)
    return restated(bet, task)


def markowitz_gamma(bet: Bet, returns: Returns, probabilities: Numbers | None = None) -> float:
    """The γ at which `solve_markowitz` gives the same weights as this `solve_qrck` bet.

    It is η / (1 - η μ·b), with η = (1 + κλ (λ + 1)) / (1 + κλ). With a borrowing spread it is
    only close, since that factor would scale the fee too.

    >>> from rck_alloc import solve_qrck
    >>> returns = [[1.3], [0.9]]
    >>> bet = solve_qrck(returns, lam=9)
    >>> bet.weights.round(9), round(markowitz_gamma(bet, returns), 9)
    (array([0.4]), 6.25)
    """
    gross, weights, assets = unpack(returns, probabilities)
    check_returns(gross, assets)
    if not isinstance(bet, Bet) or len(bet.values) != gross.shape[1]:
        raise InputError("markowitz_gamma needs the Bet that solve_qrck gave for these returns.")
    nu = bet.kappa * bet.lam
    eta = (1 + nu * (bet.lam + 1)) / (1 + nu)
    rest = 1 - eta * float(weights @ (gross - 1) @ bet.values)
    if rest <= 1e-12:
        raise InputError("No γ gives this bet: the returns allow a gain without risk.")
    return eta / rest
