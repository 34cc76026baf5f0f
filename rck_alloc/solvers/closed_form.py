"""Bets given by their odds: two outcomes, and a race with one winner."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.by_asset import NumberByAsset
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError
from rck_alloc.solvers.aversion import risk_aversion
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.kelly import solve_rck
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.scenarios import as_floats

_MAX_EXPONENT = 700  # exp() overflows a little above this


def solve_two_outcomes(
    probability: float,
    payoff: float,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
) -> Bet:
    """Return the RCK stake on a bet that either pays a multiple of the stake or loses it.

    With π the probability and P the payoff, Kelly stakes (πP - 1) / (P - 1). If that is too
    risky, the stake b is the positive root of π (1 + b (P - 1))^-λ + (1 - π) (1 - b)^-λ = 1.

    Args:
        probability: The chance of winning (0.6 is 60%).
        payoff: What a stake of 1 returns if it wins, the stake included: 2 is double or nothing.
        alpha: The share of the starting wealth to stay above. The default, 0.7, is 30% down.
        beta: The chance allowed of ever falling below `alpha`. The default, 0.1, is 10%.
        lam: The risk aversion λ, in place of `alpha` and `beta`. 0 gives Kelly's stake.

    Returns:
        A bet with one weight: the stake, as a share of wealth. It is 0 if the bet has no edge.

    Raises:
        InputError: A number is out of its range, or `lam` comes with `alpha` or `beta`.

    Examples:
        >>> import rck_alloc as ra
        >>> ra.solve_two_outcomes(0.6, 2).weights.round(7)
        array([0.0542573])
        >>> ra.solve_two_outcomes(0.6, 2, lam=0).weights.round(7)
        array([0.2])
    """
    win = number("probability", probability, 0, 1)
    gain = number("payoff", payoff, 0) - 1
    lam = risk_aversion(alpha, beta, lam)
    # The chance and the net return of each outcome that can happen.
    outcomes = [(chance, net) for chance, net in ((win, gain), (1 - win, -1.0)) if chance]

    def strain(stake: float) -> float:
        """Return E x^-λ - 1, which the risk constraint keeps at or below 0."""
        return sum(
            chance * math.expm1(min(-lam * math.log1p(stake * net), _MAX_EXPONENT))
            for chance, net in outcomes
        )

    def slope(stake: float, power: float) -> float:
        """Return the mean of the net return times x^-power. At 1, it is the slope of growth."""
        return sum(
            chance * net * math.exp(-power * math.log1p(stake * net)) for chance, net in outcomes
        )

    edge = win * gain - (1 - win)
    stake = edge / gain if edge > 0 else 0.0
    kappa = 0.0
    if lam > 1 and strain(stake) > 0:
        stake = _largest_feasible_stake(strain, stake)
        kappa = -slope(stake, 1) / (lam * slope(stake, lam + 1))
    gradient = slope(stake, 1)
    if kappa:
        gradient += kappa * lam * slope(stake, lam + 1)
    gap = max(gradient, 0.0) - gradient * stake - kappa * strain(stake)
    growth = sum(chance * math.log1p(stake * net) for chance, net in outcomes)
    risk = 1 + strain(stake)
    return Bet(np.array([stake]), 1 - stake, growth, risk, lam, kappa, gap, "closed-form")


def _largest_feasible_stake(strain: Callable[[float], float], too_much: float) -> float:
    """Return the positive root of `strain`, by bisection down to the last digit.

    The strain is negative between 0 and that root, so bisection cannot end at 0.
    """
    feasible = 0.0
    while True:
        middle = (feasible + too_much) / 2
        if not feasible < middle < too_much:
            return feasible
        if strain(middle) <= 0:
            feasible = middle
        else:
            too_much = middle


def solve_exclusive(
    odds: NumberByAsset | Numbers,
    probabilities: NumberByAsset | Numbers,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    method: str = "auto",
    limits: Limits | None = None,
) -> Bet:
    """Return the RCK stakes on outcomes of which at most one happens, as in a horse race.

    Args:
        odds: Decimal odds, one for each outcome: what a stake of 1 returns if it wins, the stake
            included. A dict or a Series names the outcomes.
        probabilities: The chance of each outcome, in the same order or by the same names. If they
            sum to less than 1, the rest is the chance that none of them wins.
        alpha: The share of the starting wealth to stay above. The default, 0.7, is 30% down.
        beta: The chance allowed of ever falling below `alpha`. The default, 0.1, is 10%.
        lam: The risk aversion λ, in place of `alpha` and `beta`. 0 gives Kelly's stakes.
        method: The back end, as for `solve_rck`.
        limits: Limits on the stakes. By default none is negative, and nothing is borrowed.

    Returns:
        A bet whose `weights` are the stakes on the outcomes, as shares of wealth.

    Raises:
        InputError: The odds are not decimal, they do not match the probabilities, the
            probabilities sum to more than 1, or another argument is not valid.
        SolverError: No answer passed the solver's check of optimality and feasibility.

    Examples:
        >>> import rck_alloc as ra
        >>> bet = ra.solve_exclusive({"Ash": 3.0, "Elm": 1.5}, {"Ash": 0.5, "Elm": 0.5}, lam=0)
        >>> bet.weights.round(4).to_dict()
        {'Ash': 0.25, 'Elm': 0.0}
    """
    if isinstance(odds, dict):
        odds = pd.Series(odds)
    if isinstance(probabilities, dict):
        probabilities = pd.Series(probabilities)
    names = odds.index if isinstance(odds, pd.Series) else None
    if isinstance(probabilities, pd.Series) and names is not None:
        if set(probabilities.index) != set(names):
            raise InputError("odds and probabilities must name the same outcomes.")
        probabilities = probabilities[names]
    payoffs = as_floats("odds", odds)
    chances = as_floats("probabilities", probabilities)
    if payoffs.ndim != 1 or payoffs.shape != chances.shape or not len(payoffs):
        raise InputError("odds and probabilities must be two lists of the same length.")
    if not ((payoffs >= 1) | (payoffs == 0)).all():
        raise InputError("odds must be decimal, with the stake included: 3 to 1 is 4.0.")
    # One row for each winner, and a last one in which none wins.
    returns = np.vstack([np.diag(payoffs), np.zeros(len(payoffs))])
    none_wins = 1 - chances.sum()
    return solve_rck(
        returns if names is None else pd.DataFrame(returns, columns=names),
        np.append(chances, none_wins if none_wins > 1e-12 else 0.0),
        alpha,
        beta,
        lam=lam,
        method=method,
        limits=limits,
    )
