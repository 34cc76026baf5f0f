"""Growth against simulated drawdown risk, and the search for a given risk."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.checks import checked_seed, number, whole
from rck_alloc.errors import unknown
from rck_alloc.risk.monte_carlo import Estimate, simulate_bet
from rck_alloc.solvers import sampling
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.kelly import solve_fractional_kelly, solve_qrck, solve_rck
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.sampling import Sampler
from rck_alloc.solvers.scenarios import Returns

FAMILIES = ("rck", "qrck", "fractional-kelly")
LAMBDAS = (0.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.5, 8.0, 11.0, 15.0)
FRACTIONS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)


@dataclass(frozen=True, eq=False)
class Tuned:
    """What `tune_to_risk` gives: a bet whose simulated risk meets a target.

    **It carries no guarantee.** It is fitted to one simulation of limited length, and the risk
    over a longer time is higher. Only α^λ at the bet's own λ is assured, and only for RCK.

    Attributes:
        bet: The bet, in shares of wealth.
        parameter: The λ that gives it, or for fractional Kelly the fraction.
        risk: The simulated chance of falling below α, with its 95% confidence interval.
        guaranteed: Always False.

    Examples:
        >>> import rck_alloc as ra
        >>> tuned = ra.tune_to_risk([[2.0], [0.0]], [0.6, 0.4], paths=1000)
        >>> round(tuned.parameter, 1), tuned.risk.value <= 0.1, tuned.guaranteed
        (5.5, True, False)
    """

    bet: Bet
    parameter: float
    risk: Estimate
    guaranteed: bool = field(default=False, init=False)


class _Simulator:
    """Solves bets and simulates them, all on the same draws."""

    def __init__(
        self,
        returns: Returns | Sampler,
        probabilities: Numbers | None,
        alpha: float,
        periods: int,
        paths: int,
        samples: int,
        seed: int,
        limits: Limits | None,
    ) -> None:
        self.returns = returns
        self.probabilities = probabilities
        self.alpha = number("alpha", alpha, 0, 1, strict=True)
        self.periods = periods
        self.paths = paths
        self.seed = seed
        self.limits = limits
        self.scenarios = _draw_scenarios(returns, samples, seed) if callable(returns) else returns

    def solve(self, family: str, parameter: float) -> Bet:
        if family == "fractional-kelly":
            return solve_fractional_kelly(
                self.scenarios, self.probabilities, fraction=parameter, limits=self.limits
            )
        solver = solve_rck if family == "rck" else solve_qrck
        return solver(self.scenarios, self.probabilities, lam=parameter, limits=self.limits)

    def evaluate(self, family: str, parameter: float) -> Tuned:
        """Return the family's bet at this λ or fraction, with its simulated risk."""
        bet = self.solve(family, parameter)
        simulation = simulate_bet(
            bet,
            self.returns,
            self.probabilities,
            periods=self.periods,
            paths=self.paths,
            keep=0,
            seed=self.seed,
        )
        return Tuned(bet, parameter, simulation.risk(self.alpha))


def _draw_scenarios(sampler: Sampler, samples: int, seed: int) -> Returns:
    """Return outcomes to solve on, from another stream than the one that bets are simulated on."""
    rng = np.random.default_rng([checked_seed(seed), 1])
    drawn = sampling.draw(sampler, rng, whole("samples", samples, 2, 1e8))
    _, labels = sampling.describe(sampler)
    return drawn if labels is None else pd.DataFrame(drawn, columns=labels)


def frontier(
    returns: Returns | Sampler,
    probabilities: Numbers | None = None,
    alpha: float = 0.7,
    *,
    lams: Sequence[float] = LAMBDAS,
    fractions: Sequence[float] = FRACTIONS,
    periods: int = 100,
    paths: int = 10_000,
    samples: int = 200_000,
    seed: int = 0,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """Return the growth and the simulated risk of RCK, QRCK and fractional Kelly bets.

    Args:
        returns: Gross returns, outcomes by risky assets, as for `solve_rck`. Or a sampler: a
            function `(rng, count)` that gives `count` such rows.
        probabilities: One for each outcome, summing to 1. Equal by default. Leave them out for a
            sampler.
        alpha: The share of the starting wealth below which a path counts as fallen. 0.7 is 30%
            down.
        lams: The values of λ at which to solve RCK and QRCK.
        fractions: The fractions of the Kelly bet to try.
        periods: The length of each simulated path.
        paths: The number of paths. Every bet is simulated on the same draws.
        samples: The number of outcomes that bets are solved on, if `returns` is a sampler. They
            are then simulated on other draws.
        seed: The seed of all the draws.
        limits: Position limits. The default is long only, with no borrowing.

    Returns:
        A row for each bet. `family` is "rck", "qrck" or "fractional-kelly", and `parameter` is the
            λ or the fraction. `growth` is the mean log growth per period. `risk` is the share of
            paths that fell below `alpha`, with a 95% confidence interval from `risk_low` to
            `risk_high`. `bound` is the limit α^λ for RCK, and NaN for the others.

    Raises:
        InputError: An argument is not valid, or the simulation would be too large.
        SolverError: A bet did not pass the solver's check of optimality and feasibility.

    Examples:
        >>> import rck_alloc as ra
        >>> table = ra.frontier([[2.0], [0.0]], [0.6, 0.4], lams=[6.5], fractions=[0.5], paths=2000)
        >>> table[["family", "parameter", "growth", "risk", "bound"]].round(3)
                     family  parameter  growth   risk  bound
        0               rck        6.5   0.009  0.076  0.098
        1              qrck        6.5   0.009  0.074    NaN
        2  fractional-kelly        0.5   0.015  0.264    NaN
    """
    simulator = _Simulator(returns, probabilities, alpha, periods, paths, samples, seed, limits)
    rows = []
    for family, parameters in zip(FAMILIES, (lams, lams, fractions), strict=True):
        for parameter in np.ravel(parameters).tolist():
            tried = simulator.evaluate(family, parameter)
            bound = alpha**parameter if family == "rck" else np.nan
            rows.append((family, parameter, tried.bet.growth, *tried.risk, bound))
    columns = ["family", "parameter", "growth", "risk", "risk_low", "risk_high", "bound"]
    return pd.DataFrame(rows, columns=columns)


def tune_to_risk(
    returns: Returns | Sampler,
    probabilities: Numbers | None = None,
    alpha: float = 0.7,
    beta: float = 0.1,
    *,
    family: str = "rck",
    periods: int = 100,
    paths: int = 10_000,
    samples: int = 200_000,
    seed: int = 0,
    limits: Limits | None = None,
) -> Tuned:
    """Return the boldest bet whose simulated chance of falling below `alpha` is at most `beta`.

    The limit α^λ is not tight, so the bet is usually bolder than that of `solve_rck`, and grows
    faster. **It carries no guarantee:** over more than `periods`, the chance is higher.

    Args:
        returns: Gross returns, outcomes by risky assets, as for `solve_rck`. Or a sampler: a
            function `(rng, count)` that gives `count` such rows.
        probabilities: One for each outcome, summing to 1. Equal by default. Leave them out for a
            sampler.
        alpha: The share of the starting wealth to stay above. 0.7 is 30% down.
        beta: The share of simulated paths that may fall below `alpha`. 0.1 is 10%.
        family: The kind of bet to tune: "rck", "qrck" or "fractional-kelly".
        periods: The length of each simulated path.
        paths: The number of paths. Every bet is simulated on the same draws.
        samples: The number of outcomes that bets are solved on, if `returns` is a sampler. They
            are then simulated on other draws.
        seed: The seed of all the draws.
        limits: Position limits. The default is long only, with no borrowing.

    Returns:
        The bet, the λ or the fraction that gives it, and its simulated risk.

    Raises:
        InputError: An argument is not valid, or the simulation would be too large.
        SolverError: A bet did not pass the solver's check of optimality and feasibility.

    Examples:
        For double or nothing, won 60% of the time, `solve_rck` stakes 5.4%:

        >>> import rck_alloc as ra
        >>> tuned = ra.tune_to_risk([[2.0], [0.0]], [0.6, 0.4], alpha=0.7, beta=0.1, paths=1000)
        >>> tuned.bet.weights.round(3)
        array([0.062])
    """
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    beta = number("beta", beta, 0, 1, strict=True)
    simulator = _Simulator(returns, probabilities, alpha, periods, paths, samples, seed, limits)

    def evaluate(boldness: float) -> Tuned:
        # Stakes are roughly in proportion to the fraction, and to 2 / (λ + 1).
        if family == "fractional-kelly":
            return simulator.evaluate(family, boldness)
        lam = 2 / boldness - 1 if boldness < 1 else 0.0
        return simulator.evaluate(family, lam)

    # Halve the boldness until a bet meets the target, and then bisect.
    safe, too_bold = 1.0, 1.0
    best = evaluate(safe)
    while best.risk.value > beta:
        too_bold = safe
        safe /= 2
        best = evaluate(safe)
    while too_bold - safe > 1e-3 * safe:
        middle = (safe + too_bold) / 2
        tried = evaluate(middle)
        if tried.risk.value <= beta:
            safe = middle
            best = tried
        else:
            too_bold = middle
    return best
