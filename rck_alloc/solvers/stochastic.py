"""Kelly and RCK for a distribution that can only be sampled, by stochastic gradients."""

import math
from dataclasses import dataclass

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import flag, number, whole
from rck_alloc.solvers import sampling
from rck_alloc.solvers.aversion import risk_aversion
from rck_alloc.solvers.backends import qrck_from_moments
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits, region_of
from rck_alloc.solvers.optimality import BetCheck, check_bet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampledBet(Bet):
    """A Bet whose `growth`, `risk` and `gap` are estimates from fresh samples.

    Attributes:
        check: The optimality conditions on those samples, with standard errors.
        scaled_by: Below 1 if those samples showed the constraint broken, and the stakes were
            cut by this factor until it held.
        epsilon_valid: Cash ended clear of its floor ε. If not, the best bet may hold less.
        kappa_valid: κ ended clear of its ceiling M. If not, raise `max_kappa`.
    """

    check: BetCheck
    scaled_by: float
    epsilon_valid: bool
    kappa_valid: bool


def project(point: Floats, epsilon: float) -> Floats:
    """The nearest point with no negative entry, a sum of 1 and a last entry of at least ε.

    The paper's lemma finds the shift by bisection; sorting gives it exactly.

    >>> project(np.array([0.9, 0.5, 0.0]), 0.1).round(9)
    array([0.65, 0.25, 0.1 ])
    """
    above = point.copy()
    above[-1] -= epsilon
    sums = np.sort(above)[::-1].cumsum() - (1 - epsilon)
    above -= (sums / np.arange(1, len(point) + 1)).max()
    np.maximum(above, 0.0, out=above)
    above[-1] += epsilon
    return above


def solve_stochastic(
    sampler: sampling.Sampler,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    iterations: int = 10_000,
    batch: int = 100,
    step: float | None = None,
    epsilon: float = 1e-3,
    max_kappa: float = 100.0,
    warm_start: bool = True,
    seed: int = 0,
) -> SampledBet:
    """The RCK bet by the paper's primal-dual method; with `lam=0`, Kelly's by projected gradients.

    Long only, with no borrowing. Memory does not depend on the number of samples. The answer is
    approximate, so read its `check`.

    Args:
        sampler: `sampler(rng, count)` gives `count` rows of gross returns of the risky assets.
        alpha, beta, lam: As for `solve_rck`.
        iterations: Gradient steps.
        batch: Samples averaged in each.
        step: C in the step size C / √k. By default it is scaled to the curvature of the problem.
        epsilon: The least cash, which keeps the gradients bounded.
        max_kappa: M, the largest multiplier considered.
        warm_start: Start from the QRCK bet of a first sample, and not from cash.
        seed: Of all the draws.

    >>> def coin(rng, count):
    ...     return 2.0 * (rng.random((count, 1)) < 0.6)
    >>> solve_stochastic(coin, lam=0, iterations=2000).weights.round(2)
    array([0.2])
    """
    lam, (count, assets) = risk_aversion(alpha, beta, lam), sampling.describe(sampler)
    iterations, batch = whole("iterations", iterations, 1), whole("batch", batch, 1, 1e7)
    whole("iterations times batch", iterations * batch, 1, 1e10)
    epsilon = number("epsilon", epsilon, 0, 1, strict=True)
    max_kappa = number("max_kappa", max_kappa, 0, strict=True)
    rng = np.random.default_rng(whole("seed", seed, 0))
    samples = max(iterations * batch, 10_000)
    mean, covariance = _moments(sampler, rng, samples, count)
    guess = qrck_from_moments(
        mean, covariance, lam, region_of(Limits(min_cash=epsilon), count, None)
    )
    steps = _Steps(mean, covariance, guess, lam, batch, step)
    bet, kappa = np.eye(1, count + 1, count)[0], 0.0
    if flag("warm_start", warm_start):
        bet, kappa = np.append(guess.values, guess.cash), min(guess.kappa, max_kappa)
    bet_sum, kappa_sum, weight_sum, k = np.zeros(count + 1), 0.0, 0.0, 0
    for chunk in sampling.chunks(sampler, rng, iterations * batch, count, batch):
        for excess in (chunk - 1).reshape(-1, batch, count):
            k += 1
            size = 1 / math.sqrt(k)
            bet_sum += size * bet
            kappa_sum, weight_sum = kappa_sum + size * kappa, weight_sum + size
            gradient, strain = _gradients(excess, bet, kappa, lam)
            bet = project(bet + steps.primal(size, gradient), epsilon)
            kappa = min(max(kappa + steps.dual(size, strain), 0.0), max_kappa)
    bet, kappa = bet_sum / weight_sum, kappa_sum / weight_sum
    check_seed, scale = int(rng.integers(2**62)), 1.0
    while True:
        values = scale * bet[:-1]
        check = check_bet(values, sampler, lam=lam, samples=samples, seed=check_seed)
        if check.feasible:
            break
        scale = max(scale / 2, min(2 * scale - 1, 0.98))
    return SampledBet(
        *(values, float(1 - values.sum()), check.growth, check.risk, lam, kappa, check.gap),
        *("stochastic", assets),
        scaled_by=scale,
        check=check,
        # Noise keeps an average a little off a bound that the iterates are pressed against.
        epsilon_valid=bool(bet[-1] > epsilon + 0.02),
        kappa_valid=kappa < 0.95 * max_kappa,
    )


def _moments(
    sampler: sampling.Sampler, rng: np.random.Generator, samples: int, count: int
) -> tuple[Floats, Floats]:
    mean, second = np.zeros(count), np.zeros((count, count))
    for chunk in sampling.chunks(sampler, rng, samples, count):
        mean += (chunk - 1).sum(axis=0) / samples
        second += (chunk - 1).T @ (chunk - 1) / samples
    return mean, second - np.outer(mean, mean) + 1e-12 * np.diag(np.diag(second))


def _gradients(excess: Floats, bet: Floats, kappa: float, lam: float) -> tuple[Floats, float]:
    """Of the Lagrangian in the bet and in κ. Using r - 1 for r moves every entry of the first
    by the same amount, which the projection ignores."""
    x = 1 + excess @ bet[:-1]
    power = np.exp(np.minimum(-lam * np.log(x), 200.0))
    gradient = np.zeros(len(bet))
    gradient[:-1] = (1 + kappa * lam * power) / x @ excess / len(x)
    return gradient, float(power.sum()) / len(x) - 1


class _Steps:
    """Step sizes in the units of the problem, so that one default suits daily and yearly data."""

    def __init__(
        self,
        mean: Floats,
        covariance: Floats,
        guess: Bet,
        lam: float,
        batch: int,
        step: float | None,
    ) -> None:
        second, nu = covariance + np.outer(mean, mean), guess.kappa * lam
        variance = max(float(np.trace(second)) / len(mean), 1e-300)
        curvature = (1 + nu * (lam + 1)) * variance
        # A batch's gradient is mostly noise of size (1 + nu) sqrt(variance / batch).
        noise = (1 + nu) * math.sqrt(variance / batch)
        stake = max(float(guess.values.sum()), 1e-3)
        natural = min(1 / curvature, 0.2 * stake / noise)
        self._primal = natural if step is None else number("step", step, 0, strict=True)
        # E x^-λ moves by about λ² w'Sw for each unit of κλ.
        own = max(float(guess.values @ second @ guess.values), 1e-6 * variance)
        self._dual = (
            min(1 / (lam**3 * own), 0.1 / lam**2 / math.sqrt(own / batch)) if lam > 1 else 0
        )
        self._most, self._lam = 0.5 * stake, max(lam, 1.0)

    def primal(self, size: float, gradient: Floats) -> Floats:
        """One rare loss can make x^-λ huge, so a move is capped. The cap fades as steps shrink."""
        move = self._primal * size * gradient
        return move * min(1.0, self._most / (np.abs(move).max() + 1e-300))

    def dual(self, size: float, strain: float) -> float:
        return min(self._dual * size * strain, 0.5 / self._lam)
