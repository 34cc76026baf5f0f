"""Markowitz portfolios, and their link to QRCK."""

import math
from functools import partial

import numpy as np

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError
from rck_alloc.solvers.backends import conic_solvers, native_quadratic
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.scenarios import Returns, check_returns, unpack
from rck_alloc.solvers.selection import best_bet, needs_selection
from rck_alloc.solvers.task import Task, restated, task_of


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
    """Return the bet with the highest mean return less `gamma` / 2 times its variance.

    It makes no promise about drawdowns.

    Args:
        returns: Gross returns for one period (1.01 is +1%), outcomes by risky assets, as for
            `solve_rck`.
        probabilities: One for each outcome, summing to 1. Equal by default.
        gamma: The aversion to variance, 0 or more. A higher one gives a more cautious bet.
        method: The back end, as for `solve_rck`.
        limits: Position limits. The default is long only, with no borrowing.
        held: The risky weights held now, as shares of wealth. By default, all is in cash.
        cost: The cost per unit traded and per period (0.001 is 0.1%), as for `solve_rck`.

    Returns:
        The bet, in shares of wealth. Its `growth` is the mean log growth per period, as for every
            solver, and not the objective. Its `lam` is 0.

    Raises:
        InputError: An argument is not valid, such as net returns in place of gross ones.
        SolverError: No answer passed the solver's check of optimality and feasibility.

    Examples:
        A mean of 0.1 and a variance of 0.04 give a weight of 0.1 / (5 × 0.04):

        >>> import rck_alloc as ra
        >>> ra.solve_markowitz([[1.3], [0.9]], gamma=5).weights.round(4)
        array([0.5])
    """
    gamma = number("gamma", gamma, 0)
    task = task_of(returns, probabilities, limits, held, cost)
    check_returns(task.gross, task.assets)
    solve = partial(_solve_convex, gamma=gamma, method=method)
    if needs_selection(task):
        return best_bet(task, solve, partial(_mean_less_variance, gamma=gamma), gamma)
    return solve(task)


def _mean_less_variance(task: Task, bet: Bet, gamma: float) -> float:
    x = task.region.gross_returns(task.gross, bet.values, bet.cash)
    mean = task.probabilities @ x
    return float(mean - 1 - gamma / 2 * task.probabilities @ (x - mean) ** 2)


def _solve_convex(task: Task, gamma: float, method: str) -> Bet:
    gross, chances, _, region, costs = task
    mean = chances @ (gross - 1)
    deviations = (gross - 1 - mean) * math.sqrt(gamma)
    solvers = conic_solvers(method)
    if solvers:
        from rck_alloc.solvers.conic import markowitz_conic

        root = deviations * np.sqrt(chances)[:, None]
        bet = markowitz_conic(mean, root, region, costs, solvers)
    else:
        bet = native_quadratic(deviations, chances, mean, 0.0, region, costs)
    return restated(bet, task)


def markowitz_gamma(bet: Bet, returns: Returns, probabilities: Numbers | None = None) -> float:
    """Return the γ at which `solve_markowitz` gives the same weights as a QRCK bet.

    It is η / (1 - η μ·b), where b is the bet, μ the mean net returns, and
    η = (1 + κλ (λ + 1)) / (1 + κλ). With a borrowing spread it is only close, since that factor
    would scale the fee too.

    Args:
        bet: What `solve_qrck` gave for these returns.
        returns: The gross returns that the bet was solved on, outcomes by risky assets.
        probabilities: The probabilities that it was solved with. Equal by default.

    Returns:
        The `gamma` to give to `solve_markowitz`.

    Raises:
        InputError: The returns are not valid, `bet` is not a `Bet` on as many assets, or no γ gives
            it because the returns allow a gain without risk.

    Examples:
        >>> import rck_alloc as ra
        >>> returns = [[1.3], [0.9]]
        >>> bet = ra.solve_qrck(returns, lam=9)
        >>> gamma = ra.markowitz_gamma(bet, returns)
        >>> round(gamma, 4)
        6.25
        >>> bet.weights.round(4), ra.solve_markowitz(returns, gamma=gamma).weights.round(4)
        (array([0.4]), array([0.4]))
    """
    gross, chances, assets = unpack(returns, probabilities)
    check_returns(gross, assets)
    if not isinstance(bet, Bet) or len(bet.values) != gross.shape[1]:
        raise InputError("markowitz_gamma needs the Bet that solve_qrck gave for these returns.")
    nu = bet.kappa * bet.lam
    eta = (1 + nu * (bet.lam + 1)) / (1 + nu)
    mean_return = float(chances @ (gross - 1) @ bet.values)
    denominator = 1 - eta * mean_return
    if denominator <= 1e-12:
        raise InputError(
            "No gamma gives this bet, because the returns allow a gain without risk. "
            "Check that they include the outcomes that lose."
        )
    return eta / denominator
