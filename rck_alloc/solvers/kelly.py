"""Kelly, RCK, QRCK and fractional Kelly on weighted scenarios."""

import warnings
from dataclasses import replace

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError, RckWarning
from rck_alloc.solvers.aversion import risk_aversion
from rck_alloc.solvers.backends import restated, solve_task, task_of
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.confidence import solve_with_confidence
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.scenarios import Returns, Scenarios


def solve_rck(
    returns: Returns,
    probabilities: Numbers | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    method: str = "auto",
    limits: Limits | None = None,
    held: ByAsset | Numbers | None = None,
    cost: ByAsset | Numbers | None = None,
    confidence: float | None = None,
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
        method: "native", "cvxpy", "cvxpy-clarabel" or "cvxpy-ecos". "auto" is native.
        limits: Position limits. The default is long only, with no borrowing.
        held: The risky weights held now, in the returns' order or by asset. By default none.
        cost: Per unit traded and per period: the cost of a trade, divided by the periods that
            the position will be held. One number, or by asset. It comes off the objective.
        confidence: If the rows are past observations and not the true distribution: how often
            the true constraint should hold, such as 0.9. The bet is smaller, or all cash.

    Raises:
        InputError: The input is not valid.
        SolverError: No answer passed its check.

    >>> bet = solve_rck([[2.0], [0.0]], [0.6, 0.4], alpha=0.7, beta=0.1)
    >>> round(float(bet.weights[0]), 7), round(bet.risk, 9)
    (0.0542573, 1.0)
    """
    lam, task = risk_aversion(alpha, beta, lam), task_of(returns, probabilities, limits, held, cost)
    if confidence is None:
        return solve_task(task, lam, False, method)
    if probabilities is not None:
        raise InputError(
            "confidence is for rows that are past observations, and rows with probabilities are "
            "a distribution. Leave one of the two out."
        )
    bet = solve_with_confidence(
        task,
        lam,
        confidence,
        returns.observations if isinstance(returns, Scenarios) else None,
        method,
    )
    if bet.reason:
        warnings.warn(bet.reason, RckWarning, stacklevel=2)
    return bet


def solve_kelly(
    returns: Returns,
    probabilities: Numbers | None = None,
    *,
    method: str = "auto",
    limits: Limits | None = None,
    held: ByAsset | Numbers | None = None,
    cost: ByAsset | Numbers | None = None,
) -> Bet:
    """The fastest-growing bet, whatever its drawdowns. Arguments are those of `solve_rck`.

    >>> solve_kelly([[2.0], [0.0]], [0.6, 0.4]).weights.round(9)
    array([0.2])
    """
    return solve_task(task_of(returns, probabilities, limits, held, cost), 0.0, False, method)


def solve_qrck(
    returns: Returns,
    probabilities: Numbers | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    method: str = "auto",
    limits: Limits | None = None,
    held: ByAsset | Numbers | None = None,
    cost: ByAsset | Numbers | None = None,
) -> Bet:
    """RCK with growth and risk expanded to second order. Arguments are those of `solve_rck`.

    It carries no guarantee. The bet's `growth` and `risk` are the exact ones, so `risk` shows
    whether the true constraint holds.

    >>> solve_qrck([[2.0], [0.0]], [0.6, 0.4], lam=3).weights.round(9)
    array([0.1])
    """
    lam, task = risk_aversion(alpha, beta, lam), task_of(returns, probabilities, limits, held, cost)
    return solve_task(task, lam, True, method)


def solve_fractional_kelly(
    returns: Returns,
    probabilities: Numbers | None = None,
    fraction: float = 0.5,
    *,
    method: str = "auto",
    limits: Limits | None = None,
    held: ByAsset | Numbers | None = None,
    cost: ByAsset | Numbers | None = None,
) -> Bet:
    """`fraction` times the Kelly bet within `limits`, and the rest in cash.

    >>> solve_fractional_kelly([[2.0], [0.0]], [0.6, 0.4], fraction=0.5).weights.round(9)
    array([0.1])
    """
    fraction = number("fraction", fraction, 0, 1)
    task = scaled = task_of(returns, probabilities, limits, held, cost)
    if task.costs and fraction:  # this makes it the move of the scaled bet that is paid for
        scaled = task._replace(costs=task.costs._replace(held=task.costs.held / fraction))
    kelly = solve_task(scaled, 0.0, False, method)
    values, cash = fraction * kelly.values, (1 - fraction) + fraction * kelly.cash
    return restated(replace(kelly, values=values, cash=cash), task)
