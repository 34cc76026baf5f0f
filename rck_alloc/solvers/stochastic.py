"""Kelly and RCK for a distribution that can only be sampled, by stochastic gradients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import checked_seed, flag, number, whole
from rck_alloc.solvers import sampling
from rck_alloc.solvers.aversion import risk_aversion
from rck_alloc.solvers.backends import qrck_from_moments
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits, region_of
from rck_alloc.solvers.optimality import BetCheck, check_bet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampledBet(Bet):
    """What `solve_stochastic` gives: a `Bet` whose `growth`, `risk` and `gap` are estimates.

    They come from fresh samples, which the search for the bet did not use. It has every attribute
    of a `Bet`, and those below.

    Attributes:
        check: The optimality conditions on those samples, with standard errors.
        scaled_by: The factor by which the stakes were cut until the constraint held on those
            samples. It is 1 if they needed no cut.
        epsilon_valid: Whether cash ended clear of its floor, `epsilon`. If not, the best bet may
            hold less cash.
        kappa_valid: Whether the multiplier κ ended clear of its ceiling. If not, raise `max_kappa`.

    Examples:
        >>> import rck_alloc as ra
        >>> sampler = ra.LognormalMixture([1.0], [[0.02]], [[[0.04]]])
        >>> bet = ra.solve_stochastic(sampler, iterations=1000)
        >>> bet.check.feasible, bet.epsilon_valid, bet.kappa_valid
        (True, True, True)
    """

    check: BetCheck
    scaled_by: float
    epsilon_valid: bool
    kappa_valid: bool


def project(point: Floats, epsilon: float) -> Floats:
    """Return the nearest point with no negative entry, a sum of 1 and a last entry of at least ε.

    The paper's lemma finds the shift by bisection; sorting gives it exactly.

    >>> project(np.array([0.9, 0.5, 0.0]), 0.1).round(9)
    array([0.65, 0.25, 0.1 ])
    """
    projected = point.copy()
    projected[-1] -= epsilon
    surpluses = np.sort(projected)[::-1].cumsum() - (1 - epsilon)
    shift = (surpluses / np.arange(1, len(point) + 1)).max()
    projected -= shift
    np.maximum(projected, 0.0, out=projected)
    projected[-1] += epsilon
    return projected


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
    """Return the RCK bet for a distribution that can only be sampled.

    This is the paper's primal-dual method. With `lam=0`, it finds the Kelly bet by projected
    gradients. The bet is long only, with no borrowing, and memory does not depend on the number
    of samples. The answer is approximate, so read its `check`.

    Args:
        sampler: A function `(rng, count)` that gives `count` rows of gross returns (1.01 is +1%),
            with a column for each risky asset.
        alpha: The share of the starting wealth to stay above. The default, 0.7, is 30% down.
        beta: The chance allowed of ever falling below `alpha`. The default, 0.1, is 10%.
        lam: The risk aversion λ, in place of `alpha` and `beta`.
        iterations: The number of gradient steps.
        batch: The number of samples averaged in each step.
        step: The C in the size C / √k of step k. By default it is scaled to the curvature of the
            problem.
        epsilon: The least share of wealth in cash, which keeps the gradients bounded.
        max_kappa: The largest multiplier κ considered: the paper's M.
        warm_start: Whether to start from the QRCK bet of a first sample, and not from cash.
        seed: The seed of all the draws.

    Returns:
        The bet, in shares of wealth, with the result of checking it on fresh samples.

    Raises:
        InputError: An argument is not valid, or the sampler does not give gross returns.
        SolverError: The first guess failed its check, or the final check could not be made.

    Examples:
        Double or nothing, won 60% of the time, where the exact stake is 5.4%:

        >>> import rck_alloc as ra
        >>> def coin(rng, count):
        ...     return 2.0 * (rng.random((count, 1)) < 0.6)
        >>> bet = ra.solve_stochastic(coin, iterations=2000)
        >>> bet.weights.round(2), bet.check.feasible
        (array([0.05]), True)
    """
    lam = risk_aversion(alpha, beta, lam)
    count, assets = sampling.describe(sampler)
    iterations = whole("iterations", iterations, 1)
    batch = whole("batch", batch, 1, 1e7)
    whole("iterations times batch", iterations * batch, 1, 1e10)
    epsilon = number("epsilon", epsilon, 0, 1, strict=True)
    max_kappa = number("max_kappa", max_kappa, 0, strict=True)
    rng = np.random.default_rng(checked_seed(seed))

    samples = max(iterations * batch, 10_000)
    mean, covariance = _moments(sampler, rng, samples, count)
    region = region_of(Limits(min_cash=epsilon), count, None)
    guess = qrck_from_moments(mean, covariance, lam, region)
    steps = _StepSizes(mean, covariance, guess, lam, batch, step)
    # Here a bet is the risky weights, followed by cash.
    if flag("warm_start", warm_start):
        bet = np.append(guess.values, guess.cash)
        kappa = min(guess.kappa, max_kappa)
    else:
        bet = np.append(np.zeros(count), 1.0)
        kappa = 0.0

    batches = _batches(sampler, rng, iterations, batch, count)
    bet, kappa = _averaged_iterates(batches, bet, kappa, lam, steps, epsilon, max_kappa)
    check_seed = int(rng.integers(2**62))
    scale, check = _scale_until_feasible(bet[:-1], sampler, lam, samples, check_seed)
    values = scale * bet[:-1]
    return SampledBet(
        values=values,
        cash=float(1 - values.sum()),
        growth=check.growth,
        risk=check.risk,
        lam=lam,
        kappa=kappa,
        gap=check.gap,
        method="stochastic",
        assets=assets,
        scaled_by=scale,
        check=check,
        # Noise keeps an average a little off a bound that the iterates are pressed against.
        epsilon_valid=bool(bet[-1] > epsilon + 0.02),
        kappa_valid=kappa < 0.95 * max_kappa,
    )


def _moments(
    sampler: sampling.Sampler, rng: np.random.Generator, samples: int, count: int
) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of the net returns in `samples` draws."""
    mean = np.zeros(count)
    second_moment = np.zeros((count, count))
    for chunk in sampling.chunks(sampler, rng, samples, count):
        mean += (chunk - 1).sum(axis=0) / samples
        second_moment += (chunk - 1).T @ (chunk - 1) / samples
    ridge = 1e-12 * np.diag(np.diag(second_moment))  # so that rounding leaves no variance negative
    return mean, second_moment - np.outer(mean, mean) + ridge


def _batches(
    sampler: sampling.Sampler, rng: np.random.Generator, iterations: int, batch: int, count: int
) -> Iterator[Floats]:
    """Yield the net returns for each iteration: `batch` rows of `count` assets."""
    for chunk in sampling.chunks(sampler, rng, iterations * batch, count, batch):
        yield from (chunk - 1).reshape(-1, batch, count)


class _StepSizes:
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
        second_moment = covariance + np.outer(mean, mean)
        nu = guess.kappa * lam
        variance = max(float(np.trace(second_moment)) / len(mean), 1e-300)
        stake = max(float(guess.values.sum()), 1e-3)
        if step is None:
            curvature = (1 + nu * (lam + 1)) * variance
            # A batch's gradient is mostly noise of size (1 + nu) sqrt(variance / batch).
            noise = (1 + nu) * math.sqrt(variance / batch)
            self._primal = min(1 / curvature, 0.2 * stake / noise)
        else:
            self._primal = number("step", step, 0, strict=True)
        self._dual = 0.0
        if lam > 1:  # a smaller λ never binds
            # E x^-λ moves by about λ² w'Sw for each unit of κλ.
            bet_moment = max(float(guess.values @ second_moment @ guess.values), 1e-6 * variance)
            self._dual = min(
                1 / (lam**3 * bet_moment), 0.1 / lam**2 / math.sqrt(bet_moment / batch)
            )
        self._max_move = 0.5 * stake
        self._max_kappa_rise = 0.5 / max(lam, 1.0)

    def primal(self, decay: float, gradient: Floats) -> Floats:
        """Return the move of the bet.

        One rare loss can make x^-λ huge, so a move is capped. The cap fades as steps shrink.
        """
        move = self._primal * decay * gradient
        return move * min(1.0, self._max_move / (np.abs(move).max() + 1e-300))

    def dual(self, decay: float, strain: float) -> float:
        """Return the move of κ, whose rise is capped for the same reason."""
        return min(self._dual * decay * strain, self._max_kappa_rise)


def _averaged_iterates(
    batches: Iterator[Floats],
    bet: Floats,
    kappa: float,
    lam: float,
    steps: _StepSizes,
    epsilon: float,
    max_kappa: float,
) -> tuple[Floats, float]:
    """Take one step for each batch. Return the means of the bet and of κ, weighted by step size."""
    bet_sum = np.zeros(len(bet))
    kappa_sum = 0.0
    decay_sum = 0.0
    for iteration, net_returns in enumerate(batches, start=1):
        decay = 1 / math.sqrt(iteration)
        bet_sum += decay * bet
        kappa_sum += decay * kappa
        decay_sum += decay
        gradient, strain = _gradients(net_returns, bet, kappa, lam)
        bet = project(bet + steps.primal(decay, gradient), epsilon)
        kappa = min(max(kappa + steps.dual(decay, strain), 0.0), max_kappa)
    return bet_sum / decay_sum, kappa_sum / decay_sum


def _gradients(net_returns: Floats, bet: Floats, kappa: float, lam: float) -> tuple[Floats, float]:
    """Return the Lagrangian's gradient in the bet, and E x^-λ - 1, which drives κ.

    Using r - 1 for r moves every entry of the gradient by the same amount, which the projection
    ignores.
    """
    x = 1 + net_returns @ bet[:-1]
    risks = np.exp(np.minimum(-lam * np.log(x), 200.0))
    gradient = np.zeros(len(bet))
    gradient[:-1] = (1 + kappa * lam * risks) / x @ net_returns / len(x)
    return gradient, float(risks.sum()) / len(x) - 1


def _scale_until_feasible(
    weights: Floats, sampler: sampling.Sampler, lam: float, samples: int, seed: int
) -> tuple[float, BetCheck]:
    """Return the first factor on `weights` that passes the check, and that check."""
    scale = 1.0
    while True:
        check = check_bet(scale * weights, sampler, lam=lam, samples=samples, seed=seed)
        if check.feasible:
            return scale, check
        # Cut by 2% at first. Then double the cut, but never more than halve the stakes.
        scale = max(scale / 2, min(2 * scale - 1, 0.98))
