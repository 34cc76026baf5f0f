"""Kelly, RCK, QRCK and fractional Kelly on weighted scenarios."""

import warnings
from dataclasses import replace

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError, RckWarning
from rck_alloc.solvers.aversion import risk_aversion
from rck_alloc.solvers.backends import solve_task
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.confidence import solve_with_confidence
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.scenarios import Returns, Scenarios
from rck_alloc.solvers.task import restated, task_of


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
    """Return the fastest-growing bet with at most a chance `beta` of ever falling below `alpha`.

    With x the bet's gross return and λ = log β / log α, it maximises E log x subject to
    E x^-λ <= 1. The promise is about falls below the starting wealth, not falls from a peak. It
    holds if every period is an independent draw from `returns`, and the same shares of wealth
    are bet each time.

    Args:
        returns: Gross returns for one period (1.01 is +1%, and 0 is a total loss), with a row for
            each outcome and a column for each risky asset: an array, a DataFrame or `Scenarios`.
            A flat list is one asset. Cash has no column, and returns 1.
        probabilities: One for each outcome, summing to 1. Equal by default.
        alpha: The share of the starting wealth to stay above. The default, 0.7, is 30% down.
        beta: The chance allowed of ever falling below `alpha`. The default, 0.1, is 10%.
        lam: The risk aversion λ, in place of `alpha` and `beta`. 0 gives the Kelly bet.
        method: The back end: "native", "cvxpy", "cvxpy-clarabel" or "cvxpy-ecos". "auto" is
            "native", which is by far the fastest.
        limits: Position limits. The default is long only, with no borrowing.
        held: The risky weights held now, as shares of wealth, in the order of the columns or by
            asset. They matter only with `cost`. By default, all is in cash.
        cost: The cost per unit traded and per period (0.001 is 0.1%): what a trade costs, divided
            by the periods for which the position will be held. One number, or one by asset.
            It comes off the objective, and does not enter the risk constraint.
        confidence: For rows that are past observations, and not the true distribution: the share
            of samples in which the true constraint should hold, such as 0.9. At least 0.5, and
            below 1. The bet may then be smaller. If the rows show too little, it is all cash, and
            an `RckWarning` and the bet's `reason` say why.

    Returns:
        The bet: its `weights` and `cash` as shares of wealth, and its log `growth` per period.

    Raises:
        InputError: An argument is not valid, such as net returns in place of gross ones. Or `lam`
            comes with `alpha` or `beta`, or `confidence` comes with `probabilities`.
        SolverError: No answer passed the solver's check of optimality and feasibility.

    Examples:
        On double or nothing, won 60% of the time, Kelly stakes 20% of wealth. For at most a 10%
        chance of ever being 30% down, stake 5.4%:

        >>> import rck_alloc as ra
        >>> bet = ra.solve_rck([[2.0], [0.0]], [0.6, 0.4], alpha=0.7, beta=0.1)
        >>> bet.weights.round(4), round(bet.cash, 4)
        (array([0.0543]), 0.9457)

        The columns of a DataFrame label the weights:

        >>> import pandas as pd
        >>> returns = pd.DataFrame({"stock": [1.30, 1.05, 0.70], "bond": [0.98, 1.02, 1.03]})
        >>> ra.solve_rck(returns, [0.4, 0.4, 0.2]).weights.round(2).to_dict()
        {'stock': 0.5, 'bond': 0.5}
    """
    lam = risk_aversion(alpha, beta, lam)
    task = task_of(returns, probabilities, limits, held, cost)
    if confidence is None:
        return solve_task(task, lam, quadratic=False, method=method)
    if probabilities is not None:
        raise InputError(
            "confidence is for rows that are past observations, and rows with probabilities are "
            "a distribution. Leave one of the two out."
        )
    observations = returns.observations if isinstance(returns, Scenarios) else None
    bet = solve_with_confidence(task, lam, confidence, observations, method)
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
    """Return the Kelly bet: the one that grows fastest, whatever its drawdowns.

    It maximises E log x, where x is the bet's gross return, and makes no promise.

    Args:
        returns: Gross returns for one period (1.01 is +1%), outcomes by risky assets, as for
            `solve_rck`.
        probabilities: One for each outcome, summing to 1. Equal by default.
        method: The back end, as for `solve_rck`.
        limits: Position limits. The default is long only, with no borrowing.
        held: The risky weights held now, as shares of wealth. By default, all is in cash.
        cost: The cost per unit traded and per period (0.001 is 0.1%), as for `solve_rck`.

    Returns:
        The bet, in shares of wealth. It has no risk constraint, so its `lam` is 0.

    Raises:
        InputError: An argument is not valid, such as net returns in place of gross ones.
        SolverError: No answer passed the solver's check of optimality and feasibility.

    Examples:
        Double or nothing, won 60% of the time:

        >>> import rck_alloc as ra
        >>> ra.solve_kelly([[2.0], [0.0]], [0.6, 0.4]).weights.round(4)
        array([0.2])
    """
    task = task_of(returns, probabilities, limits, held, cost)
    return solve_task(task, lam=0.0, quadratic=False, method=method)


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
    """Return the QRCK bet: RCK with its growth and risk expanded to second order.

    It depends on the returns' means and covariances alone, and **carries no guarantee**.

    Args:
        returns: Gross returns for one period (1.01 is +1%), outcomes by risky assets, as for
            `solve_rck`.
        probabilities: One for each outcome, summing to 1. Equal by default.
        alpha: The share of the starting wealth to stay above. The default, 0.7, is 30% down.
        beta: The chance aimed for of ever falling below `alpha`. The default, 0.1, is 10%.
        lam: The risk aversion λ, in place of `alpha` and `beta`.
        method: The back end, as for `solve_rck`.
        limits: Position limits. The default is long only, with no borrowing.
        held: The risky weights held now, as shares of wealth. By default, all is in cash.
        cost: The cost per unit traded and per period (0.001 is 0.1%), as for `solve_rck`.

    Returns:
        The bet, in shares of wealth. Its `growth` and `risk` are the exact ones, so a `risk` of
            1 or less shows that the true constraint holds too.

    Raises:
        InputError: An argument is not valid, such as net returns in place of gross ones.
        SolverError: No answer passed the solver's check of optimality and feasibility.

    Examples:
        >>> import rck_alloc as ra
        >>> bet = ra.solve_qrck([[2.0], [0.0]], [0.6, 0.4], lam=3)
        >>> bet.weights.round(4), round(bet.risk, 4)
        (array([0.1]), 0.9995)
    """
    lam = risk_aversion(alpha, beta, lam)
    task = task_of(returns, probabilities, limits, held, cost)
    return solve_task(task, lam, quadratic=True, method=method)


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
    """Return a fraction of the Kelly bet, with the rest of wealth in cash.

    The Kelly bet is solved within `limits`, and then scaled down. It makes no promise.

    Args:
        returns: Gross returns for one period (1.01 is +1%), outcomes by risky assets, as for
            `solve_rck`.
        probabilities: One for each outcome, summing to 1. Equal by default.
        fraction: The share of the Kelly bet to place, from 0 to 1. 0.5 is half Kelly.
        method: The back end, as for `solve_rck`.
        limits: Position limits. The default is long only, with no borrowing.
        held: The risky weights held now, as shares of wealth. By default, all is in cash.
        cost: The cost per unit traded and per period (0.001 is 0.1%), as for `solve_rck`.

    Returns:
        The bet, in shares of wealth. Its `growth` is that of the scaled bet, and its `gap` that
            of the Kelly bet before scaling.

    Raises:
        InputError: An argument is not valid, such as net returns in place of gross ones.
        SolverError: No answer passed the solver's check of optimality and feasibility.

    Examples:
        >>> import rck_alloc as ra
        >>> ra.solve_fractional_kelly([[2.0], [0.0]], [0.6, 0.4], fraction=0.5).weights.round(4)
        array([0.1])
    """
    fraction = number("fraction", fraction, 0, 1)
    task = task_of(returns, probabilities, limits, held, cost)
    kelly_task = task
    if task.costs and fraction:
        # Scale the holdings up, so that the move paid for is that of the scaled bet.
        kelly_task = task._replace(costs=task.costs.for_share(fraction))
    if task.region.picks_assets and fraction:
        kelly_task = kelly_task._replace(region=task.region.for_share(fraction))
    kelly = solve_task(kelly_task, lam=0.0, quadratic=False, method=method)
    values = fraction * kelly.values
    cash = (1 - fraction) + fraction * kelly.cash
    return restated(replace(kelly, values=values, cash=cash), task)
