"""The bets that need no general solver: two outcomes, and a race with one winner."""

import math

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


def solve_two_outcomes(
    probability: float,
    payoff: float,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
) -> Bet:
    """The RCK stake on a bet that returns `payoff` times it with `probability`, or else nothing.

    `lam=0` gives Kelly's (πP - 1) / (P - 1). If that is too risky, the stake is the positive
    root of π (1 + b (P - 1))^-λ + (1 - π) (1 - b)^-λ = 1.

    >>> [round(float(solve_two_outcomes(0.6, 2, lam=lam).weights[0]), 7) for lam in (0, None)]
    [0.2, 0.0542573]
    """
    win, gain = number("probability", probability, 0, 1), number("payoff", payoff, 0) - 1
    lam, edge = risk_aversion(alpha, beta, lam), win * gain - (1 - win)
    outcomes = [(chance, move) for chance, move in ((win, gain), (1 - win, -1.0)) if chance]

    def strain(stake: float) -> float:
        exponents = ((p, -lam * math.log1p(stake * move)) for p, move in outcomes)
        return sum(p * math.expm1(min(exponent, 700)) for p, exponent in exponents)

    def slope(stake: float, power: float) -> float:
        return sum(p * move * math.exp(-power * math.log1p(stake * move)) for p, move in outcomes)

    stake, kappa = edge / gain if edge > 0 else 0.0, 0.0
    if lam > 1 and strain(stake) > 0:
        # The strain is negative between 0 and its root, so bisection cannot end at 0.
        stake, too_much = 0.0, stake
        while stake < (middle := (stake + too_much) / 2) < too_much:
            stake, too_much = (middle, too_much) if strain(middle) <= 0 else (stake, middle)
        kappa = -slope(stake, 1) / (lam * slope(stake, lam + 1))
    gradient = slope(stake, 1) + (kappa * lam * slope(stake, lam + 1) if kappa else 0.0)
    gap = max(gradient, 0.0) - gradient * stake - kappa * strain(stake)
    growth = sum(p * math.log1p(stake * move) for p, move in outcomes)
    risk = 1 + strain(stake)
    return Bet(np.array([stake]), 1 - stake, growth, risk, lam, kappa, gap, "closed-form")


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
    """RCK stakes on outcomes of which at most one happens, as in a horse race.

    Args:
        odds: Decimal odds: what a stake of 1 returns if it wins, the stake included.
            A dict or Series names the outcomes.
        probabilities: In the same order, or by the same names. If they sum to less than 1, the
            rest is the chance that none of them wins.
        alpha, beta, lam, method, limits: As for `solve_rck`. `lam=0` gives Kelly's stakes.

    >>> bet = solve_exclusive({"Ash": 3.0, "Elm": 1.5}, {"Ash": 0.5, "Elm": 0.5}, lam=0)
    >>> bet.weights.round(9).to_dict()
    {'Ash': 0.25, 'Elm': 0.0}
    """
    odds, probabilities = (
        pd.Series(v) if isinstance(v, dict) else v for v in (odds, probabilities)
    )
    names = odds.index if isinstance(odds, pd.Series) else None
    if isinstance(probabilities, pd.Series) and names is not None:
        if set(probabilities.index) != set(names):
            raise InputError("odds and probabilities must name the same outcomes.")
        probabilities = probabilities[names]
    payoffs, chances = as_floats("odds", odds), as_floats("probabilities", probabilities)
    if payoffs.ndim != 1 or payoffs.shape != chances.shape or not len(payoffs):
        raise InputError("odds and probabilities must be two lists of one length.")
    if not ((payoffs >= 1) | (payoffs == 0)).all():
        raise InputError("odds must be decimal, with the stake included: 3 to 1 is 4.0.")
    returns = np.vstack([np.diag(payoffs), np.zeros(len(payoffs))])
    rest = 1 - chances.sum()
    return solve_rck(
        returns if names is None else pd.DataFrame(returns, columns=names),
        np.append(chances, rest if rest > 1e-12 else 0.0),
        alpha,
        beta,
        lam=lam,
        method=method,
        limits=limits,
    )
