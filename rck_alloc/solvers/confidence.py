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
from rck_alloc.solvers.backends import solve_task
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.task import Task, restated

# With fewer, their mean is too far from normal to set a margin by.
MIN_OBSERVATIONS = 20
# A bet that must be cut below this share of the plain one is not worth placing.
MIN_BOLDNESS = 1e-3
_MAX_MARGIN = 1e3  # a t-statistic above this counts as out of reach


def solve_with_confidence(
    task: Task, lam: float, confidence: float, observations: float | None, method: str
) -> Bet:
    """Return the boldest RCK bet whose true constraint holds with this confidence.

    If the sample shows too little, the bet is all cash and has a `reason`. `observations` is the
    number of independent ones, if that is less than the task's rows.
    """
    confidence = _checked_confidence(confidence)
    count = _effective_count(task.probabilities, observations)
    plain = solve_task(task, lam, quadratic=False, method=method)
    if not lam:  # there is no constraint to be sure of
        return plain
    wanted = f"a confidence of {confidence * 100:g}%"
    z = math.inf
    if count >= MIN_OBSERVATIONS:
        z = normal_margin(confidence, count, task.gross.shape[1], task.region.short)
    if z == math.inf:
        why = (
            f"{count:.0f} observations are too few for {wanted}. "
            f"It takes at least {MIN_OBSERVATIONS}, and more with many assets"
        )
        return _all_cash(task, plain, why)
    if not plain.values.any():
        return plain
    bet = _boldest_within_margin(task, plain, lam, z, count, method)
    if bet is None:
        why = (
            f"{count:.0f} observations are too few to show an edge with {wanted}. "
            "If there is one, more observations or a lower confidence may show it"
        )
        return _all_cash(task, plain, why)
    if bet.values.any() and task.region.gross_returns(task.gross, bet.values, bet.cash).min() >= 1:
        why = (
            f"the bet lost in none of {count:.0f} observations, too few to show what it can lose. "
            "It takes a history that includes losses"
        )
        return _all_cash(task, plain, why)
    return bet


def _checked_confidence(confidence: object) -> float:
    """Return `confidence` as a float of at least 0.5 and below 1."""
    value = number("confidence", confidence, 0.5, 1)
    if value == 1:  # the strict check raises the error for it
        number("confidence", confidence, 0.5, 1, strict=True)
    return value


def _effective_count(probabilities: Floats, observations: float | None) -> float:
    """Return how many equally likely observations the rows are worth."""
    count = float(1 / (probabilities @ probabilities))
    return round(min(count, observations or math.inf), 6)


def _boldest_within_margin(
    task: Task, plain: Bet, lam: float, z: float, count: float, method: str
) -> Bet | None:
    """Return the RCK bet of the least λ' >= λ that keeps the margin `z`, or None if none does.

    The search is over the boldness (λ + 1) / (λ' + 1), to which stakes are roughly in proportion.
    """
    from scipy.optimize import brentq

    bets = {1.0: plain}

    def shortfall(boldness: float) -> float:
        if boldness not in bets:
            stricter_lam = (lam + 1) / boldness - 1
            bets[boldness] = solve_task(task, stricter_lam, quadratic=False, method=method)
        strain = _cautious_strain(task, bets[boldness], lam)
        return _shortfall(strain, task.probabilities, z, count)

    if shortfall(1.0) > 0:
        if shortfall(MIN_BOLDNESS) > 0:
            return None
        # The root may lie just on the wrong side, so it is the bets tried on the way that count.
        brentq(shortfall, MIN_BOLDNESS, 1.0, xtol=1e-10, rtol=1e-10)
    boldest = max(boldness for boldness in bets if shortfall(boldness) <= 0)
    return restated(replace(bets[boldest], lam=lam), task)


@lru_cache(maxsize=4096)
def normal_margin(confidence: float, count: float, assets: int, short: bool) -> float:
    """Return the t-statistic that the best mix of independent assets with no edge stays under.

    A long-only mix holds each asset with a chance of one half. Given k of them, the statistic's
    square is Hotelling's T². For one asset, this is Student's one-sided quantile.
    """
    from scipy.optimize import brentq
    from scipy.special import fdtrc, gammaln

    k = np.arange(1, assets + 1)
    if short:  # every asset is held, long or short
        chances = np.where(k == assets, 1.0, 0.0)
    else:
        log_ways = gammaln(assets + 1) - gammaln(k + 1) - gammaln(assets - k + 1)
        chances = np.exp(log_ways - assets * math.log(2))
    degrees_of_freedom = np.maximum(count - k, 1e-9)

    def excess_chance(z: float) -> float:
        """Return the chance of a statistic above `z`, less the chance that is allowed."""
        f_statistic = z * z * degrees_of_freedom / (k * (count - 1))
        return float(chances @ fdtrc(k, degrees_of_freedom, f_statistic)) - (1 - confidence)

    if excess_chance(_MAX_MARGIN) > 0:
        return math.inf
    if excess_chance(0.0) <= 0:
        return 0.0
    return brentq(excess_chance, 0.0, _MAX_MARGIN)


def _cautious_strain(task: Task, bet: Bet, lam: float) -> Floats:
    """Return x^-λ - 1 by row, after giving one more holding its own worst return in the worst row.

    A mix that was fitted to a sample avoids just the joint losses that the sample happens to show.
    """
    x = task.region.gross_returns(task.gross, bet.values, bet.cash)
    by_holding = task.gross * bet.values
    worst_row = x.argmin()
    further_loss = (by_holding.min(axis=0) - by_holding[worst_row]).min()
    x[worst_row] = max(x[worst_row] + further_loss, 1e-6)
    return np.expm1(np.minimum(-lam * np.log(x), 100))


def _shortfall(strain: Floats, probabilities: Floats, z: float, count: float) -> float:
    """Return by how many standard errors the mean strain fails to be far enough below 0."""
    mean = probabilities @ strain
    variance = probabilities @ (strain - mean) ** 2
    if variance < 1e-200:
        return -1.0
    # Cornish and Fisher's first term: a sample that missed the rare losses looks calm too.
    skew = max(float(probabilities @ (strain - mean) ** 3 / variance**1.5), 0.0)
    margin = z + skew * (2 * z * z + 1) / (6 * math.sqrt(count))
    return float(margin + mean * math.sqrt((count - 1) / variance))


def _all_cash(task: Task, plain: Bet, why: str) -> Bet:
    """Return a bet of nothing, with the λ and the method of `plain`, and `why` as its reason."""
    no_weights = np.zeros_like(plain.values)
    reason = f"All cash: {why}."
    bet = replace(plain, values=no_weights, cash=1.0, kappa=0.0, gap=0.0, reason=reason)
    return restated(bet, task)
