"""RCK on rows that are only a sample of the true distribution.

With s = x^-λ - 1, it asks for mean(s) + z sd(s) / √n <= 0, and meets that with the RCK bet of a
stricter λ. docs/solvers.md gives the reasons.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.solvers.backends import Task, restated, solve_task
from rck_alloc.solvers.bet import Bet

FEWEST = 20  # observations. With fewer, their mean is too far from normal to set a margin by
SMALLEST = 1e-3  # of the plain bet. What must be cut further is not worth placing


def solve_with_confidence(
    task: Task, lam: float, confidence: float, observations: float | None, method: str
) -> Bet:
    from scipy.optimize import brentq

    confidence = checked_confidence(confidence)
    count = min(float(1 / (task.probabilities @ task.probabilities)), observations or math.inf)
    count, assets = round(count, 6), task.gross.shape[1]
    plain = solve_task(task, lam, False, method)
    if not lam:  # there is no constraint to be sure of
        return plain
    z = normal_margin(confidence, count, assets, task.region.short) if count >= FEWEST else math.inf
    bets, wanted = {1.0: plain}, f"a confidence of {confidence * 100:g}%"

    def shortfall(boldness: float) -> float:
        if boldness not in bets:  # stakes are roughly in proportion to 1 / (λ + 1)
            bets[boldness] = solve_task(task, (lam + 1) / boldness - 1, False, method)
        return _shortfall(_strain(task, bets[boldness], lam), task.probabilities, z, count)

    if z == math.inf:
        return _cash(task, plain, f"{count:.0f} observations are too few for {wanted}")
    if not plain.values.any():
        return plain
    if shortfall(1.0) > 0:
        if shortfall(SMALLEST) > 0:
            return _cash(
                task, plain, f"{count:.0f} observations are too few to show an edge with {wanted}"
            )
        brentq(shortfall, SMALLEST, 1.0, xtol=1e-10, rtol=1e-10)
    bet = restated(replace(bets[max(b for b in list(bets) if shortfall(b) <= 0)], lam=lam), task)
    if bet.values.any() and task.region.gross_returns(task.gross, bet.values, bet.cash).min() >= 1:
        unseen = (
            f"the bet lost in none of {count:.0f} observations, too few to show what it can lose"
        )
        return _cash(task, plain, unseen)
    return bet


def checked_confidence(confidence: object) -> float:
    value = number("confidence", confidence, 0.5, 1)
    return value if value < 1 else number("confidence", confidence, 0.5, 1, strict=True)


@lru_cache(maxsize=4096)
def normal_margin(confidence: float, count: float, assets: int, short: bool) -> float:
    """The t-statistic that the best mix of so many independent assets with no edge stays under.

    A long-only mix holds each with a chance of one half. Given k of them, its square is
    Hotelling's T². For one asset, this is Student's one-sided quantile.
    """
    from scipy.optimize import brentq
    from scipy.special import fdtrc, gammaln

    k = np.arange(1, assets + 1)
    chances = np.exp(
        gammaln(assets + 1) - gammaln(k + 1) - gammaln(assets - k + 1) - assets * math.log(2)
    )
    chances, rest = 1.0 * (k == assets) if short else chances, np.maximum(count - k, 1e-9)

    def beyond(z: float) -> float:
        return float(chances @ fdtrc(k, rest, z * z * rest / (k * (count - 1)))) - (1 - confidence)

    return math.inf if beyond(1e3) > 0 else 0.0 if beyond(0.0) <= 0 else brentq(beyond, 0.0, 1e3)


def _strain(task: Task, bet: Bet, lam: float) -> Floats:
    """In the worst row, one more holding has its own worst return too: a mix that was fitted to
    a sample avoids just the joint losses that the sample happens to show."""
    x, parts = task.region.gross_returns(task.gross, bet.values, bet.cash), task.gross * bet.values
    worst = x.argmin()
    x[worst] = max(x[worst] + (parts.min(axis=0) - parts[worst]).min(), 1e-6)
    return np.expm1(np.minimum(-lam * np.log(x), 100))


def _shortfall(strain: Floats, probabilities: Floats, z: float, count: float) -> float:
    """By how many standard errors the mean fails to be far enough below 0."""
    mean = probabilities @ strain
    variance = probabilities @ (strain - mean) ** 2
    if variance < 1e-200:
        return -1.0
    # Cornish and Fisher's first term: a sample that missed the rare losses looks calm too.
    skew = max(float(probabilities @ (strain - mean) ** 3 / variance**1.5), 0.0)
    margin = z + skew * (2 * z * z + 1) / (6 * math.sqrt(count))
    return float(margin + mean * math.sqrt((count - 1) / variance))


def _cash(task: Task, like: Bet, why: str) -> Bet:
    bet = replace(like, values=np.zeros_like(like.values), cash=1.0, kappa=0.0, gap=0.0)
    return restated(replace(bet, reason=f"All cash: {why}."), task)
